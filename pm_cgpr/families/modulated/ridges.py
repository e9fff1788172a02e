"""Paths through a spectrogram that a rhythm may have taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from pm_cgpr.data.spectrogram import BANDWIDTH, HOPS, Grid, Spectrogram
from pm_cgpr.solvers.jit import jit

_STIFFNESS, _REACH = 0.1, 8  # the cost of a move of one bin between frames, and the longest move
_LEAST_CYCLES = 1.5  # in a window; slower than that is a trend
_LEAST_FRAME = 2.5  # cycles of the highest frequency in the shortest window
MOST_FRAME = 256  # and in the longest, beyond which a rhythm that moves is smeared out
_MAIN_LOBE = 6  # bins from a line to the first zero of the window's transform
_PLAIN, _AMPLE = 3.5, 20  # contrasts: that noise seldom keeps up, and that leaves no doubt


@dataclass(frozen=True, kw_only=True)
class Ridge:
    t: np.ndarray
    frequency: np.ndarray
    height: np.ndarray  # of the power on it, over the level that is usual there
    contrast: np.ndarray  # the same, but less where its flanks are raised too
    power: np.ndarray  # in excess of that level
    window: float

    @property
    def clarity(self) -> float:
        """Its typical height, as a logarithm. It peaks under the window that suits the rhythm."""
        return float(np.log1p(self.height).mean())

    @cached_property
    def trust(self) -> np.ndarray:
        """From 0 in a frame where it is lost in noise, to 1 where it is plain."""
        excess = np.maximum(self.height - 2, 0)
        return excess / (excess + 4) + 1e-6

    @property
    def center(self) -> float:
        return float(np.exp(np.average(np.log(self.frequency), weights=self.trust)))

    @property
    def spread(self) -> float:
        """The standard deviation of its log frequency."""
        squares = np.log(self.frequency / self.center) ** 2
        return float(np.sqrt(np.average(squares, weights=self.trust)))

    @cached_property
    def _run(self) -> tuple[float, slice]:
        gains = np.log(np.clip(self.contrast, 1, _AMPLE) / _PLAIN) / HOPS
        totals = np.concatenate([[0], np.cumsum(gains)])
        stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
        start = int(np.argmin(totals[: stop + 1]))
        return float(totals[stop] - totals[start]), slice(start, max(stop, start + 1))

    @property
    def persistence(self) -> float:
        """How long and how plainly it stands out in its best stretch. A loud frame adds little."""
        return self._run[0]

    @property
    def stretch(self) -> "Ridge":
        """That stretch alone."""
        arrays = ("t", "frequency", "height", "contrast", "power")
        return replace(self, **{name: getattr(self, name)[self._run[1]] for name in arrays})

    @property
    def cycles(self) -> float:
        return float(self.frequency.sum() * self.window / HOPS)

    @property
    def energy(self) -> float:
        """Its variance, summed over time."""
        return float(BANDWIDTH * self.power.sum() / HOPS)

    @property
    def extent(self) -> tuple[float, float]:
        """Its lowest and highest frequency, where it can be made out."""
        seen = self.frequency[self.trust >= self.trust.max() / 3]
        return float(seen.min()), float(seen.max())

    def parts_from(self, t: np.ndarray, frequency: np.ndarray) -> float:
        """The share of it that a window can tell from another path."""
        distance = np.abs(self.frequency - np.interp(self.t, t, frequency))
        return float(np.average(distance * self.window > 1, weights=self.trust))


@jit
def _best_path(reward: np.ndarray, stiffness: float, reach: int) -> np.ndarray:
    """Viterbi's: a column for each row of `reward`. A move of k columns costs stiffness × k²."""
    rows, columns = reward.shape
    total, before = reward[0].copy(), np.zeros((rows, columns), np.int32)
    for row in range(1, rows):
        last = total.copy()
        for column in range(columns):
            best, source = -np.inf, column
            for other in range(max(0, column - reach), min(columns, column + reach + 1)):
                value = last[other] - stiffness * (other - column) ** 2
                if value > best:
                    best, source = value, other
            total[column], before[row, column] = best + reward[row, column], source
    path = np.empty(rows, np.int64)
    path[-1] = total.argmax()
    for row in range(rows - 1, 0, -1):
        path[row - 1] = before[row, path[row]]
    return path


