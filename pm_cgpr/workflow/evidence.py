"""The marginal likelihood: the posterior density integrated over the hyperparameters."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from pm_cgpr.compat import az
from pm_cgpr.threads import one_blas_thread
from pm_cgpr.workflow.density import Density
from pm_cgpr.workflow.gaussian import Mode, fit_gaussian
from pm_cgpr.workflow.importance import Importance
from pm_cgpr.workflow.model import RhythmModel
from pm_cgpr.workflow.modes import find_modes
from pm_cgpr.workflow.proposal import Mixture, effective_count

_BATCH, _MOST_BATCHES, _AIM = 2000, 4, 0.06
_MOST_ERROR, _LEAST_EFFECTIVE = 0.3, 50
_BRIDGE_FROM = 20  # dimensions, where importance sampling starts to fail


@dataclass(frozen=True)
class Evidence:
    value: float  # its logarithm
    error: float  # the Monte Carlo standard error of that
    reliable: bool


def _from_weights(log_weights: np.ndarray) -> Evidence:
    count, effective = len(log_weights), effective_count(log_weights)
    error = np.sqrt(max(1 / effective - 1 / count, 0))
    value = special.logsumexp(log_weights) - np.log(count)
    return Evidence(float(value), float(error), effective >= _LEAST_EFFECTIVE)


def _importance(
    density: Density, modes: list[Mode], draws: np.ndarray | None, rng: np.random.Generator
) -> Evidence:
    """Adapt a proposal to the posterior, then weigh fresh draws of it."""
    sampler, log_weights = Importance(density, modes, rng, draws), np.empty(0)
    for _ in range(4 if draws is None else 2):
        sampler.adapt(_BATCH // 2)
    for _ in range(_MOST_BATCHES):
        log_weights = np.concatenate([log_weights, sampler.fresh_log_weights(_BATCH)])
        if (evidence := _from_weights(log_weights)).error < _AIM:
            break
    return evidence


def _bridge(density: Density, draws: np.ndarray, exact: bool, rng: np.random.Generator) -> Evidence:
    """Meng and Wong's bridge from (chain, draw, size); importance sampling unless they are exact.

    Half of each chain shapes the proposal. Each trial's own variables get a Gaussian of their own.
    """
    flat, half = draws.reshape(-1, density.size), draws.shape[1] // 2
    mode = fit_gaussian(density, 0.0, flat.mean(axis=0), flat.std(axis=0) + 1e-12)
    white = mode.whiten(flat).reshape(draws.shape)
    train, test = (x.reshape(-1, density.size) for x in (white[:, :half], white[:, half:]))
    own = density.indices("trial")
    shared = np.setdiff1d(np.arange(density.size), own)
    mixture = Mixture.fit(train[:, shared], np.zeros(len(train)), rng) if shared.size else None
    centers = train[:, own].mean(axis=0)
    moves = (train[:, own] - centers).transpose(1, 2, 0)
    factors = np.linalg.cholesky((moves @ moves.mT + np.eye(own.shape[1])) / (len(train) + 1))
    constant = -np.linalg.slogdet(factors)[1].sum() - own.size / 2 * np.log(2 * np.pi)

    def log_ratio(points: np.ndarray) -> np.ndarray:
        normals = np.linalg.solve(factors, (points[:, own] - centers).transpose(1, 2, 0))
        height = constant - (normals**2).sum(axis=(0, 1)) / 2
        height += mixture.log_density(points[:, shared]) if mixture else 0
        return density.values(mode.at(points)) + mode.log_volume - height

    new = np.empty((2 * _BATCH, density.size))
    new[:, own] = centers + (factors @ rng.standard_normal((*own.shape, len(new)))).transpose(
        2, 0, 1
    )
    if mixture:
        new[:, shared] = mixture.draw(len(new), rng)
    proposed = log_ratio(new)
    if not exact:
        return _from_weights(proposed)
    sampled = log_ratio(test)
    value, odds = float(np.median(sampled)), np.log(len(test) / len(new))
    for _ in range(200):
        above, below = special.expit(proposed - value + odds), special.expit(value - sampled - odds)
        value += float(np.log(max(above.sum(), 1e-300) / max(below.sum(), 1e-300)))
    # Frühwirth-Schnatter's error, in which correlated draws count for less.
    series = xr.Dataset({"x": (("chain", "draw"), below.reshape(len(draws), -1))})
    effective = float(np.nan_to_num(az.ess(series, method="mean")["x"], nan=1))
    variance = above.var() / above.mean() ** 2 / len(new)
    error = float(np.sqrt(variance + below.var() / below.mean() ** 2 / effective))
    return Evidence(value, error, bool(error < _MOST_ERROR and above.sum() > _LEAST_EFFECTIVE / 2))


def log_evidence(model: RhythmModel, posterior: xr.Dataset, seed: int) -> Evidence:
    density, rng = Density(model.model), np.random.default_rng([seed, 1])
    if not density.names:
        return Evidence(density(np.empty(0))[0], 0.0, True)
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    values = {x: np.concatenate(posterior[x].values) for x in density.names}
    draws, sampled = density.unconstrain(values, 1e-15), posterior.attrs["method"] == "nuts"
    enough = chains * length >= 200
    with one_blas_thread():
        if density.indices("trial").size or (density.size > _BRIDGE_FROM and sampled and enough):
            if not enough:
                raise ValueError(
                    "The evidence of this model needs at least 200 draws. Raise draws."
                )
            return _bridge(density, draws.reshape(chains, length, -1), sampled, rng)
        modes = find_modes(model, density, progressbar=False)[1]
        return _importance(density, modes, draws if enough else None, rng)
