"""Draws of the hyperparameters, by NUTS or from the Laplace approximation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from pm_cgpr.compat import pareto_smoothed
from pm_cgpr.inference.adaptation import sample_around
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.importance import Importance, Weighted, resample
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.inference.modes import Search
from pm_cgpr.inference.other_samplers import sample_by_another
from pm_cgpr.inference.proposal import effective_count
from pm_cgpr.request import SamplerOptions

# Importance sampling: draws in a round, and the effective draws that are aimed at or needed.
_ROUND, _MOST_ROUNDS, _AIM, _LEAST_TO_RESAMPLE = 500, 20, 200, 20
# In log weight, below that of the better draws: where some may have none, and where they have none.
_HEAVY_TAIL, _NO_WEIGHT = 100.0, 1e3
MOST_PARETO_K = 0.7  # beyond it, importance weights cannot be trusted
_SHORT = SamplerOptions(
    method="nuts", draws=400, tune=200, chains=2, random_seed=None, progressbar=False
)


@dataclass(frozen=True)
class Sample:
    vectors: np.ndarray  # (chain, draw, variable), unconstrained
    stats: xr.Dataset | None = None
    effective: float | None = None  # how many draws the importance weights are worth
    pareto_k: float | None = None  # of their tail


def nuts(search: Search, options: SamplerOptions, rng: np.random.Generator) -> Sample:
    """Each rival answer gets one chain, and the best keeps at least half."""
    chains, (best, *rivals) = options.chains, search.answers()
    rivals = rivals[: chains // 2]
    sample = sample_by_another if options.sampler else sample_around
    runs = [
        sample(search, modes, replace(options, chains=count), rng)
        for modes, count in [(best, chains - len(rivals)), *((modes, 1) for modes in rivals)]
    ]
    stats = xr.concat([stats for _, stats in runs], "chain").assign_coords(chain=range(chains))
    for name in stats.attrs:  # the thinning and the length of the warm-up
        stats.attrs[name] = max(own.attrs[name] for _, own in runs)
    return Sample(np.concatenate([vectors for vectors, _ in runs]), stats)


def short_nuts(density: Density, modes: list[Mode], rng: np.random.Generator) -> np.ndarray:
    """(chain, draw, size): enough for one end of a bridge."""
    return nuts(Search(density=density, modes=modes), _SHORT, rng).vectors


def _judged(vectors: np.ndarray, log_weights: np.ndarray) -> Sample:
    smoothed, k = pareto_smoothed(log_weights)
    return Sample(vectors, effective=effective_count(smoothed), pareto_k=k)


def _adapted(sampler: Importance) -> tuple[Weighted, bool]:
    """Its draws after as many rounds as it needs, and whether their weights can be trusted."""
    for rounds in range(1, _MOST_ROUNDS + 1):
        found = sampler.adapt(_ROUND)
        smoothed, k = pareto_smoothed(found.log_weights)
        if rounds > 1 and k < MOST_PARETO_K and effective_count(smoothed) > _AIM:
            return found, True
    return found, False


def _gaussian(
    density: Density, mode: Mode, shape: tuple[int, int, int], rng: np.random.Generator
) -> Sample:
    """Its draws, with others in the place of any that the model all but rules out."""
    log_weights = partial(mode.log_weights, density)
    normals = rng.standard_normal((max(shape[0] * shape[1], _ROUND), density.size))
    judged = log_weights(normals[:_ROUND])
    better = np.quantile(judged, 0.9, method="higher")
    if not judged.min() > better - _HEAVY_TAIL:
        weights = np.append(judged, log_weights(normals[_ROUND:]) if len(normals) > _ROUND else [])
        has_weight = weights > better - _NO_WEIGHT
        usable = normals[has_weight] if has_weight.any() else 0 * normals
        normals[~has_weight] = rng.choice(usable, np.sum(~has_weight))
    return _judged(mode.at(normals[: shape[0] * shape[1]]).reshape(shape), judged)


def laplace(
    density: Density, modes: list[Mode], chains: int, draws: int, rng: np.random.Generator
) -> Sample:
    """Corrected by importance resampling, unless too few draws would bear the weight."""
    shape = chains, draws, density.size
    if density.local.size:  # too many dimensions to correct: the weights only judge
        return _gaussian(density, modes[0], shape, rng)
    found, is_sound = _adapted(sampler := Importance(density, modes, rng))
    if not is_sound:  # some mass lies where the proposals do not reach, and chains do
        pilots = np.concatenate(short_nuts(density, modes, rng))
        found, _ = _adapted(sampler := Importance(density, modes, rng, pilots))
    smoothed, _ = pareto_smoothed(found.log_weights)
    if effective_count(smoothed) < _LEAST_TO_RESAMPLE:
        return _judged(_gaussian(density, modes[0], shape, rng).vectors, found.log_weights)
    picked = sampler.parted(found.vectors[resample(smoothed, chains * draws, rng)])
    return _judged(picked.reshape(shape), found.log_weights)
