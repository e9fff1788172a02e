"""The linear maps from a path's weights to its values, as Ops that a tape can call natively."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op

from pm_cgpr.compat import gradient_method
from pm_cgpr.solvers import native
from pm_cgpr.solvers.jit import frozen, jit, jit_inner
from pm_cgpr.solvers.native import read_only


def _product_routine(rows: Any) -> None:
    np.dot(native.matrix(rows, 1), native.vector(rows, 0), native.vector(rows, 2))


def _transposed_product_routine(rows: Any) -> None:
    np.dot(native.vector(rows, 0), native.matrix(rows, 1), native.vector(rows, 2))


@gradient_method
class MatrixProduct(Op):
    """(x, a fixed matrix) -> matrix @ x."""

    __props__ = ("transposed",)

    def __init__(self, transposed: bool) -> None:
        self.transposed = transposed

    def routine_for(self, *inputs: np.ndarray) -> Callable:
        return _transposed_product_routine if self.transposed else _product_routine

    def make_node(self, x: Any, matrix: Any) -> Apply:
        size = matrix.type.shape[int(self.transposed)]
        return Apply(self, [x, matrix], [pt.tensor(dtype="float64", shape=(size,))])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        x, matrix = inputs
        outputs[0][0] = x @ matrix if self.transposed else matrix @ x

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        back = MatrixProduct(not self.transposed)(cotangents[0], inputs[1])
        return [back, grad_not_implemented(self, 1, inputs[1], "The matrix is fixed.")]


@jit_inner
def _shares(position: float, cells: int, integrated: bool) -> tuple[int, float, float, float]:
    """A cell, and how much it and its two neighbours count. Past the ends the spline is flat."""
    inside = min(max(position, 0.0), float(cells))
    cell = min(int(inside), cells - 1)
    s = inside - cell
    if not integrated:
        return cell, (1 - s) ** 2 / 2, 0.5 + s * (1 - s), s * s / 2
    own = 1 / 6 + s * (0.5 + s * (0.5 - s / 3)) + (position - inside)
    return cell, 1 - (1 - s) ** 3 / 6, own, s**3 / 6


@jit
def _spline(values: np.ndarray, positions: np.ndarray, integrated: bool, out: np.ndarray) -> None:
    cells = len(values)
    passed = np.zeros(cells)  # the cells that lie wholly behind each, the mirrored one included
    for cell in range(1, cells if integrated else 0):
        passed[cell] = passed[cell - 1] + values[max(cell - 2, 0)]
    for i in range(len(positions)):
        cell, before, own, after = _shares(positions[i], cells, integrated)
        near = before * values[max(cell - 1, 0)] + after * values[min(cell + 1, cells - 1)]
        out[i] = passed[cell] + own * values[cell] + near


@jit
def _spline_transposed(
    weights: np.ndarray, positions: np.ndarray, integrated: bool, out: np.ndarray
) -> None:
    """Adds to `out`."""
    cells, passed = len(out), np.zeros(len(out))
    for i in range(len(positions)):
        cell, before, own, after = _shares(positions[i], cells, integrated)
        out[max(cell - 1, 0)] += before * weights[i]
        out[cell] += own * weights[i]
        out[min(cell + 1, cells - 1)] += after * weights[i]
        passed[cell] += weights[i]
    later = 0.0
    for cell in range(cells - 1 if integrated else 0, 0, -1):
        later += passed[cell]
        out[max(cell - 2, 0)] += later


def _spline_routine(rows: Any) -> None:
    x, positions = read_only(native.vector(rows, 0)), read_only(native.vector(rows, 1))
    _spline(x, positions, native.scalar(rows, 2)[0] > 0, native.vector(rows, 3))


def _transposed_spline_routine(rows: Any) -> None:
    x, positions = read_only(native.vector(rows, 0)), read_only(native.vector(rows, 1))
    _spline_transposed(x, positions, native.scalar(rows, 2)[0] > 0, native.vector(rows, 3))


@gradient_method
class Spline(Op):
    """(a value for each cell, positions in cells, 1 to integrate) -> a quadratic B-spline."""

    __props__ = ("cells", "transposed")

    def __init__(self, cells: int, transposed: bool = False) -> None:
        self.cells, self.transposed = cells, transposed

    def routine_for(self, *inputs: np.ndarray) -> Callable:
        return _transposed_spline_routine if self.transposed else _spline_routine

    def make_node(self, x: Any, positions: Any, integrated: Any) -> Apply:
        inputs = [pt.as_tensor_variable(v, dtype="float64") for v in (x, positions, integrated)]
        shape = (self.cells,) if self.transposed else inputs[1].type.shape
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        x, positions, integrated = inputs
        outputs[0][0] = out = np.zeros(self.cells if self.transposed else len(positions))
        function = _spline_transposed if self.transposed else _spline
        function(frozen(x), frozen(positions), bool(integrated), out)

    def infer_shape(self, *arguments: Any) -> list:
        input_shapes = arguments[-1]  # they come last in every PyTensor
        return [(self.cells,) if self.transposed else input_shapes[1]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        back = Spline(self.cells, not self.transposed)(cotangents[0], *inputs[1:])
        return [back, *(grad_not_implemented(self, k, inputs[k], "It is fixed.") for k in (1, 2))]
