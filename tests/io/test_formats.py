import sys
import wave

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from pm_cgpr.io import arrays
from pm_cgpr.io.reading import read, read_columns


def test_workbook(tmp_path):
    dates = pd.date_range("2024-01-01", periods=20, freq="h")
    book = openpyxl.Workbook()
    book.active.append(["About this book"])
    sheet = book.create_sheet("Data")
    for row in (["Tide gauge"], [], ["When", "Level"], [None, "m"]):
        sheet.append(row)
    for k, date in enumerate(dates):
        sheet.append([date, "#N/A" if k == 3 else k / 8])
    book.save(tmp_path / "book.xlsx")
    series = read(tmp_path / "book.xlsx", "level")
    np.testing.assert_array_equal(series, np.where(np.arange(20) == 3, np.nan, np.arange(20) / 8))
    np.testing.assert_array_equal(series["time"], dates)
    assert series.attrs["units"] == "m"
    with pytest.raises(ValueError, match="no data"):
        read(tmp_path / "book.xlsx", sheet=1)


def test_npy(tmp_path, monkeypatch):
    path, array = tmp_path / "series.npy", np.arange(6, dtype="int16").reshape(3, 2)
    np.save(path, array)
    assert read(path).to_series().to_dict() == {0: 1, 2: 3, 4: 5}
    np.save(path, array.T)
    assert read(path, fs=2).sizes == {"trial": 2, "time": 3}
    assert list(read(path, 2, fs=2).values) == [1, 3, 5]
    monkeypatch.setattr(arrays, "MAX_ARRAY_BYTES", 40)
    with pytest.raises(ValueError, match="above the limit"):
        read(path, fs=2)
    monkeypatch.undo()
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="array of numbers"):
        read(tmp_path / "pickled.npy", fs=1)


def test_a_column_on_another_sheet_names_the_flag(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet, name in (("Info", "setting"), ("Data", "O1")):
            pd.DataFrame({"t": range(5), name: 1.5}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(ValueError, match=r"no column 'O1'.*--sheet.*Info, Data"):
        read(tmp_path / "book.xlsx", "O1")


def test_a_matrix_of_channels_is_not_pooled_as_trials(tmp_path):
    path, rows = tmp_path / "data.mat", np.random.default_rng(0).standard_normal((2, 30))
    savemat(path, {"EEG": {"data": rows, "srate": 100.0, "nbchan": 2}})
    assert list(read_columns(path)) == ["EEG.data:1", "EEG.data:2"]
    assert read(path, matrix="trials").shape == (2, 30)
    for names in ([{"labels": "O1"}, {"labels": "Cz"}], np.array(["O1", "Cz"], object)):
        savemat(path, {"data": rows, "srate": 100.0, "chanlocs": names})
        np.testing.assert_array_equal(read(path, "cz"), rows[1])

    savemat(path, {"x": np.column_stack([np.arange(30) / 4, rows[0]])})
    np.testing.assert_array_equal(read(path), rows[0])
    np.testing.assert_array_equal(read(path)["time"], np.arange(30) / 4)

    savemat(path, {"x": rows})
    assert "--matrix columns" in read(path, fs=1).notes
    np.testing.assert_array_equal(read(path, 2, fs=1, matrix="columns"), rows[1])
    np.save(tmp_path / "tall.npy", rows.T)
    np.testing.assert_array_equal(read(tmp_path / "tall.npy", fs=1, matrix="trials"), rows)
    savemat(path, {"x": np.ones((2, 3, 4))})
    with pytest.raises(ValueError, match="x has 3 dimensions"):
        read(path)


def test_mat(tmp_path):
    path, trials = tmp_path / "data.mat", np.arange(30.0).reshape(3, 10)
    for stored in (trials, trials.T):
        savemat(path, {"meg": stored, "Fs": 600, "hit": [1, 0, 1], "who": "Ann"})
        series = read(path)
        np.testing.assert_array_equal(series.transpose("trial", "time"), trials)
        np.testing.assert_array_equal(series["time"], np.arange(10) / 600)
        assert list(series["hit"].values) == [1, 0, 1]
    savemat(path, {"run": {"t": [0, 0.5, 1], "y": [4, 5, 6]}})
    assert read(path).to_series().to_dict() == {0: 4, 0.5: 5, 1: 6}


def test_wav(tmp_path):
    with wave.open(str(tmp_path / "sound.WAV"), "wb") as file:
        file.setparams((2, 2, 8000, 0, "NONE", ""))
        file.writeframes(np.array([0, 16384, 0, -32768], "<i2").tobytes())
    assert read(tmp_path / "sound.WAV", 2).to_series().to_dict() == {0: 0.5, 1 / 8000: -1}


@pytest.mark.parametrize(("suffix", "size"), [("edf", 2), ("bdf", 3)])
def test_edf_and_bdf(tmp_path, suffix, size):
    pytest.importorskip("mne")
    counts = np.zeros((2, 40), "<i4")
    counts[:, :30] = np.arange(1, 61).reshape(2, 30)
    fields = [("0", 8), ("", 160), ("01.01.20", 8), ("00.00.00", 8), (768, 8), ("", 44), (1, 8)]
    fields += [(1, 8), (2, 4), ("O1..", 16), ("O2..", 16), ("", 160)]
    fields += [(x, 8) for x in ("uV", -999, 999, -999, 999) for _ in range(2)]
    fields += [("", 160), (40, 8), (40, 8), ("", 64)]
    header = "".join(str(value).ljust(width) for value, width in fields).encode()
    path = tmp_path / f"eeg.{suffix}"
    path.write_bytes(header + counts.view("u1").reshape(-1, 4)[:, :size].tobytes())
    series = read(path, "o2")
    np.testing.assert_allclose(series, 1e-6 * np.arange(31, 61))
    np.testing.assert_allclose(series["time"], np.arange(30) / 40)
    assert (series.name, series.attrs["units"]) == ("O2..", "V")
    assert list(read_columns(path)) == ["O1..", "O2.."]


def test_fif(tmp_path):
    mne = pytest.importorskip("mne")
    values, info = np.arange(1.0, 41).reshape(2, 1, 20), mne.create_info(["Cz"], 10, "eeg")
    mne.io.RawArray(values[0], info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    mne.EpochsArray(values, info, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    np.testing.assert_array_equal(read(tmp_path / "a_raw.fif"), values[0, 0])
    np.testing.assert_array_equal(read(tmp_path / "a-epo.fif"), values[:, 0])


def test_without_mne_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    (tmp_path / "eeg.edf").touch()
    with pytest.raises(ValueError, match=r"^Reading eeg.edf needs MNE.*pm-cgpr\[mne\]"):
        read(tmp_path / "eeg.edf")


@pytest.mark.parametrize("content", [b"", b"RIFF and nothing of use" * 9], ids=["empty", "junk"])
@pytest.mark.parametrize("suffix", ["xlsx", "npy", "mat", "wav", "edf", "fif"])
def test_a_damaged_file_is_named(tmp_path, suffix, content):
    (tmp_path / f"bad.{suffix}").write_bytes(content)
    with pytest.raises(ValueError, match=f"bad.{suffix}"):
        read(tmp_path / f"bad.{suffix}", fs=1)


@pytest.mark.parametrize("cell", ["Z300000", "XFD1", "XFD300000"])
def test_a_formatted_empty_cell_adds_nothing_to_a_sheet(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in (["time", "y"], *([k / 4, k] for k in range(20))):
        book.active.append(row)
    book.active[cell].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    np.testing.assert_array_equal(read(tmp_path / "book.xlsx"), range(20))
