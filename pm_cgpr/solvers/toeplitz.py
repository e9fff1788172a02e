"""Even sampling, any stationary kernel: Durbin's recursion with an early stop."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from pm_cgpr.solvers import durbin, rational, terms
from pm_cgpr.solvers.autoregression import apply_inverse, score
from pm_cgpr.solvers.base import (
    EMPTY,
    Density,
    NotPositiveDefinite,
    Solver,
    gaussian_log_density,
    impossible,
)
from pm_cgpr.solvers.grid import mean_spacing, require_even
from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kalman import Kalman

_NO_TABLE, _NO_COLUMN = frozen(np.empty((0, 4))), frozen(EMPTY)
_DURBIN_UP_TO = 600  # the length at which the recursion for Matérn terms overtakes Durbin's


def _predictor(
    kernel: np.ndarray, noise: float, t: np.ndarray
) -> tuple[int, np.ndarray, float, float]:
    """(status, prediction-error filter, innovation variance, log-determinant).

    TOO_LONG means that the Kalman filter is quicker, as it is for a nearly pure tone.
    """
    n = len(t)
    kernel, rest = frozen(kernel), (noise, mean_spacing(t), n)
    if kernel.ndim == 1:
        return durbin.predictor(_NO_TABLE, kernel, *rest)
    if n > _DURBIN_UP_TO and max(kernel[:, terms.KIND], default=terms.EXPQUAD) <= terms.MATERN52:
        kalman_pays = n > 2000 + 12 * (3 * len(kernel)) ** 2  # Durbin n² against Kalman n d²
        found = rational.predictor(kernel, *rest, n // 2 if kalman_pays else n)
        if found[0] != durbin.TOO_LONG or kalman_pays:
            return found
    return durbin.predictor(kernel, _NO_COLUMN, *rest)


class Toeplitz(Solver):
    kernel_forms = ("table", "column")

    @staticmethod
    def summarise(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The lagged products Σ y[j] y[j + k]."""
        require_even(t, "toeplitz")
        size = fft.next_fast_len(2 * len(y), real=True)
        return fft.irfft(np.abs(fft.rfft(y, size)) ** 2, size)[: len(y)].copy()

    @staticmethod
    def log_density(
        kernel: np.ndarray,
        noise: np.ndarray,
        offset: float,
        t: np.ndarray,
        y: np.ndarray,
        summary: np.ndarray,
        with_d_y: bool,
    ) -> Density:
        status, a, variance, log_det = _predictor(kernel, noise[0], t)
        if status == durbin.TOO_LONG:
            return Kalman.log_density(kernel, noise, offset, t, y, summary, with_d_y)
        if status == durbin.SINGULAR:
            return impossible(kernel, noise, y)
        quadratic, d_column, d_offset = score(a, variance, frozen(y), frozen(summary), offset)
        if not quadratic >= 0:
            return impossible(kernel, noise, y)
        if kernel.ndim == 1:
            d_kernel = np.concatenate([d_column, np.zeros(len(kernel) - len(d_column))])
        else:
            d_kernel = terms.column_pullback(frozen(kernel), mean_spacing(t), d_column)
        return Density(
            gaussian_log_density(quadratic, log_det, y.size),
            d_kernel,
            d_column[:1].copy(),
            d_offset,
            -apply_inverse(a, variance, y - offset) if with_d_y else EMPTY,
        )

    def factorise(self) -> None:
        t = self.times.samples
        status, a, variance, _ = _predictor(self.kernel.for_even(t), self.noise[0], t)
        if status == durbin.SINGULAR:
            raise NotPositiveDefinite
        self._solve: Callable[[np.ndarray], np.ndarray] = partial(apply_inverse, a, variance)
        if status == durbin.TOO_LONG:
            self._solve = Kalman(self.parts, self.noise, self.times).solve

    def solve(self, y: np.ndarray) -> np.ndarray:
        return self._solve(y)
