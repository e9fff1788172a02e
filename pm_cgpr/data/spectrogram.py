"""Power over time and frequency, for any sampling."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from pm_cgpr.data.recording import Recording

HOPS = 4  # frames to a window's length
BANDWIDTH = 1.5  # of the window, times its length
_PADDING = 3  # bins to the inverse of a window's length
_MOST_VALUES = 12_000_000  # frames times bins. In a longer recording the frames lie further apart
_PER_CYCLE = 2.5  # samples at the highest frequency that is looked at
_FINE_PER_CYCLE = 20  # of the grid that uneven times are rounded to


@dataclass(frozen=True)
class Grid:
    """A series without its trend on an even grid from time zero, with zeros in the gaps."""

    values: np.ndarray
    filled: np.ndarray  # the share of each step that holds data
    spacing: float

    @staticmethod
    def of(recording: Recording, highest: float, trial: int = 0) -> "Grid":
        ((t, y),) = recording.series([trial])
        y = y - y.mean()
        y -= np.polyval(np.polyfit(t / t[-1], y, 1), t / t[-1])
        spacing = recording.spacing or 1 / (_FINE_PER_CYCLE * highest)
        index = np.rint(t / spacing).astype(np.intp)
        values, filled = np.bincount(index, y), np.bincount(index).astype(float)
        return Grid(values, filled / filled.mean(), spacing).up_to(highest)

    def up_to(self, highest: float) -> "Grid":
        """At the rate that this frequency needs."""
        factor = min(int(1 / (_PER_CYCLE * highest * self.spacing)), len(self.values) // 32)
        if factor < 2:
            return self
        values, filled = (signal.resample_poly(x, 1, factor) for x in (self.values, self.filled))
        return Grid(values, np.maximum(filled, 0), factor * self.spacing)

    @property
    def duration(self) -> float:
        return self.spacing * (len(self.values) - 1)


@dataclass(frozen=True)
class Spectrogram:
    t: np.ndarray
    frequency: np.ndarray  # from zero, evenly spaced
    power: np.ndarray  # (time, frequency), as a one-sided density; zero in a gap
    seen: np.ndarray  # whether each frame holds enough data to count
    window: float  # its length in time
    taper: np.ndarray
    size: int  # of the transform

    @staticmethod
    def of(grid: Grid, window: float) -> "Spectrogram":
        half = max(2, round(window / grid.spacing / 2))
        taper, hop = np.hanning(2 * half + 3)[1:-1], max(1, round(2 * half / HOPS))

        size = fft.next_fast_len(_PADDING * len(taper), real=True)
        hop = max(hop, len(grid.values) * size // _MOST_VALUES)

        def frames(values: np.ndarray) -> np.ndarray:
            padded = np.pad(values, (half, half + hop // 2))
            return np.lib.stride_tricks.sliding_window_view(padded, len(taper))[::hop]

        weight = frames(grid.filled) @ taper**2
        seen = weight > 0.2 * (taper @ taper)
        scale = np.divide(2 * grid.spacing, weight, out=np.zeros(len(seen)), where=seen)
        return Spectrogram(
            t=hop * grid.spacing * np.arange(len(seen)),
            frequency=fft.rfftfreq(size, grid.spacing),
            power=scale[:, None] * np.abs(fft.rfft(frames(grid.values) * taper, size)) ** 2,
            seen=seen,
            window=2 * half * grid.spacing,
            taper=taper,
            size=size,
        )
