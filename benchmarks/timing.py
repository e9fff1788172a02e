"""Timing that two contenders share fairly."""

import time
from collections.abc import Callable

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits


def race(*contenders: Callable[[], object], rounds: int = 7) -> list[float]:
    """Median seconds for a call of each, on one thread, taking turns after a warm-up."""
    times = np.empty((rounds + 1, len(contenders)))
    with threadpool_limits(1):
        for row in times:
            for index, call in enumerate(contenders):
                start, count = time.perf_counter(), 0
                while (elapsed := time.perf_counter() - start) < 0.1 or not count:
                    call()
                    count += 1
                row[index] = elapsed / count
    return list(np.median(times[1:], axis=0))


def value_and_gradient(model: pm.Model) -> Callable[[], tuple]:
    """What a sampler calls, compiled with Numba, at the model's initial point."""
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    point = model.initial_point()
    vector = np.hstack([point[value.name] for value in model.continuous_value_vars])
    return lambda: function(vector)
