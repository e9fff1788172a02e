"""Real recordings from several fields, to which a study adds a signal that it knows exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import io, signal

import pm_cgpr as cg
from benchmarks.data import Case, data_file
from pm_cgpr import baselines


@dataclass(frozen=True)
class Background:
    load: Callable[[], np.ndarray]
    fs: float
    band: tuple[float, float]  # where a signal is added

    def stretch(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Scaled so that its standard deviation within the band is one."""
        whole = self.load()
        start = rng.integers(len(whole) - count + 1)
        y = whole[start : start + count] - whole[start : start + count].mean()
        return y / baselines.hilbert(y, self.fs, self.band).real.std()


@cache
def _eeg(file: str, channel: str) -> np.ndarray:
    return Case(file, channel, 160, (8, 13)).load()


@cache
def _sleep(file: str) -> np.ndarray:
    return np.loadtxt(data_file(file), skiprows=1)


@cache
def _slowed(file: str, factor: int) -> np.ndarray:
    path = data_file(file)
    read = {
        ".npy": np.load,
        ".mat": lambda x: io.loadmat(x)["lfpHG"].ravel(),
        ".wav": lambda x: cg.read(x, 1).values,
    }
    return signal.resample_poly(read[path.suffix](path).astype(float), 1, factor)


BACKGROUNDS = {
    "EEG, vertex": Background(partial(_eeg, "S002R01.edf", "Cz.."), 160, (8, 13)),
    "EEG, forehead": Background(partial(_eeg, "S003R01.edf", "Fz.."), 160, (8, 13)),
    "EEG, temple": Background(partial(_eeg, "S079R03.edf", "T7.."), 160, (8, 13)),
    "sleep 1": Background(partial(_sleep, "excerpt1.txt"), 100, (5, 8)),
    "sleep 2": Background(partial(_sleep, "excerpt2.txt"), 200, (8, 13)),
    "hippocampus 1": Background(partial(_slowed, "sample_data_2.npy", 4), 250, (18, 26)),
    "hippocampus 2": Background(partial(_slowed, "LFP_HG_HFO.mat", 2), 500, (30, 45)),
    "motor cortex": Background(partial(_slowed, "sample_data_1.npy", 2), 500, (30, 45)),
    "car, low": Background(partial(_slowed, "accel_with_rpm.wav", 10), 4410, (250, 400)),
    "car, high": Background(partial(_slowed, "accel_with_rpm.wav", 3), 14700, (900, 1400)),
}
