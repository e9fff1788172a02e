"""A checked recording, and the band in which to look for its rhythm."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pm_cgpr.data import arrays
from pm_cgpr.data.arrays import MIN_TIMES, real_array
from pm_cgpr.data.trials import Trials, on_one_axis, orientation_warning
from pm_cgpr.io.clock import Clock
from pm_cgpr.io.moves import ROUNDING, merges_samples
from pm_cgpr.io.units import SECONDS
from pm_cgpr.solvers.grid import lattice

PAUSE = 10  # steps; a longer interval ends a burst of samples
_LEAST_BRIDGED = 20  # times a burst's length
_LEAST_EVEN = 0.8  # of the steps, in a recording that is sampled in bursts
_LEAP = 1024  # durations. Saved fits depend on it


def _grid(t: np.ndarray, known: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The spacing and index of sorted times that only rounding keeps from an even grid."""
    grid = lattice(t, ROUNDING)
    if grid is None or not merges_samples(t, grid[1]):
        return grid
    # Different trials may round the same moment differently.
    merged = any(merges_samples(t[own], grid[1][own]) for own in np.atleast_2d(known))
    return None if merged else grid


def _check_nyquist(high: float, nyquist: float, unit: str) -> None:
    if high > nyquist * (1 + 1e-9):
        raise ValueError(
            f"band reaches {high:g}, above the Nyquist frequency of {nyquist:g} {unit}. Lower it, "
            "or check the sampling rate and the times' unit."
        )


