"""The time courses that a condition's trials share, as parts of a PyMC model.

A trial's rhythm is its stationary one, u, with the condition's gain g and warp. If it is locked,

    ζ = q (g u + m × size × carrier)        q = (1 + |m|²)^(-reset_share / 2)

With a `reset_share` of 0, the complex path m adds an evoked response. With 1 it draws the phases
together and leaves the power as it was.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.cov.per_trial import of_trial
from pm_cgpr.data.trials import Trials
from pm_cgpr.families.events.knots import Knots
from pm_cgpr.families.stationary.building import Design, Signal
from pm_cgpr.priors.hyperpriors import log_normal, swappable
from pm_cgpr.priors.pooling import Pooling, publish
from pm_cgpr.priors.rhythms import rhythm_parts, rhythm_values
from pm_cgpr.priors.settings import Band

PATHS = {None: (), "amplitude": ("gain",), "frequency": ("warp",), "both": ("gain", "warp")}
# The medians of the priors on a typical step of each path's logarithm from knot to knot, and on m.
_SIZES = {"gain_step": 0.03, "warp_step": 0.005, "evoked_size": 0.1}


@dataclass(frozen=True, kw_only=True)
class Shape:
    """The numbers that shape the time courses and have no prior."""

    modulation: str | None
    intervals: int  # between the knots
    carriers: Sequence[float] | None  # each rhythm's frequency, if it has a locked component
    # A normal z becomes z exp(tail × z²): mostly small, and now and then large.
    step_tail: float = 0.2
    evoked_tail: float = 0.125
    evoked_memory: float = 0.6  # the correlation of m's normals from knot to knot

    def default_priors(self, trials: Trials) -> dict[str, TensorVariable]:
        priors = {}
        for path in PATHS[self.modulation]:
            priors[f"{path}_step"] = log_normal(_SIZES[f"{path}_step"], 0.8)
            if trials.subjects is not None:
                priors[f"{path}_subject_spread"] = pm.HalfNormal.dist(0.5)
        if self.carriers:
            priors["evoked_size"] = log_normal(_SIZES["evoked_size"], 0.8)
            priors["reset_share"] = pm.Uniform.dist(0, 1)
        return priors


@dataclass(frozen=True, kw_only=True)
class _Course:
    """One rhythm's weights on the splines, for every condition or for the trial at hand."""

    knots: Knots
    log_gain: TensorVariable | None
    log_pace: TensorVariable | None
    evoked: list[TensorVariable] | None  # the two parts of m
    reset_share: TensorVariable
    carrier: float
    size: TensorVariable  # the root mean square of the population's u
    log_ratio: Any = 0.0  # of the trial's scale over the population's

    def warp(self, t: TensorVariable) -> TensorVariable:
        return t if self.log_pace is None else pt.exp(self.log_pace) @ self.knots.integrated(t)

    def pace(self, t: TensorVariable) -> TensorVariable:
        return pt.exp(self.log_pace) @ self.knots.at(t)

    def _log_gain(self, t: TensorVariable) -> TensorVariable:
        return pt.zeros_like(t) if self.log_gain is None else self.log_gain @ self.knots.at(t)

    def _locking(self, t: TensorVariable) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        """The two parts of m, and log q."""
        real, imag = (x @ self.knots.at(t) for x in self.evoked or ())
        return real, imag, -self.reset_share * pt.log1p(real**2 + imag**2) / 2

    def gain(self, t: TensorVariable) -> TensorVariable:
        """Of all that is not locked."""
        return pt.exp(self._log_gain(t) + (self._locking(t)[2] if self.evoked else 0))

    def locked(self, t: TensorVariable) -> list[TensorVariable]:
        """Its two parts. A reset of phase has the trial's own size, an evoked response not."""
        real, imag, log_q = self._locking(t)
        size = self.size * pt.exp(log_q + self.reset_share * (self._log_gain(t) + self.log_ratio))
        angle = np.float64(2 * np.pi * self.carrier) * t
        cos, sin = pt.cos(angle), pt.sin(angle)
        return [size * (real * cos - imag * sin), size * (real * sin + imag * cos)]


def _shared_courses(
    courses: list[_Course], centers: list[TensorVariable], t: TensorVariable
) -> dict[str, TensorVariable]:
    """As `Model.courses`, with the evoked share in its two parts."""
    found: dict[str, list[TensorVariable]] = {}
    for course, center in zip(courses, centers, strict=True):
        own: dict[str, TensorVariable] = {}
        if course.evoked:
            real, imag = course.locked(t)
            amplitude = pt.sqrt((course.size * course.gain(t)) ** 2 + real**2 + imag**2)
            own |= {"evoked_real": real / amplitude, "evoked_imag": imag / amplitude}
        if course.log_pace is not None:
            own["frequency"] = pt.atleast_1d(center)[:, None] * course.pace(t)
        for name, values in own.items():
            found.setdefault(name, []).append(values)
    return {name: pt.stack(each, axis=1) for name, each in found.items()}


