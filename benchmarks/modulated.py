"""Errors and coverage on rhythms that sweep or burst, beside two ridge methods.

Name rows to run only those. `choose` uses seeds from 0 and the Laplace approximation, and is for
trying changes to the model. The report uses seeds from 1000, under NUTS.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import pm_cgpr as cg
from benchmarks import moving, ridges
from benchmarks.study import each_saved, frequency_scores

SIMULATED: dict[str, tuple[Callable[[int], moving.Case], int]] = {
    "sweeps": (moving.sweep, 24),
    "quick": (moving.quick_chirp, 16),
    "constant": (partial(moving.zhao, kind="constant"), 30),
    "damped": (partial(moving.zhao, kind="damped"), 30),
    "random": (partial(moving.zhao, kind="random"), 30),
    "bursts": (moving.bursts, 12),
    "rival": (moving.with_rival, 8),
}
REAL: dict[str, Callable[[], moving.Case]] = {
    "merger": moving.merger,
    "car": moving.car,
    "sentence": moving.sentence,
    **{f"pulse{k}": partial(moving.pulse, k) for k in (3, 5, 8)},
    **{f"pulse{k}b": partial(moving.pulse, k, 2) for k in (3, 5, 8)},
}
_SAMPLING = {"chains": 1, "draws": 300, "tune": 150}


def _covered(band: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (band[0] <= truth) & (truth <= band[2])


def one(row: str, method: str, seed: int) -> dict:
    case = REAL[row]() if row in REAL else SIMULATED[row][0](seed)
    options = {"method": method, "random_seed": seed, "progressbar": False} | _SAMPLING
    start = time.perf_counter()
    fit = cg.fit(case.y, case.fs, **case.options, **options)
    seconds = time.perf_counter() - start
    times, places = np.unique(case.times, return_inverse=True)
    latent = fit.latent(200, t=times).isel(chain=0)
    draws = latent["frequency"].values[:, places.reshape(case.times.shape)].mean(axis=-1)
    band = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    errors, about_the_model = band[1] - case.frequency, " ".join(fit.warnings)
    found = {
        "row": row,
        "modulated": "warp_size" in fit.summary().index or "gain_size" in fit.summary().index,
        "error": np.abs(errors).mean(),
        "RMSE": np.sqrt(np.mean(errors**2)),
        "covered": _covered(band, case.frequency).mean(),
        "width": np.mean(band[2] - band[0]),
        "rival": "rival path" in about_the_model,
        "diverged": "diverged" in about_the_model,
        "rough": "Laplace" in about_the_model,
        "seconds": seconds,
        "warnings": [x[:40] for x in fit.warnings],
        "band": band.tolist() if row in REAL else None,
    }
    if row not in REAL:
        found["means covered"] = frequency_scores(fit, case.t, case.frequency)["means covered"]
    if case.amplitude is not None:
        band = np.quantile(latent["amplitude"], [0.05, 0.5, 0.95], axis=0)
        quiet = case.amplitude < 0.5
        found["amplitude covered"] = _covered(band, case.amplitude)[~quiet].mean()
        if row == "bursts":
            found["error between"] = np.abs(band[1] - case.amplitude)[quiet].mean()
    for name, peer in (("Viterbi", ridges.viterbi), ("ssqueezepy", ridges.synchrosqueezed)):
        if method == "nuts":
            errors = ridges.best_errors(peer, case)
            found[name] = np.abs(errors).mean()
            found[f"{name} RMSE"] = np.sqrt(np.mean(errors**2))
    return found


if __name__ == "__main__":
    rows = [x for x in sys.argv[1:] if x != "choose"] or [*SIMULATED, *REAL]
    method, first = ("laplace", 0) if "choose" in sys.argv else ("nuts", 1000)
    tasks = []
    for row in rows:
        count = 1 if row in REAL else SIMULATED[row][1] if first else 9
        tasks += [(row, method, seed) for seed in range(first, first + count)]
    found = each_saved(one, tasks, "modulated")
    print(found.groupby("row", sort=False).mean(numeric_only=True).round(3))
    if "rival" in rows:
        print(found.query("row == 'rival'")[["error", "rival"]].round(3))
