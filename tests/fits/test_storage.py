import io
import os
import pickle
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pm_cgpr as cg
from pm_cgpr.compat import group
from pm_cgpr.inference import sampling
from pm_cgpr.inference.density import Density
from pm_cgpr.io import netcdf
from pm_cgpr.io.clock import Clock
from tests.helpers import NOISY, TIMES, quick_fit

SAVED = Path(__file__).with_name("saved")
DATES = pd.Timestamp("2021-03-04", tz="UTC") + pd.to_timedelta(np.arange(200), "D")
PRIORS = {"center_frequency": pm.Normal.dist(10, 1), "scale": pm.Gamma.dist(2, 0.5), "offset": 0}
CASES = {
    "priors": {"priors": PRIORS, "yerr": 0.1 + TIMES / 100, "unit": "µV", "method": "nuts"},
    "dates": {"data": pd.Series(NOISY[:200], DATES), "fs": None, "band": (0.08, 0.13)},
    "trials": {
        "data": [NOISY[:100], NOISY[100:180], NOISY[200:300], NOISY[300:400]],
        "band": {"a/b": (8, 13), "β": (15, 30)},
        "condition": ["x", "x", "y", "y"],
        "priors": {"scale": {"β": pm.HalfStudentT.dist(4, 0.3)}},
    },
}


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    quick_fit(NOISY[:100], draws=20).save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    return path.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_loaded_fit_is_the_same_without_sampling(case, tmp_path, monkeypatch):
    fit = quick_fit(**CASES[case], draws=60)
    fit.compute_log_likelihood(draws=4)
    fit.save(path := tmp_path / "fit.nc")
    for name in ("nuts", "laplace"):
        monkeypatch.setattr(sampling, name, lambda *_: pytest.fail("sampled again"))
    loaded = cg.load(path, progressbar=False)
    assert str(loaded) == str(fit)
    assert loaded.warnings == fit.warnings
    xr.testing.assert_identical(loaded.bands(draws=8), fit.bands(draws=8))
    ours, theirs = Density(loaded.model), Density(fit.model)
    assert ours(np.ones(ours.size))[0] == pytest.approx(theirs(np.ones(ours.size))[0], rel=1e-12)
    if case == "priors":
        assert loaded._evidence() == fit._evidence()
    for name in ("posterior", "log_likelihood", "observed_data"):
        xr.testing.assert_equal(group(loaded.idata, name), group(fit.idata, name))
        xr.testing.assert_equal(group(az.from_netcdf(path), name), group(fit.idata, name))
    assert str(pickle.loads(pickle.dumps(loaded))) == str(fit)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_format_1_opens_whichever_stack_saved_it(stack):
    """Both are of three trials of cos(2π 10 t), with amplitudes of 1, 1 and 2, in white noise."""
    fit = cg.load(SAVED / f"format1-{stack}.nc", progressbar=False)
    for words in ("Normal(10, 1) within (8, 13)", "rest (2), task (1)", "fixed at 0.5", "µV"):
        assert words in str(fit)
    amplitude = fit.bands(draws=40)["amplitude"].sel(bound="median").mean("time")
    np.testing.assert_allclose(amplitude, [1, 1, 2], atol=0.15)
    assert fit.idata.sample_stats["diverging"].dtype == bool
    stored, fit._known_evidence = fit._known_evidence, None
    again = fit._evidence()
    assert again.value == pytest.approx(stored.value, abs=4 * np.hypot(again.error, stored.error))


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_format_1_keeps_the_default_model_that_it_was_saved_with(stack):
    fit = cg.load(SAVED / f"format1-default-{stack}.nc", progressbar=False)
    assert "mains hum at 50" in str(fit)
    stored = group(fit.idata, "log_likelihood").copy(deep=True)
    xr.testing.assert_allclose(group(fit.compute_log_likelihood(draws=4), "log_likelihood"), stored)


