"""A mixture of Student-t distributions, fitted to weighted draws, to propose from."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

_DEGREES = 6.0
_DRAWS_PER_DIMENSION = 10  # that a component needs for its covariance
_MOST_COMPONENTS = 6


def effective_count(log_weights: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray
    centers: np.ndarray  # (component, size)
    factors: np.ndarray  # lower triangular

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """With `share` of the weight on the other."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centers, other.centers]),
            np.concatenate([self.factors, other.factors]),
        )

    def widened(self) -> "Mixture":
        """With a share of broader copies, for the long tails of weakly known variables."""
        return self.blend(Mixture(self.weights, self.centers, 1.8 * self.factors), 0.15)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.weights), count, p=self.weights)
        moves = rng.standard_normal((count, self.centers.shape[1]))
        moves /= np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        for k, factor in enumerate(self.factors):
            moves[which == k] = moves[which == k] @ factor.T
        return self.centers[which] + moves

    def _by_component(self, points: np.ndarray) -> np.ndarray:
        size, rows = points.shape[1], []
        power = (_DEGREES + size) / 2
        constant = special.gammaln(power) - special.gammaln(_DEGREES / 2)
        constant -= size / 2 * np.log(_DEGREES * np.pi)
        for weight, center, factor in zip(self.weights, self.centers, self.factors, strict=True):
            distance = (linalg.solve_triangular(factor, (points - center).T, lower=True) ** 2).sum(
                0
            )
            height = np.log(weight) + constant - np.log(factor.diagonal()).sum()
            rows.append(height - power * np.log1p(distance / _DEGREES))
        return np.array(rows)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return special.logsumexp(self._by_component(points), axis=0)

    @staticmethod
    def fit(points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """Matches each component's covariance, so that its tails reach past the draws."""
        size = points.shape[1]
        needed = _DRAWS_PER_DIMENSION * size
        log_weights = np.minimum(log_weights, np.quantile(log_weights, 0.99, method="lower"))
        for _ in range(40):  # flatten the weights until enough draws count
            if effective_count(log_weights) > min(needed, len(points) / 4):
                break
            log_weights = 0.8 * log_weights
        count, weights = effective_count(log_weights), special.softmax(log_weights)
        components = int(np.clip(count // needed, 1, _MOST_COMPONENTS))
        whole = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-9 * np.eye(size)
        centers = rng.choice(points, components, p=weights)
        factors = np.array([np.linalg.cholesky(whole)] * components)
        mixture = Mixture(np.full(components, 1 / components), centers, factors)
        for _ in range(1 if components == 1 else 25):
            shares = special.softmax(mixture._by_component(points), axis=0) * weights + 1e-300
            totals = shares.sum(axis=1)
            centers = shares @ points / totals[:, None]
            for k, (share, center) in enumerate(zip(shares, centers, strict=True)):
                # The whole covariance counts as a few draws, which steadies a thin component.
                scatter = count * (share * (points - center).T) @ (points - center) + size * whole
                factors[k] = np.linalg.cholesky(0.9 * scatter / (count * totals[k] + size))
            mixture = Mixture(totals / totals.sum(), centers, factors)
        return mixture
