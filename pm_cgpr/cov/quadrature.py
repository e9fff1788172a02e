"""The quadrature of any stationary covariance, and its softening by an envelope."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.tensor import TensorVariable

from pm_cgpr.cov import hilbert
from pm_cgpr.cov.base import ComplexCovariance, Product, has_a_real_term, real_and_stationary
from pm_cgpr.cov.expansion import Lines, expand
from pm_cgpr.cov.lags import Parts, at_lags, scalar
from pm_cgpr.cov.periodic import sum_lines
from pm_cgpr.cov.spectrum import log_one_spectrum, log_shape_spectrum, log_spectrum


def _transform(lines: Lines, lag: TensorVariable) -> TensorVariable:
    """The Hilbert transform of real shapes times a sum of cosines."""
    shapes = lines.shapes

    def envelope(at: TensorVariable) -> TensorVariable:
        return reduce(pt.mul, (at_lags(shape, at)[0] for shape in shapes), pt.ones_like(at))

    if lines.frequencies is None:
        if not shapes:
            return pt.zeros_like(lag)
        if [type(shape) for shape in shapes] == [pm_cov.ExpQuad]:
            x = lag / (np.sqrt(2) * scalar(shapes[0].ls))
            return lines.weights * 2 / np.sqrt(np.pi) * hilbert.dawson(x)
        return lines.weights * hilbert.from_values(envelope, lag)

    lines = replace(lines, frequencies=pt.abs(lines.frequencies))
    sines = envelope(lag) * sum_lines(lines, lag)[1]
    if not shapes:
        return sines

    # Cosines turn into sines, save for the tail of each line that crosses zero frequency.
    def tail(omega: TensorVariable) -> TensorVariable:
        beyond = omega[..., None] + 2 * np.pi * pt.atleast_1d(lines.frequencies)
        return (lines.weights * pt.exp(log_shape_spectrum(shapes, beyond))).sum(-1)

    return sines + hilbert.from_spectrum(tail, lag)


class Quadrature(ComplexCovariance):
    """k + i H k, where H is the Hilbert transform: draws have no negative frequencies.

    The transform is in closed form for `ExpQuad`, `Cosine`, `Periodic`, and their sums and
    multiples. Otherwise it is numerical, within 1e-6 k(0), or 1e-4 k(0) with `Wendland`.

    Parameters
    ----------
    base : Covariance
        k, a real stationary PyMC covariance with ``input_dim=1``.

    Examples
    --------
    >>> import pymc as pm, pm_cgpr as cg
    >>> kernel = cg.cov.Quadrature(pm.gp.cov.ExpQuad(1, 0.1))
    """

    def __init__(self, base: pm_cov.BaseCovariance) -> None:
        real_and_stationary(base, "The base of a Quadrature")
        super().__init__(input_dim=1)
        self.base = base
        self._base_lines = expand(base)
        for shape in (shape for lines in self._base_lines for shape in lines.shapes):
            if _never_decays(shape):
                raise NotImplementedError(
                    f"The quadrature of this {type(shape).__name__} is not available. Write a "
                    "periodic kernel as Periodic or Cosine, and a power as a product."
                )

    def _at_lags(self, lag: TensorVariable) -> Parts:
        imag = reduce(pt.add, (_transform(lines, lag) for lines in self._base_lines))
        return at_lags(self.base, lag)[0], imag

    def _expand(self) -> list[Lines]:
        if any(lines.shapes for lines in self._base_lines):
            return [Lines(pt.constant(np.float64(1)), shapes=(self,))]
        return [
            Lines(lines.weights, None if lines.frequencies is None else pt.abs(lines.frequencies))
            for lines in self._base_lines
        ]

    def _log_spectrum(self, omega: TensorVariable) -> TensorVariable:
        both_sides = log_spectrum(self.base, omega.ravel()).reshape(omega.shape, ndim=omega.ndim)
        return both_sides + pt.log(1 + pt.sign(omega))


at_lags.register(Quadrature, Quadrature._at_lags)
expand.register(Quadrature, Quadrature._expand)
log_one_spectrum.register(Quadrature, Quadrature._log_spectrum)


def _never_decays(shape: Any) -> bool:
    if isinstance(shape, pm_cov.Exponentiated):
        inner = expand(shape.kernel)
        return any(x.frequencies is not None or any(map(_never_decays, x.shapes)) for x in inner)
    return isinstance(shape, pm_cov.WrappedPeriodic | pm_cov.Periodic | pm_cov.Cosine)


class QuasiQuadrature(Product):
    """envelope(τ) times a quadrature covariance: a rhythm whose amplitude and phase drift.

    Parameters
    ----------
    quadrature : Harmonic, QuadraturePeriodic or Quadrature
    envelope : Covariance
        A real stationary covariance. Its length scale is the rhythm's coherence time.

    Examples
    --------
    >>> import pymc as pm, pm_cgpr as cg
    >>> kernel = cg.cov.QuasiQuadrature(cg.cov.Harmonic(10), pm.gp.cov.Matern32(1, 0.5))
    """

    def __init__(self, quadrature: ComplexCovariance, envelope: pm_cov.BaseCovariance) -> None:
        if not isinstance(quadrature, ComplexCovariance):
            raise TypeError(
                "The first argument of QuasiQuadrature must be complex (Harmonic, "
                f"QuadraturePeriodic or Quadrature), not {type(quadrature).__name__}."
            )
        if has_a_real_term(quadrature):
            raise TypeError(
                "The quadrature has a real term, which is background and no part of a rhythm. "
                "Add it to the finished kernel instead."
            )
        real_and_stationary(envelope, "The envelope")
        super().__init__([quadrature, envelope])
        self.quadrature, self.envelope = quadrature, envelope
