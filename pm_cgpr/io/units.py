"""Units of time, from the ways in which headers spell them."""

import math
import numbers
import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

DAY = 86400.0
SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "hour": 3600.0,
    "day": DAY,
    "week": 7 * DAY,
    "month": 365.25 * DAY / 12,
    "year": 365.25 * DAY,
}
_SPELLINGS = {
    "ns": "nsec nanosec nanosecond nanos",
    "us": "μs usec μsec microsec microsecond micros",
    "ms": "msec millisec millisecond millis",
    "s": "sec second",
    "min": "minute",
    "hour": "h hr",
    "day": "d jd mjd hjd bjd",
    "year": "y yr",
}
_UNITS = {unit: unit for unit in SECONDS} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_PREFIX = re.compile(r"(?i)(femto|pico|nano|micro|milli|centi|deci|kilo)[\s_-]*(?=s)")
_NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d+)?"
_MULTIPLE = re.compile(
    rf"(?i)[x×*]?\s*(?:10\^(?P<power>[+-]?\d)|(?P<times>{_NUMBER})(?:/(?P<over>[1-9]\d*))?)"
    r"\s*(?P<unit>[^\W\d]+)"
)
# What makes another unit of the word beside it, as in "m/s", "s/100", "10 ms" or "tenths of s".
_QUALIFIED = re.compile(r"(?i)[/^*×²]|(?<!\d)\d{1,4}\s*[^\W\d]|ths?\b.*\bs|\bper\b")
# As in "time_10ms" or "Time (s) x 100".
_POWER_OF_TEN = re.compile(r"(?<![^\W_])10+[^\W\d_]+$|(?:\bx|[×*/])\s*10")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MEASURE = re.compile(
    r"(?i:°.?|deg\w*|celsius|kelvin|%|volts?|mmhg)|[CFK]|[nuμµmk]?(?:V|A|Pa|Hz|W|N)|[mck]?m"
    r"|[^\W\d]+/[^\W\d]+(?:\^?\d)?"
)


def known_unit(spelling: object) -> str | None:
    """The key of `SECONDS` that a spelling such as "Seconds" stands for."""
    word = _PREFIX.sub(r"\1", str(spelling)).strip().casefold()
    # Two letters are a prefix and seconds, as in "ds", and no plural.
    return _UNITS.get(word) or (_UNITS.get(word.removesuffix("s")) if len(word) > 2 else None)


def seconds_in_multiple(spelling: str) -> float | None:
    """The length of a unit such as "1/100 s", "10 ms" or "10^-3 s"."""
    found = _MULTIPLE.fullmatch(spelling.strip())
    unit = known_unit(found["unit"]) if found else None
    if found is None or unit is None:
        return None
    if found["power"]:
        return 10.0 ** int(found["power"]) * SECONDS[unit]
    times = float(found["times"].replace(",", "."))
    return times * SECONDS[unit] / float(found["over"] or 1) or None


def unit_in_name(name: str) -> str | None:
    """Of "time_ms", "TimeMs" or "t (d)". A lone letter is no unit as the whole name."""
    if len(name) < 2:
        return None
    name = re.split(r"(?i)[\s_](?:since|from|after)\b", name)[0]
    bracketed = _BRACKETED.findall(name)
    if any(_QUALIFIED.search(text) and _unit_in_words(text) for text in bracketed):
        return None
    if _POWER_OF_TEN.search(name):
        return None
    return _unit_in_words(name)


def _unit_in_words(text: str) -> str | None:
    """The last word that is a unit of time, with any prefix such as "milli" joined to it."""
    joined = _PREFIX.sub(lambda found: f" {found[1]}", text)
    joined = re.sub(rf"{_PREFIX.pattern}\w", lambda found: found[0].lower(), joined)
    words = re.split(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z])", joined)
    return next(filter(None, map(known_unit, reversed(words))), None)


def is_measure(unit: str | None) -> bool:
    """Whether this is plainly the unit of something other than time, as m/s and °C are."""
    if unit is None or re.fullmatch(r"(?i)m|[dmy]+/[dmy]+", unit):  # minutes, or a date's pattern
        return False
    return bool(_MEASURE.fullmatch(unit))


def length_of_time(given: Any, unit: str | None, name: str, may_be_zero: bool = False) -> float:
    """From a number in this unit, or a duration."""
    length = given
    if isinstance(given, timedelta | np.timedelta64) and unit in SECONDS:
        length = pd.Timedelta(given).total_seconds() / SECONDS[unit]
    is_number = isinstance(length, numbers.Real) and not isinstance(length, bool | np.timedelta64)
    if not (is_number and 0 <= length < math.inf and (length or may_be_zero)):
        kind = "length of time that is not negative" if may_be_zero else "positive length of time"
        raise ValueError(
            f"{name} must be a {kind}, as a number in the recording's unit, not {given!r}."
        )
    return float(length)