@dataclass(frozen=True, kw_only=True)
class EventDesign(Design):
    shape: Shape

    @property
    def trials(self) -> Trials:
        assert self.settings.recording.trials is not None
        return self.settings.recording.trials

    @property
    def knots(self) -> Knots:
        return Knots(duration=float(self.settings.recording.t[-1]), intervals=self.shape.intervals)

    @property
    def more_starts(self) -> Mapping[str, float]:
        spreads = dict.fromkeys(["gain_subject_spread", "warp_subject_spread"], 0.3)
        return {**_SIZES, **spreads, "reset_share": 0.5}

    @property
    def held(self) -> Collection[str]:
        return (*_SIZES, "gain_subject_spread", "warp_subject_spread")

    def _hyperparameter(self, name: str) -> list[Any]:
        """For each rhythm. None if the model has no such."""
        bands = self.settings.bands
        if (name, bands[0]) not in self.priors:
            return [None] * len(bands)
        return publish(name, [self.priors.make((name, band), None) for band in bands], None)

    def _normals(self, name: str, band: Band, length: int) -> TensorVariable:
        """(condition, length)."""
        model, shape = pm.modelcontext(None), (int(self.trials.codes.max()) + 1, length)
        if (dim := f"{name}_place") not in model.coords:
            model.add_coord(dim, np.arange(np.prod(shape)))
        label = self.priors.label(f"{name}_normals", band)
        return pm.Normal(label, shape=int(np.prod(shape)), dims=(dim,)).reshape(shape)

    def _log_paths(self, path: str) -> list[tuple[Any, Any]]:
        """For each rhythm, the conditions' weights and the trial's: a walk with a mean of zero."""
        trials, count, found = self.trials, self.knots.count, []
        walk = np.triu(np.ones((count - 1, count)), 1)
        walk = swappable("walk", walk - walk.mean(axis=1, keepdims=True))
        sizes, spreads = map(self._hyperparameter, (f"{path}_step", f"{path}_subject_spread"))
        for band, size, spread in zip(self.settings.bands, sizes, spreads, strict=True):
            if size is None:
                found.append((None, None))
                continue
            normals = self._normals(path, band, count - 1)
            shared = (size * normals * pt.exp(self.shape.step_tail * normals**2)) @ walk
            own = shared[trials.codes]
            if (cells := trials.cells) is not None:  # subjects differ in how large it is
                label = self.priors.label(f"{path}_subject_deviation", band)
                deviation = pm.Normal(label, shape=int(cells.max()) + 1, dims=("cell",))
                own = own * (1 + spread * deviation)[cells, None]
            found.append((shared, of_trial(own)))
        return found

    def _evoked(self, band: Band, size: TensorVariable) -> list[TensorVariable]:
        knots, shape = np.arange(self.knots.count), self.shape
        root = np.linalg.cholesky(shape.evoked_memory ** np.abs(knots[:, None] - knots))
        real, imag = (
            self._normals(f"evoked_{part}", band, len(knots)) @ swappable("memory", root.T)
            for part in ("real", "imag")
        )
        size = size * pt.exp(shape.evoked_tail * (real**2 + imag**2))
        return [size * real, size * imag]

    def signal(self, pooling: Pooling) -> Signal:
        settings, codes = self.settings, self.trials.codes
        values, top_frequency = rhythm_values(settings, pooling)
        gains, paces = self._log_paths("gain"), self._log_paths("warp")
        sizes, shares = map(self._hyperparameter, ("evoked_size", "reset_share"))
        parts: list[Any] = []
        means: dict[int, Callable] = {}
        shared = []
        for k, band in enumerate(settings.bands):
            evoked = None if sizes[k] is None else self._evoked(band, sizes[k])
            course = partial(
                _Course,
                knots=self.knots,
                reset_share=shares[k],
                carrier=self.shape.carriers[k] if self.shape.carriers else 0.0,
            )
            typical = pooling.typical["scale"][k]
            size = np.sqrt(2) * pt.atleast_1d(typical)[:, None]
            shared.append(
                course(log_gain=gains[k][0], log_pace=paces[k][0], evoked=evoked, size=size)
            )
            typical = pooling.for_kernel(typical)
            own = course(
                log_gain=gains[k][1],
                log_pace=paces[k][1],
                evoked=evoked and [of_trial(x[codes]) for x in evoked],
                size=np.sqrt(2) * typical,
                log_ratio=pt.log(values[k].scale / typical),
            )
            if evoked:
                means[len(parts)] = own.locked
            product = partial(cov.Modulated, warp=own.warp, gain=own.gain)
            parts += rhythm_parts(values[k], settings.envelope, self.harmonics(band), product)
        return Signal(
            covariance=sum(parts),
            top_frequency=top_frequency,
            means=means,
            courses=partial(_shared_courses, shared, pooling.typical["center_frequency"]),
        )
