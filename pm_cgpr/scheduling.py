"""Running tasks on local processes, any executor or a Dask client, whatever becomes of a worker."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from pm_cgpr.environment import can_start_workers
from pm_cgpr.errors import check_count

_ATTEMPTS = 3  # a worker's death ends its neighbours' tasks too
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

Outcomes = Iterator[tuple[Any, Any]]


def check_executor(executor: Any, workers: int | None) -> None:
    if workers is not None:
        check_count("workers", workers)
    if executor is not None and (workers is not None or not hasattr(executor, "submit")):
        raise TypeError("executor must be an Executor or a Dask Client, and has its own workers.")


def _outcome(future: Future) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def here(work: Callable, tasks: Mapping[Any, Any]) -> Outcomes:
    """One after another, in this process."""
    for name, task in tasks.items():
        try:
            outcome = work(task)
        except Exception as error:
            outcome = error
        yield name, outcome


def on_processes(work: Callable, tasks: Mapping[Any, Any], workers: int) -> Outcomes:
    """(name, result or exception) as each ends. The processes wait a while for another call."""
    if not can_start_workers():
        yield from here(work, tasks)
        return
    # Unlike the standard library's, these need no `if __name__ == "__main__"` in a script.
    from loky import get_reusable_executor

    def pool(**options: Any) -> Any:
        return get_reusable_executor(workers, timeout=60, env=_ONE_THREAD, **options)

    waiting, attempts, running = deque(tasks), Counter[Any](), dict[Future, Any]()
    try:
        while waiting or running:
            # A last attempt runs alone, so that a task that kills its worker takes no other along.
            while waiting and len(running) < workers:
                last = [attempts[x] >= _ATTEMPTS for x in running.values()]
                if running and (any(last) or attempts[waiting[0]] == _ATTEMPTS - 1):
                    break
                attempts[name := waiting.popleft()] += 1
                try:
                    running[pool().submit(work, tasks[name])] = name
                except BrokenExecutor:  # it broke just now, and the next call replaces it
                    attempts[name] -= 1
                    waiting.appendleft(name)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, outcome = running.pop(future), _outcome(future)
                if isinstance(outcome, BrokenExecutor) and attempts[name] < _ATTEMPTS:
                    waiting.append(name)
                else:
                    yield name, outcome
    finally:
        if running:
            pool().shutdown(kill_workers=True)


def on_executor(work: Callable, tasks: Mapping[Any, Any], executor: Any) -> Outcomes:
    """Dask runs a dead worker's tasks again by itself. Other executors report them as failed."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    running = {}
    try:
        for name, task in tasks.items():
            try:
                running[executor.submit(work, task)] = name
            except BrokenExecutor as error:
                yield name, error
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), _outcome(future)
    finally:
        for future in running:
            future.cancel()
