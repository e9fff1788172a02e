"""The filter's mean within a run, given the gains, for four series at a time.

    z = y - hᵀ x    x <- Φ (x + gain z)

Every array here ends in an axis of lanes, one for each series.
"""

from typing import NamedTuple

import numpy as np

from pm_cgpr.solvers.jit import jit_exact, jit_inner
from pm_cgpr.solvers.kalman.runs.states import IMAG, LEVEL, ONE_BELOW, READ, REAL, TWO_BELOW
from pm_cgpr.solvers.simd import WIDTH, load, store, total, zeros


class Means(NamedTuple):
    x: np.ndarray  # (step, state)
    z: np.ndarray  # (step,): y before the filter has run
    d_x: np.ndarray  # (state,), at the step that the way back has reached
    d_z: np.ndarray  # (step,). The way back turns it into the gradient in y
    d_gains: np.ndarray  # (step, state), summed over all the series so far
    d_turns: np.ndarray  # (state,), likewise: in each level's rate, and in its omega


@jit_inner
def room_for(length: int, size: int) -> Means:
    return Means(
        np.empty((length + 1, size, WIDTH)),
        np.empty((length, WIDTH)),
        np.empty((size, WIDTH)),
        np.empty((length, WIDTH)),
        np.zeros((length, size, WIDTH)),
        np.zeros((size, WIDTH)),
    )


@jit_exact
def forward(levels: np.ndarray, gains: np.ndarray, x: np.ndarray, z: np.ndarray, stop: int) -> None:
    """From the first x, up to step `stop`."""
    stride, predicted = x.shape[1] * WIDTH, zeros()
    for j in range(len(levels)):
        predicted += load(x, 2 * j * WIDTH) * levels[j, READ]
    for k in range(stop):
        miss = load(z, k * WIDTH) - predicted
        store(z, k * WIDTH, miss)
        predicted = real1 = imag1 = real2 = imag2 = zeros()  # of the levels below
        for j in range(len(levels)):
            at = k * stride + 2 * j * WIDTH
            real0 = load(x, at) + miss * gains[k, 2 * j]
            imag0 = load(x, at + WIDTH) + miss * gains[k, 2 * j + 1]
            real = real0 + real1 * levels[j, ONE_BELOW] + real2 * levels[j, TWO_BELOW]
            imag = imag0 + imag1 * levels[j, ONE_BELOW] + imag2 * levels[j, TWO_BELOW]
            real1, imag1, real2, imag2 = real0, imag0, real1, imag1
            turned = real * levels[j, REAL] - imag * levels[j, IMAG]
            predicted += turned * levels[j, READ]
            store(x, at + stride + WIDTH, imag * levels[j, REAL] + real * levels[j, IMAG])
            store(x, at + stride, turned)


@jit_exact
def backward(levels: np.ndarray, gains: np.ndarray, means: Means, start: int, stop: int) -> None:
    """Take `d_x` from step `stop` back to step `start`."""
    x, z, d_x, d_z, d_gains, d_turns = means
    stride = x.shape[1] * WIDTH
    for k in range(stop - 1, start - 1, -1):
        miss, d_miss = load(z, k * WIDTH), load(d_z, k * WIDTH)
        real1 = imag1 = real2 = imag2 = zeros()  # from the levels above
        for j in range(len(levels) - 1, -1, -1):
            own, link = 2 * j * WIDTH, min(levels[j, LEVEL], 1.0)
            at, after = k * stride + own, (k + 1) * stride + own
            d_real, d_imag = load(d_x, own), load(d_x, own + WIDTH)
            real, imag = load(x, after), load(x, after + WIDTH)
            d_rate = load(d_turns, own) + d_real * (load(x, after - 2 * WIDTH) * link - real)
            store(d_turns, own, d_rate + d_imag * (load(x, after - WIDTH) * link - imag))
            store(d_turns, own + WIDTH, load(d_turns, own + WIDTH) + d_imag * real - d_real * imag)
            real = d_real * levels[j, REAL] + d_imag * levels[j, IMAG]
            imag = d_imag * levels[j, REAL] - d_real * levels[j, IMAG]
            d_real, d_imag = real + real1, imag + imag1
            real1, imag1 = real * levels[j, ONE_BELOW] + real2, imag * levels[j, ONE_BELOW] + imag2
            real2, imag2 = real * levels[j, TWO_BELOW], imag * levels[j, TWO_BELOW]
            d_miss += d_real * gains[k, 2 * j] + d_imag * gains[k, 2 * j + 1]
            store(d_x, own, d_real)
            store(d_x, own + WIDTH, d_imag)
            store(d_gains, at, load(d_gains, at) + d_real * miss)
            store(d_gains, at + WIDTH, load(d_gains, at + WIDTH) + d_imag * miss)
        store(d_z, k * WIDTH, d_miss)
        for j in range(len(levels)):
            store(d_x, 2 * j * WIDTH, load(d_x, 2 * j * WIDTH) - d_miss * levels[j, READ])


@jit_exact
def join_lanes(means: Means, d_gains: np.ndarray, d_generator: np.ndarray) -> None:
    """Hand over what all the series gathered. Two entries of G stand for a rate and an omega."""
    size = len(d_generator)
    for k in range(len(means.d_gains)):
        for i in range(size):
            d_gains[k, i] = total(load(means.d_gains, (k * size + i) * WIDTH))
    for real in range(0, size, 2):
        d_generator[real, real] -= total(load(means.d_turns, real * WIDTH))
        d_generator[real + 1, real] += total(load(means.d_turns, (real + 1) * WIDTH))
