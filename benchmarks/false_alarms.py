"""How often the checks of data and residuals warn on sound recordings, half of them real.

The fits are Laplace's, so it also counts those that call themselves rough, and the samples of short
recordings for which `az.loo` finds no Pareto k.
"""

import warnings

import arviz as az
import numpy as np

import pm_cgpr as cg
from benchmarks import data, generate, unseen
from benchmarks.study import each_saved
from pm_cgpr import simulate
from pm_cgpr.io.reading import SUNSPOTS

CHECKS = {
    "filtered": "were filtered",
    "clipped": "are clipped",
    "rounded": "coarse rounding",
    "flat": "are flat",
    "jump": "more abruptly",
    "level": "not stationary",
    "outliers": "gross outliers",
    "code": "missing value",
    "censored": "as after clipping",
    "transient": "a transient",
    "swing": "swings regularly",
    "chirp": "is a chirp",
    "bump": "broad bump",
}
FIRST = 1000


def simulated(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    if seed % 5 == 0:
        trial = unseen.make("oscillations", seed)
        return {"data": trial.y, **trial.options}
    t = np.arange(600) / 100
    rhythms = [
        0 * t,
        np.sin(2 * np.pi * rng.uniform(9, 12) * t),
        simulate.modulated_rhythm(rng, t).y,
        generate.rhythm(rng, t, 10, rng.uniform(0.2, 1.5), 0.7)[0].real,
    ]
    noise = rng.lognormal(-1, 1) * simulate.power_law_noise(rng, len(t), rng.uniform(0, 2))
    return {"data": rhythms[seed % 5 - 1] + noise, "fs": 100, "band": (8, 13)}


def real(seed: int) -> dict:
    """Stretches of 3 to 30 s, of EEG from behind the forehead, which has no blinks, and others."""
    import mne

    rng, kind = np.random.default_rng(seed), seed % 50
    if kind < 3:
        sunspots = {"data": cg.read(SUNSPOTS), "band": (1 / 16, 1 / 8)}
        return [data.variable_star(), data.carbon_dioxide(), sunspots][kind]
    if kind < 10:
        case = data.CASES["theta" if kind < 8 else "beta"]
        y, fs, band = case.load(150), case.fs, case.band
    else:
        name = ("S002R02", "S003R02", "S002R01", "S003R01", "S079R07")[seed % 5]
        raw = mne.io.read_raw_edf(data.data_file(f"{name}.edf"), verbose="error")
        behind = [x for x in raw.ch_names if x[0] in "CPO"]
        y, fs, band = raw.get_data(rng.choice(behind))[0, :9600], 160, (8, 13)
    count = min(len(y), int(fs * rng.choice([3, 10, 30])))
    start = rng.integers(len(y) - count + 1)
    return {"data": y[start : start + count], "fs": fs, "band": band}


def without_pareto_k(fit: cg.Fit) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = az.loo(fit.compute_log_likelihood(draws=1000), pointwise=True)
    return int(np.isnan(loo.pareto_k).sum())


def one(kind: str, seed: int) -> dict:
    arguments = {"simulated": simulated, "real": real}[kind](seed)
    fit = cg.fit(**arguments, method="laplace", random_seed=seed, progressbar=False)
    said, is_short = " ".join(fit.warnings), len(arguments["data"]) <= 500
    found = {name: words in said for name, words in CHECKS.items()}
    return {
        "kind": kind,
        **found,
        "any": any(found.values()),
        "rough": "approximation is rough" in said,
        "short": is_short,
        "no Pareto k": without_pareto_k(fit) if is_short else 0,
    }


if __name__ == "__main__":
    tasks = [(kind, seed) for kind in ("simulated", "real") for seed in range(FIRST, FIRST + 50)]
    print(each_saved(one, tasks, "false-alarms").groupby("kind").sum())
