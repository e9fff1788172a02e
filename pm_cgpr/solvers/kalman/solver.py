"""Matérn envelopes at any times, with any noise for each sample: exact, in linear time."""

import math
from collections.abc import Callable

import numpy as np

from pm_cgpr.solvers import arguments
from pm_cgpr.solvers.base import Evaluation, NotPositiveDefinite, Solver, each_row
from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kalman import gap_filling, passes, routines, statespace
from pm_cgpr.solvers.kalman.runs import plan
from pm_cgpr.solvers.kalman.statespace import Q
from pm_cgpr.solvers.kernels import terms

_NANOSECONDS_PER_ENTRY = 3.0  # of the state's covariance, in one step there and back


def _filter(
    table: np.ndarray, noise: np.ndarray, t: np.ndarray, y: np.ndarray, factors: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray] | None:
    table = frozen(table)
    if not terms.is_valid(table):
        return None
    t, diagonal = frozen(t), noise + table[:, terms.VARIANCE].sum()
    waves = statespace.tabulate(table, t)
    found = passes.run(table, waves, diagonal, t, frozen(y), factors, np.empty((0, 0)))
    return found if math.isfinite(found[0]) else None


def whiten(table: np.ndarray, noise: np.ndarray, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """As `Conditioned.whiten`, for any solver's Matérn terms."""
    found = _filter(table, noise, t, y, np.empty((1, Q + 1, state_size(table))))
    if found is None:
        raise NotPositiveDefinite
    return found[4] / np.sqrt(found[3])


def state_size(table: np.ndarray) -> int:
    return statespace.lay_out(frozen(table)).shape[1]


def _exact_routine(noise: np.ndarray, summary: np.ndarray) -> Callable:
    has_runs = noise.size == 1 and summary.size and summary[plan.COUNT]
    return routines.by_runs if has_runs else routines.by_filter


def _budget_for_filling(table: np.ndarray, noise: np.ndarray, n: int, summary: np.ndarray) -> float:
    """The nanoseconds that it has to beat, or zero if it is not worth a try."""
    if noise.size > 1 or not summary.size or len(summary) == plan.size(summary):
        return 0.0
    size = state_size(table)
    budget = min(_NANOSECONDS_PER_ENTRY * n * size**2, plan.nanoseconds(summary, n, size))
    return budget if budget > gap_filling.WORTH_TRYING_FROM else 0.0


class Kalman(Solver):
    """On an even grid with gaps, `gap_filling` or `runs` gives the log-density if it is quicker."""

    kernel_forms = ("table",)

    @staticmethod
    def summarise(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        Solver.summarise(t, y)
        return np.concatenate([plan.make(t), gap_filling.summarise(t, y)])

    @staticmethod
    def routine(
        kernel: np.ndarray, noise: np.ndarray, n: int, summary: np.ndarray
    ) -> Callable | None:
        if _budget_for_filling(kernel, noise, n, summary):
            return None
        return _exact_routine(noise, summary)

    @staticmethod
    def log_density(
        kernel: np.ndarray,
        noise: np.ndarray,
        offset: float,
        t: np.ndarray,
        y: np.ndarray,
        summary: np.ndarray,
        with_d_y: bool,
    ) -> Evaluation:
        budget = _budget_for_filling(kernel, noise, len(y), summary)
        if budget and terms.is_valid(frozen(kernel)):
            of_gaps = summary[plan.size(summary) :]
            if found := gap_filling.log_density(
                kernel, noise, offset, y, of_gaps, with_d_y, budget
            ):
                return found
        routine = _exact_routine(noise, summary)
        return arguments.evaluate(routine, kernel, noise, offset, t, y, summary, with_d_y)

    def factorise(self) -> None:
        t, table = self.times.samples, self.kernel.table
        self._factors = np.empty((len(t), Q + 1, state_size(table)))
        found = _filter(table, self.noise, t, np.zeros(len(t)), self._factors)
        if found is None:
            raise NotPositiveDefinite
        self._innovations = found[3]

    def solve(self, y: np.ndarray) -> np.ndarray:
        return each_row(lambda row: statespace.solve(self._factors, self._innovations, row), y)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return whiten(self.kernel.table, self.noise, self.times.samples, y)
