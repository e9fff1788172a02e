"""The package's sampler against nutpie and PyMC, and each fit's compiled density against dense."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pm_cgpr as cg
from benchmarks import swings
from pm_cgpr.compat import group
from pm_cgpr.inference.density import Density
from tests.helpers import NOISY, TIMES, quick_fit

NOISE = np.random.default_rng(0).standard_normal(800)
TRIALS = NOISY[:300].reshape(6, 50)
FAMILIES = {
    "stationary": {"data": NOISY[:300]},
    "sidebands": {
        "data": swings.swinging(swings.KINDS["breathing on a pulse"], 20, 0)[0][:750:3],
        "fs": 25 / 3,
        "band": (0.7, 2),
    },
    "modulated": {
        "data": np.cos(2 * np.pi * (6 * TIMES + 3 * TIMES**2))[:200] + 0.5 * NOISE[:200],
        "band": (3, 25),
        "modulation": "frequency",
        "priors": {"warp_time": 2, "warp_smoothness": 3, "coherence_time": 1000},
    },
    "hierarchy": {"data": TRIALS[:4], "priors": {"coherence_time": 1, "roughness": 1}},
    "events": {"data": TRIALS, "modulation": "amplitude", "pooling": "complete"},
}


def assert_same_quantiles(ours, theirs, names):
    """Within four Monte Carlo errors, as shares of the draws below each of our quantiles."""
    for name in names:
        for prob in (0.1, 0.5, 0.9):
            limit = ours[name].quantile(prob, ("chain", "draw")).drop_vars("quantile")
            below = [xr.Dataset({"x": 1.0 * (x[name] < limit)}) for x in (ours, theirs)]
            effective = [az.ess(x, method="mean")["x"] for x in below]
            error = np.sqrt(prob * (1 - prob) * (1 / effective[0] + 1 / effective[1]))
            assert (error < 0.07).all(), name
            assert (abs(below[1]["x"].mean(("chain", "draw")) - prob) < 4 * error).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_agrees_with_another_sampler(family, sampler):
    options = {"method": "nuts", "chains": 2, "draws": 600, "tune": 400} | FAMILIES[family]
    ours, theirs = (quick_fit(**options, sampler=x) for x in (None, sampler))
    assert f"by {sampler}" in str(theirs)
    assert ("sidebands" in str(ours)) == (family == "sidebands")
    assert_same_quantiles(*(group(x.idata, "posterior") for x in (ours, theirs)), ours.var_names)


@pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_hand_written_model_agrees_with_another_sampler(sampler):
    with pm.Model():
        kernel = cg.cov.Harmonic(pm.Uniform("frequency", 8, 13))
        kernel *= pm.gp.cov.Matern32(1, pm.LogNormal("time"))
        gp = cg.ComplexMarginal(cov_func=pm.HalfNormal("scale", 3) ** 2 * kernel)
        gp.marginal_likelihood("y", X=TIMES[:200, None], y=NOISY[:200], sigma=0.5)
    options = {"draws": 500, "chains": 2, "random_seed": 0, "progressbar": False}
    ours, theirs = (
        group(cg.sample(gp, sampler=x, **options), "posterior") for x in (None, sampler)
    )
    assert_same_quantiles(ours, theirs, ["frequency", "time", "scale"])


def test_a_sampler_goes_with_nuts_alone():
    with pytest.raises(ValueError, match="sampler runs NUTS"):
        quick_fit(sampler="nutpie")
    with pytest.raises(ValueError, match="Did you mean 'nutpie'"):
        quick_fit(method="nuts", sampler="nutpy")


def with_gaps(missing):
    return np.where(missing, np.nan, NOISY)


STEPS = np.arange(800)
ROUTES = {
    "toeplitz, Matérn": {},
    "toeplitz, harmonics": {"kernel": "periodic"},
    "toeplitz, ExpQuad": {"envelope": "expquad"},
    "toeplitz, a pure tone": {"priors": {"coherence_time": 500}},
    "runs between gaps": {"data": with_gaps(STEPS % 100 < 10)},
    "one gap": {"data": with_gaps(STEPS == 400), "priors": {"coherence_time": 0.1}},
    "many gaps": {"data": with_gaps(NOISE > 0.5)},
    "uneven times": {"t": TIMES + 0.003 * NOISE},
    "an error for each sample": {"yerr": 0.3 + 0.1 * np.sin(STEPS)},
    "banded": {"t": TIMES + 0.003 * NOISE, "envelope": "wendland", "noise": "white"},
    "trials alike": {"data": TRIALS, "pooling": "complete"},
    "trials apart": {"data": TRIALS},
    "trials with gaps": {"data": with_gaps(STEPS % 70 < 3)[:300].reshape(6, 50)},
    "paths": {"data": NOISY[:150], "modulation": "both"},
}


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
def test_each_route_to_a_likelihood_gives_the_dense_one(route):
    options = {"noise": "auto", "modulation": None, "method": "prior", "draws": 1} | ROUTES[route]
    ours, dense = (Density(quick_fit(**options, solver=x).model) for x in ("auto", "dense"))
    rng = np.random.default_rng(0)
    for vector in rng.normal(0, 0.02 if route == "paths" else 0.5, (3, ours.size)):
        (value, gradient), expected = ours(vector), dense(vector)
        assert value == pytest.approx(expected[0], rel=1e-7)
        np.testing.assert_allclose(gradient, expected[1], rtol=1e-4, atol=1e-4)
