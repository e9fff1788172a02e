"""Seeds that repeat for the same data, and are unrelated for other data."""

import hashlib
from typing import Any

import numpy as np


def check_seed(random_seed: Any) -> None:
    try:
        np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise ValueError(
            "random_seed must be a whole number that is not negative, or a NumPy Generator, not "
            f"{random_seed!r}."
        ) from None


def seed_for(y: np.ndarray, random_seed: Any) -> int:
    """Draws for two channels from the same random numbers would look coupled.

    Only where the data rise and fall counts, so that a change of unit keeps the seed.
    """
    check_seed(random_seed)
    pattern = hashlib.sha256(np.packbits(np.diff(y) > 0).tobytes()).digest()
    given = int(np.random.default_rng(random_seed).integers(2**63))
    return int(np.random.default_rng([given, int.from_bytes(pattern[:8])]).integers(2**63))
