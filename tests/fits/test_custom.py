"""Hand-written models: their background, sampling, checks and comparison."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, signal, special, stats

import pm_cgpr as cg
from pm_cgpr.compat import group, inference_data
from pm_cgpr.custom.density import CustomDensity
from pm_cgpr.gp.marginal import series_of
from tests.helpers import NOISY, PYTHON, TIMES, quick_fit, table_kernel

T = TIMES[:120]
Y = np.cos(2 * np.pi * 10.3 * T) + 0.5 * np.random.default_rng(4).standard_normal(120)
QUICK = {"draws": 250, "tune": 150, "chains": 2, "random_seed": 1, "progressbar": False}


def observe(cov, y=Y, t=T, sigma=0.5, **options):
    gp = cg.ComplexMarginal(cov_func=cov, **options)
    gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=sigma)
    return gp


def rhythm(frequency, time=0.5):
    return cg.cov.Harmonic(frequency) * pm.gp.cov.Matern32(1, time)


def covariance(frequency, t=T):
    matrix = table_kernel([[1, 0.5, frequency, 2]], t[:, None] - t).real
    return matrix + 0.25 * np.eye(len(t))


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)
        return function(*arguments, **options)


def idata_of(**draws):
    """From (chain, draw) of each variable."""
    posterior = xr.Dataset({name: (("chain", "draw"), x) for name, x in draws.items()})
    coords = {dim: np.arange(size) for dim, size in posterior.sizes.items()}
    return inference_data({"posterior": posterior.assign_coords(coords)})


def around(center, sd=0.05):
    return np.random.default_rng(0).normal(np.reshape(center, (-1, 1)), sd, (2, 100))


def warnings_of(gp, idata):
    return " ".join(quietly(cg.check, gp, idata).warnings)


@pytest.fixture(scope="module")
def sampled():
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 2, 45)))
    return gp, quietly(cg.sample, gp, **QUICK)


@pytest.fixture(scope="module")
def noise_alone():
    with pm.Model():
        gp = observe(pm.gp.cov.WhiteNoise(0.0), sigma=pm.LogNormal("sd", 0, 1))
    return gp, quietly(cg.sample, gp, **QUICK)


def test_draws_and_evidence_are_those_of_integration(sampled, noise_alone):
    grid = np.linspace(8, 13, 201)  # outside it there is no mass to speak of
    logs = np.array([stats.multivariate_normal(cov=covariance(f)).logpdf(Y) for f in grid])
    weights, draws = special.softmax(logs), sampled[1].posterior["f"]
    sd = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    assert float(draws.mean()) == pytest.approx(weights @ grid, abs=0.5 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.3)
    table = cg.compare({"noise": noise_alone, "rhythm": sampled})
    exact = np.log(integrate.simpson(np.exp(logs), x=grid) / 43)
    assert table.loc["rhythm", "log_evidence"] == pytest.approx(exact, abs=0.1)
    assert not table["warning"].any()


@pytest.mark.slow
def test_every_criterion_and_arviz_tell_a_rhythm_from_noise(sampled, noise_alone):
    models = {"noise": noise_alone, "rhythm": sampled}
    idatas = {name: gp.compute_log_likelihood(idata) for name, (gp, idata) in models.items()}
    theirs = az.compare(idatas)
    assert theirs.loc["rhythm", "weight"] > 0.8
    ours, loo = quietly(cg.compare, models, "loo"), az.loo(idatas["rhythm"])
    elpd = getattr(loo, "elpd_loo", None) or loo.elpd
    assert ours.loc["rhythm", "elpd_loo"] == pytest.approx(elpd, abs=0.3)
    table = cg.compare(models, "forecast")
    assert table.loc["noise", "difference"] < -20
    assert table.attrs["horizon"] == pytest.approx(1 / 10.3, rel=0.05)


def test_terms_are_conditional_densities_in_the_users_order():
    order = np.random.default_rng(0).permutation(120)
    t, y = T[order], Y[order]
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 8, 13)), y, t)
    terms = gp.compute_log_likelihood(idata_of(f=[[9.0, 10.5]])).log_likelihood["y"]
    np.testing.assert_array_equal(terms["time"], t)
    precision = np.linalg.inv(covariance(10.5, t))
    exact = stats.norm.logpdf(precision @ y / precision.diagonal(), 0, precision.diagonal() ** -0.5)
    np.testing.assert_allclose(terms[0, 1], exact, atol=1e-6)


def test_terms_of_trials_with_a_gap_are_their_densities():
    y = Y.reshape(3, 40).copy()
    y[1, 5:9] = np.nan
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 8, 13)), y, T[:40])
    terms = gp.compute_log_likelihood(idata_of(f=[[10.0]]), by="trial").log_likelihood["y"]
    for row, term in zip(y, terms[0, 0], strict=True):
        known = ~np.isnan(row)
        exact = stats.multivariate_normal(cov=covariance(10, T[:40][known])).logpdf(row[known])
        assert term == pytest.approx(exact)


def default_model(y, noise):
    with pm.Model() as model:
        f = pm.Uniform("center_frequency", 8, 13)
        time = (1.5 + pm.LogNormal("excess_cycles", np.log(3), 2)) / f
        sigma = cg.background(y, fs=100, band=(8, 13), above=f, noise=noise)
        kernel = pm.HalfNormal("scale", 2) ** 2 * rhythm(f, time)
        return model, observe(kernel, y, TIMES[: y.shape[-1]], sigma)


def default_fit(y, noise):
    options = {"envelope": "matern32", "modulation": None, "pooling": "complete"}
    return quick_fit(y, noise=noise, priors={"scale": pm.HalfNormal.dist(2)}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(200,), (2, 100)])
def test_the_background_makes_the_density_of_a_fit(shape):
    y = 30 + NOISY[:200].reshape(shape)
    ours, theirs = default_model(y, "auto")[0], default_fit(y, "auto").model
    rng = np.random.default_rng(0)
    point = {name: x + rng.normal(0, 0.3) for name, x in theirs.initial_point().items()}
    assert point.keys() == ours.initial_point().keys()
    found = [model.compile_logp(mode=PYTHON)(point) for model in (ours, theirs)]
    assert found[0] == pytest.approx(found[1], abs=1e-5)


@pytest.mark.parametrize("noise", ["ou", pytest.param("auto", marks=pytest.mark.slow)])
def test_the_default_model_by_hand_has_the_evidence_of_a_fit(noise):
    y = 30 + NOISY[:200]
    gp = default_model(y, noise)[1]
    models = {"hand": (gp, quietly(cg.sample, gp, **QUICK)), "fit": default_fit(y, noise)}
    table = quietly(cg.compare, models)
    assert table["difference"].min() == pytest.approx(0, abs=0.5)


def test_the_offset_is_in_predictions_of_data_and_not_in_the_rhythm():
    priors = {"noise_sd": 0.5, "offset": 30}
    with pm.Model():
        sigma = cg.background(Y + 30, fs=100, band=(8, 13), noise="white", priors=priors)
        gp = observe(rhythm(10.3), Y + 30, sigma=sigma)
    exact = Y - 0.25 * np.linalg.solve(covariance(10.3), Y)
    for with_noise in (False, True):
        mean = gp.predict(T[:, None], pred_noise=with_noise, return_cov=False)
        np.testing.assert_allclose(mean.real, exact + 30 * with_noise, atol=1e-6)


@pytest.mark.slow
def test_the_density_is_pymcs_for_any_variables_and_number_of_lines():
    with pm.Model(coords={"part": range(3)}) as model:
        low = pm.Uniform("low", 5, 9)
        shares = pm.Dirichlet("shares", np.ones(3), dims="part")
        matrix = pm.Normal("matrix", 0, 0.1, shape=(2, 2))
        lines = cg.cov.QuadraturePeriodic(pm.Uniform("f", low, 13), pm.LogNormal("rho", 0, 1))
        observe(shares[0] * lines * pm.gp.cov.Matern32(1, pm.math.exp(matrix[1, 0])))
    density, logp = CustomDensity(model), model.compile_logp(mode=PYTHON)
    vectors = np.random.default_rng(0).normal(size=(3, density.size))
    for vector in vectors:
        parts = zip(density.value_variables, density.names, density.shapes, strict=True)
        point = {x.name: vector[density.places[name]].reshape(shape) for x, name, shape in parts}
        assert density(vector)[0] == pytest.approx(logp(point))
        steps = 1e-5 * np.eye(density.size)
        slopes = [(density(vector + x)[0] - density(vector - x)[0]) / 2e-5 for x in steps]
        np.testing.assert_allclose(density(vector)[1], slopes, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(density.unconstrain(density.constrain(vectors)), vectors, atol=1e-8)


def test_a_steady_line_is_found_under_a_wide_prior():
    t = np.arange(3000) / 100
    y = 0.3 * np.cos(2 * np.pi * 37.21 * t) + np.random.default_rng(0).standard_normal(3000)
    with pm.Model():
        gp = observe(cg.cov.Harmonic(1 / pm.LogNormal("period", np.log(0.05), 0.3)), y, t, 1.0)
    idata = quietly(cg.sample, gp, **QUICK | {"draws": 50, "tune": 50})
    assert 1 / float(idata.posterior["period"].median()) == pytest.approx(37.21, abs=0.01)


@pytest.mark.slow
def test_missed_and_rival_modes_are_warned_of(sampled):
    gp, idata = sampled
    assert "mode" not in warnings_of(gp, idata)
    assert "leave out a likely mode, with f at 10." in warnings_of(gp, idata_of(f=around(30)))
    assert "different modes" in warnings_of(gp, idata_of(f=around([10.3, 30])))
    with pytest.warns(cg.FitWarning, match="'lost' is unreliable"):
        table = cg.compare({"lost": (gp, idata_of(f=around(30))), "found": sampled})
    assert table["warning"].to_dict() == {"found": False, "lost": True}

    with pm.Model():  # samples cannot tell a frequency from its alias
        aliased = observe(rhythm(pm.Uniform("f", 2, 98)))
    with pytest.warns(cg.FitWarning) as caught:
        cg.sample(aliased, **QUICK | {"draws": 50, "tune": 50})
    assert any("mode" in str(x.message) for x in caught)


def test_a_misfit_is_warned_of():
    rng, t = np.random.default_rng(0), TIMES
    clean = np.cos(2 * np.pi * 10.3 * t) + 0.5 * rng.standard_normal(800)
    cases = {
        "peak unexplained: near 1": clean + 0.6 * np.cos(2 * np.pi * 17 * t),
        "gross outliers": clean + 20 * (np.arange(800) == 300),
        "not stationary": clean + 2 * rng.standard_normal(800) * (t > 6),
    }
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 8, 13)), clean, t)
    checked = cg.check(gp, idata_of(f=around(10.3)))
    assert not checked.warnings
    exact = np.linalg.solve(np.linalg.cholesky(covariance(10.3, t)), clean)
    np.testing.assert_allclose(checked.residuals(), exact, atol=0.15)
    assert len(checked.plot_residuals().axes) == 3
    assert len(checked.plot_spectrum().axes) == 2
    for words, y in cases.items():
        with pm.Model():
            gp = observe(rhythm(pm.Uniform("f", 8, 13)), y, t)
        assert words in warnings_of(gp, idata_of(f=around(10.3)))


def test_a_prior_that_misses_the_peak_is_warned_of():
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 5, 9)))
    with pytest.warns(cg.FitWarning) as caught:
        cg.sample(gp, **QUICK)
    assert any("edge of its prior, 9" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("words", "addition"),
    [
        ("Potential", lambda: pm.Potential("bonus", 5 + 0 * pm.Normal("x"))),
        ("flat prior on x", lambda: pm.Flat("x")),
        ("observes z too", lambda: pm.Normal("z", pm.Normal("x"), observed=1.0)),
        ("cut the prior on x", lambda: pm.Normal("x", transform=pm.distributions.transforms.log)),
    ],
)
def test_a_model_without_an_evidence_is_refused(sampled, words, addition):
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 8, 13)))
        addition()
    with pytest.raises(ValueError, match=words):
        cg.compare({"a": sampled, "b": (gp, idata_of(f=around(10.3), x=around(1)))})


def test_mixed_up_models_and_data_are_caught(sampled, noise_alone):
    with pm.Model():
        other_data = observe(rhythm(pm.Uniform("f", 8, 13)), Y[::-1])
    with pm.Model():
        other_kernel = observe(rhythm(pm.Uniform("f", 2, 45), time=5))
    with pytest.raises(ValueError, match="different data"):
        cg.compare({"a": sampled, "b": (other_data, idata_of(f=around(10.3)))})
    with pytest.raises(ValueError, match="sampled on other data"):
        other_data.compute_log_likelihood(sampled[1])
    with pytest.raises(ValueError, match="no draws of f"):
        cg.compare({"a": sampled, "b": (sampled[0], noise_alone[1])})
    assert "of another model" in warnings_of(other_kernel, sampled[1])


def test_a_later_conditional_changes_no_evidence(sampled):
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 2, 45)))
        gp.conditional("next", np.array([[1.3], [1.4]]))
    table = cg.compare({"with": (gp, sampled[1]), "without": sampled})
    assert table["difference"].min() == pytest.approx(0, abs=0.1)


def test_bad_input_names_its_cure(sampled):
    with pytest.raises(TypeError, match="with pm.Model"):  # noqa: RUF043
        cg.background(Y, fs=100, band=(8, 13))
    with pm.Model(), pytest.raises(ValueError, match="offset=False"):
        observe(
            rhythm(10), sigma=cg.background(Y, 100, band=(8, 13)), mean_func=pm.gp.mean.Constant(1)
        )
    with pytest.raises(ValueError, match="marginal_likelihood first"):
        cg.sample(cg.ComplexMarginal(cov_func=rhythm(10)))
    with pytest.raises(ValueError, match="outside its prior"):
        cg.sample(sampled[0], initvals={"f": 99})
    with pytest.raises(ValueError, match="shorter horizon"):
        cg.compare({"a": sampled, "b": sampled}, "forecast", horizon=1.0)


def test_backgrounds_of_two_channels_live_in_named_models():
    with pm.Model() as model:
        for name in "ab":
            with pm.Model(name):
                observe(rhythm(10), sigma=cg.background(Y, fs=100, band=(8, 13)))
    assert {"a::ou_scale", "b::ou_scale", "b::noise_sd"} <= set(model.named_vars)


def test_predictive_draws_carry_their_times(sampled):
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    prior = pm.sample_prior_predictive(3, model=series_of(sampled[0]).model, **options)
    np.testing.assert_array_equal(prior.prior_predictive["y"]["time"], T)
    fit = quick_fit(Y, t=5 + T, draws=2)
    drawn = pm.sample_posterior_predictive(fit.idata, fit.model, progressbar=False, **options)
    replicates = group(drawn, "posterior_predictive")["y"]
    assert replicates.dims == ("chain", "draw", "time")
    np.testing.assert_allclose(replicates["time"], 5 + T)


def test_a_raised_floor_is_explained_in_the_figures():
    low_pass = signal.butter(8, 20, fs=200, output="sos")
    y = signal.sosfiltfilt(low_pass, np.random.default_rng(0).standard_normal(1000))
    for data, is_raised in ((y, True), (np.random.default_rng(0).standard_normal(1000), False)):
        fit = quick_fit(data, fs=200, noise="ou", modulation=None, draws=10)
        assert ("rougher" in fit.plot_spectrum().axes[1].get_title("right")) == is_raised
        assert ("rougher" in fit.plot_residuals().axes[1].texts[0].get_text()) == is_raised


@pytest.mark.slow
def test_draws_of_pymcs_sampler_serve_too(sampled):
    with pm.Model():
        gp = observe(rhythm(pm.Uniform("f", 8, 13)))
        idata = pm.sample(200, tune=200, chains=2, cores=1, random_seed=1, progressbar=False)
    table = cg.compare({"narrow": (gp, idata), "wide": sampled})
    assert table.loc["wide", "difference"] == pytest.approx(np.log(5 / 43), abs=0.15)
    assert not table["warning"].any()
