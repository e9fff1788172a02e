"""Each term's effect over a window, and the test for an effect at any time in it."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special, stats

from pm_cgpr.studies.curves import Curves, Logs
from pm_cgpr.studies.design import Design, Term

_FLIPS = 2000
# The prior probability that an effect fills the window, a half, a quarter or an eighth of it.
_SHARES = {1: 0.4, 2: 0.2, 4: 0.2, 8: 0.2}
_BRIEF = 0.3  # of the window
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, kw_only=True)
class Test:
    log_bayes_factor: float
    p_value: float
    least_p: float  # that so few units can give
    where: np.ndarray  # for each bin, the probability that the effect's stretch holds it


def response(term: Term, logs: Logs) -> np.ndarray:
    """(unit, contrast, stretch)."""
    return term.contrasts.T @ (logs.values if term.slope is None else logs.slopes[term.slope])


def estimate(design: Design, term: Term, logs: Logs, prob: float) -> list[float]:
    """Median, lower and upper bound under a flat prior. Each group has a variance of its own."""
    if not term.is_one_number:
        return [np.nan] * 3
    y, inverse = response(term, logs)[:, 0, 0], np.linalg.pinv(design.matrix)
    weights, leverage = inverse[term.columns[0]], np.einsum("ij,ji->i", design.matrix, inverse)
    freedom = np.bincount(design.groups, 1 - leverage)
    squares = np.bincount(design.groups, (y - design.matrix @ (inverse @ y)) ** 2)
    variances = np.bincount(design.groups, weights**2) * squares / freedom + 1e-100
    degrees = variances.sum() ** 2 / np.sum(variances**2 / freedom)  # Welch's
    reach = stats.t.ppf((1 + prob) / 2, degrees) * np.sqrt(variances.sum())
    return list(weights @ y + np.array([0, -reach, reach]))


def _signs(count: int, rng: np.random.Generator) -> np.ndarray:
    """The first row changes nothing. If there are few units, the rows are all that there are."""
    if 2 ** (count - 1) <= _FLIPS:
        return np.array([(1.0, *rest) for rest in product([1.0, -1.0], repeat=count - 1)])
    return np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (_FLIPS - 1, count))])


def _log_bayes_factors(design: Design, term: Term, y: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """(flip, stretch), under Zellner's prior. What the other terms leave over is flipped."""
    count, contrasts, stretches = y.shape
    others = np.delete(design.matrix, term.columns, axis=1)
    basis = np.linalg.qr(np.hstack([others, design.matrix[:, term.columns]]))[0]
    known = others.shape[1]
    y = y.reshape(count, -1)
    rest = y - basis[:, :known] @ (basis[:, :known].T @ y)
    total = np.sum(rest.reshape(count, contrasts, stretches) ** 2, axis=(0, 1))
    found = []
    for some in np.array_split(
        signs, 1 + len(signs) * basis.shape[1] * sum(y.shape) // _VALUES_AT_ONCE
    ):
        squares = ((some[:, None] * basis.T) @ rest) ** 2
        squares = squares.reshape(len(some), -1, contrasts, stretches).sum(axis=2)
        found.append(
            squares[:, known:].sum(1) / np.maximum(total - squares[:, :known].sum(1), 1e-300)
        )
    explained, g = np.minimum(np.concatenate(found), 1), count / 2
    values, size = contrasts * (count - known), contrasts * len(term.columns)
    return ((values - size) * np.log1p(g) - values * np.log1p(g * (1 - explained))) / 2


def _stretches(window: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of start and end, each overlapping the next by half; and their prior probabilities."""
    stretches, priors = [], []
    for parts, share in _SHARES.items():
        edges = np.linspace(*window, 2 * parts + 1)
        stretches += list(zip(edges[:-2], edges[2:], strict=True))
        priors += [share / (2 * parts - 1)] * (2 * parts - 1)
    return np.array(stretches), np.array(priors)


def _references(curves: Curves, window: tuple[float, float], stretches: np.ndarray) -> np.ndarray:
    """A brief effect leaves the rest of the window as it was, which makes a longer baseline."""
    bins, (starts, ends) = curves.bins, stretches.T
    margin = (bins.edges[1] - bins.edges[0]) / 2
    rest = bins.overlap(*np.transpose([window])) - bins.overlap(starts - margin, ends + margin)
    is_brief = ends - starts < _BRIEF * (window[1] - window[0])
    baseline = bins.overlap(*np.transpose([curves.baseline or window]))
    weights = (baseline + is_brief[:, None] * rest.clip(0)) * curves.is_known
    return weights / weights.sum(axis=1, keepdims=True)


def tests(curves: Curves, quantity: str, window: tuple[float, float], seed: int) -> dict[str, Test]:
    """The Bayes factor is the mean over stretches of the window, and flips give its p-value."""
    stretches, prior = _stretches(window)
    has_data = curves.weights(stretches).any(axis=1)
    stretches, log_prior = stretches[has_data], np.log(prior[has_data] / prior[has_data].sum())
    weights, design = curves.weights(stretches), curves.design
    logs = curves.logs_to_test(quantity, weights, _references(curves, window, stretches))
    # Only the baseline itself tells a stretch that changed from one that alone did not.
    plain = curves.logs_to_test(quantity, weights, curves.reference[None])
    signs, found = _signs(len(design.groups), np.random.default_rng([seed, 1])), {}
    for term in terms_of(curves):
        each = _log_bayes_factors(design, term, response(term, logs), signs) + log_prior
        overall = special.logsumexp(each, axis=1)
        (located,) = _log_bayes_factors(design, term, response(term, plain), signs[:1]) + log_prior
        found[term.name] = Test(
            log_bayes_factor=float(overall[0]),
            p_value=float(np.mean(overall >= overall[0] - 1e-9)),
            least_p=1 / len(signs),
            where=special.softmax(located) @ (weights > 0.5 * weights.max(axis=1, keepdims=True)),
        )
    return found


def p_value(design: Design, term: Term, y: np.ndarray, seed: int) -> float:
    """For one value in each (unit, cell within it)."""
    signs = _signs(len(y), np.random.default_rng([seed, 1]))
    found = _log_bayes_factors(design, term, term.contrasts.T @ y[..., None], signs)
    return float(np.mean(found >= found[0] - 1e-9))


def terms_of(curves: Curves) -> list[Term]:
    return curves.design.terms[0 if curves.baseline else 1 :]
