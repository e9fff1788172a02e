import numpy as np
import pytest
from scipy.io import savemat

from pm_cgpr.errors import FitWarning
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.labelled import as_labelled
from pm_cgpr.io.reading import read, read_columns

mne = pytest.importorskip("mne")
Y = np.sin(np.arange(200.0))


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def write_edf(path, signals, annotations=None, physical=(-100, 100)):
    """`signals` gives each label its unit and its digital values, as (record, sample)."""
    if annotations:
        padded = b"".join(text.encode().ljust(60, b"\0") for text in annotations)
        signals = signals | {"EDF Annotations": ("", np.frombuffer(padded, "<i2").reshape(-1, 30))}
    units, blocks = zip(*signals.values(), strict=True)
    count = len(signals)
    fields = [("0", 8), ("", 160), ("01.01.20", 8), ("00.00.00", 8), (256 * (count + 1), 8)]
    fields += [("EDF+D" if annotations else "", 44), (len(blocks[0]), 8), (1, 8), (count, 4)]
    fields += [(label, 16) for label in signals] + [("", 80 * count)]
    fields += [(unit, 8) for unit in units]
    fields += [(x, 8) for x in (*physical, -32768, 32767) for _ in signals]
    fields += [("", 80 * count), *((block.shape[1], 8) for block in blocks), ("", 32 * count)]
    header = "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")
    path.write_bytes(header + np.hstack(blocks).astype("<i2").tobytes())
    return path


def test_edf_channels_keep_their_rate_and_unit(tmp_path):
    fast, slow = np.full((3, 40), 32767), np.full((3, 5), 32767)
    signals = {unit: (unit, fast) for unit in ("uV", "µV", "mV", "uv", "nV", "V")}
    path = write_edf(tmp_path / "a.edf", signals | {"Resp": ("mmHg", slow), "x": ("", slow)})
    found = read_columns(path)
    sizes = [float(series[0]) for series in found.values()]
    np.testing.assert_allclose(sizes, [1e-4, 1e-4, 0.1, 1e-4, 1e-7, 100, 100, 100])
    assert [x.attrs.get("units") for x in found.values()] == [*"VVVVVV", "mmHg", None]
    np.testing.assert_allclose(read(path, "Resp", fs=5)["time"], np.arange(15) / 5)
    raw = mne.io.read_raw_edf(path, preload=True)
    assert [unpack(raw, picks=name).unit for name in ("uV", "nV", "Resp")] == ["V", "nV", "mmHg"]


@pytest.mark.parametrize(("physical", "pad"), [((-100, 100), 0), ((0, 50), 0), ((0, 50), -32768)])
def test_padding_is_found_whatever_the_range(tmp_path, physical, pad):
    fast, slow = np.full(120, pad), np.full(12, pad)
    fast[:90], slow[:9] = 100 + np.arange(90), 100
    signals = {"a": ("uV", fast.reshape(3, -1)), "b": ("%", slow.reshape(3, -1))}
    found = read_columns(write_edf(tmp_path / "a.edf", signals, physical=physical))
    assert [len(series) for series in found.values()] == [90, 9]


def test_a_pause_is_a_gap_in_the_times(tmp_path):
    records = ["+0.5\x14\x14", "+1.5\x14\x14", "+9.52\x14\x14\0+10.02\x150.2\x14BAD_move\x14"]
    signals = {"O1": ("uV", np.arange(1, 31).reshape(3, 10))}
    path = write_edf(tmp_path / "a.edf", signals, records)
    found = unpack(read(path))
    np.testing.assert_allclose(found.t, np.r_[0:20, 90.2:100] / 10)
    assert (list(np.flatnonzero(np.isnan(found.values))), found.joins) == ([25, 26], ())
    with pytest.warns(FitWarning, match="has pauses"):
        unpack(mne.io.read_raw_edf(path))


def raw_of(values, kind="eeg", first=0):
    return mne.io.RawArray([values], mne.create_info(["Cz"], 50, kind), first_samp=first)


