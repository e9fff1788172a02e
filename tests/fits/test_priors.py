"""Each of PyMC's continuous distributions as a prior, held to SciPy's."""

import json
import pickle
import re
import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import pm_cgpr as cg
from pm_cgpr.inference.density import Density
from pm_cgpr.priors import codec
from pm_cgpr.priors.distributions import Truncated
from pm_cgpr.priors.from_pymc import distribution_of
from pm_cgpr.priors.variable import PriorRV
from tests.helpers import NOISY, PYTHON, median_of, quick_fit

N, X = pm.Normal.dist, np.array([-1.0, 0.5, 2, 14])
# The arguments of each family, and its density.
NAMED = {
    "AsymmetricLaplace(b=2, kappa=1.5, mu=0.7)": stats.laplace_asymmetric(1.5, 0.7, 0.5).pdf,
    "Beta(2, 3)": stats.beta(2, 3).pdf,
    "Cauchy(1, 2)": stats.cauchy(1, 2).pdf,
    "ChiSquared(3)": stats.chi2(3).pdf,
    "ExGaussian(1, 0.5, nu=2)": stats.exponnorm(4, 1, 0.5).pdf,
    "Exponential(2)": stats.expon(scale=0.5).pdf,
    "Flat()": np.ones_like,
    "Gamma(2, 0.5)": stats.gamma(2, scale=2).pdf,
    "Gumbel(1, 2)": stats.gumbel_r(1, 2).pdf,
    "HalfCauchy(2)": stats.halfcauchy(scale=2).pdf,
    "HalfFlat()": np.ones_like,
    "HalfNormal(2)": stats.halfnorm(scale=2).pdf,
    "HalfStudentT(4, 2)": stats.t(4, scale=2).pdf,
    "InverseGamma(3, 2)": stats.invgamma(3, scale=2).pdf,
    "Kumaraswamy(2, 3)": lambda x: x * (1 - x**2) ** 2,
    "Laplace(0.5, 2)": stats.laplace(0.5, 2).pdf,
    "LogNormal(0, 2)": stats.lognorm(2).pdf,
    "Logistic(1, 2)": stats.logistic(1, 2).pdf,
    "LogitNormal(0.5, 2)": lambda x: stats.norm(0.5, 2).pdf(special.logit(x)) / x / (1 - x),
    "Moyal(1, 2)": stats.moyal(1, 2).pdf,
    "Normal(1, 2)": stats.norm(1, 2).pdf,
    "Pareto(3, 0.1)": stats.pareto(3, scale=0.1).pdf,
    "Rice(3, 2)": stats.rice(1.5, scale=2).pdf,
    "SkewNormal(mu=1, sigma=2, alpha=3)": stats.skewnorm(3, 1, 2).pdf,
    "SkewStudentT(2, 3, mu=1, sigma=2)": stats.jf_skew_t(2, 3, 1, 2).pdf,
    "StudentT(4, mu=1, sigma=2)": stats.t(4, 1, 2).pdf,
    "Triangular(lower=-1, c=0.5, upper=4)": stats.triang(0.3, -1, 5).pdf,
    "TruncatedNormal(1, 2, lower=-inf, upper=3)": stats.norm(1, 2).pdf,
    "Uniform(-1, 3)": np.ones_like,
    "VonMises(1, 2)": stats.vonmises(2, 1).pdf,
    "Wald(1, 2, alpha=0.1)": stats.invgauss(0.5, 0.1, 2).pdf,
    "Weibull(2, 3)": stats.weibull_min(2, scale=3).pdf,
}
OTHERS = {
    "Interpolated(4 points from -1 to 14)": (
        lambda: pm.Interpolated.dist(X, np.array([0, 1, 3, 0.0])),
        lambda x: np.interp(x, X, [0, 1, 3, 0]),
    ),
    "Mixture(0.3 Normal(0, 0.5) + 0.7 Normal(1, 0.2))": (
        lambda: pm.NormalMixture.dist([0.3, 0.7], [0, 1], [0.5, 0.2]),
        lambda x: 0.3 * stats.norm.pdf(x, 0, 0.5) + 0.7 * stats.norm.pdf(x, 1, 0.2),
    ),
    "Mixture(0.5 Pareto(2, 0.5) + 0.5 Normal(0, 1))": (
        lambda: pm.Mixture.dist([0.5, 0.5], [pm.Pareto.dist(2, 0.5), N(0, 1)]),
        lambda x: stats.pareto.pdf(x, 2, scale=0.5) + stats.norm.pdf(x),
    ),
    "Truncated(Gamma(2, 0.5), -inf, 4)": (
        lambda: pm.Truncated.dist(pm.Gamma.dist(2, 0.5), upper=4),
        stats.gamma(2, scale=2).pdf,
    ),
    "Truncated(HalfStudentT(3, 1), 0.1, 5)": (
        lambda: pm.Truncated.dist(pm.HalfStudentT.dist(3, 1), 0.1, 5),
        stats.t(3).pdf,
    ),
}
ALL = [*NAMED, *OTHERS]
PRINTED = {"ChiSquared(3)": "Gamma(1.5, 0.5)", "LogNormal(0, 2)": "LogNormal(median 1, log-sd 2)"}


