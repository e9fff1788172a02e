"""Signals that the model did not generate, with the usual methods' estimates of them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import signal

from benchmarks.data import data_file
from benchmarks.study import miss
from pm_cgpr import baselines, simulate

CASES = ("oscillations", "EEG 1.5", "EEG 3")
_ALPHA, _EEG_RATE, _EEG_SECONDS = (8, 13), 160, 20


@dataclass(frozen=True)
class Trial:
    truth: simulate.Signal
    y: np.ndarray
    options: dict
    regions: dict[str, np.ndarray]  # the first is the one that is judged


@cache
def backgrounds() -> np.ndarray:
    """The eyes-open channels whose 8-13 Hz power stays under 1.3 times the line of its flanks."""
    import mne

    raws = (mne.io.read_raw_edf(data_file(f"S00{k}R01.edf"), verbose="error") for k in (2, 3))
    channels = np.concatenate([raw.get_data(units="uV")[:, :9600] for raw in raws])
    f, power = signal.welch(channels, _EEG_RATE, nperseg=320)
    flanks, alpha = ((f >= 5) & (f <= 7)) | ((f >= 14) & (f <= 17)), (f >= 8) & (f <= 13)
    slope, level = np.polyfit(np.log(f[flanks]), np.log(power[:, flanks]).T, 1)
    line = np.exp(level[:, None]) * f[alpha] ** slope[:, None]
    return channels[(power[:, alpha] / line).max(axis=1) < 1.3]


def make(case: str, seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    if case == "oscillations":
        truth = simulate.oscillation(rng)
        y, loud = truth.y + 0.1 * rng.standard_normal(200), truth.amplitude > 0.3
        ends = np.abs(truth.t - 0.995) > 0.9
        regions = {"amplitude over 0.3": loud, "quiet": ~loud & ~ends, "ends": ends}
        return Trial(truth, y, {"fs": 100, "band": (0.5, 5), "noise": "white"}, regions)
    t = np.arange(_EEG_RATE * _EEG_SECONDS) / _EEG_RATE
    start, truth = rng.integers(9600 - len(t)), simulate.modulated_rhythm(rng, t)
    background = rng.choice(backgrounds())[start : start + len(t)]
    # In units of the background's mean amplitude in the band, so that channels weigh alike.
    background = background / np.abs(baselines.hilbert(background, _EEG_RATE, _ALPHA)).mean()
    truth = replace(truth, amplitude=float(case.split()[1]) * truth.amplitude)
    regions = {
        "all": np.ones(len(t), bool),
        "quiet": truth.amplitude < np.quantile(truth.amplitude, 0.1),
        "ends": np.abs(t - t.mean()) > t.mean() - 0.25,
    }
    return Trial(truth, truth.y + background, {"fs": _EEG_RATE, "band": _ALPHA}, regions)


def errors(z: np.ndarray, truth: simulate.Signal, name: str) -> np.ndarray:
    """The absolute error, at each time, of a quantity read from a complex signal."""
    frequency = baselines.instantaneous_frequency(z, 1 / (truth.t[1] - truth.t[0]))
    estimates = {"amplitude": np.abs(z), "phase": np.angle(z), "frequency": frequency}
    return np.abs(miss(estimates[name], truth, name))


def peer_errors(trial: Trial, name: str) -> dict[str, np.ndarray]:
    if trial.options["fs"] == 100:
        return {"Morlet": errors(baselines.morlet(trial.y, 100, 2, 0.2), trial.truth, name)}
    y = trial.y - trial.y.mean()
    widths = np.geomspace(0.05, 1, 25)
    morlets = [errors(baselines.morlet(y, _EEG_RATE, 10.5, x), trial.truth, name) for x in widths]
    return {
        "Hilbert": errors(baselines.hilbert(y, _EEG_RATE, _ALPHA), trial.truth, name),
        "tuned Morlet": min(morlets, key=np.mean),  # for this very signal and quantity
    }
