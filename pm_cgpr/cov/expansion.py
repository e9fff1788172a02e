"""Any stationary covariance as a sum of spectral lines, each broadened by some shapes."""

from dataclasses import dataclass, replace
from functools import reduce, singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import scalar
from pm_cgpr.cov.per_trial import least_of_trials


@dataclass(frozen=True)
class Lines:
    """k(τ) = Π shapes(τ) Σ weights exp(i 2π frequencies τ), or with cosines if `mirrored`.

    Weights and frequencies are scalars for a single line, else vectors.
    """

    weights: TensorVariable
    frequencies: TensorVariable | None = None  # None: one line at zero
    shapes: tuple[Any, ...] = ()
    mirrored: bool = False

    def vectors(self) -> tuple[TensorVariable, TensorVariable]:
        """Weights and frequencies of the complex exponentials, with cosines split in two."""
        weights = pt.atleast_1d(self.weights)
        if self.frequencies is None:
            return weights, pt.zeros(1)
        frequencies = pt.atleast_1d(self.frequencies)
        if self.mirrored:
            return pt.tile(weights / 2, 2), pt.concatenate([frequencies, -frequencies])
        return weights, frequencies

    def __mul__(self, other: "Lines") -> "Lines":
        shapes = self.shapes + other.shapes
        if self.frequencies is None or other.frequencies is None:
            moving = other if self.frequencies is None else self
            return replace(moving, weights=self.weights * other.weights, shapes=shapes)
        (w1, f1), (w2, f2) = self.vectors(), other.vectors()
        return Lines((w1[:, None] * w2).ravel(), (f1[:, None] + f2).ravel(), shapes)


def periodic_lines(frequency: TensorVariable, rho: TensorVariable, constant: bool = True) -> Lines:
    """The Fourier series of exp(-2 sin²(π f τ) / ρ²), to rounding error.

    Without its `constant` term it is scaled back to a variance of one.
    """
    # The bound keeps a sampler's wildest proposals from exhausting memory.
    least = least_of_trials(rho)
    count = pt.cast(pt.switch(least > 2e-3, 9 / least, 4500) + 12, "int64")
    order = pt.cast(pt.arange(0 if constant else 1, count), "float64")
    if not constant:
        return Lines(harmonic_shares(order, rho), order * frequency)
    return Lines(pt.switch(order > 0, 2.0, 1.0) * pt.ive(order, rho**-2), order * frequency)


def harmonic_shares(order: Any, rho: TensorVariable) -> TensorVariable:
    """How a periodic kernel shares its variance among the harmonics of these orders."""
    weights = pt.ive(order, rho**-2)
    return weights / weights.sum()


def _products(left: list[Lines], right: list[Lines]) -> list[Lines]:
    return [a * b for a in left for b in right]


@singledispatch
def expand(cov: Any) -> list[Lines]:
    if isinstance(cov, pm_cov.Add):
        return [lines for factor in cov._factor_list for lines in expand(factor)]
    if isinstance(cov, pm_cov.Prod):
        return reduce(_products, map(expand, cov._factor_list))
    if isinstance(cov, pm_cov.Constant):
        cov = cov.c
    if not isinstance(cov, pm_cov.BaseCovariance):
        return [Lines(scalar(cov))]
    one = pt.constant(np.float64(1))
    if type(cov) is pm_cov.Cosine:
        return [Lines(one, 1 / scalar(cov.ls), mirrored=True)]
    if type(cov) is pm_cov.Periodic:
        return [replace(periodic_lines(1 / scalar(cov.period), 2 * scalar(cov.ls)), mirrored=True)]
    if type(cov) is pm_cov.Exponential:
        cov = pm_cov.Matern12(cov.input_dim, 2 * scalar(cov.ls))
    return [Lines(one, shapes=(cov,))]
