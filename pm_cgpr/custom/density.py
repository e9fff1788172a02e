"""The log-density of a model whose variables may have any shape, bounds and transform."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, ancestors, graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import ARange

from pm_cgpr.cov.numeric import Point, PointFunction, is_random
from pm_cgpr.graph import Evaluator
from pm_cgpr.inference.density import Density, simplified

_FAR = 35.0  # where a value on its bound goes, in unconstrained space


def _range_ends(graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
    ranges = [x.owner for x in ancestors(graphs) if x.owner and isinstance(x.owner.op, ARange)]
    return list(dict.fromkeys(node.inputs[1] for node in ranges))


def _change_shape(graphs: Sequence[TensorVariable]) -> bool:
    return any(map(is_random, _range_ends(graphs)))


class CustomDensity(Density):
    """`start` holds the model's initial point, unconstrained."""

    checks_parameters = True

    def __init__(self, model: pm.Model) -> None:
        if discrete := [x.name for x in model.free_RVs if not x.dtype.startswith("float")]:
            raise ValueError(
                f"{discrete[0]} is discrete, and this needs continuous variables. Sum it out, or "
                "use pm.sample and az.compare."
            )
        super().__init__(model)
        self.value_variables = [model.rvs_to_values[rv] for rv in model.free_RVs]
        point = model.initial_point(random_seed=0) if self.names else {}
        initial = [point[value.name] for value in self.value_variables]
        for k, rv in enumerate(model.free_RVs):
            # PyMC 5 finds the middle of Uniform(45, 120) in eight bits, and lands outside it.
            if model.rvs_to_initial_values[rv] is None:
                initial[k] = np.nan_to_num(initial[k])
        self.start = np.hstack([np.empty(0), *(x.ravel() for x in initial)])
        self.shapes, self.size = [x.shape for x in initial], 0
        for name, shape in zip(self.names, self.shapes, strict=True):
            end = self.size + math.prod(shape)
            self.places[name], self.size = slice(self.size, end) if shape else self.size, end
            dim = self.dims[name]
            if dim is not None and shape != (len(model.coords[dim] or ()),):
                self.dims[name] = None  # it has no one value for each entry

    def entries(self, name: str) -> np.ndarray:
        """Where a variable lies in the vector."""
        return np.atleast_1d(np.arange(self.size)[self.places[name]])

    def _split(self, vector: np.ndarray) -> Sequence:
        pairs = zip(self.places.values(), self.shapes, strict=True)
        return [vector[place].reshape(shape) for place, shape in pairs]

    @cached_property
    def _function(self) -> Callable[[np.ndarray], np.ndarray]:
        if _change_shape(self.model.basic_RVs):
            return self._function_of_changing_shapes()
        return super()._function

    def _function_of_changing_shapes(self) -> Callable[[np.ndarray], np.ndarray]:
        """A periodic kernel has more lines as ρ falls. Each count gets a function of its own."""
        values, logp = self.value_variables, self._log_density()
        ends = [x for x in _range_ends([logp]) if set(values) & set(ancestors([x]))]
        counts = [x.type() for x in ends]
        logp = graph_replace(logp, dict(zip(ends, counts, strict=True)))
        graph = FunctionGraph([*values, *counts], [logp, *pt.grad(logp, values)], clone=True)
        graph = simplified(graph)
        evaluator, counts_at = Evaluator(graph.inputs, graph.outputs), Evaluator(values, ends)

        @lru_cache(maxsize=256)
        def with_counts(*found: int) -> Callable[[np.ndarray], np.ndarray]:
            return evaluator.of_vector(self.shapes, list(map(np.asarray, found)))

        return lambda vector: with_counts(*map(int, counts_at(*self._split(vector))))(vector)

    def evaluate(
        self, variables: Sequence[TensorVariable], vectors: np.ndarray
    ) -> list[np.ndarray]:
        if variables and not _change_shape(variables):
            return super().evaluate(variables, vectors)
        graphs = self.model.replace_rvs_by_values(list(variables))
        evaluator, batch = Evaluator(self.value_variables, graphs), vectors.shape[:-1]
        with np.errstate(all="ignore"):
            rows = [evaluator(*self._split(vectors[index])) for index in np.ndindex(batch)]
        return [np.reshape(x, (*batch, *x[0].shape)) for x in zip(*rows, strict=True)]

    @cached_property
    def _forward(self) -> PointFunction:
        graphs = []
        for rv in self.model.free_RVs:
            transform = self.model.rvs_to_transforms[rv]
            graphs.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        return PointFunction(graphs, self.names)

    def vector_at(self, point: Point) -> np.ndarray:
        """NaN for a value outside its support."""
        with np.errstate(all="ignore"):
            vector = np.hstack([x.ravel() for x in self._forward(point)])
        return np.nan_to_num(vector, nan=np.nan, posinf=_FAR, neginf=-_FAR)

    def unconstrain(self, values: Mapping[str, np.ndarray], margin: float = 0.0) -> np.ndarray:
        """(points, size) from (points, ...) of each variable, whose bounds may be other ones."""
        rows = zip(*(values[name] for name in self.names), strict=True)
        return np.array([self.vector_at(dict(zip(self.names, row, strict=True))) for row in rows])
