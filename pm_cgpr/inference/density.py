"""A model's log-density as a fast function of one vector, compiled once for each structure."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, local_remove_check_parameter
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, FunctionGraph, Variable, rewrite_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pm_cgpr.compat import endless_rewrites
from pm_cgpr.cov.numeric import PointFunction, value_of
from pm_cgpr.graph import Evaluator
from pm_cgpr.graph.program import Program
from pm_cgpr.priors.distributions import support
from pm_cgpr.threads import in_threads

_COMPILED: dict[tuple, FunctionGraph] = {}
_THREADS_FROM = 2e-4  # seconds a call; under that, threads mostly wait for the interpreter


def _is_data(x: Variable) -> bool:
    """PyMC folds some named constants into new ones, so all but small round numbers count."""
    if not isinstance(x, Constant) or not isinstance(x, TensorVariable):
        return isinstance(x, SharedVariable) and isinstance(x, TensorVariable)
    return bool(x.name) or x.data.size > 4 or bool(np.any(2 * x.data != np.rint(2 * x.data)))


def _lift_data(
    output: TensorVariable, parameters: list[Variable]
) -> tuple[TensorVariable, dict[Variable, Variable]]:
    """Copy a graph with a new input for each largest piece that depends on data alone."""
    copies = {parameter: parameter for parameter in parameters}
    from_data: set[Variable] = set()
    inputs: dict[Variable, Variable] = {}
    for node in toposort([output]):
        from_data.update(filter(_is_data, node.inputs))
        if any(x in copies for x in node.inputs):
            for x in node.inputs:
                if x in from_data and x not in inputs:
                    inputs[x] = x.type(f"data_{len(inputs)}")
            copy = node.clone_with_new_inputs(
                [copies.get(x, inputs.get(x, x)) for x in node.inputs]
            )
            copies.update(zip(node.outputs, copy.outputs, strict=True))
        elif from_data.intersection(node.inputs):
            from_data.update(node.outputs)
    return copies[output], inputs


def simplified(graph: FunctionGraph) -> FunctionGraph:
    return rewrite_graph(graph, include=["canonicalize", "stabilize"], exclude=endless_rewrites())


def _compile(logp: TensorVariable, parameters: list[Variable], data: list) -> FunctionGraph:
    graph = FunctionGraph([*parameters, *data], [logp, *pt.grad(logp, parameters)], clone=True)
    return simplified(graph)


def _structure(output: TensorVariable, parameters: list[Variable]) -> tuple:
    """A key that two graphs share only if they compute the same."""
    places: dict[Variable, object] = {x: k for k, x in enumerate(parameters)}
    steps = []
    for node in toposort([output]):
        for x in node.inputs:
            if x not in places:
                places[x] = (x.type, repr(x.data)) if isinstance(x, Constant) else (x.type, x.name)
        steps.append((node.op, *(places[x] for x in node.inputs)))
        places.update({x: (len(steps), k) for k, x in enumerate(node.outputs)})
    return (*(x.type for x in parameters), *steps)


def _moved_inside(value: np.ndarray, low: float, high: float, margin: float) -> np.ndarray:
    if high - low < np.inf:
        return np.clip(value, low + margin * (high - low), high - margin * (high - low))
    if high < np.inf:
        return -_moved_inside(-value, -high, np.inf, margin)
    if low == -np.inf:
        return value
    # A bound at zero has no size of its own, so the value's stands in.
    size = abs(low) or np.where(value == 0, 1.0, np.abs(value))
    return np.maximum(value, low + margin * size)


class Density:
    """The log-density and its gradient in PyMC's unconstrained space.

    What depends on the data alone is computed once. The rest of the graph is the model's
    structure, and is differentiated and simplified once in a process.
    """

    #: Whether the `local` variables are independent standard normals, given the others.
    has_standard_locals = False
    #: In the package's own models the transforms keep every parameter in range, and PyMC's checks
    #: would be half of the graph.
    checks_parameters = False

    def __init__(self, model: pm.Model) -> None:
        self.model, self.names = model, [rv.name for rv in model.free_RVs]
        self._parameters = [model.rvs_to_values[rv] for rv in model.free_RVs]
        self.dims = {x: (model.named_vars_to_dims.get(x) or (None,))[0] for x in self.names}
        self.places: dict[str, int | slice] = {}  # of each variable in the vector
        self.size = 0
        for name, dim in self.dims.items():
            count = 1 if dim is None else int(value_of(model.dim_lengths[dim]))
            self.places[name] = self.size if dim is None else slice(self.size, self.size + count)
            self.size += count

    @cached_property
    def _graph(self) -> tuple[FunctionGraph, list[Variable]]:
        """The structure, and the graphs of the data that it takes after the variables."""
        logp, inputs = _lift_data(self._log_density(), self._parameters)
        key = _structure(logp, self._parameters)
        if key not in _COMPILED:
            _COMPILED[key] = _compile(logp, self._parameters, list(inputs.values()))
        return _COMPILED[key], list(inputs)

    def _log_density(self) -> TensorVariable:
        logp = pt.add(*(x.sum() if x.ndim else x for x in self.model.logp(sum=False)))
        is_checked = self.checks_parameters and self.model.check_bounds
        rule = local_check_parameter_to_ninf_switch if is_checked else local_remove_check_parameter
        return rewrite_graph(logp, include=[], custom_rewrite=in2out(rule))

    @cached_property
    def _function(self) -> Callable[[np.ndarray], np.ndarray]:
        """To the log-density, followed by its gradient."""
        if not self.names:
            constant = PointFunction([self._log_density()], ())
            return lambda _: np.array(constant({}))
        graph, inputs = self._graph
        data = [x[()] for x in PointFunction(inputs, ())({})]
        return Evaluator(graph.inputs, graph.outputs).of_vector(self._shapes, data)

    def with_new_data(self) -> "Density":
        """After `set_value` on data of the model."""
        density = Density(self.model)
        density._graph = self._graph
        return density

    def compile(self) -> None:
        """Now, rather than on the first call."""
        _ = self._function

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [np.shape(x) for x in self._split(np.empty(self.size))]

    def _split(self, vector: np.ndarray) -> Sequence:
        return [vector[place] for place in self.places.values()]

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # a sampler's far proposals overflow
            found = self._function(vector)
        return float(found[0]), found[1:]

    @property
    def program(self) -> Program | None:
        """The same as a call, for compiled code, unless a step needs the interpreter."""
        return getattr(self._function, "program", None)

    def is_slow(self, vector: np.ndarray) -> bool:
        """Whether a call takes long enough to be worth a thread."""
        self.compile()
        start = time.perf_counter()
        self(vector)
        return time.perf_counter() - start > _THREADS_FROM

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """At (points, size). What is not finite counts as impossible."""
        blocks, slow = np.array_split(vectors, 8), self.is_slow(vectors[0])
        found = in_threads(lambda rows: [self(x)[0] for x in rows], blocks, worthwhile=slow)
        values = np.concatenate(list(found))
        return np.where(np.isfinite(values), values, -np.inf)

    @property
    def local(self) -> np.ndarray:
        """(groups, variables): where the many variables lie that the rest make independent."""
        return self.indices("trial")

    def indices(self, dim: str) -> np.ndarray:
        """(entries of `dim`, variables): where the variables that have this dim lie."""
        found = [np.arange(self.size)[self.places[x]] for x in self.names if self.dims[x] == dim]
        return np.array(found, dtype=int).T if found else np.empty((0, 0), int)

    def unconstrain(self, values: Mapping[str, np.ndarray], margin: float = 1e-6) -> np.ndarray:
        """(points, size) from (points,) or (points, entries) of each variable.

        Values are moved into their support, to this share of it from its ends.
        """
        out = np.empty((len(values[self.names[0]]), self.size))
        for rv in self.model.free_RVs:
            value = _moved_inside(values[rv.name], *support(rv), margin)
            value = pt.constant(value.reshape(len(out), -1) if rv.ndim else value)
            if (transform := self.model.rvs_to_transforms[rv]) is not None:
                value = transform.forward(value, *rv.owner.inputs)
            out[:, self.places[rv.name]] = PointFunction([value], ())({})[0]
        return out

    def evaluate(
        self, variables: Sequence[TensorVariable], vectors: np.ndarray
    ) -> list[np.ndarray]:
        """Graphs of the model's variables at an array of vectors, (..., size)."""
        graphs = self.model.replace_rvs_by_values(list(variables))
        evaluator, batch = Evaluator(self._parameters, graphs), vectors.shape[:-1]
        with np.errstate(all="ignore"):
            shapes = [x.shape for x in evaluator(*self._split(np.zeros(self.size)))]
            function = evaluator.of_vector(self._shapes)
            rows = np.array([function(vectors[index]) for index in np.ndindex(batch)])
        parts = np.split(rows, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=1)
        return [x.reshape((*batch, *shape)) for x, shape in zip(parts, shapes, strict=True)]

    def constrain(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Every named variable at an array of vectors."""
        named = self.model.free_RVs + self.model.deterministics
        return dict(zip((x.name for x in named), self.evaluate(named, vectors), strict=True))
