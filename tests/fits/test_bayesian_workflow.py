"""The usual steps of PyMC and ArviZ, taken with a fit or a hand-written model."""

import pickle
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import pm_cgpr as cg
from pm_cgpr.compat import group, group_names
from tests.helpers import NOISY, PYTHON, quick_fit

T = np.arange(60) / 50
Y = np.cos(2 * np.pi * 7 * T) + np.random.default_rng(0).normal(0, 0.1, 60)
ON_ARVIZ_1 = pytest.mark.skipif(not hasattr(az, "loo_r2"), reason="ArviZ 0 lacks these checks")


def tone_fit(**options):
    return quick_fit(Y, **{"fs": 50, "band": (6, 8)} | options)


def tone_model(extend=lambda: None, **options):
    with pm.Model(**options) as model:
        extend()
        gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 6, 8)))
        gp.marginal_likelihood("y", X=T[:, None], y=Y, sigma=0.1)
    return model, gp


def sampled(gp, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        idata = cg.sample(gp, **{"random_seed": 0, "progressbar": False} | options)
    return idata, " ".join(str(x.message) for x in heard)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extend", "density"),
    [
        (
            lambda: pm.Bernoulli("hit", pm.Normal("a", 0.8, 0.3), observed=np.ones(10, int)),
            lambda a: stats.norm.pdf(a, 0.8, 0.3) * a**10 * (a < 1),
        ),
        (
            lambda: pm.Gamma("wait", alpha=pm.Normal("a", 1, 1), beta=1, observed=[0.3, 0.1]),
            lambda a: stats.norm.pdf(a, 1, 1) * stats.gamma.pdf(0.3, a) * stats.gamma.pdf(0.1, a),
        ),
    ],
    ids=["probability", "shape"],
)
def test_parameters_stay_where_pymc_allows_them(extend, density):
    draws = sampled(tone_model(extend)[1])[0]["posterior"]["a"].values.ravel()
    grid = np.linspace(1e-4, 5, 20_000)
    below = np.interp(draws, grid, np.cumsum(density(grid)) / density(grid).sum())
    assert np.all(density(draws) > 0)
    assert stats.kstest(below, "uniform").statistic < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_funnel_warns(seed):
    _, gp = tone_model(lambda: pm.Normal("x", 0, pm.LogNormal("spread", 0, 1.5), shape=9))
    assert "spread" in sampled(gp, random_seed=seed)[1]


@pytest.mark.slow
def test_a_wall_gives_divergences_within_a_trajectory():
    idata, said = sampled(
        tone_model(lambda: pm.Bernoulli("b", pm.Normal("a", 0.8, 0.3), observed=[1]))[1]
    )
    found = group(idata, "sample_stats")
    assert (found["diverging"] & (found["tree_depth"] > 1)).any()
    assert "diverged" in said


def test_an_unnamed_shared_variable_is_data():
    _, gp = tone_model(lambda: pm.Normal("a", pytensor.shared(3.0), 0.1))
    assert float(sampled(gp, draws=200)[0]["posterior"]["a"].mean()) == pytest.approx(3, abs=0.03)


def test_data_of_unequal_length_never_reach_compiled_code():
    with pm.Model() as model:
        gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 6, 8)))
        gp.marginal_likelihood("y", X=pm.Data("X", T[:, None]), y=pm.Data("data", Y), sigma=0.1)
        pm.set_data({"data": Y[:20]})
    with pytest.raises(ValueError, match="60 times, 20 values"):
        model.compile_logp(mode=PYTHON)({"frequency_interval__": 0.0})


@pytest.mark.slow
def test_thinning_and_warm_up_are_recorded():
    found = group(tone_fit(method="nuts", tune=100).idata, "sample_stats")
    assert found.sizes["draw"] == 200
    assert found.attrs["thinning"] >= 1
    assert found.attrs["tuning_steps"] >= 100
    assert all(len(np.unique(x)) == 1 for x in found["step_size"].values)


@pytest.mark.slow
def test_laplace_says_what_its_draws_are_worth():
    fit = quick_fit(noise="auto", draws=1000)
    attrs, table = fit.idata["posterior"].attrs, fit.summary()
    assert 100 < attrs["effective_draws"] < 2000
    assert (table["ess"] == attrs["effective_draws"]).all()
    assert (table["pareto_k"] == attrs["pareto_k"]).all()
    by_arviz = float(az.ess(fit.idata, var_names=["scale"])["scale"])
    assert by_arviz == pytest.approx(attrs["effective_draws"], rel=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 0])
