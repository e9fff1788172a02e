"""The user's samples, times and errors as checked arrays."""

import math
import numbers
from typing import Any

import numpy as np

from pm_cgpr.errors import check_samples, count_values

MIN_SAMPLES, MIN_TIMES = 16, 8  # in all; and distinct times, or samples in a trial
MAX_TRIALS = 10_000


def real_array(values: Any, name: str) -> np.ndarray:
    """Floats, with NaN for masked entries."""
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "biufO":
            return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass real values: the imaginary part is inferred.")
    cure = " Convert dates to numbers, such as days." if array.dtype.kind in "mM" else ""
    raise ValueError(f"{name} must hold real numbers, not {array.dtype}.{cure}")


def is_list_of_rows(values: Any) -> bool:
    if isinstance(values, np.ndarray) and values.dtype == object and values.ndim == 1:
        values = list(values[:1])
    return isinstance(values, list | tuple) and bool(values) and np.ndim(values[0]) > 0


def series_or_trials(data: Any) -> np.ndarray | list[np.ndarray]:
    """(time,), (trial, time), or a list of trials that differ in length."""
    check_samples(count_values(data))
    if is_list_of_rows(data) and len(set(map(np.size, data))) > 1:
        rows = [np.atleast_1d(real_array(row, "data").squeeze()) for row in data]
        if any(row.ndim != 1 for row in rows):
            raise ValueError("Each trial in data must be one series. Pick one channel.")
        return rows
    y = real_array(list(data) if is_list_of_rows(data) else data, "data")
    if y.size == 0:
        raise ValueError("data is empty.")
    y = np.atleast_1d(y.squeeze())
    if y.ndim > 2:
        raise ValueError(
            f"data must be (time,) or (trial, time), not of shape {y.shape}. Pick one channel."
        )
    return y


def check_values(
    y: np.ndarray, name: str, may_be_constant: bool = False, least: int = MIN_SAMPLES
) -> None:
    if np.isinf(y).any():
        raise ValueError(
            f"{name} is infinite at index {np.isinf(y).argmax()}. Set such samples to NaN, a gap."
        )
    known = y[~np.isnan(y)]
    if len(known) < least:
        raise ValueError(
            f"Too few samples: {name} has {len(known)} besides NaN, and {least} are needed."
        )
    if known.min() == known.max():
        if may_be_constant:
            return
        raise ValueError(
            f"{name} is constant at {known[0]:g}, so it has no rhythm. Is it a dead channel?"
        )
    if not 1e-70 < np.ptp(known) < 1e70:
        raise ValueError(f"{name} spans {np.ptp(known):g}, too extreme to square. Change its unit.")


def sample_times(n: int, fs: Any, t: Any) -> np.ndarray:
    if (fs is None) == (t is None):
        given = "neither" if fs is None else "both"
        raise ValueError(f"Give the sampling rate fs or the sample times t: you gave {given}.")
    if t is None:
        if not isinstance(fs, numbers.Real) or not 0 < float(fs) < math.inf:
            raise ValueError(
                f"fs must be a positive number of samples per unit of time, not {fs!r}."
            )
        return np.arange(n) / float(fs)
    times = real_array(t, "t").squeeze()
    if times.shape != (n,):
        raise ValueError(
            f"t must have one time for each of the {n} samples, not shape {times.shape}."
        )
    if not np.isfinite(times).all():
        raise ValueError("t holds NaN or infinite times. Leave those samples out.")
    return times


def stacking_warning(times: np.ndarray) -> str | None:
    """Times that mostly rise, yet cover their span more than once, are of several series."""
    steps = np.diff(times)
    if np.mean(steps >= 0) > 0.8 and steps.clip(0).sum() > 1.5 * np.ptp(times):
        return (
            f"The times go back {np.sum(steps < 0)} time(s), yet the data are fitted as one "
            "series. If they are trials, pass them as (trial, time); if not, sort them by time."
        )
    return None


def sample_errors(yerr: Any, known: np.ndarray) -> np.ndarray:
    errors = real_array(yerr, "yerr").squeeze()
    if errors.shape not in ((), known.shape, known.shape[-1:]):
        raise ValueError(f"yerr must be one number, or one for each of the {known.size} samples.")
    errors = np.broadcast_to(errors, known.shape)
    if not np.all((errors[known] >= 0) & np.isfinite(errors[known])):
        raise ValueError("yerr must be finite and not negative wherever there is a sample.")
    return np.where(known, errors, errors[known][0])