def test_joins_are_handed_on(tmp_path):
    raw = mne.concatenate_raws([raw_of(Y, first=70), raw_of(Y[:75]), raw_of(Y)])
    raw.save(tmp_path / "a_raw.fif")
    series = read(tmp_path / "a_raw.fif")
    for data in (raw, as_labelled(raw, "Cz", None), series):
        found = unpack(data)
        assert found.joins == (4, 5.5)
        assert sum("join" in note for note in found.notes) == 1
        assert not np.isnan(found.values).any()
    assert unpack(series[250:]).joins == (5.5,)
    assert unpack(series.drop_vars("time"), fs=25).joins == (8, 11)
    assert unpack(raw.copy().crop(5)).joins == (0.5,)
    assert unpack(raw_of(Y)).joins == ()

    options = {"tmin": 0, "tmax": 0.98, "baseline": None, "reject_by_annotation": False}
    trials = unpack(mne.Epochs(raw, [[80, 0, 1], [260, 0, 1]], **options)).values
    assert [list(np.flatnonzero(np.isnan(trial))) for trial in trials] == [[], [*range(10)]]


def test_bad_spans_stay_in_place_after_a_shift():
    raw = raw_of(Y).set_annotations(mne.Annotations([1], [0.2], ["BAD"]))
    options = {"baseline": None, "reject_by_annotation": False, "preload": True}
    epochs = mne.Epochs(raw, [[50, 0, 1], [120, 0, 1]], tmin=-0.2, tmax=0.6, **options)
    before = unpack(epochs).values
    assert np.isnan(before).sum() == 10
    np.testing.assert_array_equal(unpack(epochs.shift_time(0.3)).values, before)
    np.testing.assert_array_equal(unpack(epochs.crop(0.2)).values, before[:, 5:])


@pytest.mark.parametrize(("kind", "unit"), [("hbo", "M"), ("csd", "V/m²"), ("misc", None)])
def test_units_follow_the_type_of_channel(kind, unit):
    assert unpack(raw_of(Y, kind)).unit == unit


def test_brainvision_by_any_of_its_files(tmp_path):
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    (tmp_path / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=20000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=Cz,,1,uV\n"
    )
    (tmp_path / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0\nMk2=New Segment,,101,1,0\nMk3=Comment,BAD boundary,151,0,0\n"
    )
    Y.astype("<f4").tofile(tmp_path / "a.eeg")
    for suffix in ("vhdr", "eeg", "vmrk"):
        found = unpack(read(tmp_path / f"a.{suffix}"))
        np.testing.assert_allclose(found.values, 1e-6 * Y, rtol=1e-6)
        assert (found.t[1], found.joins) == (0.02, (2, 3))


def test_eeglab(tmp_path):
    eeg = {"data": [Y, -Y], "srate": 50.0, "nbchan": 2, "pnts": 200, "trials": 1, "xmin": 0.0}
    eeg["chanlocs"] = np.array([("Fz",), ("Cz",)], dtype=[("labels", object)])
    fields = [(name, object) for name in ("type", "latency", "duration")]
    events = np.array([("boundary", 0.5, 9.0), ("boundary", 100.5, 30.0)], dtype=fields)
    savemat(tmp_path / "a.set", {"EEG": eeg | {"event": events}})
    found = unpack(read(tmp_path / "a.set", "Cz"))
    np.testing.assert_allclose(found.values, -1e-6 * Y)
    assert found.joins == (2,)

    eeg |= {"data": np.stack([[Y, -Y], [Y, Y]], axis=2), "trials": 2, "xmax": 3.98}
    events = np.array([("cue", 1.0, 0.0), ("cue", 201.0, 0.0)], dtype=fields)
    epochs = np.array([("cue",), ("cue",)], dtype=[("eventtype", object)])
    savemat(tmp_path / "a.set", {"EEG": eeg | {"event": events, "epoch": epochs}})
    np.testing.assert_allclose(read(tmp_path / "a.set", "Cz"), [-1e-6 * Y, 1e-6 * Y])


def test_evoked_responses(tmp_path):
    info = mne.create_info(["Cz"], 50, "eeg")
    left, right = (mne.EvokedArray([k * Y], info, -1, comment=x) for k, x in ((1, "l"), (2, "r")))
    mne.write_evokeds(tmp_path / "one-ave.fif", left)
    mne.write_evokeds(tmp_path / "two-ave.fif", [left, right])
    np.testing.assert_allclose(read(tmp_path / "one-ave.fif"), Y, rtol=1e-6)
    found = unpack(read(tmp_path / "two-ave.fif"))
    np.testing.assert_allclose(found.values, [Y, 2 * Y], rtol=1e-6)
    assert (found.t[0], list(found.condition)) == (-1, ["l", "r"])


