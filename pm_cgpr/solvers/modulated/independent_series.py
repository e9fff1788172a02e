"""`carriers.log_density` of independent series. Every argument has a leading axis for them.

Where `batched_kalman` serves, four series go through the filter together.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.innovations import log_determinant
from pm_cgpr.solvers.jit import jit_inner, jit_lean
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.kernels.modulation import GAIN, PATH, WARP
from pm_cgpr.solvers.modulated import batched_kalman
from pm_cgpr.solvers.modulated.carriers import PathEvaluation, log_density_routine
from pm_cgpr.solvers.native import read_only
from pm_cgpr.solvers.simd import WIDTH

_MOST_BYTES = 1e8  # of the records, which are kept for all steps
_TERM, _IS_SINE, _LEVEL = range(3)  # the columns of a layout. A state that only pads has term -1


@jit_inner
def _lay_out(tables: np.ndarray) -> np.ndarray:
    """A row for each state. Chains of two come first, so that each fills a pair."""
    layout, size = np.empty((4 * tables.shape[1] + 1, 3), np.int64), 0
    for levels in (2, 1):
        for term in range(tables.shape[1]):
            if max(tables[0, term, terms.KIND], 1) != levels:
                continue
            carriers = 1
            for table in tables:
                if table[term, terms.FREQUENCY] != 0:
                    carriers = 2
            for is_sine in range(carriers):
                for level in range(levels):
                    layout[size, _TERM], layout[size, _IS_SINE] = term, is_sine
                    layout[size, _LEVEL] = level
                    size += 1
    layout[size, _TERM], layout[size, _IS_SINE], layout[size, _LEVEL] = -1, 0, 0
    return layout[: size + size % 2]


@jit_lean
def _set_lane(
    lane: int,
    layout: np.ndarray,
    table: np.ndarray,
    paths: np.ndarray,
    t: np.ndarray,
    units: np.ndarray,
    constants: np.ndarray,
    records: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Put in one series' transitions and carriers, and add k(t, t) to its diagonal."""
    spacing = (t[-1] - t[0]) / (len(t) - 1)
    for state in range(len(layout)):
        term, is_sine, level = layout[state, _TERM], layout[state, _IS_SINE], layout[state, _LEVEL]
        if term < 0:
            continue
        variance, frequency = table[term, terms.VARIANCE], table[term, terms.FREQUENCY]
        s = spacing * markov.rate_and_omega(table[term])[0]
        constants[state, batched_kalman.DECAY + lane] = math.exp(-s)
        constants[state, batched_kalman.FEED + lane] = level * s * math.exp(-s)
        (
            constants[state, batched_kalman.LINK + lane],
            constants[state, batched_kalman.READ + lane],
        ) = level, 1.0
        constants[state, batched_kalman.WRITE + lane] = (1 - level) * variance
        path, is_first = int(table[term, PATH]) - 1, not (is_sine or level)
        if path < 0 and frequency == 0 and not is_sine:
            for i in range(len(t)):
                records[i + 1, state, batched_kalman.WAVE + lane] = 1.0
                steps[i, batched_kalman.DIAGONAL + lane] += is_first * variance
            continue
        if is_first:
            markov.fill_carrier(frequency, t if path < 0 else paths[path, WARP], units[term])
        for i in range(len(t)):
            gain, unit = 1.0 if path < 0 else paths[path, GAIN, i], units[term, i]
            records[i + 1, state, batched_kalman.WAVE + lane] = gain * (
                unit.imag if is_sine else unit.real
            )
            steps[i, batched_kalman.DIAGONAL + lane] += is_first * variance * gain * gain


@jit_lean
def _value(lane: int, steps: np.ndarray) -> float:
    summed = len(steps) * math.log(2 * math.pi) + log_determinant(steps[:, batched_kalman.D + lane])
    for i in range(len(steps)):
        summed += steps[i, batched_kalman.Z + lane] ** 2 / steps[i, batched_kalman.D + lane]
    return -summed / 2 if math.isfinite(summed) else -math.inf


