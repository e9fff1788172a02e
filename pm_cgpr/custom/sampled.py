"""A hand-written model with draws of its posterior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.compat import group, group_names
from pm_cgpr.cov.numeric import PointFunction, value_of
from pm_cgpr.custom.model import CustomModel
from pm_cgpr.custom.search import MOST_VARIABLES, find_modes
from pm_cgpr.fitting import request_from
from pm_cgpr.gp.observed_series import ObservedSeries
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.inference.evidence import Evidence, log_evidence
from pm_cgpr.inference.modes import Search
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.threads import one_blas_thread

_REACH = 1.4  # of the band that stands for a rhythm, as a factor on each side of its frequency


@dataclass(frozen=True, kw_only=True)
class Sampled:
    own: CustomModel
    draws: xr.Dataset
    stats: xr.Dataset | None  # None unless the draws are of NUTS
    known_search: Search | None = None

    @staticmethod
    def of(series: ObservedSeries, idata: Any) -> "Sampled":
        draws = series.posterior_in(idata).transpose("chain", "draw", ...)
        stats = group(idata, "sample_stats") if "sample_stats" in group_names(idata) else None
        return Sampled(
            own=CustomModel(series).without_predictions(set(map(str, draws.data_vars))),
            draws=draws,
            stats=stats if stats is not None and "diverging" in stats else None,
        )

    @property
    def names(self) -> list[str]:
        return list(map(str, self.draws.data_vars))

    @cached_property
    def signal(self) -> Posterior:
        observation = self.own.series.observation
        return Posterior(observation, observation.signal, self.names)

    def vectors(self, draws: np.ndarray) -> np.ndarray:
        """(chain, draw, size): some draws of every chain, unconstrained."""
        density = self.own.density
        values = {x: np.concatenate(self.draws[x].values[:, draws]) for x in density.names}
        return density.unconstrain(values).reshape(-1, len(draws), density.size)

    @property
    def can_search(self) -> bool:
        """Whether the posterior has modes to search for: its values are continuous, and few."""
        series = self.own.series
        if series.is_linearised or not all(
            x.dtype.startswith("float") for x in series.model.free_RVs
        ):
            return False
        return 0 < self.own.density.size <= MOST_VARIABLES

    @cached_property
    def search(self) -> Search:
        if self.known_search is not None:
            return self.known_search
        with one_blas_thread():
            return find_modes(self.own, self.vectors(np.array([-1]))[:4, 0])

    def evidence(self, seed: int) -> Evidence:
        draws = self.draws.assign_attrs(method="other" if self.stats is None else "nuts")
        return log_evidence(self.own.density, lambda: self.search.modes, draws, seed)

    @cached_property
    def frequencies(self) -> list[float]:
        """The rhythm's, as medians, from low to high."""
        function = PointFunction(self.own.rhythm_frequencies, self.names)
        medians = np.median([function(x) for x in pick_points(self.draws, 100)[1]], axis=0)
        return sorted({float(x) for x in medians if np.isfinite(x)})

    @cached_property
    def settings(self) -> Settings:
        """With the background's band, or else one around the signal's frequencies."""
        recording, band = self.own.recording, list[float]()
        if builder := self.own.background:
            band = [builder.settings.span.low, builder.settings.span.high]
        elif self.frequencies:
            band = [self.frequencies[0] / _REACH, self.frequencies[-1] * _REACH]
        if band:
            high = float(np.clip(band[1], 2 / recording.duration, recording.nyquist))
            band = [min(band[0], high / 1.01), high]
        request = request_from(band=band or None, kernel=None, envelope="matern32", decimate=False)
        return Settings.build(recording, request.model)

    @cached_property
    def fitted(self) -> Fitted:
        # Medians one by one might lie between modes, or break a constraint.
        points = pick_points(self.draws, 20)[1]
        point = max(points, key=lambda x: self.signal.log_likelihood(x, False).sum())
        has_samples = self.own.series.observation.known.any(axis=0)
        order = np.argsort(value_of(self.own.series.observation.t), kind="stable")
        builder = self.own.background
        return Fitted(
            settings=self.settings,
            signal=self.signal,
            draws=self.draws,
            point=point,
            find_residuals=lambda: self.signal.residuals(point)[:, has_samples[order]],
            has_raised_floor=builder is not None
            and builder.background.has_raised_floor(builder.settings, builder.priors),
        )
