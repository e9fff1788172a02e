"""From a file, as people save it, to arrays with a time coordinate."""

import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.io.electrophysiology import data_channels
from pm_cgpr.io.evidence import choose_times, settle_timeline
from pm_cgpr.io.formats import Source, blaming, open_file
from pm_cgpr.io.joins import with_joins
from pm_cgpr.io.mnefiles import MneFile
from pm_cgpr.io.names import find, listing, option
from pm_cgpr.io.reading_warnings import raise_warnings
from pm_cgpr.io.table import Hints, Table
from pm_cgpr.io.timecolumn import counts_rows, may_be_times
from pm_cgpr.io.timeline import RATE_TOLERANCE, Timeline
from pm_cgpr.io.timevalues import times_in

SUNSPOTS = Path(__file__).with_name("sunspots.csv")
Column = str | int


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
    clock: str | None = None,
    timezone: str | None = None,
) -> xr.DataArray:
    """Read one series from delimited text, .xlsx, .npy, .mat, WAV or a format that MNE reads.

    Parameters
    ----------
    path : str or path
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
        What a matrix in a .mat or .npy file holds. Channels are columns. For text and sheets,
        "columns" confirms that each series runs down a column.
    clock : {"hh:mm", "mm:ss"}, optional
        What a time such as 03:15 is.
    timezone : str, optional
        The zone of dates that state none, such as "Europe/Paris". They come back in UTC.

    Returns
    -------
    xarray.DataArray
        With dims (time,) or (trial, time), and NaN in gaps. ``attrs["notes"]`` says how the file
        was read. If the recording has joins, the coordinate ``joins_before`` counts them.

    Warns
    -----
    FitWarning
        Where the file could be read in another way. The message names the argument that settles it.

    Examples
    --------
    >>> import pandas as pd, pm_cgpr as cg
    >>> pd.DataFrame({"Time (ms)": [0, 4, 8], "O1 (µV)": [1.5, None, 2.0]}).to_csv("eeg.csv")
    >>> series = cg.read("eeg.csv", "O1")
    >>> series.values, series["time"].values
    (array([1.5, nan, 2. ]), array([0.   , 0.004, 0.008]))
    """
    hints = Hints(
        decimal=decimal,
        dates=dates,
        encoding=encoding,
        empty_rows=empty_rows,
        sheet=sheet,
        keep_times=keep_times,
        matrix=matrix,
        clock=clock,
        timezone=timezone,
    )
    source = open_file(path, hints, by_column=column is not None or time is not None)
    wanted = None if column is None else [column]
    (array,) = take_columns(source, wanted, time, fs, hints, single=True).values()
    raise_warnings(array.attrs["notes"].splitlines())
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
    arrays = take_columns(open_file(path, settled, by_column=True), columns, time, fs, settled)
    raise_warnings(note for x in arrays.values() for note in x.attrs["notes"].splitlines())
    return arrays


def _find_column(source: Source, wanted: Column) -> tuple[int, list[str]]:
    """Its position, and a note if a number is one column's name and another's place."""
    names = source.names
    if isinstance(source, Table) and wanted in source.aliases and wanted not in names:
        return source.aliases[str(wanted)], []
    k, text = find(names, wanted, option("column")), str(wanted).strip()
    if not (text in names and text.isdecimal() and 0 < int(text) <= len(names)):
        return k, []
    named, placed = names.index(text), int(text) - 1
    if named == placed:
        return k, []
    if k == named:
        return k, [f"{text} is taken for the name of column {k + 1}, not for column {text}."]
    return k, [f"{text} is taken for column {text}, {names[k]!r}. For the name, pass {text!r}."]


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
    names = source.names
    wanted = [columns] if isinstance(columns, str) else columns or []
    try:
        chosen = dict(_find_column(source, each) for each in wanted)
        if isinstance(source, Table):
            arrays = _from_table(source.without_rate_row(fs), list(chosen), time, fs, hints, single)
        else:
            arrays = _from_mne(source, list(chosen), time, fs, single)
    except ValueError as error:
        if isinstance(source, Table) and source.asides:
            raise ValueError(" ".join([str(error), *source.asides])) from None
        raise
    for k, notes in chosen.items():
        arrays[k].attrs["notes"] = "\n".join([arrays[k].attrs["notes"], *notes])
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
    file: MneFile, chosen: list[int], time: Column | None, fs: float | None, single: bool
) -> dict[int, xr.DataArray]:
    chosen = chosen or _offered(file.names, data_channels(file.recording), single)
    for rate in map(file.rate, chosen):
        if time is not None or (fs and abs(fs / rate - 1) > RATE_TOLERANCE):
            flag = option("fs" if time is None else "time")
            raise ValueError(f"The file states its rate, {rate:g} Hz. Leave {flag} out.")
    with blaming(file.path, file.path.suffix.lower()):
        return file.arrays(chosen)


def _data_columns(table: Table, used: list[int], single: bool) -> list[int]:
    """Those that are read if the user names none."""
    unused = [k for k in range(len(table.names)) if k not in used and k not in table.spare]
    numeric = [k for k in unused if table.holds_numbers(k)]
    data = [k for k in numeric if not may_be_times(table, k) and not counts_rows(table, k)]
    offered = _offered(table.names, data or numeric, single)
    size = sum(table.columns[k].size for k in offered)
    if larger := [name for name, unread in table.unread.items() if unread > size]:
        raise ValueError(
            f"The data may be in {listing(larger)}. To read something else, name it with "
            f"{option('column')}: {listing([table.names[k] for k in offered])}."
        )
    return offered


def _as_array(table: Table, k: int, timeline: Timeline, hints: Hints) -> xr.DataArray:
    values = table.numbers(k)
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
    array = xr.DataArray(timeline.arrange(values), coordinates, dims, table.names[k], attrs)
    return with_joins(array, table.joins[k]) if k in table.joins and values.ndim == 1 else array


def _from_table(
    table: Table,
    chosen: list[int],
    time: Column | None,
    fs: float | None,
    hints: Hints,
    single: bool,
) -> dict[int, xr.DataArray]:
    if time is None:
        times = choose_times(table, chosen, fs, hints)
    else:
        times = times_in(table, find(table.names, time, option("time")), hints)
    used = times.columns if times else []
    if set(used) & set(chosen):
        raise ValueError(f"{option('column')} and {option('time')} name the same column.")
    lengths = {k: table.columns[k].shape[-1] for k in chosen or _data_columns(table, used, single)}
    timelines = {
        length: settle_timeline(table, times, length, fs, hints, named=time is not None)
        for length in dict.fromkeys(lengths.values())
    }
    return {k: _as_array(table, k, timelines[length], hints) for k, length in lengths.items()}
