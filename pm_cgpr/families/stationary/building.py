"""The stationary rhythm as a PyMC model, in the user's units."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pm_cgpr.gp import ComplexMarginal
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.observed import observed_variable
from pm_cgpr.gp.process import JITTER
from pm_cgpr.priors.background import Background, BackgroundBuilder
from pm_cgpr.priors.effects import effect_coords
from pm_cgpr.priors.hyperpriors import Priors
from pm_cgpr.priors.likelihoods import Sites
from pm_cgpr.priors.pooling import Deviations, Pooling
from pm_cgpr.priors.rhythms import RhythmLimits, rhythm_parts, rhythm_values
from pm_cgpr.priors.settings import Band, Settings

#: From times to what a condition's trials share: (condition, rhythm, time) by name.
Courses = Callable[[TensorVariable], dict[str, TensorVariable]]


@dataclass(frozen=True, kw_only=True)
class Signal:
    covariance: Any
    top_frequency: TensorVariable | None  # typical of the highest rhythm
    means: Mapping[int, Callable] = field(default_factory=dict)  # as `Observation.signal_means`
    courses: Courses | None = None


class _RealMean(pm.gp.mean.Mean):
    def __init__(self, signal: Signal) -> None:
        self._means = signal.means.values()

    def __call__(self, X: TensorVariable) -> TensorVariable:
        return reduce(pt.add, [mean(X[:, 0])[0] for mean in self._means])


@dataclass(frozen=True, kw_only=True)
class Built:
    pymc: pm.Model
    observation: Observation
    deviations: list[Deviations]
    courses: Courses | None


@dataclass(frozen=True, kw_only=True)
class Design:
    """All that the model is built from, but for the stand-ins of another likelihood."""

    settings: Settings
    background: Background
    priors: Priors
    limits: RhythmLimits

    @property
    def more_starts(self) -> Mapping[str, ArrayLike]:
        """For the hyperparameters that a subclass adds to each rhythm."""
        return {}

    @property
    def held(self) -> Collection[str]:
        """Those among them that a search must leave alone, as they have no true mode."""
        return ()

    def build(self, sites: Sites | None) -> Built:
        settings = self.settings
        recording, trials = settings.recording, settings.recording.trials
        coords = {
            "trial": trials and trials.labels,
            "condition": recording.conditions,
            "rhythm": settings.rhythm_names if settings.kernel else None,
            **effect_coords(trials),
        }
        coords = {name: labels for name, labels in coords.items() if labels is not None}
        with pm.Model(coords=coords, model=None) as model:
            pooling = Pooling(settings, self.priors, self.limits.min_cycles)
            builder = BackgroundBuilder(
                background=self.background, settings=settings, priors=self.priors, pooling=pooling
            )
            signal = self.signal(pooling)
            noise = builder.build(signal.top_frequency, sites)
            y = sites.values if sites else recording.y
            options: dict[str, Any] = {}
            if trials is None:
                y = pm.Data("data", y)
                options["cuts"] = np.searchsorted(recording.t, recording.joins).tolist()
            elif settings.pooling == "complete" and signal.courses is None:
                options["groups"] = trials.codes if trials.cells is None else trials.cells
            gp = ComplexMarginal(
                cov_func=signal.covariance,
                mean_func=_RealMean(signal) if signal.means else None,
                solver=settings.solver,
            )
            observation = Observation.build(gp, pm.Data("t", recording.model_t), y, noise, JITTER)
            observation = replace(observation, signal_means=signal.means)
            observed_variable(observation, "y", **options)
        return Built(
            pymc=model,
            observation=observation,
            deviations=pooling.deviations,
            courses=signal.courses,
        )

    def harmonics(self, band: Band) -> int:
        fitting = self.settings.recording.nyquist / band.middle
        return int(np.clip(fitting, 2, self.limits.max_harmonics))

    def signal(self, pooling: Pooling) -> Signal:
        """Makes the rhythms' variables."""
        settings = self.settings
        if settings.kernel is None:
            return Signal(covariance=pm.gp.cov.WhiteNoise(0.0), top_frequency=None)
        values, top_frequency = rhythm_values(settings, pooling)
        parts = []
        for band, own in zip(settings.bands, values, strict=True):
            parts += rhythm_parts(own, settings.envelope, self.harmonics(band))
        return Signal(covariance=sum(parts), top_frequency=top_frequency)
