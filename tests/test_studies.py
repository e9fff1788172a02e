"""`fit_study`, against known truths, SciPy's t-tests and PyMC's sampler."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import mne
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pm_cgpr as cg
from benchmarks import data, events
from benchmarks import study_cases as cases
from benchmarks.events import BASELINE, T
from benchmarks.study_cases import AFTER, WINDOW

pytestmark = pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")


def study_of(data, **options):
    options = cases.OPTIONS | {"draws": 50, "random_seed": 1, "progressbar": False} | options
    return cg.fit_study(data, **options)


def clean(rng, logs, sizes=1.0):
    """Trials that change by these log ratios at the event, in little noise."""
    amplitude = np.reshape(sizes, (-1, 1)) * np.exp(np.reshape(logs, (-1, 1)) * AFTER)
    phases = 2 * np.pi * (10 * T + rng.uniform(size=(len(amplitude), 1)))
    return amplitude * np.cos(phases) + rng.normal(0, 0.02, phases.shape)


def sizes_of(table, term):
    return table.loc[term, ["median", "lower", "upper"]].to_numpy(float)


HAND = np.tile(["right", "left"], 12)
TWO = np.stack(
    [
        clean(rng := np.random.default_rng(0), -0.4 * (HAND == "left")),
        clean(rng, np.full(24, -0.1)),
    ],
    axis=1,
)


@pytest.fixture(scope="module")
def two_by_two():
    return study_of(
        TWO,
        condition=pd.DataFrame({"hand": HAND}),
        picks=["C3", "C4"],
        unit="µV",
        remove_evoked=False,
    )


def test_terms_are_the_second_level_less_the_first(two_by_two):
    table = two_by_two.effects(WINDOW)
    assert list(table.index) == ["change", "hand", "channel", "hand:channel"]
    np.testing.assert_allclose(table["median"], [-0.15, -0.2, 0.1, 0.4], atol=0.015)
    assert (table["p_value"] < 0.01).all()
    assert (table["log_bayes_factor"] > 3).all()


def test_each_cell_has_its_own_curve(two_by_two):
    bands = two_by_two.bands()
    assert list(bands["condition"].values) == ["right/C3", "right/C4", "left/C3", "left/C4"]
    assert bands["band_change"].dims == ("bound", "condition", "time")
    later = bands.sel(bound="median", time=slice(0.4, 0.8)).mean("time")
    for name in ("band_change", "amplitude_change", "band_amplitude"):
        np.testing.assert_allclose(later[name], np.exp([0, -0.1, -0.4, -0.1]), atol=0.03)


def test_the_plot_says_what_the_table_does(two_by_two):
    figure = two_by_two.plot()
    assert [x.get_title("right") for x in figure.axes[:2]] == ["C3", "C4"]
    assert len(figure.axes[2].collections) == (two_by_two.effects()["p_value"] < 0.1).sum()
    noise = study_of(np.random.default_rng(0).normal(size=(20, 200))).plot()
    assert "none found" in noise.axes[1].texts[0].get_text()
    assert "No clear rhythm" in noise.get_supxlabel()


def test_a_study_is_saved_whole(two_by_two, tmp_path):
    two_by_two.save(tmp_path / "study.nc")
    for loaded in (cg.load(tmp_path / "study.nc"), pickle.loads(pickle.dumps(two_by_two))):
        assert str(loaded) == str(two_by_two)
        xr.testing.assert_identical(loaded.bands(), two_by_two.bands())
        pd.testing.assert_frame_equal(loaded.effects(of="rhythm"), two_by_two.effects(of="rhythm"))
    assert "band_change" in az.from_netcdf(tmp_path / "study.nc")["posterior"]


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), first=st.integers(3, 6))
def test_subjects_give_the_intervals_of_t_tests_on_their_log_ratios(seed, first):
    rng = np.random.default_rng(seed)
    group, task = np.arange(9) >= first, np.arange(8) % 2
    logs = rng.normal(-0.2, 0.1, (9, 2)) * np.where(group, 2, 1)[:, None]
    y = {f"s{k}": clean(rng, x[task], rng.lognormal()) for k, x in enumerate(logs)}
    condition = {"task": dict.fromkeys(y, task), "group": dict(zip(y, group, strict=True))}
    table = study_of(y, condition=condition, remove_evoked=False).effects(WINDOW)
    for term, values in (("group", logs.mean(1)), ("task:group", logs[:, 1] - logs[:, 0])):
        welch = stats.ttest_ind(values[group], values[~group], equal_var=False)
        np.testing.assert_allclose(
            sizes_of(table, term)[1:], welch.confidence_interval(0.9), atol=0.02
        )


def test_covariates_of_trials_and_of_subjects_get_their_slopes():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), 12)
    dose, age = rng.normal(size=96), rng.uniform(20, 60, 8)[subject]
    y = clean(rng, 0.1 * dose - 0.005 * (age - 40), rng.lognormal(size=8)[subject])
    covariates = pd.DataFrame({"dose": dose, "age": age})
    table = study_of(y, subject=subject, covariates=covariates, remove_evoked=False).effects(WINDOW)
    np.testing.assert_allclose(table.loc[["dose", "age"], "median"], [0.1, -0.005], rtol=0.25)
    alone = study_of(y[:12], covariates={"dose": dose[:12]}, remove_evoked=False).effects(WINDOW)
    assert alone.loc["dose", "median"] == pytest.approx(0.1, abs=0.015)


def test_without_a_baseline_the_terms_are_of_the_amplitude():
    level = pd.Categorical(np.tile(["b", "a"], 10), ["a", "b"])
    y = clean(
        rng := np.random.default_rng(0),
        np.zeros(20),
        np.where(level == "b", 3, 1) * rng.lognormal(0, 0.05, 20),
    )
    study = study_of(y, condition=level, baseline=None, remove_evoked=False)
    assert list(study.effects().index) == ["condition"]
    assert study.effects().loc["condition", "median"] == pytest.approx(np.log(3), abs=0.06)
    assert "band_change" not in study.bands()
    assert study.plot().axes


def test_a_list_of_subjects_may_have_one_label_for_each():
    rng = np.random.default_rng(0)
    y = [clean(rng, np.full(4, x)) for x in (0, -0.3, 0.01, -0.31)]
    table = study_of(y, condition=["control", "patient"] * 2, remove_evoked=False).effects(WINDOW)
    assert table.loc["condition", "median"] == pytest.approx(-0.31, abs=0.02)


def test_a_term_of_several_levels_is_tested_and_has_no_size():
    rng, level = np.random.default_rng(0), np.arange(30) % 3
    table = study_of(clean(rng, -0.2 * (level == 2)), condition=level).effects()
    assert np.isnan(sizes_of(table, "condition")).all()
    assert table.loc["condition", "p_value"] < 0.01


def epochs_of(y, hand=HAND, names=("C3..", "C4..")):
    codes = np.column_stack(
        [300 * (1 + np.arange(len(y))), np.zeros(len(y), int), 1 + (HAND == "left")]
    )
    metadata = pd.DataFrame({"hand": hand, "rt": np.random.default_rng(0).normal(size=len(y))})
    info = mne.create_info(list(names), 100, "eeg")
    return mne.EpochsArray(
        y, info, codes, -1, {"left": 2, "right": 1}, metadata=metadata, verbose="error"
    )


def test_every_kind_of_input_gives_the_same_study(tmp_path):
    rng = np.random.default_rng(1)
    each = [TWO * rng.lognormal() + rng.normal(0, 0.3, TWO.shape) for _ in range(3)]
    hand = np.where(HAND == "right", "dominant", "other")  # metadata's levels are sorted
    paths = [tmp_path / f"{k}-epo.fif" for k in range(3)]
    for y, path in zip(each, paths, strict=True):
        epochs_of(y, hand).save(path, fmt="double", verbose="error")
    coords = {"hand": ("trial", np.tile(hand, 3)), "who": ("trial", np.repeat([0, 1, 2], 24))}
    labelled = xr.DataArray(
        np.concatenate(each),
        coords | {"channel": ["C3", "C4"], "time": T},
        ("trial", "channel", "time"),
    )
    options = {"picks": ["C3", "C4"], "t": None, "condition": "hand"}
    expected = study_of(each, **options | {"t": T, "condition": [{"hand": hand}] * 3}).effects()
    with ThreadPoolExecutor(2) as pool:
        for study in (
            study_of([epochs_of(y, hand) for y in each], **options),
            study_of(dict(zip("abc", paths, strict=True)), executor=pool, **options),
            study_of(labelled.transpose("time", ...), subject="who", **options),
        ):
            pd.testing.assert_frame_equal(study.effects(), expected, rtol=1e-2)


def saved_trials(folder, name):
    path = folder / name
    if name.endswith(".npy"):
        np.save(path, TWO)
    elif name.endswith(".nc"):
        coords = {"channel": ["C3", "C4"], "time": T}
        xr.DataArray(TWO, coords, ("trial", "channel", "time")).to_netcdf(path, engine="h5netcdf")
    else:
        epochs_of(TWO).save(path, verbose="error")
    return path


DAMAGES = {
    "cut": lambda whole: whole[: len(whole) // 2],
    "cut near its end": lambda whole: whole[:-900],
    "copied as text": lambda whole: whole.replace(b"\n", b"\r\n"),
}


@pytest.mark.parametrize("name", ["a.npy", "a.nc", "a-epo.fif"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_of_trials_is_refused_by_name(tmp_path, name, damage):
    path = saved_trials(tmp_path, name)
    options = {"picks": ["C3", "C4"], "t": T if name == "a.npy" else None}
    assert "24 trials" in str(study_of(path, **options))
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    with pytest.raises(ValueError, match=rf"{name} (is damaged|is not a whole|cannot be read)"):
        study_of(path, **options)


def test_a_file_of_trials_that_is_too_long_is_warned_of(tmp_path):
    path = saved_trials(tmp_path, "a.npy")
    path.write_bytes(path.read_bytes() + b"more")
    assert any("added to or is damaged" in x for x in study_of(path).warnings)


def test_events_are_the_default_factor_in_their_own_order():
    study = study_of(epochs_of(TWO), t=None, picks="C3", covariates="rt")
    assert list(study.bands()["condition"].values) == ["left", "right"]
    assert study.effects(WINDOW).loc["condition", "median"] == pytest.approx(0.4, abs=0.05)
    assert "C3: 24 trials" in str(study)


def test_gaps_and_rejected_trials_leave_the_effect_as_it_is():
    rng = np.random.default_rng(0)
    y = clean(rng, np.full(30, -0.3))
    y[3], y[:10, 140:170], y[:, 98:103] = np.nan, np.nan, np.nan
    y[rng.uniform(size=y.shape) < 0.02] = np.nan
    study = study_of(y, remove_evoked=False)
    assert "29 trials" in str(study)
    assert study.effects(WINDOW).loc["change", "median"] == pytest.approx(-0.3, abs=0.02)
    assert np.isfinite(study.bands().to_dataarray()).all()


def test_a_subject_that_lacks_a_cell_is_left_out_with_a_warning():
    rng, task = np.random.default_rng(0), np.arange(24) % 2
    task[:6] = 0
    study = study_of(clean(rng, np.zeros(24)), subject=np.repeat(list("abcd"), 6), condition=task)
    assert "Subject a has no trials in some cell" in study.warnings[0]
    assert any("no p_value can fall below 0.25" in x for x in study.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baseline": (-3, -2)}, "baseline reaches outside the trials"),
        ({"baseline": (0.2, -0.2)}, "start < end"),
        ({"band": None}, "takes one band"),
        ({"band": (40, 70)}, "Nyquist"),
        ({"band": (0.5, 1)}, "too short for this band"),
        ({"condition": {"a": HAND, "b": HAND}}, "right/left, left/right is empty"),
        ({"condition": np.arange(24.0)}, "pass it in covariates"),
        ({"condition": HAND[:5]}, "one value for each of the 24"),
        ({"condition": HAND, "covariates": {"x": HAND == "left"}}, "collinear"),
        ({"condition": HAND, "subject": HAND}, "has 1 subject"),
        ({"condition": pd.Series(HAND, name="change")}, "is taken"),
        ({"priors": {"size": 1}}, "Unknown prior name"),
        ({"t": np.sort(np.random.default_rng(0).uniform(-1, 1, 200))}, "one even grid"),
    ],
)
def test_a_mistake_is_named_before_any_work(options, words):
    class Idle:
        def submit(self, *_):
            raise AssertionError

    with pytest.raises(ValueError, match=words):
        study_of(TWO[:, 0], executor=Idle(), **options)


def made(case, seed=0, **options):
    arguments = case(np.random.default_rng(seed), **options)
    return study_of(arguments.pop("data"), **arguments)


def test_a_weak_rhythm_has_its_own_change_and_the_band_warns():
    study = made(cases.unequal_channels)
    with pytest.warns(cg.FitWarning, match="strength differs by channel"):
        band = study.effects(WINDOW)
    rhythm = study.effects(WINDOW, "rhythm")
    assert band.loc["change", "median"] > rhythm.loc["change", "median"] + 0.04
    assert rhythm.loc["change", "median"] == pytest.approx(np.log(0.7), abs=0.15)


def test_a_louder_background_is_named_as_the_cause():
    study = made(cases.louder_background)
    assert any("background beside the band" in x for x in study.warnings)
    assert study.effects(WINDOW, "background").loc["change", "median"] == pytest.approx(
        np.log(3), abs=0.2
    )


def test_an_evoked_potential_is_removed_and_keeps_its_coherence():
    rng, erp = np.random.default_rng(0), 16 * np.exp(-(((T - 0.3) / 0.025) ** 2) / 2)
    y = cases.steady(rng, np.array(1.5), 60) + erp
    removed, kept = study_of(y), study_of(y, remove_evoked=False)
    sizes = [x.effects((0.2, 0.4)).loc["change", "median"] for x in (removed, kept)]
    assert abs(sizes[0]) < 0.1 < 0.4 < sizes[1]
    assert "mean waveform is removed between" in str(removed)
    assert any("counts as a change" in x for x in kept.warnings)
    bands = removed.bands().squeeze("condition")
    np.testing.assert_allclose(bands["itpc_chance"], np.sqrt(np.pi / 240))
    assert bands["itpc"].sel(time=0.3, method="nearest").min() > 0.7
    assert bands["itpc"].sel(time=slice(None, -0.2), bound="median").mean() < 0.25


@pytest.mark.slow
def test_the_ends_of_many_trials_show_no_change():
    bands = study_of(cases.waxing(np.random.default_rng(0), np.array(1.0), 1500)).bands()
    assert np.abs(bands["band_change"].sel(bound="median") - 1).max() < 0.05


def test_priors_shape_the_bands():
    y = events.falling(np.random.default_rng(0), to=0.9)
    tight = study_of(y, priors={"change_size": 1e-4, "change_time": pm.Uniform.dist(0.2, 0.3)})
    assert np.abs(tight.bands()["band_change"] - 1).max() < 1e-3
    times = tight.idata["posterior"]["change_time"]
    assert 0.2 <= times.min() < 0.21 < 0.29 < times.max() <= 0.3


@pytest.mark.slow
def test_the_draws_are_those_of_pymc():
    rng = np.random.default_rng(0)
    study = study_of(
        events.falling(rng, to=0.7)[:, 40:160], t=T[40:160], baseline=(-0.5, -0.2), draws=1000
    )
    sampled = pm.sample(
        600, tune=300, chains=2, cores=1, model=study.model, random_seed=1, progressbar=False
    )
    for name, ours in study.idata["posterior"].data_vars.items():
        one, other = (
            x.quantile([0.1, 0.5, 0.9], ("chain", "draw"))
            for x in (ours, sampled["posterior"][name])
        )
        assert (np.abs(one - other) / ours.std(("chain", "draw"))).max() < 0.35, name


@pytest.mark.slow
def test_processes_and_dask_give_what_one_process_does():
    from distributed import Client

    arguments = cases.subjects(np.random.default_rng(0), count=4) | {"baseline": BASELINE}
    y = arguments.pop("data")
    expected = study_of(y, **arguments).effects()
    pd.testing.assert_frame_equal(study_of(y, workers=2, **arguments).effects(), expected)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        pd.testing.assert_frame_equal(study_of(y, executor=client, **arguments).effects(), expected)


@pytest.mark.slow
def test_real_beta_falls_after_the_cue(recordings):
    study = study_of(data.cued_movements(), t=None, band=(15, 28), baseline=(-1.3, -0.2))
    change = study.effects((0.75, 2.5)).loc["change"]
    assert change["lower"] < np.log(0.85) < change["upper"] < 0
    assert change["p_value"] < 0.01
