"""Even sampling, any stationary kernel: Durbin's recursion with an early stop."""

from collections.abc import Callable

import numpy as np

from pm_cgpr.solvers import arguments
from pm_cgpr.solvers.autoregression import durbin
from pm_cgpr.solvers.autoregression.inverse import (
    apply_inverse,
    lagged_products,
    packed_product,
    scatter_matrix,
    score,
)
from pm_cgpr.solvers.autoregression.prediction import predictor
from pm_cgpr.solvers.base import (
    EMPTY,
    Evaluation,
    NotPositiveDefinite,
    Solver,
    gaussian_log_density,
    impossible,
)
from pm_cgpr.solvers.grid import mean_spacing, require_even
from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kalman.solver import Kalman, whiten
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.toeplitz import chandrasekhar, routines


def _by_chandrasekhar(
    table: np.ndarray,
    noise: np.ndarray,
    offset: float,
    t: np.ndarray,
    y: np.ndarray,
    residuals: np.ndarray = EMPTY,
) -> Evaluation:
    (value,), (d_table,), d_noise, (d_y,) = chandrasekhar.log_densities(
        tables=table[None],
        noise=noise,
        offsets=np.array([offset]),
        spacings=np.array([mean_spacing(t)]),
        y=y[None],
        lengths=np.array([len(t)]),
        residuals=residuals,
    )
    if not np.isfinite(value):
        return impossible(table, noise, y)
    return Evaluation(value, d_table, d_noise, -d_y.sum(), d_y)


class Toeplitz(Solver):
    """Its log-density also takes (trial, time) data that share all hyperparameters."""

    kernel_forms = ("table", "column")

    @staticmethod
    def summarise(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The lagged products. Of trials, their mean's, then that mean and their scatter."""
        require_even(t, "toeplitz")
        if y.ndim == 1:
            return lagged_products(y)
        mean = y.mean(axis=0)
        return np.concatenate([lagged_products(mean), mean, scatter_matrix(y - mean)])

    @staticmethod
    def routine(
        kernel: np.ndarray, noise: np.ndarray, n: int, summary: np.ndarray
    ) -> Callable | None:
        if not markov.holds_only_these(kernel) or n > chandrasekhar.MAX_LENGTH:
            return None
        return routines.by_filter if n <= routines.FILTERED_UP_TO else routines.by_predictor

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
        n, trials = len(t), y.size // len(t)
        if (
            y.ndim == 1
            and not with_d_y
            and (routine := Toeplitz.routine(kernel, noise, n, summary))
        ):
            return arguments.evaluate(routine, kernel, noise, offset, t, y, summary, with_d_y)
        status, a, variance, log_det = predictor(kernel, noise[0], mean_spacing(t), n, y.ndim == 1)
        if status == durbin.TOO_LONG and n > chandrasekhar.MAX_LENGTH:
            return Kalman.log_density(kernel, noise, offset, t, y, EMPTY, with_d_y)
        if status == durbin.TOO_LONG:
            return _by_chandrasekhar(kernel, noise, offset, t, y)
        if status == durbin.SINGULAR:
            return impossible(kernel, noise, y)
        mean = frozen(y if y.ndim == 1 else summary[n : 2 * n])
        more = EMPTY if y.ndim == 1 else packed_product(frozen(summary[2 * n :]), a)
        quadratic, d_column, d_offset = score(a, variance, mean, frozen(summary[:n]), offset, more)
        d_column *= trials
        if not quadratic >= 0:
            return impossible(kernel, noise, y)
        if kernel.ndim == 1:
            d_kernel = np.concatenate([d_column, np.zeros(len(kernel) - len(d_column))])
        else:
            d_kernel = terms.column_pullback(frozen(kernel), mean_spacing(t), d_column)
        return Evaluation(
            trials * gaussian_log_density(quadratic, log_det, n),
            d_kernel,
            d_column[:1].copy(),
            trials * d_offset,
            -apply_inverse(a, variance, y - offset) if with_d_y else EMPTY,
        )

    def factorise(self) -> None:
        t = self.times.samples
        found = predictor(self.kernel.for_even(t), self.noise[0], mean_spacing(t), len(t))
        status, self._filter, self._variance, self._log_det = found
        if status == durbin.SINGULAR:
            raise NotPositiveDefinite
        self._kalman = None
        if status == durbin.TOO_LONG:
            self._kalman = Kalman(self.parts, self.noise, self.times)

    def solve(self, y: np.ndarray) -> np.ndarray:
        if self._kalman:
            return self._kalman.solve(y)
        return apply_inverse(self._filter, self._variance, y)

    def whiten(self, y: np.ndarray) -> np.ndarray:
        if not self.kernel.is_markov:
            return super().whiten(y)
        if len(y) > chandrasekhar.MAX_LENGTH:
            return whiten(self.kernel.table, self.noise, self.times.samples, y)
        residuals = np.empty(len(y))
        _by_chandrasekhar(self.kernel.table, self.noise, 0.0, self.times.samples, y, residuals)
        return residuals

    def log_det(self) -> float:
        return self._kalman.log_det() if self._kalman else self._log_det

    def inverse_diagonal(self) -> np.ndarray:
        if self._kalman:
            return self._kalman.inverse_diagonal()
        squares = np.zeros(len(self.times.samples))
        squares[: len(self._filter)] = self._filter**2
        squares[1:] -= squares[:0:-1].copy()
        return np.cumsum(squares) / self._variance
