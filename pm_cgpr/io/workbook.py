"""Reading a sheet of an .xlsx workbook."""

import datetime
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import is_value
from pm_cgpr.io.layout import HEAD_ROWS, filled_width, find_layout
from pm_cgpr.io.names import find, listing, option
from pm_cgpr.io.table import MAX_ARRAY_BYTES, MAX_TEXT_BYTES, Hints, Table, check_size
from pm_cgpr.io.tabulation import build_table


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        # The exponent shows that the point marks decimals, whatever cells of text may use.
        return f"{cell:.17e}"
    return "" if cell is None else str(cell).strip()


def _rows(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: list[list[str]] = []
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if row.count(None) == len(row):  # a cell may be there for its format alone
            continue
        cells = [_as_text(cell) for cell in row]
        if used := filled_width(cells):
            width = max(width, used)
            check_size(path, 8 * width * (number + 1), MAX_ARRAY_BYTES)
            rows += [[] for _ in range(number - len(rows))] + [cells[:used]]
    return [row + [""] * (width - len(row)) for row in rows]


def read_workbook(path: Path, hints: Hints) -> Table:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(entry.file_size for entry in archive.infolist()), MAX_TEXT_BYTES)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions, which go unread
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = book.worksheets
            titles = [sheet.title for sheet in sheets]
            if hints.sheet is not None:
                sheets = [sheets[find(titles, hints.sheet, option("sheet"), "sheet")]]
            for sheet in sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible"):
                rows = _rows(path, sheet)
                if sum(any(map(is_value, row)) for row in rows[:HEAD_ROWS]) > 2:
                    break
    layout = find_layout(rows[:HEAD_ROWS], str(path))
    body = pd.DataFrame(rows[layout.first :], dtype=object)
    lines = np.arange(layout.first, len(rows)) + 1
    above = [(" ".join(row), row) for row in layout.above]
    table = build_table(layout, body.mask(body == ""), lines, above, hints)
    table.notes.insert(0, f"Sheet {sheet.title!r} of a workbook.")
    if len(titles) > 1 and hints.sheet is None:
        table.add_aside(f"{option('sheet')} picks among the sheets {listing(titles)}.")
    return table
