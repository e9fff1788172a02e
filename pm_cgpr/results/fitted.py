"""Any model beside its data: what the residual checks and the spectra are made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.spectra import spectra
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar.intervals import bands, check_interval
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results.base import detached
from pm_cgpr.results.pointwise import observed_data
from pm_cgpr.results.state import FitState

_TAPER_SHARE = 0.9  # under the taper, a sample counts for a little less than one


@dataclass(frozen=True, kw_only=True)
class ResidualSpectrum:
    frequency: np.ndarray
    power: np.ndarray  # over that of white noise
    values_per_step: float  # how many independent values lie behind each step of `frequency`


@dataclass(frozen=True, kw_only=True)
class Fitted:
    settings: Settings
    signal: Posterior
    draws: xr.Dataset
    point: Point  # a typical one
    find_residuals: Callable[[], np.ndarray]  # at that point; not every likelihood has them
    has_raised_floor: bool  # of the white noise

    @staticmethod
    def of(state: FitState) -> "Fitted":
        model = state.model
        return Fitted(
            settings=model.settings,
            signal=state.rhythm.posterior,
            draws=state.posterior,
            point=model.typical_point(state.posterior),
            find_residuals=lambda: state.residuals,
            has_raised_floor=model.background.has_raised_floor(model.settings, model.priors),
        )

    @property
    def recording(self) -> Recording:
        return self.settings.recording

    @cached_property
    def residuals(self) -> np.ndarray:
        """(trial, time)."""
        return self.find_residuals()

    def labelled_residuals(self) -> xr.DataArray:
        data = observed_data(self.recording)["y"]
        return detached(data.copy(data=self.residuals.reshape(data.shape))).rename("residual")

    @property
    def highest_shown(self) -> float:
        return min(
            self.recording.nyquist, (12 if self.recording.spacing else 4) * self.settings.span.high
        )

    def spectrum(self, prob: float, trial: Any, highest: float | None = None) -> xr.Dataset:
        """Up to the Nyquist frequency by default, if there is one."""
        check_interval(prob, "eti")
        recording, points = self.recording, pick_points(self.draws, 100)[1]
        highest = highest or (recording.nyquist if recording.spacing else self.highest_shown)
        frequency, (rhythm, background) = spectra(
            recording, self.signal, points, recording.pick(trial), highest
        )
        parts = {"total": rhythm + background, "rhythm": rhythm, "background": background}
        draws = {name: (("chain", "draw", "frequency"), x[None]) for name, x in parts.items()}
        found = bands(xr.Dataset(draws, {"frequency": frequency}), prob)
        found["frequency"].attrs["units"] = recording.frequency_unit
        return found

    def residual_spectrum(self, trials: Any) -> ResidualSpectrum:
        whitened = replace(self.recording, y=self.residuals[trials])
        step = self.recording.spacing or self.recording.mean_step
        highest = None if whitened.spacing else max(2 * self.settings.span.high, 0.5 / step)
        found = Periodogram.of(whitened, highest)
        return ResidualSpectrum(
            frequency=found.frequency,
            power=found.power / (2 * step),
            values_per_step=_TAPER_SHARE * 2 * found.step * whitened.count * step,
        )
