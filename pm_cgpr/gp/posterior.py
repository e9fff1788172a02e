"""The complex signal given the data, in numbers, at one point in parameter space after another."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pm_cgpr.compat import group
from pm_cgpr.cov.numeric import NumericKernels, Point, PointFunction, value_of
from pm_cgpr.errors import check_count
from pm_cgpr.gp.observation import Observation
from pm_cgpr.solvers import SOLVERS, Solver
from pm_cgpr.solvers.kernel import Kernel
from pm_cgpr.solvers.times import Times

MAX_COVARIANCE_TIMES = 5000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pick_points(idata: Any, draws: int) -> tuple[int, list[Point]]:
    """(chains, points): `draws` posterior draws in all, spread evenly, chain after chain."""
    check_count("draws", draws)
    if idata is None or (isinstance(idata, dict) and "posterior" not in idata):
        return 1, [idata or {}] * draws
    if not isinstance(idata, xr.Dataset):
        if not hasattr(idata, "posterior"):
            raise ValueError("idata has no posterior group. Pass the result of pm.sample.")
        idata = group(idata, "posterior")
    chains, length = idata.sizes["chain"], idata.sizes["draw"]
    chain, draw = np.divmod(np.arange(draws) * chains * length // draws, length)
    values = {
        str(name): variable.transpose("chain", "draw", ...).values[chain, draw]
        for name, variable in idata.data_vars.items()
    }
    points = [{name: value[k] for name, value in values.items()} for k in range(draws)]
    return (1 if draws % chains else chains), list(points)


class Posterior:
    """`wanted` are summands of the observed signal; `names` the variables that points hold."""

    def __init__(
        self, observation: Observation, wanted: Sequence[Any], names: Collection[str]
    ) -> None:
        self._solver = SOLVERS[observation.solver]
        t = value_of(observation.t)
        self._order = slice(None) if observation.is_sorted else np.argsort(t, kind="stable")
        self.t, self._y = t[self._order], value_of(observation.y)[..., self._order]
        self._spacing = (self.t[-1] - self.t[0]) / len(t) or 1.0
        groups = [*([cov] for cov in observation.signal), observation.background]
        self._wanted: list[int] = []
        for cov in wanted:
            found = [k for k, part in enumerate(observation.signal) if part is cov]
            found = [k for k in found if k not in self._wanted]
            if not found:
                raise ValueError("This process is not a component of the one in given['gp'].")
            self._wanted.append(found[0])
        self._kernels = NumericKernels(groups, names, real_part_only=[len(groups) - 1])
        self._mean_and_noise = PointFunction([observation.mean, observation.white], names)

    def kernels(self, point: Point) -> tuple[list[Kernel], np.ndarray]:
        """The signal's summands and then the background; and the white noise's variance."""
        return self._kernels(point, self._spacing), self._mean_and_noise(point)[1]

    def _condition(
        self, point: Point, times: Times, samples: slice = slice(None)
    ) -> tuple[Solver, np.ndarray]:
        mean, noise = (
            x if x.size == 1 else x[self._order][samples] for x in self._mean_and_noise(point)
        )
        solver = self._solver(self._kernels(point, self._spacing), noise, times)
        return solver, self._y[..., samples] - mean

    def mean(self, point: Point, t: np.ndarray) -> np.ndarray:
        solver, y = self._condition(point, Times(self.t, t))
        return solver.mean(Kernel.total([solver.parts[k] for k in self._wanted]), y)

    def covariance(self, point: Point, t: np.ndarray, diag: bool) -> np.ndarray:
        """Of the real parts followed by the imaginary: (2m, 2m), or its diagonal as (2, m)."""
        if not diag and len(t) > MAX_COVARIANCE_TIMES:
            raise ValueError(
                f"The covariance at {len(t)} times would take {32e-9 * len(t) ** 2:.1f} GB. Pass "
                f"diag=True, return_cov=False, or at most {MAX_COVARIANCE_TIMES} times."
            )
        times = Times(self.t, t)
        solver, _ = self._condition(point, times)
        kernel = Kernel.total([solver.parts[k] for k in self._wanted])
        rows = max(1, 2**20 // len(self.t))
        out = np.empty((2, len(t)) if diag else (2, len(t), 2, len(t)))
        for start in range(0, len(t), rows):
            block = slice(start, start + rows)
            cross = kernel(times.new[block, None] - times.samples)
            cross = np.stack([cross.real, cross.imag])
            weights = solver.solve(cross.reshape(-1, len(self.t))).reshape(cross.shape)
            if diag:
                out[:, block] = kernel.variance - (cross * weights).sum(-1)
                continue
            # Row a, column b: E[a conj(ζ_b)] has the real part's and the imaginary part's entry.
            prior = kernel(times.new - times.new[block, None])
            rest = np.stack([prior, 1j * prior]) - solver.project(kernel, weights, 1)[0]
            out[:, block, 0], out[:, block, 1] = rest.real, rest.imag
        if diag:
            return np.maximum(out, 0)
        out = out.reshape(2 * len(t), -1)
        return (out + out.T) / 2

    def draw(
        self,
        points: Sequence[Point],
        t: np.ndarray,
        keep: Callable[[int, list[np.ndarray]], None],
        rng: np.random.Generator,
        samples: slice = slice(None),
    ) -> Iterator[None]:
        """For each point, call keep(its index, [ζ and ζ' of each wanted summand]) in a thread.

        Yields as each is done. `samples` picks, from the sorted samples, those to condition on.
        """
        if self._y.ndim != 1:
            raise ValueError("y must be one series, of shape (n,).")
        times = Times(self.t[samples], t)
        streams = np.random.default_rng(rng.integers(2**63, size=2)).spawn(len(points))

        def work(index: int) -> None:
            solver, y = self._condition(points[index], times, samples)
            keep(index, solver.draw(self._wanted, y, streams[index]))

        pool = ThreadPoolExecutor(min(usable_cores(), 8))
        try:
            with threadpool_limits(1):
                yield from pool.map(work, range(len(points)))
        finally:
            pool.shutdown(cancel_futures=True)
