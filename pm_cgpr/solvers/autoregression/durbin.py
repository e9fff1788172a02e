"""The best linear predictor of an evenly sampled process, by Durbin's recursion.

Stopping at an order p < n - 1 replaces the process by the autoregression with the same first
p + 1 covariances.
"""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit, jit_inner
from pm_cgpr.solvers.kernels import terms

# The recursion stops once a stretch of orders moves the log-density by about this much a sample.
TOLERANCE = 1e-9
DONE, SINGULAR, TOO_LONG = range(3)


@jit_inner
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


@jit_inner
def longest_echo(table: np.ndarray, spacing: float) -> float:
    """Lags between the peaks of a harmonic series: the recursion can fall quiet for so long."""
    longest = 0.0
    for row in range(1, len(table)):
        step = abs(table[row, terms.FREQUENCY] - table[row - 1, terms.FREQUENCY])
        if step > 0 and table[row, terms.LS] == table[row - 1, terms.LS]:
            alive = terms.reach(int(table[row, terms.KIND])) * table[row, terms.LS]
            longest = max(longest, min(1 / step, alive) / spacing)
    return longest


@jit_inner
def _misfit(column: np.ndarray, reversed_filter: np.ndarray) -> float:
    """How badly a filter predicts the lags past its order: the sum of squared errors."""
    total = 0.0
    for start in range(1, column.size - reversed_filter.size + 1):
        window, error = column[start:], 0.0
        for j in range(reversed_filter.size):
            error += reversed_filter[j] * window[j]
        total += error * error
    return total


@jit
def predict_by_columns(
    table: np.ndarray, given: np.ndarray, noise: float, spacing: float, n: int
) -> tuple[int, np.ndarray, float, float]:
    """(status, filter, innovation variance, log-determinant) for n samples.

    The covariance is the column `given`, of length n, or if that is empty the table's, whose lags
    are then computed only as far as they are needed.
    """
    last = n - 1
    column, a, mirror = np.empty(n + 1), np.empty(n), np.empty(n)
    for k in range(given.size):
        column[k] = given[k] if not abs(given[k]) < 1e-30 * given[0] else 0.0
    column[-1] = 0.0
    if not given.size:
        if not terms.is_valid(table):
            return SINGULAR, a, 0.0, 0.0
        terms.fill_column(table, spacing, column, np.int64(0), np.int64(1))
    a[0] = mirror[last] = 1.0
    order, variance, log_det = 0 * n, column[0] + noise, 0.0  # a literal 0 would compile twice
    echo, limit = longest_echo(table, spacing), TOLERANCE**2 * n
    loud = 0  # the last order that mattered
    while order < n - 1 and 0 < variance < math.inf:
        stop = min(last, order + max(24, order // 8))
        if not given.size:
            terms.fill_column(table, spacing, column, order + 1, min(stop + 2, n))
        variance, log_sum, energy = _advance(column, a, mirror, order, stop, variance)
        order, log_det = stop, log_det + log_sum
        if energy >= limit:
            loud = order
        # Nothing is known of a given column's shape, so its remaining lags are checked.
        elif order > loud + echo and (
            not given.size or _misfit(column[:n], mirror[last - order :]) < limit * variance**2
        ):
            break
    if not 0 < variance < math.inf:
        return SINGULAR, a, 0.0, 0.0
    return DONE, a[: order + 1], variance, log_det + (n - order) * math.log(variance)
