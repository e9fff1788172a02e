"""The PyMC model behind `fit`, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.cov.expansion import Lines
from pm_cgpr.cov.periodic import LineSpectrum
from pm_cgpr.gp import ComplexMarginal
from pm_cgpr.gp.observation import Observation
from pm_cgpr.workflow.priors import Priors, swappable
from pm_cgpr.workflow.settings import Settings

_ENVELOPES = {
    "matern12": lambda time: pm.gp.cov.Matern12(1, time),
    "matern32": lambda time: pm.gp.cov.Matern32(1, time),
    "matern52": lambda time: pm.gp.cov.Matern52(1, time),
    "expquad": lambda time: pm.gp.cov.ExpQuad(1, time),
    # Like the others, it has then fallen to about a half after one coherence time.
    "wendland": lambda time: cov.Wendland(1, 3 * time),
}


@dataclass(frozen=True)
class RhythmModel:
    settings: Settings
    priors: dict[str, str]  # a description for each hyperparameter
    model: pm.Model
    observation: Observation  # its signal is the fundamental, then the overtones if there are any

    @staticmethod
    def build(settings: Settings, priors: Priors) -> "RhythmModel":
        recording = settings.recording
        with pm.Model(model=None) as model:
            frequency = priors.make("center_frequency")
            rhythm = _rhythm(settings, priors, frequency)
            noise = _background(settings, priors, frequency)
            mean = pm.gp.mean.Constant(priors.make("offset"))
            gp = ComplexMarginal(cov_func=rhythm, mean_func=mean, solver=settings.solver)
            X, y = pm.Data("t", recording.t), pm.Data("data", recording.y)
            gp.marginal_likelihood("y", X=X, y=y, sigma=noise)
        return RhythmModel(settings, priors.descriptions, model, gp._observation(None))


def _rhythm(settings: Settings, priors: Priors, frequency: TensorVariable) -> Any:
    least = settings.min_cycles
    coherence = priors.make_above(
        "coherence_time",
        "excess_cycles",
        lambda excess: (least + excess) / frequency,
        f"{least:g} + {{}} cycles" if least else "{} cycles",
    )
    variance, envelope = priors.make("scale") ** 2, _ENVELOPES[settings.envelope](coherence)
    fundamental = cov.QuasiQuadrature(cov.Harmonic(frequency), envelope)
    if settings.kernel == "harmonic":
        return variance * fundamental
    # QuadraturePeriodic's series without its constant, which belongs to the background.
    order = np.arange(1.0, settings.harmonics + 1)
    weights = pt.ive(order, priors.make("rho") ** -2)
    weights = variance * weights / weights.sum()
    overtones = LineSpectrum(Lines(weights[1:], order[1:] * frequency))
    return weights[0] * fundamental + cov.QuasiQuadrature(overtones, envelope)


def _background(settings: Settings, priors: Priors, center: TensorVariable) -> Any:
    make, kernels = priors.make, pm.gp.cov
    sd = _above(priors, "noise_sd", settings.noise_floor)
    if settings.recording.yerr is not None:
        sd = pt.sqrt(sd**2 + pm.Data("yerr", settings.recording.yerr) ** 2)
    total = kernels.WhiteNoise(sd)
    if settings.noise != "white":
        time = _above(priors, "ou_time", settings.time_floor)
        total += make("ou_scale") ** 2 * kernels.Matern12(1, time)
    if settings.noise == "auto":
        time = _above(priors, "smooth_time", settings.time_floor)
        total += make("smooth_scale") ** 2 * kernels.Matern32(1, time)
        # Kept above the rhythm, where its harmonics are: below it, the bump would share the peak.
        frequency = priors.make_above(
            "bump_frequency", "bump_ratio", center.__mul__, "{} × center_frequency"
        )
        bump = kernels.Matern32(1, make("bump_cycles") / frequency) * cov.Harmonic(frequency)
        total += make("bump_scale") ** 2 * bump
    return total


def _above(priors: Priors, name: str, floor: float) -> TensorVariable:
    if not floor:
        return priors.make(name)
    add_floor = swappable(f"{name}_floor", floor).__add__
    return priors.make_above(name, f"{name}_excess", add_floor, f"{floor:.3g} + {{}}")
