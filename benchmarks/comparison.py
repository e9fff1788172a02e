"""What `compare` says: `false_alarms` in 1/f noise, the `confusion` table, and on `real` data."""

import sys
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import pm_cgpr as cg
from benchmarks import generate
from benchmarks.data import CASES
from benchmarks.study import each
from pm_cgpr.simulate import power_law_noise

KERNELS = {"harmonic": "harmonic", "periodic": "periodic", "no rhythm": None}
BACKGROUND = {"ou_scale": 1, "ou_time": 0.1, "smooth_scale": 1, "smooth_time": 0.5, "offset": 0}
BACKGROUND |= {"bump_scale": 0.3, "bump_frequency": 25, "bump_cycles": 0.5, "noise_sd": 0.4}


def ranked(y: np.ndarray, names=tuple(KERNELS), own=None, **options) -> pd.DataFrame:
    options = {"band": (8, 13), "method": "laplace", "progressbar": False} | options
    fits = {name: cg.fit(y, kernel=KERNELS[name], **options) for name in names}
    return cg.compare(fits | (own or {}))


def _noise(seed: int, exponent: float) -> dict:
    seconds = (10, 60)[seed % 2]
    y = power_law_noise(np.random.default_rng(seed), 160 * seconds, exponent)
    table = ranked(y, ("harmonic", "no rhythm"), fs=160, random_seed=seed, draws=100)
    factor = table.loc["harmonic", "log_evidence"] - table.loc["no rhythm", "log_evidence"]
    return {
        "exponent": exponent,
        "seconds": seconds,
        "log": factor,
        "warned": table["warning"].any(),
    }


def false_alarms() -> None:
    rows = pd.DataFrame(each(_noise, enumerate(np.linspace(0.5, 2, 100))))
    print(f"{(rows['log'] > np.log(10)).sum()} of {len(rows)} Bayes factors are above 10")
    print(f"Median {np.exp(rows['log'].median()):.2g}, largest {np.exp(rows['log'].max()):.2g}")
    print(f"{rows['warned'].sum()} were flagged unreliable\n{rows.nlargest(4, 'log')}")


def _simulated(true: str, seed: int) -> tuple[str, str]:
    """10 s at 100 Hz. The periodic rhythm has rho = 0.7, so 38% of its power is in overtones."""
    rng, t = np.random.default_rng(seed), np.arange(1000) / 100
    y, center, time = (
        generate.background(rng, t, BACKGROUND),
        rng.uniform(9, 12),
        rng.uniform(0.3, 1),
    )
    weights = {
        "harmonic": [1.0],
        "periodic": special.ive(np.arange(1, 5), 0.7**-2),
        "no rhythm": [],
    }
    for order, weight in enumerate(weights[true], start=1):
        scale = np.sqrt(weight / np.sum(weights[true]))
        y += generate.rhythm(rng, t, order * center, time, scale)[0].real
    return true, ranked(y, fs=100, random_seed=seed, draws=100).index[0]


def confusion() -> None:
    true, chosen = zip(*each(_simulated, product(KERNELS, range(20))), strict=True)
    print(pd.crosstab(pd.Series(true, name="true"), pd.Series(chosen, name="chosen")))


def _with_a_further_hump(y: np.ndarray, fs: float, band: tuple[float, float]) -> tuple:
    """One peak and no harmonics, on a background with a second broad hump."""
    with pm.Model():
        center, above = pm.Uniform("center", *band), pm.Uniform("hump", 1.5 * band[1], 4 * band[1])
        envelope = pm.gp.cov.Matern32(1, (1.5 + pm.LogNormal("cycles", np.log(3), 2)) / center)
        scale, size = pm.HalfNormal("scale", 2 * y.std()), pm.LogNormal("size", np.log(y.std() / 4))
        hump = cg.cov.Harmonic(above) * pm.gp.cov.Matern52(1, pm.Uniform("width", 0.2, 0.7) / above)
        gp = cg.ComplexMarginal(cov_func=scale**2 * cg.cov.Harmonic(center) * envelope)
        sigma = cg.background(y, fs, band=band, above=center) + size**2 * hump
        gp.marginal_likelihood("y", X=np.arange(len(y))[:, None] / fs, y=y, sigma=sigma)
    return gp, cg.sample(gp, 500, chains=2, random_seed=1, progressbar=False)


def _recording(name: str) -> pd.DataFrame:
    case = CASES[name]
    y, options = case.load(), {"fs": case.fs, "band": case.band}
    return ranked(
        y, own={"further hump": _with_a_further_hump(y, **options)}, random_seed=1, **options
    )


def real() -> None:
    names = ("S002 eyes closed", "S003 eyes closed", "beta")
    for name, table in zip(names, each(_recording, zip(names)), strict=True):
        print(name, table.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    for study in (false_alarms, confusion, real):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
