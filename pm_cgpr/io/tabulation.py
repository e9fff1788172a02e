"""A table of named columns, from the rows of a text file or a sheet."""

import re

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import evident_decimal, is_number
from pm_cgpr.io.layout import HEAD_ROWS, Layout, filled_width, names_and_units, tally
from pm_cgpr.io.orientation import refuse_samples_across_rows, refuse_series_in_rows
from pm_cgpr.io.preamble import Row, header_units, leaps_at_first, side_notes, stated_in
from pm_cgpr.io.table import Hints, Table

_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|mean|average|end)\b")
_FEWEST_COUNTED = 16  # rows; among fewer, a sample may equal their number by chance


def _cells(row: pd.Series) -> Row:
    return ["" if pd.isna(cell) else str(cell).strip() for cell in row]


def _rows_before_footer(body: pd.DataFrame, valued: list[int]) -> int:
    count, leads = len(body), set()
    while count:
        row = _cells(body.iloc[count - 1])
        values, words = tally(row, valued)
        lead = next(filter(None, row), "")
        if lead and not _SUMMARY.match(lead) and (values or not words):
            break
        if values and lead in leads:  # a label of samples, since no total comes twice
            return count + 1
        leads.add(lead)
        count -= 1
    return count


def _starts_with_counts(body: pd.DataFrame, valued: list[int]) -> bool:
    """Whether the first row says how many follow, and cannot be one of them."""
    count = len(body) - 1
    first = _cells(body.iloc[0])
    filled = [k for k, cell in enumerate(first) if cell]
    if count < _FEWEST_COUNTED or not filled or not all(is_number(first[k]) for k in filled):
        return False
    numbers = body.iloc[:HEAD_ROWS, filled].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    counts = numbers[0]
    # Slower channels have fewer samples, and a file that is cut short has fewer than it says.
    is_cut = len(counts) > 1 and (counts == counts[0]).all() and counts[0] > count
    is_cut = is_cut and np.nan_to_num(numbers[1:] % 1).any()
    if (counts % 1).any() or counts.min() < 1 or not (counts.max() == count or is_cut):
        return False
    lacks_time = valued[0] not in filled and body.iloc[1:, valued[0]].notna().all()
    return bool(lacks_time) or leaps_at_first(numbers)


def _as_array(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.map(str, "ignore").to_numpy(dtype=object, na_value=np.nan)


def _take_side_notes(table: Table, body: pd.DataFrame, valued: list[int]) -> None:
    """An oscilloscope lists its settings to the left of each pair of times and values."""
    if len(valued) == valued[-1] + 1:
        return
    rows = [_cells(row) for _, row in body.head(HEAD_ROWS).iterrows()]
    for k, settings in side_notes(rows, valued).items():
        time, *data = [j for j in valued if j > k]
        table.spare |= set(range(k, time))
        table.notes.append(f"Columns {k + 1} and {k + 2} hold settings, not samples.")
        if unit := settings.get("horizontalunits"):
            table.units[time] = unit
        if unit := settings.get("verticalunits"):
            table.units |= dict.fromkeys(data, unit)


def build_table(
    layout: Layout,
    body: pd.DataFrame,
    lines: np.ndarray,
    titles: list[tuple[str, Row]],
    hints: Hints,
) -> Table:
    """`body` has the rows from the first of data on, NaN where empty, and `lines` their numbers."""
    names, units = names_and_units(layout)
    notes = ["The header " + ("is followed by units." if units else "names the columns.")]
    if not names:
        notes = ["There is no header, so the columns go by number."]
    notes += layout.notes
    end = np.flatnonzero(body.notna().any(axis=1)).max(initial=-1) + 1
    count = _rows_before_footer(body.iloc[:end], layout.valued)
    if not count:
        raise ValueError("The table has a header but no data.")
    if count < end:
        notes.append(f"Line {lines[count]} and any below it are left out as a footer.")
    body, lines = body.iloc[:count], lines[:count]
    if _starts_with_counts(body, layout.valued):
        notes.append(f"Line {lines[0]} counts the samples, and is not one of them.")
        body, lines = body.iloc[1:], lines[1:]
    filled = body.notna().to_numpy(copy=True)

    allowed = len(names) if names else layout.width
    for row in np.flatnonzero(filled[:, allowed : allowed + 1].any(axis=1)):
        if str(body.iat[row, allowed]).startswith("#"):  # a comment after the samples
            filled[row, allowed:] = False
    overlong = filled[:, allowed:].any(axis=1)
    if overlong.any():
        raise ValueError(
            f"Line {lines[overlong.argmax()]} has more than the table's {allowed} cells. Put "
            "quotes around any cell that holds the separator."
        )
    width = np.flatnonzero(filled.any(axis=0)).max() + 1
    stated = stated_in(titles, names, units)
    if not (stated.rates and units):  # the Start and Increment of an oscilloscope are not columns
        width = min(max(width, filled_width(names)), body.shape[1])
    is_named, names = bool(names), [*names, *[""] * width][:width]
    texts = body.head(HEAD_ROWS).select_dtypes(exclude="number").to_numpy().ravel()
    table = Table(
        names=[name or f"{'column ' * any(names)}{k + 1}" for k, name in enumerate(names)],
        columns=[_as_array(body.iloc[:, k]) for k in range(width)],
        notes=notes,
        units=header_units(names, units),
        rate_form="rate" if layout.rate else stated.form,
        start=stated.start,
        rate_or_sample=layout.rate_or_sample,
        unnamed={k for k, name in enumerate(names) if not name} if any(names) else set(),
        lines=lines,
        empty=~filled.any(axis=1),
        empty_above=layout.empty_above if is_named else 0,
        stated_decimal=hints.decimal,
        usual_decimal=evident_decimal(cell for cell in texts if isinstance(cell, str)),
    )
    table.state_rates([*stated.rates, layout.rate] if layout.rate else stated.rates)
    if not any(names):
        _take_side_notes(table, body, layout.valued)
    if hints.matrix != "columns":
        refuse_series_in_rows(table)
        refuse_samples_across_rows(table, [title for title, _ in titles])
    if len(body) == 1 and width > 8:
        table.add_aside("The table has one row. Save the samples down a column.")
    return table
