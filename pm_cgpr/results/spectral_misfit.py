"""Ranges of frequency in which a model's spectrum is far from the data's.

The residuals of a sound model are white. Their power at a frequency is the data's over the model's,
and its mean over a range is a chi-squared variable over its degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pm_cgpr.families.spectra import mean_kernels, spectra
from pm_cgpr.results.fitted import Fitted

_REACH = 3.0  # as a factor on each side of the band
_FACTOR, _CHANCE = 2.0, 1e-4  # how far off a range must be; and how rarely chance would give that
_FEWEST_CYCLES = 3  # in the recording. Slower power goes with the periodogram's trend


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


@dataclass(frozen=True, kw_only=True)
class SpectralMisfit:
    low: float
    high: float
    unit: str
    data_over_model: float
    gain: float  # in log-likelihood, if the model had the data's power there
    is_of_rhythm: bool  # whether most of the model's power there is the rhythm's

    def __str__(self) -> str:
        edges = " to ".join(dict.fromkeys(_rounded(x, 3) for x in (self.low, self.high)))
        ratio = _rounded(1 / self.data_over_model, 2)
        return f"{ratio} times the data's power at {edges} {self.unit}"


def _shares(fitted: Fitted, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the model's power at each frequency: the rhythm's, and the white noise's."""
    recording, trials = fitted.recording, fitted.recording.pick(None)
    grid, parts = spectra(recording, fitted.signal, [fitted.point], trials, frequency[-1])
    rhythm, background = (np.interp(frequency, grid, part[0]) for part in parts)
    variance = mean_kernels(fitted.signal, fitted.point, trials)[2]
    white = 2 * variance * (recording.spacing or recording.mean_step)
    return rhythm / (rhythm + background), white / (rhythm + background)


def spectral_misfits(fitted: Fitted, anywhere: bool = False) -> list[SpectralMisfit]:
    """Separate ranges, from a line to a broad hump, near the band or `anywhere`. Worst first."""
    recording, band = fitted.recording, fitted.settings.span
    if recording.is_sparse(band.high):
        return []
    found = fitted.residual_spectrum(slice(None))
    low, high = (0, np.inf) if anywhere else (band.low / _REACH, band.high * _REACH)
    near = (found.frequency > low) & (found.frequency < high)
    frequency, power = found.frequency[near], found.power[near]
    if not len(frequency):
        return []
    of_rhythm, of_white = _shares(fitted, frequency)
    # White noise is held above very clean data on purpose. If that is so nearly everywhere, it is
    # so beside a strong line too, where the line's leakage hides it.
    is_floor = of_white > 0.5
    is_floor |= is_floor.mean() > 0.5 and power[is_floor].mean() < 1 / _FACTOR
    is_excused = is_floor | (frequency * recording.duration < _FEWEST_CYCLES)
    running = np.cumsum(np.pad([power, is_excused], [(0, 0), (1, 0)]), axis=1)

    candidates = []
    # A single line has two independent values in each trial.
    for count in 2 * len(recording.pick(None)) * 2 ** np.arange(12):
        if (width := max(1, round(count / found.values_per_step))) > len(frequency):
            break
        means, excused = (running[:, width:] - running[:, :-width]) / width
        chance = _CHANCE * width / len(frequency)
        least, most = stats.chi2.ppf(chance, count) / count, stats.chi2.isf(chance, count) / count
        is_off = (means > max(_FACTOR, most)) | ((means < min(1 / _FACTOR, least)) & (excused == 0))
        for k in np.flatnonzero(is_off):
            ratio = max(means[k], 1e-12)
            candidates.append((count / 2 * (ratio - 1 - np.log(ratio)), ratio, k, k + width))

    misfits, is_taken = [], np.zeros(len(frequency), bool)
    for gain, ratio, start, end in sorted(candidates, reverse=True):
        if not is_taken[start:end].any():
            is_taken[start:end] = True
            misfits.append(
                SpectralMisfit(
                    low=frequency[start],
                    high=frequency[end - 1],
                    unit=recording.frequency_unit,
                    data_over_model=ratio,
                    gain=gain,
                    is_of_rhythm=bool(of_rhythm[start:end].mean() > 0.5),
                )
            )
    return misfits
