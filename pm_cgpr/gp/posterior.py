"""The complex signal given the data, in numbers, at one point in parameter space after another."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.compat import group
from pm_cgpr.cov.modulated import Modulated, steady
from pm_cgpr.cov.numeric import NumericKernels, Point, PointFunction, at_trial, value_of
from pm_cgpr.cov.per_trial import trial_entries
from pm_cgpr.errors import MAX_DRAWS, check_count
from pm_cgpr.gp.batches import Batcher, batches_of, can_batch
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.paths import NumericModulated
from pm_cgpr.solvers import SOLVERS
from pm_cgpr.solvers.base import Conditioned, gaussian_log_density
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.modulation import ModulatedKernel
from pm_cgpr.solvers.kernels.times import MergedTimes
from pm_cgpr.solvers.modulated.solver import MODULATED
from pm_cgpr.threads import in_threads

MAX_COVARIANCE_TIMES = 5000
_THREADS_FROM = 500  # samples; with fewer, threads mostly wait for the interpreter


def pick_points(idata: Any, draws: int) -> tuple[int, list[Point]]:
    """(chains, points): `draws` posterior draws in all, spread evenly, chain after chain."""
    check_count("draws", draws, most=MAX_DRAWS)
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
        self,
        observation: Observation,
        wanted: Sequence[Any],
        names: Collection[str],
        in_batches: bool = True,
        trend: Sequence[Any] = (),
    ) -> None:
        """Draws in batches are quicker. They have the same distribution, but other values.

        The summands in `trend` add to the real part of `mean` and `covariance`.
        """
        self.in_batches = in_batches and can_batch(observation)
        self._observation, self._names, t = observation, names, value_of(observation.t)
        self._order = slice(None) if observation.is_sorted else np.argsort(t, kind="stable")
        self.t, self._data = t[self._order], PointFunction([observation.y], names)
        self._known, self._solvers = observation.known[:, self._order], observation.solvers
        self._spacing = (self.t[-1] - self.t[0]) / len(t) or 1.0
        graphs = [observation.covariance(observation.t), observation.mean, observation.white]
        self.trials_are_alike = bool(self._known.all()) and not trial_entries(graphs)
        apart = observation.signal + [x for x in observation.background if isinstance(x, Modulated)]
        rest = [x for x in observation.background if not isinstance(x, Modulated)]
        groups = [*([steady(cov)] for cov in apart), rest]
        self.signal_count = observation.rhythm_count  # all later parts count as background
        self._modulated = {
            k: NumericModulated(cov, names, self.t)
            for k, cov in enumerate(apart)
            if isinstance(cov, Modulated)
        }
        places: list[int] = []
        self._times: dict[int, MergedTimes] = {}
        for cov in [*wanted, *trend]:
            found = [k for k, part in enumerate(observation.signal) if part is cov]
            found = [k for k in found if k not in places]
            if not found:
                raise ValueError("This process is not a component of the one in given['gp'].")
            places.append(found[0])
        self._wanted, self._trend = places[: len(wanted)], places[len(wanted) :]
        self._kernels = NumericKernels(groups, names, real_part_only=[len(groups) - 1])
        self._mean_and_noise = PointFunction([observation.mean, observation.white], names)

    @property
    def is_modulated(self) -> bool:
        return bool(self._modulated)

    def kernels(self, point: Point, trial: int) -> tuple[list[Kernel], np.ndarray]:
        """The signal's summands and then the background; and the white noise's variance.

        A modulated summand comes without its warp and gain.
        """
        point = at_trial(point, trial)
        kernels, count = self._kernels(point, self._spacing), self.signal_count
        return [*kernels[:count], Kernel.total(kernels[count:])], self.white_variance(point)

    def white_variance(self, point: Point) -> np.ndarray:
        """One for all samples, or one for each. `point` is one trial's."""
        return self._mean_and_noise(point)[1]

    def parts(self, point: Point, times: MergedTimes) -> list[Kernel | ModulatedKernel]:
        """The signal's summands and then the background's, with their paths at these times."""
        parts: list[Kernel | ModulatedKernel] = list(self._kernels(point, self._spacing))
        for k, numeric in self._modulated.items():
            parts[k] = numeric(point, times)
        return parts

    def _wanted_parts(self, solver: Conditioned) -> list[Any]:
        """Stationary ones are summed, which saves solving and projecting for each."""
        parts = [solver.parts[k] for k in self._wanted]
        return parts if self._modulated else [Kernel.total(parts)]

    def y_at(self, point: Point) -> np.ndarray:
        """(trial, time). A latent process has other values at each point."""
        return np.atleast_2d(self._data(point)[0])[:, self._order]

    def _samples(self, trial: int, within: slice = slice(None)) -> np.ndarray | slice:
        known = self._known[trial, within]
        return within if known.all() else np.arange(len(self.t))[within][known]

    def _condition(
        self,
        point: Point,
        trial: int,
        times: MergedTimes,
        samples: np.ndarray | slice,
        more: Any = 0.0,
    ) -> tuple[Conditioned, np.ndarray]:
        """The trial's solver, and its mean at the samples. `more` adds to the white variance."""
        point = at_trial(point, trial)
        mean, noise = (
            x if x.size == 1 else x[self._order][samples] for x in self._mean_and_noise(point)
        )
        solvers: Mapping[str, Any] = MODULATED if self._modulated else SOLVERS
        return solvers[self._solvers[trial]](self.parts(point, times), noise + more, times), mean

    def mean(self, point: Point, t: np.ndarray) -> np.ndarray:
        """(trial, time)."""
        out, rows = [], self.y_at(point)
        for trial in range(1 if self.trials_are_alike else len(rows)):
            samples = self._samples(trial)
            solver, mean = self._condition(point, trial, MergedTimes(self.t[samples], t), samples)
            y = rows if self.trials_are_alike else rows[trial : trial + 1, samples]
            means = [solver.mean(x, y - mean) for x in self._wanted_parts(solver)]
            means += [solver.mean(solver.parts[k], y - mean).real for k in self._trend]
            out.append(reduce(np.add, means))
        return out[0] if len(out) == 1 else np.concatenate(out)

    def log_likelihood(self, point: Point, pointwise: bool) -> np.ndarray:
        """Of each trial, or of each sample given all the others, trial after trial."""
        out, rows = [], self.y_at(point)
        for trial in range(1 if self.trials_are_alike else len(rows)):
            samples = self._samples(trial)
            solver, mean = self._condition(point, trial, self._own_times(trial), samples)
            y = (rows if self.trials_are_alike else rows[trial : trial + 1, samples]) - mean
            weights = solver.solve(y)
            if pointwise:
                precision = solver.inverse_diagonal()
                values = gaussian_log_density(weights**2 / precision, -np.log(precision), 1)
            else:
                values = gaussian_log_density((weights * y).sum(1), solver.log_det(), y.shape[1])
            out.append(np.ravel(values))
        return np.concatenate(out)

    def predict_each(
        self, point: Point, y: np.ndarray, more_noise: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each sample given all the others, for values y in their place.

        Arrays hold the known samples, trial after trial. `more_noise` adds to their variance.
        """
        mean, variance, start = np.empty(len(y)), np.empty(len(y)), 0
        for trial, count in enumerate(self._known.sum(axis=1)):
            own, start = slice(start, start + count), start + count
            more = 0.0 if more_noise is None else more_noise[own]
            times, samples = self._own_times(trial), self._samples(trial)
            solver, offset = self._condition(point, trial, times, samples, more)
            variance[own] = 1 / solver.inverse_diagonal()
            mean[own] = y[own] - variance[own] * solver.solve(y[own] - offset)
        return mean, variance

    def weights_and_mean(
        self, point: Point, summand: int, probe: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """At the samples of one series: K⁻¹ (y - mean), and the posterior mean of a summand.

        A `probe` takes the place of y - mean.
        """
        solver, mean = self._condition(point, 0, self._own_times(0), slice(None))
        weights = solver.solve(self.y_at(point)[0] - mean if probe is None else probe)
        return weights, solver.project(solver.parts[summand], weights, 1)[0]

    def residuals(self, point: Point) -> np.ndarray:
        """(trial, time): standardised errors of prediction from the past, with NaN in gaps."""
        out = np.full(self._known.shape, np.nan)
        for trial, row in enumerate(self.y_at(point)):
            samples = self._samples(trial)
            solver, mean = self._condition(point, trial, self._own_times(trial), samples)
            out[trial, samples] = solver.whiten(row[samples] - mean)
        return out

    def _own_times(self, trial: int) -> MergedTimes:
        if trial not in self._times:
            t = self.t[self._samples(trial)]
            self._times[trial] = MergedTimes(t, t)
        return self._times[trial]

    def covariance(self, point: Point, trial: int, t: np.ndarray, diag: bool) -> np.ndarray:
        """Of the real parts followed by the imaginary: (2m, 2m), or its diagonal as (2, m)."""
        if not diag and len(t) > MAX_COVARIANCE_TIMES:
            raise ValueError(
                f"The covariance at {len(t)} times would take {32e-9 * len(t) ** 2:.1f} GB. Pass "
                f"diag=True, return_cov=False, or at most {MAX_COVARIANCE_TIMES} times."
            )
        samples = self._samples(trial)
        times = MergedTimes(self.t[samples], t)
        solver, _ = self._condition(point, trial, times, samples)
        parts, new = self._wanted_parts(solver), np.arange(len(times.merged))[times.new_index]
        trends = [solver.parts[k] for k in self._trend]

        def kernel(rows: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
            return reduce(np.add, (solver.between(part, rows, columns) for part in parts))

        def trend(rows: np.ndarray, columns: np.ndarray | slice) -> Any:
            return sum(solver.between(part, rows, columns).real for part in trends)

        rows = int(np.clip(2**20 // len(self.t), 1, 256))
        out = np.empty((2, len(t)) if diag else (2, len(t), 2, len(t)))
        for start in range(0, len(t), rows):
            block = slice(start, start + rows)
            cross = kernel(new[block], times.sample_index)
            cross = np.stack([cross.real + trend(new[block], times.sample_index), cross.imag])
            weights = solver.solve(cross.reshape(-1, len(times.samples))).reshape(cross.shape)
            if diag:
                own = kernel(new[block], new[block]).real
                variances = [x.diagonal() for x in (own + trend(new[block], new[block]), own)]
                out[:, block] = variances - (cross * weights).sum(-1)
                continue
            # Row a, column b: E[a conj(ζ_b)] has the real part's and the imaginary part's entry.
            prior = kernel(new, new[block]).T
            rest = np.stack([prior + trend(new[block], new), 1j * prior])
            for part in parts:
                rest -= solver.project(part, weights, 1)[0]
            for part in trends:
                rest -= solver.project(part, weights, 1)[0].real
            out[:, block, 0], out[:, block, 1] = rest.real, rest.imag
        if diag:
            return np.maximum(out, 0)
        out = out.reshape(2 * len(t), -1)
        return (out + out.T) / 2

    @cached_property
    def _batcher(self) -> Batcher | None:
        return Batcher(self._observation, self._names) if self.in_batches else None

    def draw(
        self,
        points: Sequence[Point],
        t: np.ndarray,
        keep: Callable[[slice, list[np.ndarray]], None],
        rng: np.random.Generator,
        trial: int = 0,
        within: slice = slice(None),
        with_background: bool = False,
        y: np.ndarray | None = None,
    ) -> Iterator[None]:
        """Call keep(some points, [ζ and ζ' of each wanted summand, (2, point, time)]) in a thread.

        Yields as each point is done. `within` picks, from the sorted samples, those to condition
        on, and `y` replaces their values. `with_background` adds a last entry: the background's
        draw with a constant mean.
        """
        samples, count = self._samples(trial, within), len(self._wanted)
        times = MergedTimes(self.t[samples], t)
        parts = len(self._kernels(at_trial(points[0], trial), self._spacing))
        wanted = [*self._wanted, *range(self.signal_count, parts if with_background else 0)]
        batched, batches = None, [slice(k, k + 1) for k in range(len(points))]
        if self._batcher:
            batched = self._batcher(
                points, trial, times, np.arange(len(self.t))[self._order][samples]
            )
            batches = batches_of(len(points), times)
        streams = np.random.default_rng(rng.integers(2**63, size=2)).spawn(len(batches))
        if y is None and not self._data.inputs:
            y = self.y_at({})[trial, samples]

        def work(index: int) -> None:
            batch, stream = batches[index], streams[index]
            data = (
                np.array([self.y_at(x)[trial, samples] for x in points[batch]]) if y is None else y
            )
            if batched:
                paths, mean = batched.draw(batch, wanted, data, stream), batched.level[batch]
            else:
                solver, mean = self._condition(points[index], trial, times, samples)
                paths = [x[:, None] for x in solver.draw(wanted, data.ravel() - mean, stream)]
            keep(batch, [*paths[:count], sum(paths[count:]) + mean] if with_background else paths)

        worthwhile = batched is not None or len(times.samples) > _THREADS_FROM
        done = in_threads(work, range(len(batches)), worthwhile)
        return (None for batch, _ in zip(batches, done, strict=True) for _ in points[batch])

    def response(self, point: Point, within: slice) -> list[np.ndarray]:
        """(2, time) for each wanted summand: its mean if the middle sample alone is one."""
        t = self.t[within]
        solver, _ = self._condition(point, 0, MergedTimes(t, t), within)
        weights = solver.solve(1.0 * (np.arange(len(t)) == len(t) // 2))
        return [solver.project(solver.parts[k], weights, 2) for k in self._wanted]
