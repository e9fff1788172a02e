"""The inter-trial phase coherence of each cell."""

import numpy as np
import xarray as xr
from scipy import stats

from pm_cgpr.polar.intervals import BOUNDS
from pm_cgpr.polar.trial_averages import itpc_by_chance
from pm_cgpr.studies.curves import Curves


def coherence(curves: Curves, prob: float) -> xr.Dataset:
    """Of several subjects it is the mean of each one's own, since their phases need not agree."""
    bands, chances = [], []
    for units, place in curves.design.cells.values():
        phasors = curves.phasors[units, place][:, curves.is_known]
        phasors = np.ma.masked_invalid(phasors)
        counts = curves.phasor_counts[units, place][:, curves.is_known]
        if curves.design.subjects:
            values = np.abs(phasors)
        else:  # each trial's part in the length of the mean
            values = (phasors * np.exp(-1j * np.angle(phasors.mean(axis=0)))).real
            counts = counts.sum(axis=0, keepdims=True)
        count = np.ma.count(values, axis=0)
        reach = stats.t.ppf((1 + prob) / 2, count - 1) * values.std(axis=0, ddof=1) / np.sqrt(count)
        bands.append(np.ma.filled(values.mean(axis=0) + np.ma.outer([-1, 0, 1], reach), np.nan))
        chances.append(np.ma.masked_invalid(itpc_by_chance(counts)).mean(axis=0).filled(np.nan))
    return xr.Dataset(
        {
            "itpc": (("bound", "condition", "time"), np.stack(bands, axis=1).clip(0, 1)),
            "itpc_chance": (("condition", "time"), chances),
        },
        {
            "bound": BOUNDS,
            "condition": list(curves.design.cells),
            "time": curves.bins.centers[curves.is_known],
        },
    )
