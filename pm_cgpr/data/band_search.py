"""Where to look for the rhythm if the user names no band."""

from dataclasses import replace

import numpy as np

from pm_cgpr.data.lines import strongest_line
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.recording import Recording

_REACH = 1.4  # of a band that is found, as a factor on each side of its peak
_NEXT_TO_NOTHING = 0.05  # of the data's standard deviation
_PLAIN = 2.0  # a peak's height over its surroundings
_BASELINE_DEGREE, _LEAST_CYCLES_ON_A_BASELINE = 4, 3.5
_MOST_HARMONIC, _LEAST_PERIODS = 8, 2.5  # that the peak may be; and of its fundamental
_PLAIN_HARMONIC = 12.0  # over the median of the periodogram around it
_MOST_FOR_REGRESSION = 200_000  # samples


def _less_regression(recording: Recording, columns: np.ndarray) -> Recording:
    """Each trial less its best fit by `columns`, which is (time, column)."""
    rows = np.atleast_2d(recording.y).copy()
    for row in rows:
        known = ~np.isnan(row)
        some = np.flatnonzero(known)[:: 1 + known.sum() // _MOST_FOR_REGRESSION]
        row -= columns @ np.linalg.lstsq(columns[some], row[some])[0]
    return replace(recording, y=rows.reshape(recording.y.shape))


def _peak_on_a_baseline(recording: Recording) -> tuple[float, float]:
    """A curved baseline leaks into the lowest frequencies, and hides a rhythm of few cycles."""
    share = recording.t / recording.t[-1]
    baseline = np.polynomial.legendre.legvander(2 * share - 1, _BASELINE_DEGREE)
    level = _less_regression(recording, baseline)
    tapered = replace(level, y=level.y * np.sin(np.pi * share))
    return Periodogram.of(tapered).prominent_peak(recording.duration, len(np.atleast_2d(level.y)))


def _fundamental(recording: Recording, peak: float) -> float:
    """The peak, or the fraction of it whose other multiples are lines too."""
    spectrum, step = Periodogram.of(recording, 3 * peak), 1 / recording.duration
    peak = spectrum.frequency[spectrum.peaks(spectrum.power, peak / 1.1, 1.1 * peak)[0]]
    if recording.spacing is None:  # under uneven times the peak leaks everywhere
        angles = 2 * np.pi * peak * np.outer(recording.t, [1, 2])
        columns = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        spectrum = Periodogram.of(_less_regression(recording, columns), 3 * peak)

    def support(line: float, spacing: float) -> float:
        near, far = min(max(step, line / 200), spacing / 4), max(spacing / 2, 4 * step)
        around = spectrum.power[spectrum.within(line - far, line + far)]
        height = spectrum.power[spectrum.within(line - near, line + near)].max() / np.median(around)
        return float(np.clip(np.log(height / _PLAIN_HARMONIC), -1, 3))

    scores = {1: 0.0}
    for order in range(2, 1 + min(_MOST_HARMONIC, int(peak / step / _LEAST_PERIODS))):
        lines = [k * peak / order for k in range(1, 2 * order) if k != order]
        scores[order] = sum(support(x, peak / order) for x in lines if x < recording.nyquist)
    return float(peak / max(scores, key=lambda order: scores[order]))


def _lies_in_a_stop_band(spectrum: Periodogram, center: float) -> bool:
    """What a filter or rounding leaves there stands out well, and is next to nothing."""
    own, whole = spectrum.sd(center / _REACH, center * _REACH), spectrum.sd(0, np.inf)
    return center > spectrum.occupied_up_to() and own < _NEXT_TO_NOTHING * whole


def band_around(center: float, top: float) -> tuple[float, float]:
    return float(f"{center / _REACH:.3g}"), min(float(f"{center * _REACH:.3g}"), top)


def found_band(recording: Recording, has_harmonics: bool) -> tuple[tuple[float, float], list[str]]:
    """Around the most prominent peak, or a line that it cannot show; and warnings about that."""
    spectrum, trials = Periodogram.of(recording), len(np.atleast_2d(recording.y))
    center, height = spectrum.prominent_peak(recording.duration, trials)
    if _lies_in_a_stop_band(spectrum, center):
        passed = spectrum.within(0, spectrum.occupied_up_to())
        spectrum = Periodogram(spectrum.frequency[passed], spectrum.power[passed])
        center, height = spectrum.prominent_peak(recording.duration, trials)
    if recording.count <= _MOST_FOR_REGRESSION or height < _PLAIN:
        other, other_height = _peak_on_a_baseline(recording)
        has_cycles = other * recording.duration > _LEAST_CYCLES_ON_A_BASELINE
        if has_cycles and other < center / _REACH and other_height > _PLAIN * max(height, 1):
            center, height = other, other_height
    top, warnings = float(spectrum.frequency[-1]), []
    line = strongest_line(recording) if height < _PLAIN or recording.spacing is None else None
    if line and (line.frequency > 0.8 * top or height < _PLAIN):
        if not center / _REACH < line.frequency < min(center * _REACH, 0.8 * top):
            center, top = line.frequency, recording.nyquist
        if line.aliases and recording.is_sparse(line.frequency):
            listed = ", ".join(f"{x:.5g}" for x in line.aliases[:4])
            warnings.append(
                f"The times are too sparse to tell {line.frequency:.5g} {recording.frequency_unit} "
                f"well from its aliases at {listed}. It fits best. If one of those is likelier on "
                "other grounds, pass a band around each and set the fits against each other with "
                "compare."
            )
    if has_harmonics and (fundamental := _fundamental(recording, center)) < center / _REACH:
        center = fundamental
    return band_around(center, top), warnings
