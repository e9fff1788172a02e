"""The covariance of a steady rhythm, and its default priors. Families build on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.cov.expansion import Lines, harmonic_shares
from pm_cgpr.cov.lags import scalar
from pm_cgpr.cov.periodic import LineSpectrum
from pm_cgpr.priors.effects import effect_priors
from pm_cgpr.priors.hyperpriors import log_normal
from pm_cgpr.priors.pooling import Pooling
from pm_cgpr.priors.settings import Band, Settings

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


@dataclass(frozen=True, kw_only=True)
class RhythmLimits:
    min_cycles: float  # the floor of the coherence
    max_harmonics: int  # of the periodic kernel, the fundamental included


@dataclass(frozen=True, kw_only=True)
class RhythmValues:
    frequency: TensorVariable
    coherence: TensorVariable
    scale: TensorVariable
    roughness: TensorVariable | None  # if the envelope is learned
    rho: TensorVariable | None  # if the kernel is periodic


def rhythm_priors(settings: Settings, band: Band) -> dict[str, TensorVariable]:
    priors = {
        "center_frequency": pm.Uniform.dist(band.low, band.high),
        "coherence_time": log_normal(3, 2),
        "scale": pm.HalfNormal.dist(2 * band.sd),
    }
    if settings.pooling == "partial":
        priors["center_frequency_spread"] = pm.HalfNormal.dist(1.0)
        priors["coherence_time_spread"] = pm.HalfNormal.dist(0.7)
        priors["scale_spread"] = pm.HalfNormal.dist(0.7)
        priors |= effect_priors(trials) if (trials := settings.recording.trials) else {}
    if settings.envelope == "learned":
        priors["roughness"] = pm.Beta.dist(1, 2)
    if settings.kernel == "periodic":
        priors["rho"] = log_normal(1, 0.7)
    return priors


def rhythm_values(settings: Settings, pooling: Pooling) -> tuple[list[RhythmValues], Any]:
    """Makes each rhythm's variables. Also returns the typical frequency of the highest."""
    own, typical = pooling.rhythms()
    absent = [None] * len(settings.bands)
    rho = pooling.for_each_rhythm("rho") if settings.kernel == "periodic" else absent
    roughness = pooling.for_each_rhythm("roughness") if settings.envelope == "learned" else absent
    values = [
        RhythmValues(
            frequency=scalar(own["center_frequency"][k]),
            coherence=scalar(own["coherence_time"][k]),
            scale=scalar(own["scale"][k]),
            roughness=roughness[k],
            rho=rho[k],
        )
        for k in range(len(settings.bands))
    ]
    return values, typical[settings.bands.index(settings.top_band)]


def rhythm_parts(
    values: RhythmValues, envelope: str, harmonics: int, product: Callable = cov.QuasiQuadrature
) -> list[Any]:
    """The fundamental and, for the periodic kernel, the overtones.

    `product` makes a covariance from a quadrature and an envelope.
    """
    if values.roughness is None:
        shape = overtone_shape = _ENVELOPES[envelope](values.coherence)
    else:
        shape = _ENVELOPES[envelope](values.coherence, values.roughness)
        # A mix would more than double the state, for parts that no band shows.
        overtone_shape = _ENVELOPES["matern32"](values.coherence)
    fundamental = product(cov.Harmonic(values.frequency), shape)
    if values.rho is None:
        return [values.scale**2 * fundamental]
    # QuadraturePeriodic(constant=False), cut short and with its fundamental apart.
    order = np.arange(1.0, harmonics + 1)
    weights = values.scale**2 * harmonic_shares(order, values.rho)
    overtones = LineSpectrum(Lines(weights[1:], order[1:] * values.frequency))
    return [weights[0] * fundamental, product(overtones, overtone_shape)]
