"""Times move only by their rounding or jitter, in files and in memory alike."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.errors import FitWarning
from pm_cgpr.fitting import recording_from, request_from
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.reading import read

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")


def table(times, name="time (s)", title=""):
    """Each sample is its row's number, so that it can be traced."""
    return title + pd.DataFrame({name: times, "y": np.arange(len(times))}).to_csv(index=False)


def recording_of(data, **options):
    recording = recording_from(data, request_from(**options))
    assert not recording.warnings
    return recording


def fitted_times(data, **options):
    recording = recording_of(data, **options)
    return (recording.origin + recording.t)[np.argsort(recording.y)]


def bursts(count, length, period):
    return (period * np.arange(count)[:, None] + np.arange(length)).ravel()


@settings(max_examples=150)
@given(
    count=st.integers(2, 30),
    length=st.sampled_from([20, 50, 100]),
    duty=st.sampled_from([0.95, 0.7, 0.5, 0.2, 0.09, 0.01, 1e-4]),
    out_of_step=st.sampled_from([0, 0.04, 0.3, 0.5]),
    jitter=st.sampled_from([0, 0.003, 0.05, 0.15]),
    tick=st.sampled_from([0, 0.01, 0.1, 0.256]),
    rate=st.sampled_from([0.1, 1, 50, 256]),
    route=st.sampled_from(["file", "stated rate", "fs", "series", "t"]),
    seed=st.integers(0, 100),
)
def test_a_time_moves_by_no_more_than_its_jitter_and_rounding(
    tmp_path_factory, count, length, duty, out_of_step, jitter, tick, rate, route, seed
):
    steps = bursts(count, length, max(round(length / duty), length + 3) + out_of_step)
    steps = steps + np.random.default_rng(seed).normal(0, jitter, len(steps))
    times = (np.round(steps / tick) * tick if tick else steps) / rate
    y, path = np.arange(len(times), dtype=float), tmp_path_factory.getbasetemp() / "bursts.csv"
    path.write_text(table(times, title=f"fs = {rate}\n" if route == "stated rate" else ""))
    if route == "t":
        found = fitted_times(y, t=times)
    elif route == "series":
        found = fitted_times(pd.Series(y, times))
    else:
        found = fitted_times(read(path, fs=rate if route == "fs" else None))
    # A rate that is given sets the step, and may differ a little from that of the timestamps.
    slack = 0.02 * np.abs(steps) if route in ("stated rate", "fs") else 0
    assert np.all(np.abs(found - times) * rate <= 0.06 + 2 * tick + 12 * jitter + slack)


@pytest.mark.parametrize("period", [200, 2000, 360_000])
def test_exact_bursts_keep_their_times_by_every_route(saved, period):
    times = bursts(12, 100, period) / 100
    dates = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.rint(1000 * times), unit="ms")
    y = np.arange(len(times), dtype=float)
    for found in (
        fitted_times(y, t=times),
        fitted_times(pd.Series(y, dates)),
        fitted_times(read(saved(table(times)))),
        fitted_times(read(saved(table(dates, "date")))),
        fitted_times(read(saved(table(times)), fs=100)),
        fitted_times(read(saved(table(np.rint(1000 * times), "time")), fs=100)),
        fitted_times(read(saved(table(times, title="fs = 100\n")))),
    ):
        np.testing.assert_allclose(found, times, rtol=0, atol=1e-9)


def test_a_short_pause_is_kept_beside_a_rate(saved):
    times = np.arange(5000) / 100 + 0.5037 * (np.arange(5000) > 2000)
    found = read(saved(table(times, title="fs = 100\n")))
    np.testing.assert_allclose(found.dropna("time")["time"], times, atol=0.005)


def test_a_rate_that_closes_pauses_is_warned_of(saved):
    with pytest.warns(FitWarning, match="pauses, which are therefore closed"):
        read(saved(table(bursts(3, 50, 900) / 10)), fs=25)


def test_bursts_on_a_coarse_clock_are_not_spread_over_their_pauses(saved):
    times = np.floor(bursts(20, 250, 5000) / 50)
    with pytest.warns(FitWarning, match="tight groups"):
        np.testing.assert_array_equal(read(saved(table(times)))["time"], times)


def test_packets_that_a_computer_stamps_are_still_spread(saved):
    unpacking = np.random.default_rng(0).uniform(2e-5, 9e-5, (100, 12)).cumsum(axis=1)
    times = (np.arange(100)[:, None] * 12 / 256 + unpacking).ravel()
    np.testing.assert_allclose(np.diff(read(saved(table(times)))["time"]), 1 / 256, rtol=1e-6)


