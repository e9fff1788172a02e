"""Which column of a table holds the times, and what they are."""

import re
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
import pandas as pd

from pm_cgpr.io.clock import DAY, SECONDS, known_unit, unit_in_name
from pm_cgpr.io.dates import DATE, ORDERS, TIME_OF_DAY, compact_dates, parse_dates, seconds_of_day
from pm_cgpr.io.names import is_counter, is_time, listing, option, stem
from pm_cgpr.io.table import Table

# Counts since 1970 that fall between the years 1980 and 2100.
_EPOCH = (3e8, 4.1e9)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SPREADSHEET_DAYS = (10_000, 80_000)


@dataclass
class Times:
    columns: list[int]
    values: np.ndarray  # floats or datetime64, with NaN or NaT where a row has none
    unit: str | None = None
    notes: list[str] = field(default_factory=list)


def _spelt_as(table: Table, k: int, pattern: re.Pattern[str]) -> bool:
    sample = table.sample(k) if table.is_text(k) else []
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in sample) > len(sample)


def _holds_dates(table: Table, k: int) -> bool:
    return table.columns[k].dtype.kind in "mM" or _spelt_as(table, k, DATE)


def may_be_times(table: Table, k: int) -> bool:
    named = is_time(table.names[k]) or is_time(table.names[k].rpartition(".")[2])
    return table.columns[k].ndim == 1 and (
        (named and table.holds_numbers(k))
        or _holds_dates(table, k)
        or _spelt_as(table, k, TIME_OF_DAY)
    )


def counts_rows(table: Table, k: int) -> bool:
    if not (k in table.unnamed or is_counter(table.names[k])) or not table.holds_numbers(k):
        return False
    steps = np.diff(table.numbers(k))
    return bool(steps.size and np.mean(steps == 1) > 0.8)


def times_from_counter(table: Table, length: int, rate: float) -> Times | None:
    """Row numbers that skip, as after dropping rows in pandas, show where the gaps are."""
    for k, column in enumerate(table.columns):
        if column.shape == (length,) and counts_rows(table, k):
            numbers = table.numbers(k)
            steps = np.diff(numbers)
            if (steps >= 1).all() and (steps % 1 == 0).all() and steps.max() > 1:
                note = f"{table.names[k]!r} counts samples."
                return Times([k], table.start + (numbers - numbers[0]) / rate, "s", [note])
    return None


def _from_numbers(table: Table, k: int) -> Times:
    numbers, unit = table.numbers(k), known_unit(table.units.get(k)) or unit_in_name(table.names[k])
    known = np.isfinite(numbers)
    if not known.any():
        raise ValueError(f"Column {table.names[k]!r} holds no times.")
    low, high = numbers[known].min(), numbers[known].max()
    named_date = "date" in stem(table.names[k]) or stem(table.names[k]) == "datum"
    stamps = np.full(len(numbers), "NaT", "datetime64[us]")
    if unit in (None, "day") and (dates := compact_dates(numbers[known], named_date)) is not None:
        stamps[known] = dates
        return Times([k], stamps, notes=["Its numbers are dates, with the year first."])
    for each in ("s", "ms", "us", "ns"):
        if (
            unit in (None, each)
            and _EPOCH[0] < low * SECONDS[each] <= high * SECONDS[each] < _EPOCH[1]
        ):
            note = f"Its numbers are taken for {each} since 1970, in UTC."
            if each == "s":
                return Times([k], numbers, "s", [note])
            stamps[known] = np.rint(numbers[known] * (SECONDS[each] * 1e6)).astype(np.int64)
            return Times([k], stamps, notes=[note])
    if unit in ("ms", "us", "ns"):
        note = f"Its {unit} are turned into seconds, so that frequencies are in Hz."
        return Times([k], numbers / round(1 / SECONDS[unit]), "s", [note])
    if named_date and not unit and _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1]:
        return Times([k], numbers, "day", ["Its numbers are taken for days."])
    return Times([k], numbers, unit)


def _from_times_of_day(table: Table, k: int) -> Times:
    seconds = seconds_of_day(table.text(k)).copy()
    known = ~np.isnan(seconds)
    past_midnight = np.diff(seconds[known], prepend=0) < -DAY / 2
    seconds[known] += DAY * np.cumsum(past_midnight)
    return Times([k], seconds, "s", ["Its times of day are counted in seconds."])


