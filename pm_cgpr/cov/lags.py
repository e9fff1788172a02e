"""Stationary covariances, PyMC's or ours, as functions of the lag.

PyMC expands squared distances and adds 1e-12 under the root, which costs digits on long or
late-starting time axes. Everything here works from exact lags instead.
"""

from collections.abc import Callable
from functools import reduce, singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.per_trial import of_trial

#: A real and an imaginary part; None stands for an imaginary part of zero.
Parts = tuple[TensorVariable, TensorVariable | None]


def scalar(value: Any, name: str = "A covariance parameter") -> TensorVariable:
    """One float64, which may be that of the trial at hand.

    PyTensor would keep 0.5 in single precision, and 10 in eight bits.
    """
    tensor = pt.cast(pt.as_tensor_variable(value), "float64").squeeze()
    if tensor.ndim > 1:
        raise ValueError(
            f"{name} must be one number, or one for each trial, not of shape {tensor.type.shape}."
        )
    return of_trial(tensor) if tensor.ndim else tensor


def times_of(X: Any, name: str = "X") -> TensorVariable:
    """The times in an input of shape (n, 1) or (n,)."""
    tensor = pt.as_tensor_variable(X)
    if tensor.ndim not in (1, 2) or (tensor.ndim == 2 and tensor.type.shape[1] not in (1, None)):
        raise ValueError(f"{name} must be one column of times, as in t[:, None].")
    return pt.cast(tensor[:, 0] if tensor.ndim == 2 else tensor, "float64")


def lag_matrix(X: Any, Xs: Any = None) -> TensorVariable:
    return times_of(X)[:, None] - times_of(X if Xs is None else Xs, "Xs")[None, :]


def not_stationary(cov: Any) -> TypeError:
    if isinstance(cov, pm_cov.WhiteNoise):
        return TypeError("WhiteNoise has no smooth draws and no quadrature: pass it as sigma.")
    return TypeError(
        f"{type(cov).__name__} is not a stationary covariance of time alone. Use stationary "
        "kernels (ExpQuad, Matern32, Periodic, ...), and put a trend in the mean function. "
        "Modulated serves in ComplexMarginal, alone or in a sum."
    )


def add(left: Parts, right: Parts) -> Parts:
    imags = [part for part in (left[1], right[1]) if part is not None]
    return left[0] + right[0], reduce(pt.add, imags) if imags else None


def multiply(left: Parts, right: Parts) -> Parts:
    (a, b), (c, d) = left, right
    if b is None:
        return a * c, None if d is None else a * d
    return (a * c, b * c) if d is None else (a * c - b * d, a * d + b * c)


def combine(cov: pm_cov.Combination, evaluate: Callable[[Any], Parts]) -> Parts:
    return reduce(add if isinstance(cov, pm_cov.Add) else multiply, map(evaluate, cov._factor_list))


@singledispatch
def at_lags(cov: Any, lag: TensorVariable) -> Parts:
    """k at lags >= 0, elementwise. Derivatives in the lag are taken from the right."""
    if isinstance(cov, pm_cov.Add | pm_cov.Prod):
        return combine(cov, lambda factor: at_lags(factor, lag))
    if isinstance(cov, pm_cov.Constant):
        cov = cov.c
    if not isinstance(cov, pm_cov.BaseCovariance):
        return scalar(cov, "A factor of a covariance") * pt.ones_like(lag), None
    if getattr(cov, "input_dim", 1) != 1:
        raise ValueError(f"{type(cov).__name__} must have input_dim=1: time is the only input.")
    if isinstance(cov, pm_cov.Periodic | pm_cov.WrappedPeriodic):
        shape = getattr(cov, "cov_func", cov)
        chord = pt.sin(np.pi * lag / scalar(cov.period)) / scalar(shape.ls)
        if isinstance(shape, pm_cov.Periodic | pm_cov.ExpQuad | pm_cov.RatQuad):
            return shape.full_from_distance(chord**2, squared=True), None
        return shape.full_from_distance(pt.switch(chord < 0, -chord, chord)), None
    if isinstance(cov, pm_cov.Stationary):
        return cov.full_from_distance(lag / scalar(cov.ls)), None
    if isinstance(cov, pm_cov.Exponentiated):
        real, imag = at_lags(cov.kernel, lag)
        if imag is None:
            return real**cov.power, None
    raise not_stationary(cov)


def at_signed_lags(cov: Any, lag: TensorVariable) -> Parts:
    real, imag = at_lags(cov, pt.abs(lag))
    return real, None if imag is None else pt.switch(lag < 0, -imag, imag)


def is_stationary(cov: Any) -> bool:
    try:
        at_lags(cov, pt.dscalar())
    except (TypeError, ValueError):
        return False
    return True


def summands(cov: Any) -> list[Any]:
    if isinstance(cov, pm_cov.Add):
        return [part for factor in cov._factor_list for part in summands(factor)]
    return [cov]
