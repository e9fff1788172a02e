"""Notes on a reading that may be wrong, which are also raised as warnings."""

import warnings
from collections.abc import Iterable

from pm_cgpr.errors import FitWarning

_MARK = "Warning: "


def doubt(message: str) -> str:
    """A note that `warn_of_doubts` raises."""
    return _MARK + message


def attributed(note: str, source: object) -> str:
    """With the name of what it is about. A doubt stays one."""
    mark = _MARK if note.startswith(_MARK) else ""
    return f"{mark}{source}: {note.removeprefix(_MARK)}"


def doubts_in(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(_MARK) for note in dict.fromkeys(notes) if note.startswith(_MARK)]


def without_doubts(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(note for note in notes if not note.startswith(_MARK))


def warn_of_doubts(notes: Iterable[str]) -> None:
    for message in doubts_in(notes):
        warnings.warn(message, FitWarning, stacklevel=3)
