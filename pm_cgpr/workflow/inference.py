"""Draws of the hyperparameters, by NUTS or from the Laplace approximation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from pm_cgpr.compat import group, low_rank_adaptation
from pm_cgpr.progress import announce
from pm_cgpr.threads import usable_cores
from pm_cgpr.workflow.density import Density
from pm_cgpr.workflow.gaussian import Mode

_TARGET_ACCEPT = (0.9, 0.98)  # the second only if the first run has divergences
_STATS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "maxdepth_reached"]
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}
_LAPLACE_CHECKS = 400


@dataclass(frozen=True)
class Sample:
    vectors: np.ndarray  # (chain, draw, variable), unconstrained
    stats: xr.Dataset | None = None
    log_weights: np.ndarray | None = None  # posterior over approximation, for the first draws


def _is_complete(trace: Any, chains: int, draws: int) -> bool:
    normals = group(trace, "posterior").get("normals") if hasattr(trace, "posterior") else None
    return normals is not None and int(normals.count()) == chains * draws * normals.shape[-1]


def _nuts_around(
    density: Density, mode: Mode, chains: int, draws: int, tune: int, seed: int, progressbar: bool
) -> tuple[np.ndarray, xr.Dataset]:
    """Sample in the coordinates in which the mode is a standard normal."""
    center, factor, size = mode.center, mode.factor, len(mode.center)
    back = factor.T

    def logp(normals: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(center + factor.dot(normals))
        return value, back.dot(gradient)

    model = from_pyfunc(
        size,
        lambda: logp,
        lambda *seeds: lambda normals: {"normals": np.array(normals)},
        [np.dtype(float)],
        [(size,)],
        ["normals"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    announce("Sampling with NUTS", progressbar)  # nutpie's own bars need a terminal
    for target in _TARGET_ACCEPT:
        trace = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=min(chains, usable_cores()),
            seed=seed,
            target_accept=target,
            progress_bar=progressbar,
            save_warmup=False,
            **low_rank_adaptation(nutpie.sample),
        )
        if not _is_complete(trace, chains, draws):
            raise KeyboardInterrupt  # nutpie swallows it and returns what it has
        if target == _TARGET_ACCEPT[-1] or not group(trace, "sample_stats")["diverging"].any():
            break
        announce("Some draws diverged: sampling again with smaller steps", progressbar)
    stats = group(trace, "sample_stats")[_STATS].rename(_ARVIZ_NAMES).drop_attrs()
    return mode.at(group(trace, "posterior")["normals"].values), stats


def nuts(
    density: Density,
    modes: list[Mode],
    chains: int,
    draws: int,
    tune: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Sample:
    """Each rival mode gets one chain, and the best mode keeps at least half."""
    rivals = modes[1 : 1 + chains // 2]
    runs = [
        _nuts_around(density, mode, count, draws, tune, int(rng.integers(2**32)), progressbar)
        for mode, count in [(modes[0], chains - len(rivals)), *((mode, 1) for mode in rivals)]
    ]
    stats = xr.concat([stats for _, stats in runs], "chain").assign_coords(chain=range(chains))
    return Sample(np.concatenate([vectors for vectors, _ in runs]), stats)


def laplace(
    density: Density, mode: Mode, chains: int, draws: int, rng: np.random.Generator
) -> Sample:
    normals = rng.standard_normal((chains, draws, len(mode.center)))
    checked = normals.reshape(chains * draws, -1)[:_LAPLACE_CHECKS]
    log_weights = np.array([density(mode.at(x))[0] + x @ x / 2 for x in checked])
    return Sample(mode.at(normals), log_weights=log_weights)
