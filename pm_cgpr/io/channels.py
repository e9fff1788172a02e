"""The several channels of one input, each as a recording of its own."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pm_cgpr.io.electrophysiology import data_channels, is_mne, picked_names
from pm_cgpr.io.labelled import as_labelled, check_same_pick, holds_times


def _mne_by_name(data: Any, picks: Any) -> dict[str, Any]:
    if picks is None:
        names = [data.ch_names[k] for k in data_channels(data)]
    else:
        names = picked_names(data, picks)
    return {name: as_labelled(data, name, None) for name in names}


def _by_name(data: Any, t: Any) -> dict[Any, Any]:
    if isinstance(data, pd.DataFrame) and data.columns.is_unique:
        clocks = [x for x in data if (x == t if isinstance(t, str) else holds_times(data[x]))]
        names = [name for name in data if name not in clocks]
        return {name: data[[*clocks, name]] if clocks else data[name] for name in names}
    if isinstance(data, xr.DataArray) and "channel" in data.dims:
        return {x: data.isel(channel=k) for k, x in enumerate(data["channel"].values.tolist())}
    if not isinstance(data, Mapping | pd.DataFrame):
        raise TypeError(
            "fit_many takes a dict from names to recordings, a DataFrame, an xarray Dataset, or "
            f"MNE Raw or Epochs, not {type(data).__name__}."
        )
    named = dict(data.items())
    if len(named) < len(data.keys()):
        raise ValueError("Two channels have the same name. Rename one.")
    return named


def channels_by_name(data: Any, picks: Any, t: Any) -> tuple[dict[Any, Any], Any]:
    """Also the `picks` that are still to be applied to each."""
    if is_mne(data):
        return _mne_by_name(data, picks), None
    named = _by_name(data, t)
    check_same_pick(named, picks)
    return named, picks
