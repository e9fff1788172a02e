"""Time courses and locking that a condition's trials share."""

import pickle

import numpy as np
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import integrate, interpolate, stats

import pm_cgpr as cg
from benchmarks import events
from benchmarks.events import BASELINE, T
from pm_cgpr.compat import group
from pm_cgpr.families.events.knots import Knots
from pm_cgpr.inference.density import Density
from tests.helpers import quick_fit, run, table_kernel

RNG = np.random.default_rng(0)
PHASES = 2 * np.pi * 10 * T + events.wandering(RNG, 12)
NOISE = 0.4 * RNG.standard_normal(PHASES.shape)
STEADY = 2 * np.cos(PHASES) + NOISE
FALLING = 2 * events.fall() * np.cos(PHASES) + NOISE
RESPONSE = 3 * np.exp(-(((T - 0.3) / 0.15) ** 2) / 2)
EVOKED = STEADY + RESPONSE * np.cos(2 * np.pi * 10 * T)
BRIEFLY = {"method": "nuts", "chains": 1, "draws": 90, "tune": 80}


def event_fit(data, **options):
    return quick_fit(data, **{"t": T, "pooling": "complete"} | options)


def says(fit, words):
    return any(words in message for message in fit.warnings)


@pytest.fixture(scope="module")
def falling():
    return event_fit(FALLING, **BRIEFLY)


def test_the_splines_and_their_integrals_are_scipys():
    knots, t = Knots(duration=2.0, intervals=5), np.linspace(0, 2, 2001)
    expected = interpolate.BSpline.design_matrix(t, 0.4 * np.arange(-2, 8), 2).toarray().T
    np.testing.assert_allclose(run(knots.at(pt.constant(t))), expected, atol=1e-12)
    found = run(knots.integrated(pt.constant(t)))
    expected = integrate.cumulative_trapezoid(expected, t, initial=0)
    np.testing.assert_allclose(found - found[:, :1], expected, atol=1e-5)


def test_a_fall_is_found_where_it_is(falling):
    assert "amplitude, shared by a condition's trials" in str(falling)
    bands = falling.bands(baseline=BASELINE, draws=200)
    assert np.abs(bands["amplitude_change"][1] - events.fall()).mean() < 0.07
    assert np.abs(bands["population_amplitude"][1] - 2 * events.fall()).mean() < 0.15
    upper = falling.bands(baseline=BASELINE, draws=200, simultaneous=True)["amplitude_change"][2]
    assert upper[T < -0.1].min() > 1 > np.median(upper[T > 0.3])


def test_the_band_allows_for_trials_that_differ_in_their_time_course():
    ratios = np.linspace(0.2, 1.8, len(PHASES))
    y = 2 * np.where(T > 0, ratios[:, None], 1) * np.cos(PHASES) + NOISE
    fit = event_fit(y, modulation="amplitude", **BRIEFLY)
    draws = fit.latent(400, baseline=BASELINE)["amplitude_change"].sel(time=slice(0.3, 0.9))
    lower, _, upper = cg.bands(draws.mean("time")).values
    expected = stats.ttest_1samp(ratios, 1).confidence_interval(0.9)
    assert (lower, upper) == pytest.approx(tuple(expected), abs=0.09)


def test_bands_are_those_of_the_draws_at_any_times(falling):
    options = {"baseline": BASELINE, "draws": 20}
    bands = falling.bands(**options)
    xr.testing.assert_allclose(cg.bands(falling.latent(**options)), bands)
    few = options | {"t": T[[150, 3]]}
    xr.testing.assert_allclose(cg.bands(falling.latent(**few)), falling.bands(**few))
    change = falling.bands(**few)["amplitude_change"].sel(bound="median")
    assert change.values == pytest.approx([0.5, 1], abs=0.15)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(falling)).bands(**options), bands)
    with pytest.warns(cg.FitWarning, match="outside the trials"):
        falling.bands(t=[3.0], draws=4)


def test_the_plot_says_what_its_bands_mean(falling):
    amplitude, change, _ = falling.plot(baseline=BASELINE).axes
    assert "how trials vary" in amplitude.get_title("right")
    assert "whole curve" in change.get_title("right")
    assert change.lines[0].get_ydata()[-30] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("baseline", [(-3, 0), (0.5, 0.2), 0.3])
