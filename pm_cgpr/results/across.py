"""All that is said across trials: of these trials, and of their population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.arrays import real_array
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Model
from pm_cgpr.polar.trial_averages import TrialAverages
from pm_cgpr.results.population import Population


def baseline_times(recording: Recording, baseline: Any) -> np.ndarray | None:
    """The recording's times within (start, end), where None stands for the trials' own."""
    if baseline is None:
        return None
    if recording.trials is None:
        raise ValueError("baseline is a stretch of each trial, and the data are one series.")
    times = recording.all_times
    if not isinstance(baseline, tuple | list | np.ndarray) or len(baseline) != 2:
        raise ValueError(f"baseline must be (start, end) in the trials' time, not {baseline!r}.")
    start, end = (
        own if x is None else float(real_array(recording.clock.to_numbers(x), "baseline"))
        for x, own in zip(baseline, times[[0, -1]], strict=True)
    )
    slack = 1e-6 * recording.mean_step
    inside = times[(times >= start - slack) & (times <= end + slack)]
    if (
        not len(inside)
        or start < times[0] - recording.mean_step
        or end > times[-1] + recording.mean_step
    ):
        raise ValueError(
            f"baseline must run forward and lie within the trials, which run from {times[0]:g} to "
            f"{times[-1]:g}. Pass t= if they start before the event."
        )
    return inside


class AcrossTrials:
    """Gathers the draws of one trial after another, all at `times`."""

    def __init__(
        self,
        model: Model,
        points: Sequence[Point],
        picked: np.ndarray,
        times: np.ndarray,
        baseline: np.ndarray | None,
        seed: int,
    ) -> None:
        recording = model.settings.recording
        assert recording.trials is not None
        self._trials, self._picked, self._averages = recording.trials, picked, TrialAverages()
        self._in_baseline = None if baseline is None else np.isin(times, baseline)
        self._population = Population(
            trials=recording.trials,
            picked=picked,
            courses=model.courses(points, recording.since_origin(times)),
            draws=len(points),
            seed=seed,
        )

    def add(self, latent: xr.Dataset, trial: int) -> None:
        names, self._like = self._trials.conditions, latent["amplitude"]
        self._averages.add(latent, None if names is None else names[self._trials.codes[trial]])
        chains, draws, *_, count = self._like.shape
        self._population.add(
            amplitude=self._like.values.reshape(chains * draws, -1, count),
            frequency=latent["frequency"].values.reshape(chains * draws, -1, count),
            trial=trial,
        )

    def dataset(self) -> xr.Dataset:
        names, present = self._trials.conditions, np.unique(self._trials.codes[self._picked])
        averages = self._averages.dataset(None if names is None else names[present])
        return averages.assign(self._population.dataset(self._like, self._in_baseline))
