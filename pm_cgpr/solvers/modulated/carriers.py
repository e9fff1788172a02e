"""The Kalman filter with carriers that follow paths, and its gradient in those paths.

The filter's transitions know nothing of frequency. So a warp and a gain change only the row that
reads the state, g (cos φ, sin φ), and the adjoint gives the gradient in that row at each sample.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.base import gaussian_log_density, like_noise
from pm_cgpr.solvers.jit import frozen, jit, jit_inner
from pm_cgpr.solvers.kalman import passes, statespace
from pm_cgpr.solvers.kalman.statespace import IS_SINE, READ, TERM, Q
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.kernels.modulation import GAIN, PATH, WARP
from pm_cgpr.solvers.native import read_only


class PathEvaluation(NamedTuple):
    """A log-density and its gradient with respect to each argument of `log_density`."""

    value: float | np.ndarray
    d_table: np.ndarray
    d_paths: np.ndarray
    d_noise: np.ndarray
    d_offset: float | np.ndarray
    d_y: np.ndarray


@jit_inner
def _modulate(
    table: np.ndarray, paths: np.ndarray, waves: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Put the carriers into `waves`, and add k(t, t) to `diagonal`. Returns them less the gain."""
    units = np.empty((len(table), len(waves)), np.complex128)
    for row in range(len(table)):
        variance, frequency = table[row, terms.VARIANCE], table[row, terms.FREQUENCY]
        if table[row, PATH] == 0:
            diagonal += variance
            continue
        warp, gain = paths[int(table[row, PATH]) - 1, WARP], paths[int(table[row, PATH]) - 1, GAIN]
        markov.fill_carrier(frequency, warp, units[row])
        for i in range(len(waves)):
            unit = units[row, i]
            waves[i, row, 1], waves[i, row, 2] = gain[i] * unit.real, gain[i] * unit.imag
            diagonal[i] += variance * gain[i] ** 2
    return units


@jit_inner
def _pull_back(
    table: np.ndarray,
    paths: np.ndarray,
    layout: np.ndarray,
    units: np.ndarray,
    d_waves: np.ndarray,
    d_diagonal: np.ndarray,
    d_table: np.ndarray,
) -> np.ndarray:
    """The gradient in the paths. Completes that in the variances and frequencies."""
    d_paths = np.zeros(paths.shape)
    for row in range(len(table)):
        if table[row, PATH] == 0:
            d_table[row, terms.VARIANCE] += d_diagonal.sum()
            continue
        path, d_table[row, terms.FREQUENCY] = int(table[row, PATH]) - 1, 0.0
        for i in range(len(d_waves)):
            gain = paths[path, GAIN, i]
            d_table[row, terms.VARIANCE] += d_diagonal[i] * gain**2
            d_paths[path, GAIN, i] += 2 * d_diagonal[i] * gain * table[row, terms.VARIANCE]
    for state in range(layout.shape[1]):
        row = int(layout[TERM, state])
        if layout[READ, state] == 0 or table[row, PATH] == 0:
            continue
        path, frequency = int(table[row, PATH]) - 1, table[row, terms.FREQUENCY]
        quarter, d_frequency = -1j if layout[IS_SINE, state] else 1 + 0j, 0.0
        for i in range(len(d_waves)):
            unit = quarter * units[row, i]  # its real part is this state's carrier
            d_cycles = -terms.TWO_PI * d_waves[i, state] * paths[path, GAIN, i] * unit.imag
            d_paths[path, GAIN, i] += d_waves[i, state] * unit.real
            d_paths[path, WARP, i] += d_cycles * frequency
            d_frequency += d_cycles * (paths[path, WARP, i] - paths[path, WARP, 0])
        d_table[row, terms.FREQUENCY] += d_frequency
    return d_paths


