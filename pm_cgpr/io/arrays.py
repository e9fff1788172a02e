"""Reading .npy and WAV files."""

import warnings
from pathlib import Path

import numpy as np

from pm_cgpr.io.damage import check_length
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size

_TAGS = (b"ID3", b"id3 ", b"TAG", b"LIST")  # which players append to a WAV file
_STREAMED = 0x7FFF0000  # bytes; a writer that cannot know the length states about the most it can


def _numbered(array: np.ndarray, notes: list[str]) -> Table:
    columns = list(array.reshape(len(array), -1).T)
    return Table([str(k + 1) for k in range(len(columns))], columns, notes)


def open_npy(path: Path) -> tuple[np.ndarray, list[str]]:
    """The array, left on disk; and any warning about the file's length."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")  # refuses pickled objects
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers: {error}") from None
    array = np.asarray(mapped)
    check_size(path, 8 * array.size, MAX_ARRAY_BYTES)
    return array, check_length(path, mapped.offset + array.nbytes)


def read_npy(path: Path, by_column: bool, hints: Hints) -> Table:
    """The longer axis is time. A wide array holds trials, unless the user picks from its rows."""
    array, warnings = open_npy(path)
    notes = [f"A NumPy array of {array.dtype}, with shape {array.shape}.", *warnings]
    array = np.atleast_1d(array.squeeze())
    if array.dtype.names and array.ndim == 1:
        fields = [name for name in array.dtype.names if array.dtype[name].kind in "biufmM"]
        return Table(fields, [array[name] for name in fields], notes)
    if array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
        raise ValueError(
            f"{path} holds {array.dtype} with shape {array.shape}. Save real numbers, as (time,), "
            "(time, column) or (trial, time)."
        )
    tall = len(array) >= array.shape[-1]
    if hints.matrix == "trials" and array.ndim == 2:
        rows = array.T if tall else array
        return Table([path.stem], [rows], [*notes, f"It is taken for {len(rows)} trials."])
    if tall:
        return _numbered(array, notes)
    if by_column or hints.matrix == "columns":
        return _numbered(array.T, [*notes, "Its rows stand for columns."])
    return Table([path.stem], [array], [*notes, "Its rows are taken for trials."])


def _check_wav_length(path: Path) -> list[str]:
    with path.open("rb") as file:
        kind, size = file.read(4), file.read(4)
        stated = 8 + int.from_bytes(size, "big" if kind == b"RIFX" else "little")
        if kind == b"RF64":
            file.seek(20)
            stated = 8 + int.from_bytes(file.read(8), "little")
        file.seek(min(stated, path.stat().st_size))
        is_tagged = file.read(4).startswith(_TAGS)
    # Some writers count the first eight bytes too, or a last byte of padding that they leave out.
    is_miscounted = stated - path.stat().st_size in (1, 8)
    is_streamed = kind != b"RF64" and stated >= _STREAMED > path.stat().st_size
    if kind not in (b"RIFF", b"RIFX", b"RF64") or is_tagged or is_miscounted or is_streamed:
        return []
    return check_length(path, stated)


def read_wav(path: Path) -> Table:
    from scipy.io import wavfile

    notes = ["WAV audio, on a scale from -1 to 1.", *_check_wav_length(path)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of chunks without sound, and of the length
        rate, samples = wavfile.read(path)
    check_size(path, 8 * samples.size, MAX_ARRAY_BYTES)
    if not samples.size or rate <= 0:
        raise ValueError(f"{path} holds no sound.")
    if samples.dtype.kind in "iu":
        full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
        samples = samples / full_scale - (samples.dtype.kind == "u")
    table = _numbered(samples, notes)
    table.rate = float(rate)
    return table
