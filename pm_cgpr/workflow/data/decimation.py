"""Lowering a sampling rate that is far higher than the rhythm needs, as that of audio is."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from pm_cgpr.workflow.data.recording import Recording

_PER_CYCLE = 16  # at the band's upper edge, which keeps eight harmonics
_LEAST_RATE = 2000  # Hz. Lower rates are quick enough, and their spectrum pins the background down
_LEAST_FACTOR, _FROM_SAMPLES = 3, 10_000
_GAP_MARGIN = 2  # new samples on each side of a gap, which the filling would colour


def decimated(recording: Recording, highest: float) -> Recording:
    """Through an anti-aliasing filter, if that is worthwhile. Results keep the original times."""
    t, spacing = recording.t, recording.spacing
    if spacing is None or recording.yerr is not None or len(t) <= _FROM_SAMPLES:
        return recording
    if recording.time_unit not in ("s", None):
        return recording
    factor = int(min(1 / spacing / max(highest * _PER_CYCLE, _LEAST_RATE), len(t) / 1000))
    index = np.rint(t / spacing).astype(np.intp)
    if factor < _LEAST_FACTOR or not np.all(np.diff(index)):
        return recording
    grid, rows = np.arange(index[-1] + 1), []
    for row in np.atleast_2d(recording.y):
        known, missing = ~np.isnan(row), np.ones(len(grid), bool)
        missing[index[known]] = False
        mean = row[known].mean()
        filled = np.interp(grid, index[known], row[known] - mean)
        low = mean + signal.resample_poly(filled, 1, factor, padtype="antireflect")
        # A lone dropped sample hardly shows at the lower rate, and a longer gap does.
        share = ndimage.uniform_filter1d(missing.astype(float), 2 * _GAP_MARGIN * factor + 1)
        rows.append(np.where(share[::factor] > 0.1, np.nan, low))
    y = np.array(rows)
    if np.mean(~np.isnan(y), axis=1).sum() < 0.5 * recording.count / len(grid):
        return recording  # riddled with gaps
    kept = ~np.isnan(y).all(axis=0)
    note = f"Decimated by {factor}, to {1 / (factor * spacing):.6g} samples per unit of time."
    return replace(
        recording,
        t=(spacing * grid[::factor])[kept],
        y=np.ascontiguousarray(y[:, kept]) if recording.trials else y[0, kept],
        spacing=factor * spacing,
        rounding=max(recording.rounding, 1e-6 * spacing),
        notes=(*recording.notes, note),
    )
