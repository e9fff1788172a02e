"""Detail of frequency or amplitude that is finer than a path can show.

A real rhythm has small, quick changes that noise hides. A smooth path rules them out, and its band
for one instant is then too narrow. So the phase and the log amplitude each get a rough part, r.

It is small, so the data see x = s + r + noise, where s is the smooth part that was fitted. With
their spectra S, R and N, the posterior of s + r is that of the smooth fit plus an independent
term. That term is r's own posterior, filtered by h = N / (S + N) to what s has not taken up:

    mean = h R x / (S + R + N)          spectrum = h² R (S + N) / (S + R + N)

N changes over time with the rhythm's strength, so this is worked out at a few levels and blended.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special

from pm_cgpr.data.periodogram import running_median
from pm_cgpr.priors.distributions import Distribution

_CELLS_PER_CYCLE, _PADDING = 6, 1.3
_LEVEL_RATIO, _LEVELS = 4.0, 6
_LEVEL_CYCLES = 3  # over which the information is smoothed
_LEAST_LEFT = 0.3  # of h. Where the smooth part takes more, the data say little of r
_HIGHEST = 0.8  # of the carrier. Near it, detail cannot be told from a harmonic
_JUST_DETECTED = 2.0  # standard errors
_SIZES = np.geomspace(1e-3, 1e5, 49)  # at which the likelihood is computed
_LINE = 6.0  # by which a line's power must pass the log of the number of frequencies
_AROUND_A_LINE = 41  # frequencies, whose median is the level that it stands out from


@dataclass(frozen=True, kw_only=True)
class Cells:
    """An even grid of times since the origin. It runs on past the recording, and then wraps."""

    carrier: float  # the rhythm's centre frequency
    duration: float

    @property
    def width(self) -> float:
        return 1 / (_CELLS_PER_CYCLE * self.carrier)

    @cached_property
    def size(self) -> int:
        return int(fft.next_fast_len(int(_PADDING * self.duration / self.width) + 16, real=True))

    @property
    def recorded_share(self) -> float:
        return self.duration / (self.size * self.width)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Without zero."""
        return fft.rfftfreq(self.size, self.width)[1:]

    def _neighbours(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells before and after each time, and the share of the second."""
        place, share = np.divmod(t / self.width, 1)
        before = place.astype(np.intp)
        return before % self.size, (before + 1) % self.size, share

    def density(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """In each cell, their sum for a unit of time."""
        before, after, share = self._neighbours(t)
        sums = np.bincount(before, values * (1 - share), self.size)
        return (sums + np.bincount(after, values * share, self.size)) / self.width

    def interpolate(self, values: np.ndarray, t: np.ndarray) -> np.ndarray:
        before, after, share = self._neighbours(t)
        return values[..., before] * (1 - share) + values[..., after] * share


@dataclass(frozen=True, kw_only=True)
class RoughPart:
    """Of one rhythm's phase or log amplitude. Spectra are two-sided, at the cells' frequencies."""

    cells: Cells
    score: np.ndarray  # in each cell: x / (S + N), the slope of the log-likelihood in r
    information: np.ndarray  # in each cell: 1 / N
    smooth: np.ndarray  # S
    shape: np.ndarray  # R, but for its size
    prior: (
        Distribution | float
    )  # of the size, as a multiple of the least that the data could detect

    @cached_property
    def _local_information(self) -> np.ndarray:
        width = _LEVEL_CYCLES * _CELLS_PER_CYCLE
        smoothed = ndimage.gaussian_filter1d(self.information, width, mode="wrap")
        return np.maximum(smoothed, smoothed.max() * _LEVEL_RATIO ** (1 - _LEVELS))

    @cached_property
    def _noise(self) -> np.ndarray:
        """N, as (level, 1)."""
        return _LEVEL_RATIO ** np.arange(_LEVELS)[:, None] / self._local_information.max()

    @cached_property
    def _shares(self) -> np.ndarray:
        """(level, cell): how much each level counts."""
        distance = np.abs(np.log(self._noise * self._local_information)) / np.log(_LEVEL_RATIO)
        return np.maximum(1 - distance, 0)

    @cached_property
    def _cells_with_data(self) -> np.ndarray:
        """How many each level has."""
        return self._shares @ (self.information / self._local_information)

    @cached_property
    def _power(self) -> np.ndarray:
        """The score's periodogram, in units of the noise's."""
        transform = fft.rfft(self.score / np.sqrt(self._local_information))[1:]
        return np.abs(transform) ** 2 * self.cells.width / self._cells_with_data.sum()

    @cached_property
    def _left(self) -> np.ndarray:
        """h, which is what `_power` would be with no rough part."""
        each = self._noise / (self.smooth + self._noise)
        return np.average(each, axis=0, weights=self._cells_with_data)

    @cached_property
    def _sensitivity(self) -> np.ndarray:
        """What a unit of R adds to `_power`."""
        each = self._noise / (self.smooth + self._noise) ** 2
        return np.average(each, axis=0, weights=self._cells_with_data)

    @cached_property
    def _telling(self) -> np.ndarray:
        """The frequencies at which the data can show r."""
        below = self.cells.frequencies < _HIGHEST * self.cells.carrier
        return below & (self._left > _LEAST_LEFT * self._left[below].max())

    @cached_property
    def _lines(self) -> np.ndarray:
        """The spectrum of any regular swing that is too quick or too small for the path."""
        height = self._power / self._left
        usual = running_median(height, _AROUND_A_LINE) / np.log(2)
        least = np.maximum(usual, 1) * (np.log(self._telling.sum()) + _LINE)
        near = ndimage.binary_dilation(self._telling & (height > least), iterations=2)
        return near * ndimage.uniform_filter1d(height, 3) * self._left / self._sensitivity

    @property
    def swing_size(self) -> float:
        """The standard deviation of what those lines add."""
        return float(np.sqrt(2 * self._lines.sum() * self.cells.frequencies[0]))

    @cached_property
    def _detectable(self) -> np.ndarray:
        """R at the least size that the data could detect."""
        effect = (self.shape * self._sensitivity / self._left)[self._telling]
        return self.shape * _JUST_DETECTED / np.sqrt(self.cells.recorded_share * effect @ effect)

    def spectrum(self, size: float) -> np.ndarray:
        """R."""
        return size**2 * self._detectable + self._lines

    def _log_likelihood(self, size: float) -> float:
        """Whittle's."""
        expected = (self._left + self._sensitivity * self.spectrum(size))[self._telling]
        terms = np.log(expected) + self._power[self._telling] / expected
        return -float(terms.sum()) * self.cells.recorded_share

    @cached_property
    def size_posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """Sizes, and the probability of each."""
        if not isinstance(self.prior, Distribution):
            return np.array([self.prior]), np.ones(1)
        edges, log_masses = self.prior.cells(*self.prior.overlap(0, np.inf))
        sizes = np.clip((edges[1:] + edges[:-1]) / 2, _SIZES[0], _SIZES[-1])
        on_the_grid = [self._log_likelihood(size) for size in _SIZES]
        log_likelihood = np.interp(np.log(sizes), np.log(_SIZES), on_the_grid)
        return sizes, special.softmax(log_masses + log_likelihood)

    @cached_property
    def _score_transform(self) -> np.ndarray:
        return fft.rfft(self.score)[1:]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """(2, cell): what to add to a draw of the smooth part, and its derivative."""
        cells, (sizes, probabilities) = self.cells, self.size_posterior
        rough, rest = self.spectrum(rng.choice(sizes, p=probabilities)), self.smooth + self._noise
        left, uncertain = self._noise / rest, rough * rest / (rough + rest)
        white = fft.rfft(rng.standard_normal(cells.size))[1:] / np.sqrt(cells.width)
        transforms = left * (uncertain * self._score_transform + np.sqrt(uncertain) * white)
        at_each_level = fft.irfft(np.pad(transforms, [(0, 0), (1, 0)]), cells.size)
        values = np.sum(self._shares * at_each_level, axis=0)
        differentiation = 2j * np.pi * np.append(0, cells.frequencies)
        return np.stack([values, fft.irfft(differentiation * fft.rfft(values), cells.size)])
