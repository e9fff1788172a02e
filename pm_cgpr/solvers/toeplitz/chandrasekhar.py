"""Matérn terms on an even grid, filtered in four lanes at a time.

On an even grid the Kalman filter's covariance changes by a matrix of rank one, L Lᵀ / r, so
Chandrasekhar's recursion needs only vectors. With the gain K and the innovation variance r:

    κ = hᵀ L / r    L <- Φ L - κ K    K <- K - κ Φ L    r <- r (1 - κ²)
    e = y - hᵀ x    x <- Φ x + K e / r

The states are those of `chains`. Every number below is a row of four: one for each trial or, for a
lone series, one for each share of its terms. The lanes' readings are then `joined`. A state that
turns in no lane stays real, and takes a third of the arithmetic.
"""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.base import EMPTY
from pm_cgpr.solvers.innovations import log_determinant
from pm_cgpr.solvers.jit import jit_lean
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
    pull_back,
    set_chain,
)
from pm_cgpr.solvers.native import read_only
from pm_cgpr.solvers.simd import WIDTH, load, store, total, zeros

# Offsets within a step's numbers. WEIGHT is 1 while the trial lasts.
Y, WEIGHT, R, KAPPA, RATIO, STEP = (k * WIDTH for k in range(6))
MAX_LENGTH = 20_000  # the records of all steps are kept, and then take some 30 MB
_NUDGE = 1e-100  # keeps L from decaying into denormal numbers, which are slow


@jit_lean
def _filter(
    constants: np.ndarray,
    turns: np.ndarray,
    records: np.ndarray,
    steps: np.ndarray,
    n: int,
    joined: bool,
) -> None:
    """From the first record and the first R, fill in the rest."""
    size, r, one = len(constants), load(steps, R), zeros() + 1.0
    alpha = predicted = zeros()
    for j in range(size):
        alpha += load(constants, j * CONSTANTS + READ) * load(records, j * RECORD + L)
    for i in range(n):
        if joined:
            alpha, predicted = one * total(alpha), one * total(predicted)
        inverse = one / r
        kappa, ratio = alpha * inverse + _NUDGE, (load(steps, i * STEP + Y) - predicted) * inverse
        store(steps, i * STEP + R, r)
        store(steps, i * STEP + KAPPA, kappa)
        store(steps, i * STEP + RATIO, ratio)
        r = r - alpha * kappa
        alpha = predicted = lr = li = xr = xi = zeros()
        for j in range(size):
            at, to, c = (i * size + j) * RECORD, ((i + 1) * size + j) * RECORD, j * CONSTANTS
            link, read = load(constants, c + LINK), load(constants, c + READ)
            tr, ti = load(constants, c + TURN), load(constants, c + TURN + WIDTH)
            if not turns[j]:
                ur, vr = link * lr, link * xr
                lr, xr, kr = load(records, at + L), load(records, at + X), load(records, at + K)
                mr, li, xi = tr * (ur + lr), zeros(), zeros()
                next_l, next_x = mr - kappa * kr, tr * (vr + xr) + ratio * kr
                store(records, to + L, next_l)
                store(records, to + K, kr - kappa * mr)
                store(records, to + X, next_x)
                store(records, to + L + WIDTH, li)  # the adjoint of the next state reads these two
                store(records, to + X + WIDTH, xi)
                alpha += read * next_l
                predicted += read * next_x
                continue
            ur, ui, vr, vi = link * lr, link * li, link * xr, link * xi
            lr, li = load(records, at + L), load(records, at + L + WIDTH)
            xr, xi = load(records, at + X), load(records, at + X + WIDTH)
            kr, ki = load(records, at + K), load(records, at + K + WIDTH)
            ur, ui, vr, vi = ur + lr, ui + li, vr + xr, vi + xi
            mr, mi = tr * ur - ti * ui, tr * ui + ti * ur
            next_l, next_x = mr - kappa * kr, tr * vr - ti * vi + ratio * kr
            store(records, to + L, next_l)
            store(records, to + L + WIDTH, mi - kappa * ki)
            store(records, to + K, kr - kappa * mr)
            store(records, to + K + WIDTH, ki - kappa * mi)
            store(records, to + X, next_x)
            store(records, to + X + WIDTH, tr * vi + ti * vr + ratio * ki)
            alpha += read * next_l
            predicted += read * next_x


