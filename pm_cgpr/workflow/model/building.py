"""The PyMC model behind `fit`, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.cov.expansion import Lines
from pm_cgpr.cov.lags import scalar
from pm_cgpr.cov.periodic import LineSpectrum
from pm_cgpr.cov.trials import of_trial
from pm_cgpr.gp import ComplexMarginal
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.process import JITTER
from pm_cgpr.workflow.model.pooling import Deviations, Pooling, named, publish
from pm_cgpr.workflow.model.priors import Priors, swappable
from pm_cgpr.workflow.model.settings import Settings

_ENVELOPES: dict[str, Any] = {
    "learned": lambda time, share: (
        share * pm.gp.cov.Matern32(1, time) + (1 - share) * pm.gp.cov.Matern52(1, time)
    ),
    "matern12": lambda time: pm.gp.cov.Matern12(1, time),
    "matern32": lambda time: pm.gp.cov.Matern32(1, time),
    "matern52": lambda time: pm.gp.cov.Matern52(1, time),
    "expquad": lambda time: pm.gp.cov.ExpQuad(1, time),
    # Like the others, it has then fallen to about a half after one coherence time.
    "wendland": lambda time: cov.Wendland(1, 3 * time),
}
# Seconds. The mains stay coherent far longer, but so long a memory would slow every solver.
_HUM_TIME = 1.0


@dataclass(frozen=True)
class Sites:
    """Normal stand-ins for another likelihood: a value and a variance for each sample."""

    values: np.ndarray
    variances: np.ndarray
    noise_sd: float  # of Student's t, as is `nu`
    nu: float
    settled: bool


@dataclass(frozen=True)
class RhythmModel:
    settings: Settings
    priors: Priors
    model: pm.Model
    # Its signal is, rhythm after rhythm, the fundamental and then the overtones if there are any.
    observation: Observation
    deviations: list[Deviations]
    sites: Sites | None

    @staticmethod
    def build(settings: Settings, priors: Priors, sites: Sites | None = None) -> "RhythmModel":
        recording, trials = settings.recording, settings.recording.trials
        coords = {
            "trial": trials and trials.labels,
            "condition": recording.conditions,
            "rhythm": settings.rhythm_names if settings.kernel else None,
        }
        coords = {name: labels for name, labels in coords.items() if labels is not None}
        with pm.Model(coords=coords, model=None) as model:
            builder = _Builder(settings, priors)
            rhythms, top_frequency = builder.rhythms()
            noise = builder.background(top_frequency, sites)
            options, y = {}, sites.values if sites else recording.y
            if trials is None:
                mean, y = builder.shared("offset"), pm.Data("data", y)
            else:
                # Each trial's offset has the prior that one recording's has, and is integrated out.
                mean = of_trial(pt.constant(np.nanmean(settings.working.y, axis=1)))
                variance = swappable("offset_variance", settings.sd**2)
                noise += LineSpectrum(Lines(variance, pt.constant(np.float64(0))))
                options = {"groups": trials.codes} if settings.pooling == "complete" else {}
            gp = ComplexMarginal(
                cov_func=rhythms, mean_func=pm.gp.mean.Constant(mean), solver=settings.solver
            )
            observation = Observation.build(gp, pm.Data("t", recording.t), y, noise, JITTER)
            observation.variable("y", **options)
        return RhythmModel(settings, priors, model, observation, builder.pooling.deviations, sites)


class _Builder:
    def __init__(self, settings: Settings, priors: Priors) -> None:
        self.settings, self.priors, self.pooling = settings, priors, Pooling(settings, priors)

    def _for_kernel(self, shared: TensorVariable) -> TensorVariable:
        return scalar(self.pooling.to_trials(shared))

    def shared(self, name: str) -> TensorVariable:
        """A hyperparameter of the background, which the trials of a condition share."""
        dim = self.pooling.dim
        return self._for_kernel(named(name, self.priors.make((name, None), dim), dim))

    def _above(self, name: str, floor: float) -> TensorVariable:
        if not floor:
            return self.shared(name)
        dim, text = self.pooling.dim, f"{floor:.3g} + {{}}"
        value, is_excess = self.priors.make_above((name, None), f"{name}_excess", text, dim)
        value = swappable(f"{name}_floor", floor) + value if is_excess else value
        return self._for_kernel(named(name, value, dim))

    def _for_each_rhythm(self, name: str) -> list[TensorVariable]:
        dim = self.pooling.dim
        values = [self.priors.make((name, band), dim) for band in self.settings.bands]
        return list(map(self._for_kernel, publish(name, values, dim)))

    def rhythms(self) -> tuple[Any, TensorVariable | None]:
        """Their covariance, and the typical frequency of the highest."""
        settings = self.settings
        if settings.kernel is None:
            return pm.gp.cov.WhiteNoise(0.0), None
        values, typical = self.pooling.rhythms()
        shapes = self._for_each_rhythm("rho") if settings.kernel == "periodic" else None
        rough = [self._for_each_rhythm("roughness")] if settings.envelope == "learned" else []
        parts = []
        for k, band in enumerate(settings.bands):
            frequency, coherence, scale = (scalar(each[k]) for each in values.values())
            envelope = _ENVELOPES[settings.envelope](coherence, *(x[k] for x in rough))
            fundamental = cov.QuasiQuadrature(cov.Harmonic(frequency), envelope)
            if shapes is None:
                parts.append(scale**2 * fundamental)
                continue
            # QuadraturePeriodic's series without its constant, which belongs to the background.
            order = np.arange(1.0, settings.harmonics(band) + 1)
            weights = pt.ive(order, shapes[k] ** -2)
            weights = scale**2 * weights / weights.sum()
            overtones = LineSpectrum(Lines(weights[1:], order[1:] * frequency))
            if rough:  # a mix would more than double the state, for parts that no band shows
                envelope = _ENVELOPES["matern32"](coherence)
            parts += [weights[0] * fundamental, cov.QuasiQuadrature(overtones, envelope)]
        return sum(parts), typical[settings.bands.index(settings.top_band)]

    def _white(self, sites: Sites | None) -> TensorVariable:
        settings, sd = self.settings, pt.constant(np.float64(0))
        if sites and settings.likelihood == "student_t":
            for name in ("noise_sd", "nu"):
                pm.Deterministic(name, swappable(f"{name}_value", getattr(sites, name)))
                text = "fixed" if self.priors.is_fixed((name, None)) else "a point estimate"
                self.priors.descriptions[name, None] = text
        elif ("noise_sd", None) in self.priors:
            sd = self._above("noise_sd", settings.noise_floor)
        yerr = np.sqrt(sites.variances) if sites else settings.recording.yerr
        if yerr is None:
            return sd
        errors = pm.Data("yerr", yerr)
        return pt.sqrt(sd**2 + (of_trial(errors) if yerr.ndim == 2 else errors) ** 2)

    def background(self, top_frequency: TensorVariable | None, sites: Sites | None) -> Any:
        settings, kernels = self.settings, pm.gp.cov
        total = kernels.WhiteNoise(self._white(sites))
        if settings.noise != "white":
            time = self._above("ou_time", settings.time_floor)
            total += self.shared("ou_scale") ** 2 * kernels.Matern12(1, time)
        if settings.noise == "auto":
            time = self._above("smooth_time", settings.time_floor)
            total += self.shared("smooth_scale") ** 2 * kernels.Matern32(1, time)
            frequency = self._bump_frequency(top_frequency)
            envelope = kernels.Matern32(1, self.shared("bump_cycles") / frequency)
            total += self.shared("bump_scale") ** 2 * (envelope * cov.Harmonic(frequency))
        for k, line in enumerate(settings.hum):
            frequency, variance = (swappable(f"hum{k}_{j}", x) for j, x in enumerate(line))
            total += variance * (kernels.Matern52(1, _HUM_TIME) * cov.Harmonic(frequency))
        return total

    def _bump_frequency(self, base: TensorVariable | None) -> TensorVariable:
        """Kept above the rhythm, where its harmonics are: below, the bump would share the peak."""
        dim, lowest, highest = self.pooling.dim, "center_frequency", self.settings.bump_limit
        if ("bump_base", None) in self.priors:
            base = named("bump_base", self.priors.make(("bump_base", None), dim), dim)
            lowest = "bump_base"
        text = f"LogUniform({lowest}, {highest:.4g})"
        value, is_place = self.priors.make_above(("bump_frequency", None), "bump_place", text, dim)
        if is_place:
            value = base * pt.exp(value * pt.log(swappable("bump_limit", highest) / base))
        return self._for_kernel(named("bump_frequency", value, dim))
