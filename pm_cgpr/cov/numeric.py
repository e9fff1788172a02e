"""From symbolic covariances and a point in parameter space to kernels of numbers."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, ancestors, vectorize_graph
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from pm_cgpr.cov.lags import at_lags
from pm_cgpr.cov.per_trial import TRIAL
from pm_cgpr.cov.table import envelope_kinds, term_table
from pm_cgpr.graph import Evaluator
from pm_cgpr.solvers.kernels.kernel import Kernel

Point = Mapping[str, Any]


def at_trial(point: Point, trial: int) -> Point:
    return {**point, TRIAL.name: trial}


def is_random(graph: TensorVariable) -> bool:
    return any(x.owner and _draws(x.owner) for x in ancestors([graph]))


def _draws(node: Apply) -> bool:
    return any(isinstance(x.type, RandomType) for x in node.inputs)


def value_of(variable: Any) -> np.ndarray:
    variable = pt.as_tensor_variable(variable)
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    return np.asarray(PointFunction([variable], ())({})[0])


class PointFunction:
    """Evaluates graphs with the variables in `names` set from a point. Safe across threads.

    Graphs that depend on the trial need `at_trial` of the point.
    """

    def __init__(
        self,
        outputs: Sequence[TensorVariable],
        names: Collection[str],
        arguments: Sequence[TensorVariable] = (),
        *,
        compiled: bool = False,
    ) -> None:
        known = [
            variable
            for variable in ancestors(outputs)
            if variable is TRIAL
            or (variable.name in names and not isinstance(variable, Constant | SharedVariable))
        ]
        needed = list(ancestors(outputs, blockers=known))
        missing = [
            variable.name or "an unnamed distribution"
            for variable in needed
            if variable not in known
            and variable.owner
            and not isinstance(variable.type, RandomType)
            and _draws(variable.owner)
        ]
        if missing:
            raise ValueError(
                f"No value for {', '.join(sorted(missing))}. Pass a point or a posterior that "
                "holds every random hyperparameter."
            )
        self.inputs = [variable for variable in needed if variable in known]
        self._evaluator = Evaluator([*arguments, *self.inputs], outputs, compiled=compiled)

    def __call__(self, point: Point, *arguments: np.ndarray) -> list[np.ndarray]:
        values = [np.asarray(point[v.name], dtype=v.dtype)[()] for v in self.inputs]
        return self._evaluator(*arguments, *values)


class BatchFunction:
    """A `PointFunction` of many points at once. Each result starts with an axis for them."""

    def __init__(
        self,
        outputs: Sequence[TensorVariable],
        names: Collection[str],
        arguments: Sequence[TensorVariable] = (),
    ) -> None:
        self._inputs = [x for x in PointFunction(outputs, names).inputs if x is not TRIAL]
        self._ndims = [x.ndim for x in outputs]
        stacked = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in self._inputs]
        if stacked:
            outputs = vectorize_graph(list(outputs), dict(zip(self._inputs, stacked, strict=True)))
        self._evaluator = Evaluator([TRIAL, *arguments, *stacked], outputs)

    def __call__(
        self, points: Sequence[Point], trial: int, *arguments: np.ndarray
    ) -> list[np.ndarray]:
        values = [np.array([point[x.name] for point in points], x.dtype) for x in self._inputs]
        found = self._evaluator(np.int64(trial), *arguments, *values)
        return [
            np.broadcast_to(x, (len(points), *x.shape[x.ndim - ndim :]))
            for x, ndim in zip(found, self._ndims, strict=True)
        ]


class _LagFunctions:
    """A kernel that fits no table, and its derivatives, each compiled when first needed."""

    _BLOCK = 4096  # a numerical transform takes hundreds of values for each lag

    def __init__(self, cov: Any, names: Collection[str]) -> None:
        self._lag, self._names = pt.dvector(), names
        real, imag = at_lags(cov, self._lag)
        self._graphs = [[real, pt.zeros_like(self._lag) if imag is None else imag]]
        self._compiled: dict[int, PointFunction] = {}
        self._lock = threading.Lock()

    def _function(self, order: int) -> PointFunction:
        with self._lock:
            while len(self._graphs) <= order:
                self._graphs.append(
                    [
                        pt.grad(part.sum(), self._lag, disconnected_inputs="ignore")
                        for part in self._graphs[-1]
                    ]
                )
            if order not in self._compiled:
                graphs = self._graphs[order]
                self._compiled[order] = PointFunction(
                    graphs, self._names, [self._lag], compiled=True
                )
            return self._compiled[order]

    def at(self, point: Point, shortest: float) -> Callable[[np.ndarray, int], np.ndarray]:
        def evaluate(lags: np.ndarray, order: int) -> np.ndarray:
            # A numerical transform has no derivative at zero itself, only just beside it.
            lags = np.maximum(lags, 1e-7 * shortest if order else 0.0)
            blocks = np.array_split(lags, 1 + lags.size // self._BLOCK)
            values = [self._function(order)(point, block) for block in blocks]
            return np.concatenate([real + 1j * imag for real, imag in values])

        return evaluate


class NumericKernels:
    """Turns groups of summed covariances into one `Kernel` each, at any point.

    Of the groups in `real_part_only`, the imaginary part is never looked at.
    """

    def __init__(
        self,
        groups: Sequence[list[Any]],
        names: Collection[str],
        real_part_only: Collection[int] = (),
    ) -> None:
        tables, self._others = [], []
        for index, covs in enumerate(groups):
            others = [cov for cov in covs if None in envelope_kinds([cov])]
            tabled = [cov for cov in covs if cov not in others]
            tables.append(term_table(tabled, real_part_only=index in real_part_only))
            self._others.append([_LagFunctions(cov, names) for cov in others])
        self._tables = PointFunction(tables, names)

    def __call__(self, point: Point, spacing: float) -> list[Kernel]:
        """`spacing` is a lag that counts as short."""
        return [
            Kernel(table, tuple(functions.at(point, spacing) for functions in others))
            for table, others in zip(self._tables(point), self._others, strict=True)
        ]
