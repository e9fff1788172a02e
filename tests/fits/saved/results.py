"""Saves a study and some rhythms with what they showed, as `kinds.py` does for fits."""

import json
import pickle
from pathlib import Path

import numpy as np
import pymc as pm

import pm_cgpr as cg
from pm_cgpr.io.netcdf import FORMAT


def made():
    rng, t = np.random.default_rng(0), np.arange(-50, 50) / 50
    subject, task, dose = np.repeat(np.arange(6), 8), np.arange(48) % 2, rng.normal(size=48)
    phases = 2 * np.pi * (10 * t + rng.uniform(size=(48, 2, 1)))
    y = (2 - task[:, None, None] * (t > 0)) * np.cos(phases) + rng.normal(size=phases.shape)
    options = {"t": t, "band": (8, 13), "random_seed": 1, "progressbar": False}
    design = {"condition": {"task": task, "group": subject % 2}, "covariates": {"dose": dose}}
    priors = {"change_size": pm.HalfNormal.dist(0.5)}
    return {
        "subjects": cg.fit_study(
            y, baseline=(-0.9, -0.2), subject=subject, priors=priors, draws=4, **design, **options
        ),
        "trials": cg.fit_study(y[:8, 0], condition=task[:8], draws=4, **options),
        "rhythms": cg.find_rhythms(y[:, 0], **options | {"band": (4, 20)}),
    }


def shown(result):
    is_a_study = hasattr(result, "effects")
    table = result.effects(of="rhythm") if is_a_study else result.summary()
    curves = result.bands() if is_a_study else result.spectrum()
    return {
        "text": str(result),
        "numbers": [*np.nan_to_num(table.to_numpy()).ravel(), *map(float, curves.mean().values())],
    }


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format{FORMAT}-pymc{pm.__version__[0]}") / "results"
    folder.mkdir()
    results = made()
    for name, result in results.items():
        result.save(folder / f"{name}.nc")
    (folder / "trials.pickle").write_bytes(pickle.dumps(results["trials"]))
    record = {name: shown(result) for name, result in results.items()}
    (folder / "shown.json").write_text(json.dumps(record, indent=1, ensure_ascii=False), "utf-8")
