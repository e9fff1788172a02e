"""Which draws of a fitted rhythm are asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.errors import MAX_DRAWS, check_count
from pm_cgpr.results.running_means import RunningMeans

DRAWS = 400


@dataclass(frozen=True, kw_only=True)
class Query:
    """Which draws of the rhythm are asked for. See `Fit.latent`."""

    draws: int = DRAWS
    t: Any = None
    trial: Any = None  # a label, several, or None for all
    random_seed: Any = None
    baseline: Any = None
    average: Any = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws, most=MAX_DRAWS)

    @property
    def is_of_one_trial(self) -> bool:
        return self.trial is not None and np.ndim(self.trial) == 0


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A `Query`, checked and in numbers."""

    picked: np.ndarray  # the positions of the trials
    baseline: np.ndarray | None  # its times
    times: np.ndarray  # sorted, and with the baseline's
    place: np.ndarray  # where those that were asked for lie among them
    means: RunningMeans | None
    seed: int

    def to_draw(self, times: np.ndarray) -> np.ndarray:
        return self.means.times_to_draw(times) if self.means else times

    def with_own_change(self, latent: xr.Dataset) -> xr.Dataset:
        """For one trial, which has no population to take the change of."""
        if self.baseline is None:
            return latent
        amplitude = latent["amplitude"]
        before = amplitude.isel(time=np.isin(latent["time"], self.baseline)).mean("time")
        return latent.assign(amplitude_change=amplitude / before)

    def averaged(self, latent: xr.Dataset, times: np.ndarray) -> xr.Dataset:
        return self.means.of(latent, times) if self.means else latent
