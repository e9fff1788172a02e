"""How well each sample is forecast from those that came some time before it.

With K = L Lᵀ and z = L⁻¹ y, the error of forecasting sample i from the samples up to j is the sum
of L[i, k] z[k] over j < k ≤ i. So one factor gives the forecasts of a whole stretch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from pm_cgpr.cov.numeric import Point, PointFunction, at_trial, value_of
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.modulation import ModulatedKernel
from pm_cgpr.solvers.kernels.times import MergedTimes
from pm_cgpr.threads import in_threads

_LEAST_PAST, _PAST_HORIZONS = 256, 3  # what a forecast is made from: samples, and horizons
_MOST_STEPS = 100  # samples in a horizon; finer data are thinned
_HORIZONS_IN_A_BATCH = 4  # neighbours' errors overlap, but those of batches hardly do
_FEW_DRAWS, _MOST_WITH_FEW = 0.1, 0.05  # effective draws and terms, both as shares
_GROUPS = 20  # of draws


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Samples of one trial. The last `len(hidden)` of them are forecast."""

    trial: int
    samples: np.ndarray  # places among the trial's known samples, in order of time
    hidden: np.ndarray  # for each forecast, how many samples it does not see, its own included


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Which sample is forecast from which. Models of the same data share it."""

    stretches: list[Stretch]
    batches: np.ndarray  # of each forecast, numbered from 0

    @staticmethod
    def of(times: Sequence[np.ndarray], horizon: float) -> "Plan":
        """`times` holds each trial's, sorted."""
        stretches, batches = list[Stretch](), list[np.ndarray]()
        for trial, t in enumerate(times):
            thinning = math.ceil(np.quantile(_hidden(t, horizon), 0.9) / _MOST_STEPS)
            kept = np.arange(0, len(t), thinning)
            hidden = _hidden(t[kept], horizon)
            first = int(np.sum(hidden > np.arange(len(kept))))  # that has any past
            reach = max(_LEAST_PAST, _PAST_HORIZONS * hidden.max()) + hidden.max()
            for start in range(first, len(kept), reach):
                samples, own = kept[max(start - reach, 0) : start + reach], hidden[start:][:reach]
                stretches.append(Stretch(trial=trial, samples=samples, hidden=own))
            numbers = (t[kept][first:] - t[0] - horizon) / (_HORIZONS_IN_A_BATCH * horizon)
            batches.append(trial + 1j * np.floor(numbers + 1e-6))
        numbered = np.unique(np.concatenate(batches), return_inverse=True)[1]
        if len(set(numbered)) < 2:
            raise ValueError(
                f"The data are too short for forecasts {horizon:.3g} ahead: they must last over "
                f"{_HORIZONS_IN_A_BATCH + 1} times that. Pass a shorter horizon, in units of time."
            )
        return Plan(stretches=stretches, batches=numbered)


def _hidden(t: np.ndarray, horizon: float) -> np.ndarray:
    return np.arange(1, len(t) + 1) - np.searchsorted(t, t - horizon * (1 - 1e-9), side="right")


def _terms(factor: np.ndarray, y: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """(2, forecast): the log-density of the forecast sample, and of all that it does not see."""
    z = linalg.solve_triangular(factor, y, lower=True, check_finite=False)
    rows, back = np.arange(len(y) - len(hidden), len(y))[:, None], np.arange(hidden.max())
    unseen, columns = back < hidden[:, None], np.maximum(rows - back, 0)
    weights = factor[rows, columns] * unseen
    error, variance = (weights * z[columns]).sum(axis=1), (weights**2).sum(axis=1)
    one_step = -np.log(factor.diagonal()) - z**2 / 2  # less a constant
    own = -(np.log(2 * np.pi * variance) + error**2 / variance) / 2
    return np.stack([own, (one_step[columns] * unseen).sum(axis=1)])


@dataclass(frozen=True, kw_only=True)
class Scores:
    values: np.ndarray  # each forecast's log predictive density
    monte_carlo_error: float  # of their sum
    is_reliable: bool  # whether the weights can be trusted


def _jackknife_error(sums: np.ndarray) -> float:
    """Of the total score, from its value with each group of draws left out."""
    if (groups := len(sums)) == 1:
        return 0.0
    others = [special.logsumexp(np.delete(sums, k, axis=0), axis=0) for k in range(groups)]
    totals = [np.sum(rest[0] - rest[1]) for rest in others]
    return float(np.sqrt(groups - 1) * np.std(totals))


class Forecasts:
    """`posterior` is that of `observation`, for points with the variables `names`."""

    def __init__(
        self, observation: Observation, posterior: Posterior, names: Sequence[str], plan: Plan
    ) -> None:
        self._posterior, self._plan = posterior, plan
        self._mean_and_noise = PointFunction([observation.mean, observation.white], names)
        t = value_of(observation.t)
        self._order = np.argsort(t, kind="stable")
        self._times = MergedTimes(t[self._order], t[self._order])
        self._places = np.arange(len(self._times.merged))[self._times.sample_index]
        self._columns = [np.flatnonzero(row[self._order]) for row in observation.known]

    def _matrix(self, parts: list[Kernel | ModulatedKernel], places: np.ndarray) -> np.ndarray:
        merged = self._times.merged
        t, steady = merged[places], Kernel.total([x for x in parts if isinstance(x, Kernel)])
        steps = np.diff(t)
        if np.ptp(steps) <= 1e-9 * steps.max():
            matrix = linalg.toeplitz(steady(t - t[0]).real)
        else:
            matrix, lower = np.zeros((len(t), len(t))), np.tril_indices(len(t))
            matrix[lower] = steady(t[lower[0]] - t[lower[1]]).real
        for part in parts:
            if isinstance(part, ModulatedKernel):
                matrix += part.between(merged, places, places).real
        return matrix

    def _each_stretch(self, point: Point) -> Iterator[np.ndarray]:
        rows, trial = self._posterior.y_at(point), None
        for stretch in self._plan.stretches:
            if stretch.trial != trial:
                trial, at = stretch.trial, at_trial(point, stretch.trial)
                parts = self._posterior.parts(at, self._times)
                mean, noise = (
                    np.broadcast_to(x, self._order.shape)[self._order]
                    for x in self._mean_and_noise(at)
                )
            columns = self._columns[trial][stretch.samples]
            matrix = self._matrix(parts, self._places[columns])
            matrix[np.diag_indices_from(matrix)] += noise[columns]
            factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
            yield _terms(factor, rows[trial, columns] - mean[columns], stretch.hidden)

    def scores(self, points: Sequence[Point]) -> Scores:
        """The draws have seen every sample, and weights take out those that a forecast hides."""
        groups = min(_GROUPS, len(points))
        sums = np.full((groups, 3, len(self._plan.batches)), -np.inf)
        each = in_threads(lambda x: np.hstack(list(self._each_stretch(x))), points)
        for k, (own, unseen) in enumerate(each):
            sums[k % groups] = np.logaddexp(sums[k % groups], [own - unseen, -unseen, -2 * unseen])
        weighted, weights, squares = special.logsumexp(sums, axis=0)
        few = np.exp(2 * weights - squares) < _FEW_DRAWS * len(points)
        return Scores(
            values=weighted - weights,
            monte_carlo_error=_jackknife_error(sums),
            is_reliable=bool(few.mean() <= _MOST_WITH_FEW),
        )
