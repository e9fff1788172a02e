"""Saves small fits in the current format. Files of earlier formats are never made again."""

from pathlib import Path

import numpy as np
import pymc as pm

import pm_cgpr as cg
from pm_cgpr.io.netcdf import FORMAT

if __name__ == "__main__":
    rng, t = np.random.default_rng(0), np.arange(60) / 50
    y = np.array([[1], [1], [2]]) * np.cos(20 * np.pi * t) + 0.2 * rng.standard_normal((3, 60))
    y[1, 20:24] = np.nan
    priors = {"center_frequency": pm.Normal.dist(10, 1), "coherence_time": 0.5}
    options = {"band": (8, 13), "noise": "ou", "condition": ["rest", "rest", "task"], "unit": "µV"}
    fit = cg.fit(y, 50, priors=priors, **options, chains=2, draws=100, random_seed=1)
    fit._evidence()
    fit.save(Path(__file__).with_name(f"format{FORMAT}-pymc{pm.__version__[0]}.nc"))

    # The default background, with hum. The stored log-likelihood pins the model's structure.
    t = np.arange(200) / 200
    y = np.cos(20 * np.pi * t) + np.cos(100 * np.pi * t) + 0.2 * rng.standard_normal(200)
    options = {"band": (8, 13), "kernel": "periodic", "method": "laplace"}
    fit = cg.fit(y, 200, **options, chains=2, draws=20, random_seed=1)
    fit.compute_log_likelihood(draws=4)
    fit.save(Path(__file__).with_name(f"format{FORMAT}-default-pymc{pm.__version__[0]}.nc"))
