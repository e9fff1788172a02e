"""The periodogram in bins, with what is needed to say what a spectrum would give in each."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from pm_cgpr.data.periodogram import Periodogram, taper
from pm_cgpr.data.recording import Recording

_LEAST_RELATIVE_WIDTH, _MOST_BINS = 0.015, 240
_CELLS_IN_A_BIN, _CELLS_OUTSIDE = 2, 10
_MOST_PATTERNS = 20  # of gaps, among trials
# No real spectrum follows a formula exactly. Each bin may stray from it by this share.
_MISFIT = 0.05


@dataclass(frozen=True, kw_only=True)
class Binned:
    frequency: np.ndarray  # the middle of each bin
    width: np.ndarray
    power: np.ndarray
    count: np.ndarray  # the number of independent values that each bin is worth
    grid: np.ndarray  # finer and wider than the bins
    window: np.ndarray  # (bin, grid): from a spectrum on the grid to its mean periodogram

    @staticmethod
    def of(
        recording: Recording, low: float, high: float, spectrum: Periodogram | None = None
    ) -> "Binned":
        """Of even samples, which may have gaps. `spectrum` is their periodogram, if known."""
        spectrum, resolution = spectrum or Periodogram.of(recording), 1 / recording.duration
        ends = _bin_ends(spectrum, low, high, resolution)
        edges = spectrum.frequency[0] + spectrum.step * (ends - 0.5)
        cells = _cell_edges(edges, resolution, recording.nyquist)
        leakage, seconds = _leakage(recording)
        count = seconds * np.diff(edges)
        return Binned(
            frequency=(edges[1:] + edges[:-1]) / 2,
            width=np.diff(edges),
            power=np.add.reduceat(spectrum.power[: ends[-1]], ends[:-1]) / np.diff(ends),
            count=1 / (1 / count + _MISFIT**2),
            grid=(cells[1:] + cells[:-1]) / 2,
            window=_window(leakage, edges, cells),
        )

    def only(self, kept: np.ndarray) -> "Binned":
        names = "frequency", "width", "power", "count", "window"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def width_at(self, frequency: np.ndarray | float) -> np.ndarray:
        return np.interp(frequency, self.frequency, self.width)


def _bin_ends(spectrum: Periodogram, low: float, high: float, resolution: float) -> np.ndarray:
    """Indices of the periodogram. Bins grow with the frequency, from the record's resolution."""
    share = max(_LEAST_RELATIVE_WIDTH, np.log(high / low) / _MOST_BINS)
    inside = spectrum.within(low, high)
    ends = [inside[0]]
    while ends[-1] <= inside[-1]:
        width = max(resolution, share * spectrum.frequency[ends[-1]])
        ends.append(ends[-1] + max(round(width / spectrum.step), 1))
    return np.array([*ends[: max(len(ends) - 2, 1)], inside[-1] + 1])


def _cell_edges(edges: np.ndarray, resolution: float, nyquist: float) -> np.ndarray:
    places = np.arange(_CELLS_IN_A_BIN * (len(edges) - 1) + 1) / _CELLS_IN_A_BIN
    steps = np.cumsum(1.3 ** np.arange(_CELLS_OUTSIDE)) / _CELLS_IN_A_BIN
    below = edges[0] - steps[::-1] * (edges[1] - edges[0])
    above = edges[-1] + steps * (edges[-1] - edges[-2])
    inside = np.interp(places, np.arange(len(edges)), edges)
    return np.concatenate([below[below > resolution], inside, above[above < nyquist]])


def _leakage(recording: Recording) -> tuple[Periodogram, float]:
    """The periodogram of a line at frequency zero; and the time that the tapered data are worth."""
    spacing = recording.spacing
    assert spacing is not None
    size = fft.next_fast_len(4 * round(recording.duration / spacing + 1), real=True)
    patterns = Counter(
        np.rint((t - t[0]) / spacing).astype(np.intp).tobytes() for t, _ in recording.series()
    )
    power, samples = np.zeros(size // 2 + 1), 0.0
    for rank, (pattern, repeats) in enumerate(patterns.most_common()):
        index = np.frombuffer(pattern, np.intp)
        weights = taper(index)
        samples += repeats * np.sum(weights**2) ** 2 / np.sum(weights**4)
        if rank < _MOST_PATTERNS:
            power += repeats * np.abs(fft.rfft(np.bincount(index, weights), size)) ** 2
    return Periodogram(fft.rfftfreq(size, spacing), power), samples * spacing


def _window(leakage: Periodogram, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The leakage, integrated over each cell and each bin."""
    step = leakage.frequency[1]
    # Sums from the far end keep their digits in the tails, where a strong line's skirt lies.
    beyond = np.cumsum(np.cumsum(leakage.power[:0:-1]))[::-1] * step
    distance = np.abs(edges[:, None] - cells)
    twice_integrated = np.interp(distance, leakage.frequency[:-1], beyond, right=0)
    overlap = np.minimum(edges[1:, None], cells[1:]) - np.maximum(edges[:-1, None], cells[:-1])
    overlap = np.maximum(overlap, 0)
    window = -np.diff(np.diff(twice_integrated, axis=0), axis=1)
    window = np.maximum(window + (2 * leakage.power.sum() - leakage.power[0]) * overlap, 0)
    return window / window.sum(axis=1, keepdims=True)
