"""A study gives one answer, whatever holds its data and whatever its labels and units are."""

import contextlib
import pickle
from concurrent.futures import Future

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.io import savemat

import pm_cgpr as cg
from benchmarks.events import T
from benchmarks.study_cases import WINDOW
from benchmarks.study_level import p_values
from tests.test_studies import clean, study_of

pytestmark = pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
NAMES, CHANGES = ["C3", "C4", "Cz"], [0.4, -0.5, 0.0]
THREE = np.stack(
    [clean(np.random.default_rng(k), np.full(12, x)) for k, x in enumerate(CHANGES)], 1
)
IS_TASK = np.arange(12) % 2 == 0  # so the task comes first
BY_TASK = clean(np.random.default_rng(0), -0.5 * IS_TASK)[:, None]


def effect(data, term, **options):
    study = study_of(data, **{"t": None, "remove_evoked": False} | options)
    return study.effects(WINDOW).loc[term, "median"]


def epochs_of(y, names=NAMES, **options):
    info = mne.create_info(names[: y.shape[1]], 100, "eeg")
    return mne.EpochsArray(y, info, tmin=-1, verbose="error", **options)


def labelled(y, names=NAMES):
    return xr.DataArray(y, {"channel": names, "time": T}, ("trial", "channel", "time"), "eeg")


def saved_as(suffix, folder):
    path = folder / f"a{suffix}"
    if suffix == "-epo.fif":
        epochs_of(THREE).save(path, verbose="error")
    elif suffix == ".nc":
        labelled(THREE).to_netcdf(path, engine="h5netcdf")
    elif suffix == "-variables.nc":
        labelled(THREE).to_dataset("channel").to_netcdf(path, engine="h5netcdf")
    elif suffix == ".mat":
        savemat(path, {"data": THREE.transpose(1, 2, 0), "labels": np.array(NAMES, object), "t": T})
    else:
        sizes = {"nbchan": 3.0, "pnts": 200.0, "trials": 12.0, "srate": 100.0, "xmin": -1.0}
        events = [("go", 101.0 + 200 * k, 1.0 + k) for k in range(12)]
        fields = {
            "chanlocs": np.array([(x,) for x in NAMES], [("labels", object)]),
            "event": np.array(events, [(x, object) for x in ("type", "latency", "epoch")]),
            "epoch": np.array(
                [("go", 0.0)] * 12, [("eventtype", object), ("eventlatency", object)]
            ),
        }
        savemat(path, {"data": THREE.transpose(1, 2, 0), "xmax": 0.99, **sizes, **fields})
    return path


@pytest.mark.parametrize("suffix", ["-epo.fif", ".nc", "-variables.nc", ".mat", ".set"])
def test_a_number_picks_the_same_channel_from_any_file(tmp_path, suffix):
    path = saved_as(suffix, tmp_path)
    assert effect(path, "change", picks=1) == pytest.approx(-0.5, abs=0.02)
    study = study_of(path, t=None, picks=[0, -1])
    assert list(study.bands()["condition"].values) == ["C3", "Cz"]


def test_a_number_must_pick_one_channel_in_every_file(tmp_path):
    paths = [tmp_path / "a.nc", tmp_path / "b.nc"]
    for path, names in zip(paths, (NAMES, NAMES[::-1]), strict=True):
        labelled(THREE, names).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="channels Cz, and the first has C3"):
        study_of(paths, t=None, picks=0)


STATE = np.where(IS_TASK, "task", "rest")


@pytest.mark.parametrize("column", [STATE, pd.Categorical(STATE), IS_TASK, 2 * IS_TASK + 7])
def test_metadata_give_one_sign_from_memory_and_from_a_file(tmp_path, column):
    epochs = epochs_of(BY_TASK, metadata=pd.DataFrame({"state": column}))
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    for data, condition in (
        (epochs, "state"),
        (path, ["state"]),
        (cg.read(path), {"state": "state"}),
    ):
        assert effect(data, "state", condition=condition) == pytest.approx(-0.5, abs=0.02)


def test_an_order_that_the_user_states_is_kept_and_the_study_says_which_holds():
    ordered = pd.Categorical(STATE, ["task", "rest"])
    epochs = epochs_of(BY_TASK, metadata=pd.DataFrame({"state": STATE, "ordered": ordered}))
    assert effect(epochs, "ordered", condition="ordered") == pytest.approx(0.5, abs=0.02)
    assert effect(epochs, "condition", condition=STATE) == pytest.approx(0.5, abs=0.02)
    assert "state is task less rest" in str(study_of(epochs, t=None, condition="state"))
    assert "From a file it would be rest, task" in str(
        study_of(epochs, t=None, condition="ordered")
    )


def test_events_keep_their_order_through_a_file_and_through_read(tmp_path):
    events = np.column_stack([300 * np.arange(1, 13), np.zeros(12, int), 1 + IS_TASK])
    epochs = epochs_of(BY_TASK, events=events, event_id={"wait": 1, "task": 2})
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    for data in (epochs, path, cg.read(path)):
        assert effect(data, "condition") == pytest.approx(-0.5, abs=0.02)


def test_no_file_has_its_projector_applied(tmp_path):
    epochs = epochs_of(THREE).set_eeg_reference(projection=True, verbose="error")
    for name, saved in (("a-epo.fif", epochs), ("a-ave.fif", epochs.average())):
        saved.save(tmp_path / name, verbose="error")
        series = cg.read(tmp_path / name, "C4")
        np.testing.assert_allclose(series, saved.get_data("C4").squeeze(), atol=1e-6)
        assert "projector(s) are not applied" in series.notes
    assert effect(tmp_path / "a-epo.fif", "change", picks="C4") == pytest.approx(-0.5, abs=0.02)


