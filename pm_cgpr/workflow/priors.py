"""Default priors scaled to the data, and the user's own in their place."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pm_cgpr.cov.numeric import value_of
from pm_cgpr.errors import check_choice
from pm_cgpr.workflow.settings import Settings


def _log_normal(median: float, log_sd: float) -> TensorVariable:
    return pm.LogNormal.dist(math.log(median), log_sd)


def default_priors(settings: Settings) -> dict[str, TensorVariable]:
    """Some are priors on what lies above a floor: see `Priors.make_above`."""
    sd, band_sd, period = settings.sd, settings.band_sd, 1 / settings.middle
    priors = {
        "center_frequency": pm.Uniform.dist(*settings.band),
        "coherence_time": _log_normal(3, 2),
        "scale": pm.HalfNormal.dist(2 * band_sd),
    }
    if settings.kernel == "periodic":
        priors["rho"] = _log_normal(1, 0.7)
    if settings.noise != "white":
        priors["ou_scale"] = _log_normal(band_sd / 4, 1)
        priors["ou_time"] = _log_normal(period, 1)
    if settings.noise == "auto":
        priors["smooth_scale"] = _log_normal(sd / 4, 1)
        priors["smooth_time"] = _log_normal(period / 2, 1.5)
        priors["bump_scale"] = _log_normal(band_sd / 4, 1)
        priors["bump_frequency"] = pm.Uniform.dist(1, 4)
        priors["bump_cycles"] = pm.Uniform.dist(0.35, 0.7)
    priors["noise_sd"] = _log_normal(band_sd / 4, 1.5)
    priors["offset"] = pm.Normal.dist(settings.recording.y.mean(), sd)
    return priors


def support(dist: TensorVariable) -> tuple[float, float]:
    transform = _default_transform(dist.owner.op, dist)
    if transform is None:
        return -math.inf, math.inf
    with np.errstate(all="ignore"):
        ends = [transform.backward(np.float64(end), *dist.owner.inputs) for end in (-800, 800)]
        low, high = (float(value_of(end)) for end in ends)
    return low, high


def _parameters(dist: TensorVariable) -> list[TensorVariable]:
    return list(dist.owner.op.dist_params(dist.owner))


def describe(dist: TensorVariable) -> str:
    op = dist.owner.op
    family = getattr(op, "_print_name", (type(op).__name__,))[0]
    if not isinstance(op, RandomVariable):
        return family
    values = [float(value_of(parameter)) for parameter in _parameters(dist)]
    if family == "LogNormal":
        return f"LogNormal(median {math.exp(values[0]):.3g}, log-sd {values[1]:.3g})"
    if family == "HalfNormal":
        values = values[-1:]
    if family == "Gamma":
        values[1] = 1 / values[1]  # kept as a scale, but given as a rate
    return f"{family}({', '.join(f'{value:.4g}' for value in values)})"


def swappable(name: str, value: Any) -> TensorVariable:
    """A number that can change from fit to fit without a new compilation: its name marks it.

    A shared variable would make `pm.sample_posterior_predictive` draw from the prior again.
    """
    return pt.constant(np.float64(value), name=name)


class Priors:
    """Makes each hyperparameter in the model on the context stack, and keeps a description."""

    def __init__(self, settings: Settings, custom: Mapping[str, Any] | None) -> None:
        if not isinstance(custom, Mapping | None):
            raise TypeError("priors must be a dict from a hyperparameter's name to its prior.")
        self._band, self._defaults = settings.band, default_priors(settings)
        self.custom = dict(custom or {})
        self.descriptions = dict.fromkeys(self._defaults, "")
        for name, prior in self.custom.items():
            check_choice("prior name", name, self._defaults)
            self._check(name, prior)

    def _range(self, name: str) -> tuple[float, float]:
        if name == "center_frequency":
            return self._band
        return (-math.inf if name == "offset" else 0.0), math.inf

    def _check(self, name: str, prior: Any) -> None:
        low, high = self._range(name)
        if isinstance(prior, numbers.Real):
            value = float(prior)
            may_vanish = name in ("offset", "noise_sd") or name.endswith("_scale")
            if not (low <= value <= high and math.isfinite(value) and (value or may_vanish)):
                raise ValueError(
                    f"{name} cannot be fixed at {value:g}: keep it in ({low:g}, {high:g})."
                )
            return
        op = getattr(getattr(prior, "owner", None), "op", None)
        if not hasattr(op, "dist_params") or prior.ndim or not prior.dtype.startswith("float"):
            raise TypeError(
                f"The prior for {name} must be a number or one continuous PyMC distribution, such "
                f"as pm.LogNormal.dist(0, 1), not {prior!r}."
            )
        try:
            for parameter in prior.owner.inputs:
                if isinstance(parameter, TensorVariable):
                    value_of(parameter)
        except ValueError:
            raise ValueError(
                f"The prior for {name} must have numbers as its parameters. For a hierarchy, build "
                "the model with ComplexMarginal."
            ) from None
        start, end = support(prior)
        if start >= high or end <= low:
            raise ValueError(f"The prior for {name} has no mass in ({low:g}, {high:g}), its range.")

    def make_above(
        self, name: str, excess: str, value: Callable[[TensorVariable], TensorVariable], text: str
    ) -> TensorVariable:
        """`name` as value(excess), unless the user has a prior for it, which then has no floor."""
        if name in self.custom:
            return self.make(name)
        variable = pm.Deterministic(name, value(self.make(name, excess)))
        self.descriptions[name] = text.format(self.descriptions[name])
        return variable

    def make(self, name: str, called: str | None = None) -> TensorVariable:
        """The hyperparameter `name`, as a variable named `called` if that is given."""
        prior, label = self.custom.get(name, self._defaults[name]), called or name
        if isinstance(prior, numbers.Real):
            self.descriptions[name] = f"fixed at {float(prior):.4g}"
            return pm.Deterministic(label, swappable(f"{name}_value", prior))
        self.descriptions[name] = describe(prior)
        (start, end), (low, high) = support(prior), self._range(name)
        op = prior.owner.op
        if isinstance(op, RandomVariable):
            values = map(value_of, _parameters(prior))
            parameters = [swappable(f"{name}_prior_{k}", value) for k, value in enumerate(values)]
            rng = pytensor.shared(np.random.default_rng())
            prior = op.make_node(rng, None, *parameters).outputs[1]
        else:
            prior = change_dist_size(prior, ())  # a copy: the user's own stays out of the model
        if start >= low and end <= high:
            return pm.modelcontext(None).register_rv(prior, label)
        low, high = max(start, low), min(end, high)
        self.descriptions[name] += f" within ({low:g}, {high:g})"
        upper = swappable(f"{name}_upper", high) if high < math.inf else None
        return pm.Truncated(label, prior, lower=swappable(f"{name}_lower", low), upper=upper)
