"""Reasons to doubt a fitted rhythm, in plain words, for any family to raise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pm_cgpr.cov.numeric import Point
from pm_cgpr.families.base import Findings
from pm_cgpr.families.parameters import typical
from pm_cgpr.families.spectra import mean_kernels, median_point, power_density, prominence
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel

_HUMP = 3.0  # the bump's height over the rest of the background


def mode_warnings(unit: str, frequency: np.ndarray, peaks: np.ndarray) -> list[str]:
    """`frequency` is (chain, draw). `peaks` holds the modes that no chain was started in."""
    centers, spread = np.median(frequency, axis=1), np.median(frequency.std(axis=1))
    cure = "Narrow the band to the one you mean."
    if np.ptp(centers) > 3 * spread:
        listed = ", ".join(f"{center:.5g}" for center in centers)
        return [
            f"The chains are in different modes, with centre frequencies of {listed} {unit}. The "
            f"data allow more than one rhythm, and the draws do not weigh them rightly. {cure}"
        ]
    if missed := [peak for peak in peaks if not frequency.min() <= peak <= frequency.max()]:
        listed = ", ".join(f"{peak:.5g}" for peak in missed)
        return [f"The draws leave out another likely mode, at {listed} {unit}. {cure}"]
    return []


def band_warnings(band: Band, unit: str, frequency: np.ndarray) -> list[str]:
    median, low, high = np.median(frequency), band.low, band.high
    for side, edge in (("lower", low), ("upper", high)):
        # Draws piled against a wall have their median about one standard deviation from it.
        if abs(median - edge) < min(1.4 * frequency.std(), 0.15 * (high - low)):
            return [
                f"The centre frequency is pressed against the {side} edge of the band, {edge:g} "
                f"{unit}. The rhythm may lie outside it: look at "
                "plot_spectrum(), then widen or move the band."
            ]
    return []


def rhythm_warnings(scale: np.ndarray, height: float) -> list[str]:
    """`height` is the rhythm's spectrum over the background's, at its peak."""
    if height > 1 and np.quantile(scale, 0.05) > 0.3 * np.median(scale):
        return []
    return [
        "No clear rhythm stands above the background in this band. Amplitude, phase and frequency "
        "then mostly reflect the prior and the noise."
    ]


def bump_warnings(
    settings: Settings, band: Band, findings: Findings, point: Point, trials: np.ndarray
) -> list[str]:
    """Whether the background's bump, and not the rhythm, explains a hump in the user's band."""
    if settings.band_was_found or "bump_frequency" not in point:
        return []
    rhythm, background, white = mean_kernels(findings.signal, point, trials)
    is_bump = np.isin(background.table[:, terms.FREQUENCY], point["bump_frequency"])
    recording, frequencies = settings.recording, np.linspace(band.low, band.high, 50)
    bump, rest = (
        power_density(Kernel(background.table[x]), frequencies) for x in (is_bump, ~is_bump)
    )
    rest += white * (recording.spacing or recording.mean_step)
    own = rhythm.table[:, terms.FREQUENCY]
    variance = rhythm.table[(own >= band.low) & (own <= band.high), terms.VARIANCE].sum()
    peak, in_the_band = int(bump.argmax()), 2 * np.trapezoid(bump, frequencies)
    if (
        peak == len(frequencies) - 1
        or bump[peak] < _HUMP * rest[peak]
        or in_the_band < 2 * variance
    ):
        return []
    return [
        f"The background's broad bump, near {frequencies[peak]:.3g} {recording.frequency_unit}, "
        f"holds {in_the_band / variance:.2g} times as much of the band's power as the rhythm does. "
        "The bands describe only what stands out from that bump. If the whole hump is the rhythm "
        "that you mean, pass noise='ou'."
    ]


def _parts(settings: Settings) -> Iterator[tuple[Band, np.ndarray, dict[str, Any]]]:
    """Each rhythm in each condition: its band, its trials and its labels."""
    trials, every = settings.recording.trials, settings.recording.pick(None)
    for band in settings.bands if settings.kernel else []:
        at = {"rhythm": band.name} if band.name else {}
        if trials is None or trials.conditions is None:
            yield band, every, at
            continue
        for code, name in enumerate(trials.conditions):
            yield band, every[trials.codes == code], at | {"condition": name}


def center_warnings(settings: Settings, findings: Findings) -> list[str]:
    """Whether each rhythm stands out, and has one centre frequency inside its band."""
    recording, draws, modes = settings.recording, findings.draws, findings.modes
    warnings, unit, point = [], recording.frequency_unit, median_point(draws)
    for band, trials, at in _parts(settings):
        centers, scale = (typical(draws, x).sel(at).values for x in ("center_frequency", "scale"))
        center = float(np.median(centers))
        found = rhythm_warnings(
            scale, prominence(recording, findings.signal, point, trials, center)
        )
        found += bump_warnings(settings, band, findings, point, trials)
        if np.ptp(centers) > 0:
            peaks = np.empty(0) if modes is None else modes["center_frequency"].sel(at).values[0]
            found += band_warnings(band, unit, centers) + mode_warnings(unit, centers, peaks)
        where = ", ".join(map(str, at.values()))
        warnings += [f"{where}: {message}" if where else message for message in found]
    return warnings
