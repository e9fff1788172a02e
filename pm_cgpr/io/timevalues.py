"""The times that a column's numbers, dates or clock readings stand for."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pm_cgpr.io.dates import (
    DATE,
    ORDERS,
    TIME_OF_DAY,
    ZONED_TIME,
    clock_fields,
    compact_dates,
    parse_dates,
    seconds_on_clock,
)
from pm_cgpr.io.names import option, stem
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import Hints, Table
from pm_cgpr.io.units import DAY, SECONDS, known_unit, seconds_in_multiple, unit_in_name
from pm_cgpr.io.zones import clock_change, localize

EPOCH = (3e8, 4.1e9)  # seconds since 1970 that fall between the years 1980 and 2100
SPREADSHEET_DAYS = (10_000, 80_000)
_COUNTED = re.compile(r"(?i)tick|count|cycle|frame|sample")
_HOURS_FIRST = re.compile(r"(?i)(?<![a-z])(?:hh?|hours?|hrs?)[:_ ]?(?:mm?|min)|time.?of.?day")
_MINUTES_FIRST = re.compile(r"(?i)(?<![a-z])(?:mm?|min[a-z]*)[:_ ]?(?:ss|sec)|\bm:s\b")


@dataclass
class Times:
    columns: list[int]
    values: np.ndarray  # floats or datetime64, with NaN or NaT where a row has none
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    local: bool = False  # dates as a wall clock showed them, in a zone that the file does not give

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def has_unit(self) -> bool:
        return self.dated or self.unit is not None


def spelt_as(table: Table, k: int, pattern: re.Pattern[str]) -> bool:
    sample = table.sample(k) if table.is_text(k) else []
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in sample) > len(sample)


def unit_of_time(table: Table, k: int) -> str | None:
    """The key of `SECONDS` that the header gives for a column."""
    stated = table.units.get(k, "")
    header = table.names[k] if stated in table.names[k] else f"{table.names[k]} ({stated})"
    return known_unit(stated) or unit_in_name(header)


def _since_1970(k: int, numbers: np.ndarray, unit: str | None) -> Times | None:
    known = np.isfinite(numbers)
    low, high = numbers[known].min(), numbers[known].max()
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        if SECONDS[each] > 1 or low * SECONDS[each] <= EPOCH[0] or high * SECONDS[each] >= EPOCH[1]:
            continue
        note = f"Its numbers are taken for {each} since 1970, in UTC."
        if each == "s":
            return Times([k], numbers, "s", [note])
        stamps = np.full(len(numbers), "NaT", "datetime64[us]")
        stamps[known] = np.rint(numbers[known] * (SECONDS[each] * 1e6)).astype(np.int64)
        return Times([k], stamps, notes=[note])
    return None


def _from_numbers(table: Table, k: int) -> Times:
    numbers, unit, stated = table.numbers(k), unit_of_time(table, k), table.units.get(k, "")
    known = np.isfinite(numbers)
    if not known.any():
        raise ValueError(f"Column {table.names[k]!r} holds no times.")
    if length := seconds_in_multiple(stated):
        note = f"Its units of {stated} are turned into seconds."
        return Times([k], numbers / (1 / length), "s", [note])
    named_date = "date" in stem(table.names[k]) or stem(table.names[k]) == "datum"
    if unit in (None, "day") and (dates := compact_dates(numbers[known], named_date)) is not None:
        stamps = np.full(len(numbers), "NaT", "datetime64[us]")
        stamps[known] = dates
        return Times([k], stamps, notes=["Its numbers are dates, with the year first."], local=True)
    if not _COUNTED.search(stated) and (times := _since_1970(k, numbers, unit)):
        return times
    if unit in ("ms", "us", "ns"):
        note = f"Its {unit} are turned into seconds, so that frequencies are in Hz."
        return Times([k], numbers / round(1 / SECONDS[unit]), "s", [note])
    low, high = numbers[known].min(), numbers[known].max()
    if named_date and not unit and SPREADSHEET_DAYS[0] < low <= high < SPREADSHEET_DAYS[1]:
        return Times([k], numbers, "day", ["Its numbers are taken for days."])
    if stated and not unit:
        note = f"Its unit, {stated!r}, is not understood. For Hz, pass {option('fs')}."
        return Times([k], numbers, None, [note])
    return Times([k], numbers, unit)


def _has_minutes_first(table: Table, k: int, fields: pd.DataFrame, hints: Hints) -> bool | None:
    """Whether 03:15 is minutes and seconds. None if nothing tells."""
    short = fields[fields["first"].notna() & fields["third"].isna()]
    if short.empty or short["half"].notna().any():
        return False
    if hints.clock:
        return hints.clock == "mm:ss"
    if short["fraction"].notna().any():
        return True
    header = f"{table.names[k]} {table.units.get(k, '')}"
    if _HOURS_FIRST.search(header) and len(short) == fields["first"].count():
        return False
    first = short["first"].astype(int).to_numpy()
    if _MINUTES_FIRST.search(header) or unit_of_time(table, k) in ("min", "s"):
        return True
    if unit_of_time(table, k) == "hour":
        return False
    if first.max() > 24:
        return True
    passes_midnight = (np.diff(first) < -12).any()
    return False if passes_midnight or len(short) < fields["first"].count() else None


def _from_clock(table: Table, k: int, hints: Hints) -> Times:
    fields = clock_fields(table.text(k))
    minutes_first = _has_minutes_first(table, k, fields, hints)
    seconds = seconds_on_clock(fields, minutes_first=bool(minutes_first))
    known = ~np.isnan(seconds)
    turn = 3600 if minutes_first and 3540 <= seconds[known].max() < 3600 else DAY
    comes_round = np.diff(seconds[known], prepend=0) < (-turn / 2 if turn == DAY else -0.9 * turn)
    seconds[known] += turn * np.cumsum(comes_round)
    notes = ["Its times of day are counted in seconds."]
    if minutes_first:
        notes = [f"It is taken for minutes and seconds, which {option('clock')} overrides."]
    if minutes_first is None:
        example = table.text(k).dropna().iloc[-1]
        message = (
            f"{example!r} is taken for hours and minutes. Pass {option('clock', 'mm:ss')} if it "
            f"is minutes and seconds, or {option('clock', 'hh:mm')} to confirm."
        )
        notes.append(as_warning(message))
    return Times([k], seconds, "s", notes)


def _from_dates(table: Table, k: int, beside: list[int], hints: Hints) -> Times:
    text, zoned = table.text(k), [j for j in beside if spelt_as(table, j, ZONED_TIME)][:1]
    if zoned and not any(":" in cell for cell in table.sample(k)):
        text = text.str.strip() + " " + table.text(zoned[0])
    else:
        zoned = []
    dates, order = parse_dates(text, hints.dates)
    values = dates.tz_localize(None).to_numpy().astype("datetime64[us]")
    times = Times([k, *zoned], values, local=dates.tz is None)
    times.notes += [f"Its dates are {ORDERS[order]}."] if order else []
    times.notes += ["Its dates are turned into UTC."] if dates.tz else []
    hours = [j for j in beside if spelt_as(table, j, TIME_OF_DAY)]
    if hours and dates.equals(dates.normalize()):
        fields = clock_fields(table.text(hours[0]))
        minutes_first = bool(_has_minutes_first(table, hours[0], fields, hints))
        since_midnight = np.rint(1e6 * seconds_on_clock(fields, minutes_first))
        times.values += since_midnight.astype("timedelta64[us]")
        times.columns.append(hours[0])
    return times


def times_in(table: Table, k: int, hints: Hints) -> Times:
    """A column of days takes its time of day from the column next to it."""
    column = table.columns[k]
    if column.ndim > 1:
        raise ValueError(f"{table.names[k]} is a matrix, and cannot be the times.")
    if column.dtype.kind == "m":
        return Times([k], column / np.timedelta64(1, "s"), "s")
    if column.dtype.kind == "M":
        return Times([k], np.array(column), local=True)
    beside = [j for j in (k + 1, k - 1) if 0 <= j < len(table.names)]
    if spelt_as(table, k, TIME_OF_DAY):
        days = [times_in(table, j, hints) for j in beside if spelt_as(table, j, DATE)]
        return next((day for day in days if k in day.columns), None) or _from_clock(table, k, hints)
    if spelt_as(table, k, DATE):
        return _from_dates(table, k, beside, hints)
    return _from_numbers(table, k)


def in_zone(times: Times, zone: str | None) -> Times:
    """Local dates in UTC if the user names their zone, and else with any sign of summer time."""
    if not times.local:
        return times
    if zone:
        dates = localize(pd.DatetimeIndex(times.values), zone).tz_convert(None)
        notes = [*times.notes, f"Its dates are turned from {zone} into UTC."]
        return replace(times, values=dates.to_numpy(), notes=notes, local=False)
    change = clock_change(times.values)
    if change is None:
        return times
    message = (
        f"The dates jump by an hour after {change}, as at a change of daylight saving. Name their "
        f"zone with {option('timezone')}, or pass UTC if the clock was not changed."
    )
    return replace(times, notes=[*times.notes, as_warning(message)])
