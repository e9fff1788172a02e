"""Importance sampling that starts from the Gaussians at the modes, and adapts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.inference.proposal import Mixture

_DEFENCE = 0.1  # the share of proposals kept on the modes, whatever the adaptation finds
_MOST_FITTED = 2000  # of the heaviest draws
_SHAKE = 0.1  # in local standard deviations


@dataclass(frozen=True)
class Weighted:
    vectors: np.ndarray
    log_weights: np.ndarray  # their mean is the marginal likelihood


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices. Evenly spaced thresholds repeat no draw more often than its weight asks for.

    A draw's repeats stay together, so that ArviZ sees that they are not independent.
    """
    order = rng.permutation(len(log_weights))
    edges = np.cumsum(special.softmax(log_weights)[order])
    thresholds = edges[-1] * (np.arange(count) + rng.uniform()) / count
    return order[np.searchsorted(edges, thresholds)]


class Importance:
    """Works in the coordinates in which the first mode is standard."""

    def __init__(
        self,
        density: Density,
        modes: list[Mode],
        rng: np.random.Generator,
        draws: np.ndarray | None = None,
    ) -> None:
        """`draws` of the posterior, (points, size), give the proposal a head start."""
        self._density, self._mode, self._rng = density, modes[0], rng
        whiten = modes[0].whiten
        factors = [whiten(modes[0].center + mode.factor.T).T for mode in modes]
        self._proposal = self._wide = Mixture(
            special.softmax([mode.log_mass / 3 for mode in modes]),
            whiten(np.array([mode.center for mode in modes])),
            1.2 * np.linalg.cholesky([factor @ factor.T for factor in factors]),
        )
        if draws is not None:
            fitted = Mixture.fit(whiten(draws), np.zeros(len(draws)), rng)
            self._proposal = fitted.blend(self._wide, 3 * _DEFENCE)
        self._tried: list[Mixture] = []
        self._fitted, self._log_proposed = self._wide, np.empty(0)
        self._points, self._log_densities = np.empty((0, density.size)), np.empty(0)

    def _propose(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        points = self._proposal.draw(count, self._rng)
        return points, self._density.values(self._mode.at(points)) + self._mode.log_volume

    def adapt(self, count: int) -> Weighted:
        """Add a round of draws, of the same count each time, and refit. Returns all so far."""
        points, log_densities = self._propose(count)
        # Each point is weighed against the sum of all the proposals so far.
        earlier = np.logaddexp(self._log_proposed, self._proposal.log_density(self._points))
        self._tried.append(self._proposal)
        fresh = special.logsumexp([x.log_density(points) for x in self._tried], axis=0)
        self._log_proposed = np.concatenate([earlier, fresh])
        self._points = np.concatenate([self._points, points])
        self._log_densities = np.concatenate([self._log_densities, log_densities])
        log_weights = self._log_densities - self._log_proposed + np.log(len(self._tried))
        heavy = np.argsort(-log_weights)[:_MOST_FITTED]
        self._fitted = Mixture.fit(self._points[heavy], log_weights[heavy], self._rng)
        self._proposal = self._fitted.widened().blend(self._wide, _DEFENCE)
        return Weighted(self._mode.at(self._points), log_weights)

    def parted(self, vectors: np.ndarray) -> np.ndarray:
        """Resampled draws, each moved a little. Ties would leave ArviZ no tail to fit."""
        return self._mode.at(self._fitted.shaken(self._mode.whiten(vectors), _SHAKE, self._rng))

    def fresh_log_weights(self, count: int) -> np.ndarray:
        """Of draws that did not shape the proposal, so that their mean is unbiased."""
        points, log_densities = self._propose(count)
        return log_densities - self._proposal.log_density(points)

    def log_weights_at(self, vectors: np.ndarray) -> np.ndarray:
        proposed = self._proposal.log_density(self._mode.whiten(vectors)) - self._mode.log_volume
        return self._density.values(vectors) - proposed
