"""The filter's pass over a whole recording, and the adjoint's pass back."""

import math

import numpy as np

from pm_cgpr.solvers.innovations import log_determinant
from pm_cgpr.solvers.jit import jit, jit_inner
from pm_cgpr.solvers.kalman import statespace
from pm_cgpr.solvers.kalman.statespace import LEVEL, READ, TERM, Q, S
from pm_cgpr.solvers.kernels import markov, terms

_KEEP_ALL_BYTES = 4e6  # records that fit the processor's cache are not worth computing twice


@jit_inner
def _copy(source: np.ndarray, target: np.ndarray, first_row: int) -> None:
    for row in range(first_row, len(target)):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]


@jit
def block_length(n: int, size: int) -> int:
    """How many steps' records are held at once."""
    if 8 * n * size * (S + size) < _KEEP_ALL_BYTES:
        return n
    return max(64, int(math.sqrt(n) / 2))


@jit
def run(
    table: np.ndarray,
    waves: np.ndarray,
    diagonal: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    factors: np.ndarray,
    d_waves: np.ndarray,
) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray]:
    """(quadratic form, log-determinant, gradients in table, diagonal and y); NaN if singular.

    Only every block's first record is kept, and the block is filtered again on the way back, so
    that n d² numbers are never stored. If `factors` has room, it is filled for `statespace.solve`
    in place of the way back, and the innovation variances take the diagonal's place.
    `waves` is as from `statespace.tabulate`, and `d_waves` as in `statespace.adjoint_steps`.
    """
    n, layout = t.size, statespace.lay_out(table)
    size = layout.shape[1]
    block = block_length(n, size)
    records = np.zeros((block + 1, S + size, size))
    checkpoints = np.zeros(((n + block - 1) // block + 1, S + size, size))
    d, z, d_table = np.empty(n), np.empty(n), np.zeros(table.shape)
    for start in range(0, n, block):
        stop = min(n, start + block)
        _copy(checkpoints[start // block], records[0], np.int64(Q))
        statespace.fill_records(table, layout, waves, t, start, stop, records)
        statespace.filter_steps(layout, records, diagonal, y, start, stop, d, z)
        _copy(records[stop - start], checkpoints[start // block + 1], np.int64(Q))
        for i in range(start, min(stop, len(factors))):
            _copy(records[i - start + 1], factors[i], np.int64(0))

    quadratic, log_det = 0.0, log_determinant(d)
    if math.isnan(log_det):
        return math.nan, math.nan, d_table, d, z
    for i in range(n):
        quadratic += z[i] ** 2 / d[i]
    if len(factors):
        return quadratic, log_det, d_table, d, z

    carried, sums = np.zeros((size + 5, size)), np.zeros((3, size))
    d_diagonal, d_y = np.empty(n), np.empty(n)
    for start in range((n - 1) // block * block, -1, -block):
        stop = min(n, start + block)
        if stop < n:
            _copy(checkpoints[start // block], records[0], np.int64(Q))
            statespace.fill_records(table, layout, waves, t, start, stop, records)
            statespace.filter_steps(layout, records, diagonal, y, start, stop, d, z)
        statespace.adjoint_steps(
            layout, records, t, start, stop, d, z, carried, sums, d_diagonal, d_y, d_waves
        )
    for state in range(size):
        if layout[READ, state] != 0:
            row = int(layout[TERM, state])
            rate = markov.rate_and_omega(table[row])[0]
            d_table[row, terms.VARIANCE] += sums[0, state] if layout[LEVEL, state] == 0 else 0.0
            d_table[row, terms.LS] -= sums[1, state] * rate / table[row, terms.LS]
            d_table[row, terms.FREQUENCY] += sums[2, state] * terms.TWO_PI
    return quadratic, log_det, d_table, d_diagonal, d_y
