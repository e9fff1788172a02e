"""What the filter needs of each run and of each length, and the adjoints of that."""

import math
from typing import NamedTuple

import numpy as np

from pm_cgpr.solvers.jit import jit_exact
from pm_cgpr.solvers.kalman.runs.between import E_T, A, C, E
from pm_cgpr.solvers.kalman.runs.gains import GAIN, NUDGE, WORK, U, W
from pm_cgpr.solvers.kalman.runs.means import Means, backward, forward
from pm_cgpr.solvers.kalman.runs.plan import BY_LENGTH, FIRST, LENGTH
from pm_cgpr.solvers.simd import WIDTH, load, store, total, zeros
from pm_cgpr.solvers.small import add, add_outer, apply, clear, transpose


class Filter(NamedTuple):
    """`vectors` and `d` are as in `gains`, and so are the gradients in them."""

    levels: np.ndarray
    vectors: np.ndarray
    d: np.ndarray
    d_vectors: np.ndarray
    d_d: np.ndarray
    means: Means


@jit_exact
def _filter_unit_states(own: Filter, first: int) -> None:
    """No data, and a first mean with a one in state `first`, or in one of the next three."""
    x, z = own.means.x, own.means.z
    clear(x[0])
    for lane in range(WIDTH):
        x[0, first + lane, lane] = 1.0
    for k in range(len(z)):
        store(z, k * WIDTH, zeros() + NUDGE)
    forward(own.levels, own.vectors[GAIN], x, z, len(z))


@jit_exact
def share(own: Filter, lengths: np.ndarray, shared: np.ndarray) -> None:
    """Fill in each u, and the matrices of each length. `shared` starts as zeros."""
    size, vectors = shared.shape[2], own.vectors
    for first in range(0, size, WIDTH):
        _filter_unit_states(own, first)
        for k in range(lengths[-1]):
            store(vectors[U], k * size + first, zeros() - load(own.means.z, k * WIDTH))
        for kind in range(len(lengths)):
            for i in range(size):
                store(
                    shared[kind, E], i * size + first, load(own.means.x[lengths[kind]], i * WIDTH)
                )
    for kind in range(len(lengths)):
        transpose(shared[kind, E_T], shared[kind, E])
        for matrix, rows in ((A, U), (C, W)):
            add(shared[kind, matrix], shared[max(kind - 1, 0), matrix], 1.0, 0.0)
            for k in range(lengths[kind - 1] if kind else 0, lengths[kind]):
                add_outer(shared[kind, matrix], vectors[rows, k], vectors[rows, k], 1 / own.d[k])


@jit_exact
def share_back(own: Filter, lengths: np.ndarray, d_shared: np.ndarray) -> None:
    """Comes after `summarise_back`, and spoils `d_shared`."""
    size, vectors, means = d_shared.shape[2], own.vectors, own.means
    pull = vectors[WORK, 0]
    for kind in range(len(lengths) - 1, -1, -1):
        for matrix, rows in ((A, U), (C, W)):
            both_ways = d_shared[kind, E_T]
            transpose(both_ways, d_shared[kind, matrix])
            add(both_ways, d_shared[kind, matrix], 1.0, 1.0)
            for k in range(lengths[kind - 1] if kind else 0, lengths[kind]):
                apply(pull, both_ways, vectors[rows, k], 1 / own.d[k], 0.0)
                add(own.d_vectors[rows, k], pull, 1.0, 1.0)
                own.d_d[k] -= _dot(pull, vectors[rows, k]) / (2 * own.d[k])
            if kind:
                add(d_shared[kind - 1, matrix], d_shared[kind, matrix], 1.0, 1.0)
    for first in range(0, size, WIDTH):
        _filter_unit_states(own, first)
        clear(means.d_x)
        for k in range(lengths[-1]):
            store(means.d_z, k * WIDTH, zeros() - load(own.d_vectors[U], k * size + first))
        for kind in range(len(lengths) - 1, -1, -1):
            for i in range(size):
                more = load(d_shared[kind, E], i * size + first)
                store(means.d_x, i * WIDTH, load(means.d_x, i * WIDTH) + more)
            start = lengths[kind - 1] if kind else 0
            backward(own.levels, vectors[GAIN], means, start, lengths[kind])


