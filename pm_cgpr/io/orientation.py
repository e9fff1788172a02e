"""Recognising a table that has a series in each row."""

import re

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import is_number, is_value
from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.layout import HEAD_ROWS
from pm_cgpr.io.names import is_time, option
from pm_cgpr.io.table import Table
from pm_cgpr.io.timecolumn import may_be_times
from pm_cgpr.io.units import known_unit

_FEWEST_TIMES, _FEWEST_UNNAMED = 6, 16  # columns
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
