"""Which lines of a text file are rows of its table.

One rule guards the samples: a line that has the shape of a row of data is one, whatever mark it
begins with and whatever quote an earlier line has left open.
"""

import csv
import re
from dataclasses import dataclass
from itertools import chain

from pm_cgpr.io.cells import is_missing
from pm_cgpr.io.layout import Shape, tally
from pm_cgpr.io.preamble import Row

ALONE = "\x1f"  # separates nothing: for a file of one column
MARKS = "#%/ "  # the characters that a comment's mark is made of
_COMMENT_MARKS = ("#", "%", "//", "```")


def split(line: str, separator: str) -> Row:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), None) or [""]


def is_marked(line: str) -> bool:
    """Whether it begins as a comment does, and not with a spreadsheet's error such as #N/A."""
    return line.startswith(_COMMENT_MARKS) and not (
        line[1:2].isalpha() and is_missing(re.split(r"[\s,;|]", line, maxsplit=1)[0])
    )


def is_set_off(marked: str) -> bool:
    """Whether a space follows the mark, as it does in a comment and not in a label such as #1."""
    return marked.lstrip("#%/").startswith(" ")


@dataclass
class Records:
    """Text for each row. A quoted cell's line breaks have become spaces."""

    texts: list[str]
    lines: list[int]  # where each starts in the file, from 0
    stray_quotes: list[int]  # the lines of data whose quotes are taken for plain characters
    marked: list[int]  # the lines of data that begin as comments do


@dataclass(frozen=True)
class _Splitter:
    separator: str
    shape: Shape

    def _cells(self, line: str) -> Row:
        return line.split() if self.separator == " " else line.split(self.separator)

    def _is_data(self, cells: Row, columns: list[int]) -> bool:
        values, words = tally(cells, columns)
        return len(cells) == self.shape.width and not words and bool(values or not columns)

    def is_data_without_quotes(self, line: str) -> bool:
        cells = self._cells(line.replace('"', "x"))
        return self._is_data(cells, self.shape.valued) or self._is_data(
            split(line, self.separator), self.shape.valued
        )

    def fills_the_columns(self, line: str) -> bool:
        """As a header or a row of data does, and a title does not."""
        return sum(tally(split(line, self.separator), self.shape.valued)) == len(self.shape.valued)

    def as_data(self, marked: str, is_below_header: bool) -> str | None:
        """None for a comment. A sample that is commented out keeps its place, as a gap."""
        cells, valued = split(marked, self.separator), self.shape.valued
        is_error_code = is_missing(cells[0])
        if not is_below_header and not (is_error_code and len(cells) > 1):
            return None
        if not is_error_code and (self.shape.width == 1 or is_set_off(marked)):
            is_sample = self._is_data(split(marked.lstrip(MARKS), self.separator), valued)
            return self.separator.join(["NaN"] * self.shape.width) if is_sample else None
        if not self._is_data(cells, [k for k in valued if k]):
            return None
        return "NaN" + marked[len(self._cells(marked)[0]) :] if valued[0] == 0 else marked

    def record_at(self, lines: list[str], start: int) -> list[str] | None:
        """The lines that make one row. None if its quotes would swallow other rows or cells."""
        tab = " " if self.separator == " " else "\t"
        rest = (lines[k].replace("\t", tab) for k in range(start, len(lines)))
        reader = csv.reader(chain(rest, [""]), delimiter=self.separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:  # a cell of over 128 kB
            return None
        own = lines[start : start + reader.line_num]
        if len(own) < reader.line_num:  # never closed
            return None
        if len(own) == 1:
            is_short = len(cells) < self.shape.width
            return None if is_short and self.is_data_without_quotes(own[0]) else own
        return own if sum(map(self.is_data_without_quotes, own)) < 2 else None


def records_in(lines: list[str], start: int, separator: str, shape: Shape) -> Records:
    """All but the comments, from the line `start` on."""
    found, splitter = Records([], [], [], []), _Splitter(separator, shape)
    is_below_header, following = False, start
    for k, text in enumerate(lines):
        if k < following:
            continue
        if is_marked(text):
            if (data := splitter.as_data(text, is_below_header)) is None:
                continue
            text = data
            found.marked.append(k)
        if '"' in text:
            if (own := splitter.record_at(lines, k)) is not None:
                text, following = " ".join([text, *own[1:]]), k + len(own)
            elif splitter.is_data_without_quotes(text):
                text = _without_stray_quotes(text)
                found.stray_quotes.append(k)
            else:
                text += '"'
        is_below_header = is_below_header or splitter.fills_the_columns(text)
        found.texts.append(text)
        found.lines.append(k)
    return found


def _without_stray_quotes(line: str) -> str:
    """They become curly, so that one in the place of a number is still refused."""
    if line.count('"') % 2:
        return "”".join(line.rsplit('"', 1))
    return line.replace('"', "”")
