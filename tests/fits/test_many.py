import os
import shutil
import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import pm_cgpr as cg
from pm_cgpr import scheduling
from pm_cgpr.cli import main
from pm_cgpr.compat import group
from pm_cgpr.parallel import channels, fingerprints, many
from tests.helpers import NOISY, median_of

RELEASED = Path(__file__).parents[1] / "io" / "saved" / "folder1"
CHANNELS = {"O1": NOISY[:300], "../x": 3 * NOISY[:300], "dead": np.zeros(300), "o1": NOISY[300:600]}
OPTIONS = {"band": (8, 13), "noise": "white", "method": "laplace", "draws": 50, "random_seed": 1}


def fit_many(data=CHANNELS, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)
        return cg.fit_many(data, 100, **OPTIONS | {"progressbar": False} | options)


def in_threads(*data, **options):
    with ThreadPoolExecutor(2) as pool:
        return fit_many(*data, executor=pool, **options)


@pytest.fixture(scope="module")
def reference():
    return in_threads()


def assert_same(fits, reference):
    assert list(fits) == list(reference)
    for name, fit in fits.items():
        assert group(fit.idata, "posterior").equals(group(reference[name].idata, "posterior"))


@pytest.mark.slow
def test_a_bad_channel_is_reported_and_the_others_finish(reference):
    with pytest.warns(cg.FitWarning, match="dead failed: data is constant"):
        fits = cg.fit_many(pd.DataFrame(CHANNELS), 100, workers=1, **OPTIONS)
    assert list(fits.errors) == ["dead"]
    assert_same(fits, reference)
    ratio = median_of(fits["../x"], "scale") / median_of(fits["O1"], "scale")
    assert ratio == pytest.approx(3, rel=0.15)


@pytest.mark.slow
def test_a_second_run_fits_only_what_is_missing(tmp_path, monkeypatch):
    options = {"out": tmp_path / "out", "priors": {"scale": pm.HalfNormal.dist(5)}}
    first = in_threads(**options)
    saved = sorted(tmp_path.glob("out/*/fit.nc"))
    assert len({str(x).casefold() for x in saved}) == len(list(tmp_path.rglob("*.nc"))) == 3
    saved[0].unlink()
    ran, run = [], channels.run
    monkeypatch.setattr(channels, "run", lambda task: ran.append(task) or run(task))
    assert_same(in_threads(**options), first)
    assert len(ran) == 2  # the missing one and the dead one
    for change in ({"band": (7, 13)}, {"priors": {"scale": pm.HalfNormal.dist(6)}}):
        with pytest.raises(ValueError, match="other data or options"):
            in_threads(**options | change)
    with pytest.raises(ValueError, match="other data or options"):
        in_threads(CHANNELS | {"O1": NOISY[1:301]}, **options)


def test_a_second_run_restores_a_missing_table(tmp_path):
    def run():
        with ThreadPoolExecutor(1) as pool:
            where = pool, None, tmp_path, False
            dict(many.run_many({"O1": NOISY[:100]}, OPTIONS | {"fs": 100}, *where, report=True))
        return (tmp_path / "O1" / "bands.csv").read_text()

    first = run()
    (tmp_path / "O1" / "bands.csv").unlink()
    assert run() == first


