"""What happens when the first fit after installing has to compile."""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from pm_cgpr.inference import precompile
from pm_cgpr.progress import announce


class _FirstCompilation(event.Listener):
    def __init__(self, show: bool, needs_sampler: bool) -> None:
        self._show, self._needs_sampler = show, needs_sampler

    def on_start(self, started: event.Event) -> None:
        announce("Compiling for the first use. Later fits skip this", self._show)
        self._show = False
        module = started.data["dispatcher"].py_func.__module__ or ""
        if self._needs_sampler and module.startswith("pm_cgpr."):
            self._needs_sampler = False
            if not module.startswith("pm_cgpr.inference"):
                precompile.start()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation(show: bool, needs_sampler: bool = False) -> Iterator[None]:
    """Says so once, if Numba has to compile something that its cache lacks."""
    listener = _FirstCompilation(show, needs_sampler)
    with precompile.leaving_no_process(), event.install_listener("numba:compile", listener):
        yield
