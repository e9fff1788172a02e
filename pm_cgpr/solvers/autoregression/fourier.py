"""An FFT for convolutions inside compiled code, where NumPy's and SciPy's cannot be called.

A block of length m is a polynomial modulo xᵐ - s⁴, and splits into four modulo x^(m/4) - s iᵏ.
Signals are (2, size) arrays of real and imaginary parts. Frequencies come out in a scrambled order,
which pointwise products do not mind and the inverse undoes.
"""

import math
from typing import Any

import numpy as np

from pm_cgpr.solvers.jit import jit_exact, jit_inner, jit_lean
from pm_cgpr.solvers.simd import WIDTH, load, load_across, spread, store, store_across


@jit_inner
def plan(least: int) -> np.ndarray:
    """(2, size / 4): each block's s, for a size of at least `least`."""
    count = 16
    while 4 * count < least:
        count *= 2
    roots, known = np.empty((2, count)), 1
    roots[0, 0], roots[1, 0] = 1.0, 0.0
    while known < count:
        c, s = math.cos(math.pi / (4 * known)), math.sin(math.pi / (4 * known))
        for k in range(known):
            roots[0, known + k] = c * roots[0, k] - s * roots[1, k]
            roots[1, known + k] = c * roots[1, k] + s * roots[0, k]
        known *= 2
    return roots


@jit_lean
def _times(a: Any, b: Any) -> Any:
    """Complex numbers are pairs of lanes."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@jit_lean
def _over(a: Any, unit: Any) -> Any:
    return a[0] * unit[0] + a[1] * unit[1], a[1] * unit[0] - a[0] * unit[1]


@jit_lean
def _both(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@jit_lean
def _split(a0: Any, a1: Any, a2: Any, a3: Any, s: Any, square: Any, cube: Any) -> Any:
    even, even_less = _both(a0, _times(a2, square))
    odd, (real, imag) = _both(_times(a1, s), _times(a3, cube))
    return _both(even, odd) + _both(even_less, (imag * -1.0, real))


@jit_lean
def _join(b0: Any, b1: Any, b2: Any, b3: Any, s: Any, square: Any, cube: Any) -> Any:
    """Four times what `_split` was given."""
    (even, odd), (even_less, (real, imag)) = _both(b0, b1), _both(b2, b3)
    (a0, a2), (a1, a3) = _both(even, even_less), _both(odd, (imag, real * -1.0))
    return a0, _over(a1, s), _over(a2, square), _over(a3, cube)


@jit_lean
def _get(x: np.ndarray, at: int) -> Any:
    return load(x, at), load(x, at + x.shape[1])


@jit_lean
def _put(x: np.ndarray, at: int, value: Any) -> None:
    store(x, at, value[0])
    store(x, at + x.shape[1], value[1])


@jit_lean
def _halves(x: np.ndarray) -> None:
    half = x.shape[1] // 2
    for at in range(0, half, WIDTH):
        first, second = _both(_get(x, at), _get(x, at + half))
        _put(x, at, first)
        _put(x, at + half, second)


@jit_lean
def _quarters(x: np.ndarray, roots: np.ndarray, step: int, inverse: bool) -> None:
    """On every block of length 4 × `step`."""
    for block in range(roots.shape[1] // step):
        s = spread(roots, block), spread(roots, block + roots.shape[1])
        square = _times(s, s)
        cube = _times(square, s)
        for at in range(4 * step * block, 4 * step * block + step, WIDTH):
            a0, a1 = _get(x, at), _get(x, at + step)
            a2, a3 = _get(x, at + 2 * step), _get(x, at + 3 * step)
            if inverse:
                a0, a1, a2, a3 = _join(a0, a1, a2, a3, s, square, cube)
            else:
                a0, a1, a2, a3 = _split(a0, a1, a2, a3, s, square, cube)
            _put(x, at, a0)
            _put(x, at + step, a1)
            _put(x, at + 2 * step, a2)
            _put(x, at + 3 * step, a3)


@jit_lean
def _last_quarters(x: np.ndarray, roots: np.ndarray, inverse: bool) -> None:
    """Blocks of four go side by side in the lanes, and stay so."""
    size = x.shape[1]
    for at in range(0, size, 4 * WIDTH):
        s = _get(roots, at // 4)
        square = _times(s, s)
        cube = _times(square, s)
        if inverse:
            b0, b1, b2, b3 = _get(x, at), _get(x, at + 4), _get(x, at + 8), _get(x, at + 12)
            parts = _join(b0, b1, b2, b3, s, square, cube)
            for k in range(4):
                store_across(x, at + k, parts[k][0] * (1 / size))
                store_across(x, at + k + size, parts[k][1] * (1 / size))
        else:
            a0 = load_across(x, at), load_across(x, at + size)
            a1 = load_across(x, at + 1), load_across(x, at + 1 + size)
            a2 = load_across(x, at + 2), load_across(x, at + 2 + size)
            a3 = load_across(x, at + 3), load_across(x, at + 3 + size)
            parts = _split(a0, a1, a2, a3, s, square, cube)
            for k in range(4):
                _put(x, at + WIDTH * k, parts[k])


@jit_exact
def transform(x: np.ndarray, roots: np.ndarray, inverse: bool) -> None:
    """The forward or the inverse transform, in place."""
    levels = 1
    while 4 << 2 * levels <= x.shape[1]:
        levels += 1
    for count in range(levels + 1):
        level = count if inverse else levels - count
        if level == 0:
            _last_quarters(x, roots, inverse)
        elif level < levels:
            _quarters(x, roots, 1 << 2 * level, inverse)
        elif 1 << 2 * levels < x.shape[1]:
            _halves(x)


@jit_exact
def multiply(x: np.ndarray, y: np.ndarray, sign: float, out: np.ndarray) -> None:
    """x y, or x conj(y) if `sign` is -1."""
    for at in range(0, x.shape[1], WIDTH):
        real, imag = _get(y, at)
        _put(out, at, _times(_get(x, at), (real, imag * sign)))
