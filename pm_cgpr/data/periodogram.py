"""The data's spectrum, for scaling the priors and for starting the search."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft, ndimage, signal

from pm_cgpr.data.recording import PAUSE, Recording

_MAX_GRID = 2**25
_PER_PERIOD = 40  # of the grid that uneven times are rounded to
_LEAST_IN_BURST = 4  # samples
_LEAST_BRIEF = 100  # the recording's length over that of its bursts
_FEWEST_CYCLES = 4  # at the top of a periodogram
_PLAIN = 2.0  # a peak's height over its surroundings

Series = list[tuple[np.ndarray, np.ndarray]]  # the times and values of each


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """Mirrored at the ends. SciPy's own mirror is wrong for a window of twice the length."""
    padded = np.pad(values, size, "reflect")
    return ndimage.median_filter(padded, size, mode="nearest")[size:-size]


@dataclass(frozen=True)
class Periodogram:
    """One-sided power per unit of frequency, on an even grid that leaves zero out."""

    frequency: np.ndarray
    power: np.ndarray

    @staticmethod
    def of(
        recording: Recording, highest: float | None = None, trials: Any = slice(None)
    ) -> "Periodogram":
        """The mean over trials. For uneven times it is Lomb and Scargle's, up to `highest`."""
        series = list(recording.series(trials))
        if spacing := recording.spacing:
            return _mean(series, lambda t, y: _tapered(t, y, spacing, recording.duration))
        top = highest or 0.5 / recording.mean_step
        if (step := recording.burst_step) and (bursts := _bursts(series, step)):
            if highest is None and recording.mean_step > _LEAST_BRIEF * step:
                # Each burst is as one sample to a slow rhythm, which has aliases at their rate.
                top = 0.5 * len(bursts) / len(series) / recording.duration
            is_too_long = _PER_PERIOD * top * recording.duration > _MAX_GRID
            if is_too_long or highest is None:
                within, stands_out = _of_bursts(bursts, step, recording.mean_step, highest)
                if is_too_long or stands_out or top * recording.duration < _FEWEST_CYCLES:
                    return within
        return _mean(series, lambda t, y: _lomb_scargle(t, y, top, recording.duration))

    @property
    def step(self) -> float:
        return float(self.frequency[0])

    def within(self, low: float, high: float) -> np.ndarray:
        """Indices from low to high, at least one."""
        start = min(int(np.searchsorted(self.frequency, low)), len(self.frequency) - 1)
        return np.arange(start, max(start + 1, int(np.searchsorted(self.frequency, high))))

    def sd(self, low: float, high: float) -> float:
        return float(np.sqrt(self.power[self.within(low, high)].sum() * self.step))

    def median_level(self, low: float, high: float) -> float:
        """The typical power from low to high, whatever peaks stand in between."""
        smooth = self.smoothed((high - low) / 20)
        return float(np.median(smooth[self.within(low, high)]))

    def line(self, frequency: float, reach: float) -> tuple[float, float] | None:
        """The frequency and variance of a line within `reach`, if it towers over its flanks."""
        near = self.within(frequency - reach, frequency + reach)
        flanks = self.within(frequency - 8 * reach, frequency + 8 * reach)
        if not self.power[near].mean() > 10 * np.median(self.power[flanks]):
            return None
        center = np.average(self.frequency[near], weights=self.power[near])
        return float(center), float(self.power[near].sum() * self.step)

    def _quarter_octaves(self, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """From about this frequency up: the upper edge of each, and its level."""
        start = max(frequency, 64 * self.step)  # lower down, too few values make a level
        count = int(4 * np.log2(max(self.frequency[-1] / start, 1)))
        edges = self.frequency[-1] * 2 ** (np.arange(-count - 1, 1) / 4)
        levels = [np.median(self.power[self.within(*x)]) for x in pairwise(edges)]
        return edges[1:], np.array(levels)

    def falls_off_above(self, frequency: float) -> bool:
        """Whether the power drops a hundredfold within an octave, as after a low-pass filter."""
        _, levels = self._quarter_octaves(frequency)
        return any(np.any(levels[gap:] < levels[:-gap] / 100) for gap in range(1, 5))

    def occupied_up_to(self) -> float:
        """Where the power has dropped a hundredfold within an octave, for good; or the top."""
        edges, levels = self._quarter_octaves(0)
        for k in range(1, len(levels)):
            if levels[k:].max() < levels[max(k - 4, 0) : k].max() / 100:
                return float(edges[k - 1])
        return float(self.frequency[-1])

    def smoothed(self, width: float) -> np.ndarray:
        size = 2 * int(width / self.step / 2) + 1
        return ndimage.uniform_filter1d(ndimage.uniform_filter1d(self.power, size), size)

    def peaks(self, power: np.ndarray, low: float, high: float) -> np.ndarray:
        """Indices of the local maxima of `power` in a band, highest first; or its middle."""
        inside = self.within(low, high)
        found = inside[signal.find_peaks(power[inside])[0]]
        return found[np.argsort(-power[found])] if len(found) else inside[[len(inside) // 2]]

    def prominent_peak(self, duration: float, trials: int) -> tuple[float, float]:
        """The peak that stands highest above the spectrum on both sides of it, and how high."""
        top = self.frequency[-1]
        centers = np.geomspace(min(3 / duration, top / 3), top / 1.2, 400)
        running = np.concatenate([[0], np.cumsum(self.power)])

        def level(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            start = np.minimum(np.searchsorted(self.frequency, low), len(self.power) - 1)
            stop = np.maximum(np.searchsorted(self.frequency, high), start + 1)
            return (running[stop] - running[start]) / (stop - start) + 1e-12 * self.power.max()

        peak = level(centers / 1.07, centers * 1.07)
        sides = np.maximum(level(centers / 1.9, centers / 1.3), level(centers * 1.3, centers * 1.9))
        cycles = centers * duration * trials
        # Few cycles give a noisy ratio, so it is marked down by two standard errors.
        heights = np.log(peak / sides) - 2 / np.sqrt(0.14 * cycles)
        return float(centers[heights.argmax()]), float(np.exp(heights.max()))


def _mean(series: Series, of_one: Callable[[np.ndarray, np.ndarray], Periodogram]) -> Periodogram:
    """Each series starts at zero, and loses its trend."""
    total, count = 0.0, 0
    for t, y in series:
        t, y = t - t[0], y - y.mean()
        one = of_one(t, y - np.polyval(np.polyfit(t / t[-1], y, 1), t / t[-1]))
        total, count = total + len(y) * one.power, count + len(y)
    return Periodogram(one.frequency, np.asarray(total / count))


def _bursts(series: Series, step: float) -> Series:
    bursts: Series = []
    for t, y in series:
        starts = np.flatnonzero(np.diff(t) > PAUSE * step) + 1
        bursts += zip(np.split(t, starts), np.split(y, starts), strict=True)
    return [(t, y) for t, y in bursts if len(t) >= _LEAST_IN_BURST and t[-1] > t[0]]


def _of_bursts(
    bursts: Series, step: float, mean_step: float, highest: float | None
) -> tuple[Periodogram, bool]:
    """The mean over bursts of samples, and whether its peak outweighs what changes between them."""
    longest = max(t[-1] - t[0] for t, _ in bursts)
    within = _mean(bursts, lambda t, y: _lomb_scargle(t, y, highest or 0.5 / step, longest))
    center, height = within.prominent_peak(longest, len(bursts))
    between = np.std([y.mean() for _, y in bursts])
    stands_out = height > _PLAIN and within.sd(center / 1.3, 1.3 * center) > between
    # On the scale of the whole recording's periodogram, which the pauses raise.
    return Periodogram(within.frequency, within.power * mean_step / step), bool(stands_out)


def _tapered(t: np.ndarray, y: np.ndarray, spacing: float, duration: float) -> Periodogram:
    index, length = np.rint(t / spacing).astype(np.intp), round(duration / spacing) + 1
    weights = taper(index)
    size = fft.next_fast_len((4 if length < 50_000 else 1) * length, real=True)
    power = np.abs(fft.rfft(np.bincount(index, weights * y), size)) ** 2
    return Periodogram(
        fft.rfftfreq(size, spacing)[1:], power[1:] * 2 * spacing / (weights @ weights)
    )


def taper(index: np.ndarray) -> np.ndarray:
    """Weights that ease in and out of each unbroken run, so that gaps do not leak power."""
    present = np.pad(np.bincount(index) > 0, 1)
    ramp = max(0.1 * len(index) / (1 + np.count_nonzero(np.diff(index) > 1)), 1)
    depth = ndimage.distance_transform_cdt(present)[index + 1]
    return np.sin(np.pi / 2 * np.minimum(depth / ramp, 1)) ** 2


def _lomb_scargle(t: np.ndarray, y: np.ndarray, highest: float, duration: float) -> Periodogram:
    """By FFT, with the times rounded to a fortieth of the shortest period."""
    spacing = 1 / (_PER_PERIOD * highest)
    if duration / spacing > _MAX_GRID:
        raise ValueError(
            f"The times span {duration * highest:.3g} cycles of the highest frequency searched, "
            "too many for uneven sampling. Check that t and band use the same unit of time."
        )
    index = np.rint(t / spacing).astype(np.intp)
    size = fft.next_fast_len(min(8 * (round(duration / spacing) + 1), _MAX_GRID + 1), real=True)
    k = np.arange(1, size // _PER_PERIOD + 1)
    sums = fft.rfft(np.bincount(index, y), size)[k]
    window = fft.rfft(np.bincount(index), size)[2 * k] / len(t)
    explained = np.abs(sums) ** 2 - (sums**2 * window.conj()).real
    explained /= np.maximum(1 - np.abs(window) ** 2, 1e-2)
    return Periodogram(k / (size * spacing), 2 * t[-1] * explained / len(t) ** 2)
