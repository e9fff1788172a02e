from functools import partial

import numpy as np
import pytest
import xarray as xr

import pm_cgpr as cg
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.parameters import columns
from pm_cgpr.fitting import request_from
from pm_cgpr.inference import modes, sampling
from pm_cgpr.inference.modes import Search, Tuning
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results import diagnostics
from tests.helpers import NOISY, TIMES, quick_fit

WHITE = np.random.default_rng(5).standard_normal(800)


def warnings(*args, **options):
    return " ".join(quick_fit(*args, **options).warnings)


def test_a_band_that_misses_the_rhythm_warns():
    with pytest.warns(cg.FitWarning) as caught:
        fit = cg.fit(
            NOISY, fs=100, band=(11, 14), noise="white", draws=300, random_seed=1, progressbar=False
        )
    assert any("pressed against the lower edge" in str(x.message) for x in caught)
    assert "pressed against" in str(fit)


def test_two_equal_tones_leave_chains_in_different_modes():
    tones = np.cos(2 * np.pi * 9 * TIMES) + np.cos(2 * np.pi * 12 * TIMES)
    options = {"priors": {"coherence_time": 1000.0}}
    assert "chains are in different modes" in warnings(tones, method="nuts", **options)
    assert "another likely mode" in warnings(tones, **options)


def test_pure_noise_has_no_clear_rhythm():
    assert "No clear rhythm" in warnings(WHITE[:300], method="nuts", chains=2)


def test_divergences_warn(monkeypatch):
    reckless = partial(Search, tuning=Tuning(target=0.01, most_halvings=0))
    monkeypatch.setattr(modes, "Search", reckless)
    assert "draws diverged" in warnings(method="nuts", draws=100)


@pytest.mark.parametrize(
    ("shape", "shift", "expected"),
    [
        ((4, 1000), 0, None),
        ((4, 1000), 1, "R-hat"),
        ((1, 1000), 1, "R-hat"),
        ((4, 3), 0, "too few"),
    ],
)
def test_r_hat(shape, shift, expected):
    draws = np.random.default_rng(0).standard_normal(shape)
    draws[0, : shape[1] // 2] += shift
    coords = {"chain": range(shape[0]), "draw": range(shape[1])}
    posterior = xr.Dataset({"scale": (("chain", "draw"), draws)}, coords)
    checks = diagnostics.convergence(columns(posterior, ["scale"]))
    found = diagnostics.sampler_warnings(checks, xr.Dataset({"diverging": posterior["scale"] > 99}))
    assert [expected in message for message in found] == ([True] if expected else [])


@pytest.mark.slow
def test_laplace_is_doubted_when_a_few_draws_hold_the_weight(monkeypatch):
    assert "far from Gaussian" not in warnings(WHITE, noise="auto")
    monkeypatch.setattr(sampling, "_ROUND", 60)
    monkeypatch.setattr(sampling, "_MOST_ROUNDS", 1)
    assert "far from Gaussian" in warnings(WHITE, noise="auto")


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("exponent", "cut"), [(0, False), (2, False), (1, True)])
def test_the_noise_floor_is_raised_for_low_passed_data_alone(exponent, cut, gaps):
    frequency = np.fft.rfftfreq(8000, 1 / 200)
    gain = np.maximum(frequency, 0.5) ** (-exponent / 2) * (~(cut & (frequency > 30)))
    y = np.fft.irfft(gain * np.fft.rfft(np.random.default_rng(0).standard_normal(8000)))
    y[gaps & (np.arange(8000) % 600 > 500)] = np.nan
    recording = Recording.build(y, 200)
    settings = Settings.build(recording, request_from(band=(8, 13), envelope="matern32").model)
    assert (settings.noise_floor > 0.051 * settings.span.sd) == cut
