"""A binary file that is not as long as its header says is never read in silence."""

import wave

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


@pytest.mark.parametrize("stale", [{40: 100}, {40: 0}, {40: 0, 4: 36}, {40: 1000, 4: 1036}])
@pytest.mark.parametrize("silence", [0, 10_000])
def test_a_wav_with_a_stale_size_is_read_whole(tmp_path, stale, silence):
    counts = np.where(np.arange(20_000) < silence, 0, COUNTS).astype("<i2")
    wavfile.write(path := tmp_path / "a.wav", 100, counts)
    content = bytearray(path.read_bytes())
    for place, size in stale.items():
        content[place : place + 4] = size.to_bytes(4, "little")
    path.write_bytes(content)
    with pytest.warns(FitWarning, match="All are read"):
        np.testing.assert_array_equal(read(path), counts / 2**15)


@pytest.mark.parametrize(("channels", "width"), [(2, 2), (1, 3), (3, 3), (1, 1)])
def test_a_wav_keeps_its_whole_frames_and_leaves_out_other_chunks(tmp_path, channels, width):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((channels, width, 100, 0, "NONE", ""))
        file.writeframes(np.random.default_rng(0).bytes(201 * channels * width))
    whole, expected = path.read_bytes(), read(path, 1)
    assert expected.size == 201
    path.write_bytes(whole + b"\0" * (len(whole) % 2) + b"cue \x04\0\0\0abcd")
    np.testing.assert_array_equal(read(path, 1), expected)
    path.write_bytes(whole[: 44 + 150 * channels * width + width - 1])
    with pytest.warns(FitWarning, match="cut short"):
        np.testing.assert_array_equal(read(path, 1), expected[:150])


@pytest.mark.parametrize("folder", ["uncorrupted", "invalid tag", "corrupt"])
def test_a_folders_name_is_no_sign_of_damage(tmp_path, folder):
    (tmp_path / folder).mkdir()
    path = fif(tmp_path).rename(tmp_path / folder / "corrupt.fif")  # a name that MNE warns of
    assert read(path).size == 20_000


@pytest.mark.parametrize("names", [("a.cfg", "a.dat"), ("A.CFG", "A.DAT")])
@pytest.mark.parametrize(
    "samples", [COUNTS.tobytes(), b"1,0,5\n2,833,7\n3,1666,2\n"], ids=["binary", "text"]
)
def test_comtrade_is_refused_by_name(saved, names, samples):
    for path in (saved("Bay,7,1999\r\n3,2A,1D\r\n", names[0]), saved(samples, names[1])):
        with pytest.raises(ValueError, match="COMTRADE"):
            read(path)


def test_a_short_sound_with_few_line_ends_that_was_copied_as_text_is_refused(tmp_path):
    samples, path = np.full(200, 300, "<i2"), tmp_path / "short.wav"
    samples[[20, 90]] = 10  # a line feed
    wavfile.write(path, 8000, samples)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.raises(ValueError, match="copied as text"):
        read(path)
