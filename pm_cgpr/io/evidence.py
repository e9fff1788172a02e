"""Weighing what a table says of time: its clocks, its stated rate and its counters."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pm_cgpr.io.badtimes import stray_times
from pm_cgpr.io.names import listing, option
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import Hints, Table
from pm_cgpr.io.timecolumn import (
    advance,
    counts_rows,
    counts_up,
    find_times,
    leading_times,
    may_be_times,
)
from pm_cgpr.io.timeline import RATE_TOLERANCE, Timeline, from_rate, from_times
from pm_cgpr.io.timevalues import SPREADSHEET_DAYS, Times, in_zone, times_in
from pm_cgpr.io.units import DAY, SECONDS

_MOST_FALLS = 0.25  # of the steps; stacked series go back now and then, a measurement all through
_FEWEST_FALLS = 5


def _source(table: Table, times: Times) -> str:
    return " and ".join(repr(table.names[k]) for k in times.columns)


def _units(times: Times) -> list[str]:
    """Those that the times may be in."""
    return [times.unit or "s"] if times.has_unit else ["s", "ms", "us", "ns"]


def _readings(times: Times) -> list[np.ndarray]:
    """The known times in seconds, by each unit that they may be in."""
    known = times.values[pd.notna(times.values)]
    if known.dtype.kind == "M":
        return [(known - known[0]) / np.timedelta64(1, "s")]
    return [known * SECONDS[unit] for unit in _units(times)]


def _spans_as_stated(times: Times, rate: float) -> bool:
    """Whether as many samples at this rate take as long, to within the clock's own steps."""
    for seconds in _readings(times):
        ticks = np.diff(np.unique(seconds))
        expected = (len(seconds) - 1) / rate
        if not len(ticks):
            return True
        if abs(np.ptp(seconds) - expected) <= RATE_TOLERANCE * expected + 2 * np.median(ticks):
            return True
    return False


def _steps_as_stated(times: Times, rate: float) -> bool:
    steps = (np.median(np.abs(np.diff(seconds))) for seconds in _readings(times))
    return any(abs(step * rate - 1) < RATE_TOLERANCE for step in steps)


def _pauses(seconds: np.ndarray) -> bool:
    """Whether the longest interval is time that was lost, rather than a delay or a wrong time."""
    intervals = np.diff(seconds)
    if not len(intervals) or seconds[-1] <= seconds[0] or stray_times(seconds, seconds):
        return False
    k, tick = int(intervals.argmax()), np.median(intervals[intervals > 0])
    after = intervals[k + 1 : k + 9]
    pace = np.delete(intervals, k).clip(0, 2 * tick).mean() if len(after) else 0.0
    is_made_up = len(after) and after.mean() < pace / 2 and np.median(intervals) > 0
    return bool(intervals[k] > 3 * tick and not is_made_up)


def _paused_at_rate(times: Times, rate: float) -> Times | None:
    """The times, with a unit, if they rise at this rate between pauses."""
    for seconds, unit in zip(_readings(times), _units(times), strict=True):
        intervals = np.diff(seconds) * rate
        if not _pauses(seconds) or np.mean(intervals > 0) < 0.99:
            continue
        within = intervals[intervals < 3]
        if len(within) and abs(within.mean() - 1) < RATE_TOLERANCE:
            if times.has_unit:
                return times
            return replace(times, values=times.values * SECONDS[unit], unit="s")
    return None


def _is_counter(times: Times) -> bool:
    return not times.has_unit and counts_up(times.values)


def _unclear(table: Table, data: list[int]) -> ValueError:
    if mistaken := [k for k in data if may_be_times(table, k)]:
        return ValueError(
            f"Column {mistaken[0] + 1}, {table.names[mistaken[0]]!r}, holds the times. Give "
            f"{option('column')} the data: the columns are {listing(table.names)}."
        )
    return ValueError(
        f"The times are unclear: no column ({listing(table.names)}) is plainly the time. Give the "
        f"sampling rate with {option('fs')}, or the column of times with {option('time')}."
    )


def _repeats(clock: Times, other: Times) -> bool:
    """Whether the other clock keeps step with this one. A time of day may leave out whole days."""
    known = pd.notna(clock.values) & pd.notna(other.values)
    if known.sum() < 2 or (pd.notna(other.values) & ~known).any():
        return False
    (seconds, *_), readings = (
        _readings(replace(x, values=x.values[known])) for x in (clock, other)
    )
    slack = np.median(np.abs(np.diff(np.unique(seconds)))) / 2
    for reading in readings if clock.has_unit else readings[:1]:
        drift = (reading - reading[0]) - (seconds - seconds[0])
        drift = (drift + DAY / 2) % DAY - DAY / 2 if clock.dated else drift
        if np.abs(drift).max() < min(slack, DAY / 100):
            return True
    return False


