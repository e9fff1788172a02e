"""The trials of several subjects as one array, and what is known of each trial by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.errors import check_samples, count_values
from pm_cgpr.io.electrophysiology import is_mne
from pm_cgpr.io.labelled import as_labelled, check_same_pick, unit_of
from pm_cgpr.io.names import check_distinct, find, listing
from pm_cgpr.io.reading_warnings import as_warning, attributed


def _holds_trials(item: Any) -> bool:
    return hasattr(item, "events") if is_mne(item) else getattr(item, "ndim", 0) >= 2


def subjects_in(data: Any) -> dict[Any, Any] | None:
    """From a dict of each subject's trials, or a list of Epochs."""
    if isinstance(data, list | tuple) and data and all(map(is_mne, data)):
        data = dict(enumerate(data))
    if not isinstance(data, Mapping) or isinstance(data, xr.Dataset):
        return None
    if not data or not all(map(_holds_trials, data.values())):
        raise ValueError(
            "A dict or list in data must hold each subject's Epochs, or (trial, time) arrays. "
            "fit_many takes separate recordings."
        )
    return dict(data)


def _as_trials(item: Any, picks: Any) -> xr.DataArray:
    array = as_labelled(item, picks, None)
    if not isinstance(array, xr.DataArray):
        check_samples(count_values(item))
        array = xr.DataArray(np.asarray(item))
    if array.ndim != 2:
        raise ValueError("Each subject's data must be (trial, time). Pick one channel.")
    array = array.rename(dict(zip(array.dims, ("trial", "time"), strict=True)))
    if is_mne(item) and "condition" not in array.coords:  # it may differ between subjects
        names = {code: name for name, code in item.event_id.items()}
        array = array.assign_coords(condition=("trial", [names[x] for x in item.events[:, 2]]))
    return array


def stacked(subjects: Mapping[Any, Any], picks: Any) -> xr.DataArray:
    """With a coordinate `subject`, and trials labelled as "subject/trial"."""
    check_same_pick(subjects, picks)
    check_distinct(subjects, "subjects")
    arrays: dict[Any, xr.DataArray] = {}
    for name, item in subjects.items():
        arrays[name] = _as_trials(item, picks)
        check_samples(sum(x.size for x in arrays.values()))
    tables, notes = [], []
    if empty := [name for name, array in arrays.items() if not len(array)]:
        if len(empty) == len(arrays):
            raise ValueError("No subject has any trials. Were all the epochs rejected?")
        message = f"No trials are left of subject {listing(empty)}, so the fit goes without."
        notes.append(as_warning(f"{message} See the Epochs' drop_log, or leave such subjects out."))
        arrays = {name: array for name, array in arrays.items() if len(array)}
    channels = [f"{x.name} of {name}" for name, x in arrays.items()]
    if picks is None and len({x.name for x in arrays.values()}) > 1:
        notes.append(f"The subjects' channels differ: {listing(channels)}.")
    leader, first = next(iter(arrays.items()))
    for name, array in arrays.items():
        times, expected = array["time"].values, first["time"].values
        slack = 1e-3 * np.ptp(expected) / len(expected)
        if times.shape != expected.shape or np.any(np.abs(times - expected) > slack):
            raise ValueError(
                f"The trials of subjects {leader!r} and {name!r} have different times. Crop and "
                "resample them alike."
            )
        if unit_of(array) != unit_of(first):
            raise ValueError(f"The data of subjects {leader!r} and {name!r} differ in their unit.")
        own = {str(x): y.values for x, y in array.coords.items() if y.dims == ("trial",)}
        own["trial"] = np.array([f"{name}/{label}" for label in array["trial"].values])
        tables.append(pd.DataFrame(own).assign(subject=[name] * len(array)))
        notes += [attributed(note, name) for note in str(array.attrs.get("notes", "")).splitlines()]
    table = pd.concat(tables)
    if "condition" in table and table["condition"].nunique(dropna=False) == 1:
        table = table.drop(columns="condition")
    coords: dict[str, Any] = {str(name): ("trial", x.to_numpy()) for name, x in table.items()}
    if "time" in first.coords:
        coords["time"] = first["time"].variable
    values = np.concatenate([array.values for array in arrays.values()])
    attrs = first.attrs | {"notes": "\n".join(notes)}
    return xr.DataArray(values, coords, ("trial", "time"), first.name, attrs)


def trial_labels(source: Any, name: str, option: str) -> np.ndarray:
    """The coordinate or column of metadata that an option names."""
    if not isinstance(source, xr.DataArray) or source.ndim != 2:
        raise ValueError(f"{option} must give a value for each trial: data has no named labels.")
    labels = [str(x) for x, y in source.coords.items() if y.dims == source.dims[:1]]
    return source[labels[find(labels, name, option, "label")]].values


def named_covariates(source: Any, covariates: Any) -> Any:
    """A table in the place of one name or a list of them."""
    names = [covariates] if isinstance(covariates, str) else covariates
    if isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names):
        return {name: trial_labels(source, name, "covariates=") for name in names}
    return covariates
