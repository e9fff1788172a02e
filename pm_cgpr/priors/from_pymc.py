"""From a PyMC distribution to a `Distribution`, or to the reason why it cannot be a prior."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.utils import ParameterValueError
from pytensor.gradient import NullTypeGradError
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.numeric import is_random, value_of
from pm_cgpr.priors import distributions
from pm_cgpr.priors.distributions import Distribution

_POINT_MASS = (
    "puts mass on single values, which cannot be sampled. Use pm.Truncated for bounds, or fix it "
    "at a number"
)
_NO_GRADIENT = (
    "has no density with a gradient, which the fit needs. Use a Gamma, a LogNormal or "
    "pm.Interpolated of the same shape"
)
_REFUSED = {
    "CensoredRV": _POINT_MASS,
    "_HurdleRV": _POINT_MASS,
    "DiracDeltaRV": _POINT_MASS,
    "PolyaGammaRV": _NO_GRADIENT,
    "SimulatorRV": _NO_GRADIENT,
}


class _Unfit(Exception):
    """Its text continues "The prior for x"."""


def _number(parameter: TensorVariable) -> np.ndarray:
    if is_random(parameter):
        raise _Unfit(
            "must have numbers as its parameters. For a hierarchy, build the model with "
            "ComplexMarginal"
        )
    return np.asarray(value_of(parameter), float)


def _scalar(parameter: TensorVariable) -> float:
    return _number(parameter).item()


def _family(op: Any) -> str | None:
    if type(op).__name__ == "LogitNormal":  # PyMC makes its class anew each time
        return "LogitNormal"
    kinds = distributions.FAMILIES.items()
    return next((name for name, kind in kinds if type(op) is getattr(kind, "rv_type", None)), None)


def _entry(index: int, count: int) -> Callable[[TensorVariable], float]:
    return lambda parameter: float(np.broadcast_to(_number(parameter), count)[index])


def _mixture(dist: TensorVariable) -> Distribution:
    _, given, *components = dist.owner.inputs
    weights = _number(given)
    if weights.min() < 0 or not np.isclose(weights.sum(), 1):
        raise _Unfit("must have weights that are not negative and sum to 1")
    kept, count = np.flatnonzero(weights).tolist(), len(weights)
    if len(components) > 1:
        parts = [_distribution(components[k], _scalar) for k in kept]
    else:  # one distribution, with an entry for each part
        parts = [_distribution(components[0], _entry(k, count)) for k in kept]
    if any(isinstance(part, distributions.Named) and part.is_improper for part in parts):
        raise _Unfit("has a flat part, whose weight means nothing. Use pm.Uniform")
    return distributions.Mixture(tuple(weights[kept].tolist()), tuple(parts))


def _distribution(dist: TensorVariable, number: Callable[[TensorVariable], float]) -> Distribution:
    """`number` reads a parameter."""
    node, op = dist.owner, dist.owner.op
    for kind in type(op).__mro__:
        if kind.__name__ in _REFUSED:
            raise _Unfit(_REFUSED[kind.__name__])
    if not dist.dtype.startswith("float"):
        raise _Unfit(_POINT_MASS)
    if family := _family(op):
        return distributions.Named(family, tuple(map(number, op.dist_params(node))))
    if isinstance(op, TruncatedRV):
        *inner, lower, upper = node.inputs
        whole = op.base_rv_op.make_node(*inner).default_output()
        return distributions.Truncated(_distribution(whole, number), number(lower), number(upper))
    if dist.ndim:
        raise _Unfit("must have its components in a list, each a distribution of one number")
    if isinstance(op, pm.Mixture.rv_type):
        return _mixture(dist)
    if isinstance(op, pm.Interpolated.rv_type):
        points, heights, _ = map(_number, op.dist_params(node))
        if not (np.isfinite(heights).all() and heights.min() >= 0):
            raise _Unfit("must have pdf_points that are finite, not negative and not all zero")
        return distributions.Interpolated(points, heights)
    for parameter in op.dist_params(node):
        _number(parameter)
    return distributions.Custom(dist)


def _check_parameters(distribution: Distribution) -> None:
    """The fit's density leaves PyMC's checks out, and would only be NaN."""
    if isinstance(distribution, distributions.Named):
        with np.errstate(all="ignore"):
            value_of(pm.logp(distribution.dist(), np.float64(0.5)))
        if np.isnan(distribution.parameters).any():
            raise ParameterValueError("no NaN")
    elif isinstance(distribution, distributions.Truncated):
        _check_parameters(distribution.whole)
    elif isinstance(distribution, distributions.Mixture):
        for part in distribution.parts:
            _check_parameters(part)
    elif isinstance(distribution, distributions.Custom):
        try:
            pt.grad(distribution.logp(value := pt.dscalar()), value, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            raise _Unfit(_NO_GRADIENT) from None


def distribution_of(prior: Any, name: str, check: bool = False) -> Distribution:
    """With `check`, which takes some time, its parameters are held to their ranges."""
    if isinstance(prior, Distribution):
        return prior
    op = getattr(getattr(prior, "owner", None), "op", None)
    if not hasattr(op, "dist_params") or prior.ndim or not prior.dtype.startswith("float"):
        raise TypeError(
            f"The prior for {name} must be a number or one continuous PyMC distribution, such "
            f"as pm.LogNormal.dist(0, 1), not {prior!r}."
        )
    try:
        distribution = _distribution(prior, _scalar)
        if check:
            _check_parameters(distribution)
    except _Unfit as reason:
        raise ValueError(f"The prior for {name} {reason}.") from None
    except ParameterValueError as error:
        rule = str(error).splitlines()[0]
        raise ValueError(f"The prior for {name} has invalid parameters. It needs {rule}.") from None
    return distribution