def _among_several(table: Table, found: list[Times], fs: float | None) -> Times | None:
    """A rate that one of several clocks bears out is enough, unless that clock shows gaps."""
    if fs:
        return None
    if rate := table.rate:
        if any(_spans_as_stated(times, rate) for times in found):
            return None
        for times in found:
            if _steps_as_stated(times, rate) or _is_counter(times):
                return times
    fullest = max(found, key=lambda times: (times.dated, times.has_unit))
    if all(_repeats(fullest, times) for times in found):
        return fullest
    names = listing([table.names[times.columns[0]] for times in found])
    raise ValueError(f"Several columns may be the times: {names}. Pick with {option('time')}.")


def _belies_rate(table: Table, k: int, rate: float, hints: Hints) -> bool:
    """Whether dates such as 01/02/2024 are at another rate, whichever number is the month."""
    try:
        readings = [times_in(table, k, replace(hints, dates=order)) for order in ("dmy", "mdy")]
    except ValueError:
        return False
    return not any(_spans_as_stated(times, rate) for times in readings)


def _as_serial_dates(times: Times | None, rate: float) -> Times | None:
    """A spreadsheet's day numbers that no header calls dates. They tick like a clock."""
    if times is None or times.has_unit or _steps_as_stated(times, rate):
        return None
    known = times.values[np.isfinite(times.values)]
    if len(known) < 3 or not SPREADSHEET_DAYS[0] < known.min() < known.max() < SPREADSHEET_DAYS[1]:
        return None
    days = Times(times.columns, times.values * DAY, "s", ["Its numbers are taken for days."])
    steps, step = np.diff(known), np.median(np.diff(known))
    is_even = 0 < step < 0.05 and np.mean(np.abs(steps - step) < 0.05 * step) > 0.8
    is_even = is_even and not np.isclose(np.log10(step), np.rint(np.log10(step)), atol=1e-4)
    return days if is_even or _steps_as_stated(days, rate) or _spans_as_stated(days, rate) else None


def choose_times(table: Table, data: list[int], fs: float | None, hints: Hints) -> Times | None:
    """The times that the user did not name. None leaves them to the rate."""
    rate = fs or table.rate

    def needed(k: int) -> bool:
        return not rate or (not fs and _belies_rate(table, k, rate, hints))

    found = find_times(table, data, hints, needed)
    if rate and len(found) < 2:
        is_plain = len(table.names) > 1 and not may_be_times(table, 0) and not table.is_text(0)
        first = found[0] if found else leading_times(table, data, hints) if is_plain else None
        if days := _as_serial_dates(first, rate):
            return days
    if found and (advance(found[0]) > 1 or not rate):
        return found[0] if len(found) == 1 else _among_several(table, found, fs)
    if fs or (rate and table.rate_form != "step"):
        return None
    times = leading_times(table, data, hints)
    if times is not None:
        one_of_two = len(table.names) - len(table.spare) == 2
        if one_of_two or times.unit or (rate and _steps_as_stated(times, rate)):
            return times
    if rate:
        return None
    raise _unclear(table, data)


def _check_order(table: Table, times: Times) -> None:
    """Dates, and numbers that fill an even grid, are times in whatever order the rows come."""
    if times.dated or re.search(r"(?i)jd", _source(table, times)):
        return
    known = times.values[np.isfinite(times.values)]
    steps = np.diff(known)
    falls = min((steps < 0).sum(), (steps > 0).sum())
    if falls < max(_FEWEST_FALLS, _MOST_FALLS * len(steps)):
        return
    ordered = np.diff(np.sort(known))
    if ordered.min() > 0 and np.median(ordered) < 1.01 * ordered.min():
        return
    raise ValueError(
        f"The times in {_source(table, times)} go back {(steps < 0).sum()} times in {len(known)} "
        f"rows, as a measurement would. Name the column of times with {option('time')}, even if "
        f"it is this one, or give the rate with {option('fs')}."
    )


def _by_rate(table: Table, times: Times | None, length: int, rate: float, hints: Hints) -> Timeline:
    """Row numbers that skip, as after dropping rows in pandas, show where the gaps are."""
    counters = [k for k in range(len(table.names)) if counts_rows(table, k)]
    counters += times.columns if times is not None and _is_counter(times) else []
    for k in counters:
        numbers = table.numbers(k)
        steps = np.diff(numbers)
        whole = (steps >= 1).all() and (steps % 1 == 0).all()
        if numbers.shape == (length,) and whole and steps.max() > 1:
            seconds = table.start + (numbers - numbers[0]) / rate
            counted = Times([k], seconds, "s", [f"{table.names[k]!r} counts samples."])
            return from_times(counted, rate, hints)[0]
    return from_rate(table, length, rate, hints)


