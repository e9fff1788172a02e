"""Lowering a sampling rate that is far higher than the rhythm needs, as that of audio is."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from pm_cgpr.data.recording import Recording

_PER_CYCLE = 16  # at the band's upper edge, which keeps eight harmonics
_LEAST_RATE = 2000  # Hz. Lower rates are quick enough, and their spectrum pins the background down
_PER_CYCLE_IN_ANY_UNIT = 64
_LEAST_FACTOR, _FROM_SAMPLES = 3, 10_000
_PER_CYCLE_OF_PATHS = 2.5  # the filter passes 80% of the new Nyquist frequency untouched
_LEAST_SAMPLES, _SLOW_FROM, _LEAST_SHORT_FACTOR = 200, 4000, 6
_COURSES_FROM, _LEAST_IN_A_TRIAL = 2000, 50
_FILTER_REACH, _MOST_ORDER = 10, 400  # in new samples; and of the prediction past each end
_GAP_MARGIN = 2  # new samples on each side of a gap, which the filling would colour


def decimated(recording: Recording, highest: float) -> Recording:
    """Through an anti-aliasing filter, if that is worthwhile. Results keep the original times."""
    count, spacing = len(recording.t), recording.spacing
    if spacing is None or count <= _FROM_SAMPLES:
        return recording
    if recording.time_unit == "s":
        rate = max(highest * _PER_CYCLE, _LEAST_RATE)
    else:
        rate = highest * _PER_CYCLE_IN_ANY_UNIT
    factor = int(min(1 / spacing / rate, count / 1000))
    return recording if factor < _LEAST_FACTOR else _by_factor(recording, spacing, factor)


def factor_for_paths(recording: Recording, highest: float) -> int:
    """To little more than `highest` needs, since a path costs far more for each sample."""
    count, spacing = len(recording.t), recording.spacing
    if spacing is None:
        return 1
    factor = int(min(1 / spacing / (highest * _PER_CYCLE_OF_PATHS), count / _LEAST_SAMPLES))
    return factor if factor >= (2 if count > _SLOW_FROM else _LEAST_SHORT_FACTOR) else 1


def decimated_for_paths(recording: Recording, highest: float) -> Recording:
    factor, spacing = factor_for_paths(recording, highest), recording.spacing
    return _by_factor(recording, spacing, factor) if spacing and factor > 1 else recording


def decimated_for_courses(recording: Recording, highest: float) -> Recording:
    """The same for trials, which are short and many."""
    if (spacing := recording.spacing) is None or recording.count < _COURSES_FROM:
        return recording
    factor = int(
        min(1 / spacing / (highest * _PER_CYCLE_OF_PATHS), len(recording.t) / _LEAST_IN_A_TRIAL)
    )
    return _by_factor(recording, spacing, factor) if factor > 1 else recording


def is_decimated_from(coarse: Recording, fine: Recording) -> bool:
    if coarse.spacing is None or fine.spacing is None or coarse.spacing < 1.5 * fine.spacing:
        return False
    made = _by_factor(fine, fine.spacing, round(coarse.spacing / fine.spacing)).y
    slack = 1e-2 * np.nanstd(coarse.y)  # it may have been done in two steps
    return made.shape == coarse.y.shape and bool(np.nanstd(made - coarse.y) < slack)


def _continuation(y: np.ndarray, order: int, count: int) -> np.ndarray:
    """The next values, by Burg's linear prediction."""
    ahead, behind, polynomial = y[1:], y[:-1], np.ones(1)
    for _ in range(min(order, len(y) // 2)):
        reflection = -2 * (ahead @ behind) / (ahead @ ahead + behind @ behind + 1e-300)
        ahead, behind = (ahead + reflection * behind)[1:], (behind + reflection * ahead)[:-1]
        polynomial = np.append(polynomial, 0) + reflection * np.append(0, polynomial[::-1])
    state = signal.lfiltic([1], polynomial, y[::-1][: len(polynomial) - 1])
    return signal.lfilter([1], polynomial, np.zeros(count), zi=state)[0]


def _low_passed(y: np.ndarray, factor: int) -> np.ndarray:
    """Every `factor`th value. Mirrored at an end, the filter would let its noise through whole."""
    order, known, count = min(4 * factor, _MOST_ORDER), 40 * factor, _FILTER_REACH * factor
    before = _continuation(y[:known][::-1], order, count)[::-1]
    padded = np.concatenate([before, y, _continuation(y[-known:], order, count)])
    return signal.resample_poly(padded, 1, factor)[_FILTER_REACH:-_FILTER_REACH]


def _by_factor(recording: Recording, spacing: float, factor: int) -> Recording:
    index = np.rint(recording.t / spacing).astype(np.intp)
    if recording.yerr is not None or not np.all(np.diff(index)):
        return recording
    grid, rows = np.arange(index[-1] + 1), []
    for row in np.atleast_2d(recording.y):
        known, missing = ~np.isnan(row), np.ones(len(grid), bool)
        missing[index[known]] = False
        mean = row[known].mean()
        filled = np.interp(grid, index[known], row[known] - mean)
        low = mean + _low_passed(filled, factor)
        # A lone dropped sample hardly shows at the lower rate, and a longer gap does.
        share = ndimage.uniform_filter1d(missing.astype(float), 2 * _GAP_MARGIN * factor + 1)
        rows.append(np.where(share[::factor] > 0.1, np.nan, low))
    y = np.array(rows)
    for join in recording.joins:  # the filter has mixed what lies on its two sides
        y[:, np.abs(spacing * grid[::factor] - join) < _GAP_MARGIN * factor * spacing] = np.nan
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
