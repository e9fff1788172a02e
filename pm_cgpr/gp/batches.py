"""Draws of the complex signal at many points of the posterior at once, for Matérn terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pm_cgpr.cov.modulated import Modulated, kinds_of, path_at, steady
from pm_cgpr.cov.numeric import BatchFunction, Point
from pm_cgpr.cov.table import term_table
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.paths import slope_stride
from pm_cgpr.solvers import SOLVERS, batches
from pm_cgpr.solvers.base import NotPositiveDefinite
from pm_cgpr.solvers.grid import mean_spacing
from pm_cgpr.solvers.kernels import markov
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.times import MergedTimes
from pm_cgpr.solvers.modulated import independent_series
from pm_cgpr.solvers.simd import WIDTH
from pm_cgpr.solvers.toeplitz import chandrasekhar

_VALUES_AT_ONCE = 20_000  # draws times times, so that the arrays stay in the cache
_FILTERED_UP_TO = 10_000  # samples. About there, a predictor for each draw is as quick


def can_batch(observation: Observation) -> bool:
    kinds = kinds_of(observation.signal + observation.background)
    is_markov = bool(kinds) and kinds <= set(markov.KINDS)
    covs = observation.background + ([] if observation.has_trials else observation.signal)
    is_served = not any(isinstance(cov, Modulated) for cov in covs)
    return is_markov and is_served and set(observation.solvers) <= {"toeplitz", "kalman"}


def batches_of(count: int, times: MergedTimes) -> list[slice]:
    size = WIDTH * max(_VALUES_AT_ONCE // (WIDTH * len(times.merged)), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@dataclass(frozen=True, kw_only=True)
class Batched:
    """One trial at every point. Arrays start with the points."""

    parts: list[batches.Part]
    noise: np.ndarray
    mean: np.ndarray
    level: np.ndarray  # the background's share of the mean
    signal_means: dict[int, np.ndarray]  # the signal's, and its slope, at the new times
    times: MergedTimes
    solver: str

    def _solve_modulated(
        self, parts: Sequence[batches.Part], noise: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        tables, paths = [], []
        for part in parts:
            if part.paths is not None:
                paths.append(part.paths[0][:, self.times.sample_index].transpose(2, 0, 1))
            number = 0 if part.paths is None else len(paths)
            tables.append(np.pad(part.tables, [(0, 0), (0, 0), (0, 1)], constant_values=number))
        found = independent_series.log_density(
            tables=np.concatenate(tables, axis=1),
            paths=np.stack(paths, axis=1),
            noise=noise,
            offsets=np.zeros(len(y)),
            t=np.broadcast_to(self.times.samples, y.shape),
            y=y,
        )
        if not np.isfinite(found.value).all():
            raise NotPositiveDefinite
        return -found.d_y

    def _solve(self, parts: Sequence[batches.Part], noise: np.ndarray, y: np.ndarray) -> np.ndarray:
        tables, t = np.concatenate([part.tables for part in parts], axis=1), self.times.samples
        if any(part.paths is not None for part in parts):
            return self._solve_modulated(parts, noise, y)
        if self.solver == "toeplitz" and len(t) <= _FILTERED_UP_TO:
            ones = np.ones(len(y))
            values, _, _, d_y = chandrasekhar.log_densities(
                tables=tables,
                noise=noise[:, 0],
                offsets=0 * ones,
                spacings=mean_spacing(t) * ones,
                y=y,
                lengths=len(t) * ones,
            )
            if not np.isfinite(values).all():
                raise NotPositiveDefinite
            return -d_y
        rows = zip(tables, noise, y, strict=True)
        return np.array(
            [SOLVERS[self.solver]([Kernel(x)], v, self.times).solve(z) for x, v, z in rows]
        )

    def draw(
        self, batch: slice, wanted: Sequence[int], y: np.ndarray, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """As `batches.draw`. `y` is (sample,), or has a row for each point of the batch."""
        count = batch.stop - batch.start
        filled = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1)
        picked = batch.start + filled
        parts = [
            batches.Part(
                tables=x.tables[picked],
                is_real=x.is_real,
                paths=None if x.paths is None else x.paths[..., picked],
            )
            for x in self.parts
        ]
        noise = self.noise[picked]
        paths = batches.draw(
            parts=parts,
            wanted=wanted,
            noise=noise,
            times=self.times,
            y=(y if y.ndim == 1 else y[filled]) - self.mean[picked],
            solve=lambda misfit: self._solve(parts, noise, misfit),
            rng=rng,
        )
        return [
            path[:, :count] + self.signal_means[k][:, batch]
            if k in self.signal_means
            else path[:, :count]
            for k, path in zip(wanted, paths, strict=True)
        ]


def _with_slopes(
    function: BatchFunction, points: Sequence[Point], trial: int, times: MergedTimes
) -> np.ndarray:
    """(2, output, point, merged time): a function of time, and its central differences."""
    t = times.merged + times.origin
    stride = slope_stride(mean_spacing(times.samples), t)
    at, before, after = (np.array(function(points, trial, t + x)) for x in (0, -stride, stride))
    return np.stack([at, (after - before) / (2 * stride)])


class Batcher:
    """Evaluates an observation's graphs at all points in one pass."""

    def __init__(self, observation: Observation, names: Collection[str]) -> None:
        self._solvers = observation.solvers
        tables = [term_table([steady(cov)], real_part_only=False) for cov in observation.signal]
        tables.append(term_table(observation.background, real_part_only=True))
        level = observation.offset if observation.signal_means else observation.mean
        graphs = [observation.white, pt.atleast_1d(observation.mean), pt.atleast_1d(level), *tables]
        self._values, t = BatchFunction(graphs, names), pt.dvector()
        self._paths = {
            k: BatchFunction(path_at(cov, t), names, [t])
            for k, cov in enumerate(observation.signal)
            if isinstance(cov, Modulated)
        }
        self._means = {
            k: BatchFunction(mean(t), names, [t]) for k, mean in observation.signal_means.items()
        }

    def _mean(self, k: int, points: Sequence[Point], trial: int, times: MergedTimes) -> np.ndarray:
        parts = _with_slopes(self._means[k], points, trial, times)[..., times.new_index]
        return parts[:, 0] + 1j * parts[:, 1]

    def __call__(
        self, points: Sequence[Point], trial: int, times: MergedTimes, samples: Any
    ) -> Batched:
        """`samples` picks, from the user's, those that `times` holds."""
        noise, mean, level, *tables = self._values(points, trial)
        parts = [
            batches.Part(
                tables=table,
                is_real=k == len(tables) - 1,
                paths=_with_slopes(self._paths[k], points, trial, times).mT
                if k in self._paths
                else None,
            )
            for k, table in enumerate(tables)
        ]
        return Batched(
            parts=parts,
            noise=noise if noise.shape[1] == 1 else noise[:, samples],
            mean=mean if mean.shape[1] == 1 else mean[:, samples],
            level=level,
            signal_means={k: self._mean(k, points, trial, times) for k in self._means},
            times=times,
            solver=self._solvers[trial],
        )
