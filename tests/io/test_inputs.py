import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pm_cgpr.io.clock import Clock
from pm_cgpr.io.inputs import unpack

Y = np.sin(np.arange(200.0))
T = np.arange(200) / 50


@pytest.mark.parametrize("data", [[1, 2], np.ma.masked_less(Y, 0), [Y, Y[:9]], "nonsense"])
def test_plain_data_pass_untouched(data):
    found = unpack(data, fs=50, condition=["a", "b"])
    assert found.values is data
    assert (found.fs, found.t, found.condition, found.notes) == (50, None, ["a", "b"], ())
    for t in (T, [T, T[:9]], [0, np.nan, 2]):
        assert unpack(data, t=t).t is t


def test_a_default_index_yields_to_the_user():
    series = pd.Series([1, None, 3, 4], dtype="Int64", name="level (mV)")
    found = unpack(series, fs=5)
    np.testing.assert_array_equal(found.values, [1, np.nan, 3, 4])
    assert (found.fs, found.t, found.unit) == (5, None, "mV")
    assert (unpack(series).fs, unpack(series).t) == (None, None)
    assert unpack(series, t=[0, 2, 4, 6]).t == [0, 2, 4, 6]
    np.testing.assert_array_equal(unpack(series.dropna(), fs=5).t, [0, 0.4, 0.6])


def test_an_index_of_times_is_used_and_must_not_be_contradicted():
    series = pd.Series(Y, T)
    for agreeing in ({}, {"fs": 50}, {"t": T}):
        found = unpack(series, **agreeing)
        np.testing.assert_array_equal(found.t, T)
        assert found.fs is None
    for contradicting in ({"fs": 60}, {"t": T + 1}):
        with pytest.raises(ValueError, match=r"data\.values"):
            unpack(series, **contradicting)


@pytest.mark.parametrize(
    ("index", "options", "unit", "step"),
    [
        (pd.date_range("2020", periods=200, freq="20ms"), {}, "s", 0.02),
        (pd.date_range("2020", periods=200, freq="h"), {"fs": 24}, "day", 1 / 24),
        (pd.date_range("2020", periods=200, freq="h"), {"time_unit": "Minutes"}, "min", 60),
        (pd.date_range("2020", periods=200, freq="7D"), {"band": (0.5, 1.5)}, "year", 7 / 365.25),
        (pd.date_range("2020", periods=200, freq="7D"), {"band": {"a": (0.002, 0.004)}}, "day", 7),
        (pd.date_range("2020-03-25", periods=200, freq="h", tz="Europe/Paris"), {}, "day", 1 / 24),
        (pd.timedelta_range(0, periods=200, freq="4ms"), {}, "s", 0.004),
        (pd.period_range("2020", periods=200, freq="D"), {}, "day", 1),
    ],
)
def test_dates_become_numbers_in_a_fitting_unit(index, options, unit, step):
    found = unpack(pd.Series(Y, index), **options)
    assert found.time_unit == unit
    np.testing.assert_allclose(found.t, step * np.arange(200))
    np.testing.assert_array_equal(found.clock.to_numbers(index), found.t)


def test_a_zone_applies_to_written_dates_and_results_are_in_utc():
    dates = pd.date_range("2020-07-01", periods=200, freq="h", tz="Europe/Paris")
    for found in (unpack(Y, t=list(dates)), unpack(xr.DataArray(Y, {"time": dates}))):
        assert found.clock.to_numbers(["2020-07-02", "2020-07-02 12:00"]).tolist() == [1, 1.5]
        assert found.clock.to_user(1.0) == np.datetime64("2020-07-01T22:00")
        assert found.clock.to_numbers(found.clock.to_user(1.0)) == 1
        assert found.clock.to_numbers(2.5) == 2.5


@given(
    counts=st.lists(st.integers(0, 10**5), min_size=1, max_size=20),
    tick=st.sampled_from([(1, "ns"), (3_999_937, "ns"), (10**9 + 1, "us"), (1, "s"), (1, "D")]),
    unit=st.sampled_from(["s", "day", "year"]),
    dated=st.booleans(),
)
def test_a_saved_clock_gives_the_users_times_back(counts, tick, unit, dated):
    times = np.array(counts) * np.timedelta64(*tick)
    times = times + np.datetime64("1700-01-01") if dated else times
    clock = Clock.from_dict(json.loads(json.dumps(Clock.of(times, unit).to_dict())))
    np.testing.assert_array_equal(clock.to_user(clock.to_numbers(times)), times)


