"""Rhythms unlike the smooth model: rough paths, regular swings, faint chirps and bursts."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy import io, linalg, ndimage, signal

import pm_cgpr as cg
from benchmarks import chirps, moving, real_paths, swings
from benchmarks.speed_cases import long_rhythm
from pm_cgpr import simulate
from pm_cgpr.families import choice
from pm_cgpr.families.modulated import planning
from pm_cgpr.families.modulated.rough_part import Cells, RoughPart
from pm_cgpr.families.swings import Swing
from tests.helpers import NOISY, TIMES, median_of, modulated, quick_fit


def covered(band, truth):
    lower, _, upper = np.asarray(band)
    return np.mean((lower <= truth) & (truth <= upper))


def says(fit, words):
    return any(words in message for message in fit.warnings)


def test_a_rough_part_completes_the_posterior_of_a_linear_model():
    """s + r given x, by dense algebra on the circle, less s given x as if there were no r."""
    cells, rng = Cells(carrier=1.0, duration=12.0), np.random.default_rng(0)
    smooth, noise = 2 / (1 + (cells.frequencies / 0.08) ** 6), 0.05

    def matrix(spectrum):
        return linalg.circulant(np.fft.irfft(np.append(0, spectrum), cells.size) / cells.width)

    def posterior(prior):
        gain = prior @ np.linalg.inv(prior + white)
        return gain @ x, gain @ white

    white = noise / cells.width * np.eye(cells.size)
    x = rng.multivariate_normal(np.zeros(cells.size), matrix(smooth) + white)
    part = RoughPart(
        cells=cells,
        score=np.linalg.solve(matrix(smooth) + white, x) / cells.width,
        information=np.full(cells.size, 1 / noise),
        smooth=smooth,
        shape=cells.frequencies**-1.5,
        prior=1.0,
    )
    whole, fitted = posterior(matrix(smooth + part.spectrum(1.0))), posterior(matrix(smooth))
    draws = np.array([part.draw(rng)[0] for _ in range(3000)])
    sd = np.sqrt((whole[1] - fitted[1]).diagonal())
    np.testing.assert_allclose(draws.mean(axis=0), whole[0] - fitted[0], atol=0.1 * sd[0])
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.07)


@pytest.fixture(scope="module")
def rough_sweep():
    rng, t = np.random.default_rng(0), np.arange(600) / 100
    jitter = ndimage.gaussian_filter1d(rng.standard_normal(len(t)), 4)
    frequency = 8 + 2 * t + 0.12 * jitter / jitter.std()
    phase = 2 * np.pi * (np.cumsum(frequency) - frequency / 2) / 100
    return np.cos(phase) + rng.normal(0, 0.25, len(t)), frequency


@pytest.mark.slow
def test_the_band_allows_for_detail_that_the_data_cannot_show(rough_sweep):
    y, frequency = rough_sweep
    fit = quick_fit(y, band=(5, 25))
    smooth = quick_fit(y, band=(5, 25), priors={"warp_detail": 0, "gain_detail": 0})
    assert "rough part" in str(fit)
    assert "rough part" not in str(smooth)
    assert covered(smooth.bands()["frequency"], frequency) < 0.5
    assert covered(fit.bands()["frequency"], frequency) > 0.8

    draw = fit.latent(1, t=np.arange(1000, 3000) / 1000).isel(chain=0, draw=0)
    from_phase = np.gradient(np.unwrap(draw["phase"]), draw["time"]) / (2 * np.pi)
    assert np.std(from_phase - draw["frequency"]) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("name", ["car 1-10 s", "heart 3, running"])
def test_real_paths_in_real_noise_are_covered(recordings, name):
    found = real_paths.one(name, 8, seed=1)
    assert found["covered"] > 0.8
    assert found["width over error"] < 10
    assert found["means covered"] > 0.7


@pytest.fixture(scope="module")
def steady():
    return quick_fit()


@hypothesis_settings(max_examples=8)
@given(steps=st.integers(4, 150))
def test_running_means_are_those_of_each_draw(steady, steps):
    span, latent = 2 * steps / 100, steady.latent(8)
    means = steady.latent(8, average=span)
    weights = np.r_[0.5, np.ones(2 * steps - 1), 0.5] / (2 * steps)
    expected = ndimage.convolve1d(latent["amplitude"].values, weights)
    np.testing.assert_allclose(means["amplitude"][..., steps:-steps], expected[..., steps:-steps])
    turned = np.unwrap(latent["phase"].values) / (2 * np.pi)
    expected = (turned[..., 2 * steps :] - turned[..., : -2 * steps]) / span
    np.testing.assert_allclose(means["frequency"][..., steps:-steps], expected)
    np.testing.assert_allclose(
        means["frequency"][..., 0], (turned[..., steps] - turned[..., 0]) / (span / 2)
    )
    xr.testing.assert_equal(means["phase"], latent["phase"])


def test_running_means_come_at_any_times_and_are_surer(steady):
    times = np.array([5.123, 2.0005, 2.3])
    means, instants = (steady.bands(t=times, average=x)["frequency"] for x in (1, None))
    truth = (modulated(times + 0.5)[2] - modulated(times - 0.5)[2]) / (2 * np.pi)
    np.testing.assert_allclose(means[1], truth, atol=0.05)
    assert np.all(means[2] - means[0] < (instants[2] - instants[0]) / 2)
    titles = [ax.get_title("left") for ax in steady.plot(average=1).axes]
    assert "running means over 1 s" in titles


def test_running_means_of_trials_dates_and_joins():
    trials = quick_fit([NOISY[:200], NOISY[200:350], NOISY[400:600]], pooling="complete")
    means = trials.bands(average=0.5, baseline=(0, 0.5), draws=40)
    assert means["amplitude"].sel(trial=1, time=1.8).isnull().all()
    assert means["amplitude"].sel(trial=1, time=1.4).notnull().all()
    assert means["itpc"].max() <= 1
    assert trials.plot(average=0.5).get_suptitle() == "running means over 0.5 s"

    dates = pd.Timestamp("2020") + pd.to_timedelta(np.arange(200), "D")
    dated = quick_fit(pd.Series(NOISY[:200], dates), fs=None, band=(0.08, 0.13))
    xr.testing.assert_equal(*(dated.bands(average=x, draws=8) for x in (30, pd.Timedelta(days=30))))

    t = TIMES[:400]
    y = np.cos(2 * np.pi * 10 * t + 2.5 * (t >= 2)) + np.random.default_rng(0).normal(0, 0.1, 400)
    joined = xr.DataArray(y, {"time": t, "joins_before": ("time", (t >= 2).astype(int))}, ["time"])
    found = quick_fit(joined, fs=None).bands(average=1, draws=40)["frequency"]
    np.testing.assert_allclose(found[1], 10, atol=0.05)


@pytest.mark.parametrize("average", [0, -1, np.nan, "1s", True, 100])
def test_a_wrong_average_is_refused(steady, average):
    with pytest.raises(ValueError, match="length of time"):
        steady.bands(average=average)


def named_period(fit, quantity):
    (warning,) = (x for x in fit.warnings if f"its {quantity} swings regularly" in x)
    return float(warning.split("once in ")[1].split()[0])


PULSE = swings.KINDS["breathing on a pulse"]


@pytest.mark.parametrize(
    ("name", "score"),
    [("breathing on a pulse", 10), ("breathing on a pulse", 120), ("a gear's sidebands", 30)],
)
def test_a_regular_swing_is_followed(name, score, tmp_path):
    kind = swings.KINDS[name]
    y, truth = swings.swinging(kind, score, seed=0)
    fit = quick_fit(y, fs=kind.fs, band=(0.6 * kind.carrier, 1.6 * kind.carrier), noise="ou")
    assert median_of(fit, "swing_frequency") == pytest.approx(kind.rate, rel=0.03)
    band = fit.bands()[kind.quantity]
    assert covered(band, truth) > 0.75
    assert np.corrcoef(band[1], truth)[0, 1] > 0.9
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(cg.load(tmp_path / "fit.nc").bands(draws=8), fit.bands(draws=8))


@pytest.mark.parametrize(("name", "seed"), [("breathing on a pulse", 0), ("a slow tremolo", 3)])
def test_a_faint_swing_on_a_tone_is_followed_where_the_evidence_is_about_even(name, seed):
    kind = swings.KINDS[name]
    y, truth = swings.swinging(kind, score=5, seed=seed)
    fit = quick_fit(y, fs=kind.fs, band=(0.6 * kind.carrier, 1.6 * kind.carrier), noise="auto")
    assert "sidebands" in str(fit)
    assert covered(fit.bands()[kind.quantity], truth) > 0.6


@pytest.mark.parametrize("noise_sd", [0.1, 0.5])
def test_a_tone_says_how_deep_a_swing_its_bands_could_be_missing(noise_sd, tmp_path):
    t = np.arange(1200) / 100
    y = np.cos(2 * np.pi * 10.2 * t) + np.random.default_rng(1).normal(0, noise_sd, len(t))
    fit = quick_fit(y)
    depth = fit.idata["posterior"].attrs["unseen_swing"]
    standard_error = 2 * noise_sd / np.sqrt(len(t))  # of a depth, for a known rate and phase
    assert 6 < depth / standard_error < 8
    fit.save(tmp_path / "fit.nc")
    assert f"noise hides: up to {100 * depth:.2g}% in amp" in str(cg.load(tmp_path / "fit.nc"))
    swinging = y + depth * np.cos(2 * np.pi * 1.7 * t) * np.cos(2 * np.pi * 10.2 * t)
    assert median_of(quick_fit(swinging), "swing_frequency") == pytest.approx(1.7, rel=0.03)


@pytest.mark.parametrize("modulation", ["auto", None])
def test_two_swings_that_the_envelope_follows_are_left_to_it(modulation):
    t = np.arange(6000) / 100
    clean, amplitude, _, frequency = modulated(t)
    fit = quick_fit(clean + np.random.default_rng(0).normal(0, 0.5, len(t)), modulation=modulation)
    assert "swing" not in str(fit)
    assert covered(fit.bands()["amplitude"], amplitude) > 0.85
    assert covered(fit.bands()["frequency"], frequency) > 0.85


@pytest.mark.parametrize("options", [{"modulation": None}, {"envelope": "matern52"}])
def test_a_swing_that_is_not_followed_is_named(options):
    fit = quick_fit(swings.swinging(PULSE, 10, 0)[0], fs=25, band=(0.7, 2), **options)
    assert named_period(fit, "frequency") == pytest.approx(4, rel=0.02)


def test_a_swing_far_slower_than_the_envelope_needs_no_sidebands():
    seen = Swing(frequency=0.005, quantity="amplitude", is_followed=True)  # as by chance in an hour
    with (
        mock.patch.object(choice, "find_swing", return_value=seen),
        mock.patch.object(choice.Sidebands, "in_place_of", side_effect=AssertionError),
    ):
        assert "swing" not in str(quick_fit(long_rhythm(2500)[0], fs=250, noise="ou"))


@pytest.mark.parametrize("size", [0, 1])
def test_a_rhythm_that_a_gain_leaves_for_an_artefact_is_named(size):
    rng, t = np.random.default_rng(0), np.arange(600) / 50
    artefact = 12 * np.exp(-(((t - 9) / 0.7) ** 2) / 2) * np.cos(2 * np.pi * 12 * t)
    y = size * np.cos(2 * np.pi * 7 * t) + artefact + rng.normal(0, 0.7, len(t))
    fit = quick_fit(y, fs=50, band=(5, 14), modulation="amplitude")
    named = [float(x.split("near ")[1].split()[0]) for x in fit.warnings if "fit leaves out" in x]
    assert named == pytest.approx([7] * size, rel=0.03)


@pytest.mark.slow
def test_a_pulse_beside_the_artefact_of_starting_to_run_is_not_lost_in_silence(recordings):
    pulse = io.loadmat(recordings / "DATA_08_TYPE02.mat")["sig"][1, :7500]
    fit = quick_fit(pulse, fs=125, band=(1, 2.4), noise="auto")
    assert says(fit, "a rhythm that the fit leaves out, near 1.3")


@pytest.mark.parametrize("modulation", ["auto", "both"])
def test_paths_through_too_many_samples_are_refused(modulation, monkeypatch):
    monkeypatch.setattr(planning, "MAX_PATH_SAMPLES", 100)
    if modulation == "both":  # then there is no need to look at the data
        monkeypatch.setattr(choice, "find_sweep", lambda *_: pytest.fail("screened first"))
    with pytest.raises(ValueError, match=r"over the limit of 100\. Fit a stretch"):
        quick_fit(**chirps.sweep(10, seed=0), modulation=modulation)


def test_a_swing_on_sparse_times_is_named():
    rng = np.random.default_rng(0)
    t = np.sort(rng.choice(900, 150, replace=False)) + rng.uniform(-0.1, 0.1, 150)
    y = (1 + 0.2 * np.cos(2 * np.pi * t / 40)) * np.cos(2 * np.pi * t / 0.5134)
    fit = quick_fit(
        y + rng.normal(0, 0.04, 150), t=t, band=(1.5, 2.5), noise="auto", time_unit="day"
    )
    assert named_period(fit, "amplitude") == pytest.approx(40, rel=0.02)


@pytest.mark.slow
def test_tones_and_pairs_of_tones_show_no_swing():
    t, found = np.arange(600) / 100, []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = np.cos(2 * np.pi * 10.2 * t) + seed % 2 * 0.3 * np.cos(2 * np.pi * 13.7 * t)
        fit = quick_fit(y + rng.normal(0, 0.3, 600), draws=10)
        found.append("swings regularly" in str(fit))
    assert sum(found) <= 1


@pytest.mark.parametrize("level", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_sweep_too_faint_for_a_spectrogram_is_taken_by_its_evidence(level):
    fit = quick_fit(**chirps.sweep(level, seed=1), noise="ou")
    assert "by a log Bayes factor" in str(fit)
    t = np.arange(640) / 160
    assert np.median(np.abs(fit.bands()["frequency"][1] - 40 / 4 ** (t / 4))) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("level", [1, 3])
def test_a_fainter_merger_is_a_sweep(recordings, level):
    assert "warp_size" in quick_fit(**chirps.merger(level, seed=2), noise="auto").summary().index


@pytest.mark.parametrize("peak", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_bursts_that_differ_in_frequency_reach_their_peaks(peak):
    rng, t = np.random.default_rng(0), np.arange(750) / 125
    shapes = peak * np.exp(-(((t[:, None] - [1, 2.4, 3.6, 5]) / 0.09) ** 2) / 2)
    y = (shapes * np.cos(2 * np.pi * np.outer(t, [16, 24, 19, 27]))).sum(axis=1)
    y += simulate.power_law_noise(rng, len(t), 1)
    fit = quick_fit(y, fs=125, band=(13, 30), noise="ou")
    assert "comes in bursts" in str(fit)
    peaks = signal.find_peaks(shapes.sum(axis=1))[0]
    assert covered(fit.bands()["amplitude"][:, peaks], peak) >= 0.75


def test_a_long_smooth_sweep_needs_few_cosines_and_a_wandering_one_many():
    t = np.arange(3000) / 50
    noise, counts = np.random.default_rng(0).normal(0, 0.5, len(t)), []
    for wander in (0, 1.0):
        y = np.cos(2 * np.pi * (6 * t + t**2 / 15) + wander * np.sin(2 * np.pi * 0.6 * t)) + noise
        fit = quick_fit(y, fs=50, band=(4, 16), method="prior", draws=2)
        counts.append(fit.idata["prior"].sizes["cosine"])
    assert counts == [60, 240]


HOURS = np.arange(0, 144, 0.5)
DAILY = np.cos(2 * np.pi * HOURS / 24.5 + 1)
SCATTER = np.random.default_rng(0).normal(0, 10, len(HOURS))


@pytest.mark.parametrize(
    "baseline",
    [3000 * np.exp(-HOURS / 50), 0.4 * (HOURS - 50) ** 2, 4000 * np.tanh((HOURS - 60) / 60)],
    ids=["decay", "parabola", "growth"],
)
def test_a_rhythm_is_found_on_a_curved_baseline(baseline):
    fit = quick_fit(100 * DAILY + baseline + SCATTER, t=HOURS, band=None, noise="auto")
    assert 1 / median_of(fit, "center_frequency") == pytest.approx(24.5, abs=1)


@pytest.mark.parametrize("sizes", [(0.3, 1), (0.3, 0.3, 1), (1, 0.4), (1,)])
def test_the_fundamental_is_found_under_a_stronger_harmonic(sizes):
    t = np.arange(0, 20, 1 / 30)
    y = sum(x * np.cos(2 * np.pi * k * t / 1.3 + k) for k, x in enumerate(sizes, 1))
    y += np.random.default_rng(0).normal(0, 0.1, len(t))
    fit = quick_fit(y, t=t, band=None, kernel="periodic", draws=20)
    assert 1 / median_of(fit, "center_frequency") == pytest.approx(1.3, rel=0.01)


def test_an_early_transient_is_named_with_a_cure_that_works():
    y = 300 * np.exp(-HOURS / 60) * DAILY + 3000 * np.exp(-HOURS / 50) + SCATTER
    options = {"t": HOURS, "band": (1 / 32, 1 / 18), "noise": "auto"}
    assert not says(quick_fit(y, **options), "transient")
    y += 5000 * np.exp(-HOURS / 4)
    first = quick_fit(y, **options).warnings[0]
    end = float(first.split("transient, between 0.0 and ")[1].split(". ")[0])
    cured = quick_fit(np.where(end > HOURS, np.nan, y), **options)
    assert 1 / float(cured.bands(t=[80])["frequency"][1, 0]) == pytest.approx(24.5, abs=1)


@pytest.mark.parametrize(("code", "places"), [(-999, [7]), (9999, [5, 300]), (-60, [3, 4, 99])])
def test_a_code_for_missing_values_is_named(code, places):
    y = NOISY.copy()
    y[places] = code
    assert f"{len(places)} sample(s) are exactly {code}" in quick_fit(y, draws=10).warnings[0]


@pytest.mark.parametrize("limits", [(-1.0, np.inf), (-np.inf, 1.5), (-1.8, 1.8)])
def test_the_bias_of_clipping_is_named_even_after_nan(limits):
    clipped = np.clip(NOISY, *limits)
    for y in (clipped, np.where(clipped == NOISY, NOISY, np.nan)):
        assert says(quick_fit(y, draws=10), "whether those samples are kept or set to NaN")


@pytest.mark.slow
def test_other_gaps_are_not_clipping():
    rng = np.random.default_rng(0)
    at_random, on_a_trend = rng.random(800) < 0.1, (rng.random(800) < 0.2) & (TIMES < 1.5)
    for y in (np.where(at_random, np.nan, NOISY), np.where(on_a_trend, np.nan, NOISY + 9 * TIMES)):
        assert not says(quick_fit(y, draws=10), "clipping")


@pytest.mark.parametrize("degrees", [10, 60])
def test_a_jump_in_clean_mains_is_no_filter(degrees):
    t = np.arange(1000) / 500
    y = 325 * np.cos(2 * np.pi * 50 * t + np.radians(degrees) * (t > 1))
    y += np.random.default_rng(0).normal(0, 1, len(t))
    (warning,) = quick_fit(y, fs=500, band=(45, 55), noise="auto").warnings
    assert "more abruptly at 1.00" in warning


def test_a_bump_that_takes_the_band_is_named():
    rng, t = np.random.default_rng(0), np.arange(2000) / 100
    hump = signal.lfilter(*signal.iirpeak(20, 2, fs=100), rng.standard_normal(len(t)))
    y = 3 * hump + 0.7 * np.cos(2 * np.pi * 15 * t) + 0.1 * rng.standard_normal(len(t))
    fit = quick_fit(y, band=(13, 30), noise="auto", priors={"coherence_time": 20})
    assert says(fit, "broad bump, near 2")
    assert not says(quick_fit(noise="auto"), "broad bump")


@pytest.mark.parametrize("seed", range(3))
def test_noise_under_a_gain_is_no_clear_rhythm(seed):
    y = simulate.power_law_noise(np.random.default_rng(seed), 750, exponent=1)
    fit = quick_fit(y, fs=125, band=(13, 30), noise="ou", modulation="amplitude")
    assert says(fit, "No clear rhythm")


@pytest.mark.parametrize("noise", ["white", "auto"])
@pytest.mark.parametrize("amplitude", [1, 2 + np.sin(TIMES), np.exp(-TIMES)], ids="abc")
def test_a_signal_without_noise_has_no_changing_noise(amplitude, noise):
    fit = quick_fit(amplitude * np.cos(2 * np.pi * 10.3 * TIMES), noise=noise, draws=20)
    assert not says(fit, "not stationary")
    assert not says(fit, "abruptly")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_brief_chirp_beside_a_strong_rhythm_is_followed_or_named(seed):
    rng, t = np.random.default_rng(seed), np.arange(640) / 160
    since = (t - 2) / 0.25
    call = np.exp(-(since**2) / 2) * np.cos(
        2 * np.pi * np.cumsum(28 * 1.3 ** since.clip(-3, 3)) / 160
    )
    y = 1.2 * call + 2 * simulate.modulated_rhythm(rng, t, center=11).y + rng.normal(0, 0.4, 640)
    fit = quick_fit(y, fs=160, band=(10, 60), draws=20)
    assert "warp_size" in fit.summary().index or says(fit, "There is a chirp at")


@pytest.mark.slow
def test_with_no_band_the_merger_is_found_and_not_the_ripple_in_its_stop_band(recordings):
    case = moving.merger()
    fit = quick_fit(case.y, fs=case.fs, band=None, noise="auto")
    assert np.abs(fit.bands(t=case.t)["frequency"].values[1] - case.frequency).mean() < 8
