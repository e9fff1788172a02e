"""A PyMC variable with any `Distribution`."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pm_cgpr.priors.distributions import Distribution


class PriorRV(RandomVariable):
    """`pm.Truncated` needs a log-CDF, and takes neither itself nor a mixture."""

    name, signature, dtype = "prior", "->()", "float64"
    __props__ = (*RandomVariable.__props__, "distribution")
    _print_name = ("Prior", "\\operatorname{Prior}")

    def __init__(self, distribution: Distribution, **options: Any) -> None:
        self.distribution = distribution
        super().__init__(**options)

    def __str__(self) -> str:
        return self.distribution.describe()

    def variable(self, shape: tuple[int, ...]) -> TensorVariable:
        return self.make_node(pytensor.shared(np.random.default_rng()), shape or None).outputs[1]

    def quantiles(self, shares: Any) -> np.ndarray:
        edges, masses = self.distribution.fine_cells
        total = np.append(0, np.cumsum(np.exp(masses - masses.max())))
        return np.asarray(np.interp(shares * total[-1], total, edges))

    def rng_fn(self, rng: np.random.Generator, size: Any) -> np.ndarray:  # type: ignore[override]
        return self.quantiles(rng.uniform(size=size))


@_logprob.register(PriorRV)
def _logp(op: PriorRV, values: Any, *_: Any, **__: Any) -> TensorVariable:
    (value,), (low, high) = values, np.array(op.distribution.support)
    return pt.switch((value >= low) & (value <= high), op.distribution.logp(value), -np.inf)


@_default_transform.register(PriorRV)
def _transform(op: PriorRV, _: TensorVariable) -> Interval | None:
    low, high = (x if np.isfinite(x) else None for x in np.array(op.distribution.support))
    return None if low is None and high is None else Interval(low, high)


@_support_point.register(PriorRV)
def _median(op: PriorRV, variable: TensorVariable, _: Any, size: Any) -> TensorVariable:
    median = pt.constant(op.quantiles(0.5))
    return pt.full(size, median) if variable.ndim else median