@dataclass(frozen=True)
class Recording:
    """Samples in order of time. `t` leaves out the times at which there is no sample at all."""

    t: np.ndarray  # since `origin`
    y: np.ndarray  # (time,), or (trial, time) with NaN where a trial has no sample
    yerr: np.ndarray | None  # like y, or a scalar if all samples share it
    origin: float
    spacing: float | None  # of the even grid that holds all times, if there is one
    rounding: float  # how far the user's times lie from that grid
    all_times: np.ndarray  # as the user gave them, gaps included, sorted and distinct
    unit: str | None
    time_unit: str | None
    trials: Trials | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on how the input was taken
    clock: Clock = field(default_factory=Clock)
    # Since `origin`: the first time of each stretch that has no tie to the one before it.
    joins: tuple[float, ...] = ()
    channel: str | None = None

    @staticmethod
    def build(
        data: Any,
        fs: Any = None,
        t: Any = None,
        yerr: Any = None,
        unit: str | None = None,
        time_unit: str | None = None,
        condition: Any = None,
        labels: Any = None,
        events: bool = False,
    ) -> "Recording":
        """With `events`, a trial may be constant: a neuron can stay silent throughout one."""
        values, trials, message = arrays.series_or_trials(data), None, None
        if isinstance(values, list) or values.ndim == 2:
            y, times, yerr, spans = on_one_axis(values, fs, t, yerr)
            trials = Trials.build(spans, labels, condition)
            for label, row in zip(trials.labels, y, strict=True):
                arrays.check_values(row, f"trial {label}", may_be_constant=events, least=MIN_TIMES)
            arrays.check_values(y, "data")
            message = None if isinstance(values, list) else orientation_warning(values)
        else:
            if condition is not None:
                raise ValueError("condition labels trials, and data is one series.")
            arrays.check_values(values, "data")
            y, times = values, arrays.sample_times(len(values), fs, t)
            message = arrays.stacking_warning(times)
        known, keep = ~np.isnan(y), np.argsort(times, kind="stable")
        keep = keep[np.atleast_2d(known).any(axis=0)[keep]]
        if len(np.unique(times[keep])) < MIN_TIMES:
            raise ValueError(f"Too few samples: t must hold at least {MIN_TIMES} distinct times.")
        errors = None if yerr is None else arrays.sample_errors(yerr, known)[..., keep]
        if errors is not None and np.ptp(errors) == 0:
            errors = np.asarray(errors.flat[0])
        origin = float(times[keep[0]])
        grid = _grid(times[keep], known[..., keep])
        since = times[keep] - origin if grid is None else grid[0] * grid[1]
        return Recording(
            t=since,
            y=np.ascontiguousarray(y[..., keep]),
            yerr=errors,
            origin=origin,
            spacing=None if grid is None else grid[0],
            rounding=2 * float(np.abs(times[keep] - origin - since).max()),
            all_times=np.unique(times),
            unit=unit,
            time_unit=time_unit or ("s" if t is None else None),
            trials=trials,
            warnings=(message,) if message else (),
        )

    def series(self, trials: Any = slice(None)) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The times and values of each trial, without its gaps."""
        for row in np.atleast_2d(self.y)[trials]:
            known = ~np.isnan(row)
            yield (self.t, row) if known.all() else (self.t[known], row[known])

    def pick(self, trial: Any) -> np.ndarray:
        """The positions of one trial label or several; of all trials if it is None."""
        if self.trials is None and trial is not None:
            raise ValueError("The data are one series, so leave trial out.")
        return self.trials.pick(trial) if self.trials else np.zeros(1, int)

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.y)))

    @property
    def conditions(self) -> np.ndarray | None:
        return None if self.trials is None else self.trials.conditions

    @cached_property
    def duration(self) -> float:
        """Of the longest trial."""
        return max(float(t[-1] - t[0]) for t, _ in self.series())

    @cached_property
    def mean_step(self) -> float:
        return float(np.mean([(t[-1] - t[0]) / (len(t) - 1) for t, _ in self.series()]))

    @cached_property
    def burst_step(self) -> float | None:
        """The step between long pauses, if the times are even but for those."""
        if self.spacing is not None:
            return None
        steps = np.concatenate([np.diff(t) for t, _ in self.series()])
        step = float(np.median(steps))
        is_even = np.mean(np.abs(steps - step) < step / 2) > _LEAST_EVEN
        return step if is_even and self.mean_step > 2 * step else None

    def in_a_study(self, subject: Any, covariates: Any) -> "Recording":
        if subject is None and covariates is None:
            return self
        if self.trials is None:
            raise ValueError("subject and covariates describe trials, and data is one series.")
        return replace(self, trials=self.trials.in_a_study(subject, covariates))

    def joined_at(self, times: Sequence[float]) -> "Recording":
        """`times` are the user's, each that of the first sample after a join."""
        since = self.since_origin(np.unique(np.array(times, float))) - 1e-6 * self.mean_step
        return replace(self, joins=tuple(since[(since > 0) & (since < self.t[-1])].tolist()))

    def parted_at_long_pauses(self, frequency: float) -> "Recording":
        """With joins at the pauses across which the cycles of such a rhythm cannot be counted.

        Each count would be a sharp mode of its own, and a fit would report just one of them.
        """
        if (step := self.burst_step) is None:
            return self
        steps = np.diff(self.t)
        pauses = np.sort(steps[steps > PAUSE * step])
        length = (self.t[-1] - pauses.sum()) / (len(pauses) + 1)
        # Bursts tell the frequency well enough to bridge a pause so many times as long as
        # they are, and a bridged pause helps to bridge a longer one.
        reach = max(_LEAST_BRIDGED, math.sqrt(len(self.t) / 3))
        too_long = pauses[pauses > reach * np.maximum(length, np.r_[0, pauses[:-1]])]
        if frequency * length < 1 or not len(too_long):
            return self
        _check_nyquist(frequency, 0.5 / step, self.frequency_unit)
        starts = self.t[1:][steps >= too_long[0]] - step / 2
        found = f"{len(starts)} pause(s) are too long to count the rhythm's cycles across them"
        if (
            np.spacing(self.leap * len(starts)) * frequency > 1e-3
        ):  # more leaps than floats can hold
            message = (
                f"{found}, so the frequency may be one of many that fit as well, and its interval "
                "too narrow. Pass the stretches between the pauses as trials."
            )
            return replace(self, warnings=(*self.warnings, message))
        joins = tuple(sorted({*self.joins, *starts.tolist()}))
        note = f"{found}, so phase is not carried across them."
        return replace(self, joins=joins, notes=(*self.notes, note))

    @property
    def leap(self) -> float:
        """How far the model's axis jumps at a join."""
        return _LEAP * self.duration

    def parted(self, since: np.ndarray) -> np.ndarray:
        """Times since the origin on the model's axis, where nothing is remembered across a join."""
        if not self.joins:
            return since
        return since + self.leap * np.searchsorted(self.joins, since, side="right")

    @property
    def model_t(self) -> np.ndarray:
        return self.parted(self.t)

    def since_origin(self, times: np.ndarray) -> np.ndarray:
        """The user's times as `t` has them: those of the grid are freed of their rounding."""
        since = times - self.origin
        if self.spacing is None:
            return since
        nearest = self.spacing * np.rint(since / self.spacing)
        return np.where(np.abs(since - nearest) <= self.rounding, nearest, since)

    @property
    def is_slow(self) -> bool:
        """Whether people think of its rhythms by their period, and not by their frequency."""
        return SECONDS.get(self.time_unit or "", 0) >= SECONDS["hour"]

    def times_to_plot(self, window: Any) -> np.ndarray | None:
        """The recording's times in a window. None stands for all."""
        if window is None:
            return None
        edges = real_array(self.clock.to_numbers(window), "window")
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

    def when(self, since: np.ndarray) -> str:
        """The first and last of some times since the origin, in words."""
        ends = self.origin + np.clip(np.array(since)[[0, -1]], 0, self.t[-1])
        if self.clock.dtype and self.clock.dtype.startswith("datetime"):
            texts, unit = np.datetime_as_string(self.clock.to_user(ends), "s").tolist(), ""
        else:
            decimals = max(0, int(np.ceil(-np.log10(min(self.duration / 300, 5 * self.mean_step)))))
            texts, unit = [f"{x:.{decimals}f}" for x in ends], self.time_unit or ""
        span = f"at {texts[0]}" if texts[0] == texts[1] else f"between {texts[0]} and {texts[1]}"
        return f"{span} {unit}".strip()

    def is_sparse(self, frequency: float) -> bool:
        """Whether uneven samples are too few to a cycle for a spectrogram."""
        return self.spacing is None and 2 * frequency * self.mean_step > 1 + 1e-9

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
        _check_nyquist(high, self.nyquist, self.frequency_unit)
        if high * self.duration < 1:
            raise ValueError(
                f"Too few samples for this band: the recording lasts {self.duration:g}, less than "
                f"one cycle at {high:g}. Check that band is in cycles per unit of time"
                + (", and that data is (trial, time)." if self.trials else ".")
            )
        return low, high