@jit_lean
def _adjoint(
    constants: np.ndarray,
    turns: np.ndarray,
    records: np.ndarray,
    steps: np.ndarray,
    n: int,
    joined: bool,
    bar: np.ndarray,
    d_constants: np.ndarray,
) -> None:
    """Adds to `d_constants`. The gradients in each Y and in the first R replace them in `steps`.

    `bar` is a record of zeros to work in.
    """
    size, one = len(constants), zeros() + 1.0
    bar_r = bar_alpha = bar_e = zeros()  # the last two reach `bar` one step late
    for i in range(n - 1, -1, -1):
        kappa, ratio = load(steps, i * STEP + KAPPA), load(steps, i * STEP + RATIO)
        bar_kappa = bar_ratio = later_lr = later_li = later_xr = later_xi = zeros()
        for j in range(size - 1, -1, -1):
            at, b, c = (i * size + j) * RECORD, j * RECORD, j * CONSTANTS
            below, after = at - RECORD if j else at, at + size * RECORD
            link, read = load(constants, c + LINK), load(constants, c + READ)
            tr, ti = load(constants, c + TURN), load(constants, c + TURN + WIDTH)
            change = bar_alpha * load(records, after + L) - bar_e * load(records, after + X)
            store(d_constants, c + READ, load(d_constants, c + READ) + change)
            ur = load(records, at + L) + link * load(records, below + L)
            vr = load(records, at + X) + link * load(records, below + X)
            blr, bxr = load(bar, b + L) + bar_alpha * read, load(bar, b + X) - bar_e * read
            kr, bkr = load(records, at + K), load(bar, b + K)
            if not turns[j]:
                bar_ratio += bxr * kr
                bar_kappa -= blr * kr + bkr * tr * ur
                bmr = blr - kappa * bkr
                store(bar, b + K, bkr + ratio * bxr - kappa * blr)
                store(d_constants, c + TURN, load(d_constants, c + TURN) + ur * bmr + vr * bxr)
                store(bar, b + L, tr * bmr + later_lr)
                store(bar, b + X, tr * bxr + later_xr)
                later_lr, later_xr = link * tr * bmr, link * tr * bxr
                later_li = later_xi = zeros()
                continue
            ui = load(records, at + L + WIDTH) + link * load(records, below + L + WIDTH)
            vi = load(records, at + X + WIDTH) + link * load(records, below + X + WIDTH)
            bli, bxi = load(bar, b + L + WIDTH), load(bar, b + X + WIDTH)
            ki, bki = load(records, at + K + WIDTH), load(bar, b + K + WIDTH)
            bar_ratio += bxr * kr + bxi * ki
            bar_kappa -= blr * kr + bli * ki + bkr * (tr * ur - ti * ui) + bki * (tr * ui + ti * ur)
            bmr, bmi = blr - kappa * bkr, bli - kappa * bki
            store(bar, b + K, bkr + ratio * bxr - kappa * blr)
            store(bar, b + K + WIDTH, bki + ratio * bxi - kappa * bli)
            real, imag = load(d_constants, c + TURN), load(d_constants, c + TURN + WIDTH)
            store(d_constants, c + TURN, real + ur * bmr + ui * bmi + vr * bxr + vi * bxi)
            store(d_constants, c + TURN + WIDTH, imag + ur * bmi - ui * bmr + vr * bxi - vi * bxr)
            ur, ui = tr * bmr + ti * bmi, tr * bmi - ti * bmr
            vr, vi = tr * bxr + ti * bxi, tr * bxi - ti * bxr
            store(bar, b + L, ur + later_lr)
            store(bar, b + L + WIDTH, ui + later_li)
            store(bar, b + X, vr + later_xr)
            store(bar, b + X + WIDTH, vi + later_xi)
            later_lr, later_li, later_xr, later_xi = link * ur, link * ui, link * vr, link * vi
        if joined:
            bar_kappa, bar_ratio = one * total(bar_kappa), one * total(bar_ratio)
        r, weight = load(steps, i * STEP + R), load(steps, i * STEP + WEIGHT)
        inverse = one / r
        bar_kappa -= bar_r * kappa * r
        bar_alpha, bar_e = bar_kappa * inverse - bar_r * kappa, bar_ratio * inverse - weight * ratio
        bar_r -= (bar_kappa * kappa + bar_ratio * ratio) * inverse
        bar_r -= weight * (inverse - ratio * ratio) * 0.5
        store(steps, i * STEP + Y, bar_e)
    store(steps, R, bar_r)
    for j in range(size):
        b, c = j * RECORD, j * CONSTANTS
        # L and K begin as λ in the first two states of a chain.
        first = one - load(constants, c + LINK) * load(constants, max(c - CONSTANTS, 0) + LINK)
        read = load(constants, c + READ)
        real = load(bar, b + L) + bar_alpha * read + load(bar, b + K)
        imag = load(bar, b + L + WIDTH) + load(bar, b + K + WIDTH)
        store(d_constants, c + TURN, load(d_constants, c + TURN) + first * real)
        store(d_constants, c + TURN + WIDTH, load(d_constants, c + TURN + WIDTH) + first * imag)
        change = bar_alpha * load(records, b + L)
        store(d_constants, c + READ, load(d_constants, c + READ) + change)


