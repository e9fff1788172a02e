"""Draws from all likely models together, each in proportion to its probability."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from pm_cgpr.spectra.search import log_odds
from pm_cgpr.spectra.whittle import Form, Mode, Whittle

_NEGLIGIBLE, _MOST_MODELS = 0.003, 24
_PROPOSALS, _LEAST_PROPOSALS = 2400, 150  # in all, and for one model
LEAST_WORTH, _HARDER = 40, 4  # independent draws; how many times the proposals, if they fall short
_DEGREES = 6  # of the proposal's Student t
# Raises Poisson's prior for no peak to 0.3: a rhythm claimed in pure noise is the worst mistake.
_ODDS_OF_NO_PEAK = 1.5


@dataclass(frozen=True, kw_only=True)
class Component:
    """One model among those that are averaged."""

    form: Form
    probability: float
    mode: np.ndarray
    scores: np.ndarray  # (draw, size)


def _weighted_points(
    whittle: Whittle, mode: Mode, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """By importance sampling, in two rounds: the first corrects the shape of Laplace's normal."""
    size = len(mode.scores)
    center, covariance = mode.scores, linalg.cho_solve((mode.root, False), np.eye(size))
    for own in (count // 3, count - count // 3):
        proposal = stats.multivariate_t(center, covariance, _DEGREES, allow_singular=True, seed=rng)
        points = proposal.rvs(own)
        with np.errstate(all="ignore"):
            logs = whittle.log_density(mode.form, points) - proposal.logpdf(points)
        weights = special.softmax(np.nan_to_num(logs, nan=-np.inf))
        weights = np.minimum(weights, 1 / np.sqrt(own))  # Ionides' truncation
        weights /= weights.sum()
        trust = 1 / (1 + 2 * size * np.sum(weights**2))
        center = center + trust * (weights @ points - center)
        covariance = covariance + trust * (np.cov(points.T, aweights=weights, ddof=0) - covariance)
    return points, weights


def _log_odds(mode: Mode) -> float:
    return log_odds(mode) + (0 if mode.form.peaks else np.log(_ODDS_OF_NO_PEAK))


def _drawn(
    whittle: Whittle, modes: Sequence[Mode], draws: int, effort: int, rng: np.random.Generator
) -> tuple[list[Component], float]:
    probabilities = special.softmax([_log_odds(x) for x in modes])
    probabilities = probabilities[probabilities > _NEGLIGIBLE]
    probabilities /= probabilities.sum()
    counts = np.diff(np.rint(draws * np.cumsum([0, *probabilities])).astype(int))
    components, squares = [], 0.0
    for mode, probability, count in zip(modes, probabilities, counts, strict=False):
        proposals = max(int(effort * _PROPOSALS * probability), _LEAST_PROPOSALS)
        points, weights = _weighted_points(whittle, mode, proposals, rng)
        squares += np.sum((probability * weights) ** 2)
        scores = rng.choice(points, count, p=weights)
        components.append(
            Component(
                form=mode.form, probability=float(probability), mode=mode.scores, scores=scores
            )
        )
    return components, float(1 / squares)


def averaged(
    whittle: Whittle, modes: Sequence[Mode], draws: int, rng: np.random.Generator
) -> tuple[list[Component], float]:
    """The components, most probable first; and the number of independent draws they are worth."""
    modes = sorted(modes, key=_log_odds, reverse=True)[:_MOST_MODELS]
    components, worth = _drawn(whittle, modes, draws, effort=1, rng=rng)
    if worth >= LEAST_WORTH:
        return components, worth
    return _drawn(whittle, modes, draws, effort=_HARDER, rng=rng)
