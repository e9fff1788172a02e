"""Posterior draws of Matérn terms for many hyperparameters at once. `Conditioned.draw` explains."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kernels import batched_draws, terms
from pm_cgpr.solvers.kernels.times import MergedTimes


@dataclass(frozen=True, kw_only=True)
class Part:
    """One summand of the covariance. The draws must fill whole lanes."""

    tables: np.ndarray  # (draw, term, 4)
    is_real: bool = False  # whether only its real part is ever looked at
    # The warp and the gain, and then their slopes: (2, 2, merged time, draw).
    paths: np.ndarray | None = None


def _normals(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """By Box and Muller in single precision, which vectorises. The last length must be even."""
    bits = rng.bit_generator.random_raw(math.prod(shape) // 2).view(np.int32)
    radius, angle = bits.astype(np.float32).reshape(2, -1)
    radius = np.sqrt(-2 * np.log((np.abs(radius) + 0.5) * 2**-31))
    angle *= math.pi * 2**-31
    out = np.empty((2, len(angle)))
    np.multiply(radius, np.cos(angle), out=out[0])
    np.multiply(radius, np.sin(angle), out=out[1])
    return out.reshape(shape)


class _Term:
    """A modulated one is its envelope times a carrier."""

    def __init__(self, rows: np.ndarray, part: Part, t: np.ndarray) -> None:
        self._rows, self._t, self._carrier = rows.copy(), t, None
        self._parts = 1 if part.is_real and not rows[:, terms.FREQUENCY].any() else 2
        if part.paths is not None:
            (warp, gain), (pace, gain_slope) = part.paths
            omega = terms.TWO_PI * rows[:, terms.FREQUENCY]
            wave = np.exp(1j * omega * warp)
            self._carrier = gain * wave, (gain_slope + 1j * omega * pace * gain) * wave
            self._rows[:, terms.FREQUENCY] = 0

    def _add(self, method: Callable, argument: np.ndarray, out: np.ndarray) -> None:
        if self._carrier is None:
            method(self._rows, self._t, argument, out)
            return
        method(self._rows, self._t, argument, envelope := np.zeros(out.shape))
        values = envelope[:, 0] + 1j * envelope[:, 1]
        found = self._carrier[0] * values
        found[1:] += self._carrier[1] * values[0]
        out[:, 0] += found.real
        out[:, 1] += found.imag

    def add_draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        size = max(int(self._rows[0, terms.KIND]), 1)
        self._add(batched_draws.add_draws, _normals(rng, size, self._parts, *out.shape[2:]), out)

    def add_product(self, weights: np.ndarray, out: np.ndarray) -> None:
        if self._carrier is None:
            parts = weights[None]
        else:
            parts = np.stack([weights * self._carrier[0].real, -weights * self._carrier[0].imag])
        self._add(batched_draws.add_products, parts, out)


def draw(
    *,
    parts: Sequence[Part],
    wanted: Sequence[int],
    noise: np.ndarray,
    times: MergedTimes,
    y: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """(2, draw, new time) for each wanted part: ζ and ζ', which is NaN if it has none.

    `y` and what `solve` maps are (draw, sample). `noise` broadcasts to that.
    """
    t, count = frozen(times.merged), len(y)
    misfit = y - np.sqrt(noise) * _normals(rng, *y.shape)
    paths, own = {}, {}
    for index, (part, stream) in enumerate(zip(parts, rng.spawn(len(parts)), strict=True)):
        own[index] = [_Term(rows, part, t) for rows in part.tables.swapaxes(0, 1)]
        paths[index] = np.zeros((1 + (index in wanted), 2, len(t), count))
        for term in own[index]:
            term.add_draw(stream, paths[index])
        misfit -= paths[index][0, 0, times.sample_index].T
    weights = np.ascontiguousarray(times.scatter(solve(misfit)).T)
    draws = []
    for index in wanted:
        for term in own[index]:
            term.add_product(weights, paths[index])
        new = paths[index][:, :, times.new_index]
        path = np.empty((2, count, new.shape[2]), complex)
        path.real, path.imag = new[:, 0].mT, new[:, 1].mT
        if np.any(parts[index].tables[0, :, terms.KIND] == terms.MATERN12):
            path[1] = complex(np.nan, np.nan)
        draws.append(path)
    return draws
