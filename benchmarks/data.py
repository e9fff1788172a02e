"""Public recordings, found through PM_CGPR_DATA. docs/benchmarks.md says where to get them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd


def data_file(name: str) -> Path:
    folder = os.environ.get("PM_CGPR_DATA")
    if not folder:
        raise SystemExit("Set PM_CGPR_DATA to the folder that holds the public recordings.")
    return Path(folder, name)


@dataclass(frozen=True)
class Case:
    file: str
    channel: str | None
    fs: float
    band: tuple[float, float]
    peak: float | None = None

    def load(self, seconds: float = 60) -> np.ndarray:
        path, count = data_file(self.file), int(seconds * self.fs)
        if self.channel is None:
            return np.load(path)[:count].astype(float)
        import mne

        raw = mne.io.read_raw_edf(path, verbose="error")
        return raw.get_data(self.channel, units="uV")[0, :count]


CASES = {
    "S002 eyes closed": Case("S002R02.edf", "O2..", 160, (8, 13), 11.25),
    "S003 eyes closed": Case("S003R02.edf", "O1..", 160, (8, 13), 10.25),
    "theta": Case("sample_data_2.npy", None, 1000, (4, 10), 6.5),
    "beta": Case("sample_data_1.npy", None, 1000, (13, 30), 17),
    "S002 eyes open": Case("S002R01.edf", "O2..", 160, (8, 13)),
    "S003 eyes open": Case("S003R01.edf", "O1..", 160, (8, 13)),
}


def agreement(amplitude: np.ndarray, phase: np.ndarray, analytic: np.ndarray) -> dict[str, float]:
    """How an amplitude and a phase compare with those of an analytic signal."""
    reference, turn = np.abs(analytic), np.exp(1j * (phase - np.angle(analytic)))
    return {
        "correlation": np.corrcoef(amplitude, reference)[0, 1],
        "size": amplitude.mean() / reference.mean(),
        "locking": abs(turn.mean()),
        "weighted locking": abs(np.average(turn, weights=reference)),
    }


def variable_star() -> dict:
    """The arguments of `fit` for an RR Lyrae star in the g band."""
    rows = pd.read_csv(data_file("1729301.csv")).query("band == 'g'")
    model = {"kernel": "periodic", "band": (1.5, 2.5), "time_unit": "day"}
    return {"data": rows["mag"], "t": rows["time"], "yerr": rows["magerr"], **model}


def carbon_dioxide() -> dict:
    """The arguments of `fit` for weekly CO2 at Mauna Loa."""
    rows = pd.read_csv(data_file("co2.csv"), dtype={"date": str})
    years = 1958 + (pd.to_datetime(rows["date"]) - pd.Timestamp("1958")).dt.days / 365.25
    return {"data": rows["co2"], "t": years, "band": (0.5, 1.5), "time_unit": "year"}


def eyes_open_and_closed(person: str = "S002") -> dict:
    """The arguments of `fit` for thirty trials of 2 s in each condition."""
    rows = [CASES[f"{person} eyes {state}"].load().reshape(30, 320) for state in ("open", "closed")]
    condition = np.repeat(["open", "closed"], 30)
    return {"data": np.concatenate(rows), "fs": 160, "band": (8, 13), "condition": condition}


def cued_movements(picks: str | list[str] = "C3.."):
    """MNE's epochs around the 45 cues to move a fist, in three runs."""
    import mne

    runs = sorted(data_file("").glob("S079R*.edf"))
    raw = mne.concatenate_raws([mne.io.read_raw_edf(x, verbose="error") for x in runs])
    events, names = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    names = {"left": names["T1"], "right": names["T2"]}
    options = {"baseline": None, "picks": picks, "preload": True, "verbose": "error"}
    return mne.Epochs(raw, events, names, tmin=-1.5, tmax=3.5, **options)


def meg_trials() -> dict:
    """The arguments of `fit` for 200 trials of 1 s."""
    from scipy.io import loadmat

    contents = loadmat(data_file("prestim_humandetection_600hzMEG_subject3.mat"))
    return {"data": contents["prestim_raw_yes_no"], "fs": 600, "band": (7, 14)}
