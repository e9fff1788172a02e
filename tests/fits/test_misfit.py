"""Residuals, and the warnings of data that the model does not suit."""

import io
import sys

import numpy as np
import pytest
from scipy import linalg, signal

import pm_cgpr as cg
from pm_cgpr import simulate
from tests.helpers import ENVELOPES, NOISY, TIMES, median_of, quick_fit

T = np.arange(600) / 100
NOISE = np.random.default_rng(0).standard_normal(len(T))
SINE = np.sin(2 * np.pi * 10.3 * T)
FIXED = {
    "center_frequency": 10,
    "coherence_time": 0.4,
    "scale": 1.5,
    "noise_sd": 0.5,
    "offset": 0.2,
}


def warnings_of(y, **options):
    return " ".join(quick_fit(y, **{"noise": "auto", "draws": 50} | options).warnings)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("envelope", ["matern32", "expquad"])
def test_residuals_are_the_data_under_the_cholesky_factor(envelope, gaps):
    y = np.where(gaps & (np.abs(TIMES - 3) < 0.2), np.nan, NOISY)
    t, lag = TIMES[~np.isnan(y)], np.abs(TIMES[:, None] - TIMES)[~np.isnan(y)][:, ~np.isnan(y)]
    covariance = 1.5**2 * ENVELOPES[envelope](lag / 0.4) * np.cos(20 * np.pi * lag)
    factor = linalg.cholesky(covariance + 0.25 * np.eye(len(t)), lower=True)
    found = quick_fit(y, envelope=envelope, priors=FIXED).residuals()
    np.testing.assert_allclose(found["time"], t)
    exact = linalg.solve_triangular(factor, y[~np.isnan(y)] - 0.2, lower=True)
    np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.slow
def test_residuals_of_trials_and_of_a_sweep_are_standard():
    trials = quick_fit(NOISY.reshape(4, -1), pooling="complete")
    sweep = quick_fit(np.cos(2 * np.pi * (5 * T + 2 * T**2)) + 0.3 * NOISE, band=(3, 40))
    assert trials.residuals().dims == ("trial", "time")
    for fit in (trials, sweep):
        assert float(fit.residuals().std()) == pytest.approx(1, abs=0.07)
        assert len(fit.plot_residuals().axes) == 3


def test_other_likelihoods_have_no_residuals():
    with pytest.raises(ValueError, match="no standardised residuals"):
        quick_fit(NOISY[:200], likelihood="student_t").residuals()


def test_draws_of_the_background_hold_the_drift():
    drift = 3 + 2 * np.sin(T)
    latent = quick_fit(SINE + drift + 0.2 * NOISE, noise="auto").latent(60, background=True)
    lower, median, upper = cg.bands(latent)["background"].values
    assert np.abs(median - drift).mean() < 0.06
    assert np.mean((lower < drift) & (drift < upper)) > 0.8


def band_passed(edges, order=4):
    return signal.sosfiltfilt(signal.butter(order, edges, "bandpass", fs=100, output="sos"), NOISE)


@pytest.mark.slow
def test_filtered_noise_is_named_and_its_comparison_flagged():
    fits = {x: quick_fit(band_passed((8, 13)), kernel=x, noise="ou") for x in ("harmonic", None)}
    assert "were filtered to about" in " ".join(fits["harmonic"].warnings)
    with pytest.warns(cg.FitWarning, match="verdict is unreliable"):
        assert cg.compare(fits)["warning"].all()


@pytest.mark.parametrize(
    ("y", "is_narrow"),
    [
        (band_passed((8, 13), 2), True),
        (signal.sosfilt(signal.butter(4, (8, 13), "bandpass", fs=100, output="sos"), NOISE), True),
        (band_passed((8, 13)) + SINE, True),
        (band_passed((1, 30)) + SINE, False),
        (band_passed((1, 30)), False),
        (SINE + 0.01 * NOISE, False),
        (SINE, False),
    ],
)
def test_only_a_narrow_filter_is_named(y, is_narrow):
    assert ("were filtered" in warnings_of(y, noise="white")) == is_narrow


@pytest.mark.parametrize("limit", [0.6, 0.9])
@pytest.mark.parametrize("y", [SINE + 0.05 * NOISE, SINE, np.sin(20 * np.pi * T)])
def test_clipping_is_named_with_its_share(y, limit):
    share = np.mean(np.abs(y) >= limit)
    assert f"clipped: {share:.1%}" in warnings_of(np.clip(y, -limit, limit), noise="white")


