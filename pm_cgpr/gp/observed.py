"""The observed variable that an `Observation` makes in a PyMC model."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.numeric import value_of
from pm_cgpr.gp.modulated import modulated_variable
from pm_cgpr.gp.modulated_trials import modulated_trials_variable
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.observed_trials import trials_variable
from pm_cgpr.gp.ops import LogDensity, Simulate, Summary
from pm_cgpr.solvers.grid import even_spacing

_MOST_PIECES = 12


def _pieces(observation: Observation, cuts: Sequence[int]) -> list[tuple[str, slice | None]]:
    """Stretches of the samples, each with its solver. Even ones are far quicker apart."""
    is_plain = observation.solver == "kalman" and observation.white.broadcastable[0]
    if not cuts or len(cuts) >= _MOST_PIECES or not is_plain:
        return [(observation.solver, None)]
    t = value_of(observation.t)
    pieces = [slice(*ends) for ends in pairwise(sorted({0, *cuts, len(t)}))]
    return [("toeplitz" if even_spacing(t[x]) else "kalman", x) for x in pieces]


def observed_variable(
    observation: Observation, name: str, cuts: Sequence[int] = (), **kwargs: Any
) -> TensorVariable:
    """Add the observed variable to the model on the context stack.

    `cuts` are places in the sorted samples across which the covariance is known to vanish.
    """
    if observation.has_trials and observation.is_modulated:
        return modulated_trials_variable(observation, name, **kwargs)
    if observation.has_trials:
        return trials_variable(observation, name, **kwargs)
    if observation.is_modulated and observation.solver == "kalman":
        return modulated_variable(observation, name, **kwargs)
    solver, is_sorted = observation.solver, observation.is_sorted
    form, kernel = observation.kernel(
        observation.t if is_sorted else pt.sort(observation.t), solver
    )

    def logp(y: Any, kernel: Any, white: Any, mean: Any, t: Any) -> TensorVariable:
        # A constant mean stays apart, so that the data's summary does not depend on it.
        y, offset = (y - mean, 0.0) if mean.ndim else (y, mean)
        if not is_sorted:
            order = pt.argsort(t)
            t, y, white = t[order], y[order], white if white.broadcastable[0] else white[order]
        terms = []
        for own_solver, piece in _pieces(observation, cuts):
            times, values = (t, y) if piece is None else (t[piece], y[piece])
            center = values.mean()
            values = values - center
            op, summary = (
                LogDensity(own_solver, bool(mean.ndim)),
                Summary(own_solver)(times, values),
            )
            terms.append(op(kernel, white, offset - center, times, values, summary)[0])
        return reduce(pt.add, terms)

    def dist(kernel: Any, white: Any, mean: Any, t: Any, size: Any) -> TensorVariable:
        seed = pm.Uniform.dist(0.0, 2.0**53).astype("int64")
        order = pt.argsort(t)
        smooth = Simulate(form)(seed, kernel, t[order])[pt.argsort(order)]
        return pm.Normal.dist(mean + smooth, pt.sqrt(white))

    core = "(a,b)" if kernel.ndim == 2 else "(a)"
    signature = f"{core},(w),{'(n)' if observation.mean.ndim else '()'},(n)->(n)"
    parameters = kernel, observation.white, observation.mean, observation.t
    return pm.CustomDist(
        name,
        *parameters,
        dist=dist,
        logp=logp,
        signature=signature,
        observed=observation.observed,
        **kwargs,
    )
