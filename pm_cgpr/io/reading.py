"""From a file, as people save it, to arrays with a time coordinate."""

import math
import numbers
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.io import electrophysiology
from pm_cgpr.io.arrays import read_npy, read_wav
from pm_cgpr.io.matlab import read_mat
from pm_cgpr.io.names import find, listing, option
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size
from pm_cgpr.io.text import read_text
from pm_cgpr.io.timecolumn import (
    Times,
    counts_rows,
    find_times,
    may_be_times,
    times_from_counter,
    times_in,
)
from pm_cgpr.io.timeline import RATE_TOLERANCE, Timeline, from_rate, from_times
from pm_cgpr.io.workbook import read_workbook

SUNSPOTS = Path(__file__).with_name("sunspots.csv")
Column = str | int
Source = Table | Any  # or MNE's Raw or Epochs


def read(
    path: str | os.PathLike[str],
    column: Column | None = None,
    time: Column | None = None,
    fs: float | None = None,
    *,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    empty_rows: str | None = None,
    sheet: str | int | None = None,
    keep_times: bool = False,
    matrix: str | None = None,
) -> xr.DataArray:
    """Read one series from delimited text, .xlsx, .npy, .mat, WAV, EDF, BDF or FIF.

    Parameters
    ----------
    column, time : str or int, optional
        The data and the times, by name or by number from 1. Needed only where there is a choice.
    fs : float, optional
        The sampling rate in Hz, if the file has neither a rate nor times.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,234 leave it open.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order in dates such as 01/02/2024.
    encoding : str, optional
        Overrides the detected encoding.
    empty_rows : {"gap", "skip"}, optional
        What an empty row means in a table without times.
    sheet : str or int, optional
        The sheet of a workbook. By default, the first with data.
    keep_times : bool
        Take the timestamps as exact, rather than look for the even grid behind them.
    matrix : {"trials", "columns"}, optional
        What a matrix in a .mat or .npy file holds. Channels are columns.

    Returns
    -------
    xarray.DataArray
        With dims (time,) or (trial, time), and NaN in gaps. ``attrs["notes"]`` says how the file
        was read.
    """
    hints = Hints(decimal, dates, encoding, empty_rows, sheet, keep_times, matrix)
    source = open_file(path, hints, by_column=column is not None or time is not None)
    wanted = None if column is None else [column]
    (array,) = take_columns(source, wanted, time, fs, hints, single=True).values()
    return array


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[Column] | None = None,
    time: Column | None = None,
    fs: float | None = None,
    **hints: Any,
) -> dict[str, xr.DataArray]:
    """As `read`, in one pass, for several columns or (None) all of numbers but times and counts."""
    settled = Hints(**hints)
    return take_columns(open_file(path, settled, by_column=True), columns, time, fs, settled)


@contextmanager
def _blaming(path: Path | str, kind: str) -> Iterator[None]:
    """Other libraries' readers fail on a damaged file with errors of every type."""
    try:
        yield
    except Exception as error:
        innermost = error.__traceback__
        while innermost and innermost.tb_next:
            innermost = innermost.tb_next
        raised_in = innermost.tb_frame.f_globals.get("__package__") if innermost else None
        if isinstance(error, ValueError) and raised_in == __package__:
            raise
        reason = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"{path} is not a whole {kind} file: {reason}") from error


def open_file(path: str | os.PathLike[str], hints: Hints, by_column: bool) -> Source:
    path = Path(path).expanduser()
    with path.open("rb") as file:
        start = file.read(4)
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in (".edf", ".bdf", ".fif"):
        with _blaming(path, suffix):
            return electrophysiology.open_recording(path)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old or locked workbook. Save it as plain .xlsx or .csv.")
    readers = {
        ".npy": lambda: read_npy(path, by_column, hints),
        ".mat": lambda: read_mat(path, hints),
        ".wav": lambda: read_wav(path),
        ".xlsx": lambda: read_workbook(path, hints),
        ".xlsm": lambda: read_workbook(path, hints),
    }
    if suffix not in readers:
        return read_text(path, hints)
    check_size(path, path.stat().st_size, MAX_ARRAY_BYTES)
    with _blaming(path, suffix):
        return readers[suffix]()


def take_columns(
    source: Source,
    columns: Sequence[Column] | None,
    time: Column | None,
    fs: float | None,
    hints: Hints,
    single: bool = False,
) -> dict[str, xr.DataArray]:
    if fs is not None and not (isinstance(fs, numbers.Real) and 0 < float(fs) < math.inf):
        raise ValueError(f"{option('fs')} must be a positive rate in Hz, not {fs!r}.")
    names = source.names if isinstance(source, Table) else source.ch_names
    wanted = [columns] if isinstance(columns, str) else columns or []
    try:
        chosen = list(dict.fromkeys(find(names, each, option("column")) for each in wanted))
        if isinstance(source, Table):
            arrays = _from_table(source, chosen, time, fs, hints, single)
        else:
            chosen = chosen or _offered(names, electrophysiology.data_channels(source), single)
            arrays = dict(zip(chosen, _from_mne(source, chosen, time, fs), strict=True))
    except ValueError as error:
        if isinstance(source, Table) and source.asides:
            raise ValueError(" ".join([str(error), *source.asides])) from None
        raise
    taken = [names[k] for k in arrays]
    return {
        names[k] if taken.count(names[k]) == 1 else f"{names[k]} #{k + 1}": array
        for k, array in arrays.items()
    }


