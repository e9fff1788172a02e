"""The PyTensor Ops that reach the solvers.

Under Numba each steps back into Python for its call. That costs microseconds, the solvers release
the interpreter lock while they work, and their machine code is not rebuilt into every model.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from pm_cgpr.compat import gradient_method
from pm_cgpr.solvers import SOLVERS
from pm_cgpr.solvers.prior import draw_real_part

# Raise this when a Numba wrapper below changes: PyTensor keeps them on disk.
_WRAPPER_VERSION = 1


def _array_type(ndim: int) -> numba.types.Array:
    return numba.types.Array(numba.float64, ndim, "C")


def _summarise(solver: str, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array(SOLVERS[solver].summarise(t, y))


def _log_density(solver: str, with_d_y: bool, *arguments: Any) -> tuple:
    arguments += (with_d_y,)
    value, d_kernel, d_noise, d_offset, d_y = SOLVERS[solver].log_density(*arguments)
    d_y = np.ascontiguousarray(d_y) if with_d_y else np.empty(0)
    return float(value), np.ascontiguousarray(d_kernel), d_noise, float(d_offset), d_y


def _simulate(form: str, seed: int, kernel: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(draw_real_part(form, kernel, t, np.random.default_rng(seed)))


@gradient_method
class Summary(Op):
    """(t, y) -> what a solver needs of the data alone. For fixed data it is folded away."""

    __props__ = ("solver",)

    def __init__(self, solver: str) -> None:
        self.solver = solver

    def make_node(self, t: Any, y: Any) -> Apply:
        return Apply(self, [t, y], [pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = _summarise(self.solver, *inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]  # LogDensity's gradient in y is already the whole of it

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [DisconnectedType()() for _ in inputs]


@gradient_method
class LogDensity(Op):
    """`Solver.log_density`: (kernel, noise, offset, t, y, summary) -> a value and its gradients."""

    __props__ = ("solver", "with_d_y")

    def __init__(self, solver: str, with_d_y: bool) -> None:
        self.solver, self.with_d_y = solver, with_d_y

    def make_node(self, *inputs: Any) -> Apply:
        d_kernel, d_noise = inputs[0].type(), inputs[1].type()
        return Apply(self, inputs, [pt.dscalar(), d_kernel, d_noise, pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        kernel, noise, offset, *data = inputs
        results = _log_density(self.solver, self.with_d_y, kernel, noise, float(offset), *data)
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index != 5] * 5 for index in range(6)]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        weight, *others = cotangents
        if any(not isinstance(other.type, DisconnectedType) for other in others):
            raise NotImplementedError("ComplexMarginal has first derivatives only.")
        _, d_kernel, d_noise, d_offset, d_y = outputs
        if not self.with_d_y:
            d_y = LogDensity(self.solver, True)(*inputs)[4]
        return [
            weight * d_kernel,
            weight * d_noise,
            weight * d_offset,
            grad_not_implemented(self, 3, inputs[3], "The sample times cannot be random."),
            weight * d_y,
            DisconnectedType()(),
        ]


class Simulate(Op):
    """(seed, kernel, t) -> a prior draw of the real part."""

    __props__ = ("form",)

    def __init__(self, form: str) -> None:
        self.form = form

    def make_node(self, seed: Any, kernel: Any, t: Any) -> Apply:
        return Apply(self, [seed, kernel, t], [t.type()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = _simulate(self.form, int(inputs[0]), *inputs[1:])

    def infer_shape(self, *arguments: Any) -> list:
        return [arguments[-1][2]]  # the input shapes come last in every PyTensor


@register_funcify_default_op_cache_key(Summary)
def _numba_summary(op: Summary, **_: Any) -> tuple[Callable, int]:
    solver, vector = op.solver, _array_type(1)

    @numba_njit
    def summary(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        with numba.objmode(result=vector):
            result = _summarise(solver, t, y)
        return result

    return summary, _WRAPPER_VERSION


@register_funcify_default_op_cache_key(LogDensity)
def _numba_log_density(op: LogDensity, node: Apply, **_: Any) -> tuple[Callable, int]:
    solver, with_d_y, vector = op.solver, op.with_d_y, _array_type(1)
    ndim = node.inputs[0].ndim
    types = numba.types.Tuple([numba.float64, _array_type(ndim), vector, numba.float64, vector])

    @numba_njit
    def log_density(kernel: Any, noise: Any, offset: Any, t: Any, y: Any, summary: Any) -> tuple:
        number = offset.item()
        with numba.objmode(out=types):
            out = _log_density(solver, with_d_y, kernel, noise, number, t, y, summary)
        return np.asarray(out[0]), out[1], out[2], np.asarray(out[3]), out[4]

    return log_density, 10 * _WRAPPER_VERSION + ndim


@register_funcify_default_op_cache_key(Simulate)
def _numba_simulate(op: Simulate, **_: Any) -> tuple[Callable, int]:
    form, vector = op.form, _array_type(1)

    @numba_njit
    def simulate(seed: np.ndarray, kernel: np.ndarray, t: np.ndarray) -> np.ndarray:
        number = seed.item()
        with numba.objmode(result=vector):
            result = _simulate(form, number, kernel, t)
        return result

    return simulate, _WRAPPER_VERSION
