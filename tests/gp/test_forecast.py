import numpy as np
import pymc as pm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pm_cgpr as cg
from pm_cgpr.gp.forecast import Forecasts, Plan
from pm_cgpr.gp.marginal import series_of
from pm_cgpr.gp.posterior import Posterior
from tests.helpers import table_kernel

TERM = [1, 0.1, 10, 2]


def scores(gp, times, horizon, points):
    observation, names = series_of(gp).observation, list(points[0])
    posterior = Posterior(observation, observation.signal, names)
    return Forecasts(observation, posterior, names, Plan.of(times, horizon)).scores(points).values


def by_conditioning(t, y, horizon, gain):
    matrix = np.outer(gain, gain) * table_kernel([TERM], t[:, None] - t).real + 0.25 * np.eye(
        len(t)
    )
    for k in np.flatnonzero(t - t[0] >= horizon - 1e-9):
        past = np.flatnonzero(t <= t[k] - horizon + 1e-9)[-100:]  # the rest is forgotten
        weights = np.linalg.solve(matrix[np.ix_(past, past)], matrix[past, k])
        sd = np.sqrt(matrix[k, k] - weights @ matrix[past, k])
        yield stats.norm.logpdf(y[k], weights @ y[past], sd)


@settings(max_examples=10)
@given(st.integers(150, 650), st.integers(1, 20), st.booleans(), st.booleans())
def test_a_forecast_is_conditioning_on_the_past(count, steps, uneven, modulated):
    rng = np.random.default_rng(count)
    t = (np.arange(count) + uneven * rng.uniform(size=count)) / 100
    y, order = rng.standard_normal(count), rng.permutation(count)
    parts = cg.cov.Harmonic(10), pm.gp.cov.Matern32(1, 0.1)
    cov = cg.cov.Modulated(*parts, gain=lambda t: 1 + t / 9) if modulated else parts[0] * parts[1]
    with pm.Model():
        gp = cg.ComplexMarginal(cov_func=cov, mean_func=pm.gp.mean.Constant(3))
        gp.marginal_likelihood("y", X=t[order, None], y=3 + y[order], sigma=0.5)
    exact = list(by_conditioning(t, y, steps / 100, 1 + modulated * t / 9))
    np.testing.assert_allclose(scores(gp, [t], steps / 100, [{}]), exact, atol=1e-4)


def test_the_unseen_samples_are_taken_out_of_the_hyperparameters():
    t, y = np.arange(24.0), np.random.default_rng(0).standard_normal(24)
    with pm.Model():
        mean = pm.gp.mean.Constant(pm.Flat("mean"))
        gp = cg.ComplexMarginal(cov_func=pm.gp.cov.WhiteNoise(0.0), mean_func=mean)
        gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=1.0)
    means = stats.norm.ppf((np.arange(400) + 0.5) / 400, y.mean(), 24**-0.5)
    rests = [np.delete(y, np.s_[k - 2 : k + 1]).mean() for k in range(3, 24)]
    exact = stats.norm.logpdf(y[3:], rests, np.sqrt(1 + 1 / 21))
    np.testing.assert_allclose(scores(gp, [t], 3, [{"mean": x} for x in means]), exact, atol=0.01)
