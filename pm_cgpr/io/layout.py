"""Telling titles, names, units, data and totals apart, in text and in spreadsheets."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import evident_decimal, is_missing, is_number, is_value, tidy
from pm_cgpr.io.names import is_time, stem, unit_in
from pm_cgpr.io.table import Hints, Table

HEAD_ROWS = 400  # in which the header is looked for
Row = list[str]

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[pnuμmckM]?(?:v|a|s|m|g|t|hz|pa|w|n)|volts?|amps?|sec(?:ond)?s?|min|h|hours"
    r"|days|years|deg\w*|°.?|%|rad|ppm|ppb|db|mag|counts|units?|a\.?u\.?|sequence|utc|\w+/[\w^/]+"
    r"|[ymd]{2,4}[-/.][ymd]{2}.*|hh:mm.*"
)
_RATE = re.compile(
    r"(?i)(?:sampl(?:ed?|ing)[ _]*(?:rate|freq[a-z]*)|\b(?:fs|sfreq|srate)\b)"
    r"[\s\"(\[]*(k?hz)?[\s\")\]:=,;]*(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s\",;]*([a-z/]*)"
)
_RATE_UNITS = {"": 1, "hz": 1, "sps": 1, "sa/s": 1, "samples/s": 1, "khz": 1000}
_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|mean|average|end)\b")


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data
    width: int  # the usual number of cells in one
    valued: list[int]  # the columns of numbers and dates
    above: list[Row]  # the filled rows before the data


def _filled_width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def _tally(row: Row, columns: list[int]) -> tuple[int, int]:
    """How many of these cells are values, and how many are words."""
    filled = [row[k] for k in columns if k < len(row) and not is_missing(row[k])]
    values = sum(map(is_value, filled))
    return values, len(filled) - values


def find_layout(rows: list[Row], source: str) -> Layout:
    with_values = [row for row in rows if any(map(is_value, row))]
    if not with_values:
        filled = any(map(_filled_width, rows))
        raise ValueError(f"{source} " + ("has no data: no numbers." if filled else "is empty."))
    body = with_values[len(with_values) // 2 :][-60:]
    width = Counter(map(len, body)).most_common(1)[0][0]
    tallies = [np.sum([_tally(row, [k]) for row in body], axis=0) for k in range(width)]
    valued = [k for k, (values, words) in enumerate(tallies) if values > words]
    if not valued:
        raise ValueError(f"{source} has no column of numbers.")
    counts = [_tally(row, valued) for row in rows]

    def starts_data(k: int) -> bool:
        values, words = counts[k]
        if words or not values:
            return False
        if values == len(valued) and _filled_width(rows[k]) in map(_filled_width, body):
            return True
        # A short row such as "Samples, 600" belongs to the title if a header is yet to come.
        return (0, len(valued)) not in counts[k : min(k + 40, len(rows) - 1)]

    first = next((k for k in range(len(rows)) if starts_data(k)), len(rows))
    # pandas heads an index with nothing, and unnamed columns with their numbers.
    if rows[first : first + 1] == [["", *map(str, range(width - 1))]]:
        first += 1
    headers = [k for k in range(first) if counts[k] == (0, len(valued))]
    # Data may begin with missing or spoilt cells, which must not pass for a header.
    for k in range(first - 1, headers[-1] if headers else -1, -1):
        values, words = counts[k]
        spelt_missing = not words and any(cell.strip().isalpha() for cell in rows[k])
        if (headers and values >= max(words, 1)) or (spelt_missing and len(rows[k]) == width):
            first = k
        elif _filled_width(rows[k]):
            break
    above = [[cell.strip() for cell in row] for row in rows[:first] if _filled_width(row)]
    return Layout(first, width, valued, above)


def _names_and_units(layout: Layout) -> tuple[Row, Row]:
    if not layout.above:
        return [], []
    *earlier, last = layout.above
    if earlier and _tally(earlier[-1], layout.valued) == (0, len(layout.valued)):
        words = [tidy(last[k]) for k in layout.valued if k < len(last) and not is_missing(last[k])]
        units = sum(bool(_UNIT.fullmatch(word)) for word in words)
        time_above = any(map(is_time, earlier[-1])) and not any(map(is_time, last))
        if not words or 2 * units > len(words) or (time_above and len(earlier[-1]) >= len(last)):
            return earlier[-1], last
    is_title = len(last) < min(layout.width, layout.valued[-1] + 1) or (
        _filled_width(last) == 1 and len(layout.valued) > 2
    )
    return ([] if is_title else last), []


def _stated_rates(titles: list[str], names: Row, units: Row) -> tuple[list[float], float]:
    """Each rate in Hz that the header may mean, and the time of the first sample."""
    # Oscilloscopes put these two in the row of units.
    stated = {
        stem(name): float(tidy(cell).replace(",", "."))
        for name, cell in zip(names, units, strict=False)
        if stem(name) in ("start", "increment") and is_number(cell)
    }
    if stated.get("increment", 0) > 0:
        return [1 / stated["increment"]], stated.get("start", 0.0)
    rates = []
    for found in (x for title in titles for x in _RATE.finditer(title)):
        factor = _RATE_UNITS.get((found[1] or found[3]).lower(), 0)
        rates.append(factor * float(found[2].replace(",", ".")))
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[2]):  # the comma may group thousands
            rates.append(1000 * rates[-1])
    return list(dict.fromkeys(filter(None, rates))), 0.0


def _rows_before_footer(body: pd.DataFrame, valued: list[int]) -> int:
    count = len(body)
    while count:
        row = ["" if pd.isna(cell) else str(cell).strip() for cell in body.iloc[count - 1]]
        values, words = _tally(row, valued)
        lead = next(filter(None, row), "")
        if lead and not _SUMMARY.match(lead) and (values or not words):
            break
        count -= 1
    return count


def build_table(
    layout: Layout, body: pd.DataFrame, lines: np.ndarray, titles: list[str], hints: Hints
) -> Table:
    """`body` has the rows from the first of data on, NaN where empty, and `lines` their numbers."""
    names, units = _names_and_units(layout)
    notes = ["The header " + ("is followed by units." if units else "names the columns.")]
    if not names:
        notes = ["There is no header, so the columns go by number."]
    filled = body.notna().to_numpy()
    end = np.flatnonzero(filled.any(axis=1)).max(initial=-1) + 1
    count = _rows_before_footer(body.iloc[:end], layout.valued)
    if not count:
        raise ValueError("The table has a header but no data.")
    if count < end:
        notes.append(f"Line {lines[count]} and any below it are left out as a footer.")
    body, filled = body.iloc[:count], filled[:count]

    allowed = len(names) if names else layout.width
    overlong = filled[:, allowed:].any(axis=1)
    if overlong.any():
        raise ValueError(
            f"Line {lines[overlong.argmax()]} has more than the table's {allowed} cells. Put "
            "quotes around any cell that holds the separator."
        )
    width = np.flatnonzero(filled.any(axis=0)).max() + 1
    rates, start = _stated_rates(titles, names, units)
    rate = rates[0] if len(rates) == 1 else None
    if not (rate and units):  # the Start and Increment of an oscilloscope are not columns
        width = min(max(width, _filled_width(names)), body.shape[1])
    names = [*names, *[""] * width][:width]
    stated_units = {k: cell.strip("()[] ") for k, cell in enumerate(units) if not is_missing(cell)}
    texts = body.head(HEAD_ROWS).select_dtypes(exclude="number").to_numpy().ravel()
    table = Table(
        names=[name or f"{'column ' * any(names)}{k + 1}" for k, name in enumerate(names)],
        columns=[_as_array(body.iloc[:, k]) for k in range(width)],
        notes=notes,
        units={k: unit for k, name in enumerate(names) if (unit := unit_in(name))} | stated_units,
        rate=rate,
        start=start,
        unnamed={k for k, name in enumerate(names) if not name} if any(names) else set(),
        lines=lines[:count],
        empty=~filled.any(axis=1),
        stated_decimal=hints.decimal,
        usual_decimal=evident_decimal(cell for cell in texts if isinstance(cell, str)),
    )
    if len(rates) > 1:
        spelt = " or ".join(f"{x:g}" for x in rates)
        table.add_aside(f"The header's rate could be {spelt} Hz, and is not used.")
    if count == 1 and width > 8:
        table.add_aside("The table has one row. Save the samples down a column.")
    return table


def _as_array(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.map(str, "ignore").to_numpy(dtype=object, na_value=np.nan)
