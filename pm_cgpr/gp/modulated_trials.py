"""The observed variable of (trial, time) data under a modulated covariance."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.numeric import value_of
from pm_cgpr.cov.per_trial import for_trials
from pm_cgpr.gp.modulated import ModulatedLogDensity, SimulateModulated, table_and_paths
from pm_cgpr.gp.observation import Observation

# All trials then share their times. A gap is a sample with so many times the data's variance.
_UNKNOWN = 1e24


def modulated_trials_variable(observation: Observation, name: str, **kwargs: Any) -> TensorVariable:
    """Shaped as that of `trials_variable`."""
    known, times = observation.known, value_of(observation.t)
    order = slice(None) if observation.is_sorted else np.argsort(times, kind="stable")
    t = pt.constant(np.tile(times[order], (len(known), 1)), name="trial_times")
    values, is_whole = value_of(observation.y), bool(known.all())
    unknown = _UNKNOWN * np.nanvar(values)
    table, paths = table_and_paths(observation)
    graphs = [table, paths, observation.white, pt.atleast_1d(observation.mean)]
    parameters = [
        each if each.ndim > graph.ndim else pt.repeat(each[None], len(known), axis=0)
        for graph, each in zip(graphs, for_trials(graphs, np.arange(len(known))), strict=True)
    ]

    def logp(y: Any, table: Any, paths: Any, white: Any, mean: Any) -> TensorVariable:
        if not is_whole:
            y = y[(np.cumsum(known) - 1).reshape(known.shape)]
            white = white * known + unknown * ~known
        y = pt.specify_shape(y, known.shape) - mean
        if not observation.is_sorted:
            y, paths = y[:, order], paths[..., order]
            white = white if white.broadcastable[1] else white[:, order]
        value = ModulatedLogDensity()(table, paths, white, pt.zeros(len(known)), t, y)[0]
        return value.sum() + np.sum(~known) * np.log(2 * np.pi * unknown) / 2

    def dist(table: Any, paths: Any, white: Any, mean: Any, size: Any) -> TensorVariable:
        seed = pm.Uniform.dist(0.0, 2.0**53).astype("int64")
        smooth = SimulateModulated()(seed, table, paths[..., order], t)
        center = mean + smooth[:, np.argsort(np.arange(len(times))[order])]
        center = observation.at_own_levels(center)
        sd, kept = pt.broadcast_to(pt.sqrt(white), known.shape), np.nonzero(known)
        return pm.Normal.dist(center, sd) if is_whole else pm.Normal.dist(center[kept], sd[kept])

    return pm.CustomDist(
        name,
        *parameters,
        dist=dist,
        logp=logp,
        signature=f"(k,a,b),(k,p,q,t),(k,w),(k,m)->({'k,t' if is_whole else 'n'})",
        observed=observation.observed if is_whole else values[known],
        **kwargs,
    )
