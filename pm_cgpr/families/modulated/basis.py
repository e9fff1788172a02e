"""Smooth functions of time: a cosine series on a grid, and a spline through its values.

The grid has a bounded size and the spline is local, so the cost is linear in the samples.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.families.modulated.operators import MatrixProduct, Spline
from pm_cgpr.priors.hyperpriors import swappable

# Cosines are flat at the ends of their domain, so it reaches this share past each end of the data.
_MARGIN = 0.25
_CELLS_PER_COSINE = 3
GAIN_SMOOTHNESS = 2.5
# Twice the spectrum's height at zero for ν = 5/2. From ν = 1 up it is within 16% of this.
_LEVEL = 32 / (3 * math.sqrt(5))


@dataclass(frozen=True, kw_only=True)
class Basis:
    """`count` cosines on the times from `start` to `start + length`, which is cut into `cells`."""

    start: float
    length: float
    count: int
    cells: int

    @staticmethod
    def around(duration: float, knots: float) -> "Basis":
        """For times from 0 to `duration`, with about `knots` degrees of freedom among them."""
        count = 12 * math.ceil(knots * (1 + 2 * _MARGIN) / 12)  # few sizes, so few compilations
        return Basis(
            start=-_MARGIN * duration,
            length=(1 + 2 * _MARGIN) * duration,
            count=count,
            cells=_CELLS_PER_COSINE * count,
        )

    @property
    def resolution(self) -> float:
        """Half a period of the quickest cosine."""
        return self.length / self.count

    @property
    def times(self) -> np.ndarray:
        """The middle of each cell."""
        return self.start + self.length * (np.arange(self.cells) + 0.5) / self.cells

    @property
    def omegas(self) -> np.ndarray:
        return np.pi * np.arange(1, self.count + 1) / self.length

    def cosines(self, t: np.ndarray) -> np.ndarray:
        """(time, cosine)."""
        return np.cos(np.outer(t - self.start, self.omegas))

    def sd(self, size: float, time: float, smoothness: float = GAIN_SMOOTHNESS) -> np.ndarray:
        """Of each weight, if their series is to be a Matérn process with ν = `smoothness`."""
        shape = (1 + (self.omegas * time) ** 2 / (2 * smoothness)) ** -(smoothness / 2 + 0.25)
        return size * np.sqrt(_LEVEL * time / self.length) * shape

    def log_sd(self, size: Any, time: Any, smoothness: Any) -> TensorVariable:
        """The logarithm of `sd`, as a graph."""
        squares = swappable("basis_squares", self.omegas**2 / 2)
        level = swappable("basis_level", np.log(_LEVEL / self.length) / 2)
        shape = -(smoothness / 2 + 0.25) * pt.log1p(squares * (time**2 / smoothness))
        return level + pt.log(size) + pt.log(time) / 2 + shape

    def series(self, weights: TensorVariable) -> TensorVariable:
        return MatrixProduct(transposed=False)(
            weights, swappable("basis_cosines", self.cosines(self.times))
        )

    def _positions(self, t: TensorVariable) -> TensorVariable:
        per_time = swappable("basis_rate", self.cells / self.length)
        return (t - swappable("basis_start", self.start)) * per_time

    def interpolate(self, values: TensorVariable, t: TensorVariable) -> TensorVariable:
        return Spline(self.cells)(values, self._positions(t), 0.0)

    def integrate(self, values: TensorVariable, t: TensorVariable) -> TensorVariable:
        width = swappable("basis_width", self.length / self.cells)
        return Spline(self.cells)(values * width, self._positions(t), 1.0)
