"""Progress on standard error."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

Item = TypeVar("Item")


def track(items: Iterable[Item], description: str, total: int, show: bool) -> Iterator[Item]:
    if not show:
        yield from items
        return
    # What is printed meanwhile stays on standard output.
    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        yield from progress.track(items, total, description=description)


def announce(message: str, show: bool) -> None:
    """Name a step whose length cannot be known."""
    if show:
        Console(stderr=True).print(message, markup=False, highlight=False)
