"""Which lines of a text file are rows of its table.

One rule guards the samples: a line that has the shape of a row of data is one, whatever mark it
begins with and whatever quote an earlier line has left open.
"""

import csv
import re
from dataclasses import dataclass, field
from itertools import chain

from pm_cgpr.io.cells import is_missing
from pm_cgpr.io.layout import HEAD_ROWS, Shape, tally
from pm_cgpr.io.preamble import Row

ALONE = "\x1f"  # separates nothing: for a file of one column
MARKS = "#%/ "  # the characters that a comment's mark is made of
_COMMENT_MARKS = ("#", "%", "//", "```")
_NUMBERED = re.compile(r"[#%]-?\d")  # a label such as #1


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

    texts: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # where each starts in the file, from 0
    # These are lines too:
    stray_quotes: list[int] = field(default_factory=list)  # of rows whose quotes are plain text
    marked: list[int] = field(default_factory=list)  # of rows that begin as comments do
    commented_out: list[int] = field(default_factory=list)  # of those among them that are gaps
    remarks: list[int] = field(default_factory=list)  # of comments that have the shape of a row


@dataclass(frozen=True)
class _Splitter:
    separator: str
    shape: Shape

    @property
    def gap(self) -> str:
        return self.separator.join(["NaN"] * self.shape.width)

    def _cells(self, line: str) -> Row:
        return line.split() if self.separator == " " else line.split(self.separator)

    def _is_data(self, cells: Row, columns: list[int]) -> bool:
        """Whether these columns hold values or words for gaps. A note may follow the last."""
        if len(cells) < self.shape.width or tally(cells, columns)[1]:
            return False
        return not columns or any(cells[k].strip() for k in columns)

    def is_data_without_quotes(self, line: str) -> bool:
        readings = self._cells(line.replace('"', "x")), split(line, self.separator)
        return any(self._is_data(cells, self.shape.valued) for cells in readings)

    def span_of_data(self, lines: list[str]) -> range:
        """From the first plain row of data to the last; or all, if every row has a mark."""

        def is_plain(k: int) -> bool:
            return not is_marked(lines[k]) and self.is_data_without_quotes(lines[k][:100_000])

        every = range(len(lines))
        if (first := next(filter(is_plain, every[: 10 * HEAD_ROWS]), None)) is None:
            return every
        return range(first, next(filter(is_plain, reversed(every))))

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
            bare = split(marked.lstrip(MARKS), self.separator)
            if len(bare) == self.shape.width and tally(bare, valued) == (len(valued), 0):
                return self.gap
            if valued[0] == 0:
                return None
        others = [k for k in valued if k]
        is_labelled_gap = (is_error_code or _NUMBERED.match(marked)) and not any(
            tally(cells, others)
        )
        if len(cells) != self.shape.width or not (self._is_data(cells, others) or is_labelled_gap):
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


def _stands_apart(lines: list[str], k: int, data: range, separator: str) -> bool:
    """Whether a marked line outside the plain rows is a remark, as `#gain,10` is.

    A label is a number, as in #1, and a code for an error repeats from row to row.
    """
    if k in data or _NUMBERED.match(lines[k]):
        return False
    beside = lines[max(k - 1, 0) : k] + lines[k + 1 : k + 2]
    return split(lines[k], separator)[0] not in (split(x, separator)[0] for x in beside)


def records_in(lines: list[str], start: int, separator: str, shape: Shape) -> Records:
    """All but the comments, from the line `start` on."""
    found, splitter = Records(), _Splitter(separator, shape)
    data, is_below_header, following = splitter.span_of_data(lines), False, start
    inside = r'[^"\s]' if separator == " " else f'[^"{re.escape(separator)}]'
    harmless_quotes = re.compile(f'(?:[^"]++|"{inside}*+")*+')
    for k, text in enumerate(lines):
        if k < following:
            continue
        if is_marked(text):
            if (row := splitter.as_data(text, is_below_header)) is None:
                continue
            if _stands_apart(lines, k, data, separator):
                found.remarks.append(k)
                continue
            text = row
            found.commented_out += [k] if row == splitter.gap else []
            found.marked.append(k)
        if '"' in text and not harmless_quotes.fullmatch(text):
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
