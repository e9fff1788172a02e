import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pm_cgpr as cg
from pm_cgpr.cli import main
from pm_cgpr.families.stationary.expectation_propagation import _student_noise
from pm_cgpr.priors import likelihoods
from pm_cgpr.priors.likelihoods import Sites
from tests.helpers import NOISY, TIMES, modulated, quick_fit, table_kernel

T = TIMES[:300]
SIGNAL, AMPLITUDE, PHASE, _ = modulated(T)
RNG = np.random.default_rng(0)
DATA = {
    "student_t": NOISY[:300] + 20 * (np.arange(300) % 50 == 7),
    "bernoulli": 1.0 * (RNG.uniform(size=300) < special.expit(SIGNAL - 1)),
    "poisson": RNG.poisson(np.exp(SIGNAL - 1)),
}
LOG_PROB = {
    "student_t": lambda y, f: stats.t.logpdf(y, 3, f, 0.5),
    "bernoulli": lambda y, f: y * f - np.logaddexp(0, f),
    "poisson": lambda y, f: stats.poisson.logpmf(y, np.exp(f)),
}


@given(
    name=st.sampled_from(list(DATA)),
    count=st.integers(0, 30),
    mean=st.floats(-3, 3),
    variance=st.floats(0.01, 2),
)
def test_tilted_moments_are_the_integrals(name, count, mean, variance):
    y, f = count % 2 if name == "bernoulli" else count, np.linspace(-15, 35, 50_001)
    density = np.exp(LOG_PROB[name](y, f)) * stats.norm.pdf(f, mean, variance**0.5)
    mass, first, second = (integrate.trapezoid(density * (f - mean) ** k, f) for k in range(3))
    y, mean, spread = (np.array([x], dtype=float) for x in (y, mean, variance))
    if name == "student_t":
        tilt = likelihoods.student_tilt(y - mean, spread, 0.25, 3)
    else:
        tilt = likelihoods.count_tilt(name, y, mean, spread)
    shift = first / mass
    expected = np.log(mass), shift, second / mass - shift**2
    found = tilt.log_mass, variance * tilt.slope, variance - variance**2 * tilt.bend
    np.testing.assert_allclose(np.ravel(found), expected, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
def test_the_posterior_is_close_to_exact_sampling(name):
    """Against elliptical slice sampling of the true likelihood, in many chains at once."""
    t, y, rng = T[:40], DATA[name][:40], np.random.default_rng(1)
    priors = {"center_frequency": 10, "coherence_time": 0.5, "scale": 1.5, "offset": -0.5}
    priors |= {"student_t": {"noise_sd": 0.5, "nu": 3}, "poisson": {"noise_sd": 0}}.get(name, {})
    found = quick_fit(y, likelihood=name, envelope="matern32", priors=priors).latent(600)["real"]

    factor = np.linalg.cholesky(table_kernel([[2.25, 0.5, 10, 2]], t[:, None] - t).real)
    f = np.zeros((400, 40))
    for _ in range(300):
        other = rng.standard_normal(f.shape) @ factor.T
        level = LOG_PROB[name](y, f - 0.5).sum(axis=1) - rng.exponential(size=len(f))
        high = rng.uniform(0, 2 * np.pi, len(f))
        low, angle, todo = high - 2 * np.pi, high.copy(), np.arange(len(f))
        while len(todo):
            new = f[todo] * np.cos(angle[todo, None]) + other[todo] * np.sin(angle[todo, None])
            good = LOG_PROB[name](y, new - 0.5).sum(axis=1) > level[todo]
            f[todo[good]], todo = new[good], todo[~good]
            low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
            angle = rng.uniform(low, high)
    draws = found.values.reshape(-1, 40)
    assert np.abs((draws.mean(axis=0) - f.mean(axis=0)) / f.std(axis=0)).max() < 0.3
    assert np.mean(draws.std(axis=0) / f.std(axis=0)) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_outliers_are_warned_of_and_student_t_ignores_them():
    normal, robust = (quick_fit(DATA["student_t"], likelihood=x) for x in ("normal", "student_t"))
    assert any("6 of 300" in message and "student_t" in message for message in normal.warnings)
    errors = [
        np.abs(x.bands(draws=60)["amplitude"][1] - AMPLITUDE).mean() for x in (normal, robust)
    ]
    assert errors[1] < min(0.15, errors[0] / 2)
    assert robust.warnings == ()
    for call in (lambda: cg.compare({"a": normal, "b": robust}), robust.compute_log_likelihood):
        with pytest.raises(ValueError, match="cannot be compared soundly"):
            call()


def test_the_noise_is_found_again_after_its_scale_has_collapsed():
    rng, fit = np.random.default_rng(0), quick_fit(DATA["student_t"], draws=4)
    misfit = rng.standard_normal(3000) + 0.2 * rng.standard_t(1.5, 3000)
    settings = replace(
        fit._model.settings, recording=replace(fit._recording, y=misfit, t=np.arange(3000) / 100)
    )
    collapsed = Sites(misfit, misfit, noise_sd=1e-9, nu=20, settled=False)
    found = _student_noise(settings, fit._model.priors, collapsed, misfit, np.ones(3000))
    assert (found.noise_sd, found.nu) == pytest.approx((0.2, 1.5), rel=0.35)


@pytest.mark.slow
def test_events_in_trials_with_a_gap_are_fitted_saved_and_plotted():
    y = DATA["bernoulli"].reshape(3, 100).copy()
    y[1, 40:50] = np.nan
    fit = quick_fit(y, likelihood="bernoulli", draws=20)
    bands = fit.bands(draws=40)
    assert np.cos(bands["phase"].values[1].ravel() - PHASE).mean() > 0.8
    assert bands["amplitude"].units == "logit"
    np.testing.assert_array_equal(fit.idata.observed_data["y"], y)
    loaded = pickle.loads(pickle.dumps(fit))
    xr.testing.assert_identical(loaded.bands(draws=40), bands)
    assert str(loaded) == str(fit)
    assert "logit" in loaded.plot_spectrum().axes[0].get_ylabel()


@pytest.mark.parametrize(("name", "pooling"), [("poisson", "partial"), ("bernoulli", "complete")])
@pytest.mark.slow
def test_a_trial_may_have_no_events(name, pooling):
    y = np.vstack([DATA[name].reshape(3, 100), np.zeros(100)])
    bands = quick_fit(y, likelihood=name, pooling=pooling, draws=20).bands(draws=40)
    assert np.cos(bands["phase"].values[1, :3].ravel() - PHASE).mean() > 0.8
    assert np.isfinite(bands["amplitude"]).all()
    with pytest.raises(ValueError, match="data is constant"):
        quick_fit(0 * y, likelihood=name)


@pytest.mark.slow
def test_counts_from_the_command_line(tmp_path):
    np.save(tmp_path / "counts.npy", DATA["poisson"])
    flags = f"--fs 100 --band 8 13 --noise white --method laplace --seed 1 --out {tmp_path}".split()
    assert main(["fit", str(tmp_path / "counts.npy"), "--likelihood", "poisson", *flags]) == 0
    assert np.cos(pd.read_csv(tmp_path / "bands.csv")["phase"] - PHASE).mean() > 0.9


@pytest.mark.parametrize(
    ("name", "change", "options", "message"),
    [
        ("bernoulli", 2, {}, "0 or 1, not 2"),
        ("poisson", -1, {}, "whole counts of 0 or more, not -1"),
        ("poisson", 0.5, {}, "not 0.5"),
        ("poisson", 1, {"yerr": 1}, "Leave yerr out"),
        ("student_t", 1, {"priors": {"nu": pm.Gamma.dist(2, 1)}}, "fixed at a number"),
    ],
)
def test_values_that_do_not_fit(name, change, options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(np.r_[DATA[name], change], likelihood=name, **options)
