"""Draws and kernel products of one Matérn term under many hyperparameters, four at a time.

The recursions are those of `markov`. Arrays end in (part, time, draw), where the parts are the real
and the imaginary one and the draws fill whole lanes.
"""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers.jit import jit, jit_exact, jit_lean
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.simd import WIDTH, load, store, zeros

# Offsets within the constants of a step. The noise's factor takes nine rows.
_REAL, _IMAG, _STRIDE, _RATE, _OMEGA, _VARIANCE, _FACTOR = (k * WIDTH for k in range(7))
_CONSTANTS = _FACTOR + 9 * WIDTH


@jit_exact
def _set_step(rows: np.ndarray, step: float, constants: np.ndarray, factor: np.ndarray) -> None:
    """For the four terms in `rows`. Without a `factor` to work in, the noise is left out."""
    size = max(int(rows[0, terms.KIND]), 1)
    for lane in range(WIDTH):
        rate, omega = markov.rate_and_omega(rows[lane])
        is_first = step == math.inf
        s = markov.FOREVER if is_first else min(rate * step, markov.FOREVER)
        angle, variance = 0.0 if is_first else omega * step, rows[lane, terms.VARIANCE]
        constants[_REAL + lane] = math.exp(-s) * math.cos(angle)
        constants[_IMAG + lane] = math.exp(-s) * math.sin(angle)
        constants[_STRIDE + lane], constants[_VARIANCE + lane] = s, variance
        constants[_RATE + lane], constants[_OMEGA + lane] = rate, omega
        if len(factor):
            markov.fill_noise_factor(size, s, variance, factor)
            for k in range(9):
                constants[_FACTOR + k * WIDTH + lane] = factor[k // 3, k % 3]


@jit_lean
def _plus(a: Any, weight: Any, b: Any) -> Any:
    """a + weight b. Complex numbers are pairs of lanes."""
    return a[0] + weight * b[0], a[1] + weight * b[1]


@jit_lean
def _moved(x0: Any, x1: Any, x2: Any, real: Any, imag: Any, s: Any) -> Any:
    x2, x1 = _plus(x2, s, _plus(x1, s * 0.5, x0)), _plus(x1, s, x0)
    return (
        (real * x0[0] - imag * x0[1], real * x0[1] + imag * x0[0]),
        (real * x1[0] - imag * x1[1], real * x1[1] + imag * x1[0]),
        (real * x2[0] - imag * x2[1], real * x2[1] + imag * x2[0]),
    )


@jit_lean
def _add(out: np.ndarray, at: int, value: Any, slope: Any, omega: Any) -> None:
    """The value and, if there is room, the slope with the carrier's share."""
    part = out.shape[2] * out.shape[3]
    store(out, at, load(out, at) + value[0])
    store(out, at + part, load(out, at + part) + value[1])
    if len(out) > 1:
        at += 2 * part
        store(out, at, load(out, at) + slope[0] - omega * value[1])
        store(out, at + part, load(out, at + part) + slope[1] + omega * value[0])


@jit
def add_draws(rows: np.ndarray, t: np.ndarray, normals: np.ndarray, out: np.ndarray) -> None:
    """Add ζ to out[0], and ζ' to out[1] if there is one. `rows` holds a term for each draw.

    `normals` is (state, part, time, draw). With one part, only the real part of ζ is right, and
    only for a term that does not oscillate.
    """
    size, parts, _, count = normals.shape
    constants, factor, zero = np.zeros(_CONSTANTS), np.zeros((3, 3)), (zeros(), zeros())
    part = len(t) * count
    for first in range(0, count, WIDTH):
        x0 = x1 = x2 = e1 = e2 = zero
        known = -1.0
        for k in range(len(t)):
            step = t[k] - t[k - 1] if k else math.inf
            if k < 2 or abs(step - known) > markov.SAME_STEP * known:
                known = step
                _set_step(rows[first:], step, constants, factor)
            at, imag = k * count + first, (parts - 1) * part
            e0 = load(normals, at), load(normals, at + imag)
            if size > 1:
                e1 = load(normals, at + parts * part), load(normals, at + parts * part + imag)
            if size > 2:
                e2 = (
                    load(normals, at + 2 * parts * part),
                    load(normals, at + 2 * parts * part + imag),
                )
            x0, x1, x2 = _moved(
                x0, x1, x2, load(constants, _REAL), load(constants, _IMAG), load(constants, _STRIDE)
            )
            x0 = _plus(x0, load(constants, _FACTOR), e0)
            x1 = _plus(x1, load(constants, _FACTOR + 3 * WIDTH), e0)
            x1 = _plus(x1, load(constants, _FACTOR + 4 * WIDTH), e1)
            x2 = _plus(x2, load(constants, _FACTOR + 6 * WIDTH), e0)
            x2 = _plus(x2, load(constants, _FACTOR + 7 * WIDTH), e1)
            x2 = _plus(x2, load(constants, _FACTOR + 8 * WIDTH), e2)
            value, source = (x2, x1) if size > 2 else (x1, x0) if size > 1 else (x0, x0)
            rate = load(constants, _RATE)
            slope = rate * (source[0] - value[0]), rate * (source[1] - value[1])
            _add(out, at, value, slope, load(constants, _OMEGA))


@jit
def add_products(rows: np.ndarray, t: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add Σ_j k(t - t_j) weights_j to out[0], and the same with k' to out[1] if there is one.

    `weights` may lack the imaginary part.
    """
    parts, _, count = weights.shape
    _, c1, c2 = markov.polynomial(int(rows[0, terms.KIND]))
    constants, no_factor, zero = np.zeros(_CONSTANTS), np.zeros((0, 0)), (zeros(), zeros())
    for first in range(0, count, WIDTH):
        for direction in (1.0, -1.0):
            x0 = x1 = x2 = zero
            known = -1.0
            for done in range(len(t)):
                k = done if direction > 0 else len(t) - 1 - done
                step = abs(t[k] - t[k - int(direction)]) if done else 0.0
                if abs(step - known) > markov.SAME_STEP * known:
                    known = step
                    _set_step(rows[first:], step, constants, no_factor)
                at, half = k * count + first, load(constants, _VARIANCE) * 0.5
                weight = (
                    load(weights, at),
                    load(weights, at + len(t) * count) if parts > 1 else zeros(),
                )
                turn = load(constants, _REAL), load(constants, _IMAG) * direction
                x0, x1, x2 = _moved(x0, x1, x2, turn[0], turn[1], load(constants, _STRIDE))
                x0 = _plus(x0, half, weight)  # both directions pass over lag zero
                value = _plus(_plus(x0, c1, x1), c2, x2)
                change = _plus(_plus(_plus(zero, c1, x0), c2, x1), -1.0, value)
                slope = _plus(zero, load(constants, _RATE) * direction, change)
                _add(out, at, value, slope, load(constants, _OMEGA))
                x0 = _plus(x0, half, weight)
