"""Quadratic B-splines on even knots across a trial. Beyond its ends they stay level."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

_CORNERS, _WEIGHTS = (-1.5, -0.5, 0.5), (1.0, -3.0, 3.0)  # of one spline's truncated powers


@dataclass(frozen=True, kw_only=True)
class Knots:
    duration: float
    intervals: int

    @property
    def count(self) -> int:
        return self.intervals + 2

    @property
    def spacing(self) -> float:
        return self.duration / self.intervals

    def _powers(self, t: TensorVariable, power: int) -> TensorVariable:
        place = pt.clip(t, 0.0, np.float64(self.duration)) / np.float64(self.spacing)
        away = pt.minimum(place[None, :] - (np.arange(self.count) - 0.5)[:, None], 1.5)
        pairs = zip(_CORNERS, _WEIGHTS, strict=True)
        return pt.add(*(weight * pt.maximum(away - x, 0.0) ** power for x, weight in pairs))

    def at(self, t: TensorVariable) -> TensorVariable:
        """(spline, time). They sum to one."""
        return self._powers(t, 2) / 2

    def integrated(self, t: TensorVariable) -> TensorVariable:
        """The same, integrated over time up to a constant."""
        beyond = t - pt.clip(t, 0.0, np.float64(self.duration))
        return self._powers(t, 3) * np.float64(self.spacing / 6) + self.at(t) * beyond
