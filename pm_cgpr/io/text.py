"""Reading delimited text."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pm_cgpr.io.cells import evident_decimal, is_missing, is_number, is_value
from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.decoding import decode, unpacked
from pm_cgpr.io.descriptions import take_comments, take_sidecar
from pm_cgpr.io.layout import HEAD_ROWS, Layout, find_layout, names_and_units
from pm_cgpr.io.preamble import Row
from pm_cgpr.io.table import MAX_TEXT_BYTES, Hints, Table
from pm_cgpr.io.tabulation import build_table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT_MARKS = ("#", "%", "//", "```")
_ALONE = "\x1f"  # separates nothing: for a file of one column
_COMMA_NUMBER = r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?"
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;|])'([^'\"]*)'(?![^\s,;|])")
# Before pandas 3.1, the default parser may miss the last digits. From then on there is no other.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), None) or [""]


def _is_comment(line: str) -> bool:
    return line.startswith(_COMMENT_MARKS) and not (
        line[1:2].isalpha() and is_missing(re.split(r"[\s,;|]", line, maxsplit=1)[0])
    )


def _separator(head: list[str], decimal: str | None) -> str:
    filled = [line for line in head if line.strip()]
    data = [line for line in filled if re.search(r"\d", line)]
    data = data[len(data) // 2 :][-50:]

    def mostly(results: list[bool]) -> bool:
        return sum(results) > 0.7 * len(results)

    def splits(separator: str) -> bool:
        rows = [_split(line, separator) for line in data]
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
            return _ALONE
    return next((separator for separator in ", " if splits(separator)), _ALONE)


def _split_header(line: str, separator: str, layout: Layout, first_row: Row) -> Row:
    """Names between spaces may hold spaces themselves, so try what gives one name a column."""
    plain = _split(line, separator)
    if separator != " ":
        return plain
    wide = re.split(r"\s{2,}|\t", line.strip())
    with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    for names in (plain, wide, with_units):
        if len(names) == layout.width:
            return names
    stamped = DATE.fullmatch(first_row[0]) and TIME_OF_DAY.fullmatch(first_row[1])
    if stamped and len(with_units) == layout.width - 1:
        return ["date", "time", *with_units[1:]]
    return [line.strip()]


def _with_header(
    layout: Layout, head: list[str], comments: list[str], separator: str, first_row: Row
) -> Layout:
    """The last comment is the header, as NumPy writes it, if there is no other and it fits."""
    above = [line for line in head[: layout.first] if line.strip(' \t;,|"')]
    if not above and comments and not re.search("[:=]", comments[-1]):
        lines = [line.lstrip("#%/ ") for line in comments[-2:]]
        rows = [_split_header(line, separator, layout, first_row) for line in lines]
        rows = [[name.strip() for name in row] for row in rows]
        fits = [len(row) == layout.width and not any(map(is_number, row)) for row in rows]
        both = replace(layout, above=rows)
        if all(fits) and names_and_units(both)[1] and "t" not in rows[-1]:
            return both  # names, then units
        return replace(layout, above=rows[-1:] if fits[-1] else [])
    if separator == " ":
        return replace(layout, above=[_split_header(x, " ", layout, first_row) for x in above])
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
    try:
        separator, table = _parse(lines, str(path), hints)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"{path} is not a table with as many cells in each row, and quotes in pairs: "
            f"{str(error).strip()} (counted from the first row of data)."
        ) from None
    take_sidecar(table, path)
    cells = f"separated by {_SEPARATORS[separator]}" if separator != _ALONE else "in one column"
    commas = ", with decimal commas" if (hints.decimal or table.usual_decimal) == "," else ""
    table.notes[:0] = [f"Text {cells}{commas}.", f"The encoding is {encoding}."]
    return table


def _parse(lines: list[str], source: str, hints: Hints) -> tuple[str, Table]:
    if any(line.startswith("'") and _SINGLE_QUOTED.match(line) for line in lines[:HEAD_ROWS]):
        lines = [_SINGLE_QUOTED.sub(r'"\1"', line) if "'" in line else line for line in lines]
    declared = re.fullmatch(r'"?sep=([\t;|, ])"?', lines[0])
    kept = [k for k in range(bool(declared), len(lines)) if not _is_comment(lines[k])]
    head = [lines[k][:100_000] for k in kept[:HEAD_ROWS]]
    separator = declared[1] if declared else _separator(head, hints.decimal)
    if separator == _ALONE:
        # This is how pandas writes a gap in a table of one column.
        lines = ["NaN" if line == '""' else line.strip() for line in lines]
        head = [lines[k] for k in kept[:HEAD_ROWS]]
    rows = [_split(line, separator) for line in head]
    layout = find_layout(rows, source)
    if layout.first == len(rows):
        raise ValueError(f"{source} has no row of numbers in its first {HEAD_ROWS} lines.")
    titles = lines[: kept[layout.first]]
    comments = [line for line in titles if _is_comment(line) and not line.startswith("```")]
    layout = _with_header(layout, head, comments, separator, rows[layout.first])

    # Where rows have separators, a line without any cannot be a sample.
    kept = [k for k in kept[layout.first :] if separator == _ALONE or lines[k].strip()]
    rows = rows[layout.first :]
    decimal = hints.decimal or evident_decimal(cell for row in rows[:100] for cell in row)
    width = max(map(len, rows)) + 1
    body = _read_body([lines[k] for k in kept], separator, width, as_text=decimal == ",")
    stated = [(line, _split(line[:100_000], separator)) for line in titles]
    table = build_table(layout, body, np.array(kept) + 1, stated, hints)
    table.usual_decimal = table.usual_decimal if decimal is None else decimal
    take_comments(table, comments)
    return separator, table
