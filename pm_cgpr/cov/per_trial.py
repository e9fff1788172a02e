"""Hyperparameters with one value for each trial.

A kernel is always written for one trial: such a parameter enters it as value[TRIAL]. The graph is
then evaluated for one trial after another, or vectorised over them all.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable, ancestors, vectorize_graph
from pytensor.tensor import TensorVariable

TRIAL = pt.lscalar("which trial")


def of_trial(values: TensorVariable) -> TensorVariable:
    """The entry, along the first axis, that belongs to the trial at hand."""
    entry = values[TRIAL]
    entry.tag.all_trials = values
    return entry


def trial_entries(graphs: Sequence[TensorVariable]) -> list[Variable]:
    return [x for x in ancestors(graphs) if hasattr(x.tag, "all_trials")]


def for_trials(
    graphs: Sequence[TensorVariable],
    trials: np.ndarray | int,
    replace: Mapping[Variable, TensorVariable] | None = None,
) -> list[TensorVariable]:
    """The graphs at one trial, or with a leading axis of trials if they differ among them."""
    entries = {x: x.tag.all_trials[trials] for x in trial_entries(graphs)}
    used = set(ancestors(graphs))
    entries |= {old: new for old, new in (replace or {}).items() if old in used}
    return list(vectorize_graph(list(graphs), entries)) if entries else list(graphs)


def least_of_trials(value: TensorVariable) -> TensorVariable:
    entries = {x: x.tag.all_trials for x in trial_entries([value])}
    return vectorize_graph(value, entries).min() if entries else value


def require_shared(graph: TensorVariable) -> TensorVariable:
    if trial_entries([graph]):
        raise ValueError(
            "Each covariance parameter must be one number here. One for each trial needs "
            "ComplexMarginal with y of shape (trial, time)."
        )
    return graph