def near_path(found: Spectrogram, t: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """(frame, bin): where a line on this path shows."""
    passed = [np.interp(found.t + k * found.window / 4, t, frequency) for k in range(-2, 3)]
    reach = _MAIN_LOBE * found.frequency[1]
    above = found.frequency > np.min(passed, axis=0)[:, None] - reach
    return above & (found.frequency < np.max(passed, axis=0)[:, None] + reach)


def _windows(grid: Grid, high: float) -> list[float]:
    longest = min(grid.duration / 3, MOST_FRAME / high)
    count = 1 + int(np.log2(max(longest * high / _LEAST_FRAME, 1)))
    return [longest / 2**k for k in range(count)]


class Landscape:
    """A spectrogram within a band, set against what is usual at each frequency."""

    def __init__(self, grid: Grid, window: float, low: float, high: float, harmonics: int) -> None:
        self._whole = whole = Spectrogram.of(grid, window)
        step = whole.frequency[1]
        lowest = max(low - step / 2, min(_LEAST_CYCLES / whole.window, high - 2 * step), step)
        first, last = np.searchsorted(whole.frequency, [lowest, high + step / 2])
        first = min(first, len(whole.frequency) - 1)
        self._inside = slice(first, max(last, first + 1))
        self._edges, self._harmonics = (low, high), harmonics
        self._heights: dict[float, np.ndarray] = {}

    @cached_property
    def _log_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the median over time, and of the same without its peaks."""
        whole = self._whole
        frames = whole.power[whole.seen] if whole.seen.any() else whole.power
        level = np.median(frames, axis=0) / np.log(2)
        level = np.maximum(level, 1e-12 * whole.power.max() + np.finfo(float).tiny)
        lasting = ndimage.uniform_filter1d(np.log(level), _MAIN_LOBE + 1)
        return lasting, ndimage.median_filter(lasting, 8 * _MAIN_LOBE + 1, mode="nearest")

    def heights(self, discount: float) -> np.ndarray:
        """(frame, bin). With a discount of 1 a steady line vanishes, and with 0 it counts in full.

        A frame that is loud all over, as at an artefact, is scaled down.
        """
        if discount not in self._heights:
            lasting, broad = self._log_levels
            heights = self._whole.power / np.exp(discount * lasting + (1 - discount) * broad)
            first, last = self._inside.start - 4 * _MAIN_LOBE, self._inside.stop + 4 * _MAIN_LOBE
            loudness = np.median(heights[:, max(first, 0) : last], axis=1, keepdims=True)
            self._heights[discount] = heights / np.maximum(loudness, 1)
        return self._heights[discount]

    def totals(self, heights: np.ndarray) -> np.ndarray:
        """Of each frame, over the band."""
        return heights[:, self._inside].sum(axis=1)

    def without(self, heights: np.ndarray, t: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """`heights` with the surroundings of a path wiped out."""
        return np.where(near_path(self._whole, t, frequency), np.minimum(heights, 1), heights)

    def ridge(self, heights: np.ndarray, stiffness: float = _STIFFNESS) -> Ridge:
        bins = np.arange(len(self._whole.frequency))[self._inside]
        reward = np.zeros((len(heights), len(bins)))
        for order in range(1, self._harmonics + 1):
            widened = ndimage.maximum_filter1d(heights, order, axis=1) if order > 1 else heights
            kept = bins[order * bins < heights.shape[1]]
            reward[:, : len(kept)] += np.log1p(widened[:, order * kept]) / order
        return self._along(bins[_best_path(reward, stiffness, _REACH)], heights)

    def follow(self, t: np.ndarray, frequency: np.ndarray, heights: np.ndarray) -> Ridge:
        """A path that is known, with its heights here."""
        whole = self._whole
        path = np.rint(np.interp(whole.t, t, frequency) / whole.frequency[1]).astype(np.intp)
        return self._along(np.minimum(path, heights.shape[1] - 1), heights)

    def _along(self, path: np.ndarray, heights: np.ndarray) -> Ridge:
        whole, frames = self._whole, np.arange(len(path))
        height, flanks = heights[frames, path], np.ones(len(path))
        for side in (-1, 1):
            bins = path[:, None] + side * np.arange(_MAIN_LOBE, 3 * _MAIN_LOBE)
            near = heights[frames[:, None], np.clip(bins, 0, heights.shape[1] - 1)]
            flanks *= np.sqrt(np.maximum(np.median(near, axis=1), 1))
        return Ridge(
            t=whole.t,
            frequency=np.clip(whole.frequency[path], *self._edges),
            height=height,
            contrast=height / flanks,
            power=whole.power[frames, path] * (1 - 1 / np.maximum(height, 1)),
            window=whole.window,
        )


def landscapes(grid: Grid, low: float, high: float, harmonics: int) -> list[Landscape]:
    """One for each window worth trying."""
    grid = grid.up_to(high * max(harmonics, 1.5))  # with room for the flanks
    return [Landscape(grid, window, low, high, harmonics) for window in _windows(grid, high)]
