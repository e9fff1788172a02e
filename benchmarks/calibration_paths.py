"""Simulation-based calibration of the modulated model: 2 s at 100 Hz, drawn from the prior.

The paths are drawn here as exact Matérn 5/2 processes on the samples, not from the model's cosines.
They have no rough part, so the model's is turned off.
"""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import integrate, stats

import pm_cgpr as cg
from benchmarks import generate
from benchmarks.study import QUANTITIES, each_saved, score
from pm_cgpr.simulate import TIMES, Signal

DATA_SETS, RANKS, BAND = 100, 100, (3, 45)
MEDIANS = {"center_frequency": 13, "coherence_time": 20, "scale": 1, "noise_sd": 0.35}
MEDIANS |= {"ou_scale": 0.4, "ou_time": 0.1}
MEDIANS |= {"warp_size": 0.25, "warp_time": 1.2, "gain_size": 0.3, "gain_time": 0.6}
LOG_SD = 0.3


def _path(rng: np.random.Generator, size: float, time: float) -> np.ndarray:
    r = np.sqrt(5) * np.abs(TIMES[:, None] - TIMES) / time
    covariance = (1 + r + r**2 / 3) * np.exp(-r) + 1e-12 * np.eye(len(r))
    return size * np.linalg.cholesky(covariance) @ rng.standard_normal(len(r))


def _drawn(rng: np.random.Generator) -> tuple[np.ndarray, Signal]:
    true = {name: rng.lognormal(np.log(median), LOG_SD) for name, median in MEDIANS.items()}
    warp = _path(rng, true["warp_size"], true["warp_time"])
    frequency = true["center_frequency"] * np.exp(warp - warp.mean())
    gain = np.exp(_path(rng, true["gain_size"], true["gain_time"]))
    envelope, drift = generate.rhythm(rng, TIMES, 0, true["coherence_time"], true["scale"], 1.0)
    cycles = integrate.cumulative_simpson(frequency, x=TIMES, initial=0)
    rhythm = gain / np.sqrt(np.mean(gain**2)) * envelope * np.exp(2j * np.pi * cycles)
    others = {"bump_frequency": 1, "bump_cycles": 1, "bump_scale": 0, "smooth_scale": 0}
    noise = generate.background(rng, TIMES, true | others | {"smooth_time": 1, "offset": 0})
    return rhythm.real + noise, Signal(TIMES, np.abs(rhythm), np.angle(rhythm), frequency + drift)


def one(method: str, seed: int) -> dict:
    rng = np.random.default_rng(seed)
    y, truth = _drawn(rng)
    priors = {name: pm.LogNormal.dist(np.log(median), LOG_SD) for name, median in MEDIANS.items()}
    priors |= {"offset": 0, "warp_smoothness": 2.5, "warp_detail": 0, "gain_detail": 0}
    model = {"band": BAND, "noise": "ou", "modulation": "both", "priors": priors}
    sampling = {"chains": 1, "draws": 297, "tune": 150, "random_seed": seed, "progressbar": False}
    fit = cg.fit(y, 100, method=method, **model, **sampling)
    latent, at = fit.latent(297), rng.integers(len(TIMES))
    row = {"method": method, "rough": any("Laplace" in x for x in fit.warnings)}
    row["no rhythm"] = any("No clear" in x for x in fit.warnings)
    for name in QUANTITIES:
        row[f"{name} rank"] = np.sum(latent[name].values[0, ::3, at] < getattr(truth, name)[at])
        for prob in (0.5, 0.9):
            row[f"{name} {prob:.0%}"] = score(cg.bands(latent, prob), truth, name)["covered"].mean()
    return row


if __name__ == "__main__":
    tasks = [(method, seed) for method in ("nuts", "laplace") for seed in range(DATA_SETS)]
    rows = each_saved(one, tasks, "calibration_paths")
    shares, ranks = rows.filter(like="%").columns, rows.filter(like="rank").columns

    def p_of_uniform(found: pd.Series) -> float:
        return stats.chisquare(np.bincount(found.astype(int) * 10 // RANKS, minlength=10)).pvalue

    print(rows.groupby("method")[shares].mean().round(3))
    print(rows.groupby("method")[ranks].agg(p_of_uniform).round(3))
    groups = rows.groupby(["method", "rough"])
    print(groups[shares].mean().assign(count=groups.size()).round(3))
