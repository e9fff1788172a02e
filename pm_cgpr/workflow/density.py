"""A model's log-density as a fast function of one vector, compiled once for each structure."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable, ancestors, rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.numeric import INTERPRETED
from pm_cgpr.workflow.priors import support
from pm_cgpr.workflow.straightline import to_python

_COMPILED: dict[str, Callable] = {}


def _lift_data(
    output: TensorVariable, parameters: list[Variable]
) -> tuple[TensorVariable, dict[Variable, Variable]]:
    """Copy a graph with a new input for each largest piece that depends on data alone."""
    copies = {parameter: parameter for parameter in parameters}
    from_data: set[Variable] = set()
    inputs: dict[Variable, Variable] = {}
    for node in toposort([output]):
        from_data.update(
            x for x in node.inputs if x.name and isinstance(x, SharedVariable | Constant)
        )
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


def _compile(logp: TensorVariable, parameters: list[Variable], data: list[Variable]) -> Callable:
    return to_python([*parameters, *data], [logp, *pt.grad(logp, parameters)])


class Density:
    """The log-density and its gradient in PyMC's unconstrained space. All variables are scalars.

    What depends on the data alone is computed here, once, and passed to the compiled function.
    The rest of the graph is the model's structure, and its text is the key to that function.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model, self.names = model, [rv.name for rv in model.free_RVs]
        self._parameters = [model.rvs_to_values[rv] for rv in model.free_RVs]
        if not self.names:
            return
        # The transforms keep every variable in range, and checks would be half of the graph.
        logp = pt.add(*model.logp(sum=False))
        logp = rewrite_graph(logp, include=[], custom_rewrite=in2out(local_remove_check_parameter))
        logp, inputs = _lift_data(logp, self._parameters)
        values = pytensor.function([], list(inputs), mode=INTERPRETED)()
        self._data = [np.asarray(value)[()] for value in values]
        key = f"{self.names} {pytensor.dprint(logp, file='str', print_type=True)}"
        if key not in _COMPILED:
            _COMPILED[key] = _compile(logp, self._parameters, list(inputs.values()))
        self._function = _COMPILED[key]

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # a sampler's far proposals overflow
            value, *gradient = self._function(*vector, *self._data)
        return float(value), np.array(gradient, dtype=float)

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """(points, variables) from each variable's values, which are moved into its support."""
        columns = []
        for rv in self.model.free_RVs:
            (low, high), value = support(rv), values[rv.name]
            margin = 1e-6 * (high - low if high < np.inf else low) if low > -np.inf else 0
            value = pt.constant(np.clip(value, low + margin, high - margin))
            transform = self.model.rvs_to_transforms[rv]
            columns.append(
                value if transform is None else transform.forward(value, *rv.owner.inputs)
            )
        return np.stack(pytensor.function([], columns, mode=INTERPRETED)(), axis=-1)

    def constrain(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Every named variable at an array of vectors, (..., variables)."""
        named = self.model.free_RVs + self.model.deterministics
        graphs = self.model.replace_rvs_by_values(named)
        used = set(ancestors(graphs))
        columns = {
            x: pt.constant(vectors[..., k]) for k, x in enumerate(self._parameters) if x in used
        }
        with np.errstate(over="ignore"):
            values = pytensor.function([], vectorize_graph(graphs, columns), mode=INTERPRETED)()
        return {
            variable.name: np.broadcast_to(value, vectors.shape[:-1]).copy()
            for variable, value in zip(named, values, strict=True)
        }
