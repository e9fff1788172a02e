"""Laplace on each of 200 real MEG trials alone, with and without a gain. None may raise."""

import numpy as np

import pm_cgpr as cg
from benchmarks import data
from benchmarks.study import each_saved


def one(modulation: str, trial: int) -> dict:
    meg = data.meg_trials()
    options = {"method": "laplace", "random_seed": 1, "progressbar": False}
    try:
        fit = cg.fit(meg["data"][trial], meg["fs"], band=(15, 29), modulation=modulation, **options)
        amplitude = fit.bands(draws=40)["amplitude"]
    except np.linalg.LinAlgError:
        return {"modulation": modulation, "raised": True}
    return {
        "modulation": modulation,
        "raised": False,
        "finite": bool(np.isfinite(amplitude).all()),
        "rough": any("approximation is rough" in x for x in fit.warnings),
    }


if __name__ == "__main__":
    tasks = [(modulation, trial) for trial in range(200) for modulation in ("auto", "amplitude")]
    print(each_saved(one, tasks, "single-trials").groupby("modulation").sum())
