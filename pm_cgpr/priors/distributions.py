"""The kinds of prior, each with its support, its density, its mass in a range and its name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import i0e
from pymc.distributions.transforms import _default_transform
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from pm_cgpr.cov.numeric import value_of
from pm_cgpr.priors.broken_line import BrokenLine
from pm_cgpr.priors.quadrature import cell_edges, log_masses

#: Nothing else can be named by a file.
FAMILIES: dict[str, Any] = {
    name: getattr(pm, name)
    for name in pm.distributions.continuous.__all__
    if name not in ("ChiSquared", "Interpolated")  # the first is a Gamma once it is made
}
#: Where `dist` takes a parameter in another place, or only by name.
_KEYWORDS = {
    "AsymmetricLaplace": ["b=", "kappa=", "mu="],
    "ExGaussian": ["", "", "nu="],
    "SkewNormal": ["mu=", "sigma=", "alpha="],
    "SkewStudentT": ["", "", "mu=", "sigma="],
    "StudentT": ["", "mu=", "sigma="],
    "Triangular": ["lower=", "c=", "upper="],
    "TruncatedNormal": ["", "", "lower=", "upper="],
    "Wald": ["", "", "alpha="],
}
_DRAWS = 1000
_LEAST_DIFFERENCE = 1e-4  # of two log-CDFs, below which rounding spoils it


def support(dist: TensorVariable) -> tuple[float, float]:
    """As far as its default transform tells."""
    transform = _default_transform(dist.owner.op, dist)
    if transform is None:
        return -math.inf, math.inf
    if transform is pm.distributions.transforms.log:  # most are, and graphs are slow to make
        return 0.0, math.inf
    with np.errstate(all="ignore"):
        ends = [transform.backward(np.float64(end), *dist.owner.inputs) for end in (-800, 800)]
        low, high = sorted(float(value_of(end).flat[0]) for end in ends)
    return low, high


def _draws(dist: TensorVariable) -> np.ndarray:
    return pm.draw(dist, _DRAWS, random_seed=0, mode="FAST_COMPILE")


class Distribution(ABC):
    """A distribution of one real number."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def landmarks(self) -> np.ndarray:
        """Points that crowd where the mass is."""

    @abstractmethod
    def logp(self, value: TensorVariable) -> TensorVariable:
        """Within the support."""

    @abstractmethod
    def describe(self) -> str: ...

    def pieces(self) -> list[tuple[float, float]]:
        """The intervals on which the density is above zero. They may overlap."""
        return [self.support]

    def overlap(self, low: float, high: float) -> tuple[float, float]:
        """From the first to the last place in a range that has mass. Reversed if none has."""
        inside = [(max(a, low), min(b, high)) for a, b in self.pieces() if a < high and b > low]
        return min((a for a, _ in inside), default=high), max((b for _, b in inside), default=low)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return value_of(self.logp(pt.constant(np.asarray(points, float))))

    def cells(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges of small cells that fill a range within the support, and their log masses."""
        edges = cell_edges(self.landmarks, low, high)
        return edges, log_masses(self.log_density, edges)

    @cached_property
    def fine_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the whole support."""
        return self.cells(*self.support)

    def log_mass(self, low: float, high: float) -> float:
        low, high = self.overlap(low, high)
        if low >= high:
            return -math.inf
        return 0.0 if (low, high) == self.support else self._log_mass_of_part(low, high)

    def _log_mass_of_part(self, low: float, high: float) -> float:
        return float(special.logsumexp(self.cells(low, high)[1]))


@dataclass(frozen=True, eq=False)
class Named(Distribution):
    family: str
    parameters: tuple[float, ...]  # of PyTensor's random variable

    def dist(self, shape: tuple[int, ...] = (), parameters: Any = None) -> TensorVariable:
        """`parameters` are constants that stand for its own."""
        values = parameters or [pt.constant(np.float64(x)) for x in self.parameters]
        if self.family == "LogitNormal":
            return pm.LogitNormal.dist(*values, size=shape or None)
        op = FAMILIES[self.family].rv_op
        if not isinstance(op, RandomVariable):
            return op(*values, size=shape or None)
        rng = pytensor.shared(np.random.default_rng())
        return op.make_node(rng, shape or None, *values).outputs[1]

    @property
    def is_improper(self) -> bool:
        return self.family in ("Flat", "HalfFlat")

    @property
    def serves_as_it_is(self) -> bool:
        """Whether PyMC's own transform and density suit, as `support` and `logp` have it."""
        return self.family not in ("LogitNormal", "Rice", "SkewNormal", "VonMises", "Wald")

    @cached_property
    def support(self) -> tuple[float, float]:
        match self.family:
            case "LogitNormal":
                return 0.0, 1.0
            case "VonMises":
                return -math.pi, math.pi
            case "Wald":
                return self.parameters[2], math.inf
        return support(self.dist())

    @cached_property
    def landmarks(self) -> np.ndarray:
        if self.family == "LogitNormal":
            return special.expit(Named("Normal", self.parameters).landmarks)
        return np.linspace(-1, 1, 5) if self.is_improper else _draws(self.dist())

    def logp(self, value: TensorVariable) -> TensorVariable:
        # PyMC's densities of the first two underflow in tails where a search may well start.
        match self.family, np.array(self.parameters):
            case "SkewNormal", given:
                mu, sigma, alpha = given
                z, unit = (value - mu) / sigma, pm.Normal.dist()
                return np.log(2 / sigma) + pm.logp(unit, z) + pm.logcdf(unit, alpha * z)
            case "Rice", given:
                b, sigma = given
                z = value / sigma
                return pt.log(z / sigma) - (z - b) ** 2 / 2 + pt.log(i0e(z * b))
            case "LogitNormal", given:
                left, right = pt.log(value), pt.log1p(-value)
                return pm.logp(pm.Normal.dist(*given), left - right) - left - right
        return pm.logp(self.dist(), value)

    def _log_mass_of_part(self, low: float, high: float) -> float:
        if self.is_improper:
            return math.log(high - low) if high - low < math.inf else 0.0
        if self.family == "Wald":  # PyMC 5's log-CDF is wrong
            return super()._log_mass_of_part(low, high)
        start, end = self.support
        try:
            with np.errstate(all="ignore"):
                below, above = value_of(pm.logcdf(self.dist(), np.array([low, high])))
        except NotImplementedError:
            return super()._log_mass_of_part(low, high)
        below, above = -math.inf if low == start else below, 0.0 if high == end else above
        if above > math.log(_LEAST_DIFFERENCE) and above - below > _LEAST_DIFFERENCE:
            return float(above + np.log(-np.expm1(below - above)))
        return super()._log_mass_of_part(low, high)

    def describe(self) -> str:
        """With the arguments of PyMC's `dist`, which are not always those that it keeps."""
        values = list(self.parameters)
        names = _KEYWORDS.get(self.family, [""] * len(values))
        match self.family:
            case "LogNormal":
                return f"LogNormal(median {np.exp(values[0]):.3g}, log-sd {values[1]:.3g})"
            case "HalfNormal":
                values, names = values[-1:], [""]
            case "Exponential" | "Gamma":
                values[-1] = 1 / values[-1]
            case "Rice":
                values[0] *= values[1]
        return f"{self.family}({', '.join(map('{}{:.4g}'.format, names, values))})"


@dataclass(frozen=True, eq=False)
class Interpolated(Distribution):
    points: np.ndarray
    heights: np.ndarray

    def pieces(self) -> list[tuple[float, float]]:
        filled = (self.heights[:-1] > 0) | (self.heights[1:] > 0)
        ends = self.points[np.flatnonzero(np.diff(filled, prepend=False, append=False))]
        return [(float(low), float(high)) for low, high in ends.reshape(-1, 2)]

    @property
    def support(self) -> tuple[float, float]:
        return self.overlap(-math.inf, math.inf)

    @property
    def landmarks(self) -> np.ndarray:
        return self.points

    def logp(self, value: TensorVariable) -> TensorVariable:
        area = np.diff(self.points) @ (self.heights[:-1] + self.heights[1:]) / 2
        return pt.log(BrokenLine(self.points, self.heights / area)(value))

    def describe(self) -> str:
        first, last = self.points[[0, -1]]
        return f"Interpolated({len(self.points)} points from {first:.4g} to {last:.4g})"


@dataclass(frozen=True, eq=False)
class Truncated(Distribution):
    whole: Distribution
    low: float
    high: float

    def pieces(self) -> list[tuple[float, float]]:
        cut = [(max(a, self.low), min(b, self.high)) for a, b in self.whole.pieces()]
        return [(a, b) for a, b in cut if a < b]

    @property
    def support(self) -> tuple[float, float]:
        return self.whole.overlap(self.low, self.high)

    @cached_property
    def log_share(self) -> float:
        """Of the whole's mass, what is left."""
        return self.whole.log_mass(self.low, self.high)

    @property
    def landmarks(self) -> np.ndarray:
        return np.append(self.whole.landmarks, self.support)

    def logp(self, value: TensorVariable) -> TensorVariable:
        return self.whole.logp(value) - np.float64(self.log_share)

    def _log_mass_of_part(self, low: float, high: float) -> float:
        return self.whole.log_mass(low, high) - self.log_share

    def describe(self) -> str:
        return f"Truncated({self.whole.describe()}, {self.low:.4g}, {self.high:.4g})"


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    weights: tuple[float, ...]  # all above zero
    parts: tuple[Distribution, ...]

    def pieces(self) -> list[tuple[float, float]]:
        return [piece for part in self.parts for piece in part.pieces()]

    @property
    def support(self) -> tuple[float, float]:
        return self.overlap(-math.inf, math.inf)

    @property
    def landmarks(self) -> np.ndarray:
        return np.concatenate([np.append(part.landmarks, part.pieces()) for part in self.parts])

    def logp(self, value: TensorVariable) -> TensorVariable:
        terms = []
        for weight, part in zip(self.weights, self.parts, strict=True):
            pieces = np.array(part.pieces())
            inside = pt.add(*((value > low) & (value < high) for low, high in pieces)) > 0
            # Outside its support a part's gradient may be NaN, which no factor of zero removes.
            safe = pt.switch(inside, value, _within(*pieces[0]))
            terms.append(pt.switch(inside, np.log(weight) + part.logp(safe), -np.inf))
        top = terms[0]
        for term in terms[1:]:
            top = pt.maximum(top, term)
        top = disconnected_grad(top)
        return top + pt.log(pt.add(*(pt.exp(term - top) for term in terms)))

    def _log_mass_of_part(self, low: float, high: float) -> float:
        masses = [part.log_mass(low, high) for part in self.parts]
        return float(special.logsumexp(masses, b=self.weights))

    def describe(self) -> str:
        parts = zip(self.weights, self.parts, strict=True)
        return f"Mixture({' + '.join(f'{weight:.4g} {x.describe()}' for weight, x in parts)})"


def _within(low: float, high: float) -> np.float64:
    if high - low < math.inf:
        return np.float64((low + high) / 2)
    if low > -math.inf:
        return np.float64(low + max(abs(low), 1))
    return np.float64(high - max(abs(high), 1) if high < math.inf else 0)


@dataclass(frozen=True, eq=False)
class Custom(Distribution):
    """Any other, known only by its density and its draws."""

    dist: TensorVariable

    @cached_property
    def landmarks(self) -> np.ndarray:
        try:
            return _draws(self.dist)
        except NotImplementedError:  # it was given a density alone
            points = cell_edges(np.linspace(-1, 1, 5), -math.inf, math.inf)
            masses = log_masses(self.log_density, points)
            peak = np.argmax(masses)
            first, last = points.take([peak - 4, peak + 5], mode="clip")
            return np.linspace(first, last, _DRAWS)

    @cached_property
    def support(self) -> tuple[float, float]:
        points = cell_edges(self.landmarks, -math.inf, math.inf)
        possible = np.flatnonzero(np.isfinite(self.log_density(points)))
        if not possible.size:
            return 0.0, 0.0
        first, last = possible[[0, -1]]
        low = self._end(points[first], points[first - 1]) if first else -math.inf
        return low, self._end(*points[last : last + 2]) if last < len(points) - 1 else math.inf

    def _end(self, inside: float, outside: float) -> float:
        if inside * outside <= 0 and not np.isfinite(self.log_density(np.sign([outside]) * 1e-300)):
            return 0.0
        for _ in range(4):
            points = np.linspace(inside, outside, 2000)
            last = np.flatnonzero(np.isfinite(self.log_density(points[:-1])))[-1]
            inside, outside = points[last : last + 2]
        return float(inside)

    def logp(self, value: TensorVariable) -> TensorVariable:
        return pm.logp(self.dist, value)

    def describe(self) -> str:
        return "CustomDist"
