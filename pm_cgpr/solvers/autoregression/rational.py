"""The predictor of a sum of Matérn terms, in time linear in its order.

Their covariance at lag k is hᵀ Φᵏ g for a small state, so Schur's form of Durbin's recursion can
run on two state vectors in place of two columns. Once the reflection coefficients have died out,
one of them is the steady Kalman gain, whose impulse response is the predictor.
"""

import math

import numpy as np

from pm_cgpr.solvers.autoregression.durbin import DONE, SINGULAR, TOLERANCE, TOO_LONG, longest_echo
from pm_cgpr.solvers.jit import jit, jit_lean
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.chains import (
    CONSTANTS,
    LINK,
    READ,
    RECORD,
    TURN,
    K,
    L,
    X,
    place_chains,
    set_chain,
)
from pm_cgpr.solvers.simd import WIDTH, load, store, total, zeros


@jit_lean
def _advance(
    constants: np.ndarray, record: np.ndarray, vector: int, push: float, reflection: float
) -> float:
    """v <- Φ v + push K and K <- K + reflection Φ v, for v at `vector`. Returns hᵀ v."""
    reading = real = imag = zeros()
    for j in range(len(constants)):
        at, c = j * RECORD, j * CONSTANTS
        link, tr, ti = (
            load(constants, c + LINK),
            load(constants, c + TURN),
            load(constants, c + TURN + WIDTH),
        )
        ur, ui = link * real, link * imag
        real, imag = load(record, at + vector), load(record, at + vector + WIDTH)
        kr, ki = load(record, at + K), load(record, at + K + WIDTH)
        ur, ui = ur + real, ui + imag
        mr, mi = tr * ur - ti * ui, tr * ui + ti * ur
        store(record, at + vector, mr + kr * push)
        store(record, at + vector + WIDTH, mi + ki * push)
        store(record, at + K, kr + mr * reflection)
        store(record, at + K + WIDTH, ki + mi * reflection)
        reading += load(constants, c + READ) * (mr + kr * push)
    return total(reading)


@jit
def predict_by_states(
    table: np.ndarray, noise: float, spacing: float, n: int, max_order: int
) -> tuple[int, np.ndarray, float, float]:
    """As `durbin.predict_by_columns`, or TOO_LONG if the filter has not died out by `max_order`."""
    last, (places, size) = min(n - 1, max_order), place_chains(table, np.int64(WIDTH))
    constants, record = np.zeros((size, CONSTANTS)), np.zeros((size, RECORD))
    a, whole, error = np.empty(last + 1), noise, 0.0
    if not terms.is_valid(table):
        return SINGULAR, a, 0.0, 0.0
    for row, term in enumerate(table):
        set_chain(
            term, spacing, places[row, 0], constants[places[row, 1] :], record[places[row, 1] :]
        )
        whole += term[terms.VARIANCE]
    for j in range(size):
        error += total(load(constants, j * CONSTANTS + READ) * load(record, j * RECORD + L))

    order, variance, log_det = 0, whole, 0.0
    echo, loud = longest_echo(table, spacing), 0
    while order <= loud + echo:
        stop, energy, shrinkage = order + max(24, order // 8), 0.0, 0.0
        if stop > last:
            return TOO_LONG, a, 0.0, 0.0
        for k in range(order, stop):
            reflection = -error / variance
            square = reflection**2
            energy += square
            shrinkage += (n - k - 1) * (math.log1p(-square) if square > 1e-8 else -square)
            variance *= 1 - square
            error = _advance(constants, record, np.int64(L), reflection, reflection)
        if not (0 < variance < math.inf and math.isfinite(shrinkage)):
            return SINGULAR, a, 0.0, 0.0
        order, log_det = stop, log_det + shrinkage
        loud = order if energy > TOLERANCE**2 * n else loud

    # What the cut-off taps would have taken out of the data must be as small as the tolerance.
    limit = 10 * TOLERANCE * math.sqrt(n * variance / whole)
    a[0], length, loud, inverse = 1.0, 0, 0, 1 / variance
    while length <= loud + echo or length < order:
        stop, mass = length + max(24, length // 8), 0.0
        if stop > last:
            return TOO_LONG, a, 0.0, 0.0
        for k in range(length, stop):
            a[k + 1] = -_advance(constants, record, np.int64(X), a[k] * inverse, 0.0)
            mass += abs(a[k + 1])
        length, loud = stop, stop if mass > limit else loud
    return DONE, a[: length + 1], variance, log_det + n * math.log(whole)
