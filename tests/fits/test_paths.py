"""The parts of a path, and the coordinates that it is sampled in."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize, stats

from pm_cgpr.families.modulated.basis import Basis
from pm_cgpr.graph import Evaluator
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.recentring import Weights
from tests.helpers import ENVELOPES, PYTHON, quick_fit, run

BASIS = Basis.around(duration=2.0, knots=8)


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_the_spline_and_its_integral_are_scipys_on_the_tape_too(seed):
    rng, width = np.random.default_rng(seed), BASIS.length / BASIS.cells
    values, t = rng.normal(size=BASIS.cells), np.append(0, rng.uniform(-0.5, 2.5, 9))
    knots = BASIS.start + width * np.arange(-2, BASIS.cells + 3)
    spline = interpolate.BSpline(knots, np.pad(values, 1, "edge"), 2)
    expected = np.stack([spline(t), spline.antiderivative()(t) - spline.antiderivative()(0)])
    x, weights = pt.dvector(), rng.normal(size=expected.shape)
    integral = BASIS.integrate(x, pt.constant(t))
    found = pt.stack([BASIS.interpolate(x, pt.constant(t)), integral - integral[0]])
    evaluator = Evaluator([x], [found, pt.grad((weights * found).sum(), x)])
    direct, gradient = evaluator(values)
    np.testing.assert_allclose(direct, expected, atol=1e-12)
    assert gradient @ values == pytest.approx((weights * expected).sum())  # it is linear
    taped = evaluator.of_vector([values.shape])(values)
    np.testing.assert_allclose(taped, np.append(direct, gradient), atol=1e-12)


def test_the_weights_make_a_matern_process():
    basis, t = Basis.around(duration=10.0, knots=100), np.linspace(3, 7, 9)
    sd = basis.sd(size=2.0, time=0.5)
    np.testing.assert_allclose(np.exp(run(basis.log_sd(2.0, 0.5, 2.5))), sd, rtol=1e-6)
    constant = 4 * 16 * 0.5 / (3 * np.sqrt(5) * basis.length)  # the cosine that is left out
    covariance = (basis.cosines(t) * sd**2) @ basis.cosines(t).T + constant
    np.testing.assert_allclose(
        covariance, 4 * ENVELOPES["matern52"](abs(t[:, None] - t) / 0.5), atol=1e-3
    )


def test_recentred_weights_are_standard_normal_at_any_size_of_their_prior():
    """In a linear model the stand-in is exact, and the rest is the marginal likelihood."""
    rng = np.random.default_rng(0)
    matrix, y, slopes = 5 * rng.normal(size=(4, 6)), rng.normal(size=4), np.linspace(0, 2, 6)
    with pm.Model(coords={"k": range(6)}) as model:
        log_sd = pm.Normal("tilt") * slopes
        weights = pm.Normal("weights", 0, pt.exp(log_sd), shape=6, dims="k")
        pm.Normal("y", (matrix * weights).sum(axis=1), 1, observed=y)
    mode = np.linalg.solve(matrix.T @ matrix + np.eye(6), matrix.T @ y)
    flat, vector = Weights(Density(model), {"weights": log_sd}).recentred(np.append(0, mode))
    density, _ = flat.around(vector)
    for tilt in (-1.5, 0.0, 1.0):
        vector = np.append(tilt, rng.normal(size=6))
        covariance = (matrix * np.exp(2 * tilt * slopes)) @ matrix.T + np.eye(4)
        exact = (
            stats.multivariate_normal(cov=covariance).logpdf(y) + stats.norm.logpdf(vector).sum()
        )
        value, gradient = density(vector)
        assert value == pytest.approx(exact, abs=1e-5)
        numeric = optimize.approx_fprime(vector, lambda x: density(x)[0], 1e-7)
        np.testing.assert_allclose(gradient, numeric, atol=1e-4)
        np.testing.assert_allclose(
            density.unconstrain(density.constrain(vector[None]))[0], vector, atol=1e-8
        )


@pytest.mark.slow
def test_the_tape_of_a_whole_fit_is_pymcs_density():
    t = np.arange(300) / 100
    y = np.cos(2 * np.pi * (6 * t + 3 * t**2)) + np.random.default_rng(0).normal(0, 0.3, len(t))
    fit = quick_fit(y, band=(3, 40), noise="ou", draws=8)
    density = Density(fit.model)
    vector = density.unconstrain({x: fit.idata.posterior[x].values[0] for x in density.names})[0]
    names = [x.name for x in fit.model.value_vars]
    point = {
        name: vector[place] for name, place in zip(names, density.places.values(), strict=True)
    }
    value, gradient = density(vector)
    assert value == pytest.approx(float(fit.model.compile_logp(mode=PYTHON)(point)))
    np.testing.assert_allclose(
        gradient, fit.model.compile_dlogp(mode=PYTHON)(point), rtol=1e-6, atol=1e-6
    )
