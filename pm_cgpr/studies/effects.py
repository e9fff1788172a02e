"""Each term's effect over a window, and the test for an effect at any time in it."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from pm_cgpr.studies.curves import Curves, Logs
from pm_cgpr.studies.design import Design, Term
from pm_cgpr.studies.null_samples import log_bayes_factors

# The prior probability that an effect fills the window, a half, a quarter or an eighth of it.
_SHARES = {1: 0.4, 2: 0.2, 4: 0.2, 8: 0.2}
_BRIEF = 0.3  # of the window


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
    return list((weights @ y + np.array([0, -reach, reach])) / term.scale)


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
    """The Bayes factor is the mean over stretches of the window, and chance gives its p-value."""
    stretches, prior = _stretches(window)
    has_data = curves.weights(stretches).any(axis=1)
    stretches, log_prior = stretches[has_data], np.log(prior[has_data] / prior[has_data].sum())
    weights, design = curves.weights(stretches), curves.design
    logs = curves.logs_to_test(quantity, weights, _references(curves, window, stretches))
    # Only the baseline itself tells a stretch that changed from one that alone did not.
    plain = curves.logs_to_test(quantity, weights, curves.reference[None])
    found = {}
    for term in terms_of(curves):
        each = log_bayes_factors(design, term, response(term, logs), seed) + log_prior
        overall = special.logsumexp(each, axis=1)
        (located,) = log_bayes_factors(design, term, response(term, plain)) + log_prior
        found[term.name] = Test(
            log_bayes_factor=float(overall[0]),
            p_value=float(np.mean(overall >= overall[0] - 1e-9)),
            least_p=float(np.mean(overall >= overall.max() - 1e-3)),
            where=special.softmax(located) @ (weights > 0.5 * weights.max(axis=1, keepdims=True)),
        )
    return found


def p_value(design: Design, term: Term, y: np.ndarray, seed: int) -> float:
    """For one value in each (unit, cell within it)."""
    found = log_bayes_factors(design, term, term.contrasts.T @ y[..., None], seed)
    return float(np.mean(found >= found[0] - 1e-9))


def terms_of(curves: Curves) -> list[Term]:
    return curves.design.terms[0 if curves.baseline else 1 :]