@jit
def _run(
    table: np.ndarray,
    paths: np.ndarray,
    diagonal: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    factors: np.ndarray,
) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As `passes.run`, with the gradient in the paths last. `diagonal` starts as the noise."""
    layout, waves = statespace.lay_out(table), statespace.tabulate(table, t)
    units = _modulate(table, paths, waves, diagonal)
    d_waves = np.empty((0 if len(factors) else t.size, layout.shape[1]))
    quadratic, log_det, d_table, d_diagonal, d_y = passes.run(
        table, waves, diagonal, t, y, factors, d_waves
    )
    d_paths = np.zeros(paths.shape)
    if math.isfinite(quadratic) and not len(factors):
        d_paths = _pull_back(table, paths, layout, units, d_waves, d_diagonal, d_table)
    return quadratic, log_det, d_table, d_diagonal, d_y, d_paths


def log_density(
    table: np.ndarray,
    paths: np.ndarray,
    noise: np.ndarray,
    offset: float,
    t: np.ndarray,
    y: np.ndarray,
) -> PathEvaluation:
    """As `Solver.log_density`, for a table with the column PATH and `paths` of (path, 2, time)."""
    table, paths = frozen(table), frozen(paths)
    if terms.is_valid(table):
        diagonal, centered = noise + np.zeros(len(t)), frozen(y - offset)
        found = _run(table, paths, diagonal, frozen(t), centered, np.empty((0, 0, 0)))
        quadratic, log_det, d_table, d_diagonal, d_y, d_paths = found
        if math.isfinite(quadratic):
            value = gaussian_log_density(quadratic, log_det, y.size)
            d_noise = like_noise(d_diagonal, noise)
            return PathEvaluation(value, d_table, d_paths, d_noise, -d_y.sum(), d_y)
    return PathEvaluation(
        value=-math.inf,
        d_table=np.zeros(table.shape),
        d_paths=np.zeros(paths.shape),
        d_noise=np.zeros(noise.shape),
        d_offset=0.0,
        d_y=np.zeros(y.shape),
    )


def log_density_routine(rows: Any) -> None:
    """`log_density`, as in `native`."""
    table, paths = read_only(native.matrix(rows, 0)), read_only(native.cube(rows, 1))
    noise, offset = native.vector(rows, 2), native.scalar(rows, 3)[0]
    t, y = read_only(native.vector(rows, 4)), native.vector(rows, 5)
    value, d_noise = native.scalar(rows, 6), native.vector(rows, 9)
    value[0] = -math.inf
    if not terms.is_valid(table):
        return
    diagonal, centered = np.empty(len(t)), np.empty(len(t))
    for i in range(len(t)):
        diagonal[i], centered[i] = noise[i if len(noise) > 1 else 0], y[i] - offset
    found = _run(table, paths, diagonal, t, read_only(centered), np.empty((0, 0, 0)))
    quadratic, log_det, d_table, d_diagonal, d_y, d_paths = found
    if math.isfinite(quadratic):
        value[0] = -0.5 * (quadratic + log_det + len(t) * math.log(2 * math.pi))
        native.put(native.matrix(rows, 7), d_table)
        native.put(native.cube(rows, 8), d_paths)
        for i in range(len(t)):
            d_noise[i if len(noise) > 1 else 0] += d_diagonal[i]
        native.scalar(rows, 10)[0] = -d_y.sum()
        native.put(native.vector(rows, 11), d_y)


def whiten(
    table: np.ndarray, paths: np.ndarray, noise: np.ndarray, t: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """As `Conditioned.whiten`."""
    table = frozen(table)
    factors = np.empty((1, Q + 1, statespace.lay_out(table).shape[1]))
    found = _run(table, frozen(paths), noise + np.zeros(len(t)), frozen(t), frozen(y), factors)
    return found[4] / np.sqrt(found[3])


def factorise(
    table: np.ndarray, paths: np.ndarray, noise: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The factors and innovation variances that `statespace.solve` takes; None if singular."""
    table, zeros = frozen(table), np.zeros(len(t))
    if not terms.is_valid(table):
        return None
    factors = np.empty((len(t), Q + 1, statespace.lay_out(table).shape[1]))
    found = _run(table, frozen(paths), noise + zeros, frozen(t), frozen(zeros), factors)
    return (factors, found[3]) if math.isfinite(found[0]) else None
