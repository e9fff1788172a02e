"""Reading .npy, .mat and WAV files."""

import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pm_cgpr.io.names import is_time, stem
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Table, check_size

_RATE_NAMES = {"fs", "sr", "srate", "sfreq", "fsample", "rate"} | {
    first + second for first in ("sample", "sampling") for second in ("rate", "freq", "frequency")
}


def _numbered(array: np.ndarray, notes: list[str]) -> Table:
    columns = list(array.reshape(len(array), -1).T)
    return Table([str(k + 1) for k in range(len(columns))], columns, notes)


def read_npy(path: Path, by_column: bool) -> Table:
    """The longer axis is time. A wide array holds trials, unless the user picks from its rows."""
    try:
        array = np.asarray(np.lib.format.open_memmap(path, mode="r"))  # refuses pickled objects
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers: {error}") from None
    check_size(path, 8 * array.size, MAX_ARRAY_BYTES)
    notes = [f"A NumPy array of {array.dtype}, with shape {array.shape}."]
    array = np.atleast_1d(array.squeeze())
    if array.dtype.names and array.ndim == 1:
        fields = [name for name in array.dtype.names if array.dtype[name].kind in "biufmM"]
        return Table(fields, [array[name] for name in fields], notes)
    if array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
        raise ValueError(
            f"{path} holds {array.dtype} with shape {array.shape}. Save real numbers, as (time,), "
            "(time, column) or (trial, time)."
        )
    if len(array) >= array.shape[-1]:
        return _numbered(array, notes)
    if by_column:
        return _numbered(array.T, [*notes, "Its rows stand for columns."])
    return Table([path.stem], [array], [*notes, "Its rows are taken for trials."])


def read_wav(path: Path) -> Table:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    check_size(path, 8 * samples.size, MAX_ARRAY_BYTES)
    if not samples.size or rate <= 0:
        raise ValueError(f"{path} holds no sound.")
    notes = ["WAV audio, on a scale from -1 to 1."]
    if any("EOF" in str(warning.message) for warning in caught):
        notes.append("The file ends sooner than its header says.")
    if samples.dtype.kind in "iu":
        full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
        samples = samples / full_scale - (samples.dtype.kind == "u")
    table = _numbered(samples, notes)
    table.rate = float(rate)
    return table


def _variables(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _variables(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.generic | int | float) and name[0] != "_":
            array = np.asarray(value)
            if array.dtype.kind in "biuf" and array.size and array.ndim <= 2:
                yield prefix + name, array


def _load_mat(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            raise ValueError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
        count = sum(math.prod(shape) for _, shape, _ in matlab.whosmat(file))
        check_size(path, 8 * count, MAX_ARRAY_BYTES)
        file.seek(0)
        return dict(_variables(matlab.loadmat(file, simplify_cells=True)))


def read_mat(path: Path) -> Table:
    """Vectors are columns, and matrices hold trials."""
    variables = _load_mat(path)
    table = Table([], [], ["A MATLAB file."])
    for name, value in variables.items():
        word = stem(name.rpartition(".")[2])
        if value.ndim == 0 and 0 < value < math.inf and word in {*_RATE_NAMES, "dt"}:
            table.rate = 1 / float(value) if word == "dt" else float(value)
    vectors = {name: value for name, value in variables.items() if value.ndim == 1}
    times = {name: len(x) for name, x in vectors.items() if is_time(name.rpartition(".")[2])}
    matrices = {name: value for name, value in variables.items() if value.ndim == 2}
    for name, value in matrices.items():
        rows, columns = ((size in times.values(), size) for size in value.shape)
        matrices[name] = value.T if rows > columns else value
        trials, samples = matrices[name].shape
        table.notes.append(f"{name} is taken for {trials} trials of {samples} samples.")
        if trials != samples:
            table.trial_labels |= {
                label: x for label, x in vectors.items() if len(x) == trials and label not in times
            }
    for name, value in (variables | matrices).items():
        if value.ndim and name not in table.trial_labels:
            table.names.append(name)
            table.columns.append(value)
    if not table.names:
        raise ValueError(f"{path} holds no vector or matrix of real numbers.")
    return table
