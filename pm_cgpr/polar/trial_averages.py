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
        self._count = 0

    def add(self, draws: xr.Dataset, condition: Any = None) -> None:
        """Times at which the trial is NaN, having ended, do not count."""
        self._like, self._count = draws["amplitude"], self._count + 1
        amplitude = self._like.values
        parts = [amplitude, draws["real"].values / amplitude, draws["imag"].values / amplitude]
        sums = self._sums.setdefault(condition, np.zeros((4, *amplitude.shape)))
        running = ~np.isnan(amplitude)
        for total, part in zip(sums, [1.0, *parts], strict=True):
            np.add(total, part, out=total, where=running)

    def dataset(self, conditions: Any = None) -> xr.Dataset:
        """`mean_amplitude`, and `itpc`: the length of the mean of the unit phase vectors.

        The attribute `trials` of each says how many went into it, in all conditions.
        """
        sums = [self._sums[name] for name in ([None] if conditions is None else conditions)]
        count, amplitude, real, imag = np.stack(sums, axis=3)
        count[count == 0] = np.nan
        dims = (*self._like.dims[:2], "condition", *self._like.dims[2:])
        values = {"mean_amplitude": amplitude / count, "itpc": np.hypot(real, imag) / count}
        coords = {dim: self._like[dim].values for dim in self._like.dims}
        attrs = {"trials": self._count}
        dataset = xr.Dataset({name: (dims, x, attrs) for name, x in values.items()}, coords)
        if conditions is None:
            return dataset.squeeze("condition")
        return dataset.assign_coords(condition=list(conditions))


def over_selected_trials(latent: xr.Dataset) -> xr.Dataset:
    """With its averages taken again, if trials have been selected since they were taken.

    Where the trials' own draws are gone too, an average stays that of all.
    """
    if "trial" not in latent.coords:
        return latent
    labels = np.atleast_1d(latent["trial"].values)
    in_condition: Any = True
    if {"condition", "trial_condition"} <= set(latent.coords):
        in_condition = latent["trial_condition"] == latent["condition"]

    def average(draws: xr.DataArray) -> xr.DataArray:
        """The length of the mean, of amplitudes or of unit phase vectors."""
        terms = draws.copy(data=np.exp(1j * draws.values)) if draws.name == "phase" else draws
        return abs(terms.where(in_condition).mean(latent["trial"].dims))

    for name, source in (("mean_amplitude", "amplitude"), ("itpc", "phase")):
        if name not in latent or source not in latent or "trials" not in latent[name].attrs:
            continue
        stale = latent[name]
        if not stale.attrs["trials"] == len(labels) == len(set(labels)):
            values = average(latent[source]).broadcast_like(stale).transpose(*stale.dims).values
            latent = latent.assign({name: stale.copy(data=values).assign_attrs(trials=len(labels))})
    return latent
