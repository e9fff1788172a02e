"""What the lines above or beside the data say: rates, units and settings for each channel."""

import re
from dataclasses import dataclass

import numpy as np

from pm_cgpr.io.cells import is_missing, is_number, tidy
from pm_cgpr.io.names import is_time, option, stem, unit_in
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import RateForm
from pm_cgpr.io.timevalues import EPOCH
from pm_cgpr.io.units import SECONDS, known_unit

Row = list[str]

_NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d+)?"
_RATE_KEY = r"(?:sampl(?:ed?|ing)[ _]*(?:rate|freq[a-z]*)|\b(?:fs|sfreq|srate)\b)"
_RATE = re.compile(
    rf"(?i){_RATE_KEY}[\s\"(\[]*(?P<before>k?hz)?(?P<gap>[\s\")\]:=,;]*)"
    rf"(?P<number>{_NUMBER})[\s\",;]*(?P<after>[a-z/]*)"
)
_RATE_UNITS = {"": 1, "hz": 1, "sps": 1, "sa/s": 1, "samples/s": 1, "khz": 1000}
_STEP = re.compile(
    r"(?i)[\s#%/\"]*(?P<key>interval|sampl(?:e|ing)[ _]*(?:interval|period)|time[ _]*step|dt"
    r"|delta[ _]*[xt])\s*(?:[(\[](?P<before>[^\W\d]+)[)\]])?[\s\":=,;]+"
    rf"(?P<number>{_NUMBER})[ \"]*(?P<after>[^\W\d]*)(?![\d:.])"
)
_PER_SAMPLE = re.compile(rf"(?i)\s*(?P<number>{_NUMBER})\s*(?P<unit>[^\W\d]+)/sample\b")
_SETTING = re.compile(
    r"(sampl(e|ing))?(rate|frequency|interval)|fs|(numberof|num|n)?(samples|points)|count|gain"
    r"|offset|scale|range|resolution|sensitivity|baseline|min(imum)?|max(imum)?|start(time)?"
)
NAME_KEYS = re.compile(r"(channel|signal)?(titles?|names?|labels?)|channels?")
UNIT_KEYS = re.compile(r"y?units?(names?|labels?)?")


@dataclass(frozen=True)
class Stated:
    rates: list[float]  # each in Hz that the file may mean
    form: RateForm = "rate"
    start: float = 0.0  # the time of the first sample


@dataclass(frozen=True)
class Opening:
    note: str
    rate: float | None = None  # in Hz
    rate_or_sample: float | None = None  # the second row, if it could be either


def as_float(cell: str) -> float:
    return float(tidy(cell).replace(",", "."))


def _is_plain_number(cell: str) -> bool:
    return bool(re.fullmatch(rf"(?i)[+-]?{_NUMBER}", tidy(cell)))


def has_key(row: Row) -> bool:
    """Whether the first cell says what the others are, as in `Range=, 10, 10`."""
    marked = [cell.strip().endswith((":", "=")) for cell in row]
    return len(row) > 1 and marked[0] and not any(marked[1:]) and row[0].strip()[0].isalpha()


