"""Reading .npy files."""

from pathlib import Path

import numpy as np

from pm_cgpr.io.damage import check_length
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Hints, Table, check_size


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
        return Table.numbered(array, notes)
    if by_column or hints.matrix == "columns":
        return Table.numbered(array.T, [*notes, "Its rows stand for columns."])
    return Table([path.stem], [array], [*notes, "Its rows are taken for trials."])
