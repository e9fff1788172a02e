"""The compiled NUTS, on posteriors that are known in closed form."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from scipy import stats

from pm_cgpr.compat import gradient_method, pareto_smoothed
from pm_cgpr.inference import sampling
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode
from pm_cgpr.inference.modes import Search
from pm_cgpr.request import SamplerOptions

OPTIONS = SamplerOptions(
    method="nuts", draws=4000, tune=500, chains=4, random_seed=None, progressbar=False
)


def sample(model, centers=(0.0,), seed=0, blocks=None):
    density = Density(model)
    modes = [Mode(np.full(density.size, x), np.eye(density.size), 0.0, 0.0) for x in centers]
    search = Search(density=density, modes=modes, blocks=blocks)
    return sampling.nuts(search, OPTIONS, np.random.default_rng(seed))


def distance(draws, distribution):
    return stats.kstest(draws.ravel(), distribution.cdf).statistic


def test_skewed_and_heavy_tailed_variables_have_their_laws():
    with pm.Model() as model:
        pm.Gamma("skewed", 0.7, 2)
        pm.StudentT("heavy", nu=3, mu=1, sigma=5)
    found = sample(model)
    assert distance(np.exp(found.vectors[..., 0]), stats.gamma(0.7, scale=0.5)) < 0.03
    assert distance(found.vectors[..., 1], stats.t(3, 1, 5)) < 0.03
    assert not found.stats["diverging"].any()
    assert float(found.stats["lp"][2, 5]) == pytest.approx(Density(model)(found.vectors[2, 5])[0])


def test_the_neck_of_a_funnel_is_reached():
    with pm.Model(coords={"k": range(3)}) as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("log_sd", 0, 1.5)), shape=3, dims="k")
    log_sd = sample(model).vectors[..., 0]
    assert distance(log_sd, stats.norm(0, 1.5)) < 0.05
    assert np.mean(log_sd < -2.47) == pytest.approx(0.05, abs=0.03)


def test_every_chain_gives_two_far_modes_their_shares():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 100)
        pm.Potential("two", -((x + 6) ** 2) / 2 + pt.softplus(np.log(4) + 12 * x))
    draws = sample(model, centers=(6.0, -6.0)).vectors
    np.testing.assert_allclose((draws > 0).mean(axis=(1, 2)), 0.8, atol=0.06)


def test_modes_that_differ_in_two_blocks_at_once_get_their_shares():
    with pm.Model() as model:
        x, y = pm.Normal("x", 0, 100), pm.Normal("y", 0, 100)
        pm.Potential(
            "two", -((x + 6) ** 2 + (y + 6) ** 2) / 2 + pt.softplus(np.log(4) + 12 * (x + y))
        )
    draws = sample(model, centers=(6.0, -6.0), blocks=[np.array([0]), np.array([1])]).vectors
    np.testing.assert_allclose((draws > 0).mean(axis=(1, 2)), 0.8, atol=0.06)


def test_a_seed_repeats_the_draws():
    with pm.Model() as model:
        pm.Normal("x")
    np.testing.assert_array_equal(sample(model).vectors, sample(model).vectors)
    assert not np.array_equal(sample(model).vectors, sample(model, seed=1).vectors)


@gradient_method
class Fragile(Op):
    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        if inputs[0] > 2:
            raise ArithmeticError("too far")
        outputs[0][0] = np.asarray(inputs[0]).copy()

    def pullback(self, inputs, outputs, cotangents):
        return cotangents


def test_an_error_within_the_density_is_raised():
    with pm.Model() as model:
        pm.Potential("fragile", 0.1 * Fragile()(pm.Normal("x")))
    with pytest.raises(ArithmeticError, match="too far"):
        sample(model)


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_weights_tail(k):
    weights = stats.genpareto(k).ppf((np.arange(5000) + 0.5) / 5000)
    assert pareto_smoothed(np.log(weights))[1] == pytest.approx(k, abs=0.1)