def test_jitter_is_removed_without_moving_a_sample():
    index = np.r_[0:120, 150:230]
    jittered = (index + np.random.default_rng(0).normal(0, 0.05, 200)) / 50
    for t in (jittered, pd.to_timedelta(jittered, unit="s")):
        found = unpack(pd.Series(Y, t))
        np.testing.assert_allclose(found.t, index / 50, atol=1e-3)
        assert np.ptp(np.diff(found.t) / np.diff(index)) < 1e-12
        assert "even grid" in found.notes[0]
    np.testing.assert_array_equal(unpack(Y, t=jittered).t, jittered)


def test_frames():
    frame = pd.DataFrame({"Time (s)": T, "O1..": Y, "O2..": -Y})
    for found in (unpack(frame, picks="o2"), unpack(frame, picks=["O2.."], t="time")):
        np.testing.assert_array_equal([found.values, found.t], [-Y, T])
        assert found.time_unit == "s"
    np.testing.assert_array_equal(unpack(frame[["O1.."]], fs=50).values, Y)
    with pytest.raises(ValueError, match=r"picks= one of: O1\.\., O2"):
        unpack(frame)


def test_xarray_in_either_order():
    coordinates = {
        "time": ("time", T, {"units": "seconds"}),
        "trial": [7, 9],
        "condition": ("trial", ["a", "b"]),
        "hand": ("trial", ["left", "right"]),
    }
    array = xr.DataArray([Y, -Y], coordinates, ("trial", "time"), attrs={"units": "T"})
    for data, picks in ((array, None), (array.T.expand_dims(channel=["a", "b"]), "B")):
        found = unpack(data, picks=picks)
        np.testing.assert_array_equal(found.values, [Y, -Y])
        assert (found.unit, found.time_unit, list(found.trials)) == ("T", "s", [7, 9])
        assert list(found.condition) == ["a", "b"]
    assert list(unpack(array, condition="hand").condition) == ["left", "right"]
    with pytest.raises(ValueError, match="the times are in s"):
        unpack(array, time_unit="day")


def test_mne_raw_and_epochs():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["O1..", "MEG 1"], 50, ["eeg", "mag"])
    raw = mne.io.RawArray([Y, -Y], info, first_samp=100, verbose="error")
    raw.set_annotations(mne.Annotations([1, 2], [0.2, 0.5], ["BAD_blink", "task"]))
    gapped = np.where((T >= 1) & (T < 1.2), np.nan, Y)
    found = unpack(raw, picks="o1")
    np.testing.assert_allclose([found.values, found.t], [gapped, T])
    assert (found.unit, found.time_unit) == ("V", "s")
    with pytest.raises(ValueError, match="picks="):
        unpack(raw)

    events, names = [[150, 0, 1], [220, 0, 2], [299, 0, 1]], {"left": 1, "right": 2}
    options = {"baseline": None, "reject_by_annotation": False, "verbose": "error"}
    metadata = pd.DataFrame({"hit": [True, False, True]})
    epochs = mne.Epochs(raw, events, names, -0.1, 0.4, metadata=metadata, **options)
    found = unpack(epochs, picks=1)
    np.testing.assert_allclose(found.values, [-gapped[45:71], -gapped[115:141]])
    assert (found.t[0], found.unit, list(found.condition)) == (-0.1, "T", ["left", "right"])
    assert list(unpack(epochs, picks=0, condition="hit").condition) == [True, False]
    assert unpack(epochs["left"], picks=0).condition is None


def test_an_evoked_response_is_one_series():
    mne = pytest.importorskip("mne")
    evoked = mne.EvokedArray(np.array([Y, 2 * Y]), mne.create_info(["O1", "O2"], 50, "eeg"), -1)
    found = unpack(evoked, picks="O2")
    np.testing.assert_array_equal(found.values, 2 * Y)
    np.testing.assert_allclose(found.t, T - 1)
