"""A fit's cycles one by one, their mean length, and their lead on a clock."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from pm_cgpr.data.arrays import real_array
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import MAX_SAMPLES, warn_of
from pm_cgpr.io.units import SECONDS, length_of_time
from pm_cgpr.polar import cycles
from pm_cgpr.polar.intervals import check_interval, median_and_bounds, wrap
from pm_cgpr.results.query import Query
from pm_cgpr.results.state import FitState

_PHASES = {"peak": 0.0, "trough": np.pi}
_STEPS, _STEPS_OF_A_WAVEFORM, _STEPS_TO_COUNT = 6, 20, 4  # in the shortest cycle
COLUMNS = ["probability"]
COLUMNS += [x + y for x in ("time", "period", "amplitude") for y in ("", "_lower", "_upper")]
_VALUES_AT_ONCE = 4_000_000
_MARGIN = 3  # of the longest cycles, around each piece
_DRAWS_TO_COUNT, _AMBIGUOUS = 200, 0.05
_LEAST_SHARE = 0.02  # of the draws, to give a median and bounds
_MOST_TO_PRINT = 20_000  # cycles. Counting more would keep `print` waiting


class _TooManyCycles(ValueError):
    """Their grid of times would pass the limit on samples."""


@dataclass(frozen=True, kw_only=True)
class _Piece:
    """One rhythm's draws over a stretch of the grid, with a margin."""

    rhythm: int
    t: np.ndarray
    start: float  # of what it answers for
    end: float
    phase: np.ndarray  # (draw, time), unwrapped
    draws: xr.Dataset


def _frequency_ranges(fit: FitState) -> np.ndarray:
    """(rhythm, 2): about the least and greatest that each rhythm reaches."""
    edges = np.array([(max(x.low, x.high / 30), x.high) for x in fit.model.settings.bands])
    if fit.model.frequency_moves:
        return edges
    centers = fit.posterior["center_frequency"]
    others = [x for x in centers.dims if x != "rhythm"]
    return centers.quantile([0.02, 0.98], others).values.T.reshape(-1, 2) * [0.8, 1.2]


def _pieces(fit: FitState, query: Query, first: float, last: float, steps: int) -> Iterator[_Piece]:
    """No piece reaches across a join, or past the end of a shorter trial."""
    recording, ranges = fit.recording, _frequency_ranges(fit)
    step, margin = 1 / (steps * ranges.max()), _MARGIN / ranges.min()
    if spacing := recording.spacing:  # the samples' own times are the quickest to draw at
        step = (
            spacing * np.floor(step / spacing)
            if step >= spacing
            else spacing / np.ceil(spacing / step)
        )
    if (last - first) / step > MAX_SAMPLES:
        raise _TooManyCycles(
            f"That stretch holds {(last - first) * ranges.max():.2g} cycles, too many to follow. "
            "Ask for a shorter one, as with cycles(until=)."
        )
    low, high = (
        recording.trials.spans[recording.pick(query.trial)[0]]
        if recording.trials
        else (-np.inf, np.inf)
    )
    limits = [low, *(recording.origin + np.array(recording.joins)), high]
    length = max(step * _VALUES_AT_ONCE / query.draws / len(ranges), 4 * margin)
    for low, high in pairwise(limits):
        begin, finish = max(first, low), min(last, high)
        count = int(np.ceil((finish - begin) / length)) if finish > begin else 0
        for start, end in pairwise(np.linspace(begin, finish, count + 1)):
            ends = (
                np.array([max(start - margin, low), min(end + margin, high)]) - recording.origin
            ) / step
            t = recording.origin + step * np.arange(np.ceil(ends[0]), ends[1])
            if len(t) < 3:
                continue
            draws = fit.rhythm.near(query, t).isel(chain=0)
            for k, frequencies in enumerate(ranges):
                own = draws.isel(rhythm=k, missing_dims="ignore")
                phase = cycles.unwrapped(own["phase"].values, 2 * np.pi * frequencies.mean() * step)
                yield _Piece(rhythm=k, t=t, start=start, end=end, phase=phase, draws=own)


def _require_one_series(fit: FitState, query: Query, what: str) -> None:
    fit.rhythm.require()
    fit.require_fitted()
    if fit.recording.trials and not query.is_of_one_trial:
        raise ValueError(f"Each trial has its own {what}. Name one with trial=.")


