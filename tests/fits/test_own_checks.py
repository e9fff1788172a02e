"""Checks of hand-written hierarchies and latent processes, and of a comparison's contenders."""

import re

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, stats

import pm_cgpr as cg
from benchmarks import generate
from pm_cgpr.compat import inference_data
from tests.fits.test_custom import QUICK, around, idata_of, observe, quietly, rhythm, warnings_of
from tests.helpers import PYTHON, TIMES, quick_fit

T = TIMES[:200]


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 40])
def test_a_funnels_joint_maximum_is_no_missed_mode(count):
    rng, t = np.random.default_rng(0), T[:100]
    y = np.array([generate.rhythm(rng, t, f, 0.3, 1)[0].real for f in rng.normal(10, 0.7, count)])
    with pm.Model():
        f = pm.Uniform("f", 7, 14) + pm.HalfNormal("sd", 1) * pm.Normal("z", shape=count)
        gp = observe(rhythm(f, 0.3), y + rng.normal(0, 0.5, y.shape), t)
    assert "mode" not in warnings_of(gp, quietly(cg.sample, gp, **QUICK))


def test_draws_far_from_the_mass_are_warned_of_in_any_variable():
    y = np.cos(2 * np.pi * 10 * T) + np.random.default_rng(0).normal(0, 0.5, 200)
    with pm.Model():
        gp = observe(rhythm(10), y, T, sigma=pm.HalfNormal("sd", 5))
    assert "main mode" in warnings_of(gp, idata_of(sd=around(2.0)))
    assert not warnings_of(gp, idata_of(sd=around(0.47, 0.03)))


@pytest.mark.parametrize(("beyond", "is_pressed"), [(-0.3, False), (3.0, True)])
def test_only_a_peak_beyond_its_prior_presses_on_the_edge(beyond, is_pressed):
    y = np.cos(2 * np.pi * 10 * T) + np.random.default_rng(0).normal(0, 0.5, 200)
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 5, 10)), y, T)
    cut = stats.truncnorm(-np.inf, -beyond, 10 + 0.1 * beyond, 0.1)
    draws = cut.rvs((2, 500), random_state=0)
    assert ("pressed" in warnings_of(gp, idata_of(f=draws))) == is_pressed


def test_whole_bounds_whose_sum_overflows_a_byte_are_sampled():
    y = np.cos(2 * np.pi * 10 * T) + np.random.default_rng(0).normal(0, 0.5, 200)
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 70, 120) / 10), y, T)
    idata = quietly(cg.sample, gp, **QUICK | {"draws": 50, "tune": 50})
    assert float(idata.posterior["f"].median()) == pytest.approx(100, abs=3)


def test_a_model_with_a_discrete_variable_is_checked():
    y = np.cos(2 * np.pi * 30 * T) + np.random.default_rng(0).normal(0, 0.5, 200)
    with pm.Model():
        gp = observe(rhythm(pm.DiscreteUniform("f", 2, 40)), y, T)
    assert not warnings_of(gp, idata_of(f=np.full((2, 20), 30)))
    assert re.search(
        r"unexplained: near (30|29\.)", warnings_of(gp, idata_of(f=np.full((2, 20), 5)))
    )


def latent_with_exact_draws(y, frequency, sd):
    """Under a normal likelihood f has a closed form, and the linearised data are the data."""
    with pm.Model():
        gp = cg.ComplexLatent(cov_func=rhythm(frequency))
        pm.Normal("y", gp.prior("f", X=T[:, None]), sd, observed=y)
    prior, rng = rhythm(frequency)(T[:, None]).eval(mode=PYTHON), np.random.default_rng(0)
    gain = np.linalg.solve(prior + sd**2 * np.eye(200), prior).T
    f = rng.multivariate_normal(gain @ y, prior - gain @ prior, (2, 20))
    arrays = {"f": (("chain", "draw", "k"), f), "f_rotated_": (("chain", "draw", "j"), 0 * f)}
    posterior = xr.Dataset(arrays, {"chain": [0, 1], "draw": np.arange(20)})
    exact = np.linalg.solve(np.linalg.cholesky(prior + sd**2 * np.eye(200)), y)
    return gp, inference_data({"posterior": posterior}), exact


