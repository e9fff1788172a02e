"""The channels of MNE's objects, with their units, bad spans and joins."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.io import edf
from pm_cgpr.io.joins import first_after, with_joins
from pm_cgpr.io.names import listing
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import MAX_ARRAY_BYTES, check_size

_FIFF_UNITS = {1: "m", 7: "rad", 107: "V", 110: "S", 112: "T", 114: "°C", 201: "T/m", 210: "px"}
_UNIT_VARIES = ("misc", "eyegaze", "pupil", "ref_meg", "temperature")  # from channel to channel
_ARTEFACT = 5  # times the usual peak of a trial
_BAD = re.compile(r"(?is)bad.*")
# As MNE, EEGLAB and BrainVision mark it.
_JOIN = re.compile(r"(?i)((bad|edge)[ _])?boundary|edge|new segment/.*")


def is_mne(data: Any) -> bool:
    """Tells without importing MNE."""
    return any(cls.__module__.partition(".")[0] == "mne" for cls in type(data).__mro__)


def data_channels(recording: Any) -> list[int]:
    kinds = recording.get_channel_types()
    return [k for k, kind in enumerate(kinds) if kind != "stim"] or list(range(len(kinds)))


def count_samples(recording: Any) -> int:
    """Of one channel, in all its trials. `times` of a long Raw would itself take much memory."""
    samples = getattr(recording, "n_times", None) or len(recording.times)
    return int(samples) * len(getattr(recording, "events", [None]))


def picked_names(recording: Any, picks: Any) -> list[str]:
    """What MNE's `pick` would keep. It asks Epochs to be in memory, so a stand-in is picked."""
    import mne

    samples = np.zeros((len(recording.ch_names), 1))
    stand_in = mne.io.RawArray(samples, recording.info.copy(), verbose="error")
    return list(stand_in.pick(picks, verbose="error").ch_names)


def _unit(recording: Any, channel: int) -> str | None:
    import mne

    kind = mne.channel_type(recording.info, channel)
    by_kind = None if kind in _UNIT_VARIES else mne.defaults.DEFAULTS["si_units"].get(kind)
    if kind == "stim":
        return None
    return by_kind or _FIFF_UNITS.get(int(recording.info["chs"][channel]["unit"]))


def with_edf_header(array: xr.DataArray, recording: Any) -> xr.DataArray:
    """MNE calls every EDF channel volts, and closes the pauses of EDF+D without a trace."""
    attrs = dict(array.attrs)
    for path in dict.fromkeys(Path(x) for x in getattr(recording, "filenames", ()) if x):
        if path.suffix.lower() not in edf.SUFFIXES:
            continue
        try:
            header = edf.describe_edf(path)
        except (OSError, ValueError):  # the samples may be in memory, and the file gone or changed
            continue
        try:
            notes = edf.check_length(path)
        except ValueError as error:
            notes = [as_warning(str(error))]
        if header.onsets is not None:
            notes.append(
                as_warning(f"{path.name} has pauses, which MNE closes. Use pm_cgpr.read instead.")
            )
        attrs["notes"] = "\n".join([*attrs["notes"].splitlines(), *notes])
        for signal in header.signals:
            if signal.label == array.name and signal.unit_in_mne:
                attrs["units"] = signal.unit_in_mne
    return array.assign_attrs(attrs)


def _marks(recording: Any, pattern: re.Pattern[str]) -> list[Any]:
    """The annotations of one kind. Export to BrainVision turns them into comments."""
    marks = getattr(recording, "annotations", None) or []
    return [x for x in marks if pattern.fullmatch(x["description"].removeprefix("Comment/"))]


def _starts(epochs: Any) -> np.ndarray:
    """When each epoch's first sample was taken, on the clock of the annotations."""
    import mne

    events = epochs.events[:, 0]
    if not len(events) or not (_marks(epochs, _BAD) or _marks(epochs, _JOIN)):
        return np.zeros(len(events))
    # Events count samples at the rate before any resampling, which MNE tells only by where it
    # places an annotation.
    probe = epochs[int(events.argmax())]
    probe.set_annotations(mne.Annotations([0], [1e9], ["all"], epochs.annotations.orig_time))
    # Decimating, even by one, undoes `shift_time`.
    probe.decimate(1)
    placed = probe.get_annotations_per_epoch()[0]
    seconds = -placed[0][0] / events.max() if placed and events.max() else 1 / epochs.info["sfreq"]
    return events * seconds + probe.times[0]


def _placement_notes(
    epochs: Any, spans: np.ndarray, samples: np.ndarray, blanked: np.ndarray
) -> list[str]:
    """MNE forgets a shift of the times once the epochs are resampled or saved.

    `spans` is (trial, span, 2), in samples from the start of each trial.
    """
    length = samples.shape[1]
    near = ((spans[..., 1] > -length) & (spans[..., 0] < 2 * length)).any(axis=1)
    if not near.any() or not (epochs.preload or epochs.filename):
        return []
    if epochs.preload and not np.isclose(epochs[0].decimate(1).times[0], epochs.times[0]):
        return []  # the shift is known
    cure = "If shift_time was followed by resample or save, set the bad samples to NaN yourself."
    size = np.abs(samples - np.median(samples, axis=1, keepdims=True))
    missed = np.where(np.isnan(blanked), 0, size)[near].max()
    caught = np.where(np.isnan(blanked), size, 0).max()
    misses_artefact = missed > _ARTEFACT * max(np.median(size.max(axis=1)), caught)
    if misses_artefact or not epochs.times[0] <= 0 <= epochs.times[-1]:
        message = "The spans annotated as bad could not be placed for certain, and may be missed."
        return [as_warning(f"{message} {cure}")]
    return [f"The spans annotated as bad are placed by the events' times. {cure}"]


