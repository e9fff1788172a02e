"""Notes on a reading that may be wrong, which are also raised as warnings."""

import warnings
from collections.abc import Iterable

from pm_cgpr.errors import FitWarning

_MARK = "Warning: "


def as_warning(message: str) -> str:
    """A note that `raise_warnings` raises."""
    return _MARK + message


def attributed(note: str, source: object) -> str:
    """With the name of what it is about. A warning stays one."""
    mark = _MARK if note.startswith(_MARK) else ""
    return f"{mark}{source}: {note.removeprefix(_MARK)}"


def warnings_in(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(_MARK) for note in dict.fromkeys(notes) if note.startswith(_MARK)]


def without_warnings(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(note for note in notes if not note.startswith(_MARK))


def raise_warnings(notes: Iterable[str]) -> None:
    for message in warnings_in(notes):
        warnings.warn(message, FitWarning, stacklevel=3)