def test_a_bad_baseline_is_named(falling, baseline):
    with pytest.raises(ValueError, match="baseline must"):
        falling.bands(baseline=baseline)


@pytest.mark.slow
def test_the_likelihood_is_the_dense_one_and_the_gradient_that_of_differences():
    y, t = FALLING[:4, 80:130].copy(), T[80:130] - T[80]
    y[1, 10:20] = np.nan
    fit = quick_fit(y, t=t, modulation="amplitude", decimate=False, draws=2, chains=1)
    draw = group(fit.idata, "posterior").isel(chain=0, draw=1)
    normals = draw["gain_normals"].values
    walk = np.cumsum([0, *(float(draw["gain_step"]) * normals * np.exp(0.2 * normals**2))])
    step = t[-1] / (len(walk) - 2)
    gain = np.exp(
        interpolate.BSpline(step * np.arange(-2, len(walk) + 1), walk - walk.mean(), 2)(t)
    )
    found = group(fit.compute_log_likelihood("trial"), "log_likelihood")["y"][0, 1]
    for k, row in enumerate(y):
        own, known = draw.isel(trial=k), ~np.isnan(row)
        term = [own["scale"] ** 2, own["coherence_time"], own["center_frequency"], 2]
        matrix = np.outer(gain, gain) * table_kernel(np.array([term]), t[:, None] - t).real
        matrix += float(own["noise_sd"]) ** 2 * np.eye(50) + np.nanvar(y, axis=1).mean()
        distribution = stats.multivariate_normal(cov=matrix[known][:, known])
        assert found[k] == pytest.approx(
            distribution.logpdf(row[known] - np.nanmean(row)), rel=1e-6
        )

    density = Density(fit.model)
    (vector,) = density.unconstrain({x: draw[x].values[None] for x in density.names})
    prior = fit.model.compile_fn(fit.model.varlogp, mode="FAST_COMPILE")
    point = {
        x.name: vector[at]
        for x, at in zip(fit.model.value_vars, density.places.values(), strict=True)
    }
    assert density(vector)[0] - prior(point) == pytest.approx(float(found.sum()), rel=1e-6)
    moves = 1e-5 * np.eye(density.size)
    differences = [(density(vector + x)[0] - density(vector - x)[0]) / 2e-5 for x in moves]
    np.testing.assert_allclose(density(vector)[1], differences, rtol=1e-4, atol=1e-4)


def test_what_the_model_leaves_out_is_warned_of():
    assert says(event_fit(FALLING, modulation=None, draws=20), "share a change of amplitude")
    assert says(event_fit(EVOKED, modulation=None, draws=20), "locked=True")
    steady = event_fit(STEADY, draws=20)
    assert "no shared time course" in str(steady)
    assert not says(steady, "locked")


@pytest.mark.slow
def test_an_evoked_response_is_told_from_the_induced_rhythm():
    fit = event_fit(EVOKED, locked=True, modulation=None, **BRIEFLY)
    bands = fit.bands(draws=100).sel(bound="median")
    assert not says(fit, "locked=True")
    assert np.abs(bands["evoked_amplitude"] - RESPONSE).mean() < 0.4
    assert np.corrcoef(bands["evoked"], RESPONSE * np.cos(2 * np.pi * 10 * T))[0, 1] > 0.9
    assert np.abs(bands["induced_amplitude"] - 2).mean() < 0.35
    truth = np.angle(2 * np.exp(1j * PHASES) + RESPONSE * np.exp(2j * np.pi * 10 * T))
    assert np.abs(bands["itpc"] - np.abs(np.exp(1j * truth).mean(axis=0))).mean() < 0.05
    assert np.std(fit.residuals()) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_shared_change_of_frequency_is_followed():
    frequency = np.interp(T, [0, 0.3], [9.5, 11.5])
    phases = PHASES + 2 * np.pi * np.cumsum(frequency - 10) / 100
    fit = event_fit(2 * np.cos(phases) + NOISE, modulation="frequency", **BRIEFLY)
    assert np.abs(fit.bands(draws=100)["population_frequency"][1] - frequency).mean() < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": STEADY[0], "locked": True}, "one series"),
        ({"locked": True, "pooling": "none"}, "not available with pooling"),
        ({"locked": "yes"}, "locked must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        event_fit(**{"data": STEADY} | options)
