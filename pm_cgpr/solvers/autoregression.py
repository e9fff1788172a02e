"""The exact Gaussian density of n samples of an autoregression, at a cost that ignores n.

`a` is the prediction-error filter of order p, with a[0] = 1. The quadratic form is aᵀ D a over the
innovation variance, where D is the Toeplitz matrix of the data's lagged products less what the
filter spills over both ends. Its gradient in the first p + 1 covariances needs their inverse
matrix, which by Gohberg and Semencul is (A Aᵀ - B Bᵀ) / variance for triangular Toeplitz A and B.
"""

import numpy as np
from scipy import fft

from pm_cgpr.solvers.jit import jit

_DIRECT_UP_TO = 600  # the order at which FFTs overtake sums


@jit
def correlate(x: np.ndarray, w: np.ndarray, count: int) -> np.ndarray:
    """out[k] = Σ_j w[j] x[j + k] for k < count, with x zero past its end."""
    padded, weights, out = np.zeros(x.size + 40), np.zeros(w.size + 8), np.zeros(count + 32)
    for j in range(x.size):
        padded[j] = x[j]
    for j in range(w.size):
        weights[j] = w[j]
    for j in range(0, min(w.size, x.size), 8):
        w0, w1, w2, w3 = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        w4, w5, w6, w7 = weights[j + 4], weights[j + 5], weights[j + 6], weights[j + 7]
        v = padded[j:]
        for k in range((min(count, x.size - j) + 15) // 16 * 16):  # whole vector registers
            low = w0 * v[k] + w1 * v[k + 1] + w2 * v[k + 2] + w3 * v[k + 3]
            out[k] += low + (w4 * v[k + 4] + w5 * v[k + 5] + w6 * v[k + 6] + w7 * v[k + 7])
    return out[:count]


@jit
def _flip(x: np.ndarray) -> np.ndarray:
    out = np.empty(x.size)
    for j in range(x.size):
        out[j] = x[x.size - 1 - j]
    return out


@jit
def _convolve(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    return _flip(correlate(_flip(x), w, x.size))


@jit
def _statistics(
    a: np.ndarray, y: np.ndarray, products: np.ndarray, offset: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Of r = y - offset: products at lags -p to p, both ends inward, and variance * 1ᵀT⁻¹r."""
    n, p = y.size, a.size - 1
    head, tail, lagged = np.empty(p), np.empty(p), np.empty(2 * p + 1)
    ends = 0.0  # y sums to zero, so a lag's partial sums follow from the ends alone
    for k in range(p + 1):
        lagged[p + k] = lagged[p - k] = products[k] + offset * (ends + (n - k) * offset)
        if k < p:
            head[k], tail[k] = y[k] - offset, y[n - 1 - k] - offset
            ends += y[k] + y[n - 1 - k]
    remainder = edge = 0.0
    for k in range(p, 0, -1):
        remainder += a[k]
        edge += remainder * (head[k - 1] + tail[k - 1])
    gain = 1 + remainder
    return lagged, head, tail, -gain * (gain * n * offset + edge)


@jit
def _score_by_sums(
    a: np.ndarray, variance: float, n: int, lagged: np.ndarray, head: np.ndarray, tail: np.ndarray
) -> tuple[float, np.ndarray]:
    size = a.size
    scatter = _flip(correlate(lagged, a, size))
    for end in (head, tail):
        spill = _convolve(end, correlate(a[1:], end, size - 1))
        for k in range(size - 1):
            scatter[k + 1] -= spill[k]
    quadratic, b = 0.0, np.zeros(size)
    for j in range(size):
        quadratic += a[j] * scatter[j]
        b[j] = a[size - j] if j else 0.0
    scatter[0] -= quadratic / 2
    first = _convolve(a, correlate(scatter, a, size))
    second = _convolve(b, correlate(scatter, b, size))
    for j in range(size):
        first[j] = ((first[j] - second[j]) / variance - (n / 2 - j) * a[j]) / variance
    d_column, other_half = correlate(first, a, size), correlate(a, first, size)
    for k in range(1, size):
        d_column[k] += other_half[k]
    return quadratic / variance, d_column


def _score_by_fft(
    a: np.ndarray, variance: float, n: int, lagged: np.ndarray, head: np.ndarray, tail: np.ndarray
) -> tuple[float, np.ndarray]:
    """The steps of `_score_by_sums`, with each transform used as often as it can be."""
    size, length = len(a), fft.next_fast_len(2 * len(a), real=True)

    def back(transform: np.ndarray) -> np.ndarray:
        return fft.irfft(transform, length)[..., :size]

    rows = np.zeros((5, length))
    rows[0, :size], rows[1, 1:size] = a, a[:0:-1]
    rows[2, 1:size], rows[3, 1:size] = head, tail
    rows[4, :size], rows[4, 1 - size :] = lagged[size - 1 :], lagged[: size - 1]
    transforms = fft.rfft(rows)
    filters, ends, products = transforms[:2], transforms[2:4], transforms[4].real
    spills = fft.rfft(back(filters[0] * ends.conj()), length) * ends
    scatter = back(products * filters[0] - spills[0] - spills[1])
    quadratic = (a * scatter).sum()
    scatter[0] -= quadratic / 2
    halves = filters * fft.rfft(back(fft.rfft(scatter, length) * filters.conj()), length)
    first = (back(halves[0] - halves[1]) / variance - (n / 2 - np.arange(size)) * a) / variance
    d_column = 2 * back((fft.rfft(first, length) * filters[0].conj()).real)
    d_column[0] /= 2
    return quadratic / variance, d_column


def score(
    a: np.ndarray, variance: float, y: np.ndarray, products: np.ndarray, offset: float
) -> tuple[float, np.ndarray, float]:
    """The quadratic form, and the log-density's gradient in the column and in the offset."""
    lagged, head, tail, d_offset = _statistics(a, y, products, offset)
    method = _score_by_sums if len(a) <= _DIRECT_UP_TO else _score_by_fft
    return *method(a, variance, len(y), lagged, head, tail), d_offset / variance


def apply_inverse(a: np.ndarray, variance: float, y: np.ndarray) -> np.ndarray:
    """T⁻¹ y along the last axis: filter forward and back, less what spills over each end."""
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
