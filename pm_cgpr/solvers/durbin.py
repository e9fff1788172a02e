"""The Gaussian log-density of an evenly sampled series, from its linear predictor.

Durbin's recursion gives the prediction-error filter `a` and the innovation variance of order p.
Stopping at p < n - 1 replaces the process by the autoregression with the same first p + 1
covariances. The density and gradient here are exact for that process and cost O(p²).
"""

import math

import numpy as np

from pm_cgpr.solvers import terms
from pm_cgpr.solvers.jit import jit

# The recursion stops once a stretch of orders moves the log-density by about this much.
TOLERANCE = 1e-6
DONE, SINGULAR, TOO_LONG = range(3)


@jit
def correlate(x: np.ndarray, w: np.ndarray, count: int) -> np.ndarray:
    """out[k] = Σ_j w[j] x[j + k] for k < count, with x zero past its end."""
    padded, weights, out = np.zeros(x.size + 4), np.zeros(w.size + 4), np.zeros(count)
    for j in range(x.size):
        padded[j] = x[j]
    for j in range(w.size):
        weights[j] = w[j]
    for j in range(0, min(w.size, x.size), 4):
        w0, w1, w2, w3 = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        rest = padded[j:]
        for k in range(min(count, x.size - j)):
            out[k] += w0 * rest[k] + w1 * rest[k + 1] + w2 * rest[k + 2] + w3 * rest[k + 3]
    return out


@jit
def _flip(x: np.ndarray) -> np.ndarray:
    out = np.empty(x.size)
    for j in range(x.size):
        out[j] = x[x.size - 1 - j]
    return out


