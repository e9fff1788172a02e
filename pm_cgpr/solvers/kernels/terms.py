"""Kernels as a table of terms, variance * envelope(|τ| / ls) * exp(i 2π frequency τ).

Most kernels in use reduce to such a table, and the solvers then need no symbolic graph.
"""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit, jit_brief, jit_inner

VARIANCE, LS, FREQUENCY, KIND = range(4)  # the table's columns
# Up to MATERN52, a kind is also the dimension of the envelope's state.
CONSTANT, MATERN12, MATERN32, MATERN52, EXPQUAD, WENDLAND = range(6)

TWO_PI = 2 * math.pi
_ROOT3, _ROOT5 = math.sqrt(3), math.sqrt(5)


@jit_inner
def decay_rate(kind: int) -> float:
    """The rate in envelope(r) = profile(r) exp(-rate r)."""
    return math.sqrt(2.0 * kind - 1.0) if MATERN12 <= kind <= MATERN52 else 0.0


@jit_inner
def profile(kind: int, r: float) -> tuple[float, float, float]:
    """An envelope and its first two derivatives at r >= 0, each over exp(-rate r)."""
    if kind == CONSTANT:
        return 1.0, 0.0, 0.0
    if kind == MATERN12:
        return 1.0, -1.0, 1.0
    if kind == MATERN32:
        return 1 + _ROOT3 * r, -3 * r, 3 * (_ROOT3 * r - 1)
    if kind == MATERN52:
        s = _ROOT5 * r
        return 1 + s + s * s / 3, -5 / 3 * r * (1 + s), 5 / 3 * (s * s - s - 1)
    if kind == EXPQUAD:
        value = math.exp(-0.5 * r * r)
        return value, -r * value, (r * r - 1) * value
    rest = max(1 - r, 0.0)
    return rest**4 * (4 * r + 1), -20 * r * rest**3, 20 * rest**2 * (4 * r - 1)


@jit
def reach(kind: int) -> float:
    """The r past which an envelope is under 1e-15."""
    if kind == CONSTANT:
        return math.inf
    if kind == WENDLAND:
        return 1.0
    return 8.4 if kind == EXPQUAD else 42.0 / decay_rate(kind)


def longest_reach(table: np.ndarray) -> float:
    """The lag past which every term is negligible."""
    return max((reach(int(term[KIND])) * term[LS] for term in table), default=0.0)


@jit_brief
def is_valid(table: np.ndarray) -> bool:
    for term in table:  # noqa: SIM110 (Numba has no generators)
        if not (term[LS] > 0 and math.isfinite(term[VARIANCE] + term[FREQUENCY])):
            return False
    return True


@jit
def evaluate(table: np.ndarray, lags: np.ndarray, order: int) -> np.ndarray:
    """The kernel's derivative of the given order, 0 to 2, at lags >= 0."""
    out = np.zeros(lags.size, np.complex128)
    for term in table:
        kind, ls, omega = int(term[KIND]), term[LS], TWO_PI * term[FREQUENCY]
        rate, last = decay_rate(kind), reach(kind)
        for k in range(lags.size):
            r = lags[k] / ls
            if r >= last:
                continue
            value, slope, bend = profile(kind, r)
            if order == 0:
                factor = complex(value, 0.0)
            elif order == 1:
                factor = complex(slope / ls, omega * value)
            else:
                factor = complex(bend / ls**2 - omega**2 * value, 2 * omega * slope / ls)
            turn = complex(math.cos(omega * lags[k]), math.sin(omega * lags[k]))
            out[k] += term[VARIANCE] * math.exp(-rate * r) * factor * turn
    return out


@jit_inner
def propagator(term: np.ndarray, lag: float) -> complex:
    size = math.exp(-decay_rate(int(term[KIND])) * lag / term[LS])
    angle = TWO_PI * term[FREQUENCY] * lag
    return complex(size * math.cos(angle), size * math.sin(angle))


@jit_inner
def _lags_in_reach(term: np.ndarray, spacing: float, count: int) -> int:
    return int(min(float(count), reach(int(term[KIND])) * term[LS] / spacing + 1))


@jit
def fill_column(
    table: np.ndarray, spacing: float, column: np.ndarray, start: int, stop: int
) -> None:
    """Write the real part at lags start to stop - 1, in steps of `spacing`, into `column`."""
    for k in range(start, stop):
        column[k] = 0.0
    for term in table:
        kind, stride = int(term[KIND]), spacing / term[LS]
        step = propagator(term, spacing)
        wave = term[VARIANCE] * propagator(term, start * spacing)
        for k in range(start, _lags_in_reach(term, spacing, stop)):
            column[k] += profile(kind, k * stride)[0] * wave.real
            wave *= step


@jit_brief
def column_pullback(table: np.ndarray, spacing: float, d_column: np.ndarray) -> np.ndarray:
    """Turn a gradient with respect to the column into one with respect to the table."""
    d_table = np.zeros(table.shape)
    for row in range(len(table)):
        term = table[row]
        kind, stride = int(term[KIND]), spacing / term[LS]
        step, wave = propagator(term, spacing), 1.0 + 0.0j
        d_variance = d_ls = d_frequency = 0.0
        for k in range(_lags_in_reach(term, spacing, d_column.size)):
            value, slope, _ = profile(kind, k * stride)
            d_variance += d_column[k] * value * wave.real
            d_ls -= d_column[k] * k * slope * wave.real
            d_frequency -= d_column[k] * k * value * wave.imag
            wave *= step
        d_table[row, VARIANCE] = d_variance
        d_table[row, LS] = d_ls * term[VARIANCE] * stride / term[LS]
        d_table[row, FREQUENCY] = d_frequency * term[VARIANCE] * TWO_PI * spacing
    return d_table
