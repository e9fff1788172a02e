"""Recognising even sampling."""

import numpy as np


def _slack(t: np.ndarray, spacing: float, tolerance: float) -> float:
    return tolerance * spacing + 4 * float(np.spacing(max(abs(t[0]), abs(t[-1]))))


def even_spacing(t: np.ndarray, tolerance: float = 1e-8) -> float | None:
    """The spacing of sorted times if all lie within `tolerance` steps of an even grid."""
    if len(t) < 2 or t[-1] <= t[0]:
        return None
    spacing = mean_spacing(t)
    error = np.abs(t - t[0] - spacing * np.arange(len(t))).max()
    return spacing if error <= min(_slack(t, spacing, tolerance), spacing / 4) else None


def mean_spacing(t: np.ndarray) -> float:
    return (t[-1] - t[0]) / (len(t) - 1)


def require_even(t: np.ndarray, solver: str) -> None:
    if even_spacing(t) is None:
        raise ValueError(
            f"The model was built on the {solver} solver, which needs evenly spaced times with no "
            "gaps. Build it again for these."
        )


def lattice(t: np.ndarray, tolerance: float = 1e-8) -> tuple[float, np.ndarray] | None:
    """(spacing, index) if sorted times are an even grid with gaps, at least a tenth filled."""
    steps = np.diff(t)
    steps = steps[steps > _slack(t, (t[-1] - t[0]) / len(t), tolerance)]
    if not len(steps) or t[-1] - t[0] > 10 * len(t) * steps.min():
        return None
    rough = steps[steps < 1.5 * steps.min()].mean()
    index = np.concatenate([[0], np.cumsum(np.rint(np.diff(t) / rough))]).astype(np.intp)
    spacing = float(t[-1] - t[0]) / index[-1]
    error = np.abs(t - t[0] - spacing * index).max()
    return (spacing, index) if error <= _slack(t, spacing, tolerance) else None
