import mne
import numpy as np
import pandas as pd
import pytest

from pm_cgpr.data.recording import Recording
from pm_cgpr.fitting import request_from
from pm_cgpr.priors.settings import Settings
from tests.helpers import NOISY, TIMES, median_of, modulated, quick_fit


def test_dates_come_back_as_dates():
    dates = pd.date_range("2020-01-01", periods=400, freq="D")
    fit = quick_fit(pd.Series(NOISY[:400], dates), fs=None, band=(0.08, 0.13))
    bands = fit.bands(draws=20)
    np.testing.assert_array_equal(bands["time"], dates)
    assert bands["frequency"].units == "cycles/day"
    assert median_of(fit, "center_frequency") == pytest.approx(0.1, abs=0.005)
    assert fit.latent(2, t=["2020-03-01"])["time"].values[0] == np.datetime64("2020-03-01")
    figure = fit.plot(window=("2020-02-01", "2020-03-01"))
    assert figure.axes[3].get_xlim() == (31, 60)
    assert "since 2020-01-01" in figure.axes[3].get_xlabel()


def test_mne_objects_bring_their_times_units_gaps_and_conditions():
    info = mne.create_info(["O1", "O2"], 100, "eeg")
    raw = mne.io.RawArray(1e-6 * np.stack([NOISY[::-1], NOISY]), info, verbose="error")
    events = np.array([[100 * k + 20, 0, 1 + k % 2] for k in range(6)])
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, -0.2, 0.7, None, verbose="error")
    bands = quick_fit(epochs, fs=None, picks="O2", pooling="complete").bands(draws=8)
    np.testing.assert_allclose(bands["time"], epochs.times, atol=1e-12)
    assert list(bands["condition"].values) == ["a", "b"]

    raw.set_annotations(mne.Annotations([3], [0.5], ["BAD_blink"]))
    fit = quick_fit(raw, fs=None, picks="O2")
    assert fit.idata.observed_data.sizes["time"] == pytest.approx(750, abs=1)
    amplitude = fit.bands(draws=50)["amplitude"]
    assert amplitude.units == "V"
    assert np.abs(1e6 * amplitude[1] - modulated(TIMES)[1]).mean() < 0.15


def test_audio_is_decimated_without_aliasing_and_keeps_its_times():
    t = np.arange(13_000) / 44_100
    _, amplitude, phase, _ = modulated(30 * t)
    whistle = 5 * np.cos(2 * np.pi * 6000 * t)  # would alias to 300 Hz
    y = amplitude * np.cos(phase) + whistle + np.random.default_rng(0).normal(0, 0.5, len(t))
    y[6000:6100] = np.nan
    fit = quick_fit(y, fs=44_100, band=(250, 350), draws=20)
    assert "Decimated by 7" in str(fit)
    assert 14 < 13_000 / 7 - fit.idata.observed_data.sizes["time"] < 20
    median = fit.bands(draws=20).sel(bound="median")
    np.testing.assert_array_equal(median["time"], t)
    assert np.abs(median["amplitude"] - amplitude).mean() < 0.1
    assert np.cos(median["phase"] - phase).mean() > 0.998

    recording = Recording.build(y, 44_100)
    options = request_from(band=(250, 350), envelope="matern52", decimate=False).model
    assert Settings.build(recording, options).recording is recording


def test_times_that_start_over_are_doubted_and_shuffled_ones_are_not():
    t, y = np.arange(90) / 50, np.sin(np.arange(90))
    shuffled = np.random.default_rng(0).permutation(t)
    for times, warninged in ((np.tile(t[:30], 3), 1), (shuffled, 0), (np.roll(t, 40), 0)):
        warnings = Recording.build(y, t=times).warnings
        assert ["go back 2 time(s)" in x for x in warnings] == [True] * warninged
