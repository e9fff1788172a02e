import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pm_cgpr as cg
from pm_cgpr.gp.ops import LogDensity
from tests.helpers import PYTHON, assert_moments, exact_posterior, table_kernel

C, K = cg.cov, pm.gp.cov
N, T = 6, np.arange(40) / 40
X = T[:, None]
Y = np.cos(2 * np.pi * 5 * T) + 0.5 * np.random.default_rng(0).standard_normal((N, 40))
GAPPY = Y.copy()
GAPPY[1, 10:15] = GAPPY[2, 33:] = GAPPY[4, :3] = np.nan
FREQUENCIES, SCALES = np.linspace(4, 6, N), np.linspace(0.5, 2, N)

KERNELS = {  # ours, and the same real part in PyMC's own terms
    "matern": lambda f: (C.Harmonic(f) * K.Matern52(1, 2 / f), K.Matern52(1, 2 / f)),
    "expquad": lambda f: (C.Harmonic(f) * K.ExpQuad(1, 2 / f), K.ExpQuad(1, 2 / f)),
    "no table": lambda f: (C.Harmonic(f) * K.RatQuad(1, 2.0, 2 / f), K.RatQuad(1, 2.0, 2 / f)),
}


@pytest.fixture(autouse=True)
def interpret():
    with pytensor.config.change_flags(mode=PYTHON):
        yield


def models(kernel, y, shared, solver="auto", slope=False):
    """Ours, and one `pm.gp.Marginal` for each trial."""
    built = []
    for ours in (True, False):
        with pm.Model() as model:
            size = () if shared else N
            f = pm.Normal("f", 5.2 if shared else FREQUENCIES, 1, size=size)
            scale = pm.LogNormal("scale", 0.1, 1, size=size)
            sd, c = pm.HalfNormal("sd", 0.4, size=size), pm.Normal("c", 0.3, 1, size=size)
            trend = pm.gp.mean.Linear(f.mean()[None], 0) if slope else pm.gp.mean.Zero()
            if ours:
                mean = pm.gp.mean.Constant(c) + trend
                cov = scale**2 * KERNELS[kernel](f)[0]
                gp = cg.ComplexMarginal(cov_func=cov, mean_func=mean, solver=solver)
                gp.marginal_likelihood("y", X, y, sd, jitter=0)
            for k in range(0 if ours else N):
                fk, scale_k, sd_k, ck = (x if shared else x[k] for x in (f, scale, sd, c))
                cov = scale_k**2 * K.Cosine(1, 1 / fk) * KERNELS[kernel](fk)[1]
                gp = pm.gp.Marginal(cov_func=cov, mean_func=pm.gp.mean.Constant(ck) + trend)
                known = ~np.isnan(y[k])
                gp.marginal_likelihood(f"y{k}", X[known], y[k, known], sd_k, jitter=0)
        built.append(model)
    return built


def value_and_gradient(model, mode=PYTHON):
    logp = model.logp()
    graphs = [logp, *pt.grad(logp, model.value_vars)]
    return np.hstack(model.compile_fn(graphs, mode=mode)(model.initial_point()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "gaps", "shared", "options"),
    [
        ("matern", False, True, {}),
        ("matern", False, True, {"slope": True}),
        ("matern", False, False, {}),
        ("matern", True, False, {"slope": True}),
        ("expquad", True, True, {}),
        ("expquad", False, False, {"solver": "dense"}),
        ("no table", False, True, {}),
        ("no table", True, False, {}),
    ],
)
def test_density_and_gradient_are_those_of_one_marginal_a_trial(kernel, gaps, shared, options):
    ours, theirs = models(kernel, GAPPY if gaps else Y, shared, **options)
    np.testing.assert_allclose(value_and_gradient(ours), value_and_gradient(theirs), rtol=2e-5)


@pytest.mark.slow
def test_numba_gives_the_same():
    model = models("matern", GAPPY, shared=False)[0]
    np.testing.assert_allclose(value_and_gradient(model, "NUMBA"), value_and_gradient(model))


def test_trials_that_share_everything_reach_the_solver_with_one_kernel():
    logp = models("matern", Y, shared=True)[0].logp()
    nodes = pytensor.graph.traversal.toposort([logp])
    (node,) = (node for node in nodes if isinstance(node.op, LogDensity))
    assert (node.inputs[0].ndim, node.inputs[4].ndim) == (2, 2)


