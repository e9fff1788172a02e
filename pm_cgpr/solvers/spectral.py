"""Even sampling, in the frequency domain: the debiased Whittle likelihood. It is approximate.

The covariance is replaced by the nearest circulant matrix, whose eigenvalues are the expected
periodogram. For the mean and the draws that matrix only preconditions conjugate gradients, so
these are exact for the hyperparameters they are given.
"""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from pm_cgpr.solvers.base import (
    EMPTY,
    Evaluation,
    NotPositiveDefinite,
    Solver,
    each_row,
    gaussian_log_density,
    impossible,
)
from pm_cgpr.solvers.grid import mean_spacing, require_even
from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.toeplitz.solver import Toeplitz


def _overlap(n: int) -> np.ndarray:
    """How much each lag counts, its negative included."""
    return np.concatenate([[1.0], 2 - 2 * np.arange(1, n) / n])


def _expected_periodogram(column: np.ndarray) -> np.ndarray:
    """E |rfft(y)|² / n for n samples whose covariance has this first column."""
    return fft.rfft(column * _overlap(len(column))).real


def _column(kernel: np.ndarray, t: np.ndarray) -> np.ndarray:
    if kernel.ndim == 1:
        return kernel
    column = np.full(len(t), np.nan)
    if terms.is_valid(frozen(kernel)):
        terms.fill_column(frozen(kernel), mean_spacing(t), column, 0, len(t))
    return column


class Spectral(Solver):
    kernel_forms = ("table", "column")

    @staticmethod
    def summarise(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The periodogram."""
        require_even(t, "spectral")
        return np.abs(fft.rfft(y)) ** 2 / len(y)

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
        n, power = len(y), _expected_periodogram(_column(kernel, t)) + noise[0]
        if not 0 < power.min() <= power.max() < np.inf:
            return impossible(kernel, noise, y)
        ratio = summary / power
        ratio[0] = n * offset**2 / power[0]
        twins = slice(1, (n + 1) // 2)  # these frequencies stand for their negatives too
        quadratic, log_det = (x.sum() + x[twins].sum() for x in (ratio, np.log(power)))
        d_column = n / 2 * fft.irfft((ratio - 1) / power, n) * _overlap(n)
        d_kernel = d_column
        if kernel.ndim == 2:
            d_kernel = terms.column_pullback(frozen(kernel), mean_spacing(t), d_column)
        return Evaluation(
            gaussian_log_density(quadratic, log_det, n),
            d_kernel,
            d_column[:1].copy(),
            -n * offset / power[0],
            -fft.irfft(fft.rfft(y - offset) / power, n) if with_d_y else EMPTY,
        )

    def factorise(self) -> None:
        t = self.times.samples
        column = _column(self.kernel.for_even(t), t)
        column[0] += self.noise[0]
        self._power = _expected_periodogram(column)
        if not self._power.min() > 0:
            raise NotPositiveDefinite
        self._size = fft.next_fast_len(2 * len(t), real=True)
        self._embedded = 2 * fft.rfft(column, self._size).real - column[0]

    def solve(self, y: np.ndarray) -> np.ndarray:
        n, size = y.shape[-1], self._size
        exact, rough = (
            LinearOperator((n, n), product, dtype=float)
            for product in (
                lambda x: fft.irfft(fft.rfft(x, size) * self._embedded, size)[:n],
                lambda x: fft.irfft(fft.rfft(x) / self._power, n),
            )
        )

        def solve_one(row: np.ndarray) -> np.ndarray:
            weights, failed = cg(exact, row, rtol=1e-9, maxiter=2000, M=rough)
            if failed:
                raise NotPositiveDefinite(" Or it is too nearly singular for solver='spectral'.")
            return weights

        return each_row(solve_one, y)

    def log_det(self) -> float:
        return Toeplitz(self.parts, self.noise, self.times).log_det()

    def inverse_diagonal(self) -> np.ndarray:
        return Toeplitz(self.parts, self.noise, self.times).inverse_diagonal()

    def whiten(self, y: np.ndarray) -> np.ndarray:
        return Toeplitz(self.parts, self.noise, self.times).whiten(y)
