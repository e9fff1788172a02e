"""Reading delimited text."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pm_cgpr.io.bids import sidecar_of, take_sidecar
from pm_cgpr.io.cells import evident_decimal, is_missing, is_number, is_value
from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.decoding import decode, unpacked
from pm_cgpr.io.descriptions import take_comments
from pm_cgpr.io.layout import (
    HEAD_ROWS,
    Layout,
    Shape,
    find_layout,
    names_and_units,
    shape_of,
    tally,
)
from pm_cgpr.io.preamble import Row, is_setting
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.records import ALONE, MARKS, Records, is_marked, is_set_off, records_in, split
from pm_cgpr.io.table import MAX_TEXT_BYTES, Hints, Table
from pm_cgpr.io.tabulation import build_table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMA_NUMBER = r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?"
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;|])'([^'\"]*)'(?![^\s,;|])")
# As in "Labels: left, right" or "gain=2", and not in a name such as "hh:mm".
_KEY = re.compile(r"^[^,;|\t]*[:=]|[:=][\s\d]")
# Before pandas 3.1, the default parser may miss the last digits. From then on there is no other.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def _separator(head: list[str], decimal: str | None) -> str:
    filled = [line for line in head if line.strip()]
    data = [line for line in filled if re.search(r"\d", line)]
    data = data[len(data) // 2 :][-50:]

    def mostly(results: list[bool]) -> bool:
        return sum(results) > 0.7 * len(results)

    def splits(separator: str) -> bool:
        rows = [split(line, separator) for line in data]
        return mostly([len(row) > 1 and any(map(is_value, row)) for row in rows])

    def matches(pattern: str) -> bool:
        return mostly([bool(re.fullmatch(pattern, line.strip())) for line in data])

    for separator in "\t;|":
        if splits(separator):
            return separator
    if matches(rf"{_COMMA_NUMBER}(?:\s+{_COMMA_NUMBER})+"):
        return " "
    if matches(_COMMA_NUMBER):
        # Under one name, 1,5 is a number. Under two, or none, it is two.
        words = [line for line in filled if not is_missing(line) and not is_value(line)]
        named_once = bool(words) and not any("," in line for line in words)
        if decimal == "," or named_once:
            return ALONE
    return next((separator for separator in ", " if splits(separator)), ALONE)


def _split_header(line: str, separator: str, layout: Layout, first_row: Row) -> Row:
    """Names between spaces may hold spaces themselves, so try what gives one name a column."""
    if separator != " ":
        return split(line, separator)
    line = line.strip(" \t|")  # some formats frame the lines of their header
    plain = split(line, separator)
    wide = re.split(r"\s{2,}|\t", line.strip())
    with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    for names in (plain, wide, with_units):
        if len(names) == layout.width:
            return names
    stamped = DATE.fullmatch(first_row[0]) and TIME_OF_DAY.fullmatch(first_row[1])
    if stamped and len(with_units) == layout.width - 1:
        return ["date", "time", *with_units[1:]]
    return [line.strip()]


def _header_in_comments(
    layout: Layout, comments: list[str], separator: str, first_row: Row
) -> list[Row]:
    """The last comment, if it fits, as NumPy writes it; or the last two, for names and units."""

    def as_names(line: str) -> Row | None:
        if _KEY.search(re.sub(r"[(\[].*?[)\]]", "", line)):
            return None
        for text in (line.lstrip(MARKS), line):  # the mark may itself name a column
            names = [name.strip() for name in _split_header(text, separator, layout, first_row)]
            if len(names) == layout.width and not any(map(is_number, names)):
                return [names[0] or split(line, separator)[0].strip(), *names[1:]]
        return None

    *earlier, last = map(as_names, comments[-2:])
    if last is None:
        return []
    both = [*filter(None, earlier), last]
    return both if names_and_units(replace(layout, above=both))[1] and "t" not in last else [last]


def _with_header(
    layout: Layout, head: list[str], comments: list[str], separator: str, first_row: Row
) -> Layout:
    """A comment is the header if no plain line is."""
    if separator == " ":
        above = [line for line in head[: layout.first] if line.strip(' \t;,|"')]
        layout = replace(layout, above=[_split_header(x, " ", layout, first_row) for x in above])
    names = names_and_units(layout)[0]
    if comments and (not names or sum(tally(names, layout.valued)) < len(layout.valued)):
        rows = _header_in_comments(layout, comments, separator, first_row)
        return replace(layout, above=layout.above + rows)
    return layout


def _read_body(lines: list[str], separator: str, width: int, as_text: bool) -> pd.DataFrame:
    precision = {"float_precision": "round_trip"} if _ROUNDS_FLOATS else {}
    return pd.read_csv(
        io.BytesIO("\n".join([*lines, ""]).encode()),
        sep=r"\s+" if separator == " " else separator,
        names=range(width),
        dtype=object if as_text else None,
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        **precision,
    )


def read_text(path: Path, hints: Hints) -> Table:
    raw = unpacked(path, MAX_TEXT_BYTES)
    text, encoding = decode(raw, path, hints.encoding)
    del raw
    lines = text.split("\n")
    del text
    sidecar = sidecar_of(path)
    try:
        separator, table = _parse(lines, str(path), hints, sidecar.names)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"{path} is not a table with as many cells in each row, and quotes in pairs: "
            f"{str(error).strip()} (counted from the first row of data)."
        ) from None
    take_sidecar(table, sidecar)
    cells = f"separated by {_SEPARATORS[separator]}" if separator != ALONE else "in one column"
    commas = ", with decimal commas" if (hints.decimal or table.usual_decimal) == "," else ""
    table.notes[:0] = [f"Text {cells}{commas}.", f"The encoding is {encoding}."]
    return table


def _is_only_samples(head: list[str], names: list[str]) -> bool:
    """Whether a table is what its sidecar says: these columns, with no header."""
    cells = next((line for line in head if line.strip(" ")), "").split("\t")
    return len(cells) == len(names) and all(is_number(x) or is_missing(x) for x in cells)


def _head(lines: list[str], start: int) -> list[str]:
    """The first lines that are no comments. Every row may have a label such as #1, though."""
    plain = list(islice((x for x in islice(lines, start, None) if not is_marked(x)), HEAD_ROWS))
    has_data = any(
        is_value(cell) for line in plain for cell in re.split(r"[\s,;|\"]+", line[:1000])
    )
    return [line[:100_000] for line in (plain if has_data else lines[start : start + HEAD_ROWS])]