@pytest.mark.parametrize(
    "y", [np.cos(20 * np.pi * T), np.round(100 * SINE), np.round(5 * SINE + NOISE)]
)
def test_repeated_peaks_and_fine_rounding_are_not_clipping(y):
    found = warnings_of(y, noise="white")
    assert "clipped" not in found
    assert "rounding" not in found


def test_coarse_rounding_and_a_stuck_sensor():
    assert "only 3 values" in warnings_of(np.round(SINE), noise="white")
    stuck = np.where((T >= 2) & (T < 3), 0.3, SINE + 0.1 * NOISE)
    found = warnings_of(stuck, noise="white")
    assert "flat, at one value, between 2.00 and 2.99 s" in found
    assert "NaN" in found


@pytest.mark.parametrize("sd", [0.03, 0.3])
def test_a_jump_of_phase_is_timed(sd):
    found = warnings_of(np.sin(2 * np.pi * 10.3 * T + np.pi / 2 * (T >= 3.5)) + sd * NOISE)
    time = float(found.split("more abruptly at ")[1].split()[0])
    assert time == pytest.approx(3.5, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("rhythm", [0, 1])
def test_a_step_in_the_noise_is_timed(rhythm):
    found = warnings_of(rhythm * SINE + np.where(T < 3, 0.2, 0.7) * NOISE)
    assert "noise is not stationary: between 3.00 and 5.99 s" in found


@pytest.mark.parametrize("frequency", [0.3712, 1.76])
@pytest.mark.parametrize("seed", range(2))
def test_nightly_times_give_the_line_and_its_aliases(frequency, seed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.choice(400, 150, replace=False)) + rng.uniform(-0.1, 0.1, 150)
    y = 0.3 * np.sin(2 * np.pi * frequency * t) + 0.03 * rng.standard_normal(150)
    fit = quick_fit(y, t=t, band=None, noise="auto", draws=50)
    assert median_of(fit, "center_frequency") == pytest.approx(frequency, abs=1e-3)
    aliases = " ".join(fit.warnings).split("aliases at ")[1].split(". It")[0].split(", ")
    assert min(abs(float(x) - frequency - 1) for x in aliases) < 1e-3


@pytest.mark.parametrize("frequency", [1 / 3, 48])
def test_a_line_at_either_end_of_the_spectrum_is_found(frequency):
    fit = quick_fit(np.sin(2 * np.pi * frequency * T) + 0.2 * NOISE, band=None, noise="auto")
    assert median_of(fit, "center_frequency") == pytest.approx(frequency, abs=0.03)
    assert "No clear" not in " ".join(fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("as_trials", [False, True])
def test_a_day_shows_in_replicates_every_four_hours(as_trials):
    t = np.arange(0, 48, 4.0)
    y = 5 + np.cos(2 * np.pi * t / 24) + 0.2 * NOISE[:36].reshape(3, 12)
    data = {"data": y, "t": t} if as_trials else {"data": y.T.ravel(), "t": np.repeat(t, 3)}
    fit = quick_fit(**data, band=None, noise="auto", time_unit="h")
    assert fit.summary().loc["period", "median"] == pytest.approx(24, abs=1.5)
    assert "No clear" not in " ".join(fit.warnings)


def test_one_seed_gives_unrelated_draws_for_other_data():
    rng = np.random.default_rng(1)
    channels = [SINE + simulate.power_law_noise(rng, len(T), 1) for _ in range(2)]
    for seed in (None, 3):
        draws = [quick_fit(y).latent(60, random_seed=seed)["real"] for y in channels]
        one, other = ((x - x.mean(("chain", "draw"))).values.ravel() for x in draws)
        assert abs(np.corrcoef(one, other)[0, 1]) < 0.1


@pytest.mark.slow
def test_unlabelled_times_are_not_taken_for_seconds():
    t = np.arange(12_000) / 8000
    y = (
        np.cos(20 * np.pi * t)
        + np.cos(100 * np.pi * t)
        + np.random.default_rng(0).normal(size=len(t))
    )
    fixed = dict.fromkeys(["ou_scale", "smooth_scale", "bump_scale"], 0)
    options = {"noise": "auto", "priors": fixed, "draws": 8}
    one, other = (quick_fit(y, t=x * t, band=(8 / x, 13 / x), **options) for x in (1, 1000))
    assert one.idata.observed_data.sizes == other.idata.observed_data.sizes
    assert "mains" not in str(one)
    assert "mains" in str(quick_fit(y, t=t, time_unit="s", **options))


def test_a_fit_prints_on_a_plain_console(monkeypatch):
    fit = quick_fit(unit="µV")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    print(fit, flush=True)
    assert b"harmonic x learned" in console.buffer.getvalue()