def test_laplace_leaves_out_points_that_cannot_be_evaluated(seed):
    rng = np.random.default_rng(seed)
    t = [np.arange(-40, end) / 50 for end in rng.integers(20, 70, 14)]
    y = [np.where(x > 0, 1, 2) * np.cos(2 * np.pi * (10 * x + rng.uniform())) for x in t]
    y = [x + rng.normal(0, 0.5, len(x)) for x in y]
    fit = quick_fit(y, t=t, modulation="amplitude", noise="ou", draws=1000)
    change = fit.bands(baseline=(-0.7, -0.2))["amplitude_change"].sel(time=0.3, bound="median")
    assert float(change) == pytest.approx(0.5, abs=0.12)


@pytest.mark.slow
def test_fits_in_threads_leave_the_process_as_it_was():
    def state():
        config = pytensor.config
        flags = config.traceback__limit, config.cxx, config.optdb__max_use_ratio, config.mode
        return flags, {x["filepath"]: x["num_threads"] for x in threadpool_info()}

    def work(k):
        time.sleep(0.05 * k)
        options = {"fs": 100, "band": (8, 13), "method": "laplace", "noise": "white", "draws": 20}
        return cg.fit(NOISY[: 150 + 50 * k], **options, progressbar=False).bands(draws=20)

    usual = pytensor.config.change_flags(traceback__limit=8)  # which a fit sets to 0 for a while
    with usual, threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        flags, threads = state()
        list(pool.map(work, range(4)))
        assert state()[0] == flags
        assert threads.items() <= state()[1].items()  # a fit may load further libraries


FIXED = {"center_frequency": 7, "coherence_time": 2, "scale": 1, "roughness": 1, "offset": 0}


def dense_covariance(noise_sd):
    lag = np.abs(T[:, None] - T)
    envelope = (1 + np.sqrt(3) * lag / 2) * np.exp(-np.sqrt(3) * lag / 2)
    return envelope * np.cos(2 * np.pi * 7 * lag) + noise_sd**2 * np.eye(len(T))


def test_predictive_draws_are_of_each_sample_given_the_others():
    fit = tone_fit(priors=FIXED | {"noise_sd": 0.1}, draws=500)
    plain = group(fit.compute_log_likelihood(), "log_likelihood").copy(deep=True)
    idata = fit.compute_log_likelihood(predictive=True)
    xr.testing.assert_allclose(group(idata, "log_likelihood"), plain)
    precision = np.linalg.inv(dense_covariance(0.1))
    sd, drawn = precision.diagonal() ** -0.5, idata["posterior_predictive"]["y"]
    np.testing.assert_allclose(
        drawn.mean(("chain", "draw")), Y - sd**2 * (precision @ Y), atol=0.015
    )
    np.testing.assert_allclose(drawn.std(("chain", "draw")), sd, rtol=0.08)


@pytest.mark.slow
def test_predictive_draws_of_trials_with_gaps_match_their_data():
    y = np.where(np.arange(120).reshape(2, 60) == 7, np.nan, [Y, Y[::-1]])
    idata = quick_fit(y, fs=50, band=(6, 8), pooling="complete").compute_log_likelihood(
        predictive=True
    )
    errors = (
        idata["posterior_predictive"]["y"].mean(("chain", "draw")) - idata["observed_data"]["y"]
    )
    assert errors.shape == (119,)
    assert float(errors.std()) < 0.15


@ON_ARVIZ_1
@pytest.mark.filterwarnings("ignore")
def test_arviz_finds_the_true_r2_and_a_strong_likelihood():
    fit, (_, gp) = tone_fit(method="nuts", draws=500), tone_model()
    for idata in (
        fit.compute_log_likelihood(predictive=True),
        gp.compute_log_likelihood(sampled(gp)[0], predictive=True),
    ):
        assert az.loo_r2(idata, var_name="y").mean == pytest.approx(0.98, abs=0.015)
        assert abs(np.corrcoef(az.loo_pit(idata)["y"], Y)[0, 1]) < 0.4
    table = az.psense_summary(fit.compute_log_likelihood("recording"), var_names=["noise_sd"])
    assert table.loc["noise_sd", "likelihood"] > 0.05 > table.loc["noise_sd", "prior"]