def times_in(table: Table, k: int, order: str | None) -> Times:
    """A column of days takes its time of day from the column next to it."""
    column = table.columns[k]
    if column.ndim > 1:
        raise ValueError(f"{table.names[k]} is a matrix, and cannot be the times.")
    if column.dtype.kind == "m":
        return Times([k], column / np.timedelta64(1, "s"), "s")
    if column.dtype.kind == "M":
        return Times([k], np.array(column))
    beside = [j for j in (k + 1, k - 1) if 0 <= j < len(table.names)]
    if _spelt_as(table, k, TIME_OF_DAY):
        days = [times_in(table, j, order) for j in beside if _spelt_as(table, j, DATE)]
        return next((day for day in days if k in day.columns), None) or _from_times_of_day(table, k)
    if not _spelt_as(table, k, DATE):
        return _from_numbers(table, k)
    dates, order = parse_dates(table.text(k), order)
    times = Times([k], dates.tz_localize(None).to_numpy().astype("datetime64[us]"))
    times.notes += [f"Its dates are {ORDERS[order]}."] if order else []
    times.notes += ["Its dates are turned into UTC."] if dates.tz else []
    hours = [j for j in beside if _spelt_as(table, j, TIME_OF_DAY)]
    if hours and dates.equals(dates.normalize()):
        since_midnight = np.rint(1e6 * seconds_of_day(table.text(hours[0])))
        times.values += since_midnight.astype("timedelta64[us]")
        times.columns.append(hours[0])
    return times


def _from_calendar_columns(table: Table, data: list[int]) -> Times | None:
    """Dates spread over columns named year, month and so on."""
    stems = {stem(name): k for k, name in enumerate(table.names) if k not in data}
    parts = {part: stems[part] for part in takewhile(stems.__contains__, _CALENDAR)}
    if len(parts) < 2 or not all(table.holds_numbers(k) for k in parts.values()):
        return None
    fields = pd.DataFrame({"day": 1} | {part: table.numbers(k) for part, k in parts.items()})
    dates = pd.to_datetime(fields, errors="coerce")
    if (dates.isna() & fields.notna().all(axis=1)).any():
        return None
    return Times(list(parts.values()), dates.to_numpy().astype("datetime64[us]"))


def _advance(times: Times) -> int:
    return len(pd.unique(times.values[pd.notna(times.values)]))


def find_times(table: Table, data: list[int], order: str | None, needed: bool) -> Times | None:
    """The times that the user did not name. Without a rate they are `needed`."""
    calendar = _from_calendar_columns(table, data)
    found = [calendar] if calendar else []
    for k in range(len(table.names)):
        if k in data or any(k in each.columns for each in found) or not may_be_times(table, k):
            continue
        # Devices often write the same clock twice, as "Timestamp" and "Timestamp (Formatted)".
        twins = [j for each in found for j in each.columns if table.is_text(j) != table.is_text(k)]
        if stem(table.names[k]) in [stem(table.names[j]) for j in twins]:
            continue
        try:
            found.append(times_in(table, k, order))
        except ValueError:
            if needed:
                raise
    finest = max(map(_advance, found), default=0)
    found = [each for each in found if _advance(each) == finest]
    if found and found[0] is calendar:
        return calendar
    if len(found) == 1 and (finest > 1 or needed):
        return found[0]
    if not needed:
        return None
    if found:
        names = listing([table.names[each.columns[0]] for each in found])
        raise ValueError(f"Several columns may be the times: {names}. Pick with {option('time')}.")
    if len(table.names) == 2 and 0 not in data and _may_lead(table):
        times = times_in(table, 0, order)
        known = times.values[pd.notna(times.values)]
        if len(known) > 1 and known[-1] > known[0] and np.mean(known[1:] >= known[:-1]) > 0.9:
            return times
    if mistaken := [k for k in data if may_be_times(table, k)]:
        raise ValueError(
            f"Column {mistaken[0] + 1}, {table.names[mistaken[0]]!r}, holds the times. Give "
            f"{option('column')} the data: the columns are {listing(table.names)}."
        )
    raise ValueError(
        f"The times are unclear: no column ({listing(table.names)}) is plainly the time. Give the "
        f"sampling rate with {option('fs')}, or the column of times with {option('time')}."
    )


def _may_lead(table: Table) -> bool:
    return table.columns[0].ndim == 1 and table.holds_numbers(0) and not counts_rows(table, 0)
