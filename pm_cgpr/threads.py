"""How many threads the package uses."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
_LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)


def usable_cores() -> int:
    if limit := _LIMIT.get():
        return limit
    return _allowed_cores()


@cache
def _allowed_cores() -> int:
    """By the process's affinity and a container's quota."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def limit_cores(count: int) -> Iterator[None]:
    token = _LIMIT.set(count)
    try:
        yield
    finally:
        _LIMIT.reset(token)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)

    return ThreadpoolController()  # finding them takes longer than a short fit


class WhileAnyoneNeeds:
    """A change to the whole process: the first thread to enter makes it, the last undoes it.

    If each thread saved and restored the state by itself, one would restore another's change.
    """

    def __init__(self, change: Callable[[], AbstractContextManager]) -> None:
        self._change, self._lock = change, threading.Lock()
        self._users, self._undo = 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_ONE_BLAS_THREAD = WhileAnyoneNeeds(lambda: _libraries().limit(limits=1))


def one_blas_thread() -> AbstractContextManager:
    """Our own threads already fill the cores."""
    return _ONE_BLAS_THREAD


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> Iterator[Result]:
    """`map`, on all usable cores if that is worthwhile."""
    with one_blas_thread():
        if not worthwhile or usable_cores() == 1:
            yield from map(work, items)
            return
        pool = ThreadPoolExecutor(min(usable_cores(), 8))
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)