def _outweighs_rate(table: Table, times: Times, rate: float, even: bool) -> list[str] | None:
    """The notes if the times stand in spite of the stated rate, and None if the rate stands."""
    if _is_counter(times) or (not even and _spans_as_stated(times, rate)):
        return None
    if not even and times.has_unit and _steps_as_stated(times, rate):
        return ["They are at the stated rate, with pauses."]
    seconds = _readings(times)[0]
    step = np.ptp(seconds) / (len(seconds) - 1)
    # Loggers state the rate of the sensor, and store a dated summary of each second or minute.
    if even and times.dated and step * rate > 1.5:
        message = (
            f"The dates are {step:.6g} s apart, and are used in place of the stated {rate:g} Hz."
        )
        if table.rate_form == "channels":
            return [message]
        return [as_warning(f"{message} Pass {option('time')} to confirm, or {option('fs')}.")]
    raise ValueError(
        f"The file states {rate:g} Hz, but the times in {_source(table, times)} are {step:.6g}"
        f"{' s' if times.has_unit else ''} apart on average. Pass {option('time')} to go by the "
        f"times, or {option('fs')} to go by a rate."
    )


def _by_times(
    table: Table, times: Times, fs: float | None, hints: Hints, named: bool
) -> Timeline | None:
    """None if the rate is to be used instead."""
    rate, source = fs or table.rate, _source(table, times)
    timeline, agrees = from_times(times, rate, hints)
    even, notes = timeline.places is not None, [f"The times are from {source}."]
    if agrees and not fs and table.rate_form == "step" and times.has_unit:
        timeline = from_times(times, None, hints)[0]  # a stated step is rounded, and only checks
    elif rate and not agrees and (paused := _paused_at_rate(times, rate)):
        timeline = from_times(paused, None, replace(hints, keep_times=True))[0]
        notes.append(f"They are at {rate:g} Hz, with pauses.")
    elif fs and not agrees:
        if named:
            raise ValueError(f"The times in {source} are not at {fs:g} Hz. Give only one of them.")
        return None
    elif rate and not agrees and (named or hints.keep_times):
        notes += [] if _steps_as_stated(times, rate) else ["They do not bear out the stated rate."]
    elif rate and not agrees:
        reasons = _outweighs_rate(table, times, rate, even)
        if reasons is None:
            return None
        notes += reasons
    if not (named or even):
        _check_order(table, times)
    untimed = pd.isna(times.values) & (True if table.empty is None else ~table.empty)
    notes += [f"{untimed.sum()} rows without a time are left out."] if untimed.any() else []
    return replace(timeline, notes=notes + timeline.notes)


def _unused(times: Times, source: str, rate: float | None) -> str:
    note = f"The times in {source} are not at {rate:g} Hz, and are not used."
    seconds = _readings(times)[0]
    # Packets leave many long intervals, which the rate fills. Pauses add to the recording's length.
    is_packed = rate and _spans_as_stated(times, rate) and np.median(np.diff(seconds) * rate) < 0.5
    if is_packed or not _pauses(seconds):
        return note
    return as_warning(
        f"{note} They show pauses, which are therefore closed. To keep the pauses, pass "
        f"{option('time')} and no rate."
    )


def settle_timeline(
    table: Table, times: Times | None, length: int, fs: float | None, hints: Hints, named: bool
) -> Timeline:
    """The user's word counts for more than the file's, whose own sources must agree."""
    rate, notes = fs or table.rate, []
    if table.rate:
        overridden = f", but {fs:g} Hz is used" if fs and fs != table.rate else ""
        notes.append(f"The file states {table.rate:g} Hz{overridden}.")
    timeline = None
    if times is not None:
        source = _source(table, times)
        if len(times.values) != length:
            raise ValueError(
                f"{source} has {len(times.values)} times, for {length} samples. Name other times "
                f"with {option('time')}, or save the data without them and pass {option('fs')}."
            )
        timeline = _by_times(table, in_zone(times, hints.timezone), fs, hints, named)
        if timeline is None and _is_counter(times):
            notes.append(f"{source} counts samples.")
        elif timeline is None:
            notes.append(_unused(times, source, rate))
    if timeline is None:
        assert rate is not None  # or else times would have been demanded
        timeline = _by_rate(table, times, length, rate, hints)
    return replace(timeline, notes=list(dict.fromkeys(notes + timeline.notes)))
