import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pm_cgpr as cg
from pm_cgpr.cov.numeric import PointFunction
from pm_cgpr.gp.ops import Hartley
from tests.helpers import PYTHON, assert_moments, table_kernel

C, K = cg.cov, pm.gp.cov
EVEN = np.arange(41) / 40
TIMES = {
    "even": EVEN,
    "gaps, unsorted": np.delete(EVEN, range(10, 17))[::-1],
    "uneven": np.random.default_rng(0).uniform(0, 1, 40),
}
NEW = np.array([[0.3], [0.61]])


@pytest.fixture(autouse=True)
def interpret():
    with pytensor.config.change_flags(mode=PYTHON):
        yield


def linear_map(model, name="f"):
    """A, with f = mean + A × the sampled normals."""
    (normals,) = model.free_RVs
    function, size = PointFunction([model[name]], [normals.name]), normals.type.shape[0]
    mean, *columns = (function({normals.name: x})[0] for x in np.eye(size + 1, size, -1))
    return mean, (np.array(columns) - mean).T


@given(size=st.integers(2, 40))
def test_hartley_is_its_formula(size):
    x, angles = np.random.default_rng(size).standard_normal(size), np.outer(*[np.arange(size)] * 2)
    expected = (np.cos(2 * np.pi * angles / size) + np.sin(2 * np.pi * angles / size)) @ x
    np.testing.assert_allclose(Hartley()(pt.constant(x)).eval(), expected, atol=1e-10)


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(("envelope", "kind"), [(K.Matern32, 2), (K.ExpQuad, 4)])
def test_under_a_normal_likelihood_it_is_the_marginal(times, envelope, kind):
    t, rng = TIMES[times], np.random.default_rng(1)
    y = 2 + np.cos(10 * np.pi * t) + 0.3 * rng.standard_normal(len(t))
    process = {"cov_func": 1.5 * C.Harmonic(5.0) * envelope(1, 0.15)}
    process["mean_func"] = pm.gp.mean.Constant(2.0)
    with pm.Model() as model:
        gp = cg.ComplexLatent(**process)
        gp.prior("f", t[:, None])
    mean, factor = linear_map(model)
    prior = factor @ factor.T
    exact = table_kernel([[1.5, 0.15, 5, kind]], t[:, None] - t).real
    np.testing.assert_allclose(prior, exact, atol=1e-4)

    # The posterior of f is known in closed form, so no sampler is needed.
    gain = np.linalg.solve(prior + 0.09 * np.eye(len(t)), prior).T
    f = rng.multivariate_normal(mean + gain @ (y - mean), prior - gain @ prior, (1, 500))
    latent = gp.sample_latent(xr.Dataset({"f": (("chain", "draw", "x"), f)}), NEW, draws=500)
    given = {"X": t[:, None], "y": y, "sigma": 0.3}
    center, covariance = cg.ComplexMarginal(**process).predict(NEW, given=given)
    draws = np.hstack([latent[name].values[0] for name in ("real", "imag")])
    assert_moments(draws, np.r_[center.real - 2, center.imag], covariance)


@pytest.mark.slow
def test_the_gradient_is_that_of_differences():
    with pm.Model() as model:
        cov = C.Harmonic(pm.Normal("frequency", 5, 1)) * K.Matern52(1, pm.LogNormal("ls", -2, 1))
        pm.Poisson(
            "y", pm.math.exp(cg.ComplexLatent(cov_func=cov).prior("f", EVEN)), observed=[1] * 41
        )
    function, rng = (
        model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA"),
        np.random.default_rng(0),
    )
    function.set_extra_values({})
    point, direction = np.r_[5, -2, rng.standard_normal(90)], rng.standard_normal(92)
    change = function(point + 1e-6 * direction)[0] - function(point - 1e-6 * direction)[0]
    assert function(point)[1] @ direction == pytest.approx(change / 2e-6, rel=1e-5)


def test_conditional_gives_each_component_its_sine():
    with pm.Model():
        slow, fast = (cg.ComplexLatent(cov_func=C.Harmonic(x) * K.ExpQuad(1, 0.4)) for x in (4, 12))
        gp = slow + fast
        f = gp.prior("f", EVEN)
        variable = fast.conditional("z", NEW, given={"gp": gp})
    values = np.cos(8 * np.pi * EVEN) + np.cos(24 * np.pi * EVEN)
    (mean,) = PointFunction([variable.owner.op.dist_params(variable.owner)[0]], ["f"])(
        {f.name: values}
    )
    np.testing.assert_allclose(mean[0] + 1j * mean[1], np.exp(24j * np.pi * NEW[:, 0]), atol=0.01)


def test_a_basis_that_is_too_short_warns():
    with pm.Model():
        gp = cg.ComplexLatent(cov_func=C.Harmonic(5.2) * K.ExpQuad(1, 10))
        gp.prior("f", EVEN)
        with pytest.raises(ValueError, match="at most 2000 uneven"):
            gp.prior("g", np.random.default_rng(0).uniform(size=2001))
    with pytest.warns(cg.FitWarning, match="Raise padding"):
        gp.sample_latent({"f": np.cos(10 * np.pi * EVEN)}, draws=2)
