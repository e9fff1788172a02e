"""Simulation-based calibration: data drawn from the prior, 2 s at 100 Hz, the default model.

The default priors are scaled to the data, so they cannot be drawn from. These stand in for them.
`whole` checks the simultaneous bands.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pm_cgpr as cg
from benchmarks import generate
from benchmarks.study import QUANTITIES, each, score
from pm_cgpr.simulate import TIMES, Signal

DATA_SETS, RANKS = 300, 100
UNIFORM = {"center_frequency": (8, 13), "bump_frequency": (15, 35), "bump_cycles": (0.35, 0.7)}
MEDIANS = {"coherence_time": 0.4, "scale": 1, "ou_scale": 0.5, "ou_time": 0.1, "noise_sd": 0.4}
MEDIANS |= {"smooth_scale": 0.5, "smooth_time": 0.3, "bump_scale": 0.3}
RHYTHM = ("center_frequency", "coherence_time", "scale")


def fitted(method: str, seed: int) -> tuple[cg.Fit, dict[str, float], Signal, np.random.Generator]:
    rng = np.random.default_rng(seed)
    true = {name: rng.uniform(*ends) for name, ends in UNIFORM.items()}
    true |= {"offset": rng.normal(), "roughness": rng.beta(1, 2)}
    true |= {name: rng.lognormal(np.log(median), 0.5) for name, median in MEDIANS.items()}
    signal, frequency = generate.rhythm(rng, TIMES, *map(true.get, RHYTHM), true["roughness"])
    truth = Signal(TIMES, np.abs(signal), np.angle(signal), frequency)
    y = signal.real + generate.background(rng, TIMES, true)

    priors = {name: pm.Uniform.dist(*ends) for name, ends in UNIFORM.items()}
    priors |= {name: pm.LogNormal.dist(np.log(median), 0.5) for name, median in MEDIANS.items()}
    options = {"chains": 1, "draws": 396, "tune": 200, "random_seed": seed, "progressbar": False}
    priors["offset"] = pm.Normal.dist(0, 1)
    fit = cg.fit(y, fs=100, band=(8, 13), priors=priors, method=method, **options)
    return fit, true, truth, rng


def whole_curves(seed: int) -> dict[str, float]:
    """How many fresh posterior draws a simultaneous band holds. The truth is as one of those."""
    fit = fitted("laplace", seed)[0]
    bands, fresh = fit.bands(simultaneous=True), fit.latent(random_seed=seed + 1)
    draws = zip(*(fresh[name].values[0] for name in QUANTITIES), strict=True)
    curves = [Signal(TIMES, *values) for values in draws]
    return {x: np.mean([score(bands, y, x)["covered"].all() for y in curves]) for x in QUANTITIES}


def one(method: str, seed: int) -> list[dict]:
    fit, true, truth, rng = fitted(method, seed)
    rows, thin = [], slice(None, None, 396 // (RANKS - 1))
    for name, value in true.items():
        draws = fit.idata.posterior[name].values[0]
        level = abs(np.mean(draws < value) - 0.5)
        row = {"rank": np.sum(draws[thin] < value), "50%": level < 0.25, "90%": level < 0.45}
        rows.append({"name": name, **row})
    latent, at = fit.latent(396), rng.integers(len(TIMES))
    bands = {f"{prob:.0%}": cg.bands(latent, prob) for prob in (0.5, 0.9)}
    for name in QUANTITIES:
        # A circle cut opposite the truth would favour it, so phases are ranked from -π.
        below = latent[name].values[0, thin, at] < getattr(truth, name)[at]
        row = {key: score(band, truth, name)["covered"].mean() for key, band in bands.items()}
        rows.append({"name": name, "rank": below.sum(), **row})
    return [row | {"method": method} for row in rows]


def main(count: int) -> None:
    tasks = [(method, seed) for method in ("nuts", "laplace") for seed in range(count)]
    rows = pd.DataFrame([row for found in each(one, tasks) for row in found])
    rows = rows.astype(dict.fromkeys(["50%", "90%"], float))
    groups = rows.groupby(["method", "name"], sort=False)
    table = groups[["50%", "90%"]].mean()
    bins = groups["rank"].apply(lambda x: np.bincount(x * 10 // RANKS, minlength=10))
    table["p of uniform ranks"] = [stats.chisquare(counts).pvalue for counts in bins]
    print(table.round(3))
    hyperparameters = rows[~rows["name"].isin(QUANTITIES)].groupby("method")
    print("All hyperparameters", hyperparameters[["50%", "90%"]].mean().round(3), sep="\n")

    figure, axes = plt.subplots(2, 6, figsize=(11, 3.6), sharey=True, layout="constrained")
    for row, method in zip(axes, ("nuts", "laplace"), strict=True):
        row[0].set_ylabel(f"{method}: data sets")
        for ax, name in zip(row, (*RHYTHM, *QUANTITIES), strict=True):
            ax.axhspan(*stats.binom.interval(0.99, count, 0.1), color="0.9")
            ax.stairs(bins[method, name], np.linspace(0, RANKS, 11), baseline=None, linewidth=1.5)
            ax.set(title=name * (method == "nuts"), xlabel="Rank" * (method != "nuts"))
            ax.set_ylim(0, count / 5)
    figure.savefig("docs/calibration.png", dpi=80)


if __name__ == "__main__":
    if "whole" in sys.argv:
        print(pd.DataFrame(each(whole_curves, zip(range(20)))).mean().round(3))
    else:
        main(DATA_SETS)
