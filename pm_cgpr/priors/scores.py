"""Priors as increasing functions of a standard normal score, for models that NumPy solves.

Any prior then looks the same to an optimiser or a grid, and saves as a table.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special, stats

from pm_cgpr.errors import check_choice

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

SCORES = np.linspace(-15, 15, 301)
_TABULATED = 4.5  # the furthest score at which a table of masses can still be trusted


@dataclass(frozen=True, kw_only=True)
class ScoredPrior:
    table: np.ndarray  # at each of SCORES, the value or, if it is positive, its logarithm
    is_positive: bool
    description: str

    @staticmethod
    def normal(mean: float, sd: float) -> "ScoredPrior":
        description = f"Normal({mean:.3g}, {sd:.3g})"
        return ScoredPrior(table=mean + sd * SCORES, is_positive=False, description=description)

    @staticmethod
    def log_normal(median: float, log_sd: float, most: float = math.inf) -> "ScoredPrior":
        description = f"LogNormal(median {median:.3g}, log-sd {log_sd:.3g})"
        scores = SCORES
        if most < math.inf:
            scores = stats.truncnorm.ppf(special.ndtr(SCORES), -99, np.log(most / median) / log_sd)
            description += f" under {most:.3g}"
        table = math.log(median) + log_sd * scores
        return ScoredPrior(table=table, is_positive=True, description=description)

    @staticmethod
    def log_uniform(low: float, high: float) -> "ScoredPrior":
        table = math.log(low) + math.log(high / low) * special.ndtr(SCORES)
        description = f"LogUniform({low:.3g}, {high:.3g})"
        return ScoredPrior(table=table, is_positive=True, description=description)

    @staticmethod
    def root_uniform(low: float, high: float) -> "ScoredPrior":
        """Halfway between uniform and log-uniform."""
        roots = math.sqrt(low) + (math.sqrt(high) - math.sqrt(low)) * special.ndtr(SCORES)
        description = f"uniform in its root, from {low:.3g} to {high:.3g}"
        return ScoredPrior(table=2 * np.log(roots), is_positive=True, description=description)

    def replaced_by(self, prior: Any, name: str) -> "ScoredPrior":
        """By a user's number or PyMC distribution."""
        if isinstance(prior, numbers.Real):
            value = float(prior)
            if not math.isfinite(value) or (self.is_positive and value <= 0):
                raise ValueError(f"{name} cannot be fixed at {value:g}.")
            table = np.full(len(SCORES), math.log(value) if self.is_positive else value)
            return replace(self, table=table, description=f"fixed at {value:.4g}")
        from pm_cgpr.priors.from_pymc import distribution_of

        distribution = distribution_of(prior, name, check=True)
        low, high = distribution.overlap(0 if self.is_positive else -math.inf, math.inf)
        if low >= high or getattr(distribution, "is_improper", False):
            raise ValueError(f"The prior for {name} must be proper, with mass in its range.")
        edges, log_masses = distribution.cells(low, high)
        below = np.append(0, np.cumsum(special.softmax(log_masses)))
        shares = special.ndtr(np.clip(SCORES, -_TABULATED, _TABULATED))
        values = np.interp(shares, below, edges)
        table = np.log(values) if self.is_positive else values
        return replace(self, table=table, description=distribution.describe())

    def value(self, score: np.ndarray | float) -> np.ndarray:
        found = np.interp(score, SCORES, self.table)
        return np.exp(found) if self.is_positive else found

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.gradient(self.table, SCORES)

    def slope(self, score: np.ndarray | float) -> np.ndarray:
        """Of the value or, if it is positive, of its logarithm."""
        return np.interp(score, SCORES, self._slopes)

    def score(self, value: float) -> float:
        """For the start of a search, so never far out in a tail."""
        if not np.ptp(self.table):
            return 0.0
        found = np.interp(math.log(value) if self.is_positive else value, self.table, SCORES)
        return float(np.clip(found, -3, 3))

    def variable(self, name: str, dims: str | tuple[str, ...] | None = None) -> "TensorVariable":
        """In the PyMC model on the context stack."""
        import pymc as pm
        import pytensor.tensor as pt

        score = pt.clip(pm.Normal(f"{name}_score", dims=dims), SCORES[0], SCORES[-2])
        place = (score - SCORES[0]) / (SCORES[1] - SCORES[0])
        index, table = pt.floor(place).astype("int64"), pt.constant(self.table)
        found = table[index] + (place - index) * (table[index + 1] - table[index])
        return pm.Deterministic(name, pt.exp(found) if self.is_positive else found, dims=dims)


def with_users_priors(
    defaults: Mapping[str, ScoredPrior], given: Mapping[str, Any] | None
) -> dict[str, ScoredPrior]:
    if not isinstance(given, Mapping | None):
        raise TypeError("priors must be a dict from a hyperparameter's name to its prior.")
    priors = dict(defaults)
    for name, prior in (given or {}).items():
        check_choice("prior name", name, defaults)
        priors[name] = defaults[name].replaced_by(prior, name)
    return priors


def stored(priors: Mapping[str, ScoredPrior]) -> dict[str, dict]:
    """As plain JSON values."""
    return {
        name: {
            "table": x.table.tolist(),
            "is_positive": x.is_positive,
            "description": x.description,
        }
        for name, x in priors.items()
    }


def restored(priors: Mapping[str, Mapping]) -> dict[str, ScoredPrior]:
    return {
        name: ScoredPrior(
            table=np.array(x["table"]), is_positive=x["is_positive"], description=x["description"]
        )
        for name, x in priors.items()
    }
