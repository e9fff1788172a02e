"""A density in the coordinates in which a mode is standard, as a routine for compiled code."""

from typing import Any

import numpy as np
from scipy import sparse

from pm_cgpr.graph.program import Callback, bound_tables, play
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.solvers import native

#: The first rows of a point. The last holds one number.
POSITION, GRADIENT, LOG_DENSITY = range(3)


def _evaluate(rows: Any) -> None:
    point, center, entries = native.matrix(rows, 0), native.vector(rows, 1), native.vector(rows, 2)
    first_registers, registers = native.vector(rows, 3), native.vector(rows, 4)
    places, outputs = native.integers(rows, 5), native.integers(rows, 6)
    steps, calls, tables = (
        native.integers(rows, 7),
        native.integers(rows, 8),
        native.integers(rows, 9),
    )
    for k in range(len(registers)):
        registers[k] = center[k] if k < len(center) else first_registers[k]
    for k in range(len(entries)):
        registers[places[k, 0]] += entries[k] * point[POSITION, places[k, 1]]
    play(steps, calls, tables, registers)
    point[LOG_DENSITY, 0] = registers[outputs[0, 0]]
    for k in range(len(center)):
        point[GRADIENT, k] = 0.0
    for k in range(len(entries)):
        point[GRADIENT, places[k, 1]] += entries[k] * registers[outputs[1 + places[k, 0], 0]]


class Standardised:
    """For one thread. Put a point's address first in `table`, and call `address` on that."""

    def __init__(self, density: Density, mode: Mode) -> None:
        def joined(vector: np.ndarray) -> np.ndarray:
            value, gradient = density(vector)
            return np.concatenate([[value], gradient])

        self.callback = Callback(joined, density.size, 1 + density.size)
        program, factor = density.program or self.callback.program, sparse.coo_array(mode.factor)
        registers = np.empty_like(program.registers)
        numbers = [mode.center, factor.data, program.registers, registers]
        integers = [
            np.transpose(factor.coords),
            program.outputs[:, None],
            program.steps,
            program.calls,
            bound_tables(program.tables, registers),
        ]
        self._arrays = [np.ascontiguousarray(x, float) for x in numbers]
        self._arrays += [np.ascontiguousarray(x, np.int64) for x in integers]
        rows = [native.row_for(x.ctypes.data, x.shape) for x in self._arrays]
        self.table = np.array([native.row_for(0, (3, density.size)), *rows], np.int64)
        self.address = native.address_of(_evaluate)
