"""Compiling the sampler in a second process, while the first compiles the likelihood.

The result travels through Numba's cache. If anything goes wrong, the fit compiles it itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from pm_cgpr.environment import can_start_python
from pm_cgpr.inference import trajectory
from pm_cgpr.inference.metric import unit_metric
from pm_cgpr.solvers.jit import OPTIONS
from pm_cgpr.threads import usable_cores

_running: list[subprocess.Popen] = []


def start() -> None:
    if _running or trajectory.advance.signatures or not OPTIONS["cache"] or usable_cores() < 2:
        return
    if not can_start_python():
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _running.append(process)


def wait() -> None:
    for process in list(_running):
        process.wait()


@contextmanager
def leaving_no_process() -> Iterator[None]:
    try:
        yield
    finally:
        while _running:
            with _running.pop() as process:
                process.kill()


def compile_the_sampler() -> None:
    """By a run of no draws."""
    trajectory.advance(
        routine=0,
        table=np.zeros((1, 1), np.int64),
        metric=unit_metric([], 1),
        rules=trajectory.Rules(target=0.5, most_doublings=1, most_halvings=1, turn=0.0, jumps=0),
        point=np.zeros((trajectory.ROWS, 1)),
        step_size=1.0,
        gains=np.empty(0),
        rng=np.random.default_rng(0),
    )


if __name__ == "__main__":
    compile_the_sampler()