def _offered(names: list[str], data: list[int], single: bool) -> list[int]:
    if not data:
        raise ValueError(
            f"No column holds data. Name one with {option('column')}: {listing(names)}."
        )
    if single and len(data) > 1:
        choices = listing([names[k] for k in data])
        raise ValueError(f"Pick the data with {option('column')}: {choices}.")
    return data


def _from_mne(
    recording: Any, channels: list[int], time: Column | None, fs: float | None
) -> list[xr.DataArray]:
    rate = recording.info["sfreq"]
    if time is not None or (fs and abs(fs / rate - 1) > RATE_TOLERANCE):
        flag = option("fs" if time is None else "time")
        raise ValueError(f"The file states its rate, {rate:g} Hz. Leave {flag} out.")
    with _blaming("This", "EDF, BDF or FIF"):
        arrays = electrophysiology.channel_arrays(recording, channels)
        padding = electrophysiology.padding(recording)
    notes = [f"Read by MNE as {type(recording).__name__}.", f"The file states {rate:g} Hz."]
    if padding:
        notes.append(f"The last {padding} samples are zero on every channel, and are left out.")
        arrays = [array[:-padding] for array in arrays]
    return [x.assign_attrs(notes="\n".join([*notes, x.attrs["notes"]]).strip()) for x in arrays]


def _timeline(
    table: Table, times: Times | None, length: int, fs: float | None, hints: Hints, named: bool
) -> Timeline:
    """The user's word counts for more than the file's, and its times for more than its rate."""
    rate, notes = fs or table.rate, []
    if table.rate:
        overridden = f", but {fs:g} Hz is used" if fs and fs != table.rate else ""
        notes.append(f"The file states {table.rate:g} Hz{overridden}.")
    if times is not None:
        source = " and ".join(repr(table.names[k]) for k in times.columns)
        if len(times.values) != length:
            raise ValueError(f"{source} has {len(times.values)} times, for {length} samples.")
        timeline, agrees = from_times(times, rate, hints)
        if fs and named and not agrees:
            raise ValueError(f"The times in {source} are not at {fs:g} Hz. Give only one of them.")
        uneven = timeline.places is None and not hints.keep_times
        if agrees or named or not (fs or (rate and uneven)):
            notes.append(f"The times are from {source}.")
            notes += ["They do not bear out the stated rate."] if rate and not agrees else []
            untimed = pd.isna(times.values) & (True if table.empty is None else ~table.empty)
            notes += [f"{untimed.sum()} rows without a time are left out."] if untimed.any() else []
            return replace(timeline, notes=notes + timeline.notes)
        notes.append(f"The times in {source} are not at {rate:g} Hz, and are not used.")
    assert rate is not None  # or else times would have been demanded
    if counted := times_from_counter(table, length, rate):
        timeline = from_times(counted, rate, hints)[0]
    else:
        timeline = from_rate(table, length, rate, hints)
    return replace(timeline, notes=notes + timeline.notes)


def _from_table(
    table: Table,
    chosen: list[int],
    time: Column | None,
    fs: float | None,
    hints: Hints,
    single: bool,
) -> dict[int, xr.DataArray]:
    times: Times | None
    if time is None:
        times = find_times(table, chosen, hints.dates, needed=not (fs or table.rate))
    else:
        times = times_in(table, find(table.names, time, option("time")), hints.dates)
    used = times.columns if times else []
    if set(used) & set(chosen):
        raise ValueError(f"{option('column')} and {option('time')} name the same column.")
    if not chosen:
        numeric = [k for k in range(len(table.names)) if k not in used and table.holds_numbers(k)]
        data = [k for k in numeric if not may_be_times(table, k) and not counts_rows(table, k)]
        chosen = _offered(table.names, data or numeric, single)

    arrays, timelines = {}, {}
    for k in chosen:
        values = table.numbers(k)
        length = values.shape[-1]
        if length not in timelines:
            timelines[length] = _timeline(table, times, length, fs, hints, time is not None)
        timeline = timelines[length]
        about_time: dict[str, Any] = {"units": timeline.unit} if timeline.unit else {}
        about_time |= {"exact": 1} if hints.keep_times else {}
        coordinates: dict[str, Any] = {"time": ("time", timeline.times, about_time)}
        if values.ndim == 2:
            labels = table.trial_labels.items()
            coordinates |= {name: ("trial", x) for name, x in labels if len(x) == len(values)}
            coordinates.setdefault("trial", np.arange(len(values)))
        attrs = {"notes": "\n".join(table.notes + timeline.notes)}
        attrs |= {"units": table.units[k]} if k in table.units else {}
        dims = ("trial", "time")[-values.ndim :]
        arrays[k] = xr.DataArray(timeline.arrange(values), coordinates, dims, table.names[k], attrs)
    return arrays
