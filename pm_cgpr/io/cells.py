"""Numbers, from the text of a table's cells."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pm_cgpr.io.dates import DATE, TIME_OF_DAY
from pm_cgpr.io.names import option

_GAP_WORDS = "na n/a n.a. nan -nan nat null none nil missing nd n.d. <na> - -- --- – — . ? \\n"
_ERROR_CODES = "#n/a #na #nv #n/d #n/b #н/д 1.#qnan -1.#ind"
MISSING = {"", *_GAP_WORDS.split(), *_ERROR_CODES.split()}
# A spreadsheet's other errors in any language, and its filling for a column that is too narrow.
_SHEET_ERROR = re.compile(r"#[^\s\d#][^\s,;|]*[!?]|#{3,}")
_GROUPED = r"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
_STYLES = {
    decimal: re.compile(
        rf"(?i)[+-]?(?=[{decimal}]?\d)(?:{_GROUPED.format(mark=group)}|\d*)"
        rf"(?:[{decimal}]\d*)?(?:e[+-]?\d+)?|[+-]?inf(?:inity)?"
    )
    for decimal, group in ((".", "[,' ]"), (",", "[.' ]"))
}


class NotANumber(ValueError):
    def __init__(self, row: int, cell: str) -> None:
        self.row, self.cell = row, cell


def tidy(cell: str) -> str:
    """With plain digits, spaces and signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip()


def is_missing(cell: str) -> bool:
    cell = cell.strip()
    return cell.casefold() in MISSING or (cell[0] == "#" and bool(_SHEET_ERROR.fullmatch(cell)))


def _decimal_marks(cell: str) -> list[str]:
    return [mark for mark, style in _STYLES.items() if style.fullmatch(cell)]


def is_number(cell: str) -> bool:
    return bool(_decimal_marks(tidy(cell)))


def is_value(cell: str) -> bool:
    cell = tidy(cell)
    return bool(_decimal_marks(cell) or DATE.fullmatch(cell) or TIME_OF_DAY.fullmatch(cell))


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, as 0,5 does and 1,500 does not."""
    marks = (_decimal_marks(tidy(cell)) for cell in cells if "," in cell or "." in cell)
    proven = [each[0] for each in marks if len(each) == 1]
    return max(".,", key=proven.count) if proven else None


def parse_numbers(cells: pd.Series, stated: str | None, usual: str | None) -> np.ndarray:
    """Floats, with NaN where missing. `usual` is the decimal mark of the rest of the file."""
    codes, distinct = pd.factorize(cells)
    texts = [tidy(str(cell)) for cell in distinct]
    decimal = stated or evident_decimal(texts[:5000]) or usual or evident_decimal(texts)
    if decimal is None:
        doubtful = next((text for text in texts if "," in text and is_number(text)), None)
        if doubtful:
            raise ValueError(
                f"The comma in {doubtful!r} may mark decimals or thousands. Pass "
                f"{option('decimal', ',')} for decimals, or {option('decimal', '.')} for thousands."
            )
        decimal = "."
    plain = str.maketrans(decimal, ".", "' " + ",."[decimal == ","])
    numbers = np.full(len(texts) + 1, np.nan)  # the last is for the code of empty cells, -1
    for k, text in enumerate(texts):
        if _STYLES[decimal].fullmatch(text):
            numbers[k] = float(text.translate(plain))
        elif not is_missing(text):
            raise NotANumber(int(np.argmax(codes == k)), text)
    return numbers[codes]
