"""Warnings, and the argument checks that several layers share."""

import difflib
import numbers
from collections.abc import Collection
from typing import Any


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands."""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"Unknown {name} {value!r}: use one of {', '.join(map(repr, choices))}.{hint}")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
