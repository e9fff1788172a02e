"""A study's data: whatever holds some trials becomes one `Block`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.data import arrays
from pm_cgpr.data.trials import on_one_axis
from pm_cgpr.io import damage
from pm_cgpr.io.arrays import open_npy
from pm_cgpr.io.electrophysiology import data_channels, is_mne, picked_names
from pm_cgpr.io.formats import blaming, open_with_mne
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.labelled import as_labelled, channel_names
from pm_cgpr.io.moves import ROUNDING
from pm_cgpr.io.names import listing
from pm_cgpr.io.reading import read
from pm_cgpr.io.reading_warnings import warnings_in
from pm_cgpr.solvers.grid import lattice

_MOST_UNPICKED = 8  # channels. More are rarely meant to be one factor


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `fit_study` that say how to take the data."""

    fs: float | None
    t: Any
    picks: Any
    unit: str | None
    time_unit: str | None


@dataclass(frozen=True, kw_only=True)
class Block:
    y: np.ndarray  # (trial, channel, time), with NaN in gaps
    t: np.ndarray  # even
    channels: list[str]  # an empty name if there is one and it has none
    labels: pd.DataFrame  # what is known of each trial, by its label
    unit: str | None
    time_unit: str | None
    notes: tuple[str, ...]

    @property
    def is_usable(self) -> np.ndarray:
        """Of each trial. One that is flat or mostly missing in any channel counts as rejected."""
        known = np.isfinite(self.y).sum(axis=2) >= max(arrays.MIN_TIMES, len(self.t) // 10)
        varies = np.fmax.reduce(self.y, axis=2) > np.fmin.reduce(self.y, axis=2)
        return (known & varies).all(axis=1)

    def only(self, trials: np.ndarray) -> "Block":
        return replace(self, y=self.y[trials], labels=self.labels.iloc[trials])


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def by_subject(data: Any) -> dict[Any, Any] | None:
    """None if the data are one block."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        if not data:
            raise ValueError("data holds no subject.")
        return dict(data)
    if not isinstance(data, list | tuple) or not data:
        return None
    if all(is_path(x) or is_mne(x) or isinstance(x, xr.Dataset) or np.ndim(x) > 1 for x in data):
        return dict(enumerate(data))
    return None


def _opened(path: Path, reading: Reading) -> tuple[Any, list[str]]:
    """Its trials, and notes on the file. Those of `read` are in the array's attributes."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.name.lower().endswith((".fif", ".fif.gz")):
        file = open_with_mne(path)
        if warnings_in(file.notes):  # a study would go on with whichever trials can be read
            raise damage.garbled(path, "it is cut short, or its parts do not fit together")
        return file.recording, file.notes
    if path.suffix.lower() == ".npy":
        return open_npy(path)
    if path.suffix.lower() == ".nc":
        with blaming(path, "netCDF"):
            return xr.load_dataarray(path), []
    picks = [reading.picks] if np.ndim(reading.picks) == 0 else reading.picks
    found = [read(path, column=pick, fs=reading.fs) for pick in picks]
    if reading.picks is None:
        return found[0], []
    return xr.concat(found, pd.Index(picks, name="channel"), combine_attrs="override"), []


def _with_channels(item: Any, picks: Any) -> Any:
    """A plain (trial, channel, time) array gets labels. Names in `picks` name its channels."""
    if is_mne(item) or isinstance(item, xr.DataArray | xr.Dataset):
        return item
    if isinstance(item, pd.DataFrame):
        return item.to_numpy()
    if not isinstance(item, np.ndarray) or item.ndim != 3:
        return item
    names = [] if picks is None else list(np.atleast_1d(picks))
    is_named = len(names) == item.shape[1] and all(isinstance(x, str) for x in names)
    coords = {"channel": names if is_named else np.arange(item.shape[1])}
    return xr.DataArray(arrays.real_array(item, "data"), coords, ("trial", "channel", "sample"))


def _picks_of(item: Any, picks: Any) -> list[Any]:
    if is_mne(item) and isinstance(picks, str) and picks in item.get_channel_types():
        return picked_names(item, picks)
    if picks is not None:
        listed = [picks] if np.ndim(picks) == 0 else list(picks)
        if not listed or len(set(listed)) < len(listed):
            raise ValueError("picks must name at least one channel, and none twice.")
        return listed
    names = channel_names(item)
    names = [names[k] for k in data_channels(item)] if is_mne(item) else names
    if len(names) > _MOST_UNPICKED:
        raise ValueError(f"Say which channels to study. Give picks= some of: {listing(names)}.")
    return names or [None]


def _labels(item: Any, source: Any, count: int) -> pd.DataFrame:
    if is_mne(item):
        labels = pd.DataFrame(index=item.selection)
        if isinstance(item.metadata, pd.DataFrame):
            labels = item.metadata.set_axis(labels.index)
        names = {code: name for name, code in item.event_id.items()}
        events = pd.Categorical([names[x] for x in item.events[:, 2]], list(item.event_id))
        return labels if "condition" in labels else labels.assign(condition=events)
    if not isinstance(source, xr.DataArray):
        return pd.DataFrame(index=range(count))
    dim = source.dims[0]
    columns = {x: y.values for x, y in source.coords.items() if y.dims == (dim,) and x != dim}
    return pd.DataFrame(columns, source[dim].values)


def _on_an_even_grid(y: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(t)
    grid = lattice(t[order], ROUNDING)
    if grid is None or not np.all(np.diff(grid[1])):
        raise ValueError(
            "fit_study needs trials on one even grid of times, with NaN in any gaps. pm_cgpr.fit "
            "takes uneven times."
        )
    spacing, index = grid
    full = np.full((len(y), index[-1] + 1), np.nan)
    full[:, index] = y[:, order]
    return full, t.min() + spacing * np.arange(index[-1] + 1)


def block_of(item: Any, reading: Reading) -> Block | None:
    """None if it has no trials left."""
    item, notes = _opened(Path(item), reading) if is_path(item) else (item, [])
    item = _with_channels(item, reading.picks)
    if is_mne(item) and not hasattr(item, "events"):
        raise ValueError(f"fit_study takes trials. Cut the {type(item).__name__} into Epochs.")
    rows, channels = [], []
    for pick in _picks_of(item, reading.picks):
        if is_mne(item) and not len(item.events):
            return None
        source = as_labelled(item, pick, reading.t)
        options = vars(reading) | {"picks": None}
        given = unpack(item if source is None else source, **options, warn=False)
        if not len(given.values):
            return None
        values = arrays.series_or_trials(given.values)
        if not isinstance(values, list) and values.ndim == 1 and np.ndim(given.values) < 2:
            raise ValueError("fit_study takes (trial, time) data. pm_cgpr.fit takes one series.")
        if given.clock.dtype is not None:
            raise ValueError("Give the trials' times as numbers, counted from the event.")
        values = values if isinstance(values, list) else np.atleast_2d(values)
        y, t = _on_an_even_grid(*on_one_axis(values, given.fs, given.t, None)[:2])
        if np.isinf(y).any():
            raise ValueError("data holds infinite values. Set them to NaN, a gap.")
        rows.append(y)
        has_own_name = given.channel and not isinstance(pick, str) and is_mne(item)
        channels.append(str(given.channel or "") if pick is None or has_own_name else str(pick))
        notes += given.notes
    return Block(
        y=np.stack(rows, axis=1),
        t=t,
        channels=channels,
        labels=_labels(item, source, len(y)),
        unit=given.unit,
        time_unit=given.time_unit or ("s" if given.t is None else None),
        notes=tuple(dict.fromkeys(notes)),
    )
