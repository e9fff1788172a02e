"""A term's Bayes factor in the data, and in samples like them that have no effect.

Where the units are one group, the null samples come from flipping the signs of their residuals.

That fails between groups if a small one varies more. A pooled variance is then too low, and the few
units that matter have too few flips: three agree in sign once in four times. So groups get Welch's
statistic, and null samples in which each group keeps its own spread but draws on the residuals of
all, shuffled and flipped.
"""

from itertools import product

import numpy as np

from pm_cgpr.studies.design import Design, Term

_SAMPLES = 2000  # with the data themselves
_VALUES_AT_ONCE = 2**20
_TINY = 1e-100


def log_bayes_factors(
    design: Design, term: Term, y: np.ndarray, seed: int | None = None
) -> np.ndarray:
    """(sample, stretch) from (unit, contrast, stretch), under Zellner's prior.

    The first sample is the data. With a `seed`, the null samples follow.
    """
    count, contrasts, _ = y.shape
    others = np.delete(design.matrix, term.columns, axis=1)
    basis = np.linalg.qr(np.hstack([others, design.matrix[:, term.columns]]))[0]
    known, rng = others.shape[1], None if seed is None else np.random.default_rng([seed, 1])
    if design.pools_variance or not design.between:
        explained = _with_one_variance(basis, known, y, rng)
    else:
        explained = _with_own_variances(design.groups, basis, known, y, rng)
    values, size, g = contrasts * (count - known), contrasts * len(term.columns), count / 2
    return ((values - size) * np.log1p(g) - values * np.log1p(g * (1 - explained))) / 2


def _signs(count: int, rng: np.random.Generator) -> np.ndarray:
    """The first row changes nothing. If there are few units, the rows are all that there are."""
    if 2 ** (count - 1) <= _SAMPLES:
        return np.array([(1.0, *rest) for rest in product([1.0, -1.0], repeat=count - 1)])
    return np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (_SAMPLES - 1, count))])


def _with_one_variance(
    basis: np.ndarray, known: int, y: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """The share that the term explains of what the first `known` columns of `basis` leave."""
    count, contrasts, stretches = y.shape
    signs = np.ones((1, count)) if rng is None else _signs(count, rng)
    y = y.reshape(count, -1)
    rest = y - basis[:, :known] @ (basis[:, :known].T @ y)
    total = np.sum(rest.reshape(count, contrasts, stretches) ** 2, axis=(0, 1))
    batches, shares = 1 + len(signs) * basis.shape[1] * sum(y.shape) // _VALUES_AT_ONCE, []
    for some in np.array_split(signs, min(batches, len(signs))):
        squares = ((some[:, None] * basis.T) @ rest) ** 2
        squares = squares.reshape(len(some), -1, contrasts, stretches).sum(axis=2)
        left = np.maximum(total - squares[:, :known].sum(axis=1), _TINY)
        shares.append(squares[:, known:].sum(axis=1) / left)
    return np.minimum(np.concatenate(shares), 1)


def _with_own_variances(
    groups: np.ndarray,
    basis: np.ndarray,
    known: int,
    y: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """The share that would be as significant under one variance as Welch's statistic is."""
    count, contrasts, stretches = y.shape
    members = 1.0 * np.equal.outer(np.unique(groups), groups)  # (group, unit)
    unit_freedom = np.maximum(1 - np.sum(basis**2, axis=1), 1e-9)
    freedom = contrasts * (members @ unit_freedom)[:, None]
    weights = members @ np.mean(basis[:, known:] ** 2, axis=1, keepdims=True)
    size = contrasts * (basis.shape[1] - known)

    def over_contrasts(squares: np.ndarray) -> np.ndarray:
        return squares.reshape(*squares.shape[:-1], contrasts, stretches).sum(axis=-2)

    def explained(coefficients: np.ndarray, residual_squares: np.ndarray) -> np.ndarray:
        """From (sample, column, contrast × stretch) and (sample, group, stretch)."""
        variances = weights * np.maximum(residual_squares, _TINY) / freedom
        variance = variances.sum(axis=1)
        degrees = 1 / np.sum((variances / variance[:, None]) ** 2 / freedom, axis=1)
        ratio = over_contrasts(coefficients[:, known:] ** 2).sum(axis=1) / (variance * degrees)
        # Times these numbers, the log of one plus the ratio is chi-squared (Bartlett).
        welch, pooled = degrees + size / 2 - 1, freedom.sum() + size / 2 - 1
        return -np.expm1(-np.log1p(ratio) * welch / pooled)

    coefficients = basis.T @ y.reshape(count, -1)
    residuals = y.reshape(count, -1) - basis @ coefficients
    shares = [explained(coefficients[None], over_contrasts(members @ residuals**2)[None])]
    if rng is None:
        return shares[0]
    spreads = np.sqrt(members @ np.sum(residuals**2, axis=1) / freedom[:, 0])[groups] + _TINY
    standard = residuals / (spreads * np.sqrt(unit_freedom))[:, None]
    standard_squares = over_contrasts(standard**2)
    by_group = members[:, None] * basis.T  # (group, column, unit)
    overlaps = by_group @ basis
    batch = max(_VALUES_AT_ONCE // (by_group[..., 0].size * (count + len(standard.T))), 1)
    for start in range(1, _SAMPLES, batch):
        # The unit that each row of residuals goes to. Moving the design is the quicker.
        shape = min(batch, _SAMPLES - start), count
        units = rng.permuted(np.broadcast_to(np.arange(count), shape), axis=1)
        factors = spreads[units] * rng.choice([-1.0, 1.0], shape)
        parts = np.tensordot(by_group[..., units] * factors, standard, 1).transpose(2, 0, 1, 3)
        totals = np.tensordot(members[:, units] * factors**2, standard_squares, 1).swapaxes(0, 1)
        coefficients = parts.sum(axis=1, keepdims=True)
        fitted = np.sum(coefficients * (2 * parts - overlaps @ coefficients), axis=2)
        shares.append(explained(coefficients[:, 0], totals - over_contrasts(fitted)))
    return np.concatenate(shares)