def numbers_channels(cells: Row) -> bool:
    """Whether these are 1, 2, 3 and so on, or count from 0."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    counts = ([str(first + k) for k in range(len(filled))] for first in (0, 1))
    return len(filled) > 1 and filled in counts


def is_setting(row: Row) -> bool:
    """Whether this row gives a number for each channel, such as its gain."""
    keyed = has_key(row) or (len(row) > 1 and _SETTING.fullmatch(stem(row[0])))
    return bool(keyed) and any(map(is_number, row[1:])) and not numbers_channels(row[1:])


def keyed_rows(rows: list[Row]) -> list[Row]:
    """Those that describe the channels. A lone `Sample:, a, b` is a header."""
    several = sum(map(has_key, rows)) > 1
    return [
        row
        for row in rows
        if is_setting(row)
        or (has_key(row) and not is_time(row[0]) and (several or UNIT_KEYS.fullmatch(stem(row[0]))))
    ]


def by_channel(rows: list[Row], keys: re.Pattern[str], width: int) -> Row:
    """A cell for each column from the row with such a key, which stands over the times if any."""
    for key, *cells in reversed(rows):
        filled = max((k + 1 for k, cell in enumerate(cells) if cell), default=0)
        fits = filled in (width - 1, width) and filled and not any(map(is_number, cells))
        if fits and keys.fullmatch(stem(key)):
            return [*[""] * (width - filled), *cells[:filled]]
    return []


def leaps_at_first(values: np.ndarray) -> bool:
    """Whether, in some column, the first row lies too far from the next to be a sample."""
    leaps = np.nan_to_num(np.abs(np.diff(values, axis=0)))
    return bool(np.any(leaps[0] > 2 * leaps[1:].max(axis=0, initial=0)))


def _is_start(cell: str, later: np.ndarray) -> bool:
    if not _is_plain_number(cell):
        return bool(re.match(r"\d{4}-\d\d-\d\d", cell))
    start = as_float(cell)
    since_1970 = any(EPOCH[0] < start * SECONDS[unit] < EPOCH[1] for unit in ("s", "ms", "us"))
    return since_1970 and np.abs(later).max() < start / 1000


def start_and_rate(rows: list[Row]) -> Opening | None:
    """A time, then perhaps a rate, above the samples: each is the same in every column."""
    if len(rows) < 4:
        return None
    first, second = ([tidy(cell) for cell in row if cell.strip()] for row in rows[:2])
    cells = [cell for row in rows[1:] for cell in row if not is_missing(cell)]
    if len(set(first)) != 1 or not cells or not all(map(_is_plain_number, cells)):
        return None
    later = np.array([as_float(cell) for cell in cells])
    if not _is_start(first[0], later):
        return None
    note = f"The first row, {first[0]}, is taken for the start"
    rate, samples = float(later[0]), later[len(second) :]
    if len(set(second)) == 1 and not is_missing(second[0]) and rate > 0 and len(samples):
        columns_differ = any(len(set(filter(None, row))) > 1 for row in rows[2:4])
        told = f"{note}, and the second for the rate."
        has_decimals = (samples % 1).any()
        is_set_apart = has_decimals if rate.is_integer() else not has_decimals
        is_set_apart = is_set_apart or (len(second) > 1 and (rate.is_integer() or columns_differ))
        if is_set_apart or leaps_at_first(np.append(rate, samples)):
            return Opening(told, rate)
        if rate.is_integer():
            cure = f"If {rate:g} is a sample, delete the first row and pass {option('fs')}."
            return Opening(as_warning(f"{told} {cure}"), rate)
        return Opening(f"{note}, and is not a sample.", rate_or_sample=rate)
    return Opening(f"{note}, and is not a sample.")


def _rates_in(title: str, cells: Row) -> tuple[list[float], RateForm]:
    key, *others = [cell.strip() for cell in cells if cell.strip()] or [""]
    if len(others) > 1 and not re.search(r"\d", key):
        each = [_RATE.search(f"{key} {cell}") for cell in others]
        if all(each):
            return [_in_hertz(found, found["number"]) for found in each if found], "channels"
    rates = []
    for found in _RATE.finditer(title):
        number = found["number"]
        first, _, second = number.partition(",")
        if found["gap"].rstrip().endswith(","):  # then commas separate cells
            number = first
        elif second and not any(number in cell for cell in cells):  # as they may here
            if first == second:
                return [_in_hertz(found, first)], "channels"
            rates += [] if found["after"] else [_in_hertz(found, first)]
        rates.append(_in_hertz(found, number))
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):  # the comma may group thousands
            rates.append(1000 * rates[-1])
    return rates, "rate"


def _in_hertz(found: re.Match[str], number: str) -> float:
    return _RATE_UNITS.get((found["before"] or found["after"]).lower(), 0) * as_float(number)


def _steps_in(title: str, cells: Row, usual_unit: str | None) -> list[float]:
    """In seconds. A step without a unit is not used, except that LabVIEW's is in seconds."""
    if found := _PER_SAMPLE.match(title):
        unit = known_unit(found["unit"])
        return [as_float(found["number"]) * SECONDS[unit]] if unit else []
    key, *others = [cell.strip() for cell in cells if cell.strip()] or [""]
    if len(others) > 1 and known_unit(others[-1]):
        others = [" ".join(others)]
    texts = [f"{key} {cell}" for cell in others] if not re.search(r"\d", key) else []
    steps = []
    for found in filter(None, map(_STEP.match, texts or [title])):
        bare = "s" if found["key"] == "Delta_X" else usual_unit
        if unit := known_unit(found["before"] or found["after"] or bare):
            steps.append(as_float(found["number"]) * SECONDS[unit])
    return steps


def stated_in(titles: list[tuple[str, Row]], names: Row, units: Row) -> Stated:
    """`titles` has each line, whole and as cells."""
    # Oscilloscopes put these two in the row of units.
    among_units = {
        stem(name): as_float(cell)
        for name, cell in zip(names, units, strict=False)
        if stem(name) in ("start", "increment") and is_number(cell)
    }
    if among_units.get("increment", 0) > 0:
        return Stated([1 / among_units["increment"]], start=among_units.get("start", 0.0))
    said = [_rates_in(title, cells) for title, cells in titles]
    if rates := [rate for each, _ in said for rate in each if rate]:
        return Stated(rates, next(form for each, form in said if any(each)))
    values = {stem(cells[0]): cells[1].strip() for _, cells in titles if len(cells) > 1}
    unit = values.get("horizontalunits")
    steps = [step for title, cells in titles for step in _steps_in(title, cells, unit) if step]
    if values.get("xdimension", "Time") != "Time":
        return Stated([])
    start = as_float(values["x0"]) if steps and _is_plain_number(values.get("x0", "")) else 0.0
    return Stated([1 / step for step in steps], "step", start)


def side_notes(rows: list[Row], valued: list[int]) -> dict[int, dict[str, str]]:
    """Keys and values that fill the top of two columns beside the data, by the keys' column."""
    blocks = {}
    for k in range(max(valued) - 1):
        if k in valued or k + 1 in valued or k - 1 in blocks or k - 2 in blocks:
            continue
        pairs = {stem(row[k]): row[k + 1].strip() for row in rows if len(row) > k + 1 and row[k]}
        ends_early = not any(row[k].strip() for row in rows[len(rows) // 2 :] if len(row) > k)
        keys = [key for key, value in pairs.items() if value and not key.isdigit()]
        if ends_early and len(keys) > 1:
            blocks[k] = pairs
    return blocks


def header_units(names: Row, units: Row) -> dict[int, str]:
    """A row of units counts for more than brackets in the names."""
    bracketed = {k: unit for k, name in enumerate(names) if (unit := unit_in(name))}
    return bracketed | {k: x.strip("()[] ") for k, x in enumerate(units) if not is_missing(x)}