@pytest.mark.parametrize("damage", ["cut", "empty", "zeroed"])
def test_a_damaged_fit_is_set_aside_and_made_again(tmp_path, damage):
    data = {"a": NOISY[:100], "b": NOISY[100:200]}
    first, path = in_threads(data, out=tmp_path), tmp_path / "a" / "fit.nc"
    whole, untouched = path.read_bytes(), (tmp_path / "b" / "fit.nc").stat().st_mtime_ns
    zeroed = whole[: len(whole) // 2].ljust(len(whole), b"\0")
    path.write_bytes(spoilt := {"cut": whole[:1000], "empty": b"", "zeroed": zeroed}[damage])
    with ThreadPoolExecutor(1) as pool, pytest.warns(cg.FitWarning) as caught:
        again = cg.fit_many(data, 100, executor=pool, out=tmp_path, progressbar=False, **OPTIONS)
    assert "is kept as fit.nc.damaged" in str(caught[0].message)
    assert_same(again, first)
    assert path.with_name("fit.nc.damaged").read_bytes() == spoilt
    assert (tmp_path / "b" / "fit.nc").stat().st_mtime_ns == untouched


def test_a_run_that_ends_second_replaces_nothing(tmp_path, monkeypatch):
    def overtaken(task):
        (tmp_path / "a").mkdir()
        (tmp_path / "a" / "fit.nc").write_bytes(b"first")
        return {"fit.nc": b"second"}

    monkeypatch.setattr(channels, "run", overtaken)
    assert "another run" in in_threads({"a": NOISY[:100]}, out=tmp_path).errors["a"]
    assert (tmp_path / "a" / "fit.nc").read_bytes() == b"first"
    assert [x.read_bytes() for x in tmp_path.glob("a/other-run-*/fit.nc")] == [b"second"]


def test_a_number_picks_the_same_channel_of_each_recording():
    both = raw(NOISY[:100], ["eeg", "eeg"])
    with pytest.raises(ValueError, match="picks=0 is a in 'x' but b in 'y'"):
        fit_many({"x": both, "y": both.copy().reorder_channels(["b", "a"])}, picks=0)


def evoked(y):
    return mne.EvokedArray(y[None], mne.create_info(["a"], 100.0, "eeg"), verbose="error")


def raw(y, kinds=("eeg",)):
    info = mne.create_info(list("abc")[: len(kinds)], 100.0, list(kinds))
    return mne.io.RawArray(np.tile(y, (len(kinds), 1)), info, verbose="error")


def epochs(recording):
    events = np.array([[0, 0, 1], [100, 0, 1]])
    return mne.Epochs(recording, events, tmin=0, tmax=0.99, baseline=None, verbose="error")


def dataset(y, fs=100):
    return xr.Dataset({"a": ("time", y)}, {"time": np.arange(len(y)) / fs})


def nudged(y):
    return y + 1e-3 * (np.arange(len(y)) == len(y) // 2)


def mark(data, **options):
    recording = fingerprints.recording_of(data, options)
    assert recording is not None
    return fingerprints.fingerprint(recording, options, False, None)


HOLDERS = {
    "evoked": evoked,
    "raw": raw,
    "epochs": lambda y: epochs(raw(y)),
    "dataset": dataset,
    "frame": lambda y: pd.DataFrame({"time": np.arange(200) / 100, "a": y}),
    "dates": lambda y: pd.Series(y, pd.date_range("2020", periods=200, freq="10ms", tz="UTC")),
    "trials": lambda y: [y[:80], pd.Series(y[80:])],
}


@pytest.mark.parametrize("kind", HOLDERS)
def test_the_fingerprint_sees_each_sample(kind):
    y, hold = NOISY[:200], HOLDERS[kind]
    assert mark(hold(y), fs=100) == mark(hold(y.copy()), fs=100) != mark(hold(nudged(y)), fs=100)


def test_the_fingerprint_sees_all_else_that_is_fitted_and_no_more():
    y, steps = NOISY[:200], np.arange(200)
    spoilt, joined = (
        raw(y).set_annotations(mne.Annotations(1, length, name))
        for length, name in ((0.1, "BAD"), (0, "boundary"))
    )
    frame, rhythms = pd.DataFrame({"a": y, "b": -y}), {"x": (8, 13), "y": (15, 30)}
    marks = [
        *map(mark, (raw(y), spoilt, joined, raw(y, ["mag"]))),
        *(mark(y, t=steps.astype(x)) for x in ("M8[s]", "M8[D]", "m8[s]", "i8")),
        mark(y, t=(steps + 1).astype("M8[s]")),
        *(mark(frame.set_axis(list(x), axis=1), fs=100, picks="a") for x in ("ab", "ba")),
        *(mark(y.reshape(4, 50), fs=100, condition=pd.Series(list(x))) for x in ("aabb", "abab")),
        *(mark(y, fs=100, band=x) for x in (rhythms, dict(reversed(rhythms.items())))),
        mark(y, fs=100, yerr=0.1),
    ]
    assert len(set(marks)) == len(marks)
    same = mark(list(y), fs=100.0, band=np.array([8.0, 13]), noise="auto")
    assert mark(y, fs=100, band=(8, 13)) == same


def test_a_dict_of_raw_resumes(tmp_path, monkeypatch):
    first = in_threads({"x": raw(NOISY[:100])}, out=tmp_path)
    monkeypatch.setattr(channels, "run", None)
    assert_same(in_threads({"x": raw(NOISY[:100])}, out=tmp_path), first)
    with pytest.raises(ValueError, match="other data or options"):
        in_threads({"x": raw(nudged(NOISY[:100]))}, out=tmp_path)


@pytest.mark.parametrize(
    ("picks", "names"), [(None, "ab"), ("eog", "b"), (["c", "a"], "ca"), ([1], "b")]
)
def test_channels_are_picked_from_epochs_that_are_not_loaded(picks, names, monkeypatch):
    def echo(task):
        raise ValueError(f"{task.data.shape} {task.options.get('picks')}")

    monkeypatch.setattr(channels, "run", echo)
    fits = in_threads(epochs(raw(NOISY[:200], ["eeg", "eog", "stim"])), picks=picks)
    assert list(fits.errors.items()) == [(name, "(2, 100) None") for name in names]


def released_channels(change=lambda y: y):
    """What `RELEASED` holds: the release's `fit_many` of these, with `OPTIONS`."""
    t = np.arange(12_000) / 8000
    audio = np.cos(20 * np.pi * t) + np.random.default_rng(0).standard_normal(len(t))
    return {"evoked": evoked(change(NOISY[:100])), "decimated": dataset(change(audio), 8000)}


@pytest.mark.parametrize("name", ["evoked", "decimated"])
def test_a_folder_of_the_release_resumes_for_its_own_data_only(name, tmp_path, monkeypatch):
    def resume(data, **options):
        with ThreadPoolExecutor(1) as pool:
            return dict(many.run_many({name: data}, OPTIONS | options, pool, None, out, False))

    if name == "evoked":  # its fingerprint is of a repr that earlier versions spell otherwise
        pytest.importorskip("mne", minversion="1.11")
    out = shutil.copytree(RELEASED, tmp_path / "out")
    monkeypatch.setattr(channels, "run", None)
    data = released_channels()[name]
    assert resume(data, fs=None) == {name: (out / name / "fit.nc").read_bytes()}
    # That release took the data for the same, as it went by their repr.
    other = released_channels(nudged)[name]
    assert repr(other) == repr(data)
    with pytest.raises(ValueError, match="other data or options"):
        resume(other, fs=None)
    with pytest.raises(ValueError, match="other data or options"):
        resume(data, fs=None, draws=51)


def test_mistakes_in_the_options_are_raised_at_once(monkeypatch):
    monkeypatch.setattr(many, "scheduling", None)
    with pytest.raises(ValueError, match="Unknown noise"):
        fit_many(noise="pink")
    with pytest.raises(TypeError, match="unexpected keyword"):
        fit_many(bands=(8, 13))
    with pytest.raises(TypeError, match="dict from names"):
        fit_many(NOISY)


@pytest.mark.slow
def test_local_processes_outlive_a_killed_worker(tmp_path):
    def work(number):
        if number == 3 or (number == 1 and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2, os.environ["OPENBLAS_NUM_THREADS"]

    found = dict(scheduling.on_processes(work, {k: k for k in range(5)}, 2))
    assert isinstance(found.pop(3), Exception)
    assert found == {k: (k**2, "1") for k in (0, 1, 2, 4)}


@pytest.mark.slow
def test_a_dask_cluster_outlives_a_killed_worker(reference, tmp_path, capsys):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as caller,
    ):
        (victim,) = client.run(os.getpid).values()
        running = caller.submit(fit_many, executor=client)
        while not any(client.processing().values()):
            time.sleep(0.05)
        time.sleep(0.5)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert_same(running.result(timeout=300), reference)
        assert victim not in client.run(os.getpid).values()

        table = pd.DataFrame({"=1+1": NOISY[:200], "dead": 0.0, "b ($x^)": NOISY[200:400]})
        table.to_csv(tmp_path / "x.csv", index=False)
        flags = (
            f"--all-columns --fs 100 --band 8 13 --noise white --method laplace --out {tmp_path}"
        )
        command = ["fit", str(tmp_path / "x.csv"), *flags.split()]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 1
    printed = capsys.readouterr()
    assert "2 of 3 columns" in printed.out
    assert "dead failed" in printed.err
    assert len(list(tmp_path.glob("*/bands.*"))) == 4
