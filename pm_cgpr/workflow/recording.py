"""A checked recording, and the band in which to look for its rhythm."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from pm_cgpr.solvers.grid import lattice

MIN_SAMPLES = 16
# Times this close to an even grid, in steps, were only rounded when they were written down.
_ROUNDING = 0.01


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


def _series(data: Any) -> np.ndarray:
    y = real_array(data, "data")
    if y.size == 0:
        raise ValueError("data is empty.")
    y = np.atleast_1d(y.squeeze())
    if y.ndim != 1:
        raise ValueError(f"data must be one series, not of shape {y.shape}. Pick a row or column.")
    if np.isinf(y).any():
        raise ValueError(
            f"data is infinite at index {np.isinf(y).argmax()}. Set such samples to NaN, a gap."
        )
    known = y[~np.isnan(y)]
    if len(known) < MIN_SAMPLES:
        raise ValueError(
            f"Too few samples: data has {len(known)} besides NaN, and {MIN_SAMPLES} are needed."
        )
    if known.min() == known.max():
        raise ValueError(
            f"data is constant at {known[0]:g}, so it has no rhythm. Is it a dead channel?"
        )
    if not 1e-70 < np.ptp(known) < 1e70:
        raise ValueError(f"data spans {np.ptp(known):g}, too extreme to square. Change its unit.")
    return y


def _times(n: int, fs: Any, t: Any) -> np.ndarray:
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


def _errors(yerr: Any, known: np.ndarray) -> np.ndarray:
    errors = real_array(yerr, "yerr").squeeze()
    if errors.shape not in ((), known.shape):
        raise ValueError(f"yerr must be one number, or one for each of the {len(known)} samples.")
    errors = np.broadcast_to(errors, known.shape)
    if not np.all((errors[known] >= 0) & np.isfinite(errors[known])):
        raise ValueError("yerr must be finite and not negative wherever there is a sample.")
    return errors


@dataclass(frozen=True)
class Recording:
    """Samples in order of time. `t`, `y` and `yerr` leave the gaps out."""

    t: np.ndarray  # since `origin`
    y: np.ndarray
    yerr: np.ndarray | None  # a scalar if all samples share it
    origin: float
    spacing: float | None  # of the even grid that holds all times, if there is one
    rounding: float  # how far the user's times lie from that grid
    all_times: np.ndarray  # as the user gave them, gaps included, sorted and distinct
    unit: str | None
    time_unit: str | None

    @staticmethod
    def build(
        data: Any, fs: Any, t: Any, yerr: Any, unit: str | None, time_unit: str | None
    ) -> "Recording":
        y = _series(data)
        times, known = _times(len(y), fs, t), ~np.isnan(y)
        keep = np.argsort(times, kind="stable")
        keep = keep[known[keep]]
        if len(np.unique(times[keep])) < MIN_SAMPLES:
            raise ValueError(f"Too few samples: t must hold at least {MIN_SAMPLES} distinct times.")
        errors = None if yerr is None else _errors(yerr, known)[keep]
        if errors is not None and np.ptp(errors) == 0:
            errors = np.asarray(errors[0])
        origin = float(times[keep[0]])
        grid = lattice(times[keep], _ROUNDING)
        since = times[keep] - origin if grid is None else grid[0] * grid[1]
        spacing = None if grid is None else grid[0]
        time_unit = time_unit or ("s" if t is None else None)
        rounding = 2 * float(np.abs(times[keep] - origin - since).max())
        return Recording(
            since, y[keep], errors, origin, spacing, rounding, np.unique(times), unit, time_unit
        )

    @property
    def duration(self) -> float:
        return float(self.t[-1])

    @property
    def mean_step(self) -> float:
        return self.duration / (len(self.t) - 1)

    def since_origin(self, times: np.ndarray) -> np.ndarray:
        """The user's times on the model's axis: those of the grid are freed of their rounding."""
        since = times - self.origin
        if self.spacing is None:
            return since
        nearest = self.spacing * np.rint(since / self.spacing)
        return np.where(np.abs(since - nearest) <= self.rounding, nearest, since)

    def times_to_plot(self, window: tuple[float, float] | None) -> np.ndarray | None:
        """The recording's times in a window. None stands for all."""
        if window is None:
            return None
        edges = real_array(window, "window")
        if edges.shape != (2,) or not edges[0] < edges[1]:
            raise ValueError(f"window must be (start, end) with start < end, not {window!r}.")
        first, last = self.all_times[[0, -1]]
        if edges[0] >= last or edges[1] <= first:
            raise ValueError(
                f"window lies outside the recording, which runs from {first:g} to {last:g}."
            )
        start, end = np.clip(edges, first, last)
        inside = self.all_times[(self.all_times >= start) & (self.all_times <= end)]
        return inside if len(inside) > 200 else np.linspace(start, end, 300)

    @property
    def nyquist(self) -> float:
        """Uneven times have no such limit."""
        return math.inf if self.spacing is None else 0.5 / self.spacing

    @property
    def frequency_unit(self) -> str:
        return "Hz" if self.time_unit == "s" else f"cycles/{self.time_unit or 'time unit'}"

    def check_band(self, band: Any) -> tuple[float, float]:
        try:
            low, high = (float(edge) for edge in band if not isinstance(band, str | dict))
        except (TypeError, ValueError):
            raise ValueError(f"band must be two frequencies, (low, high), not {band!r}.") from None
        if not (math.isfinite(low + high) and min(low, high) >= 0):
            raise ValueError(f"band must be finite and not negative, not {band!r}.")
        if low > high:
            raise ValueError(f"band is reversed: write it as ({high:g}, {low:g}).")
        if low == high:
            raise ValueError(
                "band has no width. To fix the frequency, widen it and pass "
                f"priors={{'center_frequency': {low:g}}}."
            )
        if high > self.nyquist * (1 + 1e-9):
            raise ValueError(
                f"band reaches {high:g}, above the Nyquist frequency of {self.nyquist:g} "
                f"{self.frequency_unit}. Lower it, or check fs or t."
            )
        if high * self.duration < 1:
            raise ValueError(
                f"Too few samples for this band: the recording lasts {self.duration:g}, less than "
                f"one cycle at {high:g}. Check that band is in cycles per unit of time."
            )
        return low, high