def made(text):
    if text in OTHERS:
        return OTHERS[text][0]()
    return eval("pm." + text.replace("(", ".dist(", 1), {"pm": pm, "inf": np.inf})


def fit_with(priors, **options):
    return quick_fit(NOISY[:100], priors=priors, **{"draws": 20, "modulation": None} | options)


def assert_survives_a_file(fit):
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded) == str(fit)
    ours, theirs = Density(loaded.model), Density(fit.model)
    point = np.full(ours.size, 0.3)
    assert ours(point)[0] == pytest.approx(theirs(point)[0], rel=1e-12)


def prior_density(fit, name, values):
    return np.exp(pm.logp(fit.model[name], np.array(values)).eval(mode=PYTHON))


def test_no_distribution_is_left_out():
    tried = {text.partition("(")[0] for text in ALL} | {"PolyaGamma"}
    assert set(pm.distributions.continuous.__all__) <= tried


@pytest.mark.parametrize("text", ALL)
def test_a_stored_and_cut_prior_has_its_name_and_scipys_density(text):
    distribution = distribution_of(made(text), "x", check=True)
    distribution = codec.decode(json.loads(json.dumps(codec.encode(distribution, "x"))))
    assert distribution.describe() == PRINTED.get(text, text)
    shape, points = NAMED.get(text) or OTHERS[text][1], np.array([0.25, 0.6, 0.85])
    mass = integrate.quad(shape, 0.2, 0.9, points=[0.5, 0.7])[0]
    found = np.exp(Truncated(distribution, 0.2, 0.9).log_density(points))
    np.testing.assert_allclose(found, shape(points) / mass, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "low", "high", "log_mass"),
    [
        ("Normal(0, 0.1)", 8, 13, stats.norm.logsf(80)),
        ("Gamma(2, 10)", 8, 13, np.log(81) - 80),
        ("Gamma(0.001, 0.001)", 0, 1, stats.gamma.logcdf(0.001, 0.001)),
        ("SkewNormal(mu=10, sigma=1e-6, alpha=1)", 10, 13, np.log(0.75)),
        ("HalfStudentT(0.5, 1e-6)", 1, np.inf, np.log(2 * stats.t.sf(1e6, 0.5))),
        ("Rice(1e6, 10)", 0, 1e6, stats.norm.logcdf(-5e-6)),
    ],
)
def test_the_mass_is_right_at_any_scale_and_far_in_a_tail(text, low, high, log_mass):
    assert distribution_of(made(text), "x").log_mass(low, high) == pytest.approx(log_mass, abs=1e-6)


def test_draws_of_a_cut_prior_follow_it():
    distribution = Truncated(
        distribution_of(made("SkewNormal(mu=1, sigma=2, alpha=3)"), "x"), 0.5, 4
    )
    draws = pm.draw(PriorRV(distribution).variable((4000,)), random_seed=1, mode=PYTHON)
    cdf = stats.skewnorm(3, 1, 2).cdf
    assert stats.kstest((cdf(draws) - cdf(0.5)) / (cdf(4) - cdf(0.5)), "uniform").pvalue > 0.01


@pytest.mark.slow
def test_awkward_priors_fit_together_and_stay_normalised():
    priors = {
        "center_frequency": pm.Truncated.dist(pm.Gamma.dist(20, 2), 9, 20),
        "scale": made("Mixture(0.5 Pareto(2, 0.5) + 0.5 Normal(0, 1))"),
        "coherence_time": made("Interpolated(4 points from -1 to 14)"),
        "noise_sd": made("SkewNormal(mu=1, sigma=0.3, alpha=9)"),
        "roughness": made("Rice(3, 2)"),
        "offset": pm.TruncatedNormal.dist(0, 1, upper=-0.2),
    }
    fit = fit_with(priors)
    assert 9.5 < median_of(fit, "center_frequency") < 11
    assert -0.4 < median_of(fit, "offset") < -0.2
    assert "Truncated(Gamma(20, 2), 9, 20) within (9, 13)" in str(fit)
    gamma = stats.gamma(20, scale=0.5)
    expected = [0, gamma.pdf(10) / (gamma.cdf(13) - gamma.cdf(9))]
    np.testing.assert_allclose(prior_density(fit, "center_frequency", [8.5, 10]), expected)
    expected = (stats.pareto.pdf(2, 2, scale=0.5) + stats.norm.pdf(2)) / 1.5
    assert prior_density(fit, "scale", 2.0) == pytest.approx(expected)
    assert_survives_a_file(fit)
    density, point, steps = Density(fit.model), np.full(6, -0.9), 1e-6 * np.eye(6)
    slopes = [(density(point + x)[0] - density(point - x)[0]) / 2e-6 for x in steps]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-4)


