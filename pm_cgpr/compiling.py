"""Telling the user why the first fit after installing is slow."""

from contextlib import AbstractContextManager

from numba.core import event

from pm_cgpr.progress import announce


class _Notice(event.Listener):
    def __init__(self, show: bool) -> None:
        self._show = show

    def on_start(self, _: event.Event) -> None:
        announce("Compiling for the first use. Later fits skip this", self._show)
        self._show = False

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(show: bool) -> AbstractContextManager:
    """Says so once, if Numba has to compile something that its cache lacks."""
    return event.install_listener("numba:compile", _Notice(show))
