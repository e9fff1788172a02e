"""Picks how a graph is run: written out as Python, played from a tape, or left to PyTensor."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph import Variable

from pm_cgpr.graph.straightline import can_write_out, to_python
from pm_cgpr.graph.tape import Tape, TooLarge
from pm_cgpr.threads import WhileAnyoneNeeds

# Runs a graph through NumPy at once, where compiling would take longer than it saves.
_INTERPRETED = Mode(linker="py", optimizer="merge")
# PyTensor sets these for a while as it works on a graph, in whichever thread it is.
_CHANGING = (
    "traceback__limit",
    "optdb__max_use_ratio",
    "cxx",
    "warn_float64",
    "compute_test_value",
)


def _present_settings() -> AbstractContextManager:
    config = pytensor.config
    return config.change_flags(**{x: getattr(config, x) for x in _CHANGING if x in dir(config)})


#: When the last thread leaves it, PyTensor's settings are what they were when the first came.
KEEPING_SETTINGS = WhileAnyoneNeeds(_present_settings)


class Evaluator:
    """The values of `outputs`, given those of `inputs`. Safe across threads.

    With `compiled`, PyTensor optimises and compiles the graph. That takes seconds, and pays for
    large arrays.
    """

    def __init__(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], *, compiled: bool = False
    ) -> None:
        self._inputs, self._outputs = list(inputs), list(outputs)
        self._compiled = compiled
        self._lock = threading.Lock()

    @cached_property
    def _function(self) -> Callable:
        if not self._compiled and can_write_out(self._inputs, self._outputs):
            return to_python(self._inputs, self._outputs)
        mode = None if self._compiled else _INTERPRETED
        with KEEPING_SETTINGS:
            return pytensor.function(
                self._inputs, self._outputs, mode=mode, on_unused_input="ignore"
            )

    def __call__(self, *values: object) -> list[np.ndarray]:
        with self._lock:
            return [np.asarray(x) for x in self._function(*values)]

    def of_vector(
        self, shapes: Sequence[tuple[int, ...]], data: Sequence[np.ndarray] = ()
    ) -> Callable[[np.ndarray], np.ndarray]:
        """For very many calls: from one vector to all the outputs, joined into one.

        The vector holds the first inputs, which have these `shapes`. The rest are fixed at `data`.
        """
        free, fixed = self._inputs[: len(shapes)], self._inputs[len(shapes) :]
        try:
            return Tape(
                shapes=dict(zip(free, shapes, strict=True)),
                outputs=self._outputs,
                data=dict(zip(fixed, data, strict=True)),
            )
        except TooLarge:
            function = to_python(self._inputs, self._outputs)
        ends = np.cumsum([math.prod(shape) for shape in shapes])

        def joined(vector: np.ndarray) -> np.ndarray:
            parts = np.split(vector, ends[:-1])
            values = [x.reshape(shape)[()] for x, shape in zip(parts, shapes, strict=True)]
            return np.concatenate([np.ravel(x) for x in function(*values, *data)])

        return joined
