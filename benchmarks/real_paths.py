"""Real paths of frequency, played into real backgrounds, so that the truth is exact.

    python -m benchmarks.real_paths

Each path keeps its shape and is played faster or slower, to put it near 20 Hz. The strength is the
amplitude over the background's standard deviation from 18 to 23 Hz.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, io, ndimage, signal

import pm_cgpr as cg
from benchmarks import moving, unseen
from benchmarks.data import data_file
from benchmarks.study import each_saved, frequency_scores
from pm_cgpr import baselines

RATE, CARRIER, STRENGTHS = 160, 20.0, (3, 8, 20)
#: Times, and the number of cycles that have passed at each.
Path = tuple[np.ndarray, np.ndarray]


def _counted(marks: np.ndarray) -> Path:
    return marks, np.arange(len(marks), dtype=float)


def car(start: float, end: float, share: float) -> Path:
    """The engine's second order, of whose cycles this `share` is played."""
    whole = moving.car()
    speed = ndimage.gaussian_filter1d(whole.frequency, 3)  # the channel moves in steps
    kept = (whole.t >= start) & (whole.t <= end)
    return whole.t[kept], share * integrate.cumulative_trapezoid(speed, whole.t, initial=0)[kept]


def heart_beats(record: int) -> np.ndarray:
    """The times of the ECG's R waves, in seconds."""
    ecg = io.loadmat(data_file(f"DATA_{record:02}_TYPE02.mat"))["sig"][0]
    size = np.abs(baselines.hilbert(ecg, 125, (8, 25)))
    peaks = signal.find_peaks(size, distance=40, height=0.6 * np.quantile(size, 0.9))[0]
    before, top, after = size[peaks - 1], size[peaks], size[peaks + 1]
    return (peaks + (before - after) / (before - 2 * top + after) / 2) / 125


def heart(record: int, start: float, end: float) -> Path:
    beats = heart_beats(record)
    return _counted(beats[(beats >= start) & (beats <= end)])


def speech(start: float, end: float) -> Path:
    closures = np.loadtxt(data_file("M1_FrameSentence_closures.txt"))
    return _counted(closures[(closures >= start) & (closures <= end)])


def pendulum() -> Path:
    """From the times at which its acceleration rises through its mean."""
    rows = pd.read_csv(data_file("phyphox_Raw Data.csv")).to_numpy()
    t = np.arange(0, 29, 0.01)
    swing = baselines.hilbert(np.interp(t, rows[:, 0], rows[:, 1]), 100, (0.8, 1.8))
    cycles = np.unwrap(np.angle(swing)) / (2 * np.pi)
    return _counted(np.interp(np.arange(np.ceil(cycles[0]) + 3, cycles[-1] - 1), cycles, t))


PATHS: dict[str, Callable[[], Path]] = {
    "car 1-10 s": partial(car, 1, 10.5, 0.25),
    "car 10-20 s": partial(car, 10.5, 20, 0.125),
    "car 4-6 s": partial(car, 4, 6, 1),
    "heart 3, running": partial(heart, 3, 20, 110),
    "heart 5, running": partial(heart, 5, 20, 145),
    "heart 8, running": partial(heart, 8, 20, 110),
    "heart 5, at full pace": partial(heart, 5, 170, 240),
    "heart 8, at rest": partial(heart, 8, 1, 35),
    "speech, low": partial(speech, 0.225, 0.44),
    "speech, level": partial(speech, 0.59, 0.85),
    "speech, rising": partial(speech, 0.935, 1.3),
    "pendulum": pendulum,
}


@cache
def _hippocampus() -> np.ndarray:
    return signal.resample_poly(np.load(data_file("sample_data_2.npy")).astype(float), RATE, 1000)


def background_of(rng: np.random.Generator, count: int) -> np.ndarray:
    """Eyes-open EEG, or one time in three a rat's hippocampus."""
    whole = _hippocampus() if rng.integers(3) == 0 else rng.choice(unseen.backgrounds())
    start = rng.integers(RATE, len(whole) - count - RATE)
    return whole[start : start + count]


def played(name: str, strength: float, seed: int) -> moving.Case:
    rng = np.random.default_rng([seed, list(PATHS).index(name), int(strength)])
    marks, cycles = PATHS[name]()
    duration = np.ptp(cycles) / CARRIER
    path = interpolate.CubicSpline((marks - marks[0]) * duration / np.ptp(marks), cycles)
    t = np.arange(0, duration, 1 / RATE)
    background, frequency = background_of(rng, len(t)), path(t, 1)
    amplitude = strength * baselines.hilbert(background, RATE, (18, 23)).real.std()
    band = 0.8 * frequency.min(), 1.2 * frequency.max()
    return moving.Case(
        y=background + amplitude * np.cos(2 * np.pi * (path(t) + rng.uniform())),
        fs=RATE,
        t=t,
        frequency=frequency,
        amplitude=np.full(len(t), amplitude),
        options={"band": band},
        search=band,
    )


def one(name: str, strength: float, seed: int) -> dict:
    case = played(name, strength, seed)
    sampling = {"chains": 1, "draws": 400, "tune": 200, "random_seed": seed, "progressbar": False}
    fit = cg.fit(case.y, case.fs, **case.options, **sampling)
    return {
        "path": name,
        "strength": strength,
        "paths": "warp_size" in fit.summary().index,
        **frequency_scores(fit, case.t, case.frequency),
        "warnings": [x[:40] for x in fit.warnings],
    }


if __name__ == "__main__":
    tasks = [(name, strength, 1000) for name in PATHS for strength in STRENGTHS]
    found = each_saved(one, tasks, "real-paths")
    print(found.drop(columns="warnings").round(2))
    print(found.groupby("strength").mean(numeric_only=True).round(3))
    print(found.describe().loc[["mean", "min", "max"]].round(3))
