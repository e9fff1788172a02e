"""Each route to a likelihood beside the next simpler one, on a recording that it is meant for.

A call is the log-density with its gradient, under a kernel like the default's on eyes-closed EEG.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.timing import race
from pm_cgpr.solvers import SOLVERS, arguments, independent_trials
from pm_cgpr.solvers.kalman import routines as kalman_routines
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.modulated import carriers, independent_series
from pm_cgpr.solvers.toeplitz import routines as toeplitz_routines

MATERN = np.array(
    [
        (1500, 0.35, 10.5, terms.MATERN32),
        (2500, 0.35, 10.5, terms.MATERN52),
        (500, 0.2, 0, terms.MATERN12),
        (300, 0.05, 0, terms.MATERN32),
        (280, 0.03, 18, terms.MATERN32),
    ]
)
EXPQUAD = np.array([(4000, 0.35, 10.5, terms.EXPQUAD)])
SLOW = np.array([(4000, 3.0, 10.5, terms.EXPQUAD)])
NOISE, RNG = np.array([12.0]), np.random.default_rng(0)


def times(seconds: float, rate: float = 160, gaps: int = 0, gap: float = 2) -> np.ndarray:
    t = np.arange(seconds * rate) / rate
    return t[~(np.abs(t[:, None] - RNG.uniform(0, seconds, gaps)) < gap / 2).any(axis=1)]


def samples(*shape: int) -> np.ndarray:
    y = RNG.standard_normal(shape)
    return y - y.mean()


def by_solver(
    name: str, t: np.ndarray, table: np.ndarray = MATERN, routine: Callable | None = None
) -> Callable:
    solver, y = SOLVERS[name], samples(len(t))
    summary = solver.summarise(t, y)
    if routine:
        return lambda: arguments.evaluate(routine, table, NOISE, 0.0, t, y, summary, False)
    kernel = table if "table" in solver.kernel_forms else Kernel(table)(t[:, None] - t).real
    return lambda: solver.log_density(kernel, NOISE, 0.0, t, y, summary, False)


def by_kalman(t: np.ndarray) -> Callable:
    return by_solver("kalman", t, routine=kalman_routines.by_filter)


def by_runs(t: np.ndarray) -> Callable:
    return by_solver("kalman", t, routine=kalman_routines.by_runs)


def by_chandrasekhar(t: np.ndarray) -> Callable:
    return by_solver("toeplitz", t, routine=toeplitz_routines.by_filter)


def by_durbin(t: np.ndarray) -> Callable:
    solver, y, column = SOLVERS["toeplitz"], samples(len(t)), Kernel(MATERN)(t).real
    summary = solver.summarise(t, y)
    return lambda: solver.log_density(column, NOISE, 0.0, t, y, summary, False)


def repeated(call: Callable, count: int) -> Callable:
    return lambda: [call() for _ in range(count)]


def of_trials(t: np.ndarray, count: int) -> tuple[Callable, Callable]:
    """With hyperparameters that all share, and with their own."""
    solver, y, rows = SOLVERS["toeplitz"], samples(count, len(t)), np.tile(t, (count, 1))
    shared = solver.summarise(t, y)
    each = independent_trials.summarise(solver, rows, y, np.full(count, len(t)))
    own = np.tile(MATERN, (count, 1, 1)), np.tile(NOISE, (count, 1)), np.zeros(count)
    return (
        lambda: solver.log_density(MATERN, NOISE, 0.0, t, y, shared, False),
        lambda: independent_trials.log_density(solver, *own, rows, y, each, False),
    )


def of_modulated_trials(t: np.ndarray, count: int) -> tuple[Callable, Callable]:
    """Four at a time, and one by one."""
    table = np.column_stack([MATERN[[0, 2, 3]], [1, 0, 0]])
    one = table, np.array([[t, np.ones(len(t))]]), NOISE, 0.0, t, samples(len(t))
    many = [np.array([x] * count) for x in one]
    return (
        lambda: independent_series.log_density(*many),
        repeated(lambda: carriers.log_density(*one), count),
    )


if __name__ == "__main__":
    short, minute, gappy = times(2), times(60), times(60, gaps=20, gap=0.5)
    long, uneven = times(300, 250, gaps=3), np.sort(RNG.uniform(0, 6, 1000))
    shared, own = of_trials(short, 100)
    contests = {
        "Kalman filter over dense": (by_kalman(uneven), by_solver("dense", uneven)),
        "Chandrasekhar over Kalman filter": (by_chandrasekhar(short), by_kalman(short)),
        "Predictor over Chandrasekhar": (by_solver("toeplitz", minute), by_chandrasekhar(minute)),
        "Predictor over Durbin": (by_solver("toeplitz", minute), by_durbin(minute)),
        "Durbin over dense": (by_durbin(short), by_solver("dense", short)),
        "Runs over Kalman filter": (by_runs(gappy), by_kalman(gappy)),
        "Filled gaps over runs": (by_solver("kalman", long), by_runs(long)),
        "Banded over dense": [by_solver(x, 10 * uneven, EXPQUAD) for x in ("banded", "dense")],
        "Whittle over predictor": [by_solver(x, minute) for x in ("spectral", "toeplitz")],
        "Whittle over Durbin": [by_solver(x, minute, SLOW) for x in ("spectral", "toeplitz")],
        "Four trials over one": (own, repeated(by_chandrasekhar(short), 100)),
        "Summed trials over four": (shared, own),
        "Four modulated trials over one": of_modulated_trials(short, 100),
    }
    for name, calls in contests.items():
        ours, simpler = race(*calls, rounds=3)
        print(f"{name:34}{ours * 1e3:8.2f} ms{simpler / ours:8.1f} times as fast", flush=True)
