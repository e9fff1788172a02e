"""Even sampling, any stationary kernel: Durbin's recursion with an early stop."""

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
from pm_cgpr.solvers.grid import even_spacing
from pm_cgpr.solvers.jit import frozen

_NO_TABLE, _NO_COLUMN = frozen(np.empty((0, 4))), frozen(EMPTY)
_DURBIN_UP_TO = 600  # the length at which the recursion for Matérn terms overtakes Durbin's


def require_even(t: np.ndarray, solver: str) -> None:
    if even_spacing(t) is None:
        raise ValueError(
            f"solver={solver!r} needs evenly spaced times with no gaps. Use solver='auto'."
        )


def _spacing(t: np.ndarray) -> float:
    return (t[-1] - t[0]) / (len(t) - 1)


def _predictor(
    kernel: np.ndarray, noise: float, t: np.ndarray
) -> tuple[int, np.ndarray, float, float]:
    """(status, prediction-error filter, innovation variance, log-determinant)."""
    kernel, rest = frozen(kernel), (noise, _spacing(t), len(t))
    if kernel.ndim == 1:
        return durbin.predictor(_NO_TABLE, kernel, *rest, len(t))
    if len(t) > _DURBIN_UP_TO and max(kernel[:, terms.KIND], default=0) <= terms.MATERN52:
        found = rational.predictor(kernel, *rest, len(t))
        if found[0] != durbin.TOO_LONG:
            return found
    return durbin.predictor(kernel, _NO_COLUMN, *rest, len(t))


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
        if status != durbin.DONE:
            return impossible(kernel, noise, y)
        quadratic, d_column, d_offset = score(a, variance, frozen(y), frozen(summary), offset)
        if not quadratic >= 0:
            return impossible(kernel, noise, y)
        if kernel.ndim == 1:
            d_kernel = np.concatenate([d_column, np.zeros(len(kernel) - len(d_column))])
        else:
            d_kernel = terms.column_pullback(frozen(kernel), _spacing(t), d_column)
        return Density(
            gaussian_log_density(quadratic, log_det, y.size),
            d_kernel,
            d_column[:1].copy(),
            d_offset,
            -apply_inverse(a, variance, y - offset) if with_d_y else EMPTY,
        )

    def factorise(self) -> None:
        t = self.times.samples
        kernel = self.kernel(t).real if self.kernel.functions else self.kernel.table
        status, self._filter, self._variance, _ = _predictor(kernel, self.noise[0], t)
        if status != durbin.DONE:
            raise NotPositiveDefinite

    def solve(self, y: np.ndarray) -> np.ndarray:
        return apply_inverse(self._filter, self._variance, y)
