import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import signal, stats

import pm_cgpr as cg
from tests.helpers import PYTHON, assert_moments, exact_posterior, run, table_kernel

C, K = cg.cov, pm.gp.cov
T = np.arange(60) / 40
X = T[:, None]
Y = np.cos(2 * np.pi * 5 * T) + 0.3 * np.random.default_rng(0).standard_normal(60)
RHYTHM = [[1.5, 0.4, 5.0, 2]]
NEW = np.array([0.0, 0.613, 0.65, 1.6])

PAIRS = {  # ours, and the same real part in PyMC's own terms
    "harmonic": (
        lambda f, ls: C.QuasiQuadrature(C.Harmonic(f), K.Matern32(1, ls)),
        lambda f, ls: K.Cosine(1, 1 / f) * K.Matern32(1, ls),
    ),
    "periodic": (
        lambda f, ls: C.QuasiQuadrature(C.QuadraturePeriodic(f, 2 * ls), K.Matern52(1, 0.5)),
        lambda f, ls: K.Periodic(1, 1 / f, ls) * K.Matern52(1, 0.5),
    ),
    "no table": (
        lambda f, ls: C.QuasiQuadrature(C.Harmonic(f), K.RatQuad(1, 2.0, ls)),
        lambda f, ls: K.Cosine(1, 1 / f) * K.RatQuad(1, 2.0, ls),
    ),
}


@pytest.fixture(autouse=True)
def interpret(request):
    """Only the tests of the samplers pay for compiling."""
    if "sampler" in request.node.name:
        yield
    else:
        with pytensor.config.change_flags(mode=PYTHON):
            yield


def rhythm():
    return 1.5 * C.QuasiQuadrature(C.Harmonic(5.0), K.Matern32(1, 0.4))


def observed(cov=None, sigma=0.3, X=X, y=Y, **options):
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=cov or rhythm(), **options)
        gp.marginal_likelihood("y", X, y, sigma)
    return gp


def oracle(table=RHYTHM, rest=(), y=Y):
    covariance = table_kernel([*table, *rest], X - X.T).real + 0.09 * np.eye(60)
    mean, cov = exact_posterior(lambda lag: table_kernel(table, lag), covariance, T, y, NEW)
    return mean[:8], cov[:8, :8]


def stacked(latent):
    return np.hstack(
        [latent[name].values.reshape(-1, latent.sizes["time"]) for name in ("real", "imag")]
    )


def value_and_gradient(make_gp, cov, mean, order=slice(None), per_sample=False):
    with pm.Model() as model:
        f, ls = pm.Normal("f", 5.2, 1), pm.LogNormal("ls", -1, 0.3)
        sd, c = pm.HalfNormal("sd", 0.4), pm.Normal("c", 0.3, 1)
        means = {"constant": pm.gp.mean.Constant(c), "linear": pm.gp.mean.Linear(c[None], 0.1)}
        white = K.WhiteNoise(sd * (1 + T[order]) if per_sample else sd)
        noise = sd**2 * K.Matern52(1, 0.1) * K.Cosine(1, 0.3) + white
        gp = make_gp(cov_func=2 * cov(f, ls), mean_func=means[mean])
        gp.marginal_likelihood("y", X=X[order], y=Y[order], sigma=noise, jitter=0)
    point = model.initial_point()
    return np.append(model.compile_logp()(point), model.compile_dlogp()(point))


@pytest.mark.parametrize(
    ("solver", "kernel", "mean"),
    [
        (solver, kernel, mean)
        for solver in ("dense", "toeplitz", "kalman", "banded")
        for kernel, mean in [
            ("harmonic", "constant"),
            ("periodic", "linear"),
            ("no table", "constant"),
        ]
        if (solver, kernel) not in [("kalman", "no table"), ("banded", "no table")]
    ],
)
def test_density_and_gradient_match_plain_pymc(solver, kernel, mean):
    ours = value_and_gradient(
        lambda **x: cg.ComplexMarginal(solver=solver, **x), PAIRS[kernel][0], mean
    )
    np.testing.assert_allclose(
        ours, value_and_gradient(pm.gp.Marginal, PAIRS[kernel][1], mean), rtol=1e-6
    )


def test_unsorted_repeated_times_with_an_error_for_each_sample():
    order = np.random.default_rng(0).choice(60, 50)
    ours = value_and_gradient(cg.ComplexMarginal, PAIRS["harmonic"][0], "linear", order, True)
    plain = value_and_gradient(pm.gp.Marginal, PAIRS["harmonic"][1], "linear", order, True)
    np.testing.assert_allclose(ours, plain, rtol=1e-6)


def test_density_follows_the_value_and_swapped_data():
    exact = stats.multivariate_normal(None, table_kernel(RHYTHM, X - X.T).real + 0.09 * np.eye(60))
    with pm.Model() as model:
        y = cg.ComplexMarginal(cov_func=rhythm()).marginal_likelihood(
            "y", pm.Data("X", X), pm.Data("data", Y), 0.3
        )
        logp = model.compile_logp()
        assert run(pm.logp(y, Y + 1)) == pytest.approx(exact.logpdf(Y + 1))
        pm.set_data({"data": 2 * Y})
        assert logp({}) == pytest.approx(exact.logpdf(2 * Y))
        pm.set_data({"X": X**2})
        with pytest.raises(ValueError, match="evenly spaced"):
            logp({})


