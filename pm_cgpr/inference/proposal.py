"""A mixture of Student-t distributions, fitted to weighted draws, to propose from."""

from dataclasses import dataclass

import numpy as np
from scipy import special

DEGREES = 6.0
_DRAWS_PER_DIMENSION = 7  # that a component needs for its covariance
MOST_COMPONENTS = 6


def effective_count(log_weights: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray
    centers: np.ndarray  # (component, size)
    factors: np.ndarray  # lower triangular

    @staticmethod
    def standard(size: int) -> "Mixture":
        return Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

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
        moves /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        for k, factor in enumerate(self.factors):
            moves[which == k] = moves[which == k] @ factor.T
        return self.centers[which] + moves

    def shaken(self, points: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """Moved at random within their components, whose means and spreads stay as they are."""
        which = self.by_component(points).argmax(axis=0)
        centers, normals = self.centers[which], rng.standard_normal(points.shape)
        moves = np.einsum("pij,pj->pi", self.factors[which], normals)
        return centers + np.sqrt(1 - size**2) * (points - centers) + size * moves

    def _whitened(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centers[:, None]) @ np.linalg.inv(self.factors).mT

    def by_component(self, points: np.ndarray) -> np.ndarray:
        """(component, point): the logarithm of each one's weight times its density."""
        size, whitened = points.shape[1], self._whitened(points)
        power = (DEGREES + size) / 2
        constant = special.gammaln(power) - special.gammaln(DEGREES / 2)
        constant -= size / 2 * np.log(DEGREES * np.pi)
        log_volumes = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        distances = np.einsum("kpi,kpi->kp", whitened, whitened)
        peaks = np.log(self.weights) + constant - log_volumes
        return peaks[:, None] - power * np.log1p(distances / DEGREES)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """(component, point, size): the gradient of `by_component`."""
        whitened = self._whitened(points)
        pull = (DEGREES + points.shape[1]) / (DEGREES + (whitened**2).sum(axis=2, keepdims=True))
        return -(pull * whitened) @ np.linalg.inv(self.factors)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return special.logsumexp(self.by_component(points), axis=0)

    @staticmethod
    def fit(
        points: np.ndarray,
        log_weights: np.ndarray,
        rng: np.random.Generator,
        most: int = MOST_COMPONENTS,
    ) -> "Mixture":
        """Matches each component's covariance, so that its tails reach past the draws."""
        size = points.shape[1]
        needed = _DRAWS_PER_DIMENSION * size
        log_weights = np.minimum(log_weights, np.quantile(log_weights, 0.99, method="lower"))
        for _ in range(40):  # flatten the weights until enough draws count
            if effective_count(log_weights) > min(needed, len(points) / 4):
                break
            log_weights = 0.8 * log_weights
        count, weights = effective_count(log_weights), special.softmax(log_weights)
        components = int(np.clip(count // needed, 1, most))
        whole = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-9 * np.eye(size)
        centers = rng.choice(points, components, p=weights)
        factors = np.array([np.linalg.cholesky(whole)] * components)
        mixture = Mixture(np.full(components, 1 / components), centers, factors)
        for _ in range(1 if components == 1 else 20):
            shares = special.softmax(mixture.by_component(points), axis=0) * weights + 1e-300
            totals = shares.sum(axis=1)
            centers = shares @ points / totals[:, None]
            moves = points - centers[:, None]
            scatters = (moves * shares[..., None]).mT @ moves
            # Their common shape counts as some draws, which steadies a thin component.
            common = scatters.sum(axis=0) + 1e-9 * np.eye(size)
            covariances = (count * scatters + size * common) / (count * totals + size)[
                :, None, None
            ]
            factors = np.linalg.cholesky(0.9 * covariances)
            mixture = Mixture(totals / totals.sum(), centers, factors)
        return mixture