@pytest.mark.slow
def test_by_recording_gives_the_joint_density_and_the_prior():
    fit = tone_fit(priors=FIXED | {"noise_sd": pm.Gamma.dist(2, 10)}, draws=3)
    idata = fit.compute_log_likelihood("recording")
    sd = float(idata["posterior"]["noise_sd"][1, 2])
    joint = stats.multivariate_normal(cov=dense_covariance(sd)).logpdf(Y)
    assert float(idata["log_likelihood"]["y"][1, 2]) == pytest.approx(joint, abs=1e-4)
    prior = stats.gamma.logpdf(sd, 2, scale=0.1)
    assert float(idata["log_prior"]["noise_sd"][1, 2]) == pytest.approx(prior)

    _, gp = tone_model()
    own = gp.compute_log_likelihood(sampled(gp, draws=10)[0], by="recording")
    np.testing.assert_allclose(own["log_prior"]["frequency"], -np.log(2))
    assert np.std(own["log_likelihood"]["y"].values) > 0.1
    with pytest.raises(ValueError, match="Leave by out"):
        fit.compute_log_likelihood("recording", predictive=True)


@pytest.mark.slow
def test_prior_draws_ignore_the_data(tmp_path):
    fit = tone_fit(method="prior", priors={"scale": 5, "coherence_time": 10}, draws=500)
    assert "posterior" not in group_names(fit.idata)
    centers = fit.idata["prior"]["center_frequency"].values.ravel()
    assert stats.kstest(centers, stats.uniform(6, 2).cdf).statistic < 0.05
    latent = fit.latent(1000, t=[0.5])
    assert (
        stats.kstest(latent["amplitude"].values.ravel(), stats.rayleigh(0, 5).cdf).statistic < 0.06
    )
    assert "PRIOR" in fit.plot().axes[0].get_title("right")
    assert "center_frequency" in fit.model.named_vars
    fit.save(tmp_path / "prior.nc")
    xr.testing.assert_identical(cg.load(tmp_path / "prior.nc").bands(draws=8), fit.bands(draws=8))
    with pytest.raises(ValueError, match="draws of the prior"):
        cg.compare({"prior": fit, "fitted": tone_fit()})


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"modulation": "both"},
        {"data": NOISY[:400].reshape(4, -1), "condition": list("aabb")},
        {"data": NOISY[:400].reshape(4, -1), "modulation": "amplitude", "locked": True},
    ],
    ids=["paths", "trials", "events"],
)
def test_every_family_has_prior_bands(options):
    fit = quick_fit(**options, method="prior", draws=50)
    lower, _, upper = fit.bands(draws=100)["amplitude"]
    assert float((upper / lower).median()) > 10
    assert fit.plot().axes


def test_sample_latent_takes_prior_draws():
    model, gp = tone_model()
    prior = pm.sample_prior_predictive(
        400, model=model, random_seed=0, compile_kwargs={"mode": PYTHON}
    )
    latent = gp.sample_latent(prior, Xnew=[[0.5]], random_seed=0)
    np.testing.assert_allclose(latent["frequency"][..., 0], prior["prior"]["frequency"], rtol=1e-5)
    assert stats.kstest(latent["amplitude"].values.ravel(), "rayleigh").statistic < 0.08


def test_assigned_draws_take_effect_everywhere():
    fit = tone_fit()
    before = fit.summary().loc["scale", "median"], float(fit.bands(t=[99.0])["amplitude"][1, 0])
    other = fit.idata.copy()
    other["posterior"] = group(other, "posterior").assign(scale=lambda x: 100 * x["scale"])
    fit.idata = other
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert each.summary().loc["scale", "median"] == pytest.approx(100 * before[0])
        assert float(each.bands(t=[99.0])["amplitude"][1, 0]) > 10 * before[1]


def test_draws_of_another_model_or_other_data_are_refused():
    fit = tone_fit(draws=10)
    kept = fit.summary()
    with pytest.raises(ValueError, match=r"lack .*ou_scale"):
        tone_fit(noise="ou", draws=10).idata = fit.idata
    with pytest.raises(ValueError, match="other data"):
        fit.idata = quick_fit(2 * Y, fs=50, band=(6, 8), draws=10).idata
    with pytest.raises(TypeError, match="posterior group"):
        fit.idata = {"scale": 1}
    assert fit.summary().equals(kept)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_an_extended_model_gives_the_bands():
    fit = tone_fit(priors={"coherence_time": 100, "roughness": 1})
    start = {x.name: float(fit.idata["posterior"][x.name].median()) for x in fit.model.free_RVs}
    assert start["center_frequency"] < 7.03
    with fit.model as model:
        pm.Normal("counter", model["center_frequency"], 0.001, observed=7.05)
        options = {"chains": 2, "cores": 1, "nuts_sampler": "pymc", "init": "adapt_diag"}
        fit.idata = pm.sample(
            200, tune=300, initvals=start, random_seed=0, progressbar=False, **options
        )
    assert fit.summary().loc["center_frequency", "median"] == pytest.approx(7.05, abs=0.002)
    assert float(fit.bands()["frequency"][1].mean()) > 7.03
    assert "Laplace" not in " ".join(fit.warnings)
    with pytest.raises(ValueError, match="extended by counter"):
        cg.compare({"extended": fit, "plain": tone_fit()})


