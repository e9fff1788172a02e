"""Warnings, and the argument checks that several layers share."""

import difflib
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

# ArviZ 0 announces its successor once a day, which Python 3.11 cannot install.
ARVIZ_NOTICE = r"\s*ArviZ is undergoing"
MAX_DRAWS = 1_000_000  # of a fit, of its warm-up, and of the rhythm
MAX_SAMPLES = 20_000_000


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands. Its message names the cause and the cure.

    Examples
    --------
    To stop a script at the first doubt:

    >>> import warnings, pm_cgpr as cg
    >>> warnings.simplefilter("error", cg.FitWarning)
    """


def warn_of(messages: Iterable[str]) -> None:
    """As from the line that called the caller."""
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=3)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"Unknown {name} {value!r}: use one of {', '.join(map(repr, choices))}.{hint}")


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, over the limit of {most:,}. Ask for fewer.")


def count_values(values: Any) -> int:
    """Without reading or converting them. Rows of unequal length all count as the longest."""
    if isinstance(shape := getattr(values, "shape", None), tuple):
        if len(shape) != 1 or getattr(values, "dtype", None) != "O" or hasattr(values, "coords"):
            return math.prod(shape)
    elif isinstance(values, str | bytes | Mapping) or not isinstance(values, Collection):
        return 1
    first = next(iter(values), None)
    if isinstance(first, str) or not isinstance(first, Collection):
        return len(values)
    return len(values) * max(map(count_values, values))


def check_samples(count: int, name: str = "data") -> None:
    if count > MAX_SAMPLES:
        raise ValueError(
            f"{name} has room for {count:,} samples, over the limit of {MAX_SAMPLES:,}. Fit a "
            "stretch at a time, or lower the sampling rate."
        )