class InAnotherFolder:
    """An executor whose worker was started elsewhere."""

    def __init__(self, folder):
        self.folder = folder

    def submit(self, work, task):
        future = Future()
        with contextlib.chdir(self.folder):
            future.set_result(work(task))
        return future


def test_relative_paths_are_the_callers(tmp_path, monkeypatch):
    files = [f"{k}.npy" for k in range(3)]
    for folder, channel in (("earlier", 1), ("now", 0)):
        (tmp_path / folder).mkdir()
        for name in files:
            np.save(tmp_path / folder / name, THREE[:, channel])
    monkeypatch.chdir(tmp_path / "now")
    monkeypatch.setenv("HOME", str(tmp_path))
    for paths in (files, [f"~/now/{x}" for x in files]):
        found = effect(paths, "change", t=T, executor=InAnotherFolder(tmp_path / "earlier"))
        assert found == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("subject", [None, np.repeat(np.arange(6), 6)])
def test_a_covariates_unit_rescales_only_its_own_slope(subject):
    rng, task = np.random.default_rng(0), np.arange(36) % 2
    table = pd.DataFrame({"dose": rng.normal(size=36), "rt": rng.normal(size=36)})
    table["age"] = rng.normal(size=36) if subject is None else rng.normal(size=6)[subject]
    y = clean(rng, 0.1 * table.sum(axis=1).to_numpy() - 0.3 * task + rng.normal(0, 0.1, 36))
    units = pd.Series({"dose": 1e-26, "rt": 86400e9, "age": 1e17})
    plain, scaled = (
        study_of(y, condition=task, subject=subject, covariates=x) for x in (table, table * units)
    )
    found = pickle.loads(pickle.dumps(scaled)).effects()
    found.loc[units.index, ["median", "lower", "upper"]] *= units.to_numpy()[:, None]
    pd.testing.assert_frame_equal(found, plain.effects(), rtol=1e-6)
    np.testing.assert_allclose(*(x.idata["observed_data"]["ratio"] for x in (scaled, plain)))
    assert scaled.warnings == plain.warnings


@pytest.mark.parametrize("subject", [None, np.arange(40) % 2])
def test_chance_coherence_counts_the_trials_at_each_time(subject):
    y = clean(np.random.default_rng(0), np.zeros(40))
    y[8:, T > 0.3] = np.nan
    chance = study_of(y, subject=subject).bands()["itpc_chance"].squeeze("condition")
    each = 1 if subject is None else 2
    for times, count in ((slice(None, 0.1), 40), (slice(0.45, None), 8)):
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (20_000, count // each))
        simulated = np.abs(np.exp(1j * phases).mean(axis=1)).mean()
        np.testing.assert_allclose(chance.sel(time=times), simulated, rtol=0.03)


@pytest.mark.parametrize(
    ("sizes", "spread"),
    [
        ((3, 12), 3),
        pytest.param((3, 3), 3, marks=pytest.mark.slow),
        pytest.param((5, 20), 0.3, marks=pytest.mark.slow),
    ],
)
def test_groups_that_vary_unequally_hold_the_level_as_welchs_test_does(sizes, spread):
    ours, welch = p_values(sizes, spread, studies=1000)
    for level in (0.1, 0.01):
        error = stats.binom.std(1000, level) / 1000
        assert (
            level - 4 * error
            < np.mean(ours < level)
            < max(np.mean(welch < level), level) + 2 * error
        )


def test_two_groups_of_two_are_told_how_little_they_can_show():
    rng = np.random.default_rng(0)
    y = [clean(rng, np.full(4, x)) for x in (0, -0.3, 0.02, -0.33)]
    study = study_of(y, condition=["control", "patient"] * 2)
    assert any("no p_value can fall below" in x for x in study.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"condition": pd.Series([1, "1"] * 6)}, "1 and '1' both print as 1"),
        ({"subject": pd.Series([1, "1", 2] * 4)}, "1 and '1' both print as 1"),
        ({"condition": {1: IS_TASK, "1": np.arange(12) < 6}}, "1 and '1' both print as 1"),
        ({"condition": {"f": ["a", "a/b"] * 6, "g": ["b/c"] * 6 + ["c"] * 6}}, "print as a/b/c"),
        (
            {
                "condition": {"f": IS_TASK, "g": np.arange(12) < 6},
                "covariates": {"f:g": T[:12] ** 2},
            },
            "'f:g' is taken",
        ),
        ({"random_seed": -1}, "random_seed"),
    ],
)
def test_labels_that_print_alike_and_a_bad_seed_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        study_of(THREE[:, 0], **options)


def test_subjects_that_print_alike_are_refused_by_fit_too():
    for call in (study_of, lambda data: cg.fit(data, t=T)):
        with pytest.raises(ValueError, match="subjects 1 and '1'"):
            call({1: THREE[:, 0], "1": THREE[:, 1]})
    with pytest.raises(ValueError, match="condition 1 and '1'"):
        cg.fit(THREE[:, 0], t=T, condition=pd.Series([1, "1"] * 6))


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_channel_is_named(value):
    dead = np.where(np.arange(3)[:, None] == 2, value, THREE)
    with pytest.raises(ValueError, match="Channel Cz is flat"):
        study_of(dead, picks=NAMES)
    (message, *_) = study_of([THREE, dead, THREE[::-1]], picks=NAMES).warnings
    assert "subject 1" in message
    assert "Channel Cz is flat" in message


def test_gaps_in_a_nullable_frame_are_gaps():
    frame = pd.DataFrame(THREE[:, 1]).astype("Float64")
    frame.iloc[0, 5] = pd.NA
    assert effect(frame, "change", t=T) == pytest.approx(-0.5, abs=0.02)