def test_a_latent_process_has_the_residuals_of_the_marginal_one():
    y = np.cos(2 * np.pi * 10 * T) + np.random.default_rng(1).normal(0, 0.5, 200)
    gp, idata, exact = latent_with_exact_draws(y, 10, 0.5)
    checked = cg.check(gp, idata)
    assert not checked.warnings
    np.testing.assert_allclose(checked.residuals(), exact, atol=0.2)
    assert (len(checked.plot_residuals().axes), len(checked.plot_spectrum().axes)) == (3, 2)
    assert "peak unexplained" in warnings_of(*latent_with_exact_draws(y, 40, 0.85)[:2])
    with pytest.raises(TypeError, match=r"goes to pm\.sample"):
        cg.sample(gp)


@pytest.mark.slow
def test_counts_at_the_wrong_frequency_are_warned_of():
    counts = np.random.default_rng(0).poisson(np.exp(1 + np.cos(2 * np.pi * 10 * T)))
    with pm.Model() as model:
        center = pm.Data("center", 10.0)
        gp = cg.ComplexLatent(
            cov_func=pm.HalfNormal("s") ** 2 * rhythm(pm.Normal("f", center, 0.2))
        )
        pm.Poisson("y", pm.math.exp(1 + gp.prior("g", X=T[:, None])), observed=counts)
    for center, is_wrong in ((10, False), (35, True)):
        model.set_data("center", center)
        options = {"chains": 1, "random_seed": 1, "progressbar": False, "nuts_sampler": "nutpie"}
        said = warnings_of(gp, pm.sample(150, tune=150, model=model, **options))
        assert ("unexplained" in said) == is_wrong


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize("is_modulated", [False, True])
def test_replicates_of_trials_keep_each_trials_level(is_modulated, has_gap):
    rng, levels = np.random.default_rng(0), np.array([0, 0.5, -3, 40, 0, 1])
    y = np.cos(2 * np.pi * (10 * T + rng.uniform(size=(6, 1)))) + rng.normal(0, 0.3, (6, 200))
    y += levels[:, None]
    y[1, 20:60] *= np.nan if has_gap else 1
    kernel = cg.cov.Modulated(cg.cov.Harmonic(10), pm.gp.cov.Matern32(1, 1), gain=lambda t: 1 + t)
    with pm.Model() as model:
        sigma = cg.background(y, 100, band=(8, 13), noise="white", priors={"noise_sd": 0.3})
        observe(kernel if is_modulated else rhythm(10), y, T, sigma)
    replicates = np.full((20, 6, 200), np.nan)
    replicates[:, ~np.isnan(y)] = pm.draw(model["y"], 20, 1, mode=PYTHON).reshape(20, -1)
    misses = np.nanmean(replicates, axis=2) - np.nanmean(y, axis=1)
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(0.3 / np.sqrt(200), rel=0.3)


def trials_of_sizes(*sizes):
    noise = np.random.default_rng(0).normal(0, 0.2, (len(sizes), 100))
    return np.array(sizes)[:, None] * np.cos(2 * np.pi * 10 * T[:100]) + noise


