"""The log-density under Matérn terms, as routines that need no interpreter. See `arguments`."""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.arguments import (
    D_KERNEL,
    D_NOISE,
    D_OFFSET,
    HELPER,
    KERNEL,
    NOISE,
    OFFSET,
    SUMMARY,
    VALUE,
    T,
    Y,
)
from pm_cgpr.solvers.autoregression import durbin
from pm_cgpr.solvers.autoregression.inverse import score
from pm_cgpr.solvers.autoregression.rational import predict_by_states
from pm_cgpr.solvers.jit import jit_inner
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.native import read_only
from pm_cgpr.solvers.toeplitz import chandrasekhar

FILTERED_UP_TO = 2000  # samples
_SAMPLES_PER_ORDER = 2  # one order of a predictor costs as much as filtering so many


@jit_inner
def _spacing(rows: Any) -> float:
    t = native.vector(rows, T)
    return (t[-1] - t[0]) / (len(t) - 1)


@jit_inner
def _filter(rows: Any) -> None:
    table, y = native.matrix(rows, KERNEL), native.vector(rows, Y)
    d_table, value = native.matrix(rows, D_KERNEL), native.scalar(rows, VALUE)
    numbers, d_y = np.empty(2), np.empty(len(y))
    numbers[0], numbers[1] = _spacing(rows), len(y)
    inner = np.empty((11, native.ROW), np.int64)
    native.refer(inner[0], table, 1, len(table), 4)
    native.refer(inner[1], native.scalar(rows, NOISE), 1, 0, 0)
    native.refer(inner[2], native.scalar(rows, OFFSET), 1, 0, 0)
    native.refer(inner[3], numbers, 1, 0, 0)
    native.refer(inner[4], y, 1, len(y), 0)
    native.refer(inner[5], numbers[1:], 1, 0, 0)
    native.refer(inner[6], value, 1, 0, 0)
    native.refer(inner[7], d_table, 1, len(table), 4)
    native.refer(inner[8], native.scalar(rows, D_NOISE), 1, 0, 0)
    native.refer(inner[9], d_y, 1, len(y), 0)
    native.refer(inner[10], d_y, 0, 0, 0)
    native.call(rows[native.ROW * HELPER], np.int64(inner.ctypes.data))
    native.keep_alive((inner, numbers))
    d_offset = native.scalar(rows, D_OFFSET)
    for slope in d_y:
        d_offset[0] -= slope
    if not math.isfinite(value[0]):
        value[0] = -math.inf


@native.calls(chandrasekhar.log_densities_routine)
def by_filter(rows: Any) -> None:
    _filter(rows)


@native.calls(chandrasekhar.log_densities_routine)
def by_filter_of_trials(rows: Any) -> None:
    """With a leading axis of trials on the arguments, as in `solvers.trials`."""
    tables, t, y = native.cube(rows, KERNEL), native.matrix(rows, T), native.matrix(rows, Y)
    summary, (count, n) = native.vector(rows, SUMMARY), y.shape
    spacings, lengths = np.empty(count), np.empty(count)
    values, d_y = np.empty(count), np.zeros((count, n))
    for k in range(count):
        lengths[k] = summary[k * (len(summary) // count)]
        spacings[k] = (t[k, int(lengths[k]) - 1] - t[k, 0]) / (lengths[k] - 1)
    inner = np.empty((11, native.ROW), np.int64)
    native.refer(inner[0], tables, count, tables.shape[1], 4)
    native.refer(inner[1], native.vector(rows, NOISE), count, 0, 0)
    native.refer(inner[2], native.vector(rows, OFFSET), count, 0, 0)
    native.refer(inner[3], spacings, count, 0, 0)
    native.refer(inner[4], y, count, n, 0)
    native.refer(inner[5], lengths, count, 0, 0)
    native.refer(inner[6], values, count, 0, 0)
    native.refer(inner[7], native.cube(rows, D_KERNEL), count, tables.shape[1], 4)
    native.refer(inner[8], native.vector(rows, D_NOISE), count, 0, 0)
    native.refer(inner[9], d_y, count, n, 0)
    native.refer(inner[10], d_y, 0, 0, 0)
    native.call(rows[native.ROW * HELPER], np.int64(inner.ctypes.data))
    native.keep_alive((inner, spacings, lengths))
    value, d_offsets = native.scalar(rows, VALUE), native.vector(rows, D_OFFSET)
    for k in range(count):
        value[0] += values[k]
        for i in range(n):
            d_offsets[k] -= d_y[k, i]
    if not math.isfinite(value[0]):
        value[0] = -math.inf


@native.calls(chandrasekhar.log_densities_routine)
def by_predictor(rows: Any) -> None:
    """Or by the filter, if the predictor turns out too long."""
    table, y = read_only(native.matrix(rows, KERNEL)), read_only(native.vector(rows, Y))
    noise, offset = native.scalar(rows, NOISE)[0], native.scalar(rows, OFFSET)[0]
    n, spacing, value = len(y), _spacing(rows), native.scalar(rows, VALUE)
    status, a, variance, log_det = predict_by_states(
        table, noise, spacing, n, n // _SAMPLES_PER_ORDER
    )
    if status == durbin.TOO_LONG:
        _filter(rows)
        return
    value[0] = -math.inf
    if status == durbin.SINGULAR:
        return
    products = read_only(native.vector(rows, SUMMARY))
    quadratic, d_column, d_offset = score(a, variance, y, products, offset, np.empty(0))
    if quadratic >= 0:
        value[0] = -0.5 * (quadratic + log_det + n * math.log(2 * math.pi))
        native.put(native.matrix(rows, D_KERNEL), terms.column_pullback(table, spacing, d_column))
        native.scalar(rows, D_NOISE)[0] = d_column[0]
        native.scalar(rows, D_OFFSET)[0] = d_offset