@pytest.mark.parametrize("prior", [pm.HalfNormal.dist(1), pm.TruncatedNormal.dist(0, 1, lower=-1)])
def test_a_start_outside_a_prior_is_moved_into_it(prior):
    fit = quick_fit(NOISY[:100] - 1.5, priors={"offset": prior}, draws=20, modulation=None)
    assert 9.5 < median_of(fit, "center_frequency") < 11


def test_a_custom_prior_is_saved_as_a_table_with_a_warning():
    prior = pm.CustomDist.dist(0.5, dist=lambda sd, size: pm.math.exp(N(1, sd, size=size)))
    fit = fit_with({"scale": prior})
    with pytest.warns(cg.FitWarning, match="table of its density"):
        loaded = pickle.loads(pickle.dumps(fit))
    expected = stats.lognorm.pdf([1, 3], 0.5, scale=np.e)
    for each in (fit, loaded):
        np.testing.assert_allclose(prior_density(each, "scale", [1.0, 3]), expected, rtol=5e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pm.Censored.dist(N(1, 1), 0, 2), "single values.*pm.Truncated"),
        (lambda: pm.HurdleGamma.dist(0.5, 2, 1), "single values"),
        (lambda: pm.PolyaGamma.dist(1, 0), "gradient.*Use a Gamma"),
        (lambda: pm.CustomDist.dist(random=lambda rng, size: rng.random(size)), "gradient"),
        (lambda: N(1, -1), "invalid parameters. It needs sigma > 0"),
        (lambda: pm.NormalMixture.dist([0.5, 0.9], [1, 2], 1), "sum to 1"),
        (lambda: pm.NormalMixture.dist([0.5, 0.5], N(size=2), 1), "numbers as its parameters"),
        (lambda: pm.Mixture.dist([0.5, 0.5], pm.Uniform.dist([0, 2], [1, 3])), "between 1 and 2"),
        (lambda: pm.Mixture.dist([0.5, 0.5], [pm.Flat.dist(), N()]), "flat part"),
        (lambda: pm.Interpolated.dist(X, np.array([1, -1, 3, 0.0])), "not negative"),
        (lambda: pm.TruncatedNormal.dist(0, 1, upper=-1), r"no mass in \(0, inf\)"),
    ],
)
def test_what_cannot_be_a_prior_is_refused_with_the_reason(make, words):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        prior = make()
    with pytest.raises(ValueError, match=f"prior for scale .*{words}"):
        fit_with({"scale": prior})


@pytest.mark.slow
@pytest.mark.parametrize("text", ALL)
def test_each_distribution_fits_prints_saves_and_loads(text):
    fit = fit_with(dict.fromkeys(["roughness", "noise_sd", "offset"], made(text)))
    assert len(re.findall(re.escape(PRINTED.get(text, text)), str(fit))) == 3
    assert 9.5 < median_of(fit, "center_frequency") < 11
    assert_survives_a_file(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"data": NOISY[:200], "modulation": "both"},
        {"data": NOISY[:240].reshape(4, 60), "condition": list("aabb")},
        {"data": NOISY[:100], "modulation": None, "method": "nuts", "chains": 1, "tune": 100},
    ],
    ids=["paths", "conditions", "nuts"],
)
def test_other_models_take_such_priors(options):
    priors = {
        "center_frequency": pm.NormalMixture.dist([0.5, 0.5], [9, 11], 1),
        "scale": made("Interpolated(4 points from -1 to 14)"),
        "noise_sd": made("HalfStudentT(4, 2)"),
        "coherence_time": pm.TruncatedNormal.dist(0, 1, upper=2),
    }
    fit = quick_fit(**options, priors=priors, draws=20)
    assert 9 < float(fit.bands(draws=8)["frequency"].sel(bound="median").median()) < 11.5
    assert_survives_a_file(fit)


def test_a_flat_prior_leaves_no_evidence():
    fits = {"flat": fit_with({"scale": pm.HalfFlat.dist()}), "proper": fit_with(None)}
    with pytest.raises(ValueError, match="flat prior on scale"):
        cg.compare(fits)