@jit
def _convolve(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    return _flip(correlate(_flip(x), w, x.size))


@jit
def _advance(
    column: np.ndarray, a: np.ndarray, mirror: np.ndarray, start: int, stop: int, variance: float
) -> tuple[float, float, float]:
    """Raise the order from start to stop. `mirror` ends with `a` reversed; `column` has one spare.

    Returns the new variance, the sum of the logs of those passed, and the sum of the squared
    reflection coefficients.
    """
    ahead = column[1:]
    back = mirror[mirror.size - start - 1 :]
    error = 0.0
    for j in range(start + 1):
        error += back[j] * ahead[j]
    log_sum = energy = 0.0
    for order in range(start + 1, stop + 1):
        reflection = -error / variance
        log_sum += math.log(variance)
        energy += reflection**2
        variance *= 1 - reflection**2
        if not variance > 0:
            break
        back = mirror[mirror.size - order - 1 :]
        a[order] = back[0] = error = 0.0
        for j in range(order + 1):
            forward, backward = a[j], back[j]
            a[j] = forward + reflection * backward
            backward += reflection * forward
            back[j] = backward
            error += backward * ahead[j]
    return variance, log_sum, energy


@jit
def _longest_echo(table: np.ndarray, spacing: float) -> float:
    """Lags to the first peak of a harmonic series, before which the recursion can fall quiet."""
    longest = 0.0
    for row in range(1, len(table)):
        step = abs(table[row, terms.FREQUENCY] - table[row - 1, terms.FREQUENCY])
        if step > 0 and table[row, terms.LS] == table[row - 1, terms.LS]:
            alive = terms.reach(int(table[row, terms.KIND])) * table[row, terms.LS]
            longest = max(longest, min(1 / step, alive) / spacing)
    return longest


@jit
def _misfit(column: np.ndarray, reversed_filter: np.ndarray) -> float:
    """How badly a filter predicts the lags past its order: the sum of squared errors."""
    total = 0.0
    for error in correlate(column[1:], reversed_filter, column.size - reversed_filter.size):
        total += error * error
    return total


@jit
def predictor(
    table: np.ndarray, given: np.ndarray, noise: float, spacing: float, n: int, max_order: int
) -> tuple[int, np.ndarray, float, float]:
    """(status, filter, innovation variance, log-determinant) for n samples.

    The covariance is the column `given`, of length n, or if that is empty the table's, whose lags
    are then computed only as far as they are needed.
    """
    last = min(n - 1, max_order)
    column = np.empty((n if given.size else last + 1) + 1)
    a, mirror = np.empty(last + 1), np.empty(last + 1)
    for k in range(given.size):
        column[k] = given[k] if not abs(given[k]) < 1e-30 * given[0] else 0.0
    column[-1] = 0.0
    if not given.size:
        if not terms.is_valid(table):
            return SINGULAR, a, 0.0, 0.0
        terms.fill_column(table, spacing, column, np.int64(0), np.int64(1))
    a[0] = mirror[last] = 1.0
    order, variance, log_det = np.int64(0), column[0] + noise, 0.0
    echo, limit = _longest_echo(table, spacing), TOLERANCE**2 / n
    while order < n - 1 and 0 < variance < math.inf:
        if order == last:
            return TOO_LONG, a, 0.0, 0.0
        stop = min(last, order + max(24, order // 8))
        if not given.size:
            terms.fill_column(table, spacing, column, order + 1, min(stop + 2, last + 1))
        variance, log_sum, energy = _advance(column, a, mirror, order, stop, variance)
        order, log_det = stop, log_det + log_sum
        if energy < limit and order > 1.25 * echo:
            # Nothing is known of a given column's shape, so its remaining lags are checked.
            if not given.size or _misfit(column[:n], mirror[last - order :]) < limit * variance**2:
                break
    if not 0 < variance < math.inf:
        return SINGULAR, a, 0.0, 0.0
    return DONE, a[: order + 1], variance, log_det + (n - order) * math.log(variance)


@jit
def _scatter_times_filter(
    a: np.ndarray, y: np.ndarray, products: np.ndarray, offset: float
) -> tuple[np.ndarray, float]:
    """D a, where aᵀ D a / variance is the quadratic form of y - offset; and variance * 1ᵀT⁻¹r.

    D is the Toeplitz matrix of lagged products, less what the filter spills over both ends.
    """
    n, p = y.size, a.size - 1
    head, tail, lagged = np.empty(p), np.empty(p), np.empty(2 * p + 1)
    ends = 0.0  # y sums to zero, so a lag's partial sums follow from the ends alone
    for k in range(p + 1):
        lagged[p + k] = lagged[p - k] = products[k] + offset * (ends + (n - k) * offset)
        if k < p:
            head[k], tail[k] = y[k] - offset, y[n - 1 - k] - offset
            ends += y[k] + y[n - 1 - k]
    out = _flip(correlate(lagged, a, p + 1))
    for end in (head, tail):
        spill = _convolve(end, correlate(a[1:], end, p))
        for k in range(p):
            out[k + 1] -= spill[k]
    remainder = edge = 0.0
    for k in range(p, 0, -1):
        remainder += a[k]
        edge += remainder * (head[k - 1] + tail[k - 1])
    gain = 1 + remainder
    return out, -gain * (gain * n * offset + edge)


@jit
def score(
    a: np.ndarray, variance: float, y: np.ndarray, products: np.ndarray, offset: float
) -> tuple[float, np.ndarray, float]:
    """The quadratic form, and the log-density's gradient in the column and in the offset."""
    n, size = y.size, a.size
    scatter, d_offset = _scatter_times_filter(a, y, products, offset)
    quadratic, shifted = 0.0, np.zeros(size)
    for j in range(size):
        quadratic += a[j] * scatter[j]
        shifted[j] = a[size - j] if j else 0.0
    scatter[0] -= quadratic / 2
    # Gohberg and Semencul: the inverse covariance is (A Aᵀ - B Bᵀ) / variance.
    first = _convolve(a, correlate(scatter, a, size))
    second = _convolve(shifted, correlate(scatter, shifted, size))
    for j in range(size):
        first[j] = ((first[j] - second[j]) / variance - (n / 2 - j) * a[j]) / variance
    d_column, other_half = correlate(first, a, size), correlate(a, first, size)
    for k in range(1, size):
        d_column[k] += other_half[k]
    return quadratic / variance, d_column, d_offset / variance
