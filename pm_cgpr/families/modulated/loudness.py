"""How the background's level changes over a recording.

Noise that grows with an engine's speed or a runner's pace is far from stationary. Taken as such,
it hides the rhythm where all is quiet, and passes for the rhythm where all is loud.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.spectrogram import BANDWIDTH, HOPS, Grid, Spectrogram
from pm_cgpr.families.modulated.ridges import Ridge, near_path
from pm_cgpr.priors.settings import Settings

_WINDOW_CYCLES = 20
_VALUES = 40  # independent values of the spectrogram behind each level
_LEAST_IN_A_FRAME = 8
_SIGNIFICANT = 4  # times the variance of the log level that stationary noise would show
_QUIETEST = 0.1  # of the usual level, so that silence does not rule the likelihood


def measure_loudness(
    settings: Settings, ridges: Sequence[Ridge], times: np.ndarray
) -> np.ndarray | None:
    """The background's size at these times, with a mean square of one; None if it holds steady.

    It is a median over the frequencies away from the ridges, so harmonics hardly move it.
    """
    recording, span = settings.recording, settings.span
    if recording.yerr is not None or recording.is_sparse(span.high):
        return None
    window = min(min(x.window, _WINDOW_CYCLES / x.center) for x in ridges)
    highest = min(2 * span.high, 0.8 * recording.nyquist)
    if recording.spacing is not None:
        highest = min(highest, Periodogram.of(recording).occupied_up_to())
    found = Spectrogram.of(Grid.of(recording, highest), window)
    inside = (found.frequency > max(span.low / 2, 2 / window)) & (found.frequency < highest)
    kept = inside & found.seen[:, None]
    for ridge in ridges:
        kept &= ~near_path(found, ridge.t, ridge.frequency)
    counts = kept.sum(axis=1) * found.frequency[1] * found.window / BANDWIDTH  # independent values
    frames = counts >= _LEAST_IN_A_FRAME
    if frames.sum() < 3 * HOPS:
        return None
    power, each = found.power[frames] + 1e-12 * found.power.max(), counts[frames].mean()
    heights = np.where(kept[frames], power / np.median(power, axis=0), np.nan)
    levels = np.log(np.nanmedian(heights, axis=1))
    # A Gaussian of this width averages enough frames, half of which are independent.
    width = max(_VALUES / each * HOPS / 2 / np.sqrt(4 * np.pi), 1.0)
    levels = ndimage.gaussian_filter1d(levels, width)
    # The log of the median of n exponentials has a variance of 1 / (n log² 2).
    if levels.var() < _SIGNIFICANT / (_VALUES * np.log(2) ** 2):
        return None
    sizes = np.exp(levels / 2)
    sizes = np.maximum(sizes / np.sqrt(np.mean(sizes**2)), _QUIETEST)
    return np.interp(times, found.t[frames], sizes)
