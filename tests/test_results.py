"""What holds for every result: it keeps its memory, the user's notes, and the user's names."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import pm_cgpr as cg
from pm_cgpr.cli import main
from pm_cgpr.compat import group, group_names
from pm_cgpr.io.netcdf import pack
from pm_cgpr.plots.topomap import plot_topomap
from tests.helpers import NOISY, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
TRIALS, QUIET = NOISY.reshape(8, 100), {"fs": 100, "random_seed": 1, "progressbar": False}
MAKERS = {
    "fit": lambda y: quick_fit(y.ravel()),
    "study": lambda y: cg.fit_study(y, band=(8, 13), baseline=(0.1, 0.4), draws=20, **QUIET),
    "rhythms": lambda y: cg.find_rhythms(y, band=(4, 30), **QUIET),
}
OUTPUTS = {
    "fit": lambda x: [
        *(x.residuals(), x.bands(draws=8), x.latent(8), x.spectrum(), x.summary()),
        *(x.cycles(draws=8), x.predict(draws=8), x.tracker().replay(NOISY[:50])),
    ],
    "study": lambda x: [x.bands(), x.effects()],
    "rhythms": lambda x: [x.spectrum(), x.summary(), x.aperiodic(), x.count],
}


def scribble_on(output):
    if isinstance(output, pd.Series | pd.DataFrame):
        output.iloc[:] = output.iloc[::-1].to_numpy()
        return
    dataset = output.to_dataset() if isinstance(output, xr.DataArray) else output
    for variable in dataset.variables.values():
        if variable.dtype.kind == "f" and variable.values.flags.writeable:
            variable.values[...] *= 5


@pytest.mark.parametrize("kind", MAKERS)
def test_nothing_that_a_result_takes_or_gives_can_change_it(kind):
    result = MAKERS[kind](y := TRIALS.copy())
    before = pickle.dumps(OUTPUTS[kind](result))
    y *= 5
    for output in [
        *OUTPUTS[kind](result),
        *(group(result.idata, x) for x in group_names(result.idata)),
    ]:
        scribble_on(output)
    for same in (result, pickle.loads(pickle.dumps(result))):
        for now, then in zip(OUTPUTS[kind](same), pickle.loads(before), strict=True):
            assert now.equals(then)


def test_assigned_draws_are_copied_and_keep_their_notes():
    fit = quick_fit()
    draws = fit.idata.sel(draw=slice(50))
    draws.attrs["subject"] = "s1"
    fit.idata = draws
    before = fit.summary()
    scribble_on(group(draws, "posterior"))
    assert fit.summary().equals(before)
    assert fit.idata.attrs["subject"] == "s1"


NOTES = {
    "subject": "µ1",
    "age": 31,
    "checked": True,
    "excluded": None,
    "runs": [1, 2],
    "raters": ["a"],
    "nothing": [],
    "set-up": {"reference": ["M1", "M2"], "gain": 2.5},
}


@pytest.mark.parametrize("kind", MAKERS)
def test_what_the_user_adds_to_idata_is_saved(kind, tmp_path):
    def owners(idata):
        data = idata["observed_data"]
        return idata, idata["posterior"], data, data[next(iter(data.data_vars))]

    result = MAKERS[kind](TRIALS)
    for owner in owners(result.idata):
        owner.attrs.update(NOTES)
    for name in ("posterior", "observed_data"):
        result.idata[name]["rating"] = xr.DataArray([3.0, 4.0], dims="rater")
    result.idata["constant_data"] = xr.Dataset({"dose": 2.0})
    result.save(path := tmp_path / "a.nc")
    for loaded in (cg.load(path), pickle.loads(pickle.dumps(cg.load(path)))):
        for owner in owners(loaded.idata):
            assert {name: owner.attrs[name] for name in NOTES} == NOTES
        assert loaded.idata.attrs["checked"] is True
        assert set(loaded.idata.attrs) == set(result.idata.attrs)
        assert all(loaded.idata[x]["rating"].sum() == 7 for x in ("posterior", "observed_data"))
        assert list(loaded.idata["constant_data"].data_vars) == ["dose"]
    assert az.from_netcdf(path)["posterior"].attrs["subject"] == "µ1"


def test_an_attribute_that_no_file_can_hold_is_saved_as_text(tmp_path):
    result = MAKERS["rhythms"](TRIALS)
    result.idata.attrs["seen"] = pd.Timestamp("2024-01-31")
    with pytest.warns(cg.FitWarning, match="'seen' holds a Timestamp"):
        result.save(tmp_path / "a.nc")
    assert cg.load(tmp_path / "a.nc").idata.attrs["seen"] == "2024-01-31 00:00:00"


def test_a_result_of_an_unknown_kind_asks_for_an_upgrade(tmp_path):
    (tmp_path / "a.nc").write_bytes(pack({}, {"kind": "later"}, {}))
    with pytest.raises(ValueError, match=r"a\.nc holds a result of the kind 'later'.*upgrade"):
        cg.load(tmp_path / "a.nc")


def many(data, **options):
    options |= {"band": (8, 13), "noise": "white", "method": "laplace", "draws": 50, **QUIET}
    return cg.fit_many(data, executor=ThreadPoolExecutor(1), **options)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("os.path.expanduser", lambda x: str(x).replace("~", str(tmp_path)))
    fit = many({"O1": NOISY}, out="~/fits")["O1"]
    fit.save("~/a.nc")
    assert cg.load("~/a.nc").summary().equals(cg.load(tmp_path / "fits/O1/fit.nc").summary())
    np.save(tmp_path / "y.npy", NOISY)
    assert main(["rhythms", "~/y.npy", "--fs", "100", "--out=~/found"]) == 0
    assert (tmp_path / "found/rhythms.nc").is_file()
    assert not list((tmp_path / "work").iterdir())


def test_rhythms_that_cannot_all_be_written_leave_the_earlier_ones(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    np.save(tmp_path / "y.npy", np.c_[NOISY, NOISY**2])
    command = ["rhythms", str(tmp_path / "y.npy"), "--fs", "100", "--overwrite"]
    out = tmp_path / "out"
    assert main([*command, "--out", str(out), "--column", "1"]) == 0
    before = {x.name: x.read_bytes() for x in out.iterdir()}
    monkeypatch.setattr("os.fsync", full_disk)
    assert main([*command, "--out", str(out), "--column", "2"]) == 2
    assert {x.name: x.read_bytes() for x in out.iterdir()} == before


def test_a_name_may_be_a_tuple():
    names = [("s1", "O1"), ("s1", "O2")]
    frame = pd.DataFrame(dict(zip(names, NOISY.reshape(2, -1), strict=True)))
    found, fits = cg.find_rhythms(frame, **QUIET), many(frame)
    assert list(found.summary().index.unique()) == list(fits.summary().index) == names
    assert "O2" in str(found)
    assert (
        cg.find_rhythms(frame, picks=names[1], **QUIET).summary().equals(found[names[1]].summary())
    )
    table = cg.compare(dict.fromkeys(names, fits[names[0]]))
    assert list(table.index) == names
    assert len(cg.plot_compare(table).axes[0].get_yticklabels()) == 2
    fit = quick_fit(TRIALS[:4], condition=pd.Series(names * 2), pooling="complete")
    assert list(fit.bands(draws=4)["condition"].values) == list(map(str, names))


@pytest.mark.parametrize(("stated", "unit"), [(1, "1"), (np.float32(0.5), "0.5"), (b"mV", "mV")])
def test_a_unit_that_is_not_text_becomes_text(stated, unit):
    fit = quick_fit(xr.DataArray(NOISY, dims="time", attrs={"units": stated}))
    assert pickle.loads(pickle.dumps(fit)).summary().loc["scale", "unit"] == unit
    assert "scale" in str(fit)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
def test_a_models_calendar_gives_years(calendar):
    time = xr.date_range("0850-07-01", periods=360, freq="MS", calendar=calendar, use_cftime=True)
    y = np.cos(2 * np.pi * np.arange(360) / 48) + np.random.default_rng(0).normal(0, 0.2, 360)
    data = xr.DataArray(y, {"time": time}, "time")
    for fit in (quick_fit(x, t=t, band=(0.15, 0.5)) for x, t in ((data, None), (y, data["time"]))):
        assert fit.summary().loc["center_frequency", "median"] == pytest.approx(0.25, rel=0.003)
        assert fit.residuals()["time"][0] == pytest.approx(850.5, abs=0.01)


@pytest.mark.slow
def test_dollar_signs_stay_text_in_every_plot():
    odd = r"$\odd$"
    units = {"unit": odd, "time_unit": odd}
    one = quick_fit(pd.Series(NOISY, name=odd), band={odd: (8, 13)}, **units)
    trials = quick_fit(TRIALS, condition=[odd, "b"] * 4, **units)
    study = cg.fit_study(
        np.stack([TRIALS, TRIALS[::-1]], 1),
        band=(8, 13),
        picks=[odd, "b"],
        condition={odd: [odd, "b"] * 4},
        **units,
        **QUIET,
    )
    figures = [
        *(
            one.plot(**x)
            for x in ({}, {"average": 0.3}, {"reference_period": 0.1}, {"period": True})
        ),
        *(trials.plot(average=0.3), trials.plot_trials(), study.plot()),
        *(x.plot_spectrum() for x in (one, trials)),
        *(one.plot_residuals(), one.plot_kernel(), trials.plot_density()),
        cg.plot_bands(one.bands()),
        cg.plot_bands(cg.bands(one.latent(8)["amplitude"].rename(odd))),
        cg.plot_compare(cg.compare({odd: one, "b": one})),
        cg.find_rhythms(pd.Series(NOISY, name=odd), **units, **QUIET).plot(),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=20)
        assert any(r"\$\odd\$" in x.get_text() for x in figure.findobj(Text))


def test_a_map_of_gradiometers_shows_each_pairs_mean():
    info = mne.create_info([f"MEG{k}" for k in range(60)], 100, ["grad", "grad", "mag"] * 20)
    places = np.abs(np.random.default_rng(0).normal(size=(20, 3))) - [0.8, 0.8, 0]
    for channel, place in zip(info["chs"], np.repeat(places, 3, axis=0), strict=True):
        channel["loc"][:3] = 0.1 * place / np.linalg.norm(place)
    names = [info.ch_names[k] for k in mne.pick_types(info, meg="grad")]
    values = pd.Series(np.tile([-3.0, -1.0], 20) - np.repeat(np.arange(20), 2), names)
    options = {"info": info, "unit": None, "axes": None}
    for kept in (values, values[1:]):
        figure = plot_topomap(values=kept, doubted=pd.Series(np.arange(40) == 33, names), **options)
        assert figure.axes[0].images[0].get_clim()[0] == -21
        assert "Crossed: 1" in figure.axes[0].get_title()
    every = pd.Series(np.arange(60.0), info.ch_names)
    with pytest.raises(ValueError, match="grad and mag"):
        plot_topomap(values=every, doubted=every < 0, **options)


def test_mistakes_in_a_call_are_named():
    series = pd.Series(NOISY, pd.date_range("2020-01-01", periods=800, freq="10ms"))
    fit = quick_fit(series)
    with pytest.raises(ValueError, match="draws must be"):
        fit.cycles(draws=0)
    for call in (quick_fit, fit.bands, lambda **x: cg.find_rhythms(series, **x)):
        for seed in (-1, 1.5, "1"):
            with pytest.raises(ValueError, match="random_seed must be"):
                call(random_seed=seed)
    tracker = fit.tracker()
    tracker.update(NOISY[:99])
    assert tracker.forecast(pd.Timedelta("25ms")) == tracker.forecast(0.025)


def test_a_plots_chance_coherence_counts_the_trials_that_still_run():
    fit = quick_fit([*TRIALS[:2], *TRIALS[2:, :50]], pooling="complete")
    (panel,) = (x for x in fit.plot().axes if "random phases" in x.get_title("right"))
    (chance,) = (x.get_ydata() for x in panel.lines if x.get_linestyle() == ":")
    np.testing.assert_allclose(chance[[0, -1]], np.sqrt(np.pi / 4 / np.array([8, 2])))
