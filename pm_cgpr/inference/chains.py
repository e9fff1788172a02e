"""Chains of NUTS, side by side in threads."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pm_cgpr.inference import precompile, trajectory
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.inference.metric import MixtureMetric
from pm_cgpr.inference.modes import Tuning
from pm_cgpr.inference.standardised import GRADIENT, POSITION, Standardised
from pm_cgpr.progress import track
from pm_cgpr.threads import usable_cores

_SLICE = 25  # draws between two looks at an interruption


@dataclass(frozen=True)
class Run:
    """Arrays are (chain, draw, ...)."""

    positions: np.ndarray
    gradients: np.ndarray
    stats: np.ndarray

    def sample_stats(self, thinning: int) -> xr.Dataset:
        """Of the last transition in each group. The others' troubles and steps count too."""
        groups = self.stats.reshape(len(self.stats), -1, thinning, trajectory.STATISTICS)
        last, totals = groups[:, :, -1], groups.sum(axis=2)
        columns = {
            "diverging": totals[..., trajectory.DIVERGING] > 0,
            "energy": last[..., trajectory.ENERGY],
            "lp": last[..., trajectory.LP],
            "tree_depth": last[..., trajectory.DEPTH].astype(np.uint64),
            "n_steps": totals[..., trajectory.GRADIENTS].astype(np.uint64),
            "step_size": last[..., trajectory.STEP_SIZE],
            "reached_max_treedepth": totals[..., trajectory.AT_MOST_DEPTH] > 0,
        }
        coords = {"chain": np.arange(last.shape[0]), "draw": np.arange(last.shape[1])}
        return xr.Dataset({name: (list(coords), x) for name, x in columns.items()}, coords)


@dataclass
class _Chain:
    density: Standardised
    point: np.ndarray
    step_size: float
    rng: np.random.Generator


class Chains:
    """They move in the coordinates in which `mode` is standard."""

    def __init__(
        self,
        density: Density,
        mode: Mode,
        starts: np.ndarray,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> None:
        precompile.wait()
        self._tuning, self._chains = tuning, []
        for start, stream in zip(starts, rng.spawn(len(starts)), strict=True):
            point = np.full((trajectory.ROWS, density.size), np.nan)
            point[POSITION] = start
            step_size = density.size**-0.25
            self._chains.append(_Chain(Standardised(density, mode), point, step_size, stream))

    def adapt(
        self, metric: MixtureMetric, jumps: int, length: int, title: str, progressbar: bool
    ) -> Run:
        """The chains then share the mean step size of the later half."""
        gains = 0.6 * (2.0 + np.arange(length)) ** -0.5
        run = self._run(metric, jumps, gains, title, progressbar)
        sizes = run.stats[:, length // 2 :, trajectory.STEP_SIZE]
        for chain in self._chains if length else ():
            chain.step_size = float(np.median(sizes))
        return run

    def sample(
        self, metric: MixtureMetric, jumps: int, length: int, title: str, progressbar: bool
    ) -> Run:
        return self._run(metric, jumps, np.zeros(length), title, progressbar)

    def _run(
        self, metric: MixtureMetric, jumps: int, gains: np.ndarray, title: str, progressbar: bool
    ) -> Run:
        tuning, count = self._tuning, len(self._chains)
        rules = trajectory.Rules(
            target=tuning.target,
            most_doublings=tuning.most_doublings,
            most_halvings=tuning.most_halvings,
            turn=tuning.turn,
            jumps=jumps,
        )
        draws = np.empty((count, len(gains), 2, len(metric.scales)))
        stats = np.empty((count, len(gains), trajectory.STATISTICS))

        def work(index: int, before: Future | None, part: slice) -> None:
            if before is not None:
                before.result()
            chain = self._chains[index]
            draws[index, part], stats[index, part], chain.step_size = trajectory.advance(
                routine=chain.density.address,
                table=chain.density.table,
                metric=metric,
                rules=rules,
                point=chain.point,
                step_size=chain.step_size,
                gains=gains[part],
                rng=chain.rng,
            )
            chain.density.callback.reraise()

        # Never in the main thread, where an interruption would be lost within compiled code.
        pool = ThreadPoolExecutor(min(usable_cores(), count))
        try:
            futures: list[Future] = []
            for start in range(0, len(gains), _SLICE):
                for index in range(count):
                    before = futures[-count] if start else None
                    futures.append(pool.submit(work, index, before, slice(start, start + _SLICE)))
            is_warm_up = bool(gains.any())
            for future in track(futures, title, len(futures), progressbar, transient=is_warm_up):
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
        return Run(draws[:, :, POSITION], draws[:, :, GRADIENT], stats)
