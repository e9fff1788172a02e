"""A PyTensor graph as one straight-line Python function.

Around its one call of a solver, a fit's graph is a few hundred operations on scalars. Numba takes
10 to 40 s to compile those, and PyTensor's interpreter a millisecond to run them. Written out as
Python they need no compiler, and add under 0.1 ms to a gradient.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant, FunctionGraph, Variable, rewrite_graph
from pytensor.tensor import TensorType
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor

_INFIX = {ps.Add: "+", ps.Sub: "-", ps.Mul: "*", ps.TrueDiv: "/", ps.AND: "&", ps.OR: "|"}
_INFIX |= {ps.GT: ">", ps.GE: ">=", ps.LT: "<", ps.LE: "<=", ps.EQ: "==", ps.NEQ: "!="}


def _performer(node: Apply) -> Callable:
    """Any node, through its own Python implementation."""
    is_tensor = [isinstance(x.type, TensorType) for x in node.inputs]

    def perform(*values: Any) -> list:
        storage: list[list] = [[None] for _ in node.outputs]
        inputs = [np.asarray(x) if flag else x for x, flag in zip(values, is_tensor, strict=True)]
        node.op.perform(node, inputs, storage)
        return [x[()] if isinstance(x, np.ndarray) and not x.ndim else x for (x,) in storage]

    return perform


def _expression(node: Apply, arguments: list[str], name: Callable[[Any], str]) -> str | None:
    """The node's one output as Python, for the operations that are common and quick."""
    listed, output = ", ".join(arguments), node.outputs[0]
    if isinstance(node.op, MakeVector):
        return f"{name(np.array)}([{listed}], {output.dtype!r})"
    if isinstance(node.op, Subtensor) and output.ndim == 0:
        whole = len(arguments) == node.inputs[0].ndim + 1
        return f"{arguments[0]}[{', '.join(arguments[1:])}]" if whole else None
    if isinstance(node.op, DimShuffle) and node.inputs[0].ndim == 0:
        return f"{name(np.array)}({listed}, ndmin={output.ndim})"
    if not isinstance(node.op, Elemwise):
        return None
    operation = node.op.scalar_op
    if type(operation) in _INFIX:
        return f" {_INFIX[type(operation)]} ".join(arguments)
    if isinstance(operation, ps.Neg):
        return f"-{listed}"
    if isinstance(operation, ps.Switch) and output.ndim == 0:
        return "{1} if {0} else {2}".format(*arguments)
    path, count, _ = getattr(operation, "nfunc_spec", None) or ("", 0, 0)
    if count == len(arguments):
        module, _, function = path.rpartition(".")
        return f"{name(getattr(import_module(module or 'numpy'), function))}({listed})"
    if output.ndim == 0:
        return f"{name(np.dtype(output.dtype).type)}({name(operation.impl)}({listed}))"
    return None


def to_python(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Callable:
    """A function of the inputs' values, with NumPy scalars for scalars. Safe across threads."""
    graph = FunctionGraph(list(inputs), list(outputs), clone=True)
    rewrite_graph(graph, include=["canonicalize", "stabilize"])
    scope: dict[str, Any] = {}
    names = {variable: f"x{k}" for k, variable in enumerate(graph.inputs)}

    def name(value: Any) -> str:
        scope[f"c{len(scope)}"] = value
        return f"c{len(scope) - 1}"

    def argument(variable: Variable, as_double: bool = False) -> str:
        if not isinstance(variable, Constant):
            return names[variable]
        value = variable.data.astype(float) if as_double else variable.data
        return name(value[()] if isinstance(value, np.ndarray) else value)

    lines = [f"def function({', '.join(names.values())}):"]
    for node in graph.toposort():
        double = isinstance(node.op, Elemwise) and node.outputs[0].dtype == "float64"
        arguments = [argument(x, double) for x in node.inputs]
        results = [names.setdefault(x, f"x{len(names)}") for x in node.outputs]
        if expression := _expression(node, arguments, name):
            lines.append(f"{results[0]} = {expression}")
        else:
            lines.append(
                f"[{', '.join(results)}] = {name(_performer(node))}({', '.join(arguments)})"
            )
    lines.append(f"return [{', '.join(map(argument, graph.outputs))}]")
    exec("\n    ".join(lines), scope)  # the text holds only names made above
    return scope["function"]
