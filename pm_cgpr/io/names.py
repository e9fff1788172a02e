"""Finding a column or channel by name, and what a name says of its contents."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.io.units import is_measure

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_TIME = re.compile(
    r"(elapsed|unix|epoch|utc|local|relative|sample|decimal)?"
    r"(t|times?|timestamps?|date|datetime|datum|zeit|temps|tiempo|fecha|[mhb]?jd|tvec"
    r"|(milli|micro|nano|[muμn])?(secs?|seconds?)|ms|millis|minutes?|hours?|days?|years?)"
    r"(\d|utc|elapsed|s|(milli|micro|nano|[muμn])?(secs?|seconds)|ms|us|ns|min|h|hours|days)?"
)
_NOT_TIME = re.compile(r"T[ _.]?(?i:min)|(?i:m\W+s(ec)?(\W*\d)?)")
_SHORT_T = re.compile(r"t(\d|s|h|min)?")
_COUNTER = re.compile(r"(sample|row|frame)?(index|idx|number|no|n|s)?|unnamed0")


def option(name: str, value: str | None = None) -> str:
    """An option as the command line and Python spell it, for a message that serves both."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} ({name}=)" if value is None else f"{flag} {value} ({name}={value!r})"


def listing(names: Sequence[Any], most: int = 30) -> str:
    return ", ".join(map(str, names[:most])) + (", ..." if len(names) > most else "")


def name_index(names: Iterable[Any], title: str) -> pd.Index:
    """A name that is a tuple stays one name."""
    return pd.Index(list(names), name=title, tupleize_cols=False)


def check_distinct(labels: Iterable[Any], what: str, printed: Callable[[Any], str] = str) -> None:
    """Results name things by their text, so two labels with the same text would be merged."""
    seen: dict[str, Any] = {}
    for label in labels:
        label = label.item() if isinstance(label, np.generic) else label
        if (text := printed(label)) in seen:
            raise ValueError(
                f"The {what} {seen[text]!r} and {label!r} both print as {text}. Rename one."
            )
        seen[text] = label


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", _folded(name))


def stem(name: str) -> str:
    """The letters and digits of a name, without what it has in brackets."""
    return _letters(_BRACKETED.sub("", _folded(name)))


def unit_in(name: str) -> str | None:
    """The unit of a name such as `Level (mV)`."""
    found = _BRACKETED.search(name.replace("（", "(").replace("）", ")"))
    return (found[1].strip() or None) if found else None


def only_looks_like_time(name: str, unit: str | None = None) -> bool:
    """Whether this is a measurement, as `m/s`, `Tmin` and `T (°C)` are, spelt like a time."""
    if "time" in stem(name) or not _TIME.fullmatch(stem(name)):
        return False
    bare = _BRACKETED.sub("", name).strip()
    return bool(_NOT_TIME.fullmatch(bare)) or is_measure(unit or unit_in(name))


def is_time(name: str, unit: str | None = None) -> bool:
    return bool(_TIME.fullmatch(stem(name))) and not only_looks_like_time(name, unit)


def may_be_temperature(name: str) -> bool:
    """Whether only the values can tell that a name such as `T` or `t_min` is the time."""
    return name.strip() != "t" and not unit_in(name) and bool(_SHORT_T.fullmatch(stem(name)))


def runs_one_way(values: np.ndarray) -> bool:
    """Whether nine in ten of the steps go forwards, or backwards, as those of a clock do."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(9 * min(rises, falls) <= max(rises, falls))


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(stem(name)))


def find(names: Sequence[Any], wanted: Any, how: str, what: str = "column") -> int:
    """The position of a name, however it is spaced or capitalised, or of a number from 1."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral):
        raise ValueError(f"{how} takes the name or number of one {what}, not {wanted!r}.")
    text = str(wanted).strip()
    if isinstance(wanted, str):
        labels = [str(name) for name in names]
        # A number must not find the name "-1" or "1.", so only words are matched loosely.
        rules: list[tuple[Callable[[str], str], Callable[[str], str]]]
        rules = [(str, str), (_folded, _folded), (_letters, _letters), (stem, _letters)]
        for of_name, of_wanted in rules[: 1 if text.isdecimal() else None]:
            key = of_wanted(text)
            found = [k for k, label in enumerate(labels) if key and of_name(label) == key]
            if len(found) > 1:
                raise ValueError(
                    f"Several {what}s match {wanted!r}. Give {how} the full name, or one of the "
                    f"numbers {listing([k + 1 for k in found])}."
                )
            if found:
                return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise ValueError(f"There is no {what} {wanted!r}. Give {how} one of: {listing(names)}.")
