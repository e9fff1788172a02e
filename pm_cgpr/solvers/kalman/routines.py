"""The log-density at any times, as routines that need no interpreter. See `arguments`."""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.arguments import (
    D_KERNEL,
    D_NOISE,
    D_OFFSET,
    D_Y,
    HELPER,
    KERNEL,
    NOISE,
    OFFSET,
    SUMMARY,
    VALUE,
    T,
    Y,
)
from pm_cgpr.solvers.jit import jit_inner
from pm_cgpr.solvers.kalman import passes, statespace
from pm_cgpr.solvers.kalman.runs import density, plan
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.native import read_only


@jit_inner
def _centred(rows: Any) -> np.ndarray:
    y, offset = native.vector(rows, Y), native.scalar(rows, OFFSET)[0]
    centred = np.empty(len(y))
    for i in range(len(y)):
        centred[i] = y[i] - offset
    return centred


@jit_inner
def _put_d_y(rows: Any, d_y: np.ndarray) -> None:
    d_offset = 0.0
    for slope in d_y:
        d_offset -= slope
    native.scalar(rows, D_OFFSET)[0] = d_offset
    native.put(native.vector(rows, D_Y), d_y)


def by_filter(rows: Any) -> None:
    table, t = read_only(native.matrix(rows, KERNEL)), read_only(native.vector(rows, T))
    noise, value = native.vector(rows, NOISE), native.scalar(rows, VALUE)
    value[0] = -math.inf
    if not terms.is_valid(table):
        return
    diagonal = np.empty(len(noise))
    for i in range(len(noise)):
        diagonal[i] = noise[i]
        for term in table:
            diagonal[i] += term[terms.VARIANCE]
    waves, y = statespace.tabulate(table, t), read_only(_centred(rows))
    found = passes.run(table, waves, diagonal, t, y, np.empty((0, 0, 0)), np.empty((0, 0)))
    quadratic, log_det, d_table, d_diagonal, d_y = found
    if not math.isfinite(quadratic):
        return
    value[0] = -0.5 * (quadratic + log_det + len(t) * math.log(2 * math.pi))
    d_noise, d_variance = native.vector(rows, D_NOISE), 0.0
    for i in range(len(t)):
        d_noise[i if len(noise) > 1 else 0] += d_diagonal[i]
        d_variance += d_diagonal[i]
    for d_term in d_table:
        d_term[terms.VARIANCE] += d_variance
    native.put(native.matrix(rows, D_KERNEL), d_table)
    _put_d_y(rows, d_y)


@native.calls(by_filter)
def by_runs(rows: Any) -> None:
    """For one noise level, and a summary that starts with a plan. Or by the filter, if need be."""
    table, summary = read_only(native.matrix(rows, KERNEL)), native.vector(rows, SUMMARY)
    value = d_noise = math.nan
    y, count = _centred(rows), int(summary[plan.COUNT])
    d_y = np.empty(len(y))
    if terms.is_valid(table):
        value, d_noise = density.log_density(
            table,
            native.scalar(rows, NOISE)[0],
            summary[plan.SPACING],
            summary[plan.HEADER : plan.HEADER + count * plan.COLUMNS].reshape(count, plan.COLUMNS),
            y,
            native.matrix(rows, D_KERNEL),
            d_y,
        )
    if math.isnan(value):
        native.call(rows[native.ROW * HELPER], native.address(rows))
        return
    native.scalar(rows, VALUE)[0], native.scalar(rows, D_NOISE)[0] = value, d_noise
    _put_d_y(rows, d_y)
