"""Files that MNE reads."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.io import damage, edf
from pm_cgpr.io.electrophysiology import channel_arrays, data_channels
from pm_cgpr.io.matfile import load_mat
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import MAX_ARRAY_BYTES, check_size

_LONGEST_RECORD = 30  # seconds; EDF pads its last record
_FEWEST_PADDED = 16  # zeros, over all channels; fewer may be chance
_MOST_LINES_IN_HEADER = 8
# Whole phrases, since the same warnings quote the file's path.
_MNE_ON_DAMAGE = re.compile(
    r"possibly corrupted file:|file corrupted\?|Invalid tag with only|does not match the file size"
)
_BRAINVISION_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def _evoked_as_trials(evokeds: list[Any]) -> Any:
    import mne

    first = evokeds[0]
    if len(evokeds) == 1:
        return first
    if not all(np.array_equal(each.times, first.times) for each in evokeds):
        raise ValueError(
            "The file's evoked responses differ in their times. Pass one of those that "
            "mne.read_evokeds returns."
        )
    comments = [each.comment or "evoked" for each in evokeds]
    codes = {comment: k + 1 for k, comment in enumerate(dict.fromkeys(comments))}
    events = np.array([[k, 0, codes[comment]] for k, comment in enumerate(comments)])
    data = np.stack([each.data for each in evokeds])
    epochs = mne.EpochsArray(data, first.info, events=events, event_id=codes, proj=False)
    return epochs.shift_time(first.times[0], relative=False)


def _open_fif(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw_fif(path)
    except ValueError:
        if evokeds := [x for x in _evokeds_in(path) if x.kind == "average"]:
            return _evoked_as_trials(evokeds)
        return mne.read_epochs(path, proj=False, preload=False)


def _evokeds_in(path: Path) -> list[Any]:
    import mne

    try:
        return mne.read_evokeds(path, proj=False)
    except ValueError:
        return []


def _open(path: Path) -> Any:
    import mne

    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        return _open_fif(path)
    if name.endswith(edf.SUFFIXES):
        return mne.io.read_raw(path, encoding="latin1")  # which no annotation can break
    if not name.endswith(".set"):
        return mne.io.read_raw(path)
    check_size(path, path.stat().st_size, MAX_ARRAY_BYTES)
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # which is how it refuses epochs
        return mne.read_epochs_eeglab(path)


def _label_by_time_zero(epochs: Any, path: Path) -> list[str]:
    """MNE names an EEGLAB epoch after all the events in it, a later response included."""
    fields = {name.removeprefix("EEG."): value for name, value in load_mat(path).items()}
    kinds, latencies = fields.get("epoch.eventtype", []), fields.get("epoch.eventlatency", [])
    if all(np.size(each) < 2 for each in kinds):
        return []
    names, reach = [], 1000 / epochs.info["sfreq"]  # latencies are in ms
    for own, when in zip(kinds, latencies, strict=False):
        distance = np.abs(np.ravel(when).astype(float))
        is_at_zero = (distance <= reach) & (distance == distance.min(initial=np.inf))
        names.append("/".join(str(x).strip() for x in np.ravel(own)[is_at_zero]))
    if len(names) != len(epochs.events) or not all(names):
        message = (
            "Not every epoch has an event at time zero, so the conditions are named after all the "
            "events in each. Pass condition= to fit."
        )
        return [as_warning(message)]
    epochs.event_id = {name: k + 1 for k, name in enumerate(dict.fromkeys(names))}
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]
    return ["Each epoch's condition is its event at time zero."]


def _check_samples_file(recording: Any, path: Path) -> list[str]:
    """BrainVision and EEGLAB keep the samples in a file beside the header."""
    if not hasattr(recording, "n_times") or not recording.filenames[0]:
        return []
    samples, count = Path(recording.filenames[0]), recording.n_times
    if samples.suffix.lower() == ".fdt":
        return damage.check_length(samples, 4 * len(recording.ch_names) * count)
    if path.suffix.lower() != ".vhdr":
        return []
    stated = dict(re.findall(r"(?m)^(\w+)\s*=\s*(\S+)", path.read_text("latin-1")))
    size = _BRAINVISION_BYTES.get(stated.get("BinaryFormat", ""))
    if stated.get("DataFormat") != "BINARY" or not size:
        return []
    count = int(stated.get("DataPoints", 0)) or count
    return damage.check_length(samples, size * len(recording.ch_names) * count)


def _open_checked(path: Path) -> tuple[Any, list[str]]:
    """The recording, and notes on it."""
    import mne

    is_edf = path.suffix.lower() in edf.SUFFIXES
    notes = edf.check_length(path) if is_edf else []
    if path.suffix.lower() in (".fif", ".gdf", ".cnt"):
        damage.refuse_copy_as_text(path, least=_MOST_LINES_IN_HEADER)
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = _open(path)
    complaints = [" ".join(str(x.message).split()) for x in caught if not is_edf]
    if found := next(filter(_MNE_ON_DAMAGE.search, complaints), None):
        notes.append(
            as_warning(f"{path.name} is cut short or damaged. {damage.CURE} MNE says: {found}")
        )
    if path.suffix.lower() == ".set" and hasattr(recording, "events"):
        notes += _label_by_time_zero(recording, path)
    return recording, notes + _check_samples_file(recording, path)


def _paused(array: xr.DataArray, signal: edf.Signal, file: edf.Edf) -> xr.DataArray:
    """With each record at its own time, and the bad spans, which count the pauses too."""
    assert file.onsets is not None
    step = file.record_seconds / signal.samples
    times = (file.onsets[:, None] + step * np.arange(signal.samples)).ravel()
    values = array.values.copy()
    for mark in file.marks:
        description, _, channel = mark.description.partition("@@")
        if description.lower().startswith("bad") and channel in ("", array.name):
            edges = np.array([mark.onset, mark.onset + mark.duration]) - step / 2
            values[slice(*np.searchsorted(times, edges))] = np.nan
    pauses = np.diff(file.onsets) - file.record_seconds
    pauses = pauses[pauses > step / 2]
    notes = [f"{len(pauses)} pause(s), of {pauses.sum():g} s in all, are gaps in the times."]
    if bad := np.isnan(values).sum():
        notes.append(f"{bad} samples annotated as bad are gaps.")
    time = ("time", times, {"units": "s", "exact": 1})
    return array.copy(data=values).assign_coords(time=time).assign_attrs(notes="\n".join(notes))


@dataclass
class MneFile:
    path: Path
    recording: Any  # a Raw or Epochs whose samples stay on disk where it can, or an Evoked
    header: edf.Edf | None
    notes: list[str]

    @staticmethod
    def open(path: Path) -> "MneFile":
        try:
            import mne  # noqa: F401
        except ImportError:
            raise ValueError(
                f"Reading {path.name} needs MNE. Install it with: pip install 'pm-cgpr[mne]'"
            ) from None
        recording, notes = _open_checked(path)
        is_edf = path.suffix.lower() in edf.SUFFIXES
        return MneFile(path, recording, edf.describe_edf(path) if is_edf else None, notes)

    @property
    def names(self) -> list[str]:
        return self.recording.ch_names

    def rate(self, channel: int) -> float:
        if self.header is None:
            return self.recording.info["sfreq"]
        return self.header.signals[channel].samples / self.header.record_seconds

    def _by_rate(self, channels: Sequence[int]) -> list[tuple[Any, dict[int, int]]]:
        """Recordings that hold these channels at their own rates, and the place of each in them."""
        import mne

        if self.header is None:
            return [(self.recording, {k: k for k in channels})]
        samples = [signal.samples for signal in self.header.signals]
        groups = []
        for count in dict.fromkeys(samples[k] for k in channels):
            names = [name for name, each in zip(self.names, samples, strict=True) if each == count]
            recording = self.recording
            if len(names) < len(self.names):  # MNE brings all that it reads to the highest rate
                recording = mne.io.read_raw(
                    self.path,
                    include=names,
                    exclude_after_unique=True,
                    encoding="latin1",
                    verbose="error",
                )
            if self.header.onsets is not None:
                recording.set_annotations(None)  # MNE places them as if there were no pauses
            places = {k: names.index(self.names[k]) for k in channels if samples[k] == count}
            groups.append((recording, places))
        return groups

    def _is_zero(self, values: np.ndarray, channel: int) -> np.ndarray:
        """Writers pad with the digital zero, or with what comes nearest to the physical one."""
        if self.header is None:
            return values == 0
        signal = self.header.signals[channel]
        last = values[-1] * signal.scale
        is_zero = abs(last) < signal.quantum or abs(last - signal.offset) < signal.quantum / 2
        return (values == values[-1]) & is_zero

    @cached_property
    def _padded_seconds(self) -> float:
        """For how long at the end every channel is zero."""
        if not hasattr(self.recording, "n_times"):
            return 0.0
        spans, rates = [], []
        for recording, places in self._by_rate(data_channels(self.recording)):
            rate = recording.info["sfreq"]
            start = max(0, recording.n_times - max(int(_LONGEST_RECORD * rate), 1))
            tail = recording.get_data(list(places.values()), start=start, verbose="error")
            zero = [self._is_zero(row, k) for row, k in zip(tail, places, strict=True)]
            used = np.flatnonzero(~np.all(zero, axis=0))
            # Up to the last sample that is used, which keeps a slow channel from hiding the rest.
            spans += [(tail.shape[1] - used[-1]) / rate] if len(used) else []
            rates += [rate] * len(tail)
        span = min(spans, default=0.0)
        padded = sum(_samples_after(span, rate) for rate in rates)
        return span if padded >= _FEWEST_PADDED else 0.0

    def _finish(self, array: xr.DataArray, channel: int) -> xr.DataArray:
        if self.header is not None and channel in data_channels(self.recording):
            signal = self.header.signals[channel]
            array = array.copy(data=array.values * signal.scale)
            array.attrs.pop("units", None)
            array.attrs |= {"units": signal.unit} if signal.unit else {}
        if self.header is not None and self.header.onsets is not None:
            array = _paused(array, self.header.signals[channel], self.header)
        rate = self.rate(channel)
        kind = type(self.recording).__name__
        notes = [f"Read by MNE as {kind}.", f"The file states {rate:g} Hz.", *self.notes]
        if padding := _samples_after(self._padded_seconds, rate):
            notes.append(f"The last {padding} samples are zero on every channel, and are left out.")
            array = array[:-padding]
        return array.assign_attrs(notes="\n".join([*notes, array.attrs["notes"]]).strip())

    def arrays(self, channels: Sequence[int]) -> dict[int, xr.DataArray]:
        arrays: dict[int, xr.DataArray] = {}
        for recording, places in self._by_rate(channels):
            arrays |= dict(zip(places, channel_arrays(recording, [*places.values()]), strict=True))
        return {k: self._finish(arrays[k], k) for k in channels}


def _samples_after(span: float, rate: float) -> int:
    """How many samples follow the moment `span` seconds before the end."""
    return max(int(np.ceil(span * rate - 1e-6)) - 1, 0)
