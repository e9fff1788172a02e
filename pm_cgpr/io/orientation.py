"""Recognising a table whose series run along its rows, and not down its columns."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import is_number, is_value
from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.layout import HEAD_ROWS
from pm_cgpr.io.names import is_time, option, runs_one_way
from pm_cgpr.io.table import Table
from pm_cgpr.io.timecolumn import may_be_times
from pm_cgpr.io.units import known_unit

_FEWEST_TIMES, _FEWEST_UNNAMED = 6, 16  # columns
_MOST_LINES, _MOST_LAGS = 10_000, 4  # that are looked at
_COUNT_OF = r"(?:npts|points|samples|values)\W*{0}\b|\b{0}\W*(?:npts|points|samples|values)"
_NUMBERED = re.compile(
    r"(?P<before>[^\W\d_]*)[\s_=]*(?P<number>-?\d+(?:\.\d+)?)\s*(?P<after>[a-zµ]*)"
)


def _name_times(cells: list[str], is_labelled: bool) -> bool:
    """As ZT0, ZT2, ZT4 or 0h, 2h, 4h do. T1, T2, T3 may be thermometers."""
    if all(DATE.fullmatch(x) or TIME_OF_DAY.fullmatch(x) for x in cells):
        return True
    found = [x for cell in cells if (x := _NUMBERED.match(cell))]
    if len(found) < len(cells) or len({(x["before"], x["after"]) for x in found}) > 1:
        return False
    before, numbers = (
        found[0]["before"].lower(),
        pd.unique(np.array([x["number"] for x in found], float)),
    )
    if len(numbers) < _FEWEST_TIMES or np.any(np.diff(numbers) < 0):
        return False
    if (
        before in ("zt", "ct")
        or known_unit(found[0]["after"])
        or (len(before) > 1 and is_time(before))
    ):
        return True
    return (
        is_labelled
        and before in ("", "t", "tp")
        and np.ptp(np.diff(numbers)) < 1e-3 * np.ptp(numbers) / len(numbers)
    )


def _is_smooth_along_rows(columns: list[np.ndarray]) -> bool:
    block = pd.DataFrame(np.transpose([x[:HEAD_ROWS] for x in columns[:HEAD_ROWS]]))
    block = block.apply(pd.to_numeric, errors="coerce").replace([np.inf, -np.inf], np.nan)
    block = block.sub(block.mean(axis=1), axis=0)
    block -= block.mean() if len(block) > 2 else 0  # offsets of either kind tell nothing
    along, down, size = (x.abs().mean(axis=None) for x in (block.diff(axis=1), block.diff(), block))
    return bool(along < 0.4 * down and down > size)


def refuse_series_in_rows(table: Table) -> None:
    labels = [k for k in range(min(3, len(table.names))) if not table.holds_numbers(k)]
    data = [k for k in range(len(table.names)) if k not in labels]
    if len(data) < _FEWEST_TIMES or len(table.columns[0]) < 2 or may_be_times(table, 0):
        return
    if any(may_be_times(table, k) for k in labels):
        return
    header, first = [table.names[k] for k in data], [str(table.columns[k][0]) for k in data]
    is_named = not all(name == str(k + 1) for k, name in zip(data, header, strict=True))
    ids = table.text(labels[0]).dropna() if labels and table.is_text(labels[0]) else pd.Series([])
    is_labelled = len(ids) > 1 and ids.is_unique and not any(map(is_value, ids[:HEAD_ROWS]))
    # A header of bare times or dates passes for the first row of data.
    heads = header if is_named else first if is_labelled or not is_number(first[0]) else []
    is_wide = len(data) >= max(_FEWEST_UNNAMED, len(table.columns[0]))
    if (heads and _name_times(heads, is_labelled)) or (
        is_wide and _is_smooth_along_rows([table.columns[k] for k in data])
    ):
        raise ValueError(
            "The table seems to have a series in each row, with time running across the columns. "
            "Transpose it, so that each series runs down a column. If each already does, pass "
            f"{option('matrix', 'columns')}."
        )


def _runs_on_from_row_to_row(block: np.ndarray, lag: int) -> bool:
    """Whether a step of `lag` cells on into the next row is as large as such steps within a row.

    Between channels, it would instead be as large as the step between those columns the other way.
    """
    within = (block[1:, lag:] - block[1:, :-lag]) ** 2
    onward = (block[1:, 0] - block[:-1, -lag]) ** 2
    other_way = (block[1:, -lag] - block[:-1, 0]) ** 2
    contrast = abs(np.mean(other_way - onward))
    is_clear = contrast > 4 * np.std(other_way - onward) / np.sqrt(len(onward))
    return bool(is_clear and np.abs(within.mean(axis=0) - onward.mean()).max() < 0.3 * contrast)


def refuse_samples_across_rows(table: Table, titles: list[str]) -> None:
    """Older formats, such as those for earthquakes, write one series at several samples a line."""
    every = range(len(table.names))
    data = [k for k in every if table.holds_numbers(k)]
    clocks = [k for k in every if may_be_times(table, k)]
    try:
        # A title such as "NPTS= 2000, DT= .02 SEC" may pass for a header that names a time.
        if len(data) < 2 or any(k not in data or runs_one_way(table.numbers(k)) for k in clocks):
            return
        head = replace(table, columns=[x[:_MOST_LINES] for x in table.columns])
        block = np.transpose([head.numbers(k) for k in data])
    except ValueError:
        return
    block = block[:, 1:] if (np.diff(block[:, 0]) > 0).all() else block  # it numbers the lines
    whole = block[np.isfinite(block).all(axis=1)]
    if block.shape[1] < 2 or len(whole) < _FEWEST_UNNAMED:
        return
    count = sum(pd.notna(table.columns[k]).sum() for k in data[-block.shape[1] :])
    is_counted = any(re.search(rf"(?i){_COUNT_OF.format(count)}", title) for title in titles)
    lags = range(1, min(block.shape[1], _MOST_LAGS + 1))
    if is_counted or any(_runs_on_from_row_to_row(whole, lag) for lag in lags):
        raise ValueError(
            f"The file seems to hold one series of {count} samples, written {block.shape[1]} to a "
            "line, so a column would be only some of them. Save it with one sample to a line. If "
            f"each column is a series of its own, pass {option('matrix', 'columns')}."
        )
