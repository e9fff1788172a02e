"""What MNE leaves out of an EDF or BDF file: each channel's own rate and unit, and the pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pm_cgpr.io import damage

SUFFIXES = (".edf", ".bdf")
_BLOCK = 256  # bytes of header for the file, and as many again for each signal
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_MARK = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
_SHIFT_JIS_MICRO = "\x83\xca"
_SCALED_BY_MNE = ("uV", "µV", f"{_SHIFT_JIS_MICRO}V", "mV")
_VOLTS = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, _SHIFT_JIS_MICRO: 1e-6, "n": 1e-9}
_VOLTS |= {"micro": 1e-6, "milli": 1e-3, "âµ": 1e-6, "î¼": 1e-6}  # two are UTF-8, read as Latin-1


@dataclass(frozen=True)
class Signal:
    label: str
    samples: int  # in each record
    unit: str | None
    unit_in_mne: str  # of the numbers that MNE gives; empty if the file states none
    scale: float  # from MNE's numbers to `unit`
    quantum: float  # one digital step, in `unit`
    offset: float  # what a digital zero stands for, in `unit`


@dataclass(frozen=True)
class Mark:
    onset: float
    duration: float
    description: str


@dataclass(frozen=True)
class Edf:
    signals: list[Signal]  # in the order of MNE's channels
    record_seconds: float
    onsets: np.ndarray | None  # of the records, if the recording pauses
    marks: list[Mark]  # likewise


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _signal(fields: dict[str, str]) -> Signal:
    stated = fields["unit"]
    prefix = stated.lower().removesuffix("s").removesuffix("olt")
    volts = _VOLTS.get(prefix[:-1]) if prefix.endswith("v") else None
    low, high = _number(fields["physical_min"]), _number(fields["physical_max"])
    first, last = _number(fields["digital_min"]), _number(fields["digital_max"])
    gain = ((high - low) or 1) / ((last - first) or 1)
    factor = volts or 1.0
    return Signal(
        label=fields["label"],
        samples=int(fields["samples"]),
        unit_in_mne="V" if stated in _SCALED_BY_MNE else stated,
        unit="V" if volts else stated or None,
        scale=1.0 if stated in _SCALED_BY_MNE else factor,
        quantum=abs(gain) * factor,
        offset=(low - first * gain) * factor,
    )


def _text(raw: bytes) -> str:
    return raw.decode("latin-1").partition("\0")[0].strip()


def _edges(path: Path, signals: list[dict[str, str]]) -> np.ndarray:
    """Of the signals within a record, in bytes."""
    width = 3 if path.suffix.lower() == ".bdf" else 2
    return width * np.cumsum([0, *(int(signal["samples"]) for signal in signals)])


def _marks(path: Path, signals: list[dict[str, str]]) -> tuple[np.ndarray, list[Mark]]:
    """Each record's annotations begin with its own onset. All count from the first record."""
    edges, header = _edges(path, signals), _BLOCK * (len(signals) + 1)
    shape = ((path.stat().st_size - header) // edges[-1], edges[-1])
    places = [k for k, signal in enumerate(signals) if signal["label"] in _ANNOTATIONS]
    onsets: list[float] = []
    marks = []
    for record in np.memmap(path, dtype=np.uint8, mode="r", offset=header, shape=shape):
        raw = b"\0".join(record[edges[k] : edges[k + 1]].tobytes() for k in places)
        found = _MARK.findall(raw.decode(errors="replace"))
        if not found:
            raise ValueError(
                f"{path} has pauses, but record {len(onsets) + 1} does not say when it starts. "
                "Export the recording again."
            )
        onsets.append(float(found[0][0]))
        for onset, duration, texts in found:
            since = float(onset) - onsets[0]
            marks += [Mark(since, float(duration or 0), x) for x in texts.split("\x14") if x]
    return np.array(onsets) - onsets[0], marks


def _header(path: Path) -> tuple[bytes, list[dict[str, str]]]:
    """The file's own block, and the fields of each signal."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        count = int(_text(head[252:256]))
        columns = {
            name: [_text(file.read(width)) for _ in range(count)]
            for name, width in _SIGNAL_FIELDS.items()
        }
    return head, [{name: column[k] for name, column in columns.items()} for k in range(count)]


def check_length(path: Path) -> list[str]:
    """Warnings if the file is not as long as its header says, and an error if it is garbled."""
    try:
        head, fields = _header(path)
        stated, edges = int(_text(head[236:244])), _edges(path, fields)
    except ValueError:  # MNE says what is wrong with such a header
        return []
    start, record = _BLOCK * (len(fields) + 1), int(edges[-1])
    whole, rest = divmod(path.stat().st_size - start, max(record, 1))
    # The count is -1 until a recorder closes the file.
    notes = damage.check_length(path, start + record * (stated if stated > 0 else whole))
    places = [k for k, each in enumerate(fields) if each["label"] in _ANNOTATIONS]
    if not (notes and rest and whole > 0):
        return notes
    if places:  # each record's annotations begin with its time, unless the bytes have shifted
        with path.open("rb") as file:
            file.seek(start + record * (min(whole, stated if stated > 0 else whole) - 1))
            last = file.read(record)[edges[places[0]] :].decode("latin-1")
        if not _MARK.match(last):
            raise damage.garbled(path, "its records are not where its header puts them")
    return notes


def describe_edf(path: Path) -> Edf:
    head, fields = _header(path)
    signals = [_signal(each) for each in fields if each["label"] not in _ANNOTATIONS]
    seconds = _number(_text(head[244:252])) or 1.0
    if head[192:197] in (b"EDF+D", b"BDF+D") and len(signals) < len(fields):
        onsets, marks = _marks(path, fields)
        step = seconds / max(signal.samples for signal in signals)
        if (np.diff(onsets) < seconds - step / 2).any():
            raise ValueError(f"The records of {path} overlap in time. Export the recording again.")
        if np.abs(onsets - seconds * np.arange(len(onsets))).max() > step / 2:
            return Edf(signals, seconds, onsets, marks)
    return Edf(signals, seconds, None, [])