@jit_lean
def _pull_back(
    lane: int,
    layout: np.ndarray,
    table: np.ndarray,
    paths: np.ndarray,
    t: np.ndarray,
    units: np.ndarray,
    records: np.ndarray,
    steps: np.ndarray,
    bar: np.ndarray,
    d_table: np.ndarray,
    d_paths: np.ndarray,
) -> None:
    """From the adjoint's results to one series' gradients in its table and paths."""
    spacing, d_diagonal = (t[-1] - t[0]) / (len(t) - 1), 0.0
    for i in range(len(t)):
        d_diagonal += steps[i, batched_kalman.DIAGONAL + lane]
    for state in range(len(layout)):
        term, is_sine, level = layout[state, _TERM], layout[state, _IS_SINE], layout[state, _LEVEL]
        if term < 0:
            continue
        variance, frequency = table[term, terms.VARIANCE], table[term, terms.FREQUENCY]
        s = spacing * markov.rate_and_omega(table[term])[0]
        d_table[term, terms.LS] -= (
            bar[state, batched_kalman.D_RATE + lane] * s / table[term, terms.LS]
        )
        d_table[term, terms.VARIANCE] += (1 - level) * bar[state, batched_kalman.D_VARIANCE + lane]
        path, is_first = int(table[term, PATH]) - 1, not (is_sine or level)
        if path < 0 and is_first:
            d_table[term, terms.VARIANCE] += d_diagonal
        if path < 0 and frequency == 0:
            continue
        warp, d_variance, d_frequency = t if path < 0 else paths[path, WARP], 0.0, 0.0
        for i in range(len(t)):
            gain, unit = 1.0 if path < 0 else paths[path, GAIN, i], units[term, i]
            d_wave = records[i + 1, state, batched_kalman.U + lane]
            d_cycles = terms.TWO_PI * d_wave * gain * (unit.real if is_sine else -unit.imag)
            d_frequency += d_cycles * (warp[i] - warp[0])
            if path >= 0:
                d_square = is_first * steps[i, batched_kalman.DIAGONAL + lane]
                d_variance += d_square * gain * gain
                d_gain = d_wave * (unit.imag if is_sine else unit.real)
                d_paths[path, GAIN, i] += d_gain + 2 * d_square * variance * gain
                d_paths[path, WARP, i] += d_cycles * frequency
        d_table[term, terms.VARIANCE] += d_variance
        d_table[term, terms.FREQUENCY] += d_frequency


def in_lanes_routine(rows: Any) -> None:
    """`log_density`, as in `native`."""
    tables, paths, noise = native.cube(rows, 0), native.cube(rows, 1), native.matrix(rows, 2)
    offsets, t, y = native.vector(rows, 3), native.matrix(rows, 4), native.matrix(rows, 5)
    values, d_tables, d_paths = native.vector(rows, 6), native.cube(rows, 7), native.cube(rows, 8)
    d_noise, d_offsets = native.matrix(rows, 9), native.vector(rows, 10)
    d_y, layout = native.matrix(rows, 11), _lay_out(tables)
    (count, n), size, each = y.shape, len(layout), len(paths) // len(y)
    constants, steps = (
        np.zeros((size, batched_kalman.CONSTANTS)),
        np.empty((n, batched_kalman.STEP)),
    )
    records = np.zeros((n + 1, size, batched_kalman.S + size * WIDTH))
    units, moved = np.empty((WIDTH, tables.shape[1], n), np.complex128), np.empty(size * WIDTH)
    is_varied = noise.shape[1] > 1
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            k = min(first + lane, count - 1)
            for i in range(n):
                steps[i, batched_kalman.DIAGONAL + lane] = noise[k, i * is_varied]
                steps[i, batched_kalman.Y + lane] = y[k, i] - offsets[k]
            own = paths[k * each :]
            _set_lane(lane, layout, tables[k], own, t[k], units[lane], constants, records, steps)
        batched_kalman.filter_steps(constants, records, steps, moved)
        bar = np.zeros((size, records.shape[2]))
        batched_kalman.adjoint_steps(constants, records, steps, bar)
        for k in range(first, min(first + WIDTH, count)):
            lane = k - first
            values[k] = _value(lane, steps) if terms.is_valid(read_only(tables[k])) else -math.inf
            if values[k] == -math.inf:
                continue
            _pull_back(
                lane=lane,
                layout=layout,
                table=tables[k],
                paths=paths[k * each :],
                t=t[k],
                units=units[lane],
                records=records,
                steps=steps,
                bar=bar,
                d_table=d_tables[k],
                d_paths=d_paths[k * each :],
            )
            for i in range(n):
                d_noise[k, i * is_varied] += steps[i, batched_kalman.DIAGONAL + lane]
                d_y[k, i] = steps[i, batched_kalman.Y + lane]
                d_offsets[k] -= d_y[k, i]


def routine_for(tables: np.ndarray, t: np.ndarray) -> Callable:
    """`in_lanes_routine` takes all the series at once, and the other takes one."""
    kinds, steps = tables[0, :, terms.KIND], np.diff(t)
    if kinds.max() > terms.MATERN32 or not steps.size:
        return log_density_routine
    most_states = 2 * np.maximum(kinds, 1).sum()
    fits = 8 * WIDTH * t.shape[1] * most_states**2 < _MOST_BYTES
    is_even = np.all(np.ptp(steps, axis=1) <= markov.SAME_STEP * steps[:, 0])
    return in_lanes_routine if fits and is_even else log_density_routine


def log_density(
    tables: np.ndarray,
    paths: np.ndarray,
    noise: np.ndarray,
    offsets: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
) -> PathEvaluation:
    given = [np.ascontiguousarray(x, float) for x in (tables, paths, noise, offsets, t, y)]
    values, *gradients = (np.zeros(x.shape) for x in (offsets, tables, paths, noise, offsets, y))
    routine = routine_for(tables, t)
    invoke = native.invoke if routine is in_lanes_routine else native.invoke_each
    invoke(routine, *given, values, *gradients)
    d_tables, d_paths, d_noise, d_offsets, d_y = gradients
    return PathEvaluation(
        value=values,
        d_table=d_tables,
        d_paths=d_paths,
        d_noise=d_noise,
        d_offset=d_offsets,
        d_y=d_y,
    )
