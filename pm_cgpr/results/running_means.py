"""Amplitude and frequency as means over a window around each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.errors import MAX_SAMPLES
from pm_cgpr.io.units import length_of_time
from pm_cgpr.polar.intervals import wrap
from pm_cgpr.priors.settings import Settings

_LEAST_STEPS = 8  # in a window


def _is_averaged(name: Any) -> bool:
    return "amplitude" in name or "frequency" in name


@dataclass(frozen=True)
class RunningMeans:
    """A window stops at the ends of the recording or the trial, and at a join."""

    settings: Settings
    span: float

    @staticmethod
    def asked_for(settings: Settings, average: Any) -> "RunningMeans | None":
        if average is None:
            return None
        recording = settings.recording
        span = length_of_time(average, recording.time_unit, "average")
        if span > 2 * np.ptp(recording.all_times):
            raise ValueError(
                f"average={span:g} is far longer than the recording, which lasts "
                f"{recording.duration:.4g}. It is a length of time, not a number of samples."
            )
        return RunningMeans(settings, float(span))

    @property
    def _step(self) -> float:
        """Short enough to count the cycles by, and on the grid of the samples if there is one."""
        longest = min(self.span / _LEAST_STEPS, 0.5 / self.settings.top_band.high)
        if (spacing := self.settings.recording.spacing) is None:
            return longest
        return spacing / np.ceil(spacing / longest - 1e-9)

    def _windows(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        recording = self.settings.recording
        first, last = recording.all_times[[0, -1]]
        starts = np.maximum(t - self.span / 2, np.minimum(t, first))
        ends = np.minimum(t + self.span / 2, np.maximum(t, last))
        if recording.joins:
            joins = np.array([-np.inf, *recording.joins, np.inf]) + recording.origin
            stretch = np.searchsorted(joins, t, side="right")
            starts, ends = np.maximum(starts, joins[stretch - 1]), np.minimum(ends, joins[stretch])
        return starts, ends

    def times_to_draw(self, t: np.ndarray) -> np.ndarray:
        """The sorted times `t`, and more that fill their windows."""
        origin, step = self.settings.recording.origin, self._step
        starts, ends = ((x - origin) / step for x in self._windows(t))
        firsts, lasts = np.floor(starts + 1e-6), np.ceil(ends - 1e-6)
        firsts[1:] = np.maximum(firsts[1:], lasts[:-1] + 1)  # where windows overlap
        counts = np.maximum(1 + lasts - firsts, 0).astype(np.intp)
        if counts.sum() > MAX_SAMPLES:
            raise ValueError("Windows of this average hold too many cycles. Ask for fewer times.")
        places = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        filling = origin + step * places
        after = np.searchsorted(t, filling)
        neighbours = t[np.clip([after - 1, after], 0, len(t) - 1)]
        return np.union1d(t, filling[np.abs(neighbours - filling).min(axis=0) > step / 100])

    def _means(self, drawn: np.ndarray, in_each_step: np.ndarray, t: np.ndarray) -> np.ndarray:
        """From the mean within each step of the times `drawn`. Steps that are NaN do not count."""
        recording = self.settings.recording
        stretch = np.searchsorted(recording.joins, drawn - recording.origin, side="right")
        lengths = np.diff(drawn) * (np.diff(stretch) == 0) * ~np.isnan(in_each_step)
        starts, ends = (np.interp(x, drawn, np.arange(len(drawn))) for x in self._windows(t))

        def integral(parts: np.ndarray, place: np.ndarray) -> np.ndarray:
            step = np.minimum(place.astype(np.intp), len(drawn) - 2)
            return np.cumsum(parts, axis=-1)[..., step] - (1 + step - place) * parts[..., step]

        areas = lengths * np.nan_to_num(in_each_step)
        area, length = (integral(x, ends) - integral(x, starts) for x in (areas, lengths))
        with np.errstate(invalid="ignore", divide="ignore"):
            return area / length

    def _frequency_in_each_step(self, draws: xr.Dataset) -> np.ndarray:
        """From the phase, since the frequency itself has spikes where the amplitude dips."""
        middles = np.array([(band.low + band.high) / 2 for band in self.settings.bands])
        middle = middles[:, None] if "rhythm" in draws.dims else middles[0]
        steps = np.diff(draws["time"].values)
        lead = wrap(np.diff(draws["phase"].values) - 2 * np.pi * middle * steps)
        return middle + lead / (2 * np.pi * steps)

    def of(self, draws: xr.Dataset, t: np.ndarray) -> xr.Dataset:
        """At the times `t`, from draws at their `times_to_draw`."""
        drawn = draws["time"].values
        found = draws.isel(time=np.searchsorted(drawn, t)).assign_attrs(average=self.span)
        for name in filter(_is_averaged, draws.data_vars):
            values = draws[name].values
            if name == "frequency":
                in_each_step = self._frequency_in_each_step(draws)
            else:
                in_each_step = (values[..., 1:] + values[..., :-1]) / 2
            means = self._means(drawn, in_each_step, t)
            found[name] = found[name].copy(data=np.where(found[name].isnull(), np.nan, means))
        return found
