"""Taking a recording as the user has it in memory, and giving plain numbers."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.errors import check_samples, count_values
from pm_cgpr.io import joins
from pm_cgpr.io.alignment import TrialLabels
from pm_cgpr.io.badtimes import stray_times, too_few_digits
from pm_cgpr.io.clock import Clock, as_stamps, choose_unit, is_on_a_model_calendar
from pm_cgpr.io.even import crowding_warnings, even_grid
from pm_cgpr.io.labelled import as_labelled, series_values, unit_of
from pm_cgpr.io.names import find, is_time, listing, unit_in
from pm_cgpr.io.reading_warnings import as_warning, raise_warnings
from pm_cgpr.io.studies import named_covariates, stacked, subjects_in, trial_labels
from pm_cgpr.io.timeline import RATE_TOLERANCE
from pm_cgpr.io.units import DAY, SECONDS, known_unit, seconds_in_multiple, unit_in_name
from pm_cgpr.io.zones import clock_change

_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


@dataclass(frozen=True)
class Unpacked:
    """No sample is added, dropped or moved, so whatever the user gave for each still lines up."""

    values: Any  # floats, (time,) or (trial, time); plain data as they came
    fs: float | None
    t: Any
    unit: str | None
    time_unit: str | None
    condition: Any
    trials: np.ndarray | None
    clock: Clock
    notes: tuple[str, ...]
    # The time of the first sample after each join: an entry of `t`, or its position over `fs`.
    joins: tuple[float, ...] = ()
    subject: Any = None
    covariates: Any = None
    channel: str | None = None  # its name, if the data carry one


def unpack(
    data: Any,
    *,
    fs: float | None = None,
    t: Any = None,
    picks: Any = None,
    condition: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    band: Any = None,
    subject: Any = None,
    covariates: Any = None,
    warn: bool = True,
) -> Unpacked:
    """Arguments as for `fit`. What is plain already passes unchecked.

    The notes hold any warnings, which `warn` also raises.
    """
    if fs is not None and t is not None:
        raise ValueError("Give the sampling rate fs or the sample times t: you gave both.")
    if (subjects := subjects_in(data)) is None:
        source = as_labelled(data, picks, t)
    else:
        source, subject = stacked(subjects, picks), "subject" if subject is None else subject
    check_samples(count_values(data if source is None else source))
    check_samples(count_values(t), "t")
    unit, time_unit = (None if x is None else str(x) for x in (unit, time_unit))
    if isinstance(subject, str):
        subject = trial_labels(source, subject, "subject=")
    found = Unpacked(data, fs, t, unit, time_unit, condition, None, Clock(), ())
    found = replace(found, subject=subject, covariates=named_covariates(source, covariates))
    if source is not None and isinstance(source.name, str):
        found = replace(found, channel=source.name)
    own: pd.Index | xr.DataArray | None = None
    if isinstance(source, pd.Series):
        found = replace(found, values=series_values(source), unit=unit or unit_of(source))
        own = source.index
        if isinstance(t, str) and isinstance(data, pd.DataFrame):
            own, found = None, replace(found, t=source.index)
    elif source is not None:
        found = _with_array(found, source)
        own = _time_coordinate(source, t)
        if isinstance(t, str):
            own, found = None, replace(found, t=own)
    if isinstance(found.condition, str):
        raise ValueError("condition= must give a label for each trial: data has no named labels.")
    found = _aligned(found)
    if own is not None:
        found = _with_own_times(found, own)
    # Times that came with the data may be a device's stamps. Those passed as t= are meant.
    exact = t is not None and not isinstance(t, str)
    if found.t is not None:
        found = _with_numbers(found, band, exact)
    from_read = str(data.attrs.get("notes", "")) if isinstance(data, xr.DataArray) else ""
    raise_warnings(note for note in found.notes if warn and note not in from_read)
    return _with_joins(found, source) if isinstance(source, xr.DataArray) else found


def _aligned(found: Unpacked) -> Unpacked:
    """With condition, subject and covariates in the order of the trials."""
    if found.condition is None and found.subject is None and found.covariates is None:
        return found
    rows = found.values.squeeze() if getattr(found.values, "ndim", 0) > 2 else found.values
    if not isinstance(rows, list | tuple | np.ndarray) or not getattr(rows, "ndim", 1):
        return found
    if not len(rows) or not np.ndim(rows[0]):
        return found  # one series, for which `fit` refuses them
    labels = TrialLabels.of(len(rows), found.trials)
    subject = labels.values(found.subject, "subject")
    labels = labels.with_subjects(subject)
    condition = labels.values(found.condition, "condition")
    covariates = labels.table(found.covariates)
    return replace(found, condition=condition, subject=subject, covariates=covariates)


def _with_joins(found: Unpacked, array: xr.DataArray) -> Unpacked:
    starts = joins.joins_in(array)
    if not len(starts):
        return found
    if np.shape(found.t) == array.shape[-1:]:
        times = np.asarray(found.t, dtype=float)[starts]
    elif found.fs is not None and _is_rate(found.fs):
        times = starts / found.fs
    else:
        return found  # without sample times, which `fit` refuses
    told = any(joins.NOTE in note for note in found.notes)
    notes = found.notes if told else (*found.notes, joins.NOTE)
    return replace(found, joins=tuple(times.tolist()), notes=notes)


def _with_array(found: Unpacked, array: xr.DataArray) -> Unpacked:
    if array.dtype.kind not in "biufO":
        raise ValueError(f"data must hold real numbers, not {array.dtype}.")
    trials, condition = None, found.condition
    if array.ndim == 2:
        dim = array.dims[0]
        trials = array[dim].values if dim in array.coords else None
        labels = [str(name) for name, x in array.coords.items() if x.dims == (dim,)]
        if isinstance(condition, str):
            condition = array[labels[find(labels, condition, "condition=", "label")]].values
        elif condition is None and "condition" in labels:
            condition = array["condition"].values
    return replace(
        found,
        values=np.asarray(array.values, dtype=float),
        unit=found.unit or unit_of(array),
        condition=condition,
        trials=trials,
        notes=tuple(str(array.attrs.get("notes", "")).splitlines()),
    )


def _time_coordinate(array: xr.DataArray, t: Any) -> xr.DataArray | None:
    along = [str(name) for name, x in array.coords.items() if x.dims == array.dims[-1:]]
    if isinstance(t, str):
        return array[along[find(along, t, "t=", "coordinate")]]
    return next((array[name] for name in ("time", array.dims[-1]) if name in along), None)


def _stated_unit(times: Any) -> str | None:
    name = str(getattr(times, "name", None) or "")
    stated = getattr(times, "attrs", {}).get("units")
    if stated:
        return known_unit(str(stated).partition(" since ")[0]) or str(stated)
    bracketed = unit_in(name) or ""
    return bracketed if seconds_in_multiple(bracketed) else unit_in_name(name)


def _bare(times: Any) -> Any:
    """An index keeps the time zone, which an array would lose."""
    return times.to_index() if isinstance(times, xr.DataArray) and times.ndim == 1 else times


def _with_own_times(found: Unpacked, own: pd.Index | xr.DataArray) -> Unpacked:
    """Settle between the times that the data carry and what the user passed."""
    index, given = _bare(own), found.fs is not None or found.t is not None
    if index.dtype.kind in "iu" and _stated_unit(own) is None:
        steps = np.diff(index.to_numpy(dtype=np.int64))
        default = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
        if found.t is not None or (default and not is_time(str(index.name))):
            return found
        if given and (np.all(steps == 1) or not is_time(str(index.name))):
            # Row numbers that skip, as after dropna, mark gaps; those all thinned alike do not.
            if _is_rate(found.fs) and len(steps) and steps.min() == 1 < steps.max():
                note = "The index counts samples, so the numbers that it skips are gaps."
                t = (index.to_numpy() - index[0]) / found.fs
                unit = found.time_unit or "s"
                return replace(found, fs=None, t=t, time_unit=unit, notes=(*found.notes, note))
            return found
    try:
        stamps = as_stamps(index)[0]
    except ValueError:
        if not given:
            raise
        return found
    if is_on_a_model_calendar(index):
        if found.t is not None and not np.array_equal(index, found.t):
            raise ValueError("t differs from the times that data carries. Leave t out.")
        return found if found.fs is not None else replace(found, t=own)
    if stamps is None and index.dtype.kind not in "iuf":
        return found
    if found.t is not None:
        _check_same_times(index, stamps, found.t)
        return found if stamps is None else replace(found, t=own)
    if found.fs is not None:
        found = replace(found, time_unit=_unit_of_rate(found, own, stamps))
    return replace(found, fs=None, t=own)


def _is_rate(fs: Any) -> bool:
    return isinstance(fs, numbers.Real) and 0 < float(fs) < math.inf


def _check_same_times(index: pd.Index, stamps: np.ndarray | None, t: Any) -> None:
    other = as_stamps(_bare(t))[0]
    if stamps is None or other is None:
        same = stamps is other and np.shape(t) == index.shape
        same = same and np.allclose(index, t, rtol=0, atol=1e-3 * np.ptp(index) / len(index))
    else:
        same = stamps.dtype.kind == other.dtype.kind and np.array_equal(stamps, other)
    if not same:
        raise ValueError(
            "t differs from the times that data carries. Leave t out, or pass data.values with it."
        )


def _unit_of_rate(found: Unpacked, own: Any, stamps: np.ndarray | None) -> str | None:
    """The unit of time in which the data's own times agree with the user's rate."""
    if not _is_rate(found.fs):
        raise ValueError(f"fs must be a positive number, not {found.fs!r}.")
    t = np.asarray(own, dtype=float) if stamps is None else Clock.of(stamps).to_numbers(stamps)
    if len(t) < 2 or not np.isfinite(t).all():
        return found.time_unit
    grid = even_grid(t, _stated_unit(own) if stamps is None else "s")
    step = grid.step if grid else float(np.median(np.diff(np.sort(t))))
    lengths: dict[str | None, float] = {found.time_unit or _stated_unit(own) or "s": 1.0}
    if stamps is not None:
        lengths = {
            u: SECONDS[u] for u in ([_date_unit(found.time_unit)] if found.time_unit else SECONDS)
        }
    for unit, length in lengths.items():
        if abs(step / length * float(found.fs or 0) - 1) < RATE_TOLERANCE:
            return unit
    raise ValueError(
        f"fs={found.fs:g} contradicts the times that data carries, whose step is {step:.6g}"
        f"{'' if stamps is None else ' s'}. Leave fs out, or pass data.values with it."
    )


def _date_unit(spelling: str | None) -> str:
    unit = known_unit(spelling)
    if unit is None:
        raise ValueError(
            f"With dates, time_unit is one of {listing([*SECONDS])}, not {spelling!r}."
        )
    return unit


def _with_calendar(found: Unpacked, band: Any) -> Unpacked:
    """The dates of climate models, such as 30 February, exist on no clock. They become numbers."""
    dates = np.asarray(found.t)
    first = dates.min()
    seconds = np.array([(date - first).total_seconds() for date in dates])
    unit = _date_unit(found.time_unit) if found.time_unit else choose_unit(seconds, band)
    year = _DAYS_IN_A_YEAR.get(first.calendar, 365.25) * DAY
    t, start = seconds / {"year": year, "month": year / 12}.get(unit, SECONDS[unit]), str(first)
    if unit == "year":
        new_year = first.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        t, start = t + first.year + (first - new_year).total_seconds() / year, "the year 0"
    note = f"The dates of the {first.calendar} calendar become numbers, in {unit}s since {start}."
    return replace(found, t=t, time_unit=unit, notes=(*found.notes, note))


def _with_numbers(found: Unpacked, band: Any, exact: bool) -> Unpacked:
    if is_on_a_model_calendar(_bare(found.t)):
        found = _with_calendar(found, band)
    stamps, zone = as_stamps(_bare(found.t))
    exact |= bool(getattr(found.t, "attrs", {}).get("exact"))
    if stamps is not None:
        return _with_dates(found, stamps, zone, band, exact)
    stated, unit = _stated_unit(found.t), found.time_unit
    if stated and unit and known_unit(stated) and known_unit(unit) != stated:
        raise ValueError(f"time_unit is {unit!r}, but the times are in {stated}. Leave it out.")
    t = np.asarray(found.t) if isinstance(found.t, pd.Index | pd.Series | xr.DataArray) else found.t
    found = replace(found, t=t, time_unit=stated or unit)
    try:
        array = np.ma.asarray(t)
    except ValueError:  # trials of unequal length
        return found
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        return found
    floats = np.ma.filled(array.astype(float), np.nan)
    if not np.isfinite(floats).all():
        return found
    settled, notes = _settled(found, floats, np.asarray(array), known_unit(found.time_unit), exact)
    return replace(found, t=t if settled is floats else settled, notes=tuple(notes))


def _settled(
    found: Unpacked, t: np.ndarray, given: np.ndarray, unit: str | None, exact: bool
) -> tuple[np.ndarray, list[str]]:
    """The times to fit at, and all notes. `t` is what was `given`, as numbers in `unit`."""
    grid = None if exact else even_grid(t, unit, dated=given.dtype.kind in "mM")
    notes = [] if exact else crowding_warnings(t, grid, unit)
    if grid is not None and not grid.exact:
        t, notes = grid.times, [grid.describe(unit or found.time_unit), *notes]
    else:
        for message, is_sure in filter(None, (stray_times(t, given), too_few_digits(given))):
            if is_sure:
                raise ValueError(message)
            notes.append(as_warning(message))
    return t, [*found.notes, *(note for note in notes if note not in found.notes)]


def _with_dates(
    found: Unpacked, stamps: np.ndarray, zone: str | None, band: Any, exact: bool
) -> Unpacked:
    clock, notes = Clock.of(stamps, "s", zone), list(found.notes)
    seconds = clock.to_numbers(stamps)
    if stamps.ndim == 1:
        seconds, notes = _settled(found, seconds, stamps, "s", exact)
    unit = _date_unit(found.time_unit) if found.time_unit else choose_unit(seconds, band)
    if not found.time_unit:
        per = "in Hz" if unit == "s" else f"per {unit}"
        notes.append(f"Frequencies are {per}; time_unit sets another unit of time.")
    is_local = zone is None and stamps.dtype.kind == "M" and stamps.ndim == 1
    if is_local and not found.notes and (change := clock_change(stamps)):
        message = (
            f"The dates jump by an hour after {change}, as at a change of daylight saving. Give "
            "them their zone with tz_localize, or UTC if the clock was not changed."
        )
        notes.append(as_warning(message))
    if zone not in (None, "UTC"):
        notes.append(f"The times, given in {zone}, are reported in UTC.")
    t, clock = seconds / SECONDS[unit], replace(clock, unit=unit)
    return replace(found, t=t, time_unit=unit, clock=clock, notes=tuple(notes))
