"""Beta bursts that each have their own frequency, from plain down to faint.

python -m benchmarks.bursts
"""

import numpy as np
from scipy import signal

import pm_cgpr as cg
from benchmarks import unseen
from benchmarks.study import each_saved
from pm_cgpr import baselines, simulate

RATE, BAND = 160, (13, 30)


def bursts(strength: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples and the true amplitude, of 8 or 16 s in 1/f noise or in real EEG.

    `strength` is a typical peak over the background's standard deviation in the band.
    """
    rng, t = np.random.default_rng(seed), np.arange(RATE * 8 * (1 + seed // 2 % 2)) / RATE
    y = simulate.power_law_noise(rng, len(t), 1)
    if seed % 2:
        y = rng.choice(unseen.backgrounds())[(start := rng.integers(6000)) : start + len(t)]
    size, amplitude = strength * baselines.hilbert(y, RATE, BAND).real.std(), np.zeros(len(t))
    for center in np.arange(1, t[-1], 2):
        since = (t - center - rng.uniform(-0.5, 0.5)) / rng.uniform(0.07, 0.13)
        own = size * rng.uniform(0.8, 1.2) * np.exp(-(since**2) / 2)
        y = y + own * np.cos(2 * np.pi * (rng.uniform(15, 28) * t + rng.uniform()))
        amplitude += own
    return y, amplitude


def one(strength: float, seed: int) -> dict:
    y, amplitude = bursts(strength, seed)
    sampling = {"chains": 1, "draws": 300, "tune": 150, "random_seed": seed, "progressbar": False}
    fit = cg.fit(y, RATE, band=BAND, **sampling)
    peaks = signal.find_peaks(amplitude)[0]
    lower, median, upper = fit.bands()["amplitude"].values[:, peaks] / amplitude[peaks]
    return {
        "strength": strength,
        "gain taken": "gain_size" in fit.summary().index,
        "peak over the truth": median.mean(),
        "peaks covered": np.mean((lower <= 1) & (upper >= 1)),
        "warned": any("chains" not in x and "effective" not in x for x in fit.warnings),
    }


if __name__ == "__main__":
    tasks = [(strength, seed) for strength in (4, 6, 9, 15) for seed in range(1000, 1004)]
    print(each_saved(one, tasks, "bursts").groupby("strength").mean().round(2))
