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
from scipy import fft

from pm_cgpr.compat import gradient_method
from pm_cgpr.solvers import SOLVERS, independent_trials
from pm_cgpr.solvers.kernels.prior import draw_real_part

# Raise this when a Numba wrapper of an Op changes: PyTensor keeps them on disk.
WRAPPER_VERSION = 2


def array_type(ndim: int) -> numba.types.Array:
    return numba.types.Array(numba.float64, ndim, "C")


def check_lengths(t: np.ndarray, y: np.ndarray, noise: np.ndarray | None = None) -> None:
    """Compiled code would read past the end of an array that is too short."""
    count = t.shape[-1]
    if y.shape[-1] != count or (noise is not None and noise.shape[-1] not in (1, count)):
        levels = "" if noise is None else f" and {noise.shape[-1]} level(s) of noise"
        raise ValueError(
            f"There are {count} times, {y.shape[-1]} values{levels}. After pm.set_data, X, y and "
            "any sigma for each sample must all have the same length."
        )


def _summarise(solver: str, t: np.ndarray, *data: np.ndarray) -> np.ndarray:
    check_lengths(t, data[0])
    if t.ndim == 2:
        return independent_trials.summarise(SOLVERS[solver], t, *data)
    return np.array(SOLVERS[solver].summarise(t, *data))


def _log_density(solver: str, with_d_y: bool, *arguments: Any) -> tuple[np.ndarray, ...]:
    kernel, noise, offset, t, y, summary = arguments
    check_lengths(t, y, noise)
    if t.ndim == 2:
        found = independent_trials.log_density(
            SOLVERS[solver], kernel, noise, offset, t, y, summary, with_d_y
        )
    else:
        found = SOLVERS[solver].log_density(kernel, noise, float(offset), t, y, summary, with_d_y)
    d_y = found.d_y if with_d_y else np.empty((0,) * y.ndim)
    return tuple(np.asarray(x, dtype=float, order="C") for x in (*found[:4], d_y))


def _hartley(x: np.ndarray) -> np.ndarray:
    half = fft.rfft(x)
    mirrored = half[(len(x) - 1) // 2 : 0 : -1]
    return np.concatenate([half.real - half.imag, mirrored.real + mirrored.imag])


def _simulate(form: str, seed: int, kernel: np.ndarray, t: np.ndarray) -> np.ndarray:
    rng, out = np.random.default_rng(seed), np.zeros(t.shape)
    for k in np.ndindex(t.shape[:-1]):
        # A column is right only as far as the times rise: after that they are padding.
        cut = slice(1 + t[k].argmax() if form == "column" else None)
        out[k][cut] = draw_real_part(form, kernel[k][cut], t[k][cut], rng)
    return out


@gradient_method
class Summary(Op):
    """(t, y) -> what a solver needs of the data alone. For fixed data it is folded away.

    Trials with times of their own, (trial, time), have their lengths as a third input.
    """

    __props__ = ("solver",)

    def __init__(self, solver: str) -> None:
        self.solver = solver

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = _summarise(self.solver, *inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]] * len(node.inputs)  # LogDensity's gradient in y is the whole of it

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [DisconnectedType()() for _ in inputs]


@gradient_method
class LogDensity(Op):
    """`Solver.log_density`: (kernel, noise, offset, t, y, summary) -> a value and its gradients."""

    __props__ = ("solver", "with_d_y")

    def __init__(self, solver: str, with_d_y: bool) -> None:
        self.solver, self.with_d_y = solver, with_d_y

    def make_node(self, *inputs: Any) -> Apply:
        d_y = pt.tensor(dtype="float64", shape=(None,) * inputs[4].ndim)
        return Apply(self, inputs, [pt.dscalar(), *(x.type() for x in inputs[:3]), d_y])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        results = _log_density(self.solver, self.with_d_y, *inputs)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def routine_for(self, *inputs: np.ndarray) -> Callable | None:
        kernel, noise, _, t, y, summary = inputs
        if self.with_d_y:
            return None
        if t.ndim == 2:
            return independent_trials.routine_for(SOLVERS[self.solver], kernel, y.shape[1])
        return None if y.ndim > 1 else SOLVERS[self.solver].routine(kernel, noise, len(y), summary)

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


@gradient_method
class Hartley(Op):
    """The real Fourier transform of a vector, which is symmetric and so its own adjoint."""

    __props__ = ()

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [x.type()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = _hartley(inputs[0])

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [self(cotangents[0])]

    def infer_shape(self, *arguments: Any) -> list:
        return [arguments[-1][0]]


class Simulate(Op):
    """(seed, kernel, t) -> a prior draw of the real part, for one trial or a row for each."""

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
    solver, vector = op.solver, array_type(1)

    @numba_njit
    def summary(*data: np.ndarray) -> np.ndarray:
        with numba.objmode(result=vector):
            result = _summarise(solver, *data)
        return result

    return summary, WRAPPER_VERSION


@register_funcify_default_op_cache_key(LogDensity)
def _numba_log_density(op: LogDensity, node: Apply, **_: Any) -> tuple[Callable, int]:
    solver, with_d_y, ndims = op.solver, op.with_d_y, [x.ndim for x in node.outputs]
    types = numba.types.Tuple([array_type(ndim) for ndim in ndims])

    @numba_njit
    def log_density(kernel: Any, noise: Any, offset: Any, t: Any, y: Any, summary: Any) -> tuple:
        with numba.objmode(out=types):
            out = _log_density(solver, with_d_y, kernel, noise, offset, t, y, summary)
        return out

    return log_density, int("".join(map(str, [WRAPPER_VERSION, *ndims])))


@register_funcify_default_op_cache_key(Hartley)
def _numba_hartley(op: Hartley, **_: Any) -> tuple[Callable, int]:
    vector = array_type(1)

    @numba_njit
    def hartley(x: np.ndarray) -> np.ndarray:
        with numba.objmode(result=vector):
            result = _hartley(x)
        return result

    return hartley, WRAPPER_VERSION


@register_funcify_default_op_cache_key(Simulate)
def _numba_simulate(op: Simulate, node: Apply, **_: Any) -> tuple[Callable, int]:
    form, array = op.form, array_type(node.outputs[0].ndim)

    @numba_njit
    def simulate(seed: np.ndarray, kernel: np.ndarray, t: np.ndarray) -> np.ndarray:
        number = seed.item()
        with numba.objmode(result=array):
            result = _simulate(form, number, kernel, t)
        return result

    return simulate, 10 * WRAPPER_VERSION + array.ndim
