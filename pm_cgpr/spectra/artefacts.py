"""What the equipment put in a spectrum, or took out: mains hum, a notch, a stop band, blinks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, stats

from pm_cgpr.data.recording import Recording
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.humps import analytic

_BY_CHANCE = 1e-5  # for one stretch of bins
_NOTCH_DEPTH, _HUM_HEIGHT = 4.0, 1.5
_MOST_UNSTEADY = 8.0
_STOP_BAND = 100.0  # a fall by this factor within half an octave


@dataclass(frozen=True, kw_only=True)
class Cleaned:
    binned: Binned
    notes: list[str]
    warnings: list[str]


def _mean(binned: Binned, bins: np.ndarray) -> tuple[float, float]:
    """The power in some bins, and the number of values that it rests on."""
    return float(np.average(binned.power[bins], weights=binned.count[bins])), binned.count[
        bins
    ].sum()


def _flanks(binned: Binned, center: float, reach: float) -> list[float]:
    """The typical power on each side that has any bins."""
    distance, levels = binned.frequency - center, []
    for side in (-distance, distance):
        bins = np.flatnonzero(side > reach)
        bins = bins[np.argsort(side[bins])][: max(np.sum(side[bins] < 4 * reach), 4)]
        levels += [_mean(binned, bins)[0]] if len(bins) else []
    return levels


def _reach(binned: Binned, center: float) -> float:
    return max(0.02 * center, 2 * float(binned.width_at(center)))


def _mains(binned: Binned, recording: Recording) -> list[float]:
    """The lines that stand out at 50 or 60 Hz and their multiples."""
    lines = []
    for mains in (50, 60) if recording.time_unit == "s" else ():
        for line in np.arange(mains, binned.frequency[-1] + 1, mains):
            near = np.flatnonzero(np.abs(binned.frequency - line) <= binned.width + 0.1)
            if not len(near) or not (flanks := _flanks(binned, line, _reach(binned, line))):
                continue
            top = near[binned.power[near].argmax()]
            height, count = binned.power[top] / max(flanks), binned.count[top]
            if height > _HUM_HEIGHT and stats.gamma.sf(height * count, count) < 0.01:
                lines.append(float(line))
            elif line == mains:  # a peak at a multiple alone is no hum
                break
    return lines


def _notches(binned: Binned, has_mains: bool) -> list[float]:
    """A valley between two peaks is no notch: on the whole it keeps to the power law's level."""
    usual = np.exp(ndimage.median_filter(np.log(binned.power), 41, mode="nearest"))
    found = []
    for k, center in enumerate(binned.frequency):
        near = np.arange(max(k - 1, 0), min(k + 2, len(usual)))
        power, count = _mean(binned, near)
        is_mains = has_mains and min(abs(center - 50), abs(center - 60)) < 1
        if power > usual[k] / 2:
            continue
        flanks = _flanks(binned, center, 2 * _reach(binned, center))
        if not flanks or (len(flanks) < 2 and not is_mains):
            continue
        share = power / min(*flanks, usual[k])
        is_deep = share < (2 if is_mains else 1) / _NOTCH_DEPTH
        if is_deep and stats.gamma.cdf(share * count, count) < (1e-3 if is_mains else _BY_CHANCE):
            found.append((share, float(center)))
    centers: list[float] = []
    for _, center in sorted(found):
        centers += [center] * all(abs(center - x) > 3 * _reach(binned, x) for x in centers)
    return centers


def _half_width(binned: Binned, center: float) -> float:
    """Of a notch, out to where the power is back at half of what lies further off."""
    level, reach = ndimage.median_filter(binned.power, 3, mode="nearest"), _reach(binned, center)
    while reach < center / 10:
        edges = np.interp([center - reach, center + reach], binned.frequency, level)
        further = np.interp([center - 3 * reach, center + 3 * reach], binned.frequency, level)
        if np.sqrt(edges.prod() / further.prod()) > 0.55:
            break
        reach *= 1.2
    return reach


def _stop_band(binned: Binned) -> float | None:
    """Where the power falls more steeply than any power law, and stays down."""
    level = ndimage.median_filter(binned.power, 7, mode="nearest")
    highest_beyond = np.maximum.accumulate(level[::-1])[::-1]
    for k, frequency in enumerate(binned.frequency):
        before = level[(binned.frequency > frequency / 2.8) & (binned.frequency < frequency / 1.4)]
        if len(before) > 5 and highest_beyond[k] < before.min() / _STOP_BAND:
            lower = np.flatnonzero(level[:k] > before.min() / 4)
            return float(binned.frequency[lower[-1]]) / 1.08
    return None


def _unsteadiness(binned: Binned, recording: Recording) -> np.ndarray:
    """By what factor each bin is worth less, as the power there comes from few moments.

    A few blinks give a spectrum humps that would be beyond chance in steady noise.
    """
    low, high = binned.frequency[[0, -1]]
    centers, factors = np.geomspace(low, high, 2 + int(np.log2(high / low))), []
    for center in centers:
        power = np.abs(analytic(recording, center, center / 3)) ** 2
        power = power[np.isfinite(power)] / (np.nanmean(power) + 1e-300)
        values = max(len(power) * (recording.spacing or 0) * center / 1.5, 1)
        factors.append(np.mean(power**2) / 2 - 2 / np.sqrt(values))  # one, in Gaussian noise
    return np.interp(np.log(binned.frequency), np.log(centers), np.clip(factors, 1, _MOST_UNSTEADY))


def cleaned(binned: Binned, recording: Recording) -> Cleaned:
    kept, unit = np.ones(len(binned.power), bool), recording.frequency_unit
    notes, warnings = [], []
    if lines := _mains(binned, recording):
        for line in lines:
            kept &= np.abs(binned.frequency - line) > 1.5 * _reach(binned, line)
        notes.append(f"Mains hum at {', '.join(f'{x:g}' for x in lines)} Hz is left out.")
    if edge := _stop_band(binned.only(kept)):
        kept &= binned.frequency < edge
        warnings.append(
            f"The recording was low-pass filtered, so the range is cut short at {edge:.3g} {unit}. "
            "The exponent is that of what is left. Pass a band that ends lower to be safe."
        )
    for center in _notches(binned.only(kept), recording.time_unit == "s"):
        kept &= np.abs(binned.frequency - center) > 3 * _half_width(binned, center)
        warnings.append(
            f"There is a notch near {center:.3g} {unit}, as a filter leaves. It is left out of the "
            "fit, and a rhythm there would go unseen."
        )
    binned = replace(binned, count=binned.count / _unsteadiness(binned, recording))
    return Cleaned(binned=binned.only(kept), notes=notes, warnings=warnings)
