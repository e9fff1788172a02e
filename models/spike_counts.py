"""Spike counts whose rate follows a rhythm, with the exact Poisson likelihood.

`cg.fit(counts, ..., likelihood="poisson")` approximates such a model, in less time.
"""

import os

import numpy as np
import pymc as pm

import pm_cgpr as cg

DRAWS = int(os.environ.get("PM_CGPR_DRAWS", 500))

if __name__ == "__main__":
    t = np.arange(200) / 50
    phase = 2 * np.pi * 7 * t + 2 * np.sin(2.5 * t)
    counts = np.random.default_rng(1).poisson(np.exp(np.cos(phase)))

    with pm.Model():
        frequency = pm.Normal("center_frequency", 7, 0.5)
        coherence = pm.LogNormal("coherence_time", np.log(0.4), 0.3)
        scale = pm.HalfNormal("scale", 1)
        rhythm = scale**2 * cg.cov.Harmonic(frequency) * pm.gp.cov.Matern32(1, coherence)

        gp = cg.ComplexLatent(cov_func=rhythm, mean_func=pm.gp.mean.Constant(pm.Normal("base")))
        pm.Poisson("counts", pm.math.exp(gp.prior("log_rate", X=t[:, None])), observed=counts)
        idata = pm.sample(
            DRAWS, tune=DRAWS, nuts_sampler="nutpie", target_accept=0.95, random_seed=1
        )
        bands = cg.bands(gp.sample_latent(idata, random_seed=1))

    cosine = np.cos(bands["phase"].sel(bound="median").values - phase).mean()
    print(f"Mean cosine of the phase error: {cosine:.2f}")
    print(f"Divergences: {int(idata.sample_stats['diverging'].sum())}")
