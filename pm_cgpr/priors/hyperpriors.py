"""A model's default priors, and the user's own in their place."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.errors import check_choice
from pm_cgpr.priors.distributions import Distribution, Named, Truncated
from pm_cgpr.priors.from_pymc import distribution_of
from pm_cgpr.priors.likelihoods import NU_RANGE
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.priors.variable import PriorRV

#: A hyperparameter's name, and the band of the rhythm that it belongs to, if any.
Key = tuple[str, Band | None]
Value = TypeVar("Value")
#: What pooling applies to.
RHYTHM = ("center_frequency", "coherence_time", "scale")
#: These are integrated out as the rhythm is drawn, so they are no variables of the model.
DETAILS = ("warp_detail", "gain_detail")


def log_normal(median: float, log_sd: float) -> TensorVariable:
    return pm.LogNormal.dist(math.log(median), log_sd)


def keyed(owners: Mapping[Band | None, Mapping[str, Value]]) -> dict[Key, Value]:
    """One table from those of each rhythm and, under None, of the background."""
    return {(name, band): x for band, table in owners.items() for name, x in table.items()}


def swappable(name: str, value: Any) -> TensorVariable:
    """A number that can change from fit to fit without a new compilation: its name marks it.

    A shared variable would make `pm.sample_posterior_predictive` draw from the prior again.
    """
    return pt.constant(np.float64(value), name=name)


def range_of(name: str, band: Band | None) -> tuple[float, float]:
    if band and name == "center_frequency":
        return band.low, band.high
    if name == "nu":
        return NU_RANGE
    if name in ("roughness", "reset_share"):
        return 0.0, 1.0
    return (-math.inf if name.endswith(("offset", "_slope")) else 0.0), math.inf


def _check_mass(distribution: Distribution, name: str, low: float, high: float) -> None:
    start, end = distribution.overlap(low, high)
    if start >= end or not math.isfinite(distribution.log_mass(start, end)):
        raise ValueError(
            f"The prior for {name} has no mass in ({low:g}, {high:g}), its range. Move or widen "
            "it, in the units of the data."
        )
    reached = start
    for first, last in sorted(distribution.pieces()):
        if reached < first < end:
            raise ValueError(
                f"The prior for {name} has no mass between {reached:g} and {first:g}, a gap that "
                "the fit cannot cross. Give it a little there, or fit each side on its own."
            )
        reached = max(reached, last)


class Priors:
    """Makes each hyperparameter in the model on the context stack, and keeps a description."""

    def __init__(
        self,
        settings: Settings,
        defaults: dict[Key, TensorVariable],
        custom: Mapping[str, Any] | None,
    ) -> None:
        """Some `defaults` are priors on what lies above a floor: see `make_above`."""
        if not isinstance(custom, Mapping | None):
            raise TypeError("priors must be a dict from a hyperparameter's name to its prior.")
        self._settings, self.defaults = settings, defaults
        self.descriptions = {key: "" for key in defaults if key[0] not in DETAILS}
        self.sources: dict[str, Key] = {}  # what each free variable of the model stands for
        self.custom: dict[Key, Any] = {}
        for name, prior in (custom or {}).items():
            if str(name).removeprefix("population_") in RHYTHM:
                name = name.removeprefix("population_")
            check_choice("prior name", name, dict.fromkeys(name for name, _ in self.defaults))
            keys = {band and band.name: (x, band) for x, band in self.defaults if x == name}
            by_rhythm = isinstance(prior, Mapping) and None not in keys
            for rhythm, own in (prior if by_rhythm else dict.fromkeys(keys, prior)).items():
                if by_rhythm:
                    check_choice("rhythm", rhythm, list(map(str, keys)))
                self.custom[keys[rhythm]] = self._checked(keys[rhythm], own)

    def __iter__(self) -> Iterator[Key]:
        return iter(self.descriptions)

    @property
    def given(self) -> dict[str, Any]:
        """The user's own, as `fit` takes them."""
        found: dict[str, Any] = {}
        for (name, band), prior in self.custom.items():
            if band and band.name:
                found.setdefault(name, {})[band.name] = prior
            else:
                found[name] = prior
        return found

    @property
    def improper(self) -> list[str]:
        """The names of those that are flat over an endless range."""
        flat = [key for key, x in self.custom.items() if isinstance(x, Named) and x.is_improper]
        return [key[0] for key in flat if math.inf in map(abs, range_of(*key))]

    def with_defaults(self, others: Mapping[Key, TensorVariable]) -> "Priors":
        """For another model, with the user's own priors kept."""
        priors = Priors(self._settings, {**self.defaults, **others}, None)
        priors.custom.update(self.custom)
        return priors

    def is_fixed(self, key: Key) -> bool:
        return isinstance(self.custom.get(key), numbers.Real)

    def label(self, name: str, band: Band | None) -> str:
        """The name of a variable in the model. A user's word for a rhythm may be no valid name."""
        if band is None or band.name is None:
            return name
        return f"rhythm{self._settings.bands.index(band)}_{name}"

    def _checked(self, key: Key, prior: Any) -> numbers.Real | Distribution:
        name, (low, high) = key[0], range_of(*key)
        if isinstance(prior, numbers.Real):
            value = float(prior)
            may_vanish = name in (
                "offset",
                "noise_sd",
                "roughness",
                "reset_share",
            ) or name.endswith(("_scale", "_spread", "_slope", *DETAILS))
            if not (low <= value <= high and math.isfinite(value) and (value or may_vanish)):
                raise ValueError(
                    f"{name} cannot be fixed at {value:g}: keep it in ({low:g}, {high:g})."
                )
            return prior
        if ("nu", None) in self.defaults and name in ("noise_sd", "nu"):
            raise ValueError(f"With student_t, {name} is estimated, or fixed at a number you give.")
        distribution = distribution_of(prior, name, check=True)
        if distribution is not prior:  # else it was checked before, or comes from a file
            _check_mass(distribution, name, low, high)
        return distribution

    def make_above(
        self, key: Key, excess: str, text: str, dim: str | None, prefix: str = ""
    ) -> tuple[TensorVariable, bool]:
        """(variable, whether it is the excess over a floor). A user's own prior has no floor."""
        if key in self.custom:
            return self.make(key, dim, prefix), False
        variable = self.make(key, dim, prefix, excess)
        self.descriptions[key] = text.format(self.descriptions[key])
        return variable, True

    def make(
        self, key: Key, dim: str | None, prefix: str = "", called: str | None = None
    ) -> TensorVariable:
        """The hyperparameter, with a value for each entry of `dim`. If fixed, it has no name."""
        model, name = pm.modelcontext(None), called or key[0]
        prior, label = self.custom.get(key, self.defaults[key]), self.label(prefix + name, key[1])
        shape = () if dim is None else (len(model.coords[dim]),)
        if isinstance(prior, numbers.Real):
            self.descriptions[key] = f"fixed at {float(prior):.4g}"
            return swappable(f"{label}_value", prior) * np.ones(shape)
        distribution, dims = distribution_of(prior, key[0]), dim and (dim,)
        self.descriptions[key], self.sources[label] = distribution.describe(), (name, key[1])
        low, high = distribution.overlap(*range_of(*key))
        if (low, high) != distribution.support:
            self.descriptions[key] += f" within ({low:g}, {high:g})"
            if isinstance(distribution, Named) and distribution.family == "Normal":
                distribution = Named("TruncatedNormal", (*distribution.parameters, low, high))
            else:
                distribution = Truncated(distribution, low, high)
        if isinstance(distribution, Named) and distribution.serves_as_it_is:
            values = [
                swappable(f"{label}_prior_{k}", x) for k, x in enumerate(distribution.parameters)
            ]
            return model.register_rv(distribution.dist(shape, values), label, dims=dims)
        return model.register_rv(PriorRV(distribution).variable(shape), label, dims=dims)
