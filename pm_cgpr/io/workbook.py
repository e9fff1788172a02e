"""Reading a sheet of an .xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import is_value
from pm_cgpr.io.layout import HEAD_ROWS, filled_width, find_layout
from pm_cgpr.io.names import find, listing, option
from pm_cgpr.io.preamble import Row
from pm_cgpr.io.table import MAX_ARRAY_BYTES, MAX_TEXT_BYTES, Hints, Table, check_size
from pm_cgpr.io.tabulation import build_table

Place = tuple[int, int]  # a cell's row and column, from 0

_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")  # as `_as_text` writes one
_DAY_ZERO = datetime.datetime(1899, 12, 31)  # a day after the epoch: Excel counts 29 February 1900
_LONGEST_TIME = datetime.timedelta(hours=999)


def _as_text(cell: Any, epoch: datetime.datetime) -> str:
    value = cell.value
    # A time past 24:00 comes as a date in the sheet's first days, though it is not shown as one.
    is_early = isinstance(value, datetime.datetime) and value - epoch < _LONGEST_TIME
    if is_early and not re.search("(?i)[dy]", re.sub(r"\[.*?\]", "", cell.number_format)):
        value -= max(epoch, _DAY_ZERO)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        # The exponent shows that the point marks decimals, whatever cells of text may use.
        return f"{value:.17e}"
    return "" if value is None else str(value).strip()


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return enumerate(sheet.iter_rows())


def _rows(path: Path, sheet: Any, epoch: datetime.datetime) -> tuple[list[Row], list[Place]]:
    """The text of each cell, and where the formulas are. Each stands there as a zero."""
    rows: list[Row] = []
    width, formulas = 0, []
    for number, row in _cells(sheet):
        if all(cell.value is None for cell in row):  # a cell may be there for its format alone
            continue
        formulas += [(number, k) for k, cell in enumerate(row) if cell.data_type == "f"]
        cells = ["0" if cell.data_type == "f" else _as_text(cell, epoch) for cell in row]
        if used := filled_width(cells):
            width = max(width, used)
            check_size(path, 8 * width * (number + 1), MAX_ARRAY_BYTES)
            rows += [[] for _ in range(number - len(rows))] + [cells[:used]]
    return [row + [""] * (width - len(row)) for row in rows], formulas


def _stored_values(sheet: Any, formulas: list[Place], epoch: datetime.datetime) -> dict[Place, str]:
    """Programs that write a workbook without calculating it store nothing, or zero throughout."""
    wanted, values = set(formulas), {}
    for number, row in _cells(sheet):
        for k, cell in enumerate(row):
            if (number, k) in wanted and (cell.value is not None or cell.data_type != "n"):
                values[number, k] = _as_text(cell, epoch)
    return {} if set(values.values()) <= {"0", "00:00:00"} else values


def _opened(file: BinaryIO, data_only: bool) -> closing:
    import openpyxl

    return closing(openpyxl.load_workbook(file, read_only=True, data_only=data_only))


def read_workbook(path: Path, hints: Hints) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(entry.file_size for entry in archive.infolist()), MAX_TEXT_BYTES)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions, which go unread
        with _opened(file, data_only=False) as book:
            sheets = book.worksheets
            titles = [sheet.title for sheet in sheets]
            if hints.sheet is not None:
                sheets = [sheets[find(titles, hints.sheet, option("sheet"), "sheet")]]
            for sheet in sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible"):
                rows, formulas = _rows(path, sheet, book.epoch)
                values = {}
                if formulas:
                    with _opened(file, data_only=True) as calculated:
                        values = _stored_values(calculated[sheet.title], formulas, book.epoch)
                for (number, k), text in values.items():
                    rows[number][k] = text
                if sum(any(map(is_value, row)) for row in rows[:HEAD_ROWS]) > 2:
                    break
    layout = find_layout(rows[:HEAD_ROWS], str(path))
    above = [[str(float(x)) if _FLOAT.fullmatch(x) else x for x in row] for row in layout.above]
    body = pd.DataFrame(rows[layout.first :], dtype=object)
    lines = np.arange(layout.first, len(rows)) + 1
    stated = [(" ".join(row), row) for row in above]
    table = build_table(replace(layout, above=above), body.mask(body == ""), lines, stated, hints)
    assert table.lines is not None
    for number, k in formulas:
        if (number, k) not in values and table.lines[0] <= number + 1 <= table.lines[-1]:
            table.formulas.setdefault(k, number + 1)
    table.notes.insert(0, f"Sheet {sheet.title!r} of a workbook.")
    if len(titles) > 1 and hints.sheet is None:
        table.add_aside(f"{option('sheet')} picks among the sheets {listing(titles)}.")
    return table
