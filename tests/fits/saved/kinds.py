"""Saves one small fit of each kind with what it showed, for `test_release.py` to hold loads to.

Run it with the release whose format is to be pinned, once on each stack.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

import pm_cgpr as cg
from pm_cgpr.io.netcdf import FORMAT


def kinds():
    rng, t = np.random.default_rng(0), np.arange(120) / 60
    y = np.cos(20 * np.pi * t) + 0.2 * rng.standard_normal(120)
    dates = pd.Timestamp("2021-03-04", tz="UTC") + pd.to_timedelta(np.arange(120), "D")
    priors = {"center_frequency": pm.Normal.dist(10, 1), "scale": pm.Gamma.dist(2, 0.5)}
    plain = {"fs": 60, "band": (8, 13), "noise": "ou"}
    long = np.arange(400) / 100
    louder = np.where(long < 2, 0.1, 0.6) * np.random.default_rng(1).standard_normal(400)
    joins = {"time": t, "joins_before": ("time", (t >= 1).astype(int))}
    trials = y[:40] * np.hanning(40) + 0.2 * np.random.default_rng(2).standard_normal((8, 40))
    return {
        "sweep": {"data": np.cos(2 * np.pi * (6 * long + 3 * long**2)) + louder, "fs": 100},
        "bursts": {
            "data": y * np.hanning(120),
            "fs": 60,
            "band": (8, 13),
            "modulation": "amplitude",
        },
        "joins": {"data": xr.DataArray(y, joins, ["time"]), "band": (8, 13), "noise": "ou"},
        "gaps-priors": plain | {"data": np.where(abs(t - 1) < 0.1, np.nan, y), "priors": priors},
        "two-rhythms": {
            "data": y + np.cos(44 * np.pi * t),
            "fs": 60,
            "band": {"alpha": (8, 13), "beta": (18, 26)},
        },
        "periodic-dates": {"data": pd.Series(y, dates), "band": (0.1, 0.2), "kernel": "periodic"},
        "conditions": plain | {"data": y.reshape(4, 30), "condition": list("aabb")},
        "study": plain
        | {
            "data": trials,
            "condition": list("abababab"),
            "subject": list("xxxxyyyy"),
            "covariates": {"dose": [1, 3, 2, 5, 4, 1, 2, 2]},
        },
        "events": plain | {"data": trials, "modulation": "both", "locked": True},
        "swing": plain
        | {"data": np.cos(20 * np.pi * long + np.sin(5 * np.pi * long)) + louder / 5, "fs": 100},
        "prior": plain | {"data": y, "method": "prior"},
        "counts": plain | {"data": rng.poisson(np.exp(1 + y)), "likelihood": "poisson"},
    }


def shown(fit):
    """The log-density pins the whole model, its priors included."""
    point = {name: np.full(x.shape, 0.1) for name, x in fit.model.initial_point().items()}
    amplitude = fit.bands(draws=8)["amplitude"]
    terms = fit.model.compile_logp(sum=False, mode=Mode("py", "merge"))(point)
    return {
        "text": str(fit),
        "log_density": float(sum(map(np.sum, terms))),
        "amplitude": amplitude.mean("time").values.ravel().tolist(),
        "first_time": str(amplitude["time"].values[0]),
    }


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format{FORMAT}-pymc{pm.__version__[0]}")
    folder.mkdir()
    record = {}
    for name, options in kinds().items():
        options = {"method": "laplace"} | options
        fit = cg.fit(**options, progressbar=False, chains=2, draws=8, random_seed=1)
        fit.save(folder / f"{name}.nc")
        record[name] = shown(fit)
        if name in ("sweep", "counts"):
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit))
    (folder / "shown.json").write_text(json.dumps(record, indent=1, ensure_ascii=False), "utf-8")
