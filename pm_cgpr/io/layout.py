"""Telling titles, names, units, data and totals apart, in text and in spreadsheets."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pm_cgpr.io.cells import is_missing, is_value, tidy
from pm_cgpr.io.names import is_time
from pm_cgpr.io.preamble import (
    NAME_KEYS,
    UNIT_KEYS,
    Row,
    by_channel,
    is_setting,
    keyed_rows,
    numbers_channels,
    start_and_rate,
)
from pm_cgpr.io.units import known_unit

HEAD_ROWS = 400  # in which the header is looked for

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[pnuμmckM]?(?:v|a|s|m|g|t|hz|pa|w|n)|volts?|amps?|sec(?:ond)?s?|min|h|hours"
    r"|days|years|deg\w*|°.?|%|rad|ppm|ppb|db|mag|counts|units?|a\.?u\.?|sequence|utc|\w+/[\w^/]+"
    r"|[ymd]{2,4}[-/.][ymd]{2}.*|hh:mm.*|mm:ss.*|yr|mo|dy|hr|mn|mmhg"
)


class Shape(NamedTuple):
    """What the rows of data look like."""

    width: int  # the usual number of cells in one
    valued: list[int]  # the columns of numbers and dates
    examples: list[Row]


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data
    width: int  # the usual number of cells in one
    valued: list[int]  # the columns of numbers and dates
    above: list[Row]  # the filled rows before the data
    rate: float | None = None  # in Hz, if a bare row above the samples gives it
    notes: tuple[str, ...] = ()
    rate_or_sample: float | None = None  # the first row of data, if it could be the rate
    empty_above: int = 0  # the empty rows between the header and the data


def filled_width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def tally(row: Row, columns: list[int]) -> tuple[int, int]:
    """How many of these cells are values, and how many are words."""
    filled = [row[k] for k in columns if k < len(row) and not is_missing(row[k])]
    values = sum(map(is_value, filled))
    return values, len(filled) - values


def _first_full_row(rows: list[Row], body: list[Row], width: int, valued: list[int]) -> int:
    counts = [tally(row, valued) for row in rows]

    def starts_data(k: int) -> bool:
        values, words = counts[k]
        if words or not values:
            return False
        if numbers_channels(rows[k]) and counts[k + 1 : k + 2] == [(0, len(valued))]:
            return not all(_is_unit(cell.strip()) for cell in rows[k + 1] if cell.strip())
        # A word where the data have none is the key of a setting, or a note beside the data.
        keyed = tally(rows[k], [0])[1] > 0 and not any(tally(row, [0])[1] for row in body)
        full = values == len(valued) and filled_width(rows[k]) in map(filled_width, body)
        if full and not keyed:
            return True
        # A short row such as "Samples, 600" belongs to the title if a header is yet to come.
        return (0, len(valued)) not in counts[k : min(k + 40, len(rows) - 1)]

    first = next((k for k in range(len(rows)) if starts_data(k)), len(rows))
    # pandas heads an index with nothing, and unnamed columns with their numbers.
    if rows[first : first + 1] == [["", *map(str, range(width - 1))]]:
        first += 1
    return first - _rows_with_a_code(rows[:first], width, valued)


def _rows_with_a_code(above: list[Row], width: int, valued: list[int]) -> int:
    """How many of the last rows are data with a word such as ERR. No header repeats its words."""

    def words(row: Row) -> Row:
        return [row[k] for k in valued if tally(row, [k])[1]] if len(row) == width else []

    alike = takewhile(lambda row: words(row) and words(row) == words(above[-1]), reversed(above))
    return count if (count := len(list(alike))) > 2 else 0


def _words_recur(rows: list[Row], k: int, valued: list[int]) -> bool:
    """Whether the words in a row stand among the numbers below too, as a code for a gap does."""
    words = {rows[k][j] for j in valued if tally(rows[k], [j])[1]}
    below = {row[j] for row in rows[k + 1 :] if is_value(row[0]) for j in valued if j < len(row)}
    return bool(words) and words <= below


def _is_a_rule(rows: list[Row], k: int) -> bool:
    """A row of dashes underlines the header, or stands for no unit. Several are gaps."""
    is_dashed = not "".join(rows[k]).strip(" -–—")
    return is_dashed and rows[k] not in rows[max(k - 1, 0) : k] + rows[k + 1 : k + 2]


def _end_of_header(
    rows: list[Row], first: int, width: int, valued: list[int]
) -> tuple[int, list[int]]:
    """The first row of data, and the rows of settings between it and the header."""
    counts = [tally(row, valued) for row in rows[:first]]
    headers = [k for k in range(first) if counts[k] == (0, len(valued))]
    # Under a header that begins with the time, a word in that column is the key of a setting.
    timed = [k for k in headers if is_time(rows[k][0]) and valued[0] == 0]
    settings = [
        k
        for k in range(timed[-1] + 1 if timed else first, first)
        if counts[k][0] and tally(rows[k], [0])[1] and not re.search(r"\d", rows[k][0])
    ]
    # Data may begin with missing or spoilt cells, which must not pass for a header.
    for k in range(first - 1, headers[-1] if headers else -1, -1):
        if k in settings or is_setting(rows[k]):
            break
        values, words = counts[k]
        says_missing = any(rows[k][j].strip() for j in valued if j < len(rows[k]))
        spelt_missing = not values + words and (says_missing or (headers and filled_width(rows[k])))
        spelt_missing = spelt_missing and not _is_a_rule(rows, k)
        spoilt = values >= max(words, 1) and (headers or _words_recur(rows, k, valued))
        if spoilt or (spelt_missing and len(rows[k]) == width):
            first = k
        elif filled_width(rows[k]):
            break
    return first, settings


def shape_of(rows: list[Row], source: str) -> Shape:
    with_values = [row for row in rows if any(map(is_value, row))]
    if not with_values:
        filled = any(map(filled_width, rows))
        raise ValueError(f"{source} " + ("has no data: no numbers." if filled else "is empty."))
    body = with_values[len(with_values) // 2 :][-60:]
    width = Counter(map(len, body)).most_common(1)[0][0]
    tallies = [np.sum([tally(row, [k]) for row in body], axis=0) for k in range(width)]
    valued = [k for k, (values, words) in enumerate(tallies) if values > words]
    if not valued:
        raise ValueError(f"{source} has no column of numbers.")
    return Shape(width, valued, body)


def find_layout(rows: list[Row], source: str) -> Layout:
    width, valued, body = shape_of(rows, source)
    first = _first_full_row(rows, body, width, valued)
    first, settings = _end_of_header(rows, first, width, valued)
    kept = [k for k in range(first) if filled_width(rows[k]) and k not in settings]
    above = [[cell.strip() for cell in rows[k]] for k in kept]
    opening = start_and_rate(rows[first:-1])
    if opening is None:
        # Where rows have separators, a line without any cannot be a sample.
        under = rows[max([*kept, *settings]) + 1 : first] if kept else []
        return Layout(first, width, valued, above, empty_above=sum(len(x) == width for x in under))
    first += 2 if opening.rate else 1
    return Layout(
        first, width, valued, above, opening.rate, (opening.note,), opening.rate_or_sample
    )


def _is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word) or (len(word) > 1 and known_unit(word)))


def _are_names_over_units(names: Row, last: Row, valued: list[int]) -> bool:
    words = [tidy(last[k]) for k in valued if k < len(last) and not is_missing(last[k])]
    units = sum(map(_is_unit, words))
    values, named = tally(names, valued)
    if (values, named) != (0, len(valued)):
        # Channels may be named by their numbers.
        cells = [names[k] for k in valued if k < len(names)]
        numbered = all(cell.isdecimal() for cell in cells if is_value(cell))
        is_whole = values + named == len(valued) and (
            not is_value(names[0]) or numbers_channels(names)
        )
        return numbered and is_whole and units == len(words) > 0
    time_above = any(map(is_time, names)) and not any(map(is_time, last))
    return not words or 2 * units > len(words) or (time_above and len(names) >= len(last))


def _plain_header(rows: list[Row], layout: Layout) -> tuple[Row, Row]:
    if not rows:
        return [], []
    *earlier, last = rows
    if earlier and _are_names_over_units(earlier[-1], last, layout.valued):
        return earlier[-1], last
    is_title = len(last) < min(layout.width, layout.valued[-1] + 1) or (
        filled_width(last) == 1 and len(layout.valued) > 2
    )
    return ([] if is_title else last), []


def names_and_units(layout: Layout) -> tuple[Row, Row]:
    """From the header, or failing that from rows with keys such as `Name:` and `Unit=`."""
    keyed = keyed_rows(layout.above)
    names, units = _plain_header([row for row in layout.above if row not in keyed], layout)
    width = layout.valued[-1] + 1
    keyed_names = by_channel(keyed, NAME_KEYS, width)
    if keyed_names and (not names or layout.above.index(names) < layout.above.index(keyed[0])):
        names, units = [*keyed_names, *[""] * (layout.width - width)], []
    described = [row for row in layout.above if row not in (names, units)]
    return names, units or by_channel(described, UNIT_KEYS, width)
