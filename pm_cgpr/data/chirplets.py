"""A matched filter for chirps and bursts, which sees what a spectrogram smears out.

The recording is whitened by its own smoothed spectrum, and set against Gaussian windows of every
length whose frequency moves at every rate. If it is stationary, the power of each such chirplet is
exponential with a mean of one, whatever rhythms it holds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from pm_cgpr.data.spectrogram import Grid

_LEAST_CYCLES = 3  # of the highest frequency, in a window
_SMOOTHING, _LEAST_SMOOTHED = 1 / 8, 6  # of the spectrum: a share of the band, and frequencies
_MOST_WORK = 600_000  # values of the transform under one window
_HOPS, _RATE_STEP = 4, 2.5  # frames to a window; and the step in rate × window²
_LEAST_TURN = 5.0  # rate × window², from which a chirplet differs from a steady one


@dataclass(frozen=True, kw_only=True)
class Chirplet:
    time: float
    frequency: float
    window: float  # the length of its Hann window
    rate: float  # of its frequency
    power: float
    surprise: float  # its power, less the logarithm of how many such there were

    @property
    def extent(self) -> tuple[float, float]:
        """Its lowest and highest frequency, in the middle two thirds of its window."""
        reach = abs(self.rate) * self.window / 3
        return self.frequency - reach, self.frequency + reach


def _running_mean(values: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    places, sums = np.arange(len(values)), np.append(0, np.cumsum(values))
    starts = np.maximum(places - reaches, 0).astype(np.intp)
    stops = np.minimum(places + reaches + 1, len(values)).astype(np.intp)
    return np.maximum(sums[stops] - sums[starts], 0) / (stops - starts)


def _whitened(grid: Grid, low: float, high: float) -> tuple[np.ndarray, float]:
    """The band as a complex signal of unit variance, whose frequency 0 is `low`; and its step."""
    values, size = grid.values, len(grid.values)
    ramp = np.minimum(np.minimum(np.arange(size), np.arange(size)[::-1]) * 20 / size, 1)
    spectrum = fft.rfft(values * np.sin(np.pi / 2 * ramp))
    first, last = np.searchsorted(fft.rfftfreq(size, grid.spacing), [low, high])
    inside = spectrum[first:last]
    reaches = np.maximum(_SMOOTHING * np.minimum(last - first, np.arange(first, last)), 3)
    for _ in range(2):  # one pass leaves some of a peak or a steep slope
        level = _running_mean(_running_mean(np.abs(inside) ** 2, reaches), reaches)
        inside = inside / np.sqrt(level + 1e-300)
    count = 2 * len(inside)
    return fft.ifft(inside, count) * count / np.sqrt(len(inside)), size * grid.spacing / count


def best_chirplets(grid: Grid, low: float, high: float) -> list[Chirplet]:
    """Under each window, the strongest that is steady and the strongest that is not."""
    low = np.ceil(low * len(grid.values) * grid.spacing) / (len(grid.values) * grid.spacing)
    if (high - low) * grid.duration < _LEAST_SMOOTHED:
        return []
    signal, step = _whitened(grid, low, high)
    found, length = [], int(1.4 * len(signal))
    while length >= 6 and length * step * high >= _LEAST_CYCLES:
        found += _under_a_window(signal.astype(np.complex64), step, low, length)
        length = int(length / 1.7)
    return found


def _under_a_window(signal: np.ndarray, step: float, low: float, length: int) -> list[Chirplet]:
    window, hop = length * step, max(length // _HOPS // 2, 1)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(signal, length // 2), length)[::hop]
    size = fft.next_fast_len(3 * length // 2)
    most = min(int(0.75 * length / _RATE_STEP), _MOST_WORK // (2 * len(frames) * size))
    turns = _RATE_STEP * np.arange(-most, most + 1)
    share = (np.arange(length) - length // 2) / length
    taper = np.cos(np.pi * share) ** 2
    # The signal fills half of its frequencies, so its density there is two.
    filters = taper * np.exp(-1j * np.pi * np.outer(turns, share**2)) / np.sqrt(2 * taper @ taper)
    transform = fft.fft(frames * filters[:, None].astype(np.complex64), size)[..., : size // 2]
    power, found = transform.real**2 + transform.imag**2, []
    for kept in (turns == 0, np.abs(turns) >= _LEAST_TURN):
        if kept.any():
            turn, frame, place = np.unravel_index(power[kept].argmax(), power[kept].shape)
            highest = float(power[kept].max())
            chirplet = Chirplet(
                time=float(frame * hop * step),
                frequency=float(low + place / (size * step)),
                window=window,
                rate=float(turns[kept][turn] / window**2),
                power=highest,
                surprise=highest - float(np.log(kept.sum() * len(signal))),
            )
            found.append(chirplet)
    return found
