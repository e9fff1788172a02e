"""Matérn terms on an even grid as chains of states, laid out in lanes.

A term is a chain of up to three complex states, (Φ x)_j = λ (x_j + x_{j-1}). A row h reads their
real parts, and the covariance at lag k > 0 is hᵀ Φᵏ⁻¹ g. A record holds three vectors of states: L
and K, which start as g, and X.
"""

import numpy as np

from pm_cgpr.solvers.jit import jit_inner, jit_lean
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.simd import WIDTH

# Offsets within a state's constants and within its record. An imaginary part follows its real one.
TURN, READ, LINK, CONSTANTS = 0, 2 * WIDTH, 3 * WIDTH, 4 * WIDTH
L, K, X, RECORD = 0, 2 * WIDTH, 4 * WIDTH, 6 * WIDTH


@jit_lean
def _reads(term: np.ndarray, spacing: float) -> tuple[tuple, tuple]:
    """A chain's h for unit variance, and its derivative in the log of the decay over a step."""
    s = markov.rate_and_omega(term)[0] * spacing
    _, c1, c2 = markov.polynomial(int(term[terms.KIND]))
    return (1.0, s * (c1 + c2 * s / 2), c2 * s * s), (0.0, s * (c1 + c2 * s), 2 * c2 * s * s)


@jit_lean
def _length(term: np.ndarray) -> int:
    return max(int(term[terms.KIND]), 1)


@jit_lean
def set_chain(
    term: np.ndarray, spacing: float, lane: int, constants: np.ndarray, record: np.ndarray
) -> None:
    """Into the first states of `constants` and `record`."""
    turn, reads = terms.propagator(term, spacing), _reads(term, spacing)[0]
    for j in range(_length(term)):
        constants[j, TURN + lane], constants[j, TURN + WIDTH + lane] = turn.real, turn.imag
        constants[j, READ + lane] = term[terms.VARIANCE] * reads[j]
        constants[j, LINK + lane] = j > 0
        for offset, value in ((L, turn * (j < 2)), (K, turn * (j < 2)), (X, 0j)):
            record[j, offset + lane], record[j, offset + WIDTH + lane] = value.real, value.imag


@jit_lean
def pull_back(
    term: np.ndarray, spacing: float, lane: int, d_constants: np.ndarray, d_term: np.ndarray
) -> None:
    turn, (reads, slopes) = terms.propagator(term, spacing), _reads(term, spacing)
    decay = markov.rate_and_omega(term)[0] * spacing
    for j in range(_length(term)):
        pull = turn * complex(d_constants[j, TURN + lane], -d_constants[j, TURN + WIDTH + lane])
        d_read = d_constants[j, READ + lane]
        d_log_decay = d_read * term[terms.VARIANCE] * slopes[j] - decay * pull.real
        d_term[terms.VARIANCE] += d_read * reads[j]
        d_term[terms.LS] -= d_log_decay / term[terms.LS]
        d_term[terms.FREQUENCY] -= terms.TWO_PI * spacing * pull.imag


@jit_inner
def place_chains(table: np.ndarray, lanes: int) -> tuple[np.ndarray, int]:
    """Each term's lane and first state, and the states in a lane. Long chains are placed first."""
    places, filled, size = np.empty((len(table), 2), np.intp), np.empty(lanes, np.intp), np.int64(0)
    filled[:] = 0
    for length in range(3, 0, -1):
        for row in range(len(table)):
            if _length(table[row]) != length:
                continue
            lane = 0
            for other in range(lanes):
                lane = other if filled[other] < filled[lane] else lane
            places[row, 0], places[row, 1] = lane, filled[lane]
            filled[lane] += length
            size = max(size, filled[lane])
    return places, int(size)