@jit_exact
def _dot(x: np.ndarray, y: np.ndarray) -> float:
    value = zeros()
    for i in range(0, len(x), WIDTH):
        value += load(x, i) * load(y, i)
    return total(value)


@jit_exact
def _ranked(runs: np.ndarray, rank: int) -> tuple[int, int, int]:
    """The index, first sample and length of a run. Past the shortest come runs of no length."""
    if rank >= len(runs):
        return 0, 0, 0
    run = int(runs[rank, BY_LENGTH])
    return run, int(runs[run, FIRST]), int(runs[run, LENGTH])


@jit_exact
def _filter_runs(own: Filter, runs: np.ndarray, rank: int, y: np.ndarray) -> None:
    """The run of this rank and the next three."""
    longest = _ranked(runs, rank)[2]
    clear(own.means.x[0])
    for lane in range(WIDTH):
        _, first, length = _ranked(runs, rank + lane)
        for k in range(longest):
            own.means.z[k, lane] = y[first + k] if k < length else NUDGE
    forward(own.levels, own.vectors[GAIN], own.means.x, own.means.z, longest)


@jit_exact
def summarise(own: Filter, runs: np.ndarray, y: np.ndarray, sums: np.ndarray) -> float:
    """Fill in (run, a or c, state). Returns Σ (log d + z² / d)."""
    value, ratios, count = 0.0, own.means.d_z.reshape(-1), len(runs)
    for k in range(len(own.means.z)):
        while _ranked(runs, count - 1)[2] <= k:
            count -= 1
        value += count * math.log(own.d[k])
    for rank in range(0, len(runs), WIDTH):
        _filter_runs(own, runs, rank, y)
        for lane in range(min(WIDTH, len(runs) - rank)):
            run, _, length = _ranked(runs, rank + lane)
            for k in range(length):
                ratios[k] = own.means.z[k, lane] / own.d[k]
                value += ratios[k] * own.means.z[k, lane]
            apply(sums[run, 0], own.vectors[U], ratios[:length], 1.0, 0.0)
            for i in range(sums.shape[2]):
                sums[run, 1, i] = own.means.x[length, i, lane]
    return value


@jit_exact
def summarise_back(
    own: Filter, runs: np.ndarray, y: np.ndarray, d_sums: np.ndarray, d_y: np.ndarray
) -> None:
    """Includes the gradient of -1/2 times what `summarise` returned."""
    means, size, u, d_u = own.means, d_sums.shape[2], own.vectors[U], own.d_vectors[U]
    for rank in range(0, len(runs), WIDTH):
        _filter_runs(own, runs, rank, y)
        clear(means.d_x)
        clear(means.d_z)
        for lane in range(WIDTH):
            run, _, length = _ranked(runs, rank + lane)
            for k in range(length):
                inverse, pulls = 1 / own.d[k], zeros()
                ratio = means.z[k, lane] * inverse
                for i in range(0, size, WIDTH):
                    d_a, at = load(d_sums, 2 * run * size + i), k * size + i
                    pulls += d_a * load(u, at)
                    store(d_u, at, load(d_u, at) + d_a * ratio)
                pull = total(pulls) * inverse
                means.d_z[k, lane] = pull - ratio
                own.d_d[k] += (ratio * ratio - inverse) / 2 - pull * ratio
        for lane in range(min(WIDTH, len(runs) - rank)):
            run, _, length = _ranked(runs, rank + lane)
            for i in range(size):
                means.d_x[i, lane] = d_sums[run, 1, i]
            start = _ranked(runs, rank + lane + 1)[2] if lane + 1 < WIDTH else 0
            backward(own.levels, own.vectors[GAIN], means, start, length)
        for lane in range(WIDTH):
            _, first, length = _ranked(runs, rank + lane)
            for k in range(length):
                d_y[first + k] = means.d_z[k, lane]