def test_the_models_data_have_dims_and_other_times_are_refused():
    model = quick_fit(Y, t=1700 + T, band=(6, 8), yerr=0.1 + T / 100, draws=10).model
    assert [list(model.named_vars_to_dims[x]) for x in ("t", "data", "yerr")] == [["time"]] * 3
    with pytest.raises(ValueError, match=r"fit\.bands\(t=times\)"):
        pm.set_data({"t": T[:5]}, model=model)


def test_latent_draws_keep_the_users_dims():
    with pm.Model(coords={"mouse": list("abc"), "hour": 50 * T}):
        gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(7))
        gp.marginal_likelihood(
            "y", X=T[:, None], y=np.outer([1, 2, 3], Y), sigma=0.3, dims=("mouse", "hour")
        )
    latent = gp.sample_latent(draws=100)
    assert latent["amplitude"].dims == ("chain", "draw", "mouse", "hour")
    assert float(latent["amplitude"].sel(mouse="c", hour=5).mean()) == pytest.approx(3, abs=0.2)
    xr.testing.assert_equal(latent.sel(trial=2, time=0.1), latent.sel(mouse="c", hour=5))
    whole, each = (cg.bands(latent, simultaneous=x)["real"] for x in (True, False))
    assert float((whole[2] - whole[0]).mean()) > float((each[2] - each[0]).mean())
    assert cg.plot_bands(cg.bands(latent)).axes
    assert gp.sample_latent(Xnew=[[0.0]], draws=2)["real"].dims[2:] == ("mouse", "time")


def test_only_radians_on_the_circle_are_wrapped():
    def phase(center):
        angles = np.angle(np.exp(1j * np.random.default_rng(0).normal(center, 0.05, (1, 400))))
        return xr.DataArray(angles, dims=("chain", "draw"), name="phase")

    degrees = np.rad2deg(phase(2))
    np.testing.assert_allclose(cg.bands(degrees), np.quantile(degrees, [0.05, 0.5, 0.95]))
    np.testing.assert_allclose(np.cos(cg.bands(phase(np.pi) + 1)), -np.cos(1), atol=0.1)
    with pytest.raises(ValueError, match="not as radians"):
        cg.bands(np.rad2deg(phase(np.pi)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_forecasts_error_holds_what_changes_with_the_seed():
    tables = []
    for seed in range(4):
        options = {"fs": None, "band": (1 / 16, 1 / 8), "noise": "auto", "random_seed": seed}
        fits = {
            x: quick_fit(cg.datasets.sunspots(), kernel=x, **options)
            for x in ("harmonic", "periodic")
        }
        tables.append(cg.compare(fits, "forecast"))
    differences = [x["difference"]["harmonic"] - x["difference"]["periodic"] for x in tables]
    assert np.std(differences, ddof=1) < 1.3 * np.mean([x["difference_se"].max() for x in tables])


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: tone_fit(draws=10**9),
        lambda fit: tone_fit(tune=10**9, method="nuts"),
        lambda fit: fit.bands(draws=10**7),
        lambda fit: fit.latent(draws=10**6),
        lambda fit: fit.bands(t=np.broadcast_to(0.0, 10**8)),
    ],
)
def test_requests_past_a_limit_are_refused(call):
    with pytest.raises(ValueError, match="over the limit of"):
        call(tone_fit(draws=10))


def test_volts_are_printed_as_microvolts():
    fit = quick_fit(xr.DataArray(1e-5 * NOISY, dims="time", attrs={"units": "V"}))
    (row,) = (x.split() for x in str(fit).splitlines() if x.startswith("noise_sd"))
    assert float(row[1]) == pytest.approx(5, rel=0.1)
    assert (row[4], row[-1]) == ("µV", "V")
    assert fit.summary().loc["noise_sd", "median"] == pytest.approx(5e-6, rel=0.1)


@pytest.mark.parametrize("progressbar", [False, True])
def test_a_loaded_fit_is_as_quiet_as_it_was_made(progressbar, tmp_path):
    quick_fit(NOISY[:200], progressbar=progressbar).save(tmp_path / "fit.nc")
    assert cg.load(tmp_path / "fit.nc")._state.progressbar is progressbar
    assert not cg.load(tmp_path / "fit.nc", progressbar=False)._state.progressbar