def test_averages_over_trials_follow_a_selection():
    with pm.Model(coords={"epoch": list("abcd"), "s": T[:100]}):
        gp = cg.ComplexMarginal(cov_func=4 * rhythm(10, 1))
        gp.marginal_likelihood("y", T[:100], trials_of_sizes(1, -1, 3, 3), 0.2, dims=("epoch", "s"))
    latent = gp.sample_latent(draws=40, random_seed=1)
    for picked, size, locking in ((["a", "b"], 1, 0), (["c", "d"], 3, 1), ("c", 3, 1)):
        bands = cg.bands(latent.sel(epoch=picked)).sel(bound="median")
        assert float(bands["mean_amplitude"].mean()) == pytest.approx(size, abs=0.1)
        assert float(bands["itpc"].mean()) == pytest.approx(locking, abs=0.1)
    kept = cg.bands(latent.where(latent["trial"] > 1, drop=True))["mean_amplitude"]
    assert float(kept.mean()) == pytest.approx(3, abs=0.1)
    of_all = cg.bands(latent.sel(epoch=["a", "b"])["mean_amplitude"])
    assert "4 trials" in cg.plot_bands(of_all).axes[0].get_ylabel().replace("\n", " ")


def test_averages_of_a_fit_follow_a_selection_within_each_condition():
    y, condition = trials_of_sizes(1, 3, 2, 4), ["a", "a", "b", "b"]
    latent = quick_fit(y, condition=condition, pooling="complete", draws=20).latent(draws=20)
    means = cg.bands(latent.sel(trial=[0, 3]))["mean_amplitude"].sel(bound="median").mean("time")
    np.testing.assert_allclose(means.sel(condition=["a", "b"]), [1, 4], atol=0.15)


def ranges_in(text):
    found = re.findall(r"([\d.]+) times the data's power at ([\d.]+)(?: to ([\d.]+))?", text)
    return [(float(ratio), float(low), float(high or low)) for ratio, low, high in found]


@pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
def test_a_comparison_says_where_its_winner_is_off_and_spares_a_sound_one():
    rng, t = np.random.default_rng(0), TIMES
    sound = generate.rhythm(rng, t, 10, 0.5, 1)[0].real + rng.normal(0, 0.5, 800)
    options = {"draws": 50, "modulation": None}

    def compared(y):
        return cg.compare({str(x): quick_fit(y, kernel=x, **options) for x in ("harmonic", None)})

    table = compared(sound)
    assert table["misfit"]["harmonic"] == ""
    assert any(x < 0.5 and low < 10 < high for x, low, high in ranges_in(table["misfit"]["None"]))
    with pytest.warns(cg.FitWarning, match="'harmonic' wins, but fits badly"):
        table = compared(sound + generate.rhythm(rng, t, 25, 0.3, 0.5)[0].real)
    assert table["warning"].to_dict() == {"harmonic": True, "None": False}
    assert any(
        x < 0.5 and 22 < low < high < 28 for x, low, high in ranges_in(table["misfit"].iloc[0])
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
def test_a_floor_above_very_clean_data_is_no_misfit():
    rng = np.random.default_rng(0)
    y = np.cos(2 * np.pi * 10 * TIMES) + rng.normal(0, 0.01, 800)
    fits = {x: quick_fit(y, noise="ou", envelope=x) for x in ("matern32", "matern52")}
    assert float(fits["matern32"].residuals().std()) < 0.5
    assert not cg.compare(fits)["misfit"].any()


@pytest.mark.slow
def test_the_harmonics_of_motor_beta_are_said_to_fit_badly(recordings):
    y = np.load(recordings / "sample_data_1.npy")
    options = {"fs": 1000, "band": (13, 30), "noise": "auto", "modulation": None}
    fits = {x: quick_fit(y, kernel=x, **options) for x in ("harmonic", "periodic")}
    with pytest.warns(cg.FitWarning, match="fits badly"):
        table = cg.compare(fits)
    (ratio, low, high), *_ = ranges_in(table["misfit"]["periodic"])
    assert table["warning"]["periodic"]
    assert 29 < low < high < 39
    frequency, power = signal.periodogram(y, 1000, "hann")
    model = fits["periodic"].spectrum()["total"].sel(bound="median").sel(frequency=slice(low, high))
    expected = float(model.mean()) / power[(frequency > low) & (frequency < high)].mean()
    assert ratio == pytest.approx(expected, rel=0.4)
