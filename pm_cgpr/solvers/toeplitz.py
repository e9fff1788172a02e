"""Even sampling, any stationary kernel: Durbin's recursion with an early stop."""

import numpy as np
from scipy import fft

from pm_cgpr.solvers import durbin, terms
from pm_cgpr.solvers.base import (
    EMPTY,
    Density,
    NotPositiveDefinite,
    Solver,
    gaussian_log_density,
    impossible,
)
from pm_cgpr.solvers.grid import even_spacing
from pm_cgpr.solvers.jit import frozen, jit

_NO_TABLE, _NO_COLUMN = frozen(np.empty((0, 4))), frozen(EMPTY)


def require_even(t: np.ndarray, solver: str) -> None:
    if even_spacing(t) is None:
        raise ValueError(
            f"solver={solver!r} needs evenly spaced times with no gaps. Use solver='auto'."
        )


def _table_or_column(kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (frozen(kernel), _NO_COLUMN) if kernel.ndim == 2 else (_NO_TABLE, frozen(kernel))


def _spacing(t: np.ndarray) -> float:
    return (t[-1] - t[0]) / (len(t) - 1)


@jit
def _evaluate(
    table: np.ndarray,
    column: np.ndarray,
    noise: float,
    offset: float,
    spacing: float,
    y: np.ndarray,
    products: np.ndarray,
    max_order: int,
) -> tuple:
    """All of one evaluation in one call, so that chains in threads rarely wait for Python."""
    status, a, variance, log_det = durbin.predictor(
        table, column, noise, spacing, y.size, max_order
    )
    if status != durbin.DONE:
        return status, a, variance, log_det, 0.0, a, np.zeros(table.shape), 0.0
    quadratic, d_column, d_offset = durbin.score(a, variance, y, products, offset)
    d_table = terms.column_pullback(table, spacing, d_column)
    return status, a, variance, log_det, quadratic, d_column, d_table, d_offset


def _apply_inverse(a: np.ndarray, variance: float, y: np.ndarray) -> np.ndarray:
    """T⁻¹ y: filter forward and back, then take away what spills over each end."""
    n, p = y.shape[-1], len(a) - 1
    size = fft.next_fast_len(n + p, real=True)
    out = fft.irfft(fft.rfft(y, size) * np.abs(fft.rfft(a, size)) ** 2, size)[..., :n]
    size = fft.next_fast_len(2 * p, real=True)
    taps = fft.rfft(a[1:], size)
    for direction in (1, -1):
        end = fft.rfft(y[..., ::direction][..., :p], size)
        spill = fft.rfft(fft.irfft(taps * end.conj(), size)[..., :p], size)
        out[..., ::direction][..., :p] -= fft.irfft(taps * spill.conj(), size)[..., :p]
    return out / variance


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
        status, a, variance, log_det, quadratic, d_column, d_kernel, d_offset = _evaluate(
            *_table_or_column(kernel),
            noise[0],
            offset,
            _spacing(t),
            frozen(y),
            frozen(summary),
            y.size,
        )
        if status != durbin.DONE or not quadratic >= 0:
            return impossible(kernel, noise, y)
        if kernel.ndim == 1:
            d_kernel = np.concatenate([d_column, np.zeros(len(kernel) - len(d_column))])
        return Density(
            gaussian_log_density(quadratic, log_det, y.size),
            d_kernel,
            d_column[:1].copy(),
            d_offset,
            -_apply_inverse(a, variance, y - offset) if with_d_y else EMPTY,
        )

    def factorise(self) -> None:
        t = self.times.samples
        kernel = self.kernel(t).real if self.kernel.functions else self.kernel.table
        status, self._filter, self._variance, _ = durbin.predictor(
            *_table_or_column(kernel), self.noise[0], _spacing(t), len(t), len(t)
        )
        if status != durbin.DONE:
            raise NotPositiveDefinite

    def solve(self, y: np.ndarray) -> np.ndarray:
        return _apply_inverse(self._filter, self._variance, y)
