"""Which solver serves which kernel and times."""

from collections.abc import Collection

import numpy as np

from pm_cgpr.solvers.grid import even_spacing

MAX_DENSE_AUTO = 2000
MAX_DENSE = 15_000


def _obstacle(solver: str, kinds: Collection[int | None], t: np.ndarray, one_noise: bool) -> str:
    """Why a solver cannot serve, or nothing if it can."""
    if solver == "toeplitz":
        if even_spacing(t) is None:
            return "needs evenly spaced times with no gaps"
        if not one_noise:
            return "needs one noise level for all samples"
    if solver == "dense" and len(t) > MAX_DENSE:
        return f"takes at most {MAX_DENSE} samples"
    return ""


def choose_solver(asked: str, kinds: Collection[int | None], t: np.ndarray, one_noise: bool) -> str:
    """The solver to use at sorted times `t`, for a kernel with these kinds of envelope."""
    if asked != "auto":
        if obstacle := _obstacle(asked, kinds, t, one_noise):
            raise ValueError(f"solver={asked!r} {obstacle}. Use solver='auto'.")
        return asked
    if not _obstacle("toeplitz", kinds, t, one_noise):
        return "toeplitz"
    if len(t) > MAX_DENSE_AUTO:
        raise ValueError(f"Only the dense solver serves this, and {len(t)} samples are too many.")
    return "dense"