def observed(y=GAPPY, sigma=0.3, frequency=FREQUENCIES, carrier=C.Harmonic):
    with pm.Model() as model:
        cov = SCALES**2 * (carrier(frequency) * K.Matern32(1, 0.4))
        gp = cg.ComplexMarginal(cov_func=cov, mean_func=pm.gp.mean.Constant(np.arange(N)))
        gp.marginal_likelihood("y", X, y, sigma)
    return gp, model


def table(k):
    return [[SCALES[k] ** 2, 0.4, FREQUENCIES[k], 2]]


@pytest.mark.parametrize("shape", [(N,), (N, 1), (40,), (N, 40)])
def test_sigma_for_each_trial_time_or_both(shape):
    sigma = np.random.default_rng(1).uniform(0.2, 1, shape)
    each = np.broadcast_to(sigma[:, None] if shape == (N,) else sigma, Y.shape)
    covariances = [table_kernel(table(k), X - T).real + np.diag(each[k] ** 2) for k in range(N)]
    expected = sum(stats.multivariate_normal(cov=covariances[k]).logpdf(Y[k] - k) for k in range(N))
    assert observed(Y, sigma)[1].logp().eval() == pytest.approx(expected, rel=1e-7)


def test_a_periodic_kernel_with_a_shape_for_each_trial():
    model = observed(Y, carrier=lambda f: C.QuadraturePeriodic(f, 0.4 * SCALES))[1]
    expected = 0
    for k in range(N):
        shape = np.exp(-2 * (np.sin(np.pi * FREQUENCIES[k] * (X - T)) / (0.4 * SCALES[k])) ** 2)
        covariance = shape * table_kernel([[SCALES[k] ** 2, 0.4, 0, 2]], X - T).real
        expected += stats.multivariate_normal(cov=covariance + 0.09 * np.eye(40)).logpdf(Y[k] - k)
    assert model.logp().eval() == pytest.approx(expected, rel=1e-7)


def test_each_trial_has_its_own_exact_posterior():
    new, gp = np.array([0.3, 0.91]), observed()[0]
    means, covariances = gp.predict(new[:, None])
    latent = gp.sample_latent(Xnew=new, draws=600, random_seed=1)
    for k in (1, 2, 5):
        known = ~np.isnan(GAPPY[k])
        data = table_kernel(table(k), (X - T)[known][:, known]).real + 0.09 * np.eye(known.sum())
        mean, cov = exact_posterior(
            lambda lag, k=k: table_kernel(table(k), lag), data, T[known], Y[k, known] - k, new
        )
        np.testing.assert_allclose(np.r_[means[k].real - k, means[k].imag], mean[:4], atol=1e-6)
        np.testing.assert_allclose(covariances[k], cov[:4, :4], atol=1e-6)
        draws = np.hstack([latent[name].values[0, :, k] for name in ("real", "imag")])
        assert_moments(draws, mean[:4], cov[:4, :4])
    np.testing.assert_allclose(latent["mean_amplitude"], latent["amplitude"].mean("trial"))
    np.testing.assert_allclose(latent["itpc"], abs(np.exp(1j * latent["phase"]).mean("trial")))


@pytest.mark.parametrize("gaps", [False, True])
def test_prior_predictive_draws_have_each_trials_moments(gaps):
    y = GAPPY if gaps else Y
    draws = pm.draw(observed(y)[1]["y"], 400, random_seed=1, mode=PYTHON)
    full = np.full((400, *y.shape), np.nan)
    full[:, ~np.isnan(y)] = draws.reshape(400, -1)
    assert draws.ndim == (2 if gaps else 3)
    for k in (0, 1, 4):
        covariance = table_kernel(table(k), X - T).real + 0.09 * np.eye(40)
        assert_moments(full[:, k, 20:26], np.full(6, k), covariance[20:26, 20:26])


def test_prior_predictive_draws_of_pooled_trials_are_independent():
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=C.Harmonic(4.0) * K.RatQuad(1, 2.0, 0.4))
        draws = pm.draw(gp.marginal_likelihood("y", X, Y, 0.3), 400, random_seed=1, mode=PYTHON)
    assert_moments(draws[:, :, 7], np.zeros(N), 1.09 * np.eye(N))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": np.ones(5)}, "5 values, but y has 6 trials"),
        ({"y": Y[0]}, "needs ComplexMarginal with y of shape"),
        ({"y": Y.T}, r"or \(trials, 40\)"),
        ({"y": np.where(np.arange(N)[:, None] == 3, np.nan, Y)}, "trial 3 has 0"),
        ({"sigma": np.ones(7)}, "does not fit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        observed(**options)
