"""Which columns of a table may hold the times."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.names import (
    is_counter,
    is_time,
    may_be_temperature,
    only_looks_like_time,
    runs_one_way,
    stem,
)
from pm_cgpr.io.table import Hints, Table
from pm_cgpr.io.timeline import RATE_TOLERANCE
from pm_cgpr.io.timevalues import Times, spelt_as, times_in
from pm_cgpr.io.units import SECONDS

# The short names of each part of a date, and its highest value.
_CALENDAR = {
    "year": (("yy", "yyyy", "yr"), 9999),
    "month": (("mm", "mo", "mon"), 12),
    "day": (("dd", "dy"), 31),
    "hour": (("hh", "hr"), 24),
    "minute": (("mm", "mn", "min"), 59),
    "second": (("ss", "sec"), 60),
}


def _named_as_time(table: Table, k: int) -> bool:
    name = table.names[k]
    if not is_time(name):
        name = name.rpartition(".")[2]  # the field of a struct
    if not is_time(name, table.units.get(k)) or not table.holds_numbers(k):
        return False
    return not may_be_temperature(name) or runs_one_way(table.numbers(k))


def may_be_times(table: Table, k: int) -> bool:
    return table.columns[k].ndim == 1 and (
        table.columns[k].dtype.kind in "mM"
        or k in table.stated_times
        or _named_as_time(table, k)
        or spelt_as(table, k, DATE)
        or spelt_as(table, k, TIME_OF_DAY)
    )


def counts_rows(table: Table, k: int) -> bool:
    if not (k in table.unnamed or is_counter(table.names[k])) or not table.holds_numbers(k):
        return False
    return counts_up(table.numbers(k))


def counts_up(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return bool(steps.size and np.mean(steps == 1) > 0.8)


def _calendar_columns(table: Table, data: list[int]) -> dict[str, int]:
    """A short name, as `mm` or `hr`, could be a measurement, and so must follow the part before."""
    stems = {k: stem(name) for k, name in enumerate(table.names) if k not in data}
    parts: dict[str, int] = {}
    for part, (short_names, highest) in _CALENDAR.items():
        named = [k for k, word in stems.items() if word == part]
        if named:
            parts[part] = named[-1]
            continue
        places = [max(parts.values()) + 1] if parts else list(stems)
        short = [k for k in places if stems.get(k) in short_names and table.holds_numbers(k)]
        if not short or np.nanmax(table.numbers(short[0])) > highest:
            break
        if parts and stems[parts["year"]] == "year" and not _repeats(table, parts):
            break
        parts[part] = short[0]
    return parts


def _repeats(table: Table, parts: dict[str, int]) -> bool:
    fields = pd.DataFrame({part: table.columns[k] for part, k in parts.items()})
    return bool(fields.duplicated().mean() > 0.25)


def _from_calendar(table: Table, data: list[int]) -> Times | None:
    """Dates spread over columns named year, month and so on."""
    parts = _calendar_columns(table, data)
    if len(parts) < 2 or not all(table.holds_numbers(k) for k in parts.values()):
        return None
    fields = pd.DataFrame({"day": 1} | {part: table.numbers(k) for part, k in parts.items()})
    if stem(table.names[parts["year"]]) == "yy" and fields["year"].max() < 100:
        fields["year"] += np.where(fields["year"] > 68, 1900, 2000)
    dates = pd.to_datetime(fields, errors="coerce")
    if (dates.isna() & fields.notna().all(axis=1)).any():
        return None
    return Times(list(parts.values()), dates.to_numpy().astype("datetime64[us]"), local=True)


def advance(times: Times) -> int:
    """How many different times there are."""
    return len(pd.unique(times.values[pd.notna(times.values)]))


def _contradicts(dates: Times, finer: Times) -> bool:
    """Whether coarse dates span another time than a finer clock, by more than their own steps."""
    if not dates.dated or finer.unit is None or advance(dates) < 3:
        return False
    ticks = np.diff(np.unique(dates.values[pd.notna(dates.values)])) / np.timedelta64(1, "s")
    span = (np.nanmax(finer.values) - np.nanmin(finer.values)) * SECONDS[finer.unit]
    return bool(abs(span - ticks.sum()) > RATE_TOLERANCE * span + 2 * np.median(ticks))


def _beside_data(table: Table, found: list[Times], data: list[int]) -> list[Times]:
    """The field of a struct goes by that struct's times, if it has any."""
    structs = {table.names[k].rpartition(".")[0] for k in data}
    own = [x for x in found if {table.names[x.columns[0]].rpartition(".")[0]} == structs]
    return own if own and all(structs) else found


def find_times(
    table: Table, data: list[int], hints: Hints, needed: Callable[[int], bool]
) -> list[Times]:
    """The finest clocks in a table, and any dates that contradict them.

    A column that cannot be read is an error if it is `needed`.
    """
    if stated := [k for k in table.stated_times if k not in data]:
        return [times_in(table, k, hints) for k in stated]
    calendar = _from_calendar(table, data)
    found = [calendar] if calendar else []
    passed_over = {*data, *([] if table.spare & set(data) else table.spare)}
    for k in range(len(table.names)):
        taken = any(k in each.columns for each in found)
        if k in passed_over or taken or not may_be_times(table, k):
            continue
        # Devices often write the same clock twice, as "Timestamp" and "Timestamp (Formatted)".
        twins = [j for each in found for j in each.columns if table.is_text(j) != table.is_text(k)]
        if stem(table.names[k]) in [stem(table.names[j]) for j in twins]:
            continue
        try:
            found.append(times_in(table, k, hints))
        except ValueError:
            if needed(k):
                raise
    found = _beside_data(table, found, data)
    most = max(map(advance, found), default=0)
    finest = [each for each in found if advance(each) == most]
    if finest and finest[0] is calendar:
        return finest[:1]
    return finest + [x for x in found if advance(x) < most and _contradicts(x, finest[0])]


def leading_times(table: Table, data: list[int], hints: Hints) -> Times | None:
    """The first column, whatever its name, if it rises as times do."""
    k = next((k for k in range(len(table.names)) if k not in table.spare), None)
    if k is None or k in data or table.columns[k].ndim > 1 or not table.holds_numbers(k):
        return None
    if counts_rows(table, k) or only_looks_like_time(table.names[k], table.units.get(k)):
        return None
    times = times_in(table, k, hints)
    known = times.values[pd.notna(times.values)]
    rises = len(known) > 1 and known[-1] > known[0] and np.mean(known[1:] >= known[:-1]) > 0.9
    return times if rises else None
