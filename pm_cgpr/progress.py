"""Progress on standard error."""

from collections.abc import Iterable
from typing import TypeVar

import rich.progress
from rich.console import Console

Item = TypeVar("Item")


def track(items: Iterable[Item], description: str, total: int, show: bool) -> Iterable[Item]:
    if not show:
        return items
    return rich.progress.track(items, description, total=total, console=Console(stderr=True))


def announce(message: str, show: bool) -> None:
    """Name a step whose length cannot be known."""
    if show:
        Console(stderr=True).print(message, markup=False, highlight=False)