def _rows(piece: _Piece, at: float, sign: int, prob: float) -> pd.DataFrame:
    """With a `sign`, the events are the highest or lowest points of the whole waveform."""
    events = [cycles.passages(x, at) for x in piece.phase]
    typical = cycles.passages(cycles.consensus(piece.phase), at)
    if not len(typical):
        return pd.DataFrame()
    taken = cycles.matched(events, typical)
    if sign:
        waves = sign * piece.draws["waveform"].values
        events = [cycles.highest_near(wave, own) for wave, own in zip(waves, events, strict=True)]
    values, grid = np.empty((3, *taken.shape)), np.arange(len(piece.t))
    for k, (own, amplitude) in enumerate(zip(events, piece.draws["amplitude"].values, strict=True)):
        times = np.interp(own, grid, piece.t)
        each = times, np.diff(times, append=np.nan), np.interp(own, grid, amplitude)
        values[:, k] = [np.append(x, np.nan)[taken[k]] for x in each]
    columns = {"probability": np.mean(taken >= 0, axis=0)}
    for name, draws in zip(("time", "period", "amplitude"), values, strict=True):
        is_held = np.isfinite(draws).mean(axis=0) > _LEAST_SHARE
        median, lower, upper = np.where(is_held, median_and_bounds(draws, prob), np.nan)
        columns |= {name: median, f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns).sort_values("time")


def _without_repeats(tables: list[tuple[float, float, pd.DataFrame]]) -> pd.DataFrame:
    """From each piece's start, end and rows. A cycle on a seam may lie on either side in each."""
    kept, reached = [], None
    for start, end, rows in tables:
        usual = np.nan_to_num(rows["period"].median())
        first = start if reached is None else max(start - usual / 2, reached)
        if len(own := rows[rows["time"].between(first, end)]):
            kept.append(own)
            reached = own["time"].iloc[-1] + usual / 4
    return pd.concat(kept) if kept else pd.DataFrame(columns=COLUMNS, dtype=float)


def table(fit: FitState, query: Query, at: Any, until: Any, prob: float) -> pd.DataFrame:
    _require_one_series(fit, query, "cycles")
    check_interval(prob, "eti")
    recording, names = fit.recording, fit.model.settings.rhythm_names
    phase = _PHASES.get(at) if isinstance(at, str) else at
    if not isinstance(phase, numbers.Real) or not np.isfinite(float(phase)):
        raise ValueError(f"at must be 'peak', 'trough' or a phase in radians, not {at!r}.")
    first, last = recording.all_times[[0, -1]]
    if until is not None:
        last = real_array(recording.clock.to_numbers(until), "until").item()
        if not first < last < np.inf:
            raise ValueError(f"until must be a time after the recording's start, not {until!r}.")
        warn_of(fit.model.warnings_at(np.array([last - recording.origin])))
    sign = (1 if at == "peak" else -1) * (isinstance(at, str) and fit.model.has_overtones)
    found: list[list] = [[] for _ in fit.model.settings.bands]
    for piece in _pieces(fit, query, first, last, _STEPS_OF_A_WAVEFORM if sign else _STEPS):
        if len(rows := _rows(piece, float(phase), sign, prob)):
            found[piece.rhythm].append((piece.start, piece.end, rows))
    tables = list(map(_without_repeats, found))
    joined = pd.concat(tables, ignore_index=True).rename_axis("cycle")
    if names:
        joined.insert(0, "rhythm", np.repeat(names, list(map(len, tables))))
    for name in COLUMNS[1:7] if recording.clock.dtype else ():
        if name.startswith("time"):
            joined[name] = recording.clock.to_user(joined[name].to_numpy())
        else:
            seconds = joined[name].to_numpy() * SECONDS[recording.clock.unit]
            joined[name] = np.rint(1e6 * seconds).astype("timedelta64[us]")
    return joined


def table_of_every_trial(fit: FitState) -> pd.DataFrame:
    """The peaks, for a report. The other results are worth having even if these are too many."""
    trials = fit.recording.trials
    labels = trials.labels if trials else [None]
    try:
        tables = [table(fit, Query(trial=x), at="peak", until=None, prob=0.9) for x in labels]
    except _TooManyCycles as error:
        warn_of([f"The table of cycles is left empty. {error}"])
        return pd.DataFrame(columns=COLUMNS)
    if trials is None:
        return tables[0]
    return pd.concat(tables, keys=labels, names=["trial"]).reset_index("trial")