def _channel_notes(info: Any, name: str) -> list[str]:
    notes = []
    if name in info["bads"]:
        cure = "Pick another, or take it out of info['bads'] if it is sound."
        notes.append(as_warning(f"Channel {name} is marked as bad. {cure}"))
    waiting = [x for x in info["projs"] if not x["active"] and name in x["data"]["col_names"]]
    if waiting:
        names = listing([x["desc"] for x in waiting], most=3)
        notes.append(f"{len(waiting)} projector(s) are not applied: {names}. See apply_proj().")
    return notes


def _keep_longest_stretches(values: np.ndarray, joins: np.ndarray) -> int:
    """Trials share their times, and so cannot have joins of their own. Returns how many had."""
    samples = values.shape[1]
    inside = (joins > 0) & (joins < samples)
    for trial in np.flatnonzero(inside.any(axis=1)):
        edges = np.unique([0, *joins[trial, inside[trial]], samples])
        longest = np.diff(edges).argmax()
        values[trial, : edges[longest]] = np.nan
        values[trial, edges[longest + 1] :] = np.nan
    return int(inside.any(axis=1).sum())


def _bad_spans(recording: Any, channel: str) -> list[tuple[float, float]]:
    """In seconds on the clock of the acquisition, which the events count too."""
    return [
        (mark["onset"], mark["onset"] + mark["duration"])
        for mark in _marks(recording, _BAD)
        if channel in (mark.get("ch_names") or [channel])
    ]


def _trial_coordinates(epochs: Any) -> dict[str, Any]:
    coordinates: dict[str, Any] = {"trial": np.asarray(epochs.selection)}
    if isinstance(epochs.metadata, pd.DataFrame):
        for name, column in epochs.metadata.items():
            if name not in ("trial", "time"):
                coordinates[str(name)] = ("trial", column.to_numpy(), {"source": "metadata"})
    names = {code: name for name, code in epochs.event_id.items()}
    events = [names[code] for code in epochs.events[:, 2]]
    if len(set(events)) > 1:
        coordinates.setdefault("condition", ("trial", events, {"levels": list(epochs.event_id)}))
    return coordinates


def channel_arrays(recording: Any, channels: Sequence[int]) -> list[xr.DataArray]:
    """One array for each channel, with NaN where it is annotated as bad."""
    import mne

    rate, epoched = recording.info["sfreq"], hasattr(recording, "events")
    check_size("The recording", 8 * len(channels) * count_samples(recording), MAX_ARRAY_BYTES)
    # Reading Epochs drops those that are rejected, so their events are looked at afterwards.
    with mne.use_log_level("error"):
        block = recording.get_data(picks=list(channels))
    samples = block.shape[-1]
    if epoched:
        coordinates = _trial_coordinates(recording)
        with mne.use_log_level("error"):
            starts = _starts(recording)
    else:
        coordinates, starts = {}, np.array([getattr(recording, "first_time", 0.0)])
    coordinates["time"] = ("time", np.array(recording.times), {"units": "s"})
    onsets = np.array([mark["onset"] for mark in _marks(recording, _JOIN)])
    joins = first_after((onsets - starts[:, None]) * rate)

    arrays = []
    for position, channel in enumerate(channels):
        name = recording.ch_names[channel]
        values = np.array(block[..., position, :], ndmin=2)
        spans = (np.reshape(_bad_spans(recording, name), (-1, 2)) - starts[:, None, None]) * rate
        for edges in np.rint(spans).astype(int).clip(0, samples).swapaxes(0, 1):
            for trial in np.flatnonzero(edges[:, 0] < edges[:, 1]):
                values[trial, slice(*edges[trial])] = np.nan
        notes = []
        if gaps := np.isnan(values).sum() - np.isnan(block[..., position, :]).sum():
            notes.append(f"{gaps} samples annotated as bad are gaps.")
        if epoched:
            with mne.use_log_level("error"):
                notes += _placement_notes(recording, spans, block[:, position], values)
        if epoched and (cut := _keep_longest_stretches(values, joins)):
            notes.append(f"{cut} trial(s) span a join, and keep only their longest stretch.")
        notes += _channel_notes(recording.info, name)
        attrs = {"notes": "\n".join(notes)}
        if unit := _unit(recording, channel):
            attrs["units"] = unit
        if epoched:
            arrays.append(xr.DataArray(values, coordinates, ("trial", "time"), name, attrs))
        else:
            series = xr.DataArray(values[0], coordinates, ("time",), name, attrs)
            arrays.append(with_joins(series, joins[0]))
    return arrays
