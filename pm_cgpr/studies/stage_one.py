"""Stage one: from one subject's trials to curves of amplitude and power over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from pm_cgpr.data.defects import pass_band
from pm_cgpr.data.recording import Recording
from pm_cgpr.studies.bins import Bins
from pm_cgpr.studies.design import SubjectPlan
from pm_cgpr.studies.filters import Filter, Filters, filters_for
from pm_cgpr.studies.sources import Block, Reading, block_of
from pm_cgpr.threads import one_blas_thread

#: The amplitude of all that passes the filter; and the rhythm's and the background's power in it.
QUANTITIES = ("band", "rhythm", "background")
_MOST_MISSING = 0.15  # of the samples that a value rests on
_EDGE = 4.0  # how far the filter feels an end, in its own time scales


@dataclass(frozen=True, kw_only=True)
class Task:
    source: Any  # the subject's `Block`, or a path to read it from
    reading: Reading
    plan: SubjectPlan
    rows: np.ndarray  # the plan's, within the source
    band: tuple[float, float]
    bins: Bins
    remove_evoked: bool
    by_trial: bool


@dataclass(frozen=True, kw_only=True)
class Measured:
    """Of one channel. A version is without the cell's mean waveform (0), or with it (1)."""

    curves: np.ndarray  # (version, quantity, trial or cell, bin)
    slopes: np.ndarray  # (version, quantity, covariate, cell, bin)
    phasors: np.ndarray  # (trial, bin); or (cell, bin), their means
    phasor_counts: np.ndarray  # likewise: how many trials lie behind each
    locking: np.ndarray  # (filter, cell, bin): Rayleigh's statistic, exponential without any
    center: float
    is_band_passed: bool


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """As `nanmean`, but silent where there is nothing."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis) / known.sum(axis)


def _by_cell(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.stack([_mean(values[cells == k], 0) for k in range(cells.max() + 1)])


def _counts_by_cell(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.stack([np.isfinite(values[cells == k]).sum(0) for k in range(cells.max() + 1)])


def _induced(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Less the cell's mean, and scaled up by what that takes of each trial's own power."""
    counts = _counts_by_cell(values, cells)[cells]
    rest = (values - _by_cell(values, cells)[cells]) * np.sqrt(counts / np.maximum(counts - 1, 1))
    return np.where(counts > 1, rest, values)


def _edge_gains(through: Filter, y: np.ndarray, t: np.ndarray) -> np.ndarray:
    """(power of the amplitude, time): what the ends do, as ends cut into the trials show it."""
    y, cut, gains = y[:100], len(t) // 3, np.ones((2, len(t)))
    reach = min(int(_EDGE / (2 * np.pi * through.passed.sd * (t[1] - t[0]))), cut)
    whole = np.abs(through(y, t))
    for side in (slice(None), slice(None, None, -1)):
        part = np.abs(through(y[:, side][:, cut:], t[cut:]))[:, :reach]
        inner = whole[:, side][:, cut : cut + reach]
        for gain, power in zip(gains, (1, 2), strict=True):
            gain[side][:reach] *= np.mean(part**power, 0) / np.mean(inner**power, 0)
    return gains


@dataclass(frozen=True, kw_only=True)
class _Passed:
    amplitude: np.ndarray  # (version, trial, bin)
    power: np.ndarray
    middles: np.ndarray  # (trial, bin): the complex signal at the middle of each bin


def _passed(through: Filter, y: np.ndarray, gaps: np.ndarray, t: np.ndarray, task: Task) -> _Passed:
    spacing, cells = t[1] - t[0], task.plan.cells
    weights = task.bins.overlap(t - spacing / 2, t + spacing / 2)
    weights /= weights.sum(axis=0)
    z = through(y, t)
    if gaps.any():
        width = 1 / (2 * np.pi * through.passed.sd * spacing)
        z[ndimage.gaussian_filter1d(1.0 * gaps, width, axis=1) > _MOST_MISSING] = np.nan
    size = np.abs([_induced(z, cells), z])
    gains = _edge_gains(through, _induced(y, cells), t)
    is_missing = np.isnan(z) @ weights > 0
    amplitude, power = (
        np.where(is_missing, np.nan, np.nan_to_num(size**k / gains[k - 1]) @ weights)
        for k in (1, 2)
    )
    middles = z[:, np.rint((task.bins.centers - t[0]) / spacing).astype(int)]
    return _Passed(amplitude=amplitude, power=power, middles=middles)


