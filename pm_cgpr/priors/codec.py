"""Priors as plain JSON values, and back."""

import math
import numbers
import warnings
from typing import Any

import numpy as np

from pm_cgpr.errors import FitWarning
from pm_cgpr.priors import distributions
from pm_cgpr.priors.distributions import Distribution
from pm_cgpr.priors.from_pymc import distribution_of

_NEGLIGIBLE = 30  # below the log mass of the fullest cell


def _tabulated(
    distribution: Distribution, limits: tuple[float, float]
) -> distributions.Interpolated:
    edges, masses = distribution.cells(*distribution.overlap(*limits))
    first, last = np.flatnonzero(masses > masses.max() - _NEGLIGIBLE)[[0, -1]]
    points = edges[first : last + 2]
    logs = distribution.log_density(points)
    points, logs = points[np.isfinite(logs)], logs[np.isfinite(logs)]
    return distributions.Interpolated(points, np.exp(logs - logs.max()))


def _holds_code(distribution: Distribution) -> bool:
    if isinstance(distribution, distributions.Mixture):
        return any(map(_holds_code, distribution.parts))
    return (
        _holds_code(distribution.whole)
        if isinstance(distribution, distributions.Truncated)
        else type(distribution) is distributions.Custom
    )


def _as_text(values: tuple[float, ...]) -> list[str]:
    """JSON has no infinity."""
    return [repr(float(x)) for x in values]


def _encoded(distribution: Distribution) -> dict[str, Any]:
    match distribution:
        case distributions.Named(family, parameters):
            return {"family": family, "parameters": _as_text(parameters)}
        case distributions.Interpolated(x, y):
            return {"family": "Interpolated", "points": x.tolist(), "heights": y.tolist()}
        case distributions.Mixture(weights, parts):
            return {"family": "Mixture", "weights": weights, "parts": list(map(_encoded, parts))}
        case distributions.Truncated(whole, low, high):
            inner = _encoded(whole)
            inner = {"family": "Truncated", "whole": inner} if "within" in inner else inner
            return inner | {"within": _as_text((low, high))}
    raise TypeError(f"{distribution.describe()} has no plain form.")


def encode(prior: Any, name: str, limits: tuple[float, float] = (-math.inf, math.inf)) -> Any:
    """`limits` are those to which the model cuts it."""
    if isinstance(prior, numbers.Real):
        return float(prior)
    distribution = distribution_of(prior, name)
    if _holds_code(distribution):
        warnings.warn(
            f"The prior for {name} is saved as a table of its density. Draws and bands are not "
            "affected, and the evidence only slightly.",
            FitWarning,
            stacklevel=2,
        )
        distribution = _tabulated(distribution, limits)
    return _encoded(distribution)


def decode(stored: Any) -> Any:
    """A number or a `Distribution`."""
    if isinstance(stored, numbers.Real):
        return stored
    distribution: Distribution
    match family := stored["family"]:
        case "Interpolated":
            distribution = distributions.Interpolated(
                *(np.array(stored[x], float) for x in ("points", "heights"))
            )
        case "Mixture":
            distribution = distributions.Mixture(
                tuple(stored["weights"]), tuple(map(decode, stored["parts"]))
            )
        case "Truncated":
            distribution = decode(stored["whole"])
        case _:
            distribution = distributions.Named(family, tuple(map(float, stored["parameters"])))
    return (
        distributions.Truncated(distribution, *map(float, stored["within"]))
        if "within" in stored
        else distribution
    )
