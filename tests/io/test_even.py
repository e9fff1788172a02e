import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pm_cgpr.io.even import even_grid

CLOCKS = {  # in steps
    "exact": lambda t, rng: t,
    "rounded": lambda t, rng: np.round(t / 0.39) * 0.39,
    "coarse": lambda t, rng: np.floor(t / 7.3) * 7.3,
    "jittered": lambda t, rng: t + rng.normal(0, 0.12, len(t)),
    "backward": lambda t, rng: t + rng.normal(0, 0.6, len(t)),
    "late": lambda t, rng: np.maximum.accumulate(t + rng.exponential(0.7, len(t))),
    "packets": lambda t, rng: np.repeat(t[9::10] + rng.normal(0, 0.2, len(t) // 10), 10),
}


@pytest.mark.parametrize("clock", CLOCKS)
@given(seed=st.integers(0, 1000), rate=st.floats(0.01, 5e4), gap=st.sampled_from([0, 50, 700]))
def test_the_grid_of_an_even_device_is_found(clock, seed, rate, gap):
    index = np.arange(2000) + gap * (np.arange(2000) >= 800)
    grid = even_grid(CLOCKS[clock](500 + index, np.random.default_rng(seed)) / rate)
    np.testing.assert_array_equal(grid.index, index)
    assert grid.step == pytest.approx(1 / rate, rel=1e-3)
    assert grid.exact == (clock == "exact")


@given(seed=st.integers(0, 1000), count=st.integers(30, 3000))
def test_random_times_are_left_alone(seed, count):
    assert even_grid(np.sort(np.random.default_rng(seed).uniform(0, 10, count))) is None


@pytest.mark.parametrize(
    "times",
    [
        np.r_[np.arange(200), 200 + 1.7 * np.arange(200)],
        np.tile(np.arange(100.0), 4),
        np.r_[np.arange(200), 300.4 + np.arange(200)],
        np.r_[0:100, 110:120, 100:110, 120:900].astype(float),
        np.arange(1.0, 300) ** 1.3,
        np.r_[np.arange(50), 1e12],
    ],
    ids=["two rates", "restarts", "out of step", "moved rows", "slowing", "outlier"],
)
def test_other_uneven_times_are_left_alone(times):
    assert even_grid(times) is None


@pytest.mark.parametrize("rate", [256, 400, 600, 750, 2000])
def test_milliseconds_give_the_round_rate(rate):
    grid = even_grid(np.round(np.arange(3000) / rate, 3))
    np.testing.assert_allclose(grid.times, np.arange(3000) / rate, atol=1e-12)


def test_single_lost_samples_stay_gaps():
    rng = np.random.default_rng(0)
    for index in (np.delete(np.arange(900), 400), np.flatnonzero(rng.random(900) < 0.6)):
        for jitter in (0, 0.03):
            grid = even_grid((index + rng.normal(0, jitter, len(index))) / 100)
            np.testing.assert_array_equal(grid.index, index - index[0])


def test_a_stall_and_a_clock_put_back_lose_no_sample():
    stalled = np.arange(900.0)
    stalled[300:312] = 311.5
    for times in (stalled, np.arange(900.0) - 20.3 * (np.arange(900) > 500)):
        grid = even_grid(times)
        np.testing.assert_array_equal(grid.index, np.arange(900))
        assert grid.step == pytest.approx(1, rel=2e-3)


def test_a_few_samples_between_gaps_keep_their_place():
    index = np.r_[0:2, 30:500, 520:523, 560:1000, 1040]
    grid = even_grid(index + np.random.default_rng(0).normal(0, 0.12, len(index)))
    np.testing.assert_array_equal(grid.index, index)
