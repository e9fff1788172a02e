"""Matérn terms as Markov processes: exact draws and kernel products in linear time.

A Matérn envelope of order m - 1/2 is white noise through m equal first-order filters in a row.
With s the lag in units of their time constant, filter i passes exp(-s) s^(i-j) / (i-j)! of
filter j's state on. The carrier turns the whole state by the angle 2π frequency lag.
"""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit, jit_inner, jit_lean
from pm_cgpr.solvers.kernels import terms

KINDS = (terms.CONSTANT, terms.MATERN12, terms.MATERN32, terms.MATERN52)
# Steps that differ by rounding alone share their transition.
SAME_STEP = 1e-9
FOREVER = 40.0  # time constants. The first state is drawn as if after such a step


def holds_only_these(kernel: np.ndarray) -> bool:
    """Whether a kernel is a table of Matérn and constant terms, with at least one."""
    return kernel.ndim == 2 and len(kernel) > 0 and kernel[:, terms.KIND].max() <= terms.MATERN52


@jit_inner
def rate_and_omega(term: np.ndarray) -> tuple[float, float]:
    rate = terms.decay_rate(int(term[terms.KIND])) / term[terms.LS]
    return rate, terms.TWO_PI * term[terms.FREQUENCY]


@jit
def polynomial(kind: int) -> tuple[float, float, float]:
    """c, with envelope = exp(-s) (c0 + c1 s + c2 s² / 2)."""
    return 1.0, 1.0 if kind >= terms.MATERN32 else 0.0, 2 / 3 if kind == terms.MATERN52 else 0.0


@jit_lean
def fill_carrier(frequency: float, t: np.ndarray, out: np.ndarray) -> None:
    """exp(2πi frequency (t - t[0])). Over equal steps it is multiplied on, and renewed at times."""
    known, wave, turn, run = math.nan, 1 + 0j, 1 + 0j, 0
    for i in range(len(t)):
        step = t[i] - t[max(i - 1, 0)]
        if run < 256 and abs(step - known) <= SAME_STEP * known:
            if run == 0:
                angle = terms.TWO_PI * frequency * step
                turn = complex(math.cos(angle), math.sin(angle))
            wave, run = wave * turn, run + 1
        elif frequency:
            cycles = frequency * (t[i] - t[0])
            angle = terms.TWO_PI * (cycles - np.rint(cycles))
            known, wave, run = step, complex(math.cos(angle), math.sin(angle)), 0
        out[i] = wave


@jit_inner
def _moment(power: int, s: float) -> float:
    """The integral of u^power exp(-2u) from 0 to s, without cancellation at small s."""
    if s > 2:
        total = (1 - math.exp(-2 * s)) / 2
        for k in range(1, power + 1):
            total = (k * total - s**k * math.exp(-2 * s)) / 2
        return total
    total, addend, k = 0.0, 1 / (power + 1), power + 1
    while addend > 1e-17 * total:
        total += addend
        k += 1
        addend *= 2 * s / k
    return total * s ** (power + 1) * math.exp(-2 * s)


@jit_inner
def fill_noise_factor(size: int, s: float, variance: float, factor: np.ndarray) -> None:
    """The Cholesky factor of what the state gains over a step s."""
    gain = variance * max(size - 1, 1) ** 2 / _moment(2 * size - 2, FOREVER)
    for i in range(size):
        for j in range(i + 1):
            entry = gain * _moment(i + j, s) / (max(i, 1) * max(j, 1))
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if i == j:
                factor[i, i] = math.sqrt(max(entry, 0.0))
            else:
                factor[i, j] = entry / factor[j, j] if factor[j, j] > 0 else 0.0


@jit
def add_draw(term: np.ndarray, t: np.ndarray, normals: np.ndarray, out: np.ndarray) -> None:
    """Add a draw of ζ to out[0], and of ζ' to out[1] if there is one.

    `normals` is (time, state size), with standard normal real and imaginary parts.
    """
    size, (rate, omega) = normals.shape[1], rate_and_omega(term)
    factor = np.zeros((3, 3))
    x0 = x1 = x2 = turn = 0j
    known, s = -1.0, FOREVER
    fill_noise_factor(size, s, term[terms.VARIANCE], factor)
    for k in range(t.size):
        if k and abs(t[k] - t[k - 1] - known) > SAME_STEP * known:
            known = t[k] - t[k - 1]
            s = min(rate * known, FOREVER)
            turn = math.exp(-s) * complex(math.cos(omega * known), math.sin(omega * known))
            fill_noise_factor(size, s, term[terms.VARIANCE], factor)
        e0 = normals[k, 0]
        e1 = normals[k, 1] if size > 1 else 0j
        if size > 2:
            x2 = turn * (x2 + s * (x1 + s / 2 * x0))
            x2 += factor[2, 0] * e0 + factor[2, 1] * e1 + factor[2, 2] * normals[k, 2]
        x1 = turn * (x1 + s * x0) + factor[1, 0] * e0 + factor[1, 1] * e1
        x0 = turn * x0 + factor[0, 0] * e0
        value, source = (x2, x1) if size > 2 else (x1, x0) if size > 1 else (x0, x0)
        out[0, k] += value
        if len(out) > 1:
            out[1, k] += rate * (source - value) + 1j * omega * value


@jit
def add_product(term: np.ndarray, t: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add Σ_j k(t - t_j) weights_j to out[0], and the same with k' to out[1] if there is one."""
    rate, omega = rate_and_omega(term)
    c0, c1, c2 = polynomial(int(term[terms.KIND]))
    for direction in (1, -1):
        x0 = x1 = x2 = turn = 0j
        known, s = -1.0, 0.0
        for count in range(t.size):
            k = count if direction > 0 else t.size - 1 - count
            step = abs(t[k] - t[k - direction]) if count else 0.0
            if abs(step - known) > SAME_STEP * known:
                known, s, angle = step, rate * step, direction * omega * step
                turn = math.exp(-s) * complex(math.cos(angle), math.sin(angle))
            x2 = turn * (x2 + s * (x1 + s / 2 * x0))
            x1 = turn * (x1 + s * x0)
            x0 = turn * x0 + term[terms.VARIANCE] * weights[k]
            own = term[terms.VARIANCE] * weights[k] / 2  # both directions pass over lag zero
            value = c0 * (x0 - own) + c1 * x1 + c2 * x2
            out[0, k] += value
            if len(out) > 1:
                slope = rate * (c1 * (x0 - own) + c2 * x1 - value)
                out[1, k] += direction * slope + 1j * omega * value
