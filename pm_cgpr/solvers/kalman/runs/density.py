"""The log-density by runs, and its gradient."""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit_inner, jit_pasted
from pm_cgpr.solvers.kalman.runs import between, gains, means, states, within
from pm_cgpr.solvers.kalman.runs.plan import KIND, LENGTH
from pm_cgpr.solvers.kalman.runs.states import LEVEL, READ, TERM
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.small import transpose

# Of the variance over the noise's. Beyond it the gradient loses too many digits.
_MOST_CONTRAST = 1e7


@jit_inner
def _distinct_lengths(runs: np.ndarray) -> np.ndarray:
    lengths, count = np.empty(len(runs), np.int64), 0
    for run in runs:
        lengths[int(run[KIND])], count = run[LENGTH], max(count, int(run[KIND]) + 1)
    return lengths[:count]


@jit_pasted
def log_density(
    table: np.ndarray,
    noise: float,
    spacing: float,
    runs: np.ndarray,
    y: np.ndarray,
    d_table: np.ndarray,
    d_y: np.ndarray,
) -> tuple[float, float]:
    """For data less their offset: the value, and its gradient in the noise. Fills in the others.

    The value is NaN, and nothing is filled in, where this way is not sound.
    """
    levels, lengths = states.lay_out(table, spacing), _distinct_lengths(runs)
    size, longest = 2 * len(levels), lengths[-1]
    vectors, d = np.zeros((2, gains.VECTORS, longest + 1, size)), np.zeros((2, longest + 1))
    own = within.Filter(levels, vectors[0], d[0], vectors[1], d[1], means.room_for(longest, size))
    own.d[0] = noise
    for j in range(len(levels)):
        if levels[j, READ] and not levels[j, LEVEL]:
            own.vectors[gains.Q, 0, 2 * j] = table[int(levels[j, TERM]), terms.VARIANCE]
            own.d[0] += own.vectors[gains.Q, 0, 2 * j]
    if not own.d[0] < _MOST_CONTRAST * noise:
        return math.nan, 0.0

    matrices = np.zeros((3, size, size))
    phi, phi_t, d_generator = matrices[0], matrices[1], matrices[2]
    states.fill_transition(table, levels, spacing, phi)
    transpose(phi_t, phi)
    gains.recur(levels, phi_t, own.vectors, own.d)
    shared = np.zeros((2, len(lengths), between.SHARED, size, size))
    sums = np.zeros((len(runs), 2, size))
    within.share(own, lengths, shared[0])
    value = len(y) * math.log(2 * math.pi) + within.summarise(own, runs, y, sums)
    value += between.there_and_back(
        table, levels, spacing, runs, shared[0], sums, shared[1], d_generator
    )
    if not math.isfinite(value):
        return math.nan, 0.0

    within.summarise_back(own, runs, y, sums, d_y)
    within.share_back(own, lengths, shared[1])
    means.join_lanes(own.means, own.d_vectors[gains.GAIN], d_generator)
    gains.recur_back(levels, phi, own.vectors, own.d, own.d_vectors, own.d_d, d_generator)
    states.pull_back(table, levels, spacing, d_generator, d_table)
    for j in range(len(levels)):
        if levels[j, READ] and not levels[j, LEVEL]:
            d_variance = own.d_vectors[gains.Q, 0, 2 * j] + own.d_d[0]
            d_table[int(levels[j, TERM]), terms.VARIANCE] = d_variance
    return -value / 2, own.d_d[0]