@jit_lean
def _value(steps: np.ndarray, lane: int, n: int) -> float:
    summed = n * math.log(2 * math.pi) + log_determinant(steps[:n, R + lane])
    for i in range(n):
        summed += steps[i, RATIO + lane] ** 2 * steps[i, R + lane]
    return -summed / 2


def log_densities_routine(rows: Any) -> None:
    """`log_densities`, as in `native`."""
    tables, noise, offsets = native.cube(rows, 0), native.vector(rows, 1), native.vector(rows, 2)
    spacings, y, lengths = native.vector(rows, 3), native.matrix(rows, 4), native.vector(rows, 5)
    values, d_tables = native.vector(rows, 6), native.cube(rows, 7)
    d_noise, d_y = native.vector(rows, 8), native.matrix(rows, 9)
    residuals = native.vector(rows, 10)  # of the first trial, if there is room for them
    count, longest = y.shape
    joined = count == 1
    places, size = place_chains(tables[0], WIDTH if joined else 1)
    constants, records = np.zeros((size, CONSTANTS)), np.empty((longest + 1, size, RECORD))
    steps, turns = np.empty((longest, STEP)), np.empty(size)
    for j in range(size):
        for k in range(RECORD):
            records[0, j, k] = 0.0
    for first in range(0, count, WIDTH):
        last, n = min(first + WIDTH, count) - 1, np.int64(0)
        for k in range(first, last + 1):
            n = max(n, np.int64(lengths[k]))
        for lane in range(WIDTH):
            k = min(first + lane, last)
            steps[0, R + lane] = noise[k]
            for row, term in enumerate(tables[k]):
                own, j = places[row, 0] if joined else lane, places[row, 1]
                set_chain(term, spacings[k], own, constants[j:], records[0, j:])
                steps[0, R + lane] += term[terms.VARIANCE]
            for i in range(n):
                steps[i, Y + lane], steps[i, WEIGHT + lane] = y[k, i] - offsets[k], i < lengths[k]
        for j in range(size):
            imag = load(constants, j * CONSTANTS + TURN + WIDTH)
            turns[j] = total(imag * imag)
        _filter(constants, turns, records, steps, n, joined)
        for k in range(first, last + 1):
            valid = terms.is_valid(read_only(tables[k]))
            values[k] = _value(steps, k - first, int(lengths[k])) if valid else math.nan
        for i in range(0 if first else len(residuals)):
            residuals[i] = steps[i, RATIO] * math.sqrt(steps[i, R])
        bar, d_constants = np.zeros((size, RECORD)), np.zeros((size, CONSTANTS))
        _adjoint(constants, turns, records, steps, n, joined, bar, d_constants)
        for k in range(first, last + 1):
            lane = k - first
            d_noise[k] = steps[0, R + lane]
            for row, term in enumerate(tables[k]):
                own, j = places[row, 0] if joined else lane, places[row, 1]
                d_tables[k, row, terms.VARIANCE] = d_noise[k]
                pull_back(term, spacings[k], own, d_constants[j:], d_tables[k, row])
            for i in range(int(lengths[k])):
                d_y[k, i] = steps[i, Y + lane]


def log_densities(
    tables: np.ndarray,
    noise: np.ndarray,
    offsets: np.ndarray,
    spacings: np.ndarray,
    y: np.ndarray,
    lengths: np.ndarray,
    residuals: np.ndarray = EMPTY,
) -> tuple[np.ndarray, ...]:
    """For each trial: the log-density, NaN if singular, and its gradients in table, noise and y.

    Trial k has the first lengths[k] entries of row k of `y`. `residuals` is filled with the first
    trial's standardised errors of prediction.
    """
    given = [np.ascontiguousarray(x, float) for x in (tables, noise, offsets, spacings, y, lengths)]
    results = np.zeros(len(y)), np.zeros(tables.shape), np.zeros(len(y)), np.zeros(y.shape)
    native.invoke(log_densities_routine, *given, *results, residuals)
    return results
