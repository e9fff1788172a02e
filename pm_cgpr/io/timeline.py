"""The time axis of a table, and the place of each row on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pm_cgpr.io.badtimes import stray_times
from pm_cgpr.io.clock import Clock
from pm_cgpr.io.even import Grid, crowding_warnings, even_grid
from pm_cgpr.io.names import option
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import Hints, Table
from pm_cgpr.io.timevalues import Times
from pm_cgpr.io.units import SECONDS

RATE_TOLERANCE = 0.02  # between a stated rate and that of a computer's timestamps


@dataclass(frozen=True)
class Timeline:
    times: np.ndarray
    unit: str | None
    rows: np.ndarray  # those of the table that are used
    notes: list[str]
    places: np.ndarray | None = None  # of these rows among the times, if not one each in order

    def arrange(self, column: np.ndarray) -> np.ndarray:
        values = column[..., self.rows]
        if self.places is None:
            return values
        arranged = np.full((*values.shape[:-1], len(self.times)), np.nan)
        arranged[..., self.places] = values
        return arranged


def from_rate(table: Table, length: int, rate: float, hints: Hints) -> Timeline:
    rows, notes = np.arange(length), []
    if table.empty is not None and table.lines is not None and table.empty.any():
        if hints.empty_rows is None:
            raise ValueError(
                f"Line {table.lines[table.empty.argmax()]} is empty, and may or may not be a "
                f"missing sample. Pass {option('empty_rows', 'gap')} or "
                f"{option('empty_rows', 'skip')}."
            )
        if hints.empty_rows == "skip":
            rows = rows[~table.empty]
            notes.append(f"{table.empty.sum()} empty rows are skipped.")
    elif table.lines is not None and (skipped := np.ptp(table.lines) + 1 - length):
        notes.append(f"{skipped} blank or comment lines among the rows are skipped.")
    above = table.empty_above if hints.empty_rows == "gap" else 0
    if table.empty_above > 1 and hints.empty_rows is None:  # one only sets the header apart
        message = (
            f"The {table.empty_above} empty rows under the header are left out. If they are "
            f"missing samples, every time is too early: pass {option('empty_rows', 'gap')}."
        )
        notes.append(as_warning(message))
    times = table.start + np.arange(above + len(rows)) / rate
    return Timeline(times, "s", rows, notes, above + np.arange(len(rows)) if above else None)


def _on_grid(grid: Grid, times: np.ndarray, unit: str | None, rows: np.ndarray) -> Timeline:
    places, first = np.unique(grid.index, return_index=True)
    notes = []
    if len(places) < len(rows):
        notes.append(f"{len(rows) - len(places)} rows that repeat the time before are left out.")
    if len(places) < len(times):
        notes.append(f"{len(times) - len(places)} samples that the times skip are gaps.")
    return Timeline(times, unit, rows[first], notes, places)


def _agrees(grid: Grid, unit: str | None, rate: float) -> float | None:
    """The seconds in a unit of the timestamps, if by them the rate is as stated."""
    for seconds in [SECONDS[unit]] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
        if abs(grid.step * seconds * rate - 1) < RATE_TOLERANCE:
            return seconds
    return None


def from_times(times: Times, rate: float | None, hints: Hints) -> tuple[Timeline, bool]:
    """The timeline, and whether it bears out `rate`. If so, the times only show the gaps."""
    dated = times.dated
    rows = np.flatnonzero(pd.notna(times.values) if dated else np.isfinite(times.values))
    if not len(rows):
        raise ValueError("The column of times is empty.")
    clock = Clock.of(times.values[rows]) if dated else Clock()
    numbers, unit = clock.to_numbers(times.values[rows]), "s" if dated else times.unit
    notes, steps = list(times.notes), np.diff(numbers)
    if (steps < 0).sum() > 9 * (steps > 0).sum():
        rows, numbers = rows[::-1], numbers[::-1]
        notes.append("The rows run backwards in time, and are turned round.")

    grid = None if hints.keep_times else even_grid(numbers, unit, dated)
    seconds = _agrees(grid, unit, rate) if grid and rate else None
    if not (hints.keep_times or seconds):
        notes += crowding_warnings(numbers, grid, unit)
    if grid is None:
        notes.append("The times are kept as they are.")
        if strays := stray_times(numbers, times.values[rows]):
            notes.append(as_warning(strays[0]))
        elif falls := (np.diff(numbers) < 0).sum():
            notes.append(f"They go back {falls} times. Do the rows hold more than one series?")
        return Timeline(times.values[rows], times.unit, rows, notes), False

    count = np.arange(grid.index[-1] + 1)
    if rate and seconds:
        start = 0.0 if dated else seconds * grid.start
        notes = [f"The times count from {clock.to_user(grid.start)}."] if dated else notes
        if not grid.exact:
            notes.append(replace(grid, step=1 / rate).describe("s"))
            notes.append(f"By the timestamps, the rate is {1 / (grid.step * seconds):.6g} Hz.")
        timeline = _on_grid(grid, start + count / rate, "s", rows)
    else:
        if dated:
            axis = _even_dates(clock.to_user(grid.start), grid.step, count)
        else:
            axis = grid.start + grid.step * count
        if not grid.exact:
            notes.append(grid.describe(unit))
        elif not dated:
            axis[grid.index] = numbers  # to the last digit as the file has them
        timeline = _on_grid(grid, axis, times.unit, rows)
    return replace(timeline, notes=notes + timeline.notes), bool(seconds)


def _even_dates(start: np.ndarray, step: float, count: np.ndarray) -> np.ndarray:
    """In nanoseconds if the step needs them, and the dates allow."""
    nanoseconds = round(step * 1e9)
    if nanoseconds % 1000 and step < 1 and np.datetime64("1700") < start < np.datetime64("2200"):
        return start + count * np.timedelta64(nanoseconds, "ns")
    return start + count * np.timedelta64(round(step * 1e6), "us")
