import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pm_cgpr as cg
from pm_cgpr.polar.draws import Draws
from pm_cgpr.polar.intervals import median_and_bounds


def dataset(**draws):
    dims = ("chain", "draw", "time")
    return xr.Dataset({name: (dims, x.reshape(2, -1, x.shape[-1])) for name, x in draws.items()})


def test_polar_form_of_a_chirp():
    t = np.linspace(0, 1, 7)
    signal = (1 + t) * np.exp(2j * np.pi * (3 * t + t**2))
    store = Draws(1, t)
    slope = signal * (1 / (1 + t) + 2j * np.pi * (3 + 2 * t))
    store.put(slice(0, 1), (), np.stack([signal, slope])[:, None])
    draw = store.dataset(1).squeeze()
    np.testing.assert_allclose(draw["amplitude"], 1 + t)
    np.testing.assert_allclose(draw["frequency"], 3 + 2 * t)
    np.testing.assert_allclose(draw["amplitude"] * np.exp(1j * draw["phase"]), signal)


def test_equal_tailed_bands_are_numpys_quantiles():
    draws = np.random.default_rng(0).standard_cauchy((400, 3000))
    found = cg.bands(dataset(frequency=draws), prob=0.8)
    assert list(found["bound"].values) == ["lower", "median", "upper"]
    assert found["frequency"].dims == ("bound", "time")
    np.testing.assert_allclose(found["frequency"], np.quantile(draws, [0.1, 0.5, 0.9], axis=0))


def test_highest_density_band_of_an_exponential_starts_at_zero():
    draws = np.random.default_rng(0).exponential(size=(20_000, 2))
    draws[:, 1] = np.nan
    found = cg.bands(dataset(amplitude=draws), kind="hdi")["amplitude"].values
    np.testing.assert_allclose(found[:, 0], [0, np.log(2), np.log(10)], atol=0.04)
    assert np.isnan(found[:, 1]).all()


@given(st.floats(-10, 10), st.floats(0.01, 0.7), st.sampled_from(["eti", "hdi"]))
def test_phase_band_does_not_mind_the_cut(center, spread, kind):
    draws = center + spread * np.random.default_rng(0).standard_normal((2000, 1))
    wrapped = np.angle(np.exp(1j * draws))
    lower, median, upper = cg.bands(dataset(phase=wrapped), kind=kind)["phase"].values[:, 0]
    assert -np.pi < median <= np.pi
    assert abs(np.angle(np.exp(1j * (median - center)))) < 0.1 * spread
    assert median - lower == pytest.approx(1.645 * spread, rel=0.15)
    assert upper - median == pytest.approx(1.645 * spread, rel=0.15)


def test_misuse_is_named():
    latent = dataset(amplitude=np.ones((4, 2)))
    with pytest.raises(ValueError, match="between 0 and 1"):
        cg.bands(latent, prob=90)
    with pytest.raises(ValueError, match="Unknown kind"):
        cg.bands(latent, kind="hpd")
    with pytest.raises(TypeError, match="Dataset of draws"):
        cg.bands(cg.bands(latent))
    with pytest.raises(ValueError, match=r"draws=50 or fewer"):
        Draws(400, np.empty(10**6))


@pytest.mark.parametrize("prob", [0.5, 0.9])
def test_a_simultaneous_band_holds_whole_fresh_curves(prob):
    rng = np.random.default_rng(0)
    draws, fresh = rng.standard_normal((2, 4000, 30)) * np.linspace(0.1, 3, 30)
    bands = cg.bands(dataset(real=draws, amplitude=np.exp(draws / 9)), prob, simultaneous=True)
    # For independent normal times, the band is Šidák's.
    reach = stats.norm.ppf((1 + prob ** (1 / 30)) / 2) * np.linspace(0.1, 3, 30)
    assert np.mean(bands["real"].values[2] / reach) == pytest.approx(1, abs=0.03)
    for name, curves in (("real", fresh), ("amplitude", np.exp(fresh / 9))):
        lower, _, upper = bands[name].values
        inside = np.all((lower < curves) & (curves < upper), axis=1)
        assert inside.mean() == pytest.approx(prob, abs=0.03)
    with pytest.raises(ValueError, match="leave kind"):
        cg.bands(dataset(real=draws), kind="hdi", simultaneous=True)


@given(seed=st.integers(0, 1000), missing=st.floats(0, 0.7), prob=st.floats(0.01, 0.99))
def test_bounds_without_the_missing_draws_are_numpys(seed, missing, prob):
    rng = np.random.default_rng(seed)
    draws = np.where(rng.uniform(size=(60, 4)) < missing, np.nan, rng.normal(size=(60, 4)))
    expected = np.nanquantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    np.testing.assert_allclose(median_and_bounds(draws, prob), expected, atol=1e-12)
    np.testing.assert_allclose(median_and_bounds(draws[:, 0], prob), expected[:, 0], atol=1e-12)
    assert np.isnan(median_and_bounds(np.full(5, np.nan), prob)).all()