@pytest.mark.parametrize("solver", ["dense", "toeplitz", "kalman"])
def test_a_hyperparameter_that_breaks_the_factorisation_gives_minus_infinity(solver):
    with pm.Model() as model:
        gp = cg.ComplexMarginal(cov_func=pm.Normal("variance") * rhythm(), solver=solver)
        gp.marginal_likelihood("y", X, Y, 0.3)
    logp = model.compile_logp()
    assert logp({"variance": -1.0}) == -np.inf
    assert np.isfinite(logp({"variance": 1.0}))


@pytest.mark.parametrize("solver", ["dense", "toeplitz", "kalman", "banded"])
def test_predict_is_exact(solver):
    gp = observed(y=Y + 4, solver=solver, mean_func=pm.gp.mean.Constant(4))
    mean, covariance = oracle()
    found, found_covariance = gp.predict(NEW[:, None])
    np.testing.assert_allclose(found, 4 + mean[:4] + 1j * mean[4:], atol=1e-7)
    np.testing.assert_allclose(found_covariance, covariance, atol=1e-7)
    variances = covariance.diagonal().reshape(2, 4)
    np.testing.assert_allclose(gp.predict(NEW, diag=True)[1], variances, atol=1e-7)
    noisy = gp.predict(NEW, diag=True, pred_noise=True)[1]
    np.testing.assert_allclose(noisy, variances + np.array([[0.09], [0]]), atol=1e-7)
    noisy = gp.predict(NEW, pred_noise=True)[1]
    np.testing.assert_allclose(noisy, covariance + np.diag([0.09] * 4 + [0] * 4), atol=1e-7)
    trials = gp.predict(NEW, given={"y": 4 + np.stack([Y, -Y])}, return_cov=False)
    np.testing.assert_allclose(trials - 4, [found - 4, 4 - found], atol=1e-9)


def test_morlet_analysis_is_the_limit_of_high_noise():
    gp = observed(C.QuasiQuadrature(C.Harmonic(5.0), K.ExpQuad(1, 0.1)), sigma=1e4)
    lags = np.arange(-59, 60) / 40
    wavelet = np.exp(2j * np.pi * 5 * lags - lags**2 / (2 * 0.1**2))
    expected = signal.convolve(Y, wavelet, mode="same")
    np.testing.assert_allclose(1e8 * gp.predict(X, return_cov=False), expected, atol=1e-5)


def test_conditional_is_a_variable_with_the_exact_distribution():
    mean, covariance = oracle()
    mean[:4] += 4
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=rhythm(), mean_func=pm.gp.mean.Constant(4))
        gp.marginal_likelihood("y", X, Y + 4, 0.3)
        signal = gp.conditional("signal", NEW[:, None])
    draws = pm.draw(signal, 600, random_seed=1)
    assert draws.shape == (600, 2, 4)
    assert_moments(draws.reshape(600, 8), mean, covariance)
    expected = stats.multivariate_normal(mean, covariance).logpdf(draws[0].ravel())
    assert run(pm.logp(signal, draws[0])) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("solver", "kernel"), [("dense", "harmonic"), ("auto", "harmonic"), ("auto", "no table")]
)
def test_predictive_draws_have_the_models_covariance(solver, kernel):
    order = np.random.default_rng(0).permutation(12)
    ours, plain = (make(5.0, 0.4) for make in PAIRS[kernel])
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=ours, mean_func=pm.gp.mean.Constant(2), solver=solver)
        gp.marginal_likelihood("y", X[order], Y[order], 0.5)
        draws = pm.sample_prior_predictive(1000, random_seed=1).prior_predictive["y"].values[0]
    assert_moments(draws, 2, run(plain(X[order])) + 0.25 * np.eye(12))


def test_components_are_recovered_alone_and_jointly():
    slow_table = [[0.5, 0.3, 3.0, 4]]
    fast = cg.ComplexMarginal(cov_func=rhythm())
    slow = cg.ComplexMarginal(cov_func=0.5 * C.Harmonic(3.0) * K.ExpQuad(1, 0.3))
    with pm.Model():
        whole = fast + slow
        whole.marginal_likelihood("y", X, Y, 0.3)
    mean, covariance = oracle(slow_table, rest=RHYTHM)
    found = slow.predict(NEW, given={"gp": whole})[0]
    np.testing.assert_allclose(found, mean[:4] + 1j * mean[4:], atol=1e-7)
    parts = [
        stacked(gp.sample_latent(Xnew=NEW, draws=600, given={"gp": whole}, random_seed=1))
        for gp in (fast, slow, whole)
    ]
    assert_moments(parts[1], mean, covariance)
    np.testing.assert_allclose(parts[0] + parts[1], parts[2], atol=1e-9)
    with pytest.raises(ValueError, match="given="):
        slow.predict(NEW)
    with pytest.raises(ValueError, match="not a component"):
        observed().predict(NEW, given={"gp": whole})


