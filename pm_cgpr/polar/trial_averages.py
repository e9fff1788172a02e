"""Averages across trials, taken within each draw."""

from typing import Any

import numpy as np
import xarray as xr


def itpc_by_chance(counts: np.ndarray) -> np.ndarray:
    """The expected length of the mean of so many random phase vectors, and NaN for none."""
    expected = np.sqrt(np.pi / 4 / np.where(counts > 0, counts, np.nan))
    return np.where(counts == 1, 1.0, expected)


class TrialAverages:
    """Gathers one trial after another, so that all need not be held at once."""

    def __init__(self) -> None:
        self._sums: dict[Any, np.ndarray] = {}

    def add(self, draws: xr.Dataset, condition: Any = None) -> None:
        """Times at which the trial is NaN, having ended, do not count."""
        self._like = draws["amplitude"]
        amplitude = self._like.values
        parts = [amplitude, draws["real"].values / amplitude, draws["imag"].values / amplitude]
        sums = self._sums.setdefault(condition, np.zeros((4, *amplitude.shape)))
        running = ~np.isnan(amplitude)
        for total, part in zip(sums, [1.0, *parts], strict=True):
            np.add(total, part, out=total, where=running)

    def dataset(self, conditions: Any = None) -> xr.Dataset:
        """`mean_amplitude`, and `itpc`: the length of the mean of the unit phase vectors."""
        sums = [self._sums[name] for name in ([None] if conditions is None else conditions)]
        count, amplitude, real, imag = np.stack(sums, axis=3)
        count[count == 0] = np.nan
        dims = (*self._like.dims[:2], "condition", *self._like.dims[2:])
        values = {"mean_amplitude": amplitude / count, "itpc": np.hypot(real, imag) / count}
        coords = {dim: self._like[dim].values for dim in self._like.dims}
        dataset = xr.Dataset({name: (dims, x) for name, x in values.items()}, coords)
        if conditions is None:
            return dataset.squeeze("condition")
        return dataset.assign_coords(condition=list(conditions))
