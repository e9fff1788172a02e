"""The bins of time in which a study's curves are held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pm_cgpr.studies.filters import least_sd

_MOST_BINS, _LEAST_BINS, _BINS_IN_A_CYCLE = 64, 4, 1.5


@dataclass(frozen=True)
class Bins:
    edges: np.ndarray

    @staticmethod
    def of(t: np.ndarray, low: float, high: float) -> "Bins":
        """They leave out the trials' very ends, where the filter has too little to go on."""
        center = (low + high) / 2
        cycle = 1 / (2 * np.pi * least_sd(center, low, high))  # or longer, in a narrow band
        count = min(int(_BINS_IN_A_CYCLE * (np.ptp(t) / cycle - 2)), _MOST_BINS)
        if count < _LEAST_BINS:
            raise ValueError(
                f"The trials last {np.ptp(t):.3g}, too short for this band: they need "
                f"{cycle * (2 + _LEAST_BINS / _BINS_IN_A_CYCLE):.3g}. Take longer trials or a "
                "wider band, and check that band is in cycles per unit of time."
            )
        return Bins(np.linspace(t[0] + cycle, t[-1] - cycle, count + 1))

    @property
    def centers(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def overlap(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(stretch, bin): the time that they share."""
        shared = np.minimum(ends[:, None], self.edges[1:]) - np.maximum(
            starts[:, None], self.edges[:-1]
        )
        return np.maximum(shared, 0)

    def stretch(self, given: Any, name: str, limits: Sequence[float]) -> tuple[float, float]:
        """A user's (start, end), checked against the trials' `limits` and cut to the bins."""
        try:
            start, end = (x if y is None else float(y) for x, y in zip(limits, given, strict=True))
        except (TypeError, ValueError):
            start = end = np.nan
        if not start < end:
            raise ValueError(f"{name} must be (start, end) with start < end, not {given!r}.")
        slack = self.edges[0] - limits[0]
        if start < limits[0] - slack or end > limits[1] + slack:
            raise ValueError(
                f"{name} reaches outside the trials, which run from {limits[0]:g} to "
                f"{limits[1]:g}. Move it, or pass t= with the event at zero."
            )
        if end <= self.edges[0] or start >= self.edges[-1]:
            raise ValueError(
                f"{name} lies at the very end of the trials, where no amplitude can be measured. "
                f"Let it reach into {self.edges[0]:.3g} to {self.edges[-1]:.3g}."
            )
        return max(start, float(self.edges[0])), min(end, float(self.edges[-1]))
