"""Names, units and rates that a text file leaves to its comments, or to a BIDS sidecar."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any

from pm_cgpr.io.cells import is_missing, is_number
from pm_cgpr.io.names import is_time, stem, unit_in
from pm_cgpr.io.preamble import UNIT_KEYS
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import Table

_KEYED = re.compile(r"[#%/\s]*(?P<key>[^:=]+?)\s*[:=]+(?P<values>.+)")
_NAME_KEYS = re.compile(
    r"(channel|column|signal|field)s?(names?|labels?|titles?)?|labels?|names|titles"
)
_ONE_COLUMN = re.compile(r"col(?:umn)?(\d+)")
_BIDS_ENDINGS = ("_physio", "_stim", "_motion")


def _is_unnamed(table: Table) -> bool:
    return table.names == [str(k + 1) for k in range(len(table.names))]


def _name(table: Table, names: list[str], source: str) -> None:
    table.names = names
    table.units = {k: unit for k, x in enumerate(names) if (unit := unit_in(x))} | table.units
    table.notes = [x for x in table.notes if not x.startswith("There is no header")]
    table.notes.append(f"The columns are named by {source}.")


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
    if _is_unnamed(table):
        lists = [_listed(text, width) for key, text in keyed.items() if _NAME_KEYS.fullmatch(key)]
        single = {
            int(x[1]): text for key, text in keyed.items() if (x := _ONE_COLUMN.fullmatch(key))
        }
        lists.append([single[k] for k in sorted(single)] if len(single) == width else [])
        if names := next(filter(None, lists), None):
            _name(table, names, "a comment")
    data = [k for k, name in enumerate(table.names) if not is_time(name)]
    if _is_unnamed(table) and width > 1 and not table.rate:
        data = data[1:]  # the first may be the times
    for text in (text for key, text in keyed.items() if UNIT_KEYS.fullmatch(key)):
        units = dict(enumerate(_listed(text, width)))
        units = units or dict(zip(data, _listed(text, len(data)), strict=False))
        units = units or dict(zip(data, _listed(text, 1) * len(data), strict=False))
        table.units = {k: unit for k, unit in units.items() if not is_missing(unit)} | table.units


def _channels(path: Path) -> dict[str, Any]:
    """A table of channels, as a sidecar would give them."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    units = {row.get("name", ""): {"Units": row.get("units")} for row in rows}
    return units | {"Columns": [row.get("name") for row in rows]}


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def take_sidecar(table: Table, path: Path) -> None:
    """BIDS describes `x.tsv.gz` in `x.json`, and the columns of motion in `_channels.tsv`."""
    base = re.sub(r"\.tsv(\.gz)?$", "", path.name)
    sidecar = path.with_name(f"{base}.json")
    if base == path.name or not sidecar.is_file():
        return
    try:
        fields = dict(json.loads(sidecar.read_bytes()))
    except (TypeError, ValueError) as error:
        if base.endswith(_BIDS_ENDINGS):
            table.add_aside(
                as_warning(f"{sidecar.name} is not valid JSON, and is not used: {error}.")
            )
        return
    channels = path.with_name(base.removesuffix("_motion") + "_channels.tsv")
    if base.endswith("_motion") and channels.is_file():
        fields |= _channels(channels)
    names = fields.get("Columns")
    if isinstance(names, list) and _is_unnamed(table):
        if len(names) == len(table.names):
            _name(table, list(map(str, names)), "the BIDS sidecar")
        else:
            message = (
                f"The BIDS sidecar names {len(names)} columns, but the file has "
                f"{len(table.names)}, so the names are not used. Check that they belong together."
            )
            table.add_aside(as_warning(message))
    for k, name in enumerate(table.names):
        unit = fields[name].get("Units") if isinstance(fields.get(name), dict) else None
        if isinstance(unit, str) and not is_missing(unit):
            table.units.setdefault(k, unit)
    rate = _number(fields, "SamplingFrequencyEffective") or _number(fields, "SamplingFrequency")
    if rate and rate > 0 and not table.rate:
        table.rate, table.start = rate, _number(fields, "StartTime") or 0.0
        table.notes.append(f"The rate and the start are from {sidecar.name}.")
