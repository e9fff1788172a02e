"""Cycles, the lead on a clock, and predictions, against signals whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pm_cgpr as cg
from pm_cgpr.polar import cycles as counting
from pm_cgpr.results import cycles
from pm_cgpr.results.fit import state_of
from tests.helpers import quick_fit

T = np.arange(300) / 100
NOISE = np.random.default_rng(0).normal(0, 0.1, 300)
TONE = 5 + 2 * np.cos(2 * np.pi * 10 * (T - 0.03)) + NOISE


@pytest.fixture(scope="module")
def tone():
    return quick_fit(TONE)


@pytest.mark.parametrize(("at", "first"), [("peak", 0.03), ("trough", 0.08), (np.pi / 2, 0.055)])
def test_a_tone_has_its_cycles(tone, at, first):
    table = pickle.loads(pickle.dumps(tone)).cycles(at)
    np.testing.assert_allclose(table["time"], first + np.arange(30) / 10, atol=1e-3)
    np.testing.assert_allclose(
        table[["probability", "period", "amplitude"]], [[1, 0.1, 2]] * 30, rtol=0.03
    )
    assert (table["time_lower"] < table["time_upper"]).all()


def test_pieces_neither_lose_nor_repeat_a_cycle(tone, monkeypatch):
    monkeypatch.setattr(cycles, "_VALUES_AT_ONCE", 1)
    for until in (7.23, 9.0):
        times = tone.cycles(until=until, draws=40)["time"]
        np.testing.assert_allclose(np.diff(times), 0.1, atol=0.01)
        assert until - 0.11 < times.iloc[-1] <= until
    lead = tone.bands(reference_period=1 / 9, t=np.linspace(0, 6, 50))["phase_lead"][1]
    np.testing.assert_allclose(lead, 2 * np.pi * (lead["time"] - 0.3), atol=0.2)


@given(share=st.integers(1, 4), place=st.floats(3.2, 7.8))
def test_an_extra_cycle_in_some_draws_shifts_no_other(share, place):
    typical = np.arange(12.0)
    extra = np.sort(np.append(typical, np.floor(place) + 0.45))
    events = [extra] * share + [typical] * (10 - share)
    taken = counting.matched(events, typical)
    times = np.array([np.append(x, np.nan)[row] for x, row in zip(events, taken, strict=True)])
    assert not np.nanstd(times, axis=0).round(9).any()
    assert sorted(np.mean(taken >= 0, axis=0)) == [share / 10] + [1] * 12


def test_the_sunspots_keep_narrow_intervals_and_say_where_a_cycle_may_slip():
    fit = quick_fit(cg.datasets.sunspots(), t=None, band=(1 / 16, 1 / 8), noise="auto")
    sure = fit.cycles().query("probability > 0.5")
    assert len(sure) == 28
    assert (sure["time_upper"] - sure["time_lower"]).median() < 2
    rows = {x.split()[0]: x.split()[1:] for x in str(fit).splitlines() if x}
    assert float(rows["mean_cycle"][0]) == pytest.approx(11, abs=0.15)
    assert "center_frequency" not in rows
    assert "\ncenter_frequency" in f"{fit:frequency}"
    assert fit.plot().axes[2].get_ylabel().startswith("Period")
    assert fit.plot(period=False).axes[2].get_ylabel().startswith("Frequency")


def test_a_gap_too_long_to_count_across_is_named():
    rng = np.random.default_rng(0)
    y = np.cos(2 * np.pi * 10 * np.arange(900) / 100 + np.cumsum(rng.normal(0, 0.15, 900)))
    y[300:600] = np.nan
    fit = quick_fit(y + rng.normal(0, 0.1, 900))
    with pytest.warns(cg.FitWarning, match="gain or lose a cycle between [23]"):
        fit.bands(reference_period=0.1)


@pytest.mark.slow
def test_with_harmonics_a_peak_is_the_whole_waveforms():
    def wave(t):
        return np.cos(2 * np.pi * 4 * t) + 0.5 * np.sin(2 * np.pi * 8 * t)

    fit, fine = (
        quick_fit(wave(T) + NOISE / 3, band=(3, 5), kernel="periodic"),
        np.arange(250) / 1000,
    )
    for at, pick in (("peak", np.argmax), ("trough", np.argmin)):
        np.testing.assert_allclose(fit.cycles(at)["time"] % 0.25, fine[pick(wave(fine))], atol=3e-3)


def test_dates_give_dates_and_a_lead_on_the_day():
    times = pd.date_range("2024-03-01 07:00", periods=240, freq="h")
    y = np.cos(2 * np.pi * (times.hour.to_numpy() - 3) / 24) + NOISE[:240]
    fit = quick_fit(pd.Series(y, times), t=None, band=(0.7, 1.4), time_unit="day")
    table = fit.cycles(until="2024-03-13")
    assert abs(table["time"].iloc[-1] - pd.Timestamp("2024-03-12 03:00")) < pd.Timedelta("20min")
    assert abs(table["period"].median() - pd.Timedelta("1D")) < pd.Timedelta("10min")
    for found in (
        fit.bands(reference_period=pd.Timedelta("24h")),
        fit.latent(8, reference_period=1),
    ):
        np.testing.assert_allclose(found["phase_lead"], -2 * np.pi * 3 / 24, atol=0.15)
    assert "Lead on a period" in fit.plot(reference_period=1).axes[3].get_ylabel()


@pytest.mark.slow
def test_several_rhythms_and_one_trial():
    both = TONE + np.cos(2 * np.pi * 21 * (T - 0.01))
    fit = quick_fit(both, band={"slow": (8, 13), "fast": (18, 24)})
    assert fit.cycles().groupby("rhythm").size().to_dict() == {"fast": 63, "slow": 30}
    assert np.abs(fit.predict()["y"][1] - both).mean() < 0.12
    slopes = fit.bands(reference_period=0.1)["phase_lead"][1].diff("time").mean("time")
    np.testing.assert_allclose(slopes, [0, 2 * np.pi * 0.11], atol=0.01)
    trials = quick_fit([TONE[:200], TONE[5:150]], pooling="complete", modulation=None)
    np.testing.assert_allclose(trials.cycles(trial=1)["time"], 0.08 + np.arange(14) / 10, atol=3e-3)
    assert trials.predict([0.5])["y"].dims == ("bound", "trial", "time")
    assert trials.latent(4, predictive=True)["y"].dims == ("chain", "draw", "trial", "time")
    with pytest.raises(ValueError, match="Name one with trial="):
        trials.cycles()


@pytest.mark.slow
def test_a_sweep_has_its_cycles():
    counts = 5 * T + 3 * T**2
    fit = quick_fit(np.cos(2 * np.pi * (counts - 0.3)) + NOISE, band=(3, 30), modulation="both")
    np.testing.assert_allclose(
        fit.cycles()["time"], np.interp(np.arange(0.3, counts[-1]), counts, T), atol=0.01
    )


def test_too_many_cycles_leave_a_report_empty_with_a_warning(tone, monkeypatch):
    monkeypatch.setattr(cycles, "MAX_SAMPLES", 10)
    with pytest.warns(cg.FitWarning, match="left empty.*too many to follow"):
        assert cycles.table_of_every_trial(state_of(tone)).empty
    with pytest.raises(ValueError, match="draws of the prior"):  # no other fault is hidden
        cycles.table_of_every_trial(state_of(quick_fit(TONE, method="prior")))


def test_printing_does_not_wait_to_count_very_many_cycles(tone, monkeypatch):
    assert "mean_cycle" in f"{tone:period}"
    monkeypatch.setattr(cycles, "_MOST_TO_PRINT", 10)
    assert "mean_cycle" not in f"{tone:period}"
    assert "spectral_period" in f"{tone:period}"


def test_mistakes_are_named(tone):
    with pytest.raises(ValueError, match="no rhythm"):
        quick_fit(TONE, kernel=None).cycles()
    with pytest.raises(ValueError, match="'peak', 'trough' or a phase"):
        tone.cycles("top")
    with pytest.raises(ValueError, match="positive length of time"):
        tone.bands(reference_period=-1)


def test_a_prediction_is_the_dense_conditional():
    fixed = {
        "center_frequency": 10,
        "coherence_time": 0.3,
        "scale": 1,
        "noise_sd": 0.5,
        "offset": 5,
    }
    fit, new = quick_fit(TONE[:80], envelope="matern32", priors=fixed), np.array([0.9, 0.405, 0.82])

    def kernel(a, b):
        lags = np.abs(a[:, None] - b)
        return (
            (1 + 3**0.5 * lags / 0.3) * np.exp(-(3**0.5) * lags / 0.3) * np.cos(20 * np.pi * lags)
        )

    weights = np.linalg.solve(kernel(T[:80], T[:80]) + 0.25 * np.eye(80), kernel(T[:80], new))
    mean, sd = (
        5 + (TONE[:80] - 5) @ weights,
        np.sqrt(1.25 - np.sum(weights * kernel(T[:80], new), 0)),
    )
    expected = mean + np.outer([-1.645, 0, 1.645], sd)
    np.testing.assert_allclose(fit.predict(new, draws=4000)["y"], expected, atol=0.1)
    np.testing.assert_allclose(
        cg.bands(fit.latent(4000, t=new, predictive=True))["y"], expected, atol=0.1
    )


def test_the_background_alone_predicts_too():
    lower, _, upper = quick_fit(NOISE + 3, kernel=None).predict([5.0])["y"].values[:, 0]
    assert (lower, upper) == pytest.approx((3 - 0.1645, 3 + 0.1645), abs=0.05)


@pytest.mark.slow
def test_counts_are_predicted_as_counts():
    y = np.random.default_rng(0).poisson(np.exp(1 + np.cos(2 * np.pi * 10 * T)))
    draws = quick_fit(y, likelihood="poisson").latent(100, predictive=True)["y"]
    assert (draws % 1 == 0).all()
    assert draws.mean() == pytest.approx(y.mean(), rel=0.1)
