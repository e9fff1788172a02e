"""MNE's objects, and the EDF, BDF and FIF files that it reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.io.table import MAX_ARRAY_BYTES, check_size

_FIFF_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "mol", 110: "S", 114: "°C"}
_LONGEST_RECORD = 30  # seconds; EDF pads its last record


def is_mne(data: Any) -> bool:
    """Tells without importing MNE."""
    return any(cls.__module__.partition(".")[0] == "mne" for cls in type(data).__mro__)


def open_recording(path: Path) -> Any:
    """A Raw or Epochs whose samples stay on disk."""
    try:
        import mne
    except ImportError:
        raise ValueError(
            f"Reading {path.name} needs MNE. Install it with: pip install 'pm-cgpr[mne]'"
        ) from None
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        reader = mne.io.read_raw_edf if suffix == ".edf" else mne.io.read_raw_bdf
        return reader(path, verbose="error")
    try:
        return mne.io.read_raw_fif(path, verbose="error")
    except ValueError:
        return mne.read_epochs(path, preload=False, verbose="error")


def data_channels(recording: Any) -> list[int]:
    kinds = recording.get_channel_types()
    return [k for k, kind in enumerate(kinds) if kind != "stim"] or list(range(len(kinds)))


def padding(recording: Any) -> int:
    """How many samples at the end of a Raw are zero on every channel."""
    if hasattr(recording, "events"):
        return 0
    start = max(0, recording.n_times - int(_LONGEST_RECORD * recording.info["sfreq"]))
    tail = recording.get_data(data_channels(recording), start=start, verbose="error")
    used = np.flatnonzero(tail.any(axis=0))
    count = tail.shape[1] - 1 - int(used[-1]) if len(used) else 0
    return count if count * len(tail) >= 16 else 0


def _bad_spans(recording: Any, channel: str) -> list[tuple[float, float]]:
    """In seconds on the clock of the acquisition, which the events count too."""
    marks = getattr(recording, "annotations", None) or []
    return [
        (mark["onset"], mark["onset"] + mark["duration"])
        for mark in marks
        if mark["description"].lower().startswith("bad")
        and channel in (mark.get("ch_names") or [channel])
    ]


def _trial_coordinates(epochs: Any) -> dict[str, Any]:
    coordinates: dict[str, Any] = {"trial": np.asarray(epochs.selection)}
    if isinstance(epochs.metadata, pd.DataFrame):
        for name, column in epochs.metadata.items():
            if name not in ("trial", "time"):
                coordinates[str(name)] = ("trial", column.to_numpy())
    names = {code: name for name, code in epochs.event_id.items()}
    events = [names[code] for code in epochs.events[:, 2]]
    if len(set(events)) > 1:
        coordinates.setdefault("condition", ("trial", events))
    return coordinates


def channel_arrays(recording: Any, channels: Sequence[int]) -> list[xr.DataArray]:
    """One array for each channel, with NaN where it is annotated as bad."""
    import mne

    rate, epoched = recording.info["sfreq"], hasattr(recording, "events")
    samples = getattr(recording, "n_times", None) or len(recording.times)
    trials = len(recording.events) if epoched else 1
    check_size("The recording", 8.0 * len(channels) * trials * samples, MAX_ARRAY_BYTES)
    # Reading Epochs drops those that are rejected, so their events are looked at afterwards.
    with mne.use_log_level("error"):
        block = recording.get_data(picks=list(channels))
    if epoched:
        coordinates = _trial_coordinates(recording)
        event_rate = float(np.ravel(getattr(recording, "_raw_sfreq", rate))[0])
        starts = recording.events[:, 0] / event_rate + recording.times[0]
    else:
        coordinates, starts = {}, np.array([getattr(recording, "first_time", 0.0)])
    coordinates["time"] = ("time", np.array(recording.times), {"units": "s"})

    arrays = []
    for position, channel in enumerate(channels):
        name = recording.ch_names[channel]
        values = np.array(block[..., position, :], ndmin=2)
        for span in _bad_spans(recording, name):
            edges = np.rint((np.array(span) - starts[:, None]) * rate).astype(int).clip(0, samples)
            for trial in np.flatnonzero(edges[:, 0] < edges[:, 1]):
                values[trial, slice(*edges[trial])] = np.nan
        notes = []
        if gaps := np.isnan(values).sum() - np.isnan(block[..., position, :]).sum():
            notes.append(f"{gaps} samples annotated as bad are gaps.")
        if name in recording.info["bads"]:
            notes.append(f"Channel {name} is marked as bad.")
        attrs = {"notes": "\n".join(notes)}
        if unit := _FIFF_UNITS.get(int(recording.info["chs"][channel]["unit"])):
            attrs["units"] = unit
        dims = ("trial", "time") if epoched else ("time",)
        arrays.append(
            xr.DataArray(values if epoched else values[0], coordinates, dims, name, attrs)
        )
    return arrays
