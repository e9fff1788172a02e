"""Where trials differ in a way that their model rules out."""

import numpy as np
from scipy import fft

from pm_cgpr.priors.settings import Band
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.results.state import FitState

_LEAST_EXCESS, _ERRORS = 1.15, 2.0  # of the trials' variance over what it should be


def _dispersion(fitted: Fitted, band: Band) -> tuple[float, float]:
    """Of the power that each trial's residuals have in the band, over a stationary model's.

    Also its standard error under that model.
    """
    recording, trials = fitted.recording, fitted.recording.trials
    assert trials is not None
    known = ~np.isnan(fitted.residuals)
    frequency = fft.rfftfreq(known.shape[1], recording.spacing or recording.mean_step)
    inside = (
        np.abs(frequency - (band.low + band.high) / 2)
        <= max(band.high - band.low, frequency[1]) / 2
    )
    power = np.abs(fft.rfft(np.nan_to_num(fitted.residuals))[:, inside]) ** 2
    power, values = power.mean(axis=1) / known.sum(axis=1), inside.sum() * known.mean(axis=1)
    counts = np.bincount(trials.codes)
    means, freedom = np.bincount(trials.codes, power) / counts, max(len(power) - len(counts), 1)
    dispersion = np.sum(values * (power / means[trials.codes] - 1) ** 2) / freedom
    return float(dispersion), float(np.sqrt((2 + 2 / values.mean()) / freedom))


def spread_warnings(state: FitState) -> list[str]:
    settings = state.model.settings
    has_contrasts = state.model.has_rhythm and state.recording.conditions is not None
    if not has_contrasts or settings.pooling != "complete" or settings.likelihood != "normal":
        return []
    dispersion, error = max(_dispersion(Fitted.of(state), band) for band in settings.bands)
    if dispersion < max(_LEAST_EXCESS, 1 + _ERRORS * error):
        return []
    return [
        f"The trials differ in their rhythm: their power spreads {np.sqrt(dispersion):.1f} times "
        "as much as pooling='complete' allows. The contrasts between conditions ignore that, "
        "so their intervals are too narrow. Leave pooling out, or use pm_cgpr.fit_study."
    ]
