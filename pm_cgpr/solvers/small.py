"""Products and inverses of matrices so small that a call to BLAS would cost more than they do.

Arrays are contiguous, and their widths are multiples of the lanes'.
"""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers.jit import jit_exact, jit_lean
from pm_cgpr.solvers.simd import WIDTH, load, spread, store, zeros


@jit_lean
def _add_row(sums: Any, a: np.ndarray, at: int, right: Any) -> Any:
    return (
        sums[0] + spread(a, at) * right,
        sums[1] + spread(a, at + 1) * right,
        sums[2] + spread(a, at + 2) * right,
        sums[3] + spread(a, at + 3) * right,
    )


@jit_lean
def _put(out: np.ndarray, at: int, sums: Any, scale: float, kept: float) -> None:
    for k in range(4):
        store(out, at + k * len(out), load(out, at + k * len(out)) * kept + sums[k] * scale)


@jit_exact
def product(out: np.ndarray, a: np.ndarray, b: np.ndarray, scale: float, kept: float) -> None:
    """out <- kept × out + scale × aᵀ b, for square matrices."""
    size = len(out)
    for row in range(0, size, 4):
        for column in range(0, size, 2 * WIDTH):
            left = right = zeros(), zeros(), zeros(), zeros()
            k, is_pair = 0, column + WIDTH < size  # eight sums keep the processor busy
            while is_pair and k < size * size:
                left = _add_row(left, a, k + row, load(b, k + column))
                right = _add_row(right, a, k + row, load(b, k + column + WIDTH))
                k += size
            while k < size * size:
                left = _add_row(left, a, k + row, load(b, k + column))
                k += size
            _put(out, row * size + column, left, scale, kept)
            if is_pair:
                _put(out, row * size + column + WIDTH, right, scale, kept)


@jit_exact
def apply(out: np.ndarray, a: np.ndarray, x: np.ndarray, scale: float, kept: float) -> None:
    """out <- kept × out + scale × aᵀ x."""
    for column in range(0, len(out), WIDTH):
        value = zeros()
        for k in range(len(x)):
            value += spread(x, k) * load(a, k * len(out) + column)
        store(out, column, load(out, column) * kept + value * scale)


@jit_exact
def add_outer(out: np.ndarray, x: np.ndarray, y: np.ndarray, scale: float) -> None:
    for row in range(len(x)):
        for column in range(0, len(y), WIDTH):
            at = row * len(y) + column
            store(out, at, load(out, at) + load(y, column) * (scale * x[row]))


@jit_exact
def add(out: np.ndarray, a: np.ndarray, scale: float, kept: float) -> None:
    for at in range(0, out.size, WIDTH):
        store(out, at, load(out, at) * kept + load(a, at) * scale)


@jit_exact
def clear(out: np.ndarray) -> None:
    for at in range(0, out.size, WIDTH):
        store(out, at, zeros())


@jit_exact
def transpose(out: np.ndarray, a: np.ndarray) -> None:
    for row in range(len(a)):
        for column in range(len(a)):
            out[column, row] = a[row, column]


@jit_exact
def invert(a: np.ndarray, pivots: np.ndarray) -> float:
    """In place, by Gauss and Jordan. Returns the log-determinant, or NaN if it is not positive."""
    size, determinant = len(a), 1.0
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            best = row if abs(a[row, k]) > abs(a[best, k]) else best
        pivots[k], pivot = best, a[best, k]
        determinant *= pivot if best == k else -pivot
        a[best, k] = 1.0
        for column in range(0, size, WIDTH):
            scaled = load(a, best * size + column) * (1 / pivot)
            store(a, best * size + column, load(a, k * size + column))
            store(a, k * size + column, scaled)
        for row in range(size):
            factor = a[row, k]
            if row == k or factor == 0:
                continue
            for column in range(0, size, WIDTH):
                at = row * size + column
                store(a, at, load(a, at) - load(a, k * size + column) * factor)
            a[row, k] = -factor / pivot
    for k in range(size - 1, -1, -1):
        for row in range(size):
            a[row, k], a[row, pivots[k]] = a[row, pivots[k]], a[row, k]
    return math.log(determinant) if determinant > 0 else math.nan
