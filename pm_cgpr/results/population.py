"""Draws of what holds for the population that the trials, or the subjects, were drawn from.

The mean of these trials misses the population's by their own scatter. Each draw adds one
such miss: the units' deviations from the mean under random normal weights, scaled as Student's t.
The units are the subjects, or else the trials.

A shared gain or warp sharpens each trial's draws, but its own posterior is not the band. That would
be too narrow where the trials' time courses differ more than the model expects, else too wide.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from pm_cgpr.data.trials import Trials

_MOST_LOG_MISS = 10.0  # with two or three units, the tails of t would overflow
# Where its amplitude dips, a trial's frequency has no variance to speak of. So it is held within
# this share of the shared course.
_MOST_SWING = 0.5


class Population:
    """Gathers one trial after another. Arrays are (draw, [condition,] rhythm, time)."""

    def __init__(
        self,
        trials: Trials,
        picked: np.ndarray,
        courses: Mapping[str, np.ndarray],
        draws: int,
        seed: int,
    ) -> None:
        self._trials, self._courses = trials, courses
        every = np.arange(len(trials.labels))
        self._units, cells = every, every
        subjects = trials.subject_codes
        if subjects is not None and trials.cells is not None and np.ptp(subjects[picked]):
            self._units, cells = subjects, trials.cells
        # Each subject counts alike, however many trials it has.
        self._weights = 1 / np.maximum(np.bincount(cells[picked], minlength=len(every)), 1)[cells]
        rng = np.random.default_rng([2, 2, 2, seed])
        self._normals = rng.standard_normal((len(every), draws, 1, 1))
        self._uniforms = rng.uniform(size=(draws, 1, 1))
        self._sums: dict[tuple[str, int], np.ndarray] = {}

    def add(self, amplitude: np.ndarray, frequency: np.ndarray, trial: int) -> None:
        self._add("amplitude", amplitude, trial)
        if "frequency" in self._courses:
            course = self._courses["frequency"][:, self._trials.codes[trial]]
            swing = np.clip(frequency / course - 1, -_MOST_SWING, _MOST_SWING)
            self._add("frequency", course * (1 + swing), trial)

    def _add(self, name: str, values: np.ndarray, trial: int) -> None:
        weight = self._weights[trial] * ~np.isnan(values)
        weighted, normal = weight * np.nan_to_num(values), self._normals[self._units[trial]]
        key = name, self._trials.codes[trial]
        sums = self._sums.setdefault(key, np.zeros((4, *values.shape)))
        for total, part in zip(
            sums, (weight, weighted, weight * normal, weighted * normal), strict=True
        ):
            total += part

    def _mean(self, name: str, code: int) -> np.ndarray:
        weight, weighted, shaken_weight, shaken = self._sums[name, code]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, units = weighted / weight, np.ceil(weight[0] - 1e-9)
            counts, where = np.unique(units, return_inverse=True)
            squares = stats.chi2.ppf(self._uniforms[:, 0], counts - 1)[
                :, where.reshape(units.shape)
            ]
            miss = (shaken / mean - shaken_weight) / weight * np.sqrt(units / squares)
        return mean * np.exp(np.clip(miss, -_MOST_LOG_MISS, _MOST_LOG_MISS))

    def dataset(self, like: xr.DataArray, in_baseline: np.ndarray | None) -> xr.Dataset:
        """`like` is one trial's amplitude, for its dims and their labels."""
        codes, names = sorted({code for _, code in self._sums}), self._trials.conditions
        amplitude = np.stack([self._mean("amplitude", code) for code in codes], axis=1)
        found = {"population_amplitude": amplitude}
        if in_baseline is not None:
            found["amplitude_change"] = amplitude / amplitude[..., in_baseline].mean(
                -1, keepdims=True
            )
        if "frequency" in self._courses:
            frequencies = [self._mean("frequency", code) for code in codes]
            found["population_frequency"] = np.stack(frequencies, axis=1)
        if "evoked" in self._courses:
            share = self._courses["evoked"][:, codes]
            found["evoked"], found["evoked_amplitude"] = (
                amplitude * share.real,
                amplitude * abs(share),
            )
            found["induced_amplitude"] = amplitude * np.sqrt(np.maximum(1 - abs(share) ** 2, 0))

        def labelled(values: np.ndarray, dim: str) -> tuple:
            shape = (*like.shape[:2], values.shape[1], *like.shape[2:])
            return (*like.dims[:2], dim, *like.dims[2:]), values.reshape(shape)

        coords: dict[Any, Any] = {dim: like[dim].values for dim in like.dims}
        dataset = xr.Dataset({name: labelled(x, "condition") for name, x in found.items()}, coords)
        if names is None:
            return dataset.squeeze("condition")
        dataset = dataset.assign_coords(condition=list(names[codes]))
        if len(codes) < 2:
            return dataset
        first, second = np.array(list(combinations(range(len(codes)), 2))).T
        labels = [
            f"{names[codes[b]]} - {names[codes[a]]}" for a, b in zip(first, second, strict=True)
        ]
        contrast = labelled(amplitude[:, second] - amplitude[:, first], "contrast")
        return dataset.assign(amplitude_contrast=contrast).assign_coords(contrast=labels)
