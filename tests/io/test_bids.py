"""Tables in a BIDS dataset, by its specification."""

import json

import numpy as np
import pytest

import pm_cgpr as cg

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
Y = np.round(np.sin(np.arange(600)), 4)
PHYSIO = "sub-01/ses-a/func/sub-01_ses-a_task-rest_run-01_physio.tsv.gz"
FIELDS = {"SamplingFrequency": 50, "StartTime": -2, "Columns": ["cardiac", "breath"]}


def dataset(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            (root / name).write_text(json.dumps(content))
        else:
            np.savetxt(root / name, content, "%s", "\t")
    return root / next(iter(files))


@pytest.mark.parametrize("has_description", [True, False])
def test_sidecars_are_merged_from_the_root_down(tmp_path, monkeypatch, has_description):
    others = ["task-motor_physio.json", "task-rest_stim.json", "../task-rest_physio.json"]
    others += ["sub-01/ses-a/func/sub-01_ses-a_task-rest_run-02_physio.json"]
    files = {
        PHYSIO: np.c_[Y, -Y],
        "physio.json": FIELDS | {"SamplingFrequency": 1, "breath": {"Units": "mV"}},
        "sub-01/sub-01_task-rest_physio.json": {"SamplingFrequency": 50, "StartTime": 9},
        PHYSIO.replace("tsv.gz", "json"): {"StartTime": -2},
        **{name: {"SamplingFrequency": 7, "breath": {"Units": "kg"}} for name in others},
        **({"dataset_description.json": {}} if has_description else {}),
    }
    path = dataset(tmp_path / "study", files)
    monkeypatch.chdir(path.parent)
    series = cg.read(path.name, "breath")
    np.testing.assert_allclose([series, series["time"]], [-Y, np.arange(600) / 50 - 2])
    assert series.attrs["units"] == "mV"


def test_a_link_into_a_store_inherits_from_where_it_stands(tmp_path):
    stored = dataset(tmp_path, {"store/a1.gz": np.c_[Y, -Y], "task-rest_physio.json": FIELDS})
    (tmp_path / PHYSIO).parent.mkdir(parents=True)
    (tmp_path / PHYSIO).symlink_to(stored)
    np.testing.assert_array_equal(cg.read(tmp_path / PHYSIO, "cardiac"), Y)


def test_two_sidecars_of_equal_standing_are_refused(tmp_path):
    files = {PHYSIO: np.c_[Y, -Y], "task-rest_physio.json": FIELDS, "run-01_physio.json": FIELDS}
    with pytest.raises(ValueError, match=r"run-01_physio\.json and task-rest_physio\.json"):
        cg.read(dataset(tmp_path, files), 1)


@pytest.mark.parametrize("columns", [1, 2])
def test_any_number_of_rows_may_be_missing_at_the_start(tmp_path, columns):
    cells = np.where(np.arange(600)[:, None] < 450, "n/a", np.c_[Y, -Y].astype(str))[:, :columns]
    fields = FIELDS | {"Columns": FIELDS["Columns"][:columns]}
    series = cg.read(dataset(tmp_path, {PHYSIO: cells, "physio.json": fields}), "cardiac")
    np.testing.assert_array_equal(series, np.where(np.arange(600) < 450, np.nan, Y))


def motion(root, *latencies):
    channels = [["name", "type", "units"], ["acc_x", "ACCEL", "m/s^2"]]
    channels += [[f"lag{k}", "LATENCY", "n/a"] for k in range(len(latencies))]
    files = {
        "sub-01/motion/sub-01_task-a_tracksys-imu_motion.tsv": np.c_[Y, *latencies],
        "tracksys-imu_motion.json": {"SamplingFrequency": 100, "SamplingFrequencyEffective": 75},
        "sub-01/sub-01_tracksys-imu_channels.tsv": channels,
    }
    return dataset(root, files)


def test_a_latency_channel_holds_the_times(tmp_path):
    t = np.delete(np.arange(800), range(300, 500)) / 100
    for latencies in ([t], [t, t], [np.full(600, "n/a"), t]):
        series = cg.read(motion(tmp_path, *latencies)).dropna("time")
        np.testing.assert_allclose([series, series["time"]], [Y, t])
        assert (series.name, series["time"].attrs["units"]) == ("acc_x", "s")
    with pytest.raises(ValueError, match=r"lag0, lag1.*--time"):
        cg.read(motion(tmp_path, t, 2 * t))


def test_uneven_latencies_stay_as_they_are(tmp_path):
    t = np.cumsum(np.random.default_rng(0).exponential(0.01, 600))
    np.testing.assert_allclose(cg.read(motion(tmp_path, t))["time"], t)


@pytest.mark.parametrize("first_line", ["", "# from the scanner"])
def test_a_blank_line_or_a_comment_above_the_samples_keeps_the_names(tmp_path, first_line):
    path = dataset(tmp_path, {"a_physio.tsv": np.c_[Y, -Y], "a_physio.json": FIELDS})
    path.write_text(f"{first_line}\n{path.read_text()}")
    np.testing.assert_array_equal(cg.read(path, "breath"), -Y)
