"""Quadrature covariances that are made of spectral lines."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.base import ComplexCovariance, positive
from pm_cgpr.cov.expansion import Lines, expand, periodic_lines
from pm_cgpr.cov.lags import Parts, at_lags


def sum_lines(lines: Lines, lag: TensorVariable) -> Parts:
    """Σ weights exp(i 2π frequencies lag)."""
    if lines.weights.ndim:
        lag = lag[..., None]
    angle = lag * lines.frequencies * (2 * np.pi)
    real, imag = lines.weights * pt.cos(angle), lines.weights * pt.sin(angle)
    return (real.sum(-1), imag.sum(-1)) if lines.weights.ndim else (real, imag)


class LineSpectrum(ComplexCovariance):
    """k(τ) = Σ weights exp(i 2π frequencies τ), for frequencies >= 0."""

    def __init__(self, lines: Lines) -> None:
        super().__init__(input_dim=1)
        self._lines = lines

    def _at_lags(self, lag: TensorVariable) -> Parts:
        return sum_lines(self._lines, lag)

    def _expand(self) -> list[Lines]:
        return [self._lines]


expand.register(LineSpectrum, LineSpectrum._expand)
at_lags.register(LineSpectrum, lambda cov, lag: cov._at_lags(lag))


class Harmonic(LineSpectrum):
    """k(τ) = exp(i 2π f τ): a sinusoid of unknown amplitude and phase.

    Parameters
    ----------
    frequency : scalar
        f, in cycles per unit of time.

    Examples
    --------
    A rhythm near 10 Hz that stays coherent for half a second:

    >>> import pymc as pm, pm_cgpr as cg
    >>> kernel = cg.cov.Harmonic(10) * pm.gp.cov.Matern32(1, 0.5)
    """

    def __init__(self, frequency: Any) -> None:
        self.frequency = positive(frequency, "frequency")
        super().__init__(Lines(pt.constant(np.float64(1)), self.frequency))


class QuadraturePeriodic(LineSpectrum):
    """The quadrature of exp(-2 sin²(π f τ) / ρ²): a periodic waveform of unknown shape.

    Parameters
    ----------
    frequency : scalar
        f, in cycles per unit of time.
    rho : scalar
        ρ, twice the `ls` of PyMC's `Periodic`. About 1 / ρ harmonics carry the power.
    constant : bool
        Whether to keep the line at zero frequency, as the paper does. Under an envelope that line
        is a slow drift, with 47% of the variance at ρ = 1. False leaves it out and keeps the
        variance at one, as ``fit(kernel="periodic")`` does. Use that beside a background.

    Examples
    --------
    >>> import pymc as pm, pm_cgpr as cg
    >>> kernel = cg.cov.QuadraturePeriodic(10, rho=1, constant=False) * pm.gp.cov.Matern32(1, 0.5)
    """

    def __init__(self, frequency: Any, rho: Any, constant: bool = True) -> None:
        self.frequency, self.rho = positive(frequency, "frequency"), positive(rho, "rho")
        self.constant = constant
        super().__init__(periodic_lines(self.frequency, self.rho, constant))

    def _at_lags(self, lag: TensorVariable) -> Parts:
        real, imag = super()._at_lags(lag)
        if self.constant:  # the closed form spares the likelihood the series
            real = pt.exp(-2 * (pt.sin(np.pi * self.frequency * lag) / self.rho) ** 2)
        return real, imag
