"""Trials that go through the filter together get what each gets alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pm_cgpr.solvers.modulated import carriers, independent_series

# Variance, length scale, frequency, kind and path.
TERMS = [
    (1.0, 0.4, 10, 2, 1),
    (0.3, 0.2, 21, 1, 2),
    (0.2, 0.3, 0, 2, 1),
    (0.5, 0.1, 0, 1, 0),
    (0.4, 0.5, 0, 2, 0),
    (0.1, 0.03, 18, 2, 0),
    (2.0, 1.0, 0, 0, 0),
]


def arguments(seed, count, chosen, n=40, varied=True):
    rng, t = np.random.default_rng(seed), np.tile(3 + np.arange(n) / 60, (count, 1))
    tables = np.tile(np.array(chosen, float), (count, 1, 1))
    tables[..., :3] *= rng.lognormal(0, 0.2, tables[..., :3].shape)
    paths = rng.lognormal(0, 0.3, (count, 2, 2, n))
    paths[:, 0, 0], paths[:, 1, 0] = t, np.cumsum(paths[:, 1, 0], axis=1) / 60
    noise = rng.lognormal(-1, 0.3, (count, n if varied else 1))
    return tables, paths, noise, rng.normal(size=count), t, rng.normal(size=(count, n))


def assert_as_alone(given):
    together = independent_series.log_density(*given)
    for k, own in enumerate(zip(*given, strict=True)):
        for found, expected in zip(together, carriers.log_density(*own), strict=True):
            np.testing.assert_allclose(found[k], expected, rtol=1e-8, atol=1e-8)


@given(
    seed=st.integers(0, 1000),
    count=st.integers(1, 9),
    chosen=st.lists(st.sampled_from(TERMS), min_size=1, max_size=5),
    n=st.sampled_from([2, 40, 300]),
    varied=st.booleans(),
)
def test_values_and_gradients_are_those_of_each_trial_alone(seed, count, chosen, n, varied):
    given = arguments(seed, count, chosen, n, varied)
    assert independent_series.routine_for(given[0], given[4]) is independent_series.in_lanes_routine
    assert_as_alone(given)


@pytest.mark.parametrize(("column", "value"), [(0, -50.0), (1, 0.0), (1, np.nan), (2, 0.0)])
def test_an_odd_trial_leaves_the_others_as_they_are(column, value):
    given = arguments(0, 6, TERMS)
    given[0][0, 0, column] = value
    assert_as_alone(given)


def test_uneven_times_and_smoother_envelopes_go_one_by_one():
    smoother, uneven = arguments(0, 3, [(1.0, 0.4, 10, 3, 1)]), arguments(0, 3, TERMS)
    uneven[4][1, 20:] += 0.004
    assert_as_alone(smoother)
    assert_as_alone(uneven)
