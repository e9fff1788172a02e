"""One series or one set of trials, out of a pandas, xarray or MNE object."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.errors import check_samples
from pm_cgpr.io.electrophysiology import (
    channel_arrays,
    count_samples,
    data_channels,
    is_mne,
    with_edf_header,
)
from pm_cgpr.io.names import find, is_time, listing, may_be_temperature, runs_one_way, stem, unit_in

_TRIAL_DIMS = {"trial", "trials", "epoch", "epochs"}
_CHANNEL_DIMS = {"channel", "channels", "chan", "ch", "sensor", "electrode", "variable"}


def pick(names: list[Any], picks: Any, what: str, offered: list[int] | None = None) -> int:
    """A number is a label if there is such, and else a position from 0, as in MNE."""
    offered = list(range(len(names))) if offered is None else offered
    if isinstance(picks, tuple) and picks in names:
        return names.index(picks)
    several = isinstance(picks, list | tuple | np.ndarray)
    if several and len(picks) == 1:
        return pick(names, picks[0], what)
    if picks is None and len(offered) == 1:
        return offered[0]
    if picks is None or several:
        raise ValueError(
            f"A fit takes one {what}. Give picks= one of: {listing([names[k] for k in offered])}. "
            "fit_many takes several."
        )
    if not isinstance(picks, numbers.Integral):
        return find(names, picks, "picks=", what)
    if picks in names:
        return names.index(picks)
    if not -len(names) <= int(picks) < len(names):
        raise ValueError(f"picks={picks} is out of range for {len(names)} {what}s.")
    return int(picks) % len(names)


def channel_names(data: Any) -> list[Any]:
    if is_mne(data):
        return list(getattr(data, "ch_names", []))
    if isinstance(data, xr.Dataset):
        return list(data.data_vars)
    if isinstance(data, xr.DataArray):
        dims = [dim for dim in data.dims if stem(str(dim)) in _CHANNEL_DIMS]
        return data[dims[0]].values.tolist() if dims else []
    return list(data.columns) if isinstance(data, pd.DataFrame) else []


def check_same_pick(recordings: Mapping[Any, Any], picks: Any) -> None:
    """A number must stand for the same channel in each."""
    if np.size(picks) != 1 or not isinstance(np.ravel(picks)[0], numbers.Integral):
        return
    picked: dict[str, str] = {}
    for name, data in recordings.items():
        if names := channel_names(data):
            channel = names[pick(names, picks, "channel")]
            picked.setdefault(stem(str(channel)), f"{channel} in {name!r}")
    if len(picked) > 1:
        first, second, *_ = picked.values()
        raise ValueError(f"picks={picks} is {first} but {second}. Give picks= the channel's name.")


def from_mne(recording: Any, picks: Any) -> xr.DataArray:
    # Asking a long Raw for its times would take much memory.
    if not {"ch_names", "times", "get_data"} <= set(dir(recording)) or hasattr(recording, "freqs"):
        raise ValueError(f"Pass MNE's Raw, Epochs or Evoked, not {type(recording).__name__}.")
    channel = pick(recording.ch_names, picks, "channel", data_channels(recording))
    check_samples(count_samples(recording))
    (array,) = channel_arrays(recording, [channel])
    return with_edf_header(array, recording)


def holds_times(column: pd.Series) -> bool:
    """Whether a column of a frame is plainly the time."""
    name = str(column.name)
    if may_be_temperature(name) and column.dtype.kind in "iuf":
        return is_time(name) and runs_one_way(series_values(column))
    return column.dtype.kind in "mM" or is_time(name)


def from_frame(frame: pd.DataFrame, picks: Any, t: Any) -> pd.Series:
    """`t` may name the column of times. One that is plainly such is found, failing an index."""
    check_samples(len(frame))
    names = list(frame.columns)
    if isinstance(t, str):
        clocks = [find(names, t, "t=")]
    else:
        clocks = [k for k, (_, column) in enumerate(frame.items()) if holds_times(column)]
    column = pick(names, picks, "column", [k for k in range(len(names)) if k not in clocks] or None)
    series = frame.iloc[:, column]
    clocks = [k for k in clocks if k != column]
    unindexed = frame.index.name is None and frame.index.dtype.kind in "iu"
    if len(clocks) == 1 and (isinstance(t, str) or (t is None and unindexed)):
        return series.set_axis(pd.Index(frame.iloc[:, clocks[0]]))
    return series


def series_values(series: pd.Series) -> np.ndarray:
    if series.dtype.kind in "mMc":
        raise ValueError(f"data must hold real numbers, not {series.dtype}.")
    try:
        return series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"data must hold real numbers: {error}") from None


def unit_of(data: pd.Series | xr.DataArray) -> str | None:
    """netCDF files may give it as bytes, or as the number 1."""
    stated = data.attrs.get("units")
    if stated is not None:
        words = np.ravel(stated).tolist()
        stated = " ".join(
            x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in words
        )
    return stated or (unit_in(str(data.name)) if isinstance(data, pd.Series) else None)


def _time_dim(array: xr.DataArray) -> str:
    dims = [str(dim) for dim in array.dims]
    for found in (
        [dim for dim in dims if dim == "time"],
        [str(array["time"].dims[0])] if "time" in array.coords and array["time"].ndim == 1 else [],
        [dim for dim in dims if is_time(dim)],
        [dim for dim in dims if array[dim].dtype.kind in "mM"],
        [dim for dim in dims if stem(dim) not in _TRIAL_DIMS | _CHANNEL_DIMS],
    ):
        if len(found) == 1:
            return found[0]
    raise ValueError(f"Which of the dims ({listing(dims)}) is time? Rename it to 'time'.")


def from_xarray(data: xr.DataArray | xr.Dataset, picks: Any) -> xr.DataArray:
    """With time as the last dim, whatever its name."""
    if isinstance(data, xr.Dataset):
        names = list(data.data_vars)
        return from_xarray(data[names[pick(names, picks, "variable")]], None)
    time = _time_dim(data)
    others = [str(dim) for dim in data.dims if dim != time]
    channels = [dim for dim in others if stem(dim) in _CHANNEL_DIMS]
    if picks is not None and not channels:
        channels = [dim for dim in others if stem(dim) not in _TRIAL_DIMS]
        if len(channels) != 1:
            raise ValueError("picks= needs a dim of channels. Select with data.sel(...) instead.")
    if channels:
        data = data.isel({channels[0]: pick(data[channels[0]].values.tolist(), picks, "channel")})
    spare = [dim for dim in data.dims if dim != time and stem(str(dim)) not in _TRIAL_DIMS]
    data = data.squeeze([dim for dim in spare if data.sizes[dim] == 1])
    if data.ndim > 2:
        raise ValueError(
            f"data has dims ({listing(data.dims)}), but a fit takes time and trials at most. "
            "Select with picks= or data.sel(...)."
        )
    return data.transpose(..., time)


def as_labelled(data: Any, picks: Any, t: Any) -> pd.Series | xr.DataArray | None:
    """None for plain data."""
    if is_mne(data):
        return from_mne(data, picks)
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray(data, picks)
    if isinstance(data, pd.DataFrame):
        return from_frame(data, picks, t)
    if picks is not None:
        raise ValueError("picks= selects from MNE objects, DataFrames and xarray, not from this.")
    return data if isinstance(data, pd.Series) else None
