"""Fits across trials: `recovery` in simulation, `eeg` with two conditions, and `meg`."""

import sys
import time

import numpy as np
import pandas as pd
from scipy import special

import pm_cgpr as cg
from benchmarks import generate
from benchmarks.data import eyes_open_and_closed, meg_trials
from benchmarks.study import each

NAMES = ("center_frequency", "coherence_time", "scale")
POPULATIONS = np.array([[10.0, 0.4, 1.0], [10.6, 0.4, 1.4]])
DATA_SETS, TRIALS, T = 60, 12, np.arange(50) / 50


def _simulated(seed: int) -> dict[tuple[str, str], float]:
    """Two conditions of 12 trials of 1 s, in white noise as strong as the weaker rhythm."""
    rng, (frequency, time, scale) = np.random.default_rng(seed), POPULATIONS.repeat(TRIALS, 0).T
    z = rng.standard_normal((3, 2 * TRIALS))
    centers = 8 + 5 * special.expit(special.logit((frequency - 8) / 5) + 0.3 * z[0])
    own = np.array([centers, time * np.exp(0.25 * z[1]), scale * np.exp(0.25 * z[2])])
    y = [generate.rhythm(rng, T, *values)[0].real + rng.standard_normal(len(T)) for values in own.T]
    options = {"fs": 50, "band": (8, 13), "noise": "white", "condition": np.repeat([0, 1], TRIALS)}
    options |= {"chains": 1, "draws": 400, "tune": 200, "random_seed": seed, "progressbar": False}
    partial, none = (cg.fit(y, pooling=x, **options).idata.posterior for x in ("partial", "none"))

    def covers(variable: str, truth: np.ndarray) -> float:
        lower, upper = np.quantile(partial[variable].values[0], [0.05, 0.95], axis=0)
        return np.mean((lower < truth) & (truth < upper))

    row = {}
    for name, population, trials in zip(NAMES, POPULATIONS.T, own, strict=True):
        row["90% covers population", name] = covers(f"population_{name}", population)
        row["90% covers contrast", name] = covers(f"{name}_contrast", np.diff(population))
        row["90% covers trials", name] = covers(name, trials)
        for label, posterior in (("partial", partial), ("none", none)):
            estimates = np.median(posterior[name].values[0], axis=0)
            row[f"error of trials, {label}", name] = np.abs(estimates - trials).mean()
    return row


def recovery() -> None:
    rows = pd.DataFrame(each(_simulated, [(seed,) for seed in range(DATA_SETS)]))
    print(pd.Series(rows.mean().to_dict()).unstack().round(3))


def _timed(**arguments) -> None:
    start = time.perf_counter()
    fit = cg.fit(**arguments, random_seed=1, progressbar=False)
    seconds, table, stats = time.perf_counter() - start, fit.summary(), fit.idata.sample_stats
    print(f"{fit}\n\nThe fit took {seconds:.0f} s, at {float(stats['n_steps'].mean()):.0f} steps")
    print(
        f"Largest R-hat {table['r_hat'].max():.3f}, {int(stats['diverging'].sum())} divergences\n"
    )


def eeg() -> None:
    _timed(**eyes_open_and_closed(), unit="µV")


def meg() -> None:
    for pooling in ("complete", "partial"):
        _timed(**meg_trials(), pooling=pooling)


if __name__ == "__main__":
    for study in (recovery, eeg, meg):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
