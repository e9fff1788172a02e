"""A binary file that is not as long as its header says is never read in silence."""

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from pm_cgpr.errors import FitWarning
from pm_cgpr.io.reading import read
from tests.io.test_electrophysiology import mne, write_edf

pytestmark = pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
COUNTS = np.random.default_rng(0).integers(-3000, 3000, 20_000).astype("<i2")


def plain_edf(folder):
    return write_edf(folder / "a.edf", {"O1": ("uV", COUNTS.reshape(-1, 100))})


def annotated_edf(folder):
    records = [f"+{k}\x14\x14" for k in range(200)]
    return write_edf(folder / "a.edf", {"O1": ("uV", COUNTS.reshape(-1, 100))}, records)


def bdf(folder):
    """BioSemi's EDF, with three bytes to a sample."""
    header = plain_edf(folder).read_bytes()[:512]
    samples = (200 * COUNTS.astype("<i4")).view(np.uint8).reshape(-1, 4)[:, :3]
    (folder / "a.bdf").write_bytes(b"\xffBIOSEMI" + header[8:] + samples.tobytes())
    return folder / "a.bdf"


def wav(folder):
    wavfile.write(folder / "a.wav", 100, COUNTS)
    return folder / "a.wav"


def npy(folder):
    np.save(folder / "a.npy", COUNTS)
    return folder / "a.npy"


def mat(folder):
    savemat(folder / "a.mat", {"y": COUNTS})
    return folder / "a.mat"


def fif(folder):
    raw = mne.io.RawArray([COUNTS / 7], mne.create_info(["O1"], 100, "eeg"), verbose="error")
    raw.save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"


def brainvision(folder):
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "DataPoints=20000\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=O1,,1,uV\n"
    )
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    COUNTS.tofile(folder / "a.eeg")
    return folder / "a.eeg"


def eeglab(folder):
    eeg = {"data": "a.fdt", "srate": 100.0, "nbchan": 1, "pnts": 20_000, "trials": 1, "xmin": 0.0}
    eeg |= {"chanlocs": np.array([("O1",)], dtype=[("labels", object)]), "event": []}
    savemat(folder / "a.set", {"EEG": eeg})
    (COUNTS / 7).astype("<f4").tofile(folder / "a.fdt")
    return folder / "a.fdt"


WRITERS = [plain_edf, annotated_edf, bdf, wav, npy, mat, fif, brainvision, eeglab]


@pytest.mark.parametrize("write", WRITERS)
def test_a_cut_file_is_warned_of_or_refused(tmp_path, write):
    path = write(tmp_path)
    assert read(path, fs=100).size == 20_000
    path.write_bytes(path.read_bytes()[:30_000])
    with pytest.raises((FitWarning, ValueError), match=r"cut short|not a whole|cannot be read"):
        read(path, fs=100)


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_that_was_copied_as_text_is_refused(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.raises(ValueError, match=r"copied as text|cannot be read"):
        read(path, fs=100)


@pytest.mark.parametrize("write", [plain_edf, annotated_edf, bdf, wav, npy])
def test_a_file_that_is_too_long_is_warned_of_unless_it_is_padded(tmp_path, write):
    path = write(tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole + bytes(30))
    assert read(path, fs=100).size == 20_000
    path.write_bytes(whole + whole[-30:-20] + b"more")
    with pytest.warns(FitWarning, match="added to or is damaged"):
        read(path, fs=100)


def test_an_edf_that_has_lost_bytes_on_the_way_is_refused(tmp_path):
    path = annotated_edf(tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole[:5000] + whole[5003:])
    with pytest.raises(ValueError, match="records are not where"):
        read(path)


def test_a_length_that_the_header_leaves_open_is_no_damage(tmp_path):
    for path, place, open_ended in (
        (plain_edf(tmp_path), 236, b"-1 "),
        (wav(tmp_path), 4, b"\xff" * 4),
    ):
        whole = path.read_bytes()
        path.write_bytes(whole[:place] + open_ended + whole[place + len(open_ended) :])
        assert read(path).size == 20_000
