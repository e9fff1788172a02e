"""The states of Matérn terms, with the carrier in the transition Φ.

Each level of a term's chain (see `markov`) is a complex number, which takes two real states. Φ is
exp(G lag), and the derivatives of G commute with it. So if x has just passed through Φ, the
gradient in G gains x̄ xᵀ lag.
"""

import numpy as np

from pm_cgpr.solvers.jit import jit_inner, jit_lean
from pm_cgpr.solvers.kernels import markov, terms

# What is known of a level. Over one step it gains shares of the two below, and is then turned.
TERM, LEVEL, READ, ONE_BELOW, TWO_BELOW, REAL, IMAG, COLUMNS = range(8)


@jit_inner
def lay_out(table: np.ndarray, spacing: float) -> np.ndarray:
    """A row for each level, padded to whole lanes with one that is not read."""
    levels, count = np.zeros((3 * len(table) + 1, COLUMNS)), 0
    for row in range(len(table)):
        kind, turn = int(table[row, terms.KIND]), terms.propagator(table[row], spacing)
        decay = markov.rate_and_omega(table[row])[0] * spacing
        for level in range(max(kind, 1)):
            own = levels[count]
            own[TERM], own[LEVEL], own[READ] = row, level, markov.polynomial(kind)[level]
            own[ONE_BELOW], own[TWO_BELOW] = decay * (level > 0), decay**2 / 2 * (level > 1)
            own[REAL], own[IMAG] = turn.real, turn.imag
            count += 1
    return levels[: count + count % 2]


@jit_lean
def fill_transition(table: np.ndarray, levels: np.ndarray, lag: float, out: np.ndarray) -> None:
    """Φ over this lag. The entries that are always zero are left as they are."""
    for j in range(len(levels)):
        term = table[int(levels[j, TERM])]
        turn = terms.propagator(term, lag) * (levels[j, READ] != 0)
        turn = turn if abs(turn.real) + abs(turn.imag) > 1e-30 else 0j  # denormals are slow
        for below in range(int(levels[j, LEVEL]) + 1):
            row, column = 2 * j, 2 * (j - below)
            out[row, column] = out[row + 1, column + 1] = turn.real
            out[row + 1, column], out[row, column + 1] = turn.imag, -turn.imag
            turn *= markov.rate_and_omega(term)[0] * lag / (below + 1)


@jit_lean
def pull_back(
    table: np.ndarray,
    levels: np.ndarray,
    spacing: float,
    d_generator: np.ndarray,
    d_table: np.ndarray,
) -> None:
    """Add to `d_table` from the gradient in G, for lags that count steps."""
    for j in range(len(levels)):
        row, real, imag = int(levels[j, TERM]), 2 * j, 2 * j + 1
        if levels[j, READ] == 0:
            continue
        d_rate = -d_generator[real, real] - d_generator[imag, imag]
        if levels[j, LEVEL]:
            d_rate += d_generator[real, real - 2] + d_generator[imag, imag - 2]
        rate = markov.rate_and_omega(table[row])[0]
        d_table[row, terms.LS] -= spacing * d_rate * rate / table[row, terms.LS]
        d_omega = d_generator[imag, real] - d_generator[real, imag]
        d_table[row, terms.FREQUENCY] += spacing * terms.TWO_PI * d_omega
