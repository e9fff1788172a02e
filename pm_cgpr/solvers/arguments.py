"""How a compiled routine for `Solver.log_density` takes its arguments and gives its results."""

from collections.abc import Callable

import numpy as np

from pm_cgpr.solvers import native
from pm_cgpr.solvers.base import Evaluation, impossible

# The rows of its table. D_Y may be empty, and HELPER is the address of a routine that it calls.
KERNEL, NOISE, OFFSET, T, Y, SUMMARY = range(6)
VALUE, D_KERNEL, D_NOISE, D_OFFSET, D_Y, HELPER = range(6, 12)


def evaluate(
    routine: Callable,
    kernel: np.ndarray,
    noise: np.ndarray,
    offset: float,
    t: np.ndarray,
    y: np.ndarray,
    summary: np.ndarray,
    with_d_y: bool,
) -> Evaluation:
    """Run it from Python."""
    given = [np.ascontiguousarray(x, float) for x in (kernel, noise, offset, t, y, summary)]
    value, d_offset = np.zeros((2, 1))
    d_kernel, d_noise, d_y = (
        np.zeros(kernel.shape),
        np.zeros(noise.shape),
        np.zeros(len(y) * with_d_y),
    )
    native.invoke(routine, *given, value, d_kernel, d_noise, d_offset, d_y)
    if not np.isfinite(value[0]):
        return impossible(kernel, noise, y)
    return Evaluation(value[0], d_kernel, d_noise, d_offset[0], d_y)
