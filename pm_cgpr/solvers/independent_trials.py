"""The summed log-density of independent trials, each under a kernel of its own.

Every argument has a leading axis of trials. Rows are padded to the longest trial.
"""

from collections.abc import Callable

import numpy as np

from pm_cgpr.solvers.base import Evaluation, Solver, impossible
from pm_cgpr.solvers.kernels import markov
from pm_cgpr.solvers.toeplitz import chandrasekhar, routines
from pm_cgpr.solvers.toeplitz.solver import Toeplitz


def _cut(kernel: np.ndarray, form: str, length: int) -> tuple[slice, ...]:
    """The index of one trial's kernel within its padded one."""
    return () if form == "table" else (slice(length),) * kernel.ndim


def summarise(
    solver: type[Solver], t: np.ndarray, y: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Rows of a trial's length, the size of its solver's summary, and that summary."""
    summaries = [
        solver.summarise(times[:n], values[:n] - values[:n].mean())
        for times, values, n in zip(t, y, lengths, strict=True)
    ]
    out = np.zeros((len(y), 2 + max(map(len, summaries))))
    for row, summary, n in zip(out, summaries, lengths, strict=True):
        row[: 2 + len(summary)] = np.concatenate([[n, len(summary)], summary])
    return out.ravel()


def routine_for(solver: type[Solver], kernels: np.ndarray, n: int) -> Callable | None:
    """`log_density` without `d_y`, as in `native`, if the trials can be filtered together."""
    is_markovian = solver is Toeplitz and markov.holds_only_these(kernels[0])
    return routines.by_filter_of_trials if is_markovian and n <= chandrasekhar.MAX_LENGTH else None


def log_density(
    solver: type[Solver],
    kernels: np.ndarray,
    noise: np.ndarray,
    offsets: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    summary: np.ndarray,
    with_d_y: bool,
) -> Evaluation:
    rows = summary.reshape(len(y), -1)
    form = "table" if kernels.ndim == 3 and "table" in solver.kernel_forms else "lags"
    if routine_for(solver, kernels, y.shape[1]):
        lengths = rows[:, 0]
        ends = t[np.arange(len(t)), lengths.astype(int) - 1]
        values, d_kernels, d_noise, d_y = chandrasekhar.log_densities(
            tables=kernels,
            noise=noise[:, 0],
            offsets=offsets,
            spacings=(ends - t[:, 0]) / (lengths - 1),
            y=y,
            lengths=lengths,
        )
        if not np.isfinite(total := values.sum()):
            return impossible(kernels, noise, y)._replace(d_offset=np.zeros(len(y)))
        return Evaluation(total, d_kernels, d_noise[:, None], -d_y.sum(axis=1), d_y)

    total, d_offsets = 0.0, np.empty(len(y))
    d_kernels, d_noise, d_y = (np.zeros(x.shape) for x in (kernels, noise, y))
    for k, row in enumerate(rows):
        n, size = int(row[0]), int(row[1])
        cut, center = _cut(kernels[k], form, n), y[k, :n].mean()
        data = t[k, :n], y[k, :n] - center, row[2 : 2 + size]
        one = solver.log_density(
            kernels[k][cut], noise[k, :n], offsets[k] - center, *data, with_d_y
        )
        total += one.value
        d_kernels[k][cut], d_noise[k, :n], d_offsets[k] = one.d_kernel, one.d_noise, one.d_offset
        if with_d_y:
            d_y[k, :n] = one.d_y
    return Evaluation(total, d_kernels, d_noise, d_offsets, d_y)
