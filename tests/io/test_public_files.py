import numpy as np
import pandas as pd
import pytest
from scipy import signal

from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.reading import read

OPENBCI = "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
MEG = "prestim_humandetection_600hzMEG_subject3.mat"


@pytest.mark.parametrize(
    ("name", "options", "band", "segment", "peak", "error"),
    [
        (OPENBCI, {"column": "exg channel 6"}, (7, 20), 1000, 11.5, 0.3),
        ("rigol_NewFile1.csv", {"column": "CH2"}, (5, 500), 1200, 32.5, 0.7),
        ("phyphox_Raw Data.csv", {"column": "Acceleration x"}, (0.5, 5), 1000, 1.22, 0.08),
        ("co2.csv", {}, (0.5, 1.5), 500, 1, 0.02),
        ("co2.csv", {}, (0.002, 0.004), 500, 1 / 365.25, 5e-5),
        ("fig1-observed-H.txt", {}, (20, 400), 3441, 60, 25),
        ("S003R02.edf", {"column": "O1"}, (7, 20), 640, 10.25, 0.3),
        (MEG, {"fs": 600}, (7, 40), 600, 10, 1),
        ("sample_data_1.npy", {"fs": 1000}, (8, 40), 1000, 17, 1.5),
        ("sample_data_2.npy", {"fs": 1000}, (3, 20), 4000, 6.5, 0.3),
    ],
)
def test_the_known_rhythm_is_found(recordings, name, options, band, segment, peak, error):
    if name.endswith(".edf"):
        pytest.importorskip("mne")
    found = unpack(read(recordings / name, **options), band=band)
    steps = np.diff(found.t)
    np.testing.assert_allclose(steps, steps[0], rtol=1e-8)
    filled = pd.DataFrame(found.values.T).interpolate().to_numpy().T
    f, power = signal.welch(
        filled, 1 / steps[0], nperseg=segment, nfft=16 * segment, detrend="linear"
    )
    inside = (f > band[0]) & (f < band[1])
    assert f[inside][power.mean(axis=0)[inside].argmax()] == pytest.approx(peak, abs=error)


def test_a_star_keeps_its_uneven_times(recordings):
    table = pd.read_csv(recordings / "1729301.csv")
    found = unpack(read(recordings / "1729301.csv", "mag"))
    np.testing.assert_array_equal([found.t, found.values], [table["time"], table["mag"]])
