"""Where to begin the search: the posterior has many modes, above all in frequency."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pm_cgpr.priors.background import Background
from pm_cgpr.priors.effects import STARTS
from pm_cgpr.priors.hyperpriors import RHYTHM, Key, keyed
from pm_cgpr.priors.settings import Band, Settings


def _rhythms(settings: Settings, band: Band) -> list[tuple[float, float]]:
    """(frequency, cycles of coherence) for the broad peaks and for the sharp lines in the band."""
    spectrum, duration = settings.periodogram, settings.recording.duration
    smooth, edges = spectrum.smoothed(band.middle / 12), (band.low, band.high)
    found = [(spectrum.frequency[k], 2.0) for k in spectrum.peaks(smooth, *edges)[:2]]
    # On a falling background, a rhythm may be no peak until the slope is taken out.
    tilted = spectrum.peaks(smooth * spectrum.frequency**2, *edges)[0]
    if all(abs(spectrum.frequency[tilted] / frequency - 1) > 0.1 for frequency, _ in found):
        found.append((spectrum.frequency[tilted], 2.0))
    sparse = 2 * band.high * settings.recording.mean_step > 1
    for k in spectrum.peaks(spectrum.power, *edges)[: 8 if sparse else 3]:
        if sparse or spectrum.power[k] / duration > 0.1 * spectrum.sd(*edges) ** 2:
            found.append((spectrum.frequency[k], spectrum.frequency[k] * duration))
    return found


def starting_points(
    settings: Settings, background: Background, more: Mapping[str, ArrayLike]
) -> dict[Key, np.ndarray]:
    """Values for every variable that a model may have, one for each start.

    Where `more` has several values for a variable, the starts take them in turn.
    """
    found = [_rhythms(settings, band) for band in settings.bands]
    roles = background.roles
    firsts = [options[0] for options in found]
    rows = [(firsts, role) for role in roles]
    for k, options in enumerate(found if settings.kernel else []):
        rows += [([*firsts[:k], other, *firsts[k + 1 :]], roles[0]) for other in options[1:]]
    rhythms, ones = np.array([row[0] for row in rows]), np.ones(len(rows))

    values: dict[Band | None, dict[str, np.ndarray]] = {}
    for band, (frequency, cycles) in zip(settings.bands, rhythms.transpose(1, 2, 0), strict=True):
        values[band] = {
            "center_frequency": frequency,
            "excess_cycles": cycles,
            "coherence_time": cycles / frequency,
            "scale": 0.7 * band.sd * ones,
            "rho": ones,
            "roughness": 0.5 * ones,
            **{f"{name}_spread": 0.5 * ones for name in RHYTHM},
            **{f"{x}_{kind}": value * ones for x in RHYTHM for kind, value in STARTS.items()},
            **{name: np.resize(value, len(ones)) for name, value in more.items()},
        }
    top = values[settings.top_band]["center_frequency"]
    values[None] = background.starts(settings, top, np.array([role for _, role in rows]))
    return keyed(values)
