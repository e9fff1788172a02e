"""The observed variable of (trial, time) data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.numeric import is_random, value_of
from pm_cgpr.cov.per_trial import for_trials, trial_entries
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.ops import LogDensity, Simulate, Summary

# Trials that share their hyperparameters are pooled into one matrix of n² / 2 numbers. That pays
# from a few trials on, and takes 100 MB at this length.
_POOLED_FROM, _POOLED_UP_TO = 5, 5000


@dataclass(frozen=True)
class Batch:
    """Trials that one call of a solver serves."""

    solver: str
    pooled: bool
    trials: np.ndarray
    columns: np.ndarray  # (trial, sample): where its samples are, in order; the last one repeats
    lengths: np.ndarray


def _batches(observation: Observation, groups: np.ndarray) -> Iterator[Batch]:
    t, known = value_of(observation.t), observation.known
    order = np.argsort(t, kind="stable")
    columns = [order[row[order]] for row in known]
    alike: dict[tuple, list[int]] = {}
    for k, solver in enumerate(observation.solvers):
        alike.setdefault((solver, groups[k], columns[k].tobytes()), []).append(k)
    plans, rest = [], dict[str, list[int]]()
    for (solver, *_), trials in alike.items():
        short = len(columns[trials[0]]) <= _POOLED_UP_TO
        if solver == "toeplitz" and len(trials) >= _POOLED_FROM and short:
            plans.append((solver, True, trials))
        else:
            rest.setdefault(solver, []).extend(trials)
    for solver, trials in rest.items():  # neighbours of like length waste least on padding
        plans.append((solver, False, sorted(trials, key=lambda k: (len(columns[k]), k))))
    for solver, pooled, trials in plans:
        lengths = np.array([len(columns[k]) for k in trials])
        padded = [np.pad(columns[k], (0, lengths.max() - len(columns[k])), "edge") for k in trials]
        yield Batch(solver, pooled, np.array(trials), np.array(padded), lengths)


def _rows(graph: TensorVariable, ndim: int, count: int) -> TensorVariable:
    """With a leading axis of trials, if it has none yet."""
    return graph if graph.ndim > ndim else pt.repeat(graph[None], count, axis=0)


def _parameters(observation: Observation, batch: Batch) -> tuple[str, list[TensorVariable]]:
    """The kernel's form, and kernel, white variance, mean and times as the solver takes them."""
    count, times = len(batch.trials), pt.dvector()
    form, kernel = observation.kernel(times, batch.solver)

    def each(graph: TensorVariable) -> TensorVariable:
        rows = _rows(for_trials([graph], batch.trials)[0], graph.ndim, count)
        same = graph.type.shape in ((), (1,))
        return rows if same else rows[np.arange(count)[:, None], batch.columns]

    white, mean = observation.white, observation.mean
    if not batch.pooled:
        t = observation.t[batch.columns]
        kernels = _rows(for_trials([kernel], batch.trials, {times: t})[0], kernel.ndim, count)
        return form, [kernels, each(white), each(mean), t]
    t = observation.t[batch.columns[0]]
    kernel, white, shared = for_trials([kernel, white, mean], int(batch.trials[0]), {times: t})
    if is_random(mean):
        return form, [kernel, white, shared, t]
    return form, [kernel, white, each(mean).reshape((count, -1)), t]


def _log_density(batch: Batch, y: Any, kernel: Any, white: Any, mean: Any, t: Any) -> Any:
    # A mean for each sample goes into y. Any other stays apart, and the summary stays constant.
    if mean.ndim == 2:
        y, offset = y - mean, pt.zeros(() if batch.pooled else len(batch.trials))
    else:
        offset = mean
    op = LogDensity(batch.solver, with_d_y=mean.ndim == 2 and is_random(mean))
    if not batch.pooled:
        summary = Summary(batch.solver)(t, y, pt.constant(batch.lengths))
        return op(kernel, white, offset, t, y, summary)[0]
    center = y.mean()
    y = y - center
    return op(kernel, white, offset - center, t, y, Summary(batch.solver)(t, y))[0]


def trials_variable(
    observation: Observation, name: str, groups: np.ndarray | None = None, **kwargs: Any
) -> TensorVariable:
    """It is (trial, time), or with gaps the known samples in a row, trial after trial.

    Trials with the same entry of `groups` are vouched to share every hyperparameter.
    """
    known, mean = observation.known, observation.mean
    count, random_mean = len(known), is_random(mean)
    graphs = [observation.covariance(observation.t), observation.white, *[mean] * random_mean]
    if groups is None:
        groups = np.arange(count) * bool(trial_entries(graphs))
    if random_mean and mean.ndim:
        groups = np.arange(count)
    batches = list(_batches(observation, groups))
    forms, listed = zip(*(_parameters(observation, batch) for batch in batches), strict=True)
    places = (np.cumsum(known) - 1).reshape(known.shape)
    indices = [places[batch.trials[:, None], batch.columns] for batch in batches]
    shape = known.shape if known.all() else (int(known.sum()),)

    def logp(y: Any, *parameters: Any) -> TensorVariable:
        flat = pt.specify_shape(y, shape).ravel()
        return sum(
            _log_density(batch, flat[index], *parameters[4 * k : 4 * k + 4])
            for k, (batch, index) in enumerate(zip(batches, indices, strict=True))
        )

    def dist(*parameters: Any) -> TensorVariable:
        center, sd = pt.zeros(known.sum()), pt.zeros(known.sum())
        for k, (batch, index) in enumerate(zip(batches, indices, strict=True)):
            kernel, white, mean, t = parameters[4 * k : 4 * k + 4]
            if batch.pooled:
                kernel, t = (_rows(x, x.ndim, len(index)) for x in (kernel, t))
            seed = pm.Uniform.dist(0.0, 2.0**53).astype("int64")
            smooth = Simulate(forms[k])(seed, kernel, t) + (
                mean[:, None] if mean.ndim == 1 else mean
            )
            real = np.nonzero(np.arange(index.shape[1]) < batch.lengths[:, None])
            center = center[index[real]].set(smooth[real])
            sd = sd[index[real]].set(pt.broadcast_to(pt.sqrt(white), index.shape)[real])
        center = observation.at_own_levels(center[places])[np.nonzero(known)]
        return pm.Normal.dist(center.reshape(shape), sd.reshape(shape))

    parameters = [x for four in listed for x in four]
    cores = [",".join(f"d{k}x{axis}" for axis in range(x.ndim)) for k, x in enumerate(parameters)]
    signature = f"({'),('.join(cores)})->({'k,n' if known.all() else 'n'})"
    observed = observation.observed
    return pm.CustomDist(
        name,
        *parameters,
        dist=dist,
        logp=logp,
        signature=signature,
        observed=observed if known.all() else value_of(observed)[known],
        **kwargs,
    )
