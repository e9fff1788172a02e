"""Reading .mat files."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pm_cgpr.io.names import is_time, option, stem
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size

_RATE_NAMES = {"fs", "sr", "srate", "sfreq", "fsample", "rate"} | {
    first + second for first in ("sample", "sampling") for second in ("rate", "freq", "frequency")
}
_CHANNEL_COUNTS = {"nbchan", "nchan", "nchans", "nchannels", "numchannels"}
_CHANNEL_LISTS = {"chanlocs", "channels", "channelnames", "channellabels", "chnames"}


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}.")
        elif name[0] != "_":
            yield prefix + name, value


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            raise ValueError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
        count = sum(math.prod(shape) for _, shape, _ in matlab.whosmat(file))
        check_size(path, 8 * count, MAX_ARRAY_BYTES)
        file.seek(0)
        return dict(_fields(matlab.loadmat(file, simplify_cells=True)))


def _word(name: str) -> str:
    return stem(name.rpartition(".")[2])


def _numeric(fields: dict[str, Any]) -> dict[str, np.ndarray]:
    kinds = np.ndarray | np.generic | int | float
    arrays = {name: np.asarray(x) for name, x in fields.items() if isinstance(x, kinds)}
    return {name: x for name, x in arrays.items() if x.dtype.kind in "biuf" and x.size}


def _channel_names(fields: dict[str, Any], count: int) -> list[str] | None:
    """If the file says that it has this many channels. A name that it does not give is empty."""
    for name, value in fields.items():
        listed = isinstance(value, list) or np.ndim(value) == 1
        if _word(name) in _CHANNEL_LISTS and listed and len(value) == count:
            labels = [x.get("labels") if isinstance(x, Mapping) else x for x in value]
            return [x.strip() if isinstance(x, str) else "" for x in labels]
    counts = [x for name, x in _numeric(fields).items() if _word(name) in _CHANNEL_COUNTS]
    return [""] * count if any(x.ndim == 0 and x == count for x in counts) else None


def _starts_with_times(matrix: np.ndarray) -> bool:
    rises = (np.diff(matrix.astype(float)) > 0).all(axis=1)
    return bool(matrix.shape[1] > 8 and rises[0] and not rises.all())


def read_mat(path: Path, hints: Hints) -> Table:
    """Vectors are columns. A matrix holds trials, unless something shows that it holds columns."""
    fields, table = _load(path), Table([], [], ["A MATLAB file."])
    variables = _numeric(fields)
    for name, value in variables.items():
        if value.ndim == 0 and 0 < value < math.inf and _word(name) in {*_RATE_NAMES, "dt"}:
            table.rate = 1 / float(value) if _word(name) == "dt" else float(value)
    vectors = {name: value for name, value in variables.items() if value.ndim == 1}
    times = {name: len(x) for name, x in vectors.items() if is_time(_word(name))}
    columns: list[tuple[str, np.ndarray]] = []
    for name, value in variables.items():
        if value.ndim == 1:
            columns.append((name, value))
        elif value.ndim > 2:
            table.add_aside(f"{name} has {value.ndim} dimensions, and is not read. Save a slice.")
        elif value.ndim == 2:
            down, across = ((size in times.values(), size) for size in value.shape)
            rows = value.T if down > across else value
            count, samples = rows.shape
            channels, timed = _channel_names(fields, count), not times and _starts_with_times(rows)
            if hints.matrix == "columns" or (hints.matrix is None and (channels or timed)):
                labels = channels or ["time" * timed, *[""] * (count - 1)]
                columns += [(x or f"{name}:{k + 1}", rows[k]) for k, x in enumerate(labels)]
                table.notes.append(f"{name} is taken for {count} columns of {samples} samples.")
                continue
            columns.append((name, rows))
            other = "" if hints.matrix else f" For channels, pass {option('matrix', 'columns')}."
            table.notes.append(f"{name} is taken for {count} trials of {samples} samples.{other}")
            for label, x in vectors.items():
                if len(x) == count != samples and label not in times:
                    table.trial_labels[label] = x
    for name, value in columns:
        if name not in table.trial_labels:
            table.names.append(name)
            table.columns.append(value)
    if not table.names:
        raise ValueError(" ".join([f"{path} holds no vector or matrix of numbers.", *table.asides]))
    return table
