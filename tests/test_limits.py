"""Oversized input is refused before its memory is taken, whatever holds it."""

import tracemalloc

import dask.array
import h5netcdf
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pm_cgpr as cg

HUGE = np.broadcast_to(np.int16(1), 10**8)  # which takes no memory, like a file on disk
SMALL = np.random.default_rng(0).normal(size=200)
STUDY = {"fs": 100, "band": (8, 13), "progressbar": False}


def long_raw():
    class OnDisk(mne.io.BaseRaw):
        def _read_segment_file(self, *_):
            raise AssertionError

    info = mne.create_info(["O1"], 100, "eeg")
    return OnDisk(info, last_samps=[10**8], verbose="error")


def unwritten_hdf5(folder):
    return h5py.File(folder / "a.h5", "w").create_dataset("y", (10**8,), "f8")


def unwritten_netcdf(folder):
    with h5netcdf.File(folder / "a.nc", "w") as file:
        file.dimensions = {"trial": 1000, "time": 10**6}
        file.create_variable("y", ("trial", "time"), "f4", chunks=(1, 1000))
    return folder / "a.nc"


CALLS = {
    "array": lambda _: cg.fit(HUGE, fs=100),
    "range": lambda _: cg.fit(range(10**8), fs=100),
    "rows": lambda _: cg.fit([SMALL, HUGE], fs=100, condition=[0, 1]),
    "series": lambda _: cg.fit(pd.Series(HUGE, copy=False), fs=100),
    "frame": lambda _: cg.fit(pd.DataFrame(HUGE[:, None], copy=False), fs=100),
    "xarray": lambda _: cg.fit(xr.DataArray(HUGE, dims="time"), fs=100),
    "dask": lambda _: cg.fit(xr.DataArray(dask.array.ones(10**8), dims="time"), fs=100),
    "hdf5": lambda folder: cg.fit(unwritten_hdf5(folder), fs=100),
    "raw": lambda _: cg.fit(long_raw()),
    "subjects": lambda _: cg.fit(dict.fromkeys(range(99), HUGE[: 10**7].reshape(100, -1)), fs=100),
    "t": lambda _: cg.fit(SMALL, t=HUGE),
    "yerr": lambda _: cg.fit(SMALL, fs=100, yerr=HUGE),
    "rhythms": lambda _: cg.find_rhythms(xr.DataArray(HUGE, dims="time"), fs=100),
    "study": lambda _: cg.fit_study(HUGE.reshape(1000, 2, -1), **STUDY),
    "study's channels": lambda _: cg.fit_study(
        np.broadcast_to(np.int16(1), (100, 64, 10**5)), picks=list(range(64)), **STUDY
    ),
    "study's frame": lambda _: cg.fit_study(
        pd.DataFrame(HUGE.reshape(-1, 200), copy=False), **STUDY
    ),
    "study's file": lambda folder: cg.fit_study(unwritten_netcdf(folder), **STUDY),
    "study's draws": lambda _: cg.fit_study(
        SMALL * np.arange(1, 7 * 200 + 1).reshape(7, 200, 1),
        picks=list(range(200)),
        draws=10_000,
        baseline=(0.2, 0.8),
        **STUDY,
    ),
}


@pytest.mark.parametrize("kind", CALLS)
def test_oversized_input_is_refused_in_little_memory(tmp_path, kind):
    _ = cg.fit, cg.fit_study, cg.find_rhythms, mne.io.BaseRaw  # they load on first use
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            CALLS[kind](tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def test_an_oversized_channel_is_sent_to_no_worker():
    class Idle:
        def submit(self, *_):
            raise AssertionError

    with pytest.warns(cg.FitWarning, match="O1 failed.*over the limit"):
        assert not cg.fit_many({"O1": HUGE}, fs=100, executor=Idle(), progressbar=False)


def test_too_many_trials_are_named_as_such():
    with pytest.raises(ValueError, match="limit of 10,000 trials"):
        cg.fit(np.broadcast_to(SMALL, (10_001, 200)), fs=100)