STEPS = np.arange(100)
FAR_TIMES = {
    "early": np.datetime64("1610-01-01") + STEPS,
    "long": np.datetime64("1700-01-01") + 1200 * STEPS,
    "late": np.datetime64("2300-01-01T00:00:00.000001") + 1001 * STEPS,
    "ancient": np.datetime64("-9000-01-01") + 36524 * STEPS,
    "fine": np.datetime64("2020-01-01T00:00:00.000000001") + 1001 * STEPS,
    "fine-long": ((10**17 + 1) * (STEPS - 50)).astype("M8[ns]"),
    "durations": np.timedelta64(1200, "D") * STEPS,
    "fine-durations": np.timedelta64(1001, "ns") * STEPS,
}


@pytest.mark.parametrize("case", FAR_TIMES)
def test_times_of_any_range_and_resolution_come_back(case, tmp_path):
    times = FAR_TIMES[case]
    step = (times[1] - times[0]) / np.timedelta64(1, "s")
    options = {"band": (0.08 / step, 0.13 / step), "time_unit": "s", "modulation": None}
    fit = quick_fit(NOISY[:100], t=times, draws=10, **options)
    fit.compute_log_likelihood(draws=2)
    fit.save(path := tmp_path / "fit.nc")
    loaded = cg.load(path, progressbar=False)
    names = ("observed_data", "log_likelihood")
    for found in (loaded.bands(draws=4), *(group(loaded.idata, name) for name in names)):
        np.testing.assert_array_equal(found["time"].values, times)
        assert found["time"].dtype == group(fit.idata, "observed_data")["time"].dtype
    assert group(az.from_netcdf(path), "observed_data")["time"].size == 100
    if case == "ancient":
        assert loaded.plot().axes


@pytest.mark.parametrize("case", ["early", "long", "late", "durations"])
def test_format_1_opens_with_such_times(case):
    """It left the times to xarray, as this does."""
    buffer, times = io.BytesIO(), FAR_TIMES[case]
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(pm_cgpr_format=1, pm_cgpr_specification="{}")
        file.create_group("observed_data")
        store = xr.backends.H5NetCDFStore(file, "observed_data", mode="w")
        xr.Dataset(coords={"time": times.astype(f"{times.dtype.kind}8[us]")}).dump_to_store(store)
    groups, _ = netcdf.unpack(buffer.getvalue(), case)
    np.testing.assert_array_equal(groups["observed_data"]["time"].values, times)


def test_times_that_cannot_be_counted_are_refused():
    with pytest.raises(ValueError, match=r"beyond the 292,\d+ years"):
        quick_fit(NOISY[:100], t=np.timedelta64(3_000_000, "D") * STEPS)
    with pytest.raises(ValueError, match="beyond the 292 years"):
        Clock.of(FAR_TIMES["fine"]).to_numbers(np.array(["1600-01-01"], "M8[D]"))


@given(share=st.floats(0, 0.999))
def test_a_cut_off_file_is_named_so(content, tmp_path_factory, share):
    (path := tmp_path_factory.getbasetemp() / "cut.nc").write_bytes(
        content[: int(share * len(content))]
    )
    with pytest.raises(ValueError, match="cut off or damaged"):
        cg.load(path)


def test_foreign_and_newer_files(content, tmp_path):
    (path := tmp_path / "x.nc").write_text("time,y\n0,1\n")
    with pytest.raises(ValueError, match="not a fit that pm_cgpr saved"):
        cg.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit that pm_cgpr saved"):
        cg.load(path)
    path.write_bytes(content)
    with h5netcdf.File(path, "a") as file:
        file.attrs["pm_cgpr_format"] = 99
    with pytest.raises(ValueError, match="format 99, from a newer"):
        cg.load(path)


def test_a_failed_write_leaves_the_old_file(content, tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    (path := tmp_path / "fit.nc").write_bytes(content)
    fit = cg.load(path)
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"earlier"]
