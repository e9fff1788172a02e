"""Regular swings of frequency or amplitude, from deep down to barely visible.

    python -m benchmarks.swings

A swing's depth is given by its score: the size that a model which knew its form and its rate would
find, in standard errors.
"""

from dataclasses import dataclass

import numpy as np

import pm_cgpr as cg
from benchmarks.study import each_saved
from pm_cgpr import simulate


@dataclass(frozen=True)
class Kind:
    quantity: str
    fs: float
    duration: float
    carrier: float
    rate: float  # of the swing
    noise_sd: float
    exponent: float  # of the noise's spectrum


KINDS = {
    "breathing on a pulse": Kind("frequency", 25, 60, 1.2, 0.25, 0.3, 0),
    "vibrato": Kind("frequency", 2000, 1.5, 220, 5.5, 0.3, 1),
    "a gear's sidebands": Kind("amplitude", 1000, 4, 180, 23, 0.5, 0),
    "a slow tremolo": Kind("amplitude", 100, 12, 10, 0.5, 0.4, 1),
}
SCORES = (4, 6, 10, 30, 100)


def swinging(kind: Kind, score: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples, and the true course of the quantity that swings."""
    rng, t = np.random.default_rng(seed), np.arange(0, kind.duration, 1 / kind.fs)
    noise = kind.noise_sd * simulate.power_law_noise(rng, len(t), kind.exponent)
    near = np.abs(np.fft.rfftfreq(len(t), 1 / kind.fs) / kind.carrier - 1) < 0.3
    level = np.sqrt(np.mean(np.abs(np.fft.rfft(noise)[near]) ** 2) / len(t))
    depth, angle = score * 2 * level / np.sqrt(len(t)), 2 * np.pi * (kind.rate * t + rng.uniform())
    phase = 2 * np.pi * (kind.carrier * t + rng.uniform())
    if kind.quantity == "amplitude":
        amplitude = 1 + min(depth, 0.8) * np.sin(angle)
        return amplitude * np.cos(phase) + noise, amplitude
    frequency = kind.carrier + depth * kind.rate * np.cos(angle)
    return np.cos(phase + depth * np.sin(angle)) + noise, frequency


def one(name: str, score: float, seed: int) -> dict:
    kind = KINDS[name]
    (y, truth), band = swinging(kind, score, seed), (0.6 * kind.carrier, 1.6 * kind.carrier)
    sampling = {"chains": 1, "draws": 300, "tune": 150, "random_seed": seed, "progressbar": False}
    fit = cg.fit(y, kind.fs, band=band, **sampling)
    lower, _, upper = fit.bands()[kind.quantity].values
    return {
        "kind": name,
        "score": score,
        "sidebands": "swing_frequency" in fit.summary().index,
        "covered": np.mean((lower <= truth) & (truth <= upper)),
        "width over the swing": np.mean(upper - lower) / np.ptp(truth),
        "named": any("swings regularly" in x for x in fit.warnings),
        "said unseen": fit.idata["posterior"].attrs.get("unseen_swing", np.nan),
    }


if __name__ == "__main__":
    tasks = [
        (name, score, seed) for name in KINDS for score in SCORES for seed in range(1000, 1004)
    ]
    found = each_saved(one, tasks, "swings")
    print(found.groupby(["kind", "score"], sort=False).mean().round(2))
    by_score = found.groupby("score")
    print(by_score.mean(numeric_only=True).assign(least=by_score["covered"].min()).round(2))
