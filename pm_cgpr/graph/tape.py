"""A PyTensor graph as a list of operations on scalars, which one compiled loop plays back.

Around its call of a solver, a fit's graph is a few hundred small operations. Numba takes 10 to 40 s
to compile those, and in Python they hold the interpreter lock for longer than the solver works.
With the data known, every shape and index is fixed. So each number gets a register, reshaping and
indexing are done once on the registers' addresses, and only arithmetic is left.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Constant, Op, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All, Dot, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from pm_cgpr.graph.program import Program, matrix_product, run
from pm_cgpr.graph.straightline import adds_at_index, performer
from pm_cgpr.solvers import native

# An operation's code is its place here, and `program` follows the same order.
_OPERATIONS = (
    *(ps.Add, ps.Mul, ps.Sub, ps.TrueDiv, ps.Neg, ps.Sqr, ps.Reciprocal, ps.Sqrt, ps.Pow, ps.Exp),
    *(ps.Log, ps.Log1p, ps.Sigmoid, ps.Softplus, ps.GT, ps.GE, ps.LT, ps.LE, ps.EQ, ps.AND),
    *(ps.OR, ps.Switch, ps.Cos, ps.Sin),
)
_MOVES = Alloc, Join, Split, MakeVector, DimShuffle, Reshape, SpecifyShape, ScalarFromTensor
_MOVES += (Subtensor, AdvancedSubtensor)  # type: ignore[assignment]
_MOST_REGISTERS = 3_000_000


class TooLarge(Exception):
    """Arrays this large are better left to NumPy."""


def _core_op(node: Apply) -> Op:
    return node.op.core_op if isinstance(node.op, Blockwise) else node.op


def _are_moved(node: Apply) -> list[bool]:
    """Which inputs hold the numbers that are rearranged, as against axes, shapes and indices."""
    if isinstance(_core_op(node), MakeVector):
        return [True] * len(node.inputs)
    if isinstance(_core_op(node), Join):  # PyTensor 2 takes the axis as an input, which is a scalar
        batch = node.op.batch_ndim(node) if isinstance(node.op, Blockwise) else 0
        return [x.ndim > batch for x in node.inputs]
    return [k == 0 for k in range(len(node.inputs))]


class Tape:
    """Maps a graph's inputs, as one vector, to its outputs, as one. Safe across threads.

    `data` gives the values of any other inputs. An Op whose `routine_for` gives a routine, as in
    `native`, is called from within the loop: once for each entry of the first axis, if the Op says
    that it `is_batched`. Others that it does not know are called between runs.
    """

    def __init__(
        self, shapes: Mapping[Variable, tuple], outputs: Sequence[Variable], data: Mapping
    ) -> None:
        self._start, self._pending = np.empty(0), list[np.ndarray]()
        self._stages: list[Callable[[np.ndarray], None]] = []
        self._calls, self._tables = list[tuple[int, int, int]](), list[list[int]]()
        self._constants: list[np.ndarray] = []  # that routines have the addresses of
        self._places = {x: self._new(np.zeros(shape)) for x, shape in shapes.items()}
        self._values = dict(data)
        with np.errstate(all="ignore"):
            for node in toposort(outputs):
                self._record(node)
        self._outputs = np.concatenate([self._at(x).ravel() for x in outputs])
        #: The whole of it, if no step needs the interpreter.
        self.program = None if self._stages else self._pending_program(self._outputs)
        self._flush()

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        registers = self._start.copy()
        registers[: len(vector)] = vector
        for stage in self._stages:
            stage(registers)
        return registers[self._outputs]

    def _new(self, values: np.ndarray) -> np.ndarray:
        count = len(self._start)
        if count + np.size(values) > _MOST_REGISTERS:
            raise TooLarge
        self._start = np.append(self._start, values)
        return np.arange(count, len(self._start)).reshape(np.shape(values))

    def _value(self, x: Variable) -> np.ndarray:
        if isinstance(x, SharedVariable):
            return x.get_value()
        return x.data if isinstance(x, Constant) else self._values[x]

    def _at(self, x: Variable) -> np.ndarray:
        return self._places[x] if x in self._places else self._new(self._value(x))

    def _emit(
        self, code: int, *sources: np.ndarray, target: np.ndarray | None = None
    ) -> np.ndarray:
        if target is None:
            target = self._new(np.zeros(np.broadcast(*sources).shape))
        unused = [sources[0]] * (3 - len(sources))  # every step names three registers
        columns = np.broadcast_arrays(code, target, *sources, *unused)
        self._pending.append(np.stack(columns, axis=-1).reshape(-1, 5).astype(np.int64))
        return target

    def _flush(self) -> None:
        if self._pending or self._calls:
            self._stages.append(self._pending_stage())
            self._pending, self._calls, self._tables = [], [], []

    def _pending_program(self, outputs: np.ndarray | None = None) -> Program:
        return Program(
            registers=self._start,
            steps=np.concatenate([np.empty((0, 5), np.int64), *self._pending]),
            calls=np.array(self._calls, np.int64).reshape(-1, 3),
            tables=np.array(self._tables, np.int64).reshape(-1, native.ROW),
            outputs=np.empty(0, np.intp) if outputs is None else outputs,
        )

    def _pending_stage(self) -> Callable[[np.ndarray], None]:
        program = self._pending_program()
        return partial(run, program.steps, program.calls, program.tables)

    def _at_the_origin(self) -> np.ndarray:
        """The registers after one evaluation, which shows the shapes of an Op's results."""
        registers = self._start.copy()
        for stage in [*self._stages, self._pending_stage()]:
            stage(registers)
        return registers

    def _record(self, node: Apply) -> None:
        if isinstance(node.op, Shape | Shape_i) and node.inputs[0] in self._places:
            found = performer(node)(self._places[node.inputs[0]])
        elif not any(x in self._places for x in node.inputs):
            found = performer(node)(*map(self._value, node.inputs))
        else:
            places = self._arithmetic(node) or self._move(node)
            places = places or self._call_routine(node) or self._call(node)
            self._places.update(zip(node.outputs, map(np.asarray, places), strict=True))
            return
        self._values.update(zip(node.outputs, found, strict=True))

    def _arithmetic(self, node: Apply) -> list[np.ndarray] | None:
        if isinstance(node.op, ViewOp):
            return [self._at(node.inputs[0])]
        if isinstance(node.op, Sum):
            source = self._at(node.inputs[0])
            total = self._new(np.zeros_like(source.sum(node.op.axis, keepdims=True)))
            return [self._emit(0, total, source, target=total).squeeze(node.op.axis)]
        if isinstance(node.op, All):  # as in PyMC's checks of parameters
            source = self._at(node.inputs[0])
            total = self._new(np.ones_like(source.sum(node.op.axis, keepdims=True)))
            code = _OPERATIONS.index(ps.AND)
            return [self._emit(code, total, source, target=total).squeeze(node.op.axis)]
        if isinstance(node.op, MakeVector) and node.op.dtype == "bool":
            return [np.array([self._at(x) for x in node.inputs])]
        if adds_at_index(node) and node.inputs[2] not in self._places:
            total = self._emit(0, self._at(node.inputs[0]), self._new(np.zeros(())))
            picked = total[self._value(node.inputs[2])]
            self._emit(0, picked, self._at(node.inputs[1]), target=picked)
            return [total]
        if not isinstance(node.op, Elemwise) or node.outputs[0].dtype not in ("float64", "bool"):
            return None
        kind = type(node.op.scalar_op)
        if kind in (ps.Second, ps.Identity) or (
            kind is ps.Cast and node.outputs[0].dtype != "bool"
        ):
            return [np.broadcast_arrays(*map(self._at, node.inputs))[-1]]
        if kind not in _OPERATIONS:
            return None
        code, sources = _OPERATIONS.index(kind), list(map(self._at, node.inputs))
        if kind in (ps.Add, ps.Mul):
            return [reduce(lambda a, b: self._emit(code, a, b), sources)]
        return [self._emit(code, *sources)]

    def _move(self, node: Apply) -> list[np.ndarray] | None:
        """An operation that only rearranges numbers is applied to their addresses."""
        if not isinstance(_core_op(node), _MOVES):
            return None
        pairs = list(zip(node.inputs, _are_moved(node), strict=True))
        if any(x in self._places and not flag for x, flag in pairs):
            return None
        if node.outputs[0].dtype != "float64" and not isinstance(node.op, DimShuffle):
            return None
        given = [self._at(x).astype(float) if flag else self._value(x) for x, flag in pairs]
        return [np.asarray(x).astype(np.intp) for x in performer(node)(*given)]

    def _addresses(self, x: Variable) -> np.ndarray:
        """Of its entries in a contiguous copy, as a `Program`'s tables hold them."""
        if x not in self._places:
            self._constants.append(value := np.array(self._value(x), float, order="C"))
            return value.ctypes.data + 8 * np.arange(value.size).reshape(value.shape)
        place = self._places[x]
        if np.any(np.diff(place.ravel()) != 1):
            place = self._emit(0, place, self._new(np.zeros(())))
        return np.asarray(-1 - place)

    def _call_routine(self, node: Apply) -> list[np.ndarray] | None:
        is_product = isinstance(node.op, Dot) and all(x.ndim == 2 for x in node.inputs)
        if not (is_product or hasattr(node.op, "routine_for")):
            return None
        registers = self._at_the_origin()
        given = [
            registers[self._places[x]] if x in self._places else self._value(x) for x in node.inputs
        ]
        if (routine := matrix_product if is_product else node.op.routine_for(*given)) is None:
            return None
        targets = [self._new(np.zeros(np.shape(x))) for x in performer(node)(*given)]
        arrays = [*map(self._addresses, node.inputs), *(np.asarray(-1 - x) for x in targets)]
        is_batched = hasattr(node.op, "is_batched") and node.op.is_batched(node, routine)
        before = sum(map(len, self._pending))
        for own in zip(*arrays, strict=True) if is_batched else [arrays]:
            self._calls.append((before, native.address_of(routine), len(self._tables)))
            self._tables += [native.row_for(int(x.flat[0]) if x.size else -1, x.shape) for x in own]
            self._tables += native.helper_rows(routine)
        return targets

    def _call(self, node: Apply) -> list[np.ndarray]:
        self._flush()
        perform = performer(node)
        fixed = [None if x in self._places else self._value(x) for x in node.inputs]
        live = [
            (k, self._places[x], x.dtype) for k, x in enumerate(node.inputs) if x in self._places
        ]

        def results(registers: np.ndarray) -> list:
            given = fixed.copy()
            for k, place, dtype in live:
                given[k] = registers[place].astype(dtype, copy=False)
            return perform(*given)

        targets = [self._new(np.zeros(np.shape(x))) for x in results(self._at_the_origin())]

        def call(registers: np.ndarray) -> None:
            for target, result in zip(targets, results(registers), strict=True):
                registers[target] = result

        self._stages.append(call)
        return targets
