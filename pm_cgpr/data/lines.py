"""Steady lines that a search for the most prominent peak would miss.

They have too few cycles or too high a frequency to have a spectrum on both sides, or lie beyond
the mean rate of uneven samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.recording import Recording

_LEAST_CYCLES, _FEW_CYCLES = 1.4, 4
_CANDIDATES = 10
_TIE = 3.0  # in log-likelihood. Among aliases that close, the lowest is taken
_RIVAL = 0.5  # of the best line's share of the variance
_MOST_SAMPLES = 5000  # beyond which uneven times are dense enough to be searched as even ones
_PER_SHORT_STEP, _PER_MEAN_STEP = 4, 40  # cycles, at the top of the search


@dataclass(frozen=True)
class Line:
    frequency: float
    aliases: list[float]  # other frequencies that fit nearly as well


def _share(recording: Recording, frequency: float) -> float:
    """Of the variance, that a sinusoid explains."""
    left = total = 0.0
    for t, y in recording.series():
        angle, y = 2 * np.pi * frequency * t, y - y.mean()
        columns = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(t))])
        left += np.sum((y - columns @ np.linalg.lstsq(columns, y)[0]) ** 2)
        total += y @ y
    return 1 - left / total


def _refined(recording: Recording, frequency: float) -> tuple[float, float]:
    """A peak's frequency and share, freed from the periodogram's grid and taper."""
    width = 0.5 / recording.duration
    ends = np.clip([frequency - width, frequency + width], 2 * width, recording.nyquist)
    found = optimize.minimize_scalar(
        lambda x: -_share(recording, x), bounds=ends, options={"xatol": 1e-3 * width}
    )
    return float(found.x), -float(found.fun)


def _highest(recording: Recording) -> float | None:
    if recording.spacing is not None or len(recording.t) > _MOST_SAMPLES:
        return None
    short = np.quantile(np.diff(np.unique(recording.t)), 0.1)
    return float(min(_PER_SHORT_STEP / short, _PER_MEAN_STEP / recording.mean_step))


def _towers(spectrum: Periodogram, peak: int, duration: float) -> bool:
    """Over its flanks, by more than the highest of that many peaks of noise would."""
    distance = np.abs(spectrum.frequency - spectrum.frequency[peak]) * duration
    flanks = spectrum.power[(distance > 1.5) & (distance < 15)]
    chance = np.log(spectrum.frequency[-1] * duration) + 8
    return len(flanks) > 0 and bool(spectrum.power[peak] > chance * np.median(flanks) / np.log(2))


def strongest_line(recording: Recording) -> Line | None:
    highest, duration = _highest(recording), recording.duration
    spectrum = Periodogram.of(recording, highest)
    peaks = signal.find_peaks(np.append(spectrum.power, 0))[0]
    peaks = peaks[spectrum.frequency[peaks] * duration > _LEAST_CYCLES - 0.3]
    peaks = peaks[np.argsort(-spectrum.power[peaks])][: _CANDIDATES if highest else 1]
    if not len(peaks) or not _towers(spectrum, peaks[0], duration):
        return None
    frequency, share = np.transpose([_refined(recording, x) for x in spectrum.frequency[peaks]])
    log_likelihood = -recording.count / 2 * np.log(np.maximum(1 - share, 1e-12))
    best = np.where(log_likelihood > log_likelihood.max() - _TIE, frequency, np.inf).argmin()
    cycles = frequency[best] * duration
    # A drift has peaks of a few cycles too, but a sinusoid leaves much of it unexplained.
    if cycles < _LEAST_CYCLES or (cycles < _FEW_CYCLES and share[best] < 0.5):
        return None
    rivals = (share > _RIVAL * share[best]) & (np.abs(frequency - frequency[best]) * duration > 1)
    return Line(float(frequency[best]), frequency[rivals].tolist())