def test_a_real_cosine_in_the_signal_has_no_preferred_direction():
    gp = observed(K.Cosine(1, 0.2) * K.Matern32(1, 0.4))
    assert np.abs(gp.predict(X)[0].imag).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("n", [60, 400])
def test_kernels_without_a_table_draw_the_exact_signal_and_frequency(n):
    t = np.arange(n) / 40
    y, new = np.cos(2 * np.pi * 5 * t), t[[0, 30, 31, -1]]
    gp = observed(C.Harmonic(5.0) * K.Matern32(1, 0.6) * K.ExpQuad(1, 0.5), X=t, y=y)

    def kernel(lag):
        return table_kernel([[1, 0.6, 5, 2]], lag) * table_kernel([[1, 0.5, 0, 4]], lag)

    mean, cov = exact_posterior(kernel, kernel(t[:, None] - t).real + 0.09 * np.eye(n), t, y, new)
    latent = gp.sample_latent(Xnew=new, draws=200, random_seed=1)
    assert_moments(stacked(latent), mean[:8], cov[:8, :8])
    re, im, d_re, d_im = (
        np.random.default_rng(0).multivariate_normal(mean, cov, 5000, tol=1e-3).T[::4]
    )
    frequency = (re * d_im - im * d_re) / (2 * np.pi * (re**2 + im**2))
    assert stats.ks_2samp(frequency, latent["frequency"].values[0, :, 0]).pvalue > 0.001


def test_exact_quadrature_has_a_positive_frequency():
    gp = observed(
        C.Quadrature(K.Matern52(1, 0.1)), sigma=0.02, X=T[:30], y=np.cos(8 * np.pi * T[:30])
    )
    latent = gp.sample_latent(draws=20, random_seed=1).isel(time=slice(10, 20))
    assert float(latent["frequency"].median()) == pytest.approx(4, abs=0.3)


def test_a_rough_envelope_says_it_has_no_frequency():
    with pytest.warns(cg.FitWarning, match="no instantaneous frequency"):
        latent = observed(C.Harmonic(5.0) * K.Matern12(1, 0.4)).sample_latent(draws=5)
    assert latent["frequency"].isnull().all()
    assert latent["amplitude"].notnull().all()


def test_each_draw_has_its_own_hyperparameters():
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=C.Harmonic(pm.Uniform("f", 1, 9)))
        gp.marginal_likelihood("y", X, Y, 0.3)
    frequencies = np.array([[2.0, 3.0, 4.0], [5.0, 6.0, 7.0]])
    latent = gp.sample_latent(xr.Dataset({"f": (("chain", "draw"), frequencies)}), draws=6)
    np.testing.assert_allclose(latent["frequency"].isel(time=9), frequencies)
    with pytest.raises(ValueError, match="No value for f"):
        gp.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": Y[:-1]}, "60 times"),
        ({"y": Y + 1j}, "complex"),
        ({"y": np.where(T > 1, np.nan, Y)}, "NaN"),
        ({"X": np.c_[T, T]}, "one column"),
        ({"sigma": -1.0}, "negative"),
        ({"sigma": np.ones(7)}, "each of the 60"),
        ({"sigma": K.Linear(1, 0)}, "mean function"),
        ({"solver": "toeplits"}, "Did you mean 'toeplitz'"),
        ({"solver": "toeplitz", "X": X**2}, "evenly spaced"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        observed(**options)


@pytest.mark.parametrize("solver", ["dense", "toeplitz"])
@pytest.mark.parametrize("nuts", ["nutpie", "pymc"])
@pytest.mark.slow
def test_samplers_find_the_posterior_of_a_grid(solver, nuts):
    grid = np.linspace(4, 6, 201)
    matrices = (table_kernel([[1, 0.4, f, 2]], X - X.T).real + 0.09 * np.eye(60) for f in grid)
    weights = np.exp([stats.multivariate_normal(None, matrix).logpdf(Y) for matrix in matrices])
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    with pm.Model():
        cov = PAIRS["harmonic"][0](pm.Uniform("f", 4, 6), 0.4)
        gp = cg.ComplexMarginal(cov_func=cov, solver=solver)
        gp.marginal_likelihood("y", X, Y, 0.3)
        options = {"chains": 2, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(500, tune=200, nuts_sampler=nuts, random_seed=1, **options)
        if nuts == "nutpie" and solver == "toeplitz":
            replicas = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
            spread = replicas.posterior_predictive["y"].std(("chain", "draw"))
            np.testing.assert_allclose(spread, 1.09**0.5, rtol=0.12)
    assert float(idata.posterior["f"].mean()) == pytest.approx(mean, abs=0.25 * sd)
    assert float(idata.posterior["f"].std()) == pytest.approx(sd, rel=0.15)
    assert dict(gp.sample_latent(idata, draws=20).sizes) == {"chain": 2, "draw": 10, "time": 60}
