"""The modulated rhythm as a PyMC model, in the user's units."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.families.modulated.basis import GAIN_SMOOTHNESS, Basis
from pm_cgpr.gp import ComplexMarginal
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.observed import observed_variable
from pm_cgpr.gp.process import JITTER
from pm_cgpr.priors.background import Background, BackgroundBuilder
from pm_cgpr.priors.hyperpriors import Priors, swappable
from pm_cgpr.priors.pooling import Pooling
from pm_cgpr.priors.rhythms import RhythmLimits, rhythm_parts, rhythm_values
from pm_cgpr.priors.settings import Band, Settings

#: The paths that each choice of `modulation` has.
PATHS = {"frequency": ("warp",), "amplitude": ("gain",), "both": ("warp", "gain")}


@dataclass(frozen=True, kw_only=True)
class Path:
    """A warp or a gain of one rhythm."""

    kind: str
    band: Band
    weights: str  # the name of its variable
    log_sd: TensorVariable  # of the weights' prior
    values: TensorVariable  # the frequency or the gain, in each cell of the basis


@dataclass(frozen=True, kw_only=True)
class Built:
    pymc: pm.Model
    observation: Observation
    paths: list[Path]


def log_edges(band: Band) -> tuple[float, float]:
    return float(np.log(band.low or band.high / 1000)), float(np.log(band.high))


@dataclass(frozen=True, kw_only=True)
class Design:
    """All that the model is built from."""

    settings: Settings
    background: Background
    priors: Priors
    limits: RhythmLimits
    modulation: str
    basis: Basis
    edge_softness: float  # as a share of the band, or of a factor of e if that is less
    loudness: np.ndarray | None  # of the background, in each cell of the basis
    # (rhythm, cell): how much each cell counts in the centre frequency. Times at which the rhythm
    # is lost count little, or the centre would be as uncertain as the path is there.
    shares: np.ndarray

    def build(self) -> Built:
        settings, recording = self.settings, self.settings.recording
        coords: dict[str, Any] = {"cosine": np.arange(1, self.basis.count + 1)}
        if settings.rhythm_names:
            coords["rhythm"] = settings.rhythm_names
        with pm.Model(coords=coords, model=None) as model:
            pooling = Pooling(settings, self.priors, self.limits.min_cycles)
            rhythms, paths, top_frequency = self._rhythms(pooling)
            loudness = None
            if self.loudness is not None:
                loudness = partial(self._gain_at, swappable("loudness", self.loudness))
            builder = BackgroundBuilder(
                background=self.background,
                settings=settings,
                priors=self.priors,
                pooling=pooling,
                loudness=loudness,
            )
            noise = builder.build(top_frequency)
            gp = ComplexMarginal(cov_func=rhythms, solver=settings.solver)
            t, y = pm.Data("t", recording.model_t), pm.Data("data", recording.y)
            observation = Observation.build(gp, t, y, noise, JITTER)
            observed_variable(observation, "y")
        return Built(pymc=model, observation=observation, paths=paths)

    def harmonics(self, band: Band) -> int:
        """How many the periodic kernel has, the fundamental included."""
        fitting = self.settings.recording.nyquist / band.high
        return int(np.clip(fitting, 2, self.limits.max_harmonics))

    def _rhythms(self, pooling: Pooling) -> tuple[Any, list[Path], TensorVariable]:
        """Their covariance, their paths, and the typical frequency of the highest."""
        settings, kinds = self.settings, PATHS[self.modulation]
        values, top_frequency = rhythm_values(settings, pooling)
        sizes = {kind: pooling.for_each_rhythm(f"{kind}_size") for kind in kinds}
        times = {kind: pooling.for_each_rhythm(f"{kind}_time") for kind in kinds}
        smoothness = {"gain": [GAIN_SMOOTHNESS] * len(values)}
        if "warp" in kinds:
            smoothness["warp"] = pooling.for_each_rhythm("warp_smoothness")
        parts, paths = [], []
        for k, (band, own) in enumerate(zip(settings.bands, values, strict=True)):
            functions: dict[str, Any] = {}
            for kind in kinds:
                name = self.priors.label(f"{kind}_weights", band)
                log_sd = self.basis.log_sd(sizes[kind][k], times[kind][k], smoothness[kind][k])
                weights = pm.Normal(name, 0, pt.exp(log_sd), shape=self.basis.count, dims="cosine")
                series = self.basis.series(weights)
                if kind == "warp":
                    cells = self._frequency(band, own.frequency, series)
                    functions[kind] = partial(self._warp_at, cells / own.frequency)
                else:
                    cells = self._gain(series)
                    functions[kind] = partial(self._gain_at, cells)
                paths.append(Path(kind=kind, band=band, weights=name, log_sd=log_sd, values=cells))
            product = partial(cov.Modulated, **functions)
            parts += rhythm_parts(own, settings.envelope, self.harmonics(band), product)
        return sum(parts), paths, top_frequency

    def _rejoined(self, t: TensorVariable) -> TensorVariable:
        """Paths run on through a join, while the envelope starts afresh."""
        if not self.settings.recording.joins:
            return t
        leap = swappable("leap", self.settings.recording.leap)
        return t - leap * pt.round(t / leap, mode="half_to_even")

    def _warp_at(self, pace: TensorVariable, t: TensorVariable) -> TensorVariable:
        return self.basis.integrate(pace, self._rejoined(t))

    def _gain_at(self, gain: TensorVariable, t: TensorVariable) -> TensorVariable:
        return self.basis.interpolate(gain, self._rejoined(t))

    @property
    def recorded(self) -> np.ndarray:
        """Which cells of the basis lie between the first sample and the last."""
        times = self.basis.times
        return (times >= 0) & (times <= self.settings.recording.duration)

    def _frequency(self, band: Band, center: TensorVariable, series: TensorVariable) -> Any:
        """Its geometric mean is `center`, but for being bent smoothly into the band."""
        low, high = log_edges(band)
        width, label = self.edge_softness * min(high - low, 1), self.priors.label("edge", band)
        low, high, width = (swappable(f"{label}_{k}", x) for k, x in enumerate((low, high, width)))
        shares = swappable(f"{label}_shares", self.shares[self.settings.bands.index(band)])
        free = series + (pt.log(center) - pt.sum(series * shares))
        inside = pt.softplus((free - low) / width) - pt.softplus((free - high) / width)
        return pt.exp(low + width * inside)

    def _gain(self, series: TensorVariable) -> TensorVariable:
        """Its mean square is one, so that `scale` keeps its meaning."""
        gain, shares = pt.exp(series), swappable("recorded", self.recorded / self.recorded.sum())
        return gain / pt.sqrt(pt.sum(shares * gain * gain))
