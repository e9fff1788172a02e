"""Where to begin the search: the posterior has many modes, above all in frequency."""

import numpy as np

from pm_cgpr.workflow.settings import Settings

# The background's parts can trade roles. Each row gives them others: the Ornstein-Uhlenbeck and
# the smooth time in periods of the rhythm, and the bump's frequency over the rhythm's.
_ROLES = [(2.0, 0.2, 2.0), (0.1, 3.0, 2.0), (0.3, 0.5, 1.3), (1.0, 0.1, 1.5), (1.0, 3.0, 3.5)]


def _rhythms(settings: Settings) -> list[tuple[float, float]]:
    """(frequency, cycles of coherence) for the broad peaks and for the sharp lines in the band."""
    spectrum, duration = settings.periodogram, settings.recording.duration
    smooth = spectrum.smoothed(settings.middle / 12)
    found = [(spectrum.frequency[k], 2.0) for k in spectrum.peaks(smooth, *settings.band)[:2]]
    # On a falling background, a rhythm may be no peak until the slope is taken out.
    tilted = spectrum.peaks(smooth * spectrum.frequency**2, *settings.band)[0]
    if all(abs(spectrum.frequency[tilted] / frequency - 1) > 0.1 for frequency, _ in found):
        found.append((spectrum.frequency[tilted], 2.0))
    sparse = len(settings.recording.t) < 2 * settings.band[1] * duration
    for k in spectrum.peaks(spectrum.power, *settings.band)[: 8 if sparse else 3]:
        if sparse or spectrum.power[k] / duration > 0.1 * spectrum.sd(*settings.band) ** 2:
            found.append((spectrum.frequency[k], spectrum.frequency[k] * duration))
    return found


def starting_points(settings: Settings) -> dict[str, np.ndarray]:
    """Values for every variable that a model may have, one for each start."""
    rhythms = _rhythms(settings)
    roles = _ROLES[: {"auto": len(_ROLES), "ou": 2, "white": 1}[settings.noise]]
    rows = [(*rhythms[0], *role) for role in roles] + [(*x, *roles[0]) for x in rhythms[1:]]
    frequency, cycles, ou, smooth, bump = np.array(rows).T
    size = np.full(len(rows), settings.band_sd)
    slow = np.where(smooth > 1, settings.sd, size)
    return {
        "center_frequency": frequency,
        "excess_cycles": cycles,
        "coherence_time": cycles / frequency,
        "scale": 0.7 * size,
        "rho": np.ones(len(rows)),
        "ou_scale": 0.3 * np.where(ou > 1, settings.sd, size),
        "smooth_scale": 0.3 * slow,
        "bump_scale": 0.3 * size,
        "bump_frequency": bump * frequency,
        "bump_ratio": bump,
        "bump_cycles": np.full(len(rows), 0.5),
        **dict.fromkeys(["ou_time", "ou_time_excess"], ou / frequency),
        **dict.fromkeys(["smooth_time", "smooth_time_excess"], smooth / frequency),
        **dict.fromkeys(["noise_sd", "noise_sd_excess"], 0.15 * size),
        "offset": np.full(len(rows), settings.recording.y.mean()),
    }