def epochs_with_a_blink(first=30):
    values = np.random.default_rng(0).normal(size=600)
    values[260:270] = 500
    raw = raw_of(values, first=first).set_annotations(mne.Annotations([5.2], [0.2], ["BAD"]))
    events = [[first + sample, 0, 1] for sample in (50, 150, 250, 350, 450)]
    options = {"baseline": None, "reject_by_annotation": False, "preload": True}
    return mne.Epochs(raw, events, tmin=-0.4, tmax=1.18, **options)


@pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
def test_bad_spans_stay_in_place_after_resampling_or_saving(tmp_path):
    epochs_with_a_blink().resample(100).save(tmp_path / "a-epo.fif")
    for data in (epochs_with_a_blink().resample(100), read(tmp_path / "a-epo.fif")):
        blanked = np.argwhere(np.isnan(unpack(data).values))
        assert blanked.tolist() == [[2, k] for k in range(60, 80)]


@pytest.mark.parametrize("shift", [-0.3, 0.3, 2.0])
def test_a_shift_that_mne_has_forgotten_is_warned_of(tmp_path, shift):
    epochs_with_a_blink().shift_time(shift).save(tmp_path / "a-epo.fif")
    with pytest.warns(FitWarning, match="could not be placed"):
        read(tmp_path / "a-epo.fif")
    with pytest.warns(FitWarning, match="could not be placed"):
        unpack(epochs_with_a_blink().shift_time(shift).resample(100))


def subject_with(*channels):
    values = np.random.default_rng(0).normal(size=(3, len(channels), 40))
    return mne.EpochsArray(values, mne.create_info(list(channels), 50, "eeg"))


def test_a_number_picks_the_same_channel_of_each_subject():
    with pytest.raises(ValueError, match="picks=0 is Oz in 'a' but Fz in 'b'"):
        unpack({"a": subject_with("Oz", "Fz"), "b": subject_with("Fz", "Oz")}, picks=0)
    found = unpack({"a": subject_with("Oz", "Fz"), "b": subject_with("OZ", "Cz")}, picks=0)
    assert found.values.shape == (6, 40)


def test_bad_channels_lost_subjects_and_waiting_projectors_are_mentioned():
    study = {name: subject_with("Oz", "Fz") for name in "abc"}
    study["a"].set_eeg_reference(projection=True)
    assert "a: 1 projector(s) are not applied" in unpack(study, picks="Oz").notes[0]
    study["a"].apply_proj()
    assert unpack(study, picks="Oz").notes == ()
    study["b"].info["bads"] = ["Oz"]
    with pytest.warns(FitWarning, match="b: Channel Oz is marked as bad"):
        unpack(study, picks="Oz")
    study["a"].drop([0, 1, 2])
    with pytest.warns(FitWarning, match="No trials are left of subject a"):
        assert list(unpack(study, picks="Fz").subject) == list("bbbccc")


def test_an_eeglab_epoch_is_named_after_its_event_at_time_zero(tmp_path):
    def table(rows, *names):
        return np.array(rows, [(name, object) for name in names])

    def saved_with(*trials):
        events = [(kind, 100 * k + 21 + ms / 10) for k, x in enumerate(trials) for kind, ms in x]
        epochs = [tuple(np.array(x, object) for x in zip(*each, strict=True)) for each in trials]
        eeg = {"data": np.ones((2, 100, 3)), "nbchan": 2, "pnts": 100, "trials": 3, "srate": 100.0}
        eeg |= {"xmin": -0.2, "xmax": 0.79, "chanlocs": table([("Oz",), ("Cz",)], "labels")}
        eeg["event"] = table(events, "type", "latency")
        eeg["epoch"] = table(epochs, "eventtype", "eventlatency")
        savemat(tmp_path / "a.set", {"EEG": eeg})
        return tmp_path / "a.set"

    first, second = [("go", 0.0), ("press", 400.0)], [("cue", -100.0), ("stop", 0.0)]
    found = read(saved_with(first, second, [("go", 0.0)]), "Oz")
    assert list(found["condition"].values) == ["go", "stop", "go"]
    with pytest.warns(FitWarning, match="event at time zero"):
        read(saved_with(first, second, [("press", 300.0)]), "Oz")
