"""A study's data: whatever holds some trials becomes one `Block`."""

import numbers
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
from pm_cgpr.errors import check_samples, count_values
from pm_cgpr.io import damage
from pm_cgpr.io.arrays import open_npy
from pm_cgpr.io.electrophysiology import data_channels, is_mne, picked_names
from pm_cgpr.io.formats import blaming, open_file
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.labelled import as_labelled, channel_names, pick, series_values
from pm_cgpr.io.moves import ROUNDING
from pm_cgpr.io.names import check_distinct, listing
from pm_cgpr.io.reading import take_columns
from pm_cgpr.io.reading_warnings import warnings_in
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size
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
    metadata: frozenset[str]  # the labels that come from the metadata of Epochs
    unit: str | None
    time_unit: str | None
    notes: tuple[str, ...]

    @property
    def has_signal(self) -> np.ndarray:
        """(trial, channel): whether it is neither flat nor mostly missing."""
        known = np.isfinite(self.y).sum(axis=2) >= max(arrays.MIN_TIMES, len(self.t) // 10)
        return known & (np.fmax.reduce(self.y, axis=2) > np.fmin.reduce(self.y, axis=2))

    def only(self, trials: np.ndarray) -> "Block":
        return replace(self, y=self.y[trials], labels=self.labels.iloc[trials])


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def by_subject(data: Any) -> dict[Any, Any]:
    """Under the name None if the data are one block. Paths become absolute.

    A worker that an earlier call started is still in the folder of that call.
    """
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        if not data:
            raise ValueError("data holds no subject.")
        check_distinct(data, "subjects")
        sources = dict(data)
    elif isinstance(data, list | tuple) and data and all(map(_holds_trials, data)):
        sources = dict(enumerate(data))
    else:
        sources = {None: data}
    return {x: Path(y).expanduser().absolute() if is_path(y) else y for x, y in sources.items()}


def _holds_trials(item: Any) -> bool:
    return is_path(item) or is_mne(item) or isinstance(item, xr.Dataset) or np.ndim(item) > 1


def _opened(path: Path, reading: Reading) -> tuple[Any, list[str], Any]:
    """What the file would be in memory, notes on it, and the picks that are still to be made."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.suffix.lower() == ".npy":
        return *open_npy(path), reading.picks
    if path.suffix.lower() == ".nc":
        with blaming(path, "netCDF"), xr.open_dataset(path) as dataset:
            check_size(path, 8 * sum(x.size for x in dataset.values()), MAX_ARRAY_BYTES)
            variables = list(dataset.load().values())
        return variables[0] if len(variables) == 1 else dataset, [], reading.picks
    file = open_file(path, Hints(), by_column=reading.picks is not None)
    if isinstance(file, Table):
        trials = _from_table(file, reading)
        return trials, [], channel_names(trials) or None
    if path.name.lower().endswith((".fif", ".fif.gz")) and warnings_in(file.notes):
        # A study would go on with whichever trials can be read.
        raise damage.garbled(path, "it is cut short, or its parts do not fit together")
    return file.recording, file.notes, reading.picks


def _from_table(table: Table, reading: Reading) -> xr.DataArray:
    if reading.picks is None:
        return take_columns(table, None, None, reading.fs, Hints(), single=True).popitem()[1]
    channels = [k for k, x in enumerate(table.columns) if x.ndim == 2 and k not in table.spare]
    names = [table.names[k] for k in channels]
    columns = [
        x if isinstance(x, str) else 1 + channels[pick(names, x, "channel")]
        for x in _listed(reading.picks)
    ]
    found = take_columns(table, columns, None, reading.fs, Hints())
    if len(found) < len(columns):
        raise ValueError("picks names a channel twice.")
    labels = [x if isinstance(x, str) else name for x, name in zip(columns, found, strict=True)]
    index = pd.Index(labels, name="channel")
    return xr.concat(found.values(), index, combine_attrs="override")


def _with_channels(item: Any, picks: Any) -> Any:
    """A plain (trial, channel, time) array gets labels. Names in `picks` name its channels."""
    if isinstance(item, pd.DataFrame):
        check_samples(item.size)
        return np.stack([series_values(x) for _, x in item.items()], axis=1)
    if not isinstance(item, np.ndarray) or item.ndim != 3:
        return item
    names = [] if picks is None else list(np.atleast_1d(picks))
    is_named = len(names) == item.shape[1] and all(isinstance(x, str) for x in names)
    coords = {"channel": names if is_named else np.arange(item.shape[1])}
    return xr.DataArray(item, coords, ("trial", "channel", "sample"))


def _listed(picks: Any) -> list[Any]:
    listed = [picks] if np.ndim(picks) == 0 else list(picks)
    if not listed or len(set(listed)) < len(listed):
        raise ValueError("picks must name at least one channel, and none twice.")
    return listed


def _picks_of(item: Any, picks: Any) -> list[Any]:
    if is_mne(item) and isinstance(picks, str) and picks in item.get_channel_types():
        return picked_names(item, picks)
    if picks is not None:
        return _listed(picks)
    names = channel_names(item)
    names = [names[k] for k in data_channels(item)] if is_mne(item) else names
    if len(names) > _MOST_UNPICKED:
        raise ValueError(f"Say which channels to study. Give picks= some of: {listing(names)}.")
    return names or [None]


def _labels(item: Any, source: Any, count: int) -> tuple[pd.DataFrame, frozenset[str]]:
    """What is known of each trial, and which of it comes from the metadata of Epochs."""
    if is_mne(item):
        labels = pd.DataFrame(index=item.selection)
        if isinstance(item.metadata, pd.DataFrame):
            labels = item.metadata.set_axis(labels.index)
        names = {code: name for name, code in item.event_id.items()}
        events = pd.Categorical([names[x] for x in item.events[:, 2]], list(item.event_id))
        metadata = frozenset(labels)
        return labels if "condition" in labels else labels.assign(condition=events), metadata
    if not isinstance(source, xr.DataArray):
        return pd.DataFrame(index=range(count)), frozenset()
    dim = source.dims[0]
    own = {str(x): y for x, y in source.coords.items() if y.dims == (dim,) and x != dim}
    labels = pd.DataFrame({x: y.values for x, y in own.items()}, source[dim].values)
    for name, coordinate in own.items():  # as `read` leaves the events of Epochs
        if set(levels := np.ravel(coordinate.attrs.get("levels", []))) >= set(labels[name]):
            labels[name] = pd.Categorical(labels[name], levels)
    return labels, frozenset(x for x, y in own.items() if y.attrs.get("source") == "metadata")


def _on_an_even_grid(y: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(t)
    grid = lattice(t[order], ROUNDING)
    if grid is None or not np.all(np.diff(grid[1])):
        raise ValueError(
            "fit_study needs trials on one even grid of times, with NaN in any gaps. pm_cgpr.fit "
            "takes uneven times."
        )
    spacing, index = grid
    check_samples(len(y) * (int(index[-1]) + 1))
    full = np.full((len(y), index[-1] + 1), np.nan)
    full[:, index] = y[:, order]
    return full, t.min() + spacing * np.arange(index[-1] + 1)


def _channel_name(item: Any, chosen: Any) -> str:
    """A number stands for the channel's own name, by which the subjects' channels are matched."""
    if isinstance(chosen, numbers.Integral) and (names := channel_names(item)):
        return str(names[pick(names, chosen, "channel")])
    return str(chosen)


def block_of(item: Any, reading: Reading) -> Block | None:
    """None if it has no trials left."""
    notes, picks = list[str](), reading.picks
    if is_path(item):
        item, notes, picks = _opened(item, reading)
    item = _with_channels(item, picks)
    if is_mne(item) and not hasattr(item, "events"):
        raise ValueError(f"fit_study takes trials. Cut the {type(item).__name__} into Epochs.")
    rows, channels, picks = [], [], _picks_of(item, picks)
    for chosen in picks:
        if is_mne(item) and not len(item.events):
            return None
        source = as_labelled(item, chosen, reading.t)
        if len(picks) > 1:
            check_size("The data", 8 * count_values(source) * len(picks), MAX_ARRAY_BYTES)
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
        channels.append(given.channel or "" if chosen is None else _channel_name(item, chosen))
        notes += given.notes
    if len(set(channels)) < len(channels):
        raise ValueError(f"The channels {listing(channels)} hold a name twice. Pick each once.")
    labels, metadata = _labels(item, source, len(y))
    return Block(
        y=np.stack(rows, axis=1),
        t=t,
        channels=channels,
        labels=labels,
        metadata=metadata,
        unit=given.unit,
        time_unit=given.time_unit or ("s" if given.t is None else None),
        notes=tuple(dict.fromkeys(notes)),
    )
