"""The marginal likelihood: the posterior density integrated over the hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from pm_cgpr.compat import az
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.importance import Importance
from pm_cgpr.inference.laplace import Mode, fit_gaussian
from pm_cgpr.inference.proposal import Mixture, effective_count
from pm_cgpr.inference.sampling import short_nuts
from pm_cgpr.threads import one_blas_thread

_BATCH = 2000
_ENOUGH_EFFECTIVE = 200  # for importance sampling alone; with fewer, heavy weights may be missing
_MOST_ERROR, _LEAST_EFFECTIVE = 0.3, 25
_LEAST_DRAWS = 200


@dataclass(frozen=True)
class Evidence:
    value: float  # its logarithm
    error: float  # the Monte Carlo standard error of that
    reliable: bool


def _from_weights(log_weights: np.ndarray) -> Evidence:
    count, effective = len(log_weights), effective_count(log_weights)
    error = np.sqrt(max(1 / effective - 1 / count, 0))
    value = special.logsumexp(log_weights) - np.log(count)
    return Evidence(float(value), float(error), effective >= _ENOUGH_EFFECTIVE)


def _bridge(proposed: np.ndarray, sampled: np.ndarray) -> Evidence:
    """Meng and Wong's, from the log-weights of the proposal's draws and of (chain, draw) of the
    posterior's. Unlike importance weights, its terms are bounded."""
    value, odds = float(np.median(sampled)), np.log(sampled.size / proposed.size)
    for _ in range(200):
        above, below = special.expit(proposed - value + odds), special.expit(value - sampled - odds)
        value += float(np.log(max(above.sum(), 1e-300) / max(below.sum(), 1e-300)))
    # Frühwirth-Schnatter's error, in which correlated draws count for less.
    series = xr.Dataset({"x": (("chain", "draw"), below)})
    effective = float(np.nan_to_num(az.ess(series, method="mean")["x"], nan=1))
    variance = above.var() / above.mean() ** 2 / proposed.size
    error = float(np.sqrt(variance + below.var() / below.mean() ** 2 / effective))
    return Evidence(value, error, bool(error < _MOST_ERROR and above.sum() > _LEAST_EFFECTIVE))


def _of_few_variables(
    density: Density, modes: list[Mode], draws: np.ndarray, exact: bool, rng: np.random.Generator
) -> Evidence:
    """Importance sampling, which sees every mode. If its weights are heavy, a bridge."""
    half = draws.shape[1] // 2
    enough = draws[..., 0].size >= _LEAST_DRAWS
    sampler = Importance(density, modes, rng, np.concatenate(draws[:, :half]) if enough else None)
    for _ in range(2 if enough else 4):
        sampler.adapt(_BATCH // 3)
    proposed = sampler.fresh_log_weights(_BATCH)
    if (evidence := _from_weights(proposed)).reliable:
        return evidence
    rest = draws[:, half:] if exact and enough else short_nuts(density, modes, rng)
    return _bridge(proposed, sampler.log_weights_at(np.concatenate(rest)).reshape(rest.shape[:2]))


def _of_hierarchy(
    density: Density, draws: np.ndarray, exact: bool, rng: np.random.Generator
) -> Evidence:
    """Half of each chain shapes a proposal, with a Gaussian for each trial's own variables."""
    flat = np.concatenate(draws)
    mode = fit_gaussian(density, 0.0, flat.mean(axis=0), flat.std(axis=0) + 1e-12)
    if not exact or len(flat) < _LEAST_DRAWS:
        draws = short_nuts(density, [mode], rng)
    white, half = mode.whiten(np.concatenate(draws)).reshape(draws.shape), draws.shape[1] // 2
    train, test = np.concatenate(white[:, :half]), np.concatenate(white[:, half:])
    own = density.local
    shared = np.setdiff1d(np.arange(density.size), own)
    mixture = Mixture.fit(train[:, shared], np.zeros(len(train)), rng) if shared.size else None
    centers = train[:, own].mean(axis=0)
    moves = (train[:, own] - centers).transpose(1, 2, 0)
    factors = np.linalg.cholesky((moves @ moves.mT + np.eye(own.shape[1])) / (len(train) + 1))
    constant = -np.linalg.slogdet(factors)[1].sum() - own.size / 2 * np.log(2 * np.pi)

    def log_weights(points: np.ndarray) -> np.ndarray:
        normals = np.linalg.solve(factors, (points[:, own] - centers).transpose(1, 2, 0))
        proposed = constant - (normals**2).sum(axis=(0, 1)) / 2
        proposed += mixture.log_density(points[:, shared]) if mixture else 0
        return density.values(mode.at(points)) + mode.log_volume - proposed

    new = np.empty((2 * _BATCH, density.size))
    moves = factors @ rng.standard_normal((*own.shape, len(new)))
    new[:, own] = centers + moves.transpose(2, 0, 1)
    if mixture:
        new[:, shared] = mixture.draw(len(new), rng)
    return _bridge(log_weights(new), log_weights(test).reshape(len(draws), -1))


def log_evidence(
    density: Density, find_modes: Callable[[], list[Mode]], posterior: xr.Dataset, seed: int
) -> Evidence:
    rng = np.random.default_rng([seed, 1])
    if not density.names:
        return Evidence(density(np.empty(0))[0], 0.0, True)
    values = {x: np.concatenate(posterior[x].values) for x in density.names}
    draws = density.unconstrain(values, 1e-15).reshape(posterior.sizes["chain"], -1, density.size)
    exact = posterior.attrs["method"] == "nuts"
    with one_blas_thread():
        if density.local.size:
            return _of_hierarchy(density, draws, exact, rng)
        return _of_few_variables(density, find_modes(), draws, exact, rng)
