"""Straight lines between points, as an Op. PyMC's spline warns when it is differentiated."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from pm_cgpr.compat import gradient_method


@gradient_method
class BrokenLine(Op):
    """Its height at each value or, with `as_slope`, its slope."""

    def __init__(self, points: np.ndarray, heights: np.ndarray, as_slope: bool = False) -> None:
        self.points, self.heights, self.as_slope = points, heights, as_slope

    def make_node(self, value: Any) -> Apply:
        value = pt.as_tensor_variable(value).astype("float64")
        return Apply(self, [value], [value.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        (value,), points, heights = inputs, self.points, self.heights
        if self.as_slope:
            k = np.clip(np.searchsorted(points, value), 1, len(points) - 1)
            found = (heights[k] - heights[k - 1]) / (points[k] - points[k - 1])
        else:
            found = np.interp(value, points, heights, left=0, right=0)
        outputs[0][0] = np.asarray(found, float)

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list:
        if self.as_slope:
            return [pt.zeros_like(inputs[0])]
        return [gradients[0] * BrokenLine(self.points, self.heights, as_slope=True)(inputs[0])]
