"""Population bands in simulated studies, beside MNE's cluster permutation test.

    python -m benchmarks.joint_trials [CASE ...]

Every test is at 10%. A fit has one chain of 200 draws, and otherwise the defaults.
"""

import sys
from functools import partial

import mne
import numpy as np
import pandas as pd
import xarray as xr

import pm_cgpr as cg
from benchmarks import events
from benchmarks.events import BASELINE, T
from benchmarks.study import each_saved

STUDIES, LEVEL, DRAWS = 40, 0.1, 400
SAMPLED = ["chain", "draw"]
_PERMUTED = {"n_permutations": 1000, "rng": 0, "verbose": "error"}


def _fit(seed: int, **arguments: object) -> cg.Fit:
    sampling = {"chains": 1, "draws": 200, "tune": 120, "random_seed": seed}
    return cg.fit(**arguments, **sampling, t=T, band=(8, 13), progressbar=False)


def _morlet(y: np.ndarray) -> np.ndarray:
    """(trial, time): the amplitude at the true frequency, over five cycles."""
    found = mne.time_frequency.tfr_array_morlet(y[:, None], 100, [10.0], 5, verbose="error")
    return np.abs(found[:, 0, 0])


def _excludes(band: xr.DataArray, value: np.ndarray | float) -> np.ndarray:
    lower, _, upper = band.values.squeeze()
    return (value < lower) | (upper < value)


def _scores(draws: xr.DataArray, mean: xr.DataArray, chances: np.ndarray) -> dict[str, float]:
    """How far each test is from no effect, which is zero, to compare at equal false alarms."""
    return {
        "score of the band": np.abs(draws.mean(SAMPLED) / draws.std(SAMPLED)).max(),
        "score of the mean": np.abs(mean.mean() / mean.std()),
        "score of clusters": 1 - chances.min(initial=1),
    }


def contrast(ratio: float, seed: int) -> dict:
    y = events.two_conditions(np.random.default_rng(seed), ratio)
    fit = _fit(seed, data=y, condition=["a", "b"] * (len(y) // 2))
    draws, amplitude = fit.latent(DRAWS)["amplitude_contrast"].to_dataset(), _morlet(y)
    chances = mne.stats.permutation_cluster_test([amplitude[::2], amplitude[1::2]], **_PERMUTED)[2]
    whole = cg.bands(draws, simultaneous=True)["amplitude_contrast"]
    return {
        "times found": _excludes(cg.bands(draws)["amplitude_contrast"], 0).mean(),
        "found by the simultaneous band": _excludes(whole, 0).any(),
        "found in the mean": _excludes(cg.bands(draws.mean("time"))["amplitude_contrast"], 0),
        "found by clusters": (chances <= LEVEL).any(),
        **_scores(draws["amplitude_contrast"], draws["amplitude_contrast"].mean("time"), chances),
    }


def change(to: float, seed: int) -> dict:
    y = events.falling(np.random.default_rng(seed), to)
    fit = _fit(seed, data=y)
    draws = fit.latent(DRAWS, baseline=BASELINE)["amplitude_change"].to_dataset()
    covered = ~_excludes(cg.bands(draws)["amplitude_change"], events.fall(to))
    found = _excludes(cg.bands(draws, simultaneous=True)["amplitude_change"], 1)
    after = draws["amplitude_change"].sel(time=slice(0, None)).mean("time")

    amplitude = _morlet(y)
    amplitude -= amplitude[:, (BASELINE[0] <= T) & (BASELINE[1] >= T)].mean(1, keepdims=True)
    inner = np.abs(T) < 0.8  # the wavelet falls off toward the ends
    tested = mne.stats.permutation_cluster_1samp_test(amplitude[:, inner], **_PERMUTED)
    clusters = [T[inner][x] for x, p in zip(tested[1], tested[2], strict=True) if p <= LEVEL]
    return {
        "gain taken": "gain_step" in fit.var_names,
        "covered": covered.mean(),
        "covered near": covered[(T >= -0.2) & (T <= 0.3)].mean(),
        "found early": found[T < -0.1].any(),
        "found by the simultaneous band": found.any(),
        "found in the mean": _excludes(cg.bands(after), 1),
        "found by clusters": bool(clusters),
        "found early by clusters": any(x.min() < -0.1 for x in clusters),
        **_scores(np.log(draws["amplitude_change"]), np.log(after), tested[2]),
    }


def frequency(spread: float, seed: int) -> dict:
    y, truth = events.speeding_up(np.random.default_rng(seed), spread)
    band = _fit(seed, data=y, modulation="frequency").bands(draws=DRAWS)["population_frequency"]
    covered = ~_excludes(band, truth)
    return {"covered before": covered[T < 0].mean(), "covered after": covered[T >= 0].mean()}


def coherence(locks: bool, exponent: float, seed: int, locked: bool = True) -> dict:
    y, truth = events.locking(np.random.default_rng(seed), locks, exponent)
    itpc = _fit(seed, data=y, locked=locked).bands(draws=DRAWS)["itpc"]
    at, (lower, median, _) = np.abs(T - events.LOCKED_AT).argmin(), itpc.values
    return {
        "true": truth[at],
        "estimate": median[at],
        "error": abs(median[at] - truth[at]),
        "covered there": ~_excludes(itpc, truth)[at],
        "covered": 1 - _excludes(itpc, truth).mean(),
        "times above the truth": np.mean(lower > truth),
        "times above chance": np.mean(lower > np.sqrt(np.pi / 4 / len(y))),
    }


def subjects(steady: bool, seed: int) -> dict:
    arguments, truths = events.subjects(np.random.default_rng(seed), steady=steady)
    posterior = _fit(seed, **arguments).idata["posterior"]
    bands = cg.bands(xr.Dataset({name: posterior[name] for name in truths}))
    return {f"{name} covered": ~_excludes(bands[name], x) for name, x in truths.items()}


CASES = {
    "no-effect": partial(contrast, 1.0),
    "fall": partial(change, 0.5),
    "frequency": partial(frequency, 0.0),
    "frequency-differs": partial(frequency, 1.0),
    "locking": partial(coherence, True, 1.0),
    "subjects": partial(subjects, True),
    "subjects-waxing-and-waning": partial(subjects, False),
    "random-phases": partial(coherence, False, 1.0),
    "small-fall": partial(change, 0.9),
    "no-fall": partial(change, 1.0),
    "small-effect": partial(contrast, 1.4),
    "locking-in-redder-noise": partial(coherence, True, 2.0),
    "unlocked": partial(coherence, True, 1.0, locked=False),
    "unlocked-in-redder-noise": partial(coherence, True, 2.0, locked=False),
}

WITHOUT_EFFECT = {"small-fall": "no-fall", "small-effect": "no-effect"}


def measured(name: str) -> pd.DataFrame:
    return each_saved(CASES[name], [(seed,) for seed in range(STUDIES)], f"studies-{name}")


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        rows = measured(name)
        scores = rows.filter(like="score")
        print(f"\n{name}\n{rows.drop(columns=scores.columns).mean().round(3).to_string()}")
        if name in WITHOUT_EFFECT:
            limits = measured(WITHOUT_EFFECT[name])[scores.columns].quantile(1 - LEVEL)
            print(f"Found at equal false alarms\n{(scores > limits).mean().to_string()}")