def mean_lengths(fit: FitState) -> np.ndarray | None:
    """(rhythm, draw): the duration over the number of cycles, for one series that has not many."""
    if fit.recording.trials or fit.is_prior or not fit.model.has_rhythm:
        return None
    first, last = fit.recording.all_times[[0, -1]]
    if (last - first) * _frequency_ranges(fit).max() > _MOST_TO_PRINT:
        return None
    if "mean_lengths" not in fit.memo:
        turns = np.zeros((len(fit.model.settings.bands), _DRAWS_TO_COUNT))
        for piece in _pieces(fit, Query(draws=_DRAWS_TO_COUNT), first, last, _STEPS_TO_COUNT):
            ends = np.array([np.interp([piece.start, piece.end], piece.t, x) for x in piece.phase])
            turns[piece.rhythm] += np.diff(ends)[:, 0] / (2 * np.pi)
        fit.memo["mean_lengths"] = (last - first) / turns
    return fit.memo["mean_lengths"]


def _clock_phase(recording: Recording, t: np.ndarray | float, period: float) -> np.ndarray | float:
    """The clock peaks at time zero or, for dates, at midnight UTC on 1 January 1970."""
    clock, shift = recording.clock, 0.0
    if clock.dtype and clock.dtype.startswith("datetime"):
        shift = (
            (clock.to_user(0.0) - np.datetime64(0, "s"))
            / np.timedelta64(1, "s")
            / SECONDS[clock.unit]
        )
    return 2 * np.pi * (t + shift % period) / period


def _slip_warnings(recording: Recording, t: np.ndarray, shares: np.ndarray) -> list[str]:
    labels, count = ndimage.label(np.append(shares, 0) >= _AMBIGUOUS)
    if not count:
        return []
    spans = sorted((x for (x,) in ndimage.find_objects(labels)), key=lambda x: -shares[x].max())
    places = "; ".join(recording.when(t[x] - recording.origin) for x in spans[:3])
    more = f"; and at {count - 3} more places" if count > 3 else ""
    return [
        f"Up to {shares.max():.0%} of the draws gain or lose a cycle {places}{more}. Across such a "
        "place phase_lead is known only to within whole turns, which its band leaves out. Compare "
        "times on the same side."
    ]


def with_lead(fit: FitState, found: xr.Dataset, trial: Any, reference_period: Any) -> xr.Dataset:
    """Draws or bands, with `phase_lead`. All follow the count of cycles that most draws have."""
    if reference_period is None:
        return found
    query, recording = Query(draws=_DRAWS_TO_COUNT, trial=trial), fit.recording
    _require_one_series(fit, query, "lead on a clock")
    period = length_of_time(reference_period, recording.time_unit, "reference_period")
    t = found["time"].values
    first, last = min(t.min(), recording.all_times[0]), max(t.max(), recording.all_times[-1])
    phase = found["phase"].transpose(..., "time")
    typical = np.full((len(fit.model.settings.bands), len(t)), np.nan)
    ends = np.full(len(typical), np.nan)
    times, shares = [], []
    for piece in _pieces(fit, query, first, last, _STEPS_TO_COUNT):
        own = cycles.consensus(piece.phase)
        slips = cycles.slips(piece.phase, own, 2 * _STEPS_TO_COUNT)
        at_start = np.interp(piece.start, piece.t, own)
        before = ends[piece.rhythm]
        before = _clock_phase(recording, piece.start, period) if np.isnan(before) else before
        own -= 2 * np.pi * np.rint((at_start - before) / (2 * np.pi))
        ends[piece.rhythm] = np.interp(piece.end, piece.t, own)
        inside = (t >= piece.start) & (t <= piece.end)
        typical[piece.rhythm, inside] = np.interp(t[inside], piece.t, own)
        shown = (piece.t >= max(piece.start, t.min())) & (piece.t <= min(piece.end, t.max()))
        times.append(piece.t[shown])
        shares.append(slips[shown])
    warn_of(warnings := _slip_warnings(recording, np.concatenate(times), np.concatenate(shares)))
    typical = typical if "rhythm" in phase.dims else typical[0]
    center = phase.sel(bound="median", drop=True) if "bound" in phase.dims else phase
    turns = (
        typical + wrap(center.values - typical) - center.values - _clock_phase(recording, t, period)
    )
    lead = (phase + center.copy(data=turns)).assign_attrs(units="rad", reference_period=period)
    return found.assign(phase_lead=lead.assign_attrs(warning=" ".join(warnings)))