def test_a_computers_coarse_tick_is_rounding():
    times = np.round(np.floor(np.arange(400) / 10 * 64) / 64, 3)
    assert recording_of(pd.Series(np.sin(times), times)).spacing == pytest.approx(0.1)


def test_replicates_are_not_spread_in_silence(saved):
    path = saved(table(np.repeat(4.0 * np.arange(24), 3), "time (h)"))
    with pytest.warns(FitWarning, match="share a time.*--keep-times"):
        read(path)
    assert list(read(path, keep_times=True)["time"][:4]) == [0, 0, 0, 4]


@given(start=st.sampled_from([0, 300, 588]), count=st.integers(1, 6), stalls=st.booleans())
def test_gaps_that_come_thick_stay_gaps(tmp_path_factory, start, count, stalls):
    index = np.delete(np.arange(601), start + 1 + 2 * np.arange(count))
    seconds = 60.0 * index
    seconds[100] += 8
    if stalls:
        seconds[200:204] = seconds[204] - 1
    path = tmp_path_factory.getbasetemp() / "logger.csv"
    path.write_text(table(seconds))
    found = read(path)
    assert len(found) == 601
    np.testing.assert_allclose(found.dropna("time")["time"], 60 * index, atol=0.1)


@pytest.mark.parametrize("month", range(12))
def test_months_under_a_column_of_years_start_where_they_do(saved, month):
    months = month + np.arange(120)
    found = read(saved(table(1990 + months // 12, "year")))
    np.testing.assert_allclose(found["time"], 1990 + months / 12, rtol=0, atol=1e-6)


def test_hours_under_a_column_of_days_start_where_they_do(saved):
    hours = pd.date_range("2024-05-01 12:00", periods=300, freq="h")
    np.testing.assert_array_equal(read(saved(table(hours.date, "date")))["time"], hours)


def test_trials_may_round_the_same_moment_differently():
    rng = np.random.default_rng(0)
    times = np.arange(50) / 50 + rng.normal(0, 1e-7, (3, 50))
    assert recording_of(rng.normal(size=(3, 50)), t=times).spacing == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize(("frequency", "error"), [(7.3, 0.2), (1 / 44_712, 1e-6)])
def test_the_periodogram_of_bursts_shows_a_fast_or_a_slow_rhythm(frequency, error):
    times = bursts(100, 100, 180_000) / 50
    y = np.cos(2 * np.pi * frequency * times) + np.random.default_rng(0).normal(0, 0.3, times.size)
    spectrum = Periodogram.of(recording_of(y, t=times))
    assert spectrum.frequency[spectrum.power.argmax()] == pytest.approx(frequency, abs=error)


def test_phase_is_carried_only_across_pauses_whose_cycles_can_be_counted():
    def parted(period, frequency):
        times = bursts(24, 100, period) / 50
        return recording_of(np.cos(times), t=times).parted_at_long_pauses(frequency)

    assert len(parted(180_000, 13).joins) == 23
    assert parted(180_000, 1e-4).joins == parted(1500, 13).joins == ()
    with pytest.raises(ValueError, match="Nyquist frequency of 25"):
        parted(180_000, 40)


@pytest.mark.parametrize("place", [0, 150, 299])
def test_a_stray_time_is_named(saved, place):
    dates = pd.date_range("2026-01-01", periods=300, freq="4ms").to_numpy().copy()
    dates[place] = np.datetime64("1970-01-01")
    y, message = np.sin(np.arange(300.0)), f"index {place} is 1970-01-01"
    for data, options in ((pd.Series(y, dates), {}), (y, {"t": dates})):
        with pytest.raises(ValueError, match=message):
            recording_of(data, **options)
    with pytest.warns(FitWarning, match=message):
        read(saved(table(dates, "date")))
    np.testing.assert_allclose(read(saved(table(dates, "date")), fs=250)["time"][-1], 299 / 250)


def test_times_with_too_few_digits_are_named():
    days, y = np.arange(960) / 48, np.sin(np.arange(960.0))
    rounded = (2_459_000.3 + days).astype("float32")
    for times in (rounded, rounded.astype(float)):
        with pytest.raises(ValueError, match="too few digits: float32"):
            recording_of(y, t=times)
    nights = np.sort(np.random.default_rng(0).choice(8000, 100, replace=False)) / 4
    for data, t in ((pd.Series(y, rounded), None), (y[:100], np.float32(2_459_000 + nights))):
        with pytest.warns(FitWarning, match="too few digits"):
            unpack(data, t=t)
    for sound in (days, 2_459_000 + np.arange(960)):
        assert recording_of(y, t=sound.astype("float32")).spacing
