"""Reading one series from a plain table or a `.npy` file. What is unclear is refused."""

import codecs
import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SUNSPOTS = Path(__file__).with_name("sunspots.csv")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class Series:
    values: np.ndarray
    name: str
    times: np.ndarray | None = None
    time_name: str | None = None


@dataclass(frozen=True)
class _Table:
    names: list[str]
    cells: np.ndarray  # (row, column): numbers, or the text of each cell
    lines: list[int] | None = None  # where each row stands in a text file
    first_blank: int | None = None  # the first empty line between rows

    def find(self, wanted: str, flag: str) -> int:
        for simplify in (str, str.casefold):
            found = [k for k, x in enumerate(self.names) if simplify(x) == simplify(wanted.strip())]
            if len(found) > 1:
                raise ValueError(f"Several columns are named {wanted!r}. Give {flag} a number.")
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise ValueError(f"There is no column {wanted!r}. Give {flag} one of: {self.listing}.")

    @property
    def listing(self) -> str:
        return ", ".join(self.names[:20]) + (", ..." if len(self.names) > 20 else "")

    def numbers(self, column: int) -> np.ndarray:
        if self.lines is None:
            return self.cells[:, column]
        values = [_number(cell) for cell in self.cells[:, column]]
        if None in values:
            row = values.index(None)
            raise ValueError(
                f"Line {self.lines[row]} has {self.cells[row, column]!r} in column "
                f"{self.names[column]!r}, which is not a number. Write numbers as 1234.5, and "
                "leave a cell empty for a gap."
            )
        return np.array(values)


def _number(cell: str) -> float | None:
    try:
        return np.nan if cell.casefold() in _MISSING else float(cell)
    except ValueError:
        return None


def _read_npy(path: Path) -> _Table:
    try:
        with path.open("rb") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers: {error}") from None
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2 or (array.ndim == 2 and array.shape[0] < array.shape[1]):
        raise ValueError(f"{path} has shape {array.shape}. Save it as (time,) or (time, column).")
    cells = array[:, None] if array.ndim == 1 else array
    return _Table([str(k + 1) for k in range(cells.shape[1])], cells)


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"{path} is neither UTF-8 text nor a .npy file. Save it as one of those.")
    return text


def _read_text(path: Path) -> _Table:
    numbered = enumerate(_decode(path).splitlines(), start=1)
    kept = [(k, line) for k, line in numbered if not line.startswith(("# ", "%")) and line != "#"]
    lines = [(k, line) for k, line in kept if line.strip()]
    if not lines:
        raise ValueError(f"{path} is empty.")
    mark = next((mark for mark in "\t;," if mark in lines[-1][1]), None)
    rows = [
        line.split() if mark is None else next(csv.reader([line], delimiter=mark))
        for _, line in lines
    ]
    if mark is None and len(rows[-1]) == 1:  # one column, whose name may hold spaces
        rows = [[line.strip().strip('"')] for _, line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"Line {number} has {len(row)} cells, but line {lines[0][0]} has {len(rows[0])}. "
                "Keep one header row, and start the lines of any title with '# '."
            )
    cells = np.array([[cell.strip() for cell in row] for row in rows], dtype=object)
    named = any(_number(cell) is None for cell in cells[0])
    names = list(cells[0]) if named else [str(k + 1) for k in range(len(rows[0]))]
    numbers = [k for k, _ in lines[named:]]
    if not numbers:
        raise ValueError(f"{path} has a header but no data.")
    blanks = (k for k, line in kept if numbers[0] < k < numbers[-1] and not line.strip())
    return _Table(names, cells[int(named) :], numbers, next(blanks, None))


def read_series(path: Path, column: str | None, time: str | None, has_rate: bool) -> Series:
    """Columns go by name, or by number from 1. With no rate, the first of two is the time."""
    table = _read_npy(path) if path.suffix.lower() == ".npy" else _read_text(path)
    index = None if column is None else table.find(column, "--column")
    clock = None if time is None else table.find(time, "--time")
    if clock is None and not has_rate:
        if len(table.names) != 2 or index == 0 or not np.all(np.diff(table.numbers(0)) > 0):
            raise ValueError(
                f"The times are unclear: the table ({table.listing}) is not a rising column and "
                "one other. Give the column of times with --time, or the sampling rate with --fs."
            )
        clock = 0
    if index is None:
        others = [k for k in range(len(table.names)) if k != clock]
        if len(others) != 1:
            raise ValueError(f"Pick the column to fit with --column: {table.listing}.")
        index = others[0]
    if index == clock:
        raise ValueError("--column and --time name the same column.")
    values, name = table.numbers(index), table.names[index]
    if clock is None:
        if table.first_blank:
            raise ValueError(
                f"Line {table.first_blank} is empty, and may or may not be a missing sample. Write "
                "NaN there or delete it."
            )
        return Series(values, name)
    times = table.numbers(clock)
    filled = ~(np.isnan(times) & np.isnan(values))
    return Series(values[filled], name, times[filled], table.names[clock])
