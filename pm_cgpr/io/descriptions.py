"""Names and units that a text file leaves to its comments."""

import re

from pm_cgpr.io.cells import is_missing, is_number
from pm_cgpr.io.names import is_time, stem, unit_in
from pm_cgpr.io.preamble import UNIT_KEYS
from pm_cgpr.io.table import Table

_KEYED = re.compile(r"[#%/\s]*(?P<key>[^:=]+?)\s*[:=]+(?P<values>.+)")
_NAME_KEYS = re.compile(
    r"(channel|column|signal|field)s?(names?|labels?|titles?)?|labels?|names|titles"
)
_ONE_COLUMN = re.compile(r"col(?:umn)?(\d+)")


def _name(table: Table, names: list[str]) -> None:
    table.names = names
    table.units = {k: unit for k, x in enumerate(names) if (unit := unit_in(x))} | table.units
    table.notes = [x for x in table.notes if not x.startswith("There is no header")]
    table.notes.append("The columns are named by a comment.")


def _listed(text: str, count: int) -> list[str]:
    """So many words, whatever separates them; or none."""
    text = text.strip(" \t,;")
    marks = [mark for mark in (r"\t", r"[,;|]") if re.search(mark, text)]
    for separator in marks or (r"\s{2,}", r"\s+(?![(\[])"):
        words = [word.strip(" \"'") for word in re.split(separator, text)]
        if len(words) == count and not any(map(is_number, words)):
            return words
    return []


def take_comments(table: Table, comments: list[str]) -> None:
    """From lines such as `# Labels: left, right`, `# Column 2: left` and `# Units: mV`."""
    keyed = {stem(x["key"]): x["values"].strip() for x in map(_KEYED.match, comments) if x}
    width = len(table.names)
    if table.is_unnamed:
        lists = [_listed(text, width) for key, text in keyed.items() if _NAME_KEYS.fullmatch(key)]
        single = {
            int(x[1]): text for key, text in keyed.items() if (x := _ONE_COLUMN.fullmatch(key))
        }
        lists.append([single[k] for k in sorted(single)] if len(single) == width else [])
        if names := next(filter(None, lists), None):
            _name(table, names)
    data = [k for k, name in enumerate(table.names) if not is_time(name)]
    if table.is_unnamed and width > 1 and not table.rate:
        data = data[1:]  # the first may be the times
    for text in (text for key, text in keyed.items() if UNIT_KEYS.fullmatch(key)):
        units = dict(enumerate(_listed(text, width)))
        units = units or dict(zip(data, _listed(text, len(data)), strict=False))
        units = units or dict(zip(data, _listed(text, 1) * len(data), strict=False))
        table.units = {k: unit for k, unit in units.items() if not is_missing(unit)} | table.units
