"""Beyond the normal likelihood: `outliers`, `events`, the `cost` of a gradient, jaw `clenches`.

The first two use the default model with the Laplace approximation, and `defaults` samples one
signal of each kind by NUTS.
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm
from scipy import ndimage, special

import pm_cgpr as cg
from benchmarks.data import data_file
from benchmarks.study import QUANTITIES, each, miss, score
from benchmarks.timing import race, value_and_gradient
from pm_cgpr import baselines, simulate

SIGNALS, T = 20, np.arange(600) / 100


def simulated(case: str, seed: int) -> tuple[simulate.Signal, np.ndarray]:
    rng = np.random.default_rng(seed)
    truth = simulate.modulated_rhythm(rng, T, 10)
    if case in ("bernoulli", "poisson"):
        truth = simulate.Signal(T, np.full(len(T), 2.0), truth.phase, truth.frequency)
        binary = rng.uniform(size=len(T)) < special.expit(truth.y - 1)
        return truth, binary if case == "bernoulli" else rng.poisson(np.exp(truth.y - 1))
    y, hit = truth.y + 0.3 * rng.standard_normal(len(T)), rng.choice(len(T), 12, replace=False)
    y[hit] += 10 * rng.choice([-1, 1], 12) * (case == "outliers")
    return truth, y


def one(case: str, likelihood: str, seed: int) -> dict:
    truth, y = simulated(case, seed)
    options = {"method": "laplace", "draws": 50, "random_seed": seed, "progressbar": False}
    fit = cg.fit(y, fs=100, band=(8, 13), likelihood=likelihood, **options)
    bands, row = fit.bands(draws=200), {"case": case, "likelihood": likelihood}
    row["amplitude error"] = score(bands, truth, "amplitude")["error"].mean()
    row["cosine"] = np.cos(miss(bands["phase"].values[1], truth, "phase")).mean()
    row |= {f"{name} covered": score(bands, truth, name)["covered"].mean() for name in QUANTITIES}
    row["unsettled"] = any("not settled" in message for message in fit.warnings)
    return row | {"outliers named": any("outliers" in message for message in fit.warnings)}


def _table(pairs: list[tuple[str, str]]) -> None:
    rows = pd.DataFrame(each(one, [(*pair, seed) for pair in pairs for seed in range(SIGNALS)]))
    print(rows.groupby(["case", "likelihood"], sort=False).mean().round(3))


def outliers() -> None:
    _table([(case, x) for case in ("outliers", "clean") for x in ("normal", "student_t")])


def events() -> None:
    _table([("bernoulli", "bernoulli"), ("poisson", "poisson")])


def _at_defaults(case: str, likelihood: str) -> str:
    y = simulated(case, 0)[1]
    fit = cg.fit(y, fs=100, band=(8, 13), likelihood=likelihood, random_seed=1, progressbar=False)
    seconds = sum(fit.idata.posterior.attrs[x] for x in ("compile_time", "sampling_time"))
    return f"{likelihood}: {seconds:.0f} s, R-hat {fit.summary()['r_hat'].max():.3f} {fit.warnings}"


def defaults() -> None:
    cases = [("outliers", "student_t"), ("bernoulli", "bernoulli"), ("poisson", "poisson")]
    print(*each(_at_defaults, cases), sep="\n")


def _latent_model(n: int, ours: bool) -> pm.Model:
    with pm.Model() as model:
        f, ls, scale = (
            pm.LogNormal(x, np.log(y), 0.1) for x, y in {"f": 10, "l": 0.3, "s": 1}.items()
        )
        cov = scale**2 * cg.cov.Harmonic(f) * pm.gp.cov.Matern32(1, ls)
        gp = (cg.ComplexLatent if ours else pm.gp.Latent)(cov_func=cov)
        logit = gp.prior("logit", X=np.arange(n)[:, None] / 100)
        pm.Bernoulli("y", logit_p=logit, observed=np.arange(n) % 10 < 3)
    return model


def cost() -> None:
    sizes = (1000, 10_000, 100_000)
    models = [_latent_model(1000, False), *(_latent_model(n, True) for n in sizes)]
    peer, *ours = race(*map(value_and_gradient, models), rounds=3)
    print(f"pm.gp.Latent at n = 1000: {peer * 1e3:.0f} ms, {peer / ours[0]:.0f} times ours")
    for n, seconds in zip(sizes, ours, strict=True):
        allowed = n * np.log(n) / (1000 * np.log(1000))
        print(
            f"n = {n}: {seconds * 1e3:.2f} ms, {seconds / ours[0]:.0f}x; n log n is {allowed:.0f}x"
        )


def _alpha(likelihood: str, y: np.ndarray) -> tuple[np.ndarray, str]:
    options = {"method": "laplace", "draws": 100, "random_seed": 1, "progressbar": False}
    fit = cg.fit(y, fs=250, band=(8, 13), likelihood=likelihood, **options)
    return fit.bands(draws=200)["amplitude"].values, str(fit)


def clenches() -> None:
    """A clench is where the amplitude at 70-110 Hz is over twice its median."""
    export = cg.read(data_file("OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"), "EXG Channel 6")
    y = export.values - export.values.mean()
    high = baselines.band_pass(y, 250, (70, 110), order=10)  # steep, to keep the mains out
    muscle = ndimage.uniform_filter1d(np.abs(high), 50)
    y, clench = y[-7500:], (muscle > 2 * np.median(muscle))[-7500:]
    near = ndimage.binary_dilation(clench, iterations=250)
    print(f"The last 30 s, of which {clench.mean():.0%} is clenched")
    cases = {x: (x, y) for x in ("normal", "student_t")}
    cases["clenches as NaN"] = "normal", np.where(clench, np.nan, y)
    for name, (band, text) in zip(cases, each(_alpha, cases.values()), strict=True):
        print(text, name, sep="\n")
        for place, at in {
            "in clenches": clench,
            "within 1 s": near & ~clench,
            "else": ~near,
        }.items():
            lower, median, upper = band[:, at].mean(axis=1)
            print(f"  {place}: {median:.1f} µV ({lower:.1f} to {upper:.1f})")


if __name__ == "__main__":
    for study in (outliers, events, defaults, cost, clenches):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