def _background(filters: Filters, band: np.ndarray, flanks: list[np.ndarray]) -> np.ndarray:
    """Its part of the band's power. The spectrum gives its level, and the flanks its course."""
    level = min(filters.power(filters.background, filters.band), np.nanmean(band[0]))
    courses = []
    for through, power in zip(filters.flanks, flanks, strict=True):
        leak = filters.power(filters.rhythm, through) / (
            filters.power(filters.rhythm, filters.band) + 1e-300
        )
        rest = power - min(leak, 0.7 * np.nanmean(power[0]) / np.nanmean(band[0])) * band
        courses.append(rest / np.nanmean(rest[0]))
    # A wider flank holds more independent values.
    weights = np.array([x.passed.sd for x in filters.flanks])[:, None, None, None] * np.isfinite(
        courses
    )
    with np.errstate(invalid="ignore"):
        return level * (weights * np.nan_to_num(courses)).sum(0) / weights.sum(0)


def _regressed(curves: np.ndarray, plan: SubjectPlan) -> tuple[np.ndarray, np.ndarray]:
    """From (trial, bin): each cell's mean at the covariates' means, and the slopes in each."""
    means = _by_cell(curves, plan.cells)
    if not plan.covariates.shape[1]:
        return means, np.empty((0, *means.shape))
    sizes = np.abs(_mean(means, 1))[:, None] + 1e-300  # a covariate multiplies
    relative = np.nan_to_num((curves - means[plan.cells]) / sizes[plan.cells])
    typical = _by_cell(plan.covariates, plan.cells)
    slopes = np.linalg.lstsq(plan.covariates - typical[plan.cells], relative)[0]
    imbalance = (typical - plan.covariates.mean(axis=0)) @ slopes
    return means - sizes * imbalance, sizes * slopes[:, None]


def _measured(y: np.ndarray, t: np.ndarray, task: Task) -> Measured:
    cells, gaps = task.plan.cells, np.isnan(y)
    y = y - np.nanmean(y, axis=1, keepdims=True)
    # Identical trials leave nothing once their mean is gone.
    rest = _induced(y, cells) + 1e-6 * y if task.remove_evoked else y
    recording = Recording.build(rest, t=t)
    filters = filters_for(recording, *task.band)
    y = filters.band.filled(y, t)
    band, *flanks = (_passed(x, y, gaps, t, task) for x in (filters.band, *filters.flanks))
    versions = slice(None) if task.remove_evoked else [1, 1]
    background = _background(filters, band.power[versions], [x.power[versions] for x in flanks])
    curves = np.stack([band.amplitude[versions], band.power[versions] - background, background], 1)
    with np.errstate(invalid="ignore"):
        phasors = np.array([x.middles / np.abs(x.middles) for x in (band, flanks[0], flanks[-1])])
    counts = [_counts_by_cell(x, cells) for x in phasors]
    locking = [n * np.abs(_by_cell(x, cells)) ** 2 for n, x in zip(counts, phasors, strict=True)]
    slopes = np.empty((2, len(QUANTITIES), 0, *curves.shape[2:]))
    if not task.by_trial:
        found = [[_regressed(x, task.plan) for x in version] for version in curves]
        curves, slopes = (np.array([[x[k] for x in version] for version in found]) for k in (0, 1))
    return Measured(
        curves=curves,
        slopes=slopes,
        phasors=phasors[0] if task.by_trial else _by_cell(phasors[0], cells),
        phasor_counts=np.isfinite(phasors[0]).astype(int) if task.by_trial else counts[0],
        locking=np.array(locking),
        center=filters.band.passed.center,
        is_band_passed=pass_band(recording, *task.band) is not None,
    )


def run(task: Task) -> list[Measured]:
    """For each channel."""
    block = task.source if isinstance(task.source, Block) else block_of(task.source, task.reading)
    assert block is not None
    with one_blas_thread():
        return [_measured(y, block.t, task) for y in block.y[task.rows].swapaxes(0, 1)]
