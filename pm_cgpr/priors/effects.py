"""What subjects and covariates add to a hyperparameter, on the scale on which trials are normal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.data.trials import Trials
from pm_cgpr.priors.hyperpriors import RHYTHM, Priors, swappable
from pm_cgpr.priors.settings import Band

_SPREADS = {"center_frequency": 1.0, "coherence_time": 0.7, "scale": 0.7}
# Roughly the precision that one trial gives. It changes only how fast sampling goes.
_INFORMATION = {"center_frequency": 10.0, "coherence_time": 1.0, "scale": 10.0}
STARTS = {"subject_spread": 0.4, "effect_spread": 0.15, "slope": 0.0, "slope_per_sd": 0.0}


def effect_coords(trials: Trials | None) -> dict[str, Any]:
    if trials is None:
        return {}
    cells = None if trials.cells is None else np.unique(trials.cells)
    return {"subject": trials.subjects, "cell": cells, "covariate": trials.covariates}


def effect_priors(trials: Trials) -> dict[str, TensorVariable]:
    priors = {}
    for name in RHYTHM:
        if trials.subjects is not None:
            priors[f"{name}_subject_spread"] = pm.HalfNormal.dist(_SPREADS[name])
        if trials.has_conditions_within_subjects:
            priors[f"{name}_effect_spread"] = pm.HalfNormal.dist(_SPREADS[name] / 2)
        if trials.covariates is not None:
            priors[f"{name}_slope"] = pm.Normal.dist(0, _SPREADS[name])
    return priors


def _group_effects(
    label: str, dim: str, codes: np.ndarray, spread: TensorVariable, information: float
) -> TensorVariable:
    """Normal(0, spread) for each trial's group, in a form that is centred as far as data pin it."""
    counts = swappable(f"{label}_counts", np.bincount(codes))
    shrink = pt.sqrt(1 + spread**2 * information * counts)
    deviation = pm.Normal(label, 0, shrink, shape=int(codes.max()) + 1, dims=(dim,))
    return (deviation * spread / shrink)[codes]


def effects(
    name: str, bands: list[Band], trials: Trials, priors: Priors, publish: Callable
) -> list[TensorVariable | None]:
    """For each rhythm, a shift for each trial, or None if there is none."""
    terms: list[list[TensorVariable]] = [[] for _ in bands]
    groups = {"subject": ("subject", trials.subject_codes), "effect": ("cell", trials.cells)}
    for kind, (dim, codes) in groups.items():
        if codes is None or (f"{name}_{kind}_spread", bands[0]) not in priors:
            continue
        spreads = [priors.make((f"{name}_{kind}_spread", band), None) for band in bands]
        spreads = publish(f"{name}_{kind}_spread", spreads, None)
        for own, band, spread in zip(terms, bands, spreads, strict=True):
            label = priors.label(f"{name}_{kind}_deviation", band)
            own.append(_group_effects(label, dim, codes, spread, _INFORMATION[name]))
    if (values := trials.covariate_values) is not None:
        slopes, text = [], "{} for each sd of the covariate"
        for band in bands:
            key = f"{name}_slope", band
            slope, is_per_sd = priors.make_above(key, f"{name}_slope_per_sd", text, "covariate")
            slopes.append(
                slope / swappable("covariate_sd", values.std(axis=0)) if is_per_sd else slope
            )
        centred = swappable("covariate_values", values - values.mean(axis=0))
        for own, slope in zip(terms, publish(f"{name}_slope", slopes, "covariate"), strict=True):
            own.append((centred * slope).sum(axis=1))
    return [sum(own[1:], own[0]) if own else None for own in terms]
