"""Which of the background's terms a recording needs.

A term that the data do not ask for can trade places with the others, which slows a sampler down
more than hundreds of weights do. So the spectrum away from the rhythms is fitted first, by
Whittle's likelihood, with each set of terms.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft, optimize

from pm_cgpr.data.spectrogram import Grid, Spectrogram
from pm_cgpr.families.modulated.ridges import Ridge, near_path
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.settings import Settings

_PRICE = {"ou": 3.0, "smooth": 3.0, "bump": 5.0}  # the log-likelihood that a term has to gain
_WINDOW_CYCLES = 30
_BUMP_CYCLES = 0.5
_STARTS = ((0.3, 0.7, 0.2), (0.7, 0.2, 0.6), (0.2, 0.4, 0.02))  # as shares of each term's range


@dataclass(frozen=True, kw_only=True)
class _Spectrum:
    """The mean of a spectrogram over time."""

    power: np.ndarray
    weights: np.ndarray  # how many independent values lie behind each
    lags: np.ndarray
    overlap: np.ndarray  # what each lag counts for under the window
    size: int  # of the transform

    def expected(self, covariance: np.ndarray) -> np.ndarray:
        return fft.rfft(covariance * self.overlap, self.size).real


def _away_from(
    settings: Settings, ridges: Sequence[Ridge], harmonics: int, loudness: np.ndarray | None
) -> _Spectrum:
    recording = settings.recording
    grid = Grid.of(recording, recording.nyquist)
    window = min(min(x.window, _WINDOW_CYCLES / x.center) for x in ridges)
    found = Spectrogram.of(grid, window)
    kept = np.repeat(found.seen[:, None], len(found.frequency), axis=1)
    for ridge in ridges:
        for order in range(1, harmonics + 1):
            kept &= ~near_path(found, ridge.t, order * ridge.frequency)
    power = found.power
    if loudness is not None:
        power = power / np.interp(found.t, recording.t, loudness)[:, None] ** 2
    counts, taper = kept.sum(axis=0), found.taper
    overlap = np.correlate(taper, taper, "full")[len(taper) - 1 :] / (taper @ taper)
    overlap[1:] *= 2
    return _Spectrum(
        power=(power * kept).sum(axis=0) / np.maximum(counts, 1),
        weights=counts * found.t[1] * found.frequency[1],
        lags=grid.spacing * np.arange(len(taper)),
        overlap=2 * grid.spacing * overlap,
        size=found.size,
    )


def _shape(term: str, lags: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
    """A term's correlation, and its derivative in the log of its time or the bump's period."""
    if term == "ou":
        return np.exp(-lags / value), lags / value * np.exp(-lags / value)
    if term == "smooth":
        x = np.sqrt(3) * lags / value
        return (1 + x) * np.exp(-x), x**2 * np.exp(-x)
    x, angle = lags / (value * _BUMP_CYCLES), 2 * np.pi * lags / value
    return np.exp(-x) * np.cos(angle), np.exp(-x) * (x * np.cos(angle) + angle * np.sin(angle))


def _log_likelihood(
    spectrum: _Spectrum, ranges: dict[str, tuple[float, float]], floor: float
) -> float:
    """At its highest, over the logs of each term's variance and time and of the white variance."""
    white = spectrum.expected(1.0 * (spectrum.lags == 0))
    log_variance = np.log(np.average(spectrum.power, weights=spectrum.weights) / white[0])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        values, rows = np.exp(logs), []
        for k, term in enumerate(ranges):
            rows += [values[2 * k] * x for x in _shape(term, spectrum.lags, values[2 * k + 1])]
        slopes = np.vstack([*map(spectrum.expected, rows), values[-1] * white])
        level = (
            np.maximum(slopes[::2].sum(axis=0), 0) + floor**2 * white + 1e-12 * values[-1] * white
        )
        ratio = spectrum.power / level
        gradient = slopes @ (spectrum.weights * (1 - ratio) / level)
        return float(spectrum.weights @ (np.log(level) + ratio)), gradient

    variances, ends = (log_variance - 20, log_variance + 5), []
    for shares in _STARTS if ranges else _STARTS[:1]:
        start, bounds = [], []
        for term, (low, high) in ranges.items():
            share = dict(zip(_PRICE, shares, strict=True))[term]
            start += [log_variance - 1, np.log(low) + share * np.log(high / low)]
            bounds += [variances, (np.log(low), np.log(high))]
        ends.append(
            optimize.minimize(
                loss, [*start, log_variance - 2], jac=True, bounds=[*bounds, variances], tol=1e-7
            )
        )
    return -float(min(end.fun for end in ends))


def needed_terms(
    settings: Settings,
    background: Background,
    ridges: Sequence[Ridge],
    harmonics: int,
    loudness: np.ndarray | None,
    required: Collection[str],
) -> Sequence[str]:
    """`loudness` is that at each sample. Without an even grid of times, all terms are kept."""
    recording = settings.recording
    if recording.spacing is None or settings.noise != "auto" or recording.yerr is not None:
        return background.terms
    spectrum = _away_from(settings, ridges, harmonics, loudness)
    if spectrum.weights.sum() < recording.count / 8 or not spectrum.power.any():
        return background.terms
    times = 1.5 * background.time_floor, max(4 * spectrum.lags[-1], 3 * background.time_floor)
    highest = min(background.bump_limit, recording.nyquist)
    periods = 1 / highest, max(1 / max(x.center for x in ridges), 1.01 / highest)
    ranges = {"ou": times, "smooth": times, "bump": periods}

    def merit(terms: tuple[str, ...]) -> float:
        own = {term: ranges[term] for term in terms}
        return _log_likelihood(spectrum, own, background.noise_floor) - sum(
            _PRICE[term] for term in terms
        )

    sets = [x for count in range(4) for x in combinations(background.terms, count)]
    return max((x for x in sets if set(required) <= set(x)), key=merit)