def _notes_on(records: Records, lines: list[str], first: int, shape: Shape) -> list[str]:
    # Where rows begin with a word, a comment that ends in a number looks just like one.
    notes, has_labels = [], shape.valued[0] > 0
    for k in records.remarks[:10]:
        note = f"Line {k + 1} has the shape of data, and is taken for a comment."
        is_a_code = k < first and lines[k].strip(MARKS) and not is_set_off(lines[k])
        if (has_labels or is_a_code) and not is_setting(re.split("[,;|\t]", lines[k])):
            note = as_warning(f"{note} If it is a sample, take its mark off.")
        notes.append(note)
    if marked := [k + 1 for k in records.marked if k >= first]:
        notes.append(
            f"{len(marked)} row(s) begin as comments do, from line {marked[0]}. They have the "
            "shape of data, and keep their places."
        )
    if has_labels and (doubtful := [k + 1 for k in records.commented_out if k >= first]):
        message = (
            f"Line {doubtful[0]} is taken for a sample that was commented out, and is a gap. If it "
            "is only a comment, delete it. If it is a sample, take its mark off."
        )
        notes.append(as_warning(message))
    if strays := [k + 1 for k in records.stray_quotes if k >= first]:
        message = (
            f"Line {strays[0]} opens a quote that would swallow other samples, so the quotes in "
            f"{len(strays)} line(s) are taken for plain characters. If a note really spans lines, "
            "take its line breaks out."
        )
        notes.append(as_warning(message))
    return notes


def _parse(lines: list[str], source: str, hints: Hints, names: list[str]) -> tuple[str, Table]:
    """`names` are those that a sidecar gives the columns."""
    if any(line.startswith("'") and _SINGLE_QUOTED.match(line) for line in lines[:HEAD_ROWS]):
        lines = [_SINGLE_QUOTED.sub(r'"\1"', line) if "'" in line else line for line in lines]
    declared = re.fullmatch(r'"?sep=([\t;|, ])"?', lines[0])
    head = _head(lines, int(bool(declared)))
    is_described = _is_only_samples(head, names)
    if is_described:
        separator = "\t" if len(names) > 1 else ALONE
        shape = Shape(len(names), list(range(len(names))), [])
    else:
        separator = declared[1] if declared else _separator(head, hints.decimal)
        shape = shape_of([split(line, separator) for line in head], source)
    if separator == ALONE:
        # This is how pandas writes a gap in a table of one column.
        lines = ["NaN" if line == '""' else line.strip() for line in lines]
    records = records_in(lines, int(bool(declared)), separator, shape)
    head = [text[:100_000] for text in records.texts[:HEAD_ROWS]]
    rows = [split(line, separator) for line in head]
    if is_described:
        layout, hints = (
            Layout(0, shape.width, shape.valued, [names]),
            replace(hints, matrix="columns"),
        )
    else:
        layout = find_layout(rows, source)
    if layout.first == len(rows):
        raise ValueError(f"{source} has no row of numbers in its first {HEAD_ROWS} lines.")
    titles = lines[: records.lines[layout.first]]
    comments = [line for line in titles if is_marked(line) and not line.startswith("```")]
    layout = _with_header(layout, head, comments, separator, rows[layout.first])

    # Where rows have separators, a line without any cannot be a sample.
    blank = " \t" if separator == " " else " \t".replace(separator, "")
    kept = [
        k
        for k in range(layout.first, len(records.texts))
        if separator == ALONE or records.texts[k].strip(blank)
    ]
    rows = rows[layout.first :]
    decimal = hints.decimal or evident_decimal(cell for row in rows[:100] for cell in row)
    width = max(map(len, rows)) + 1
    body = _read_body([records.texts[k] for k in kept], separator, width, as_text=decimal == ",")
    if len(body) != len(kept):
        raise csv.Error(f"its {len(kept)} rows of data come out as {len(body)}")
    stated = [(line, split(line[:100_000], separator)) for line in titles]
    table = build_table(layout, body, np.array(records.lines)[kept] + 1, stated, hints)
    table.usual_decimal = table.usual_decimal if decimal is None else decimal
    table.notes += _notes_on(records, lines, len(titles), shape)
    if is_described:
        table.notes[0] = "The columns are named by the BIDS sidecar."
    take_comments(table, comments)
    return separator, table
