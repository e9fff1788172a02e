"""How often modulation="auto" leaves the stationary model where it should not."""

import numpy as np

import pm_cgpr as cg
from benchmarks import data, generate, unseen
from benchmarks.study import each_saved
from pm_cgpr import read, simulate
from pm_cgpr.io.reading import SUNSPOTS


def from_the_model(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    t = np.arange(rng.choice([200, 400, 800])) / 100
    time, scale = (1.5 + rng.lognormal(np.log(3), 2)) / 10, rng.lognormal(0, 1)
    rhythm, _ = generate.rhythm(rng, t, 10, min(time, 20), scale, rng.beta(1, 2))
    y = rhythm.real + simulate.power_law_noise(rng, len(t), 1)
    return {"data": y, "fs": 100, "band": (None, (8, 13), (4, 25))[seed % 3]}


def tone(seed: int) -> dict:
    rng, t = np.random.default_rng(seed), np.arange((400, 2000)[seed % 2]) / 100
    y = np.cos(2 * np.pi * (rng.uniform(9, 12) * t + rng.uniform()))
    y += rng.lognormal(-1, 1) * simulate.power_law_noise(rng, len(t), rng.uniform(0, 2))
    return {"data": y, "fs": 100, "band": (None, (8, 13))[seed // 2 % 2]}


def noise(seed: int) -> dict:
    y = simulate.power_law_noise(np.random.default_rng(seed), (320, 4800)[seed % 2], 1)
    return {"data": y, "fs": 160, "band": (None, (8, 13))[seed // 2 % 2]}


def oscillation(seed: int) -> dict:
    trial = unseen.make("oscillations", seed)
    return {"data": trial.y, **trial.options}


def eeg(seed: int) -> dict:
    import mne

    name = ("S002R02", "S003R02", "S002R01", "S079R07")[seed % 4]
    raw = mne.io.read_raw_edf(data.data_file(f"{name}.edf"), verbose="error")
    rng = np.random.default_rng(seed)
    y = raw.get_data(rng.integers(64))[0, : rng.choice([320, 1600, 9600])]
    return {"data": y, "fs": 160, "band": (None, (8, 13), (13, 30))[seed % 3]}


def others(seed: int) -> dict:
    """Each with its band, and without."""
    cases = [{"data": x.load(150), "fs": x.fs, "band": x.band} for x in data.CASES.values()]
    cases += [data.variable_star(), data.carbon_dioxide()]
    cases.append({"data": read(SUNSPOTS), "band": (1 / 16, 1 / 8)})
    return cases[seed // 2 % len(cases)] | ({"band": None} if seed % 2 else {})


def switches(kind: str, seed: int) -> dict:
    options = KINDS[kind][0](seed)
    fit = cg.fit(**options, method="laplace", draws=50, random_seed=seed, progressbar=False)
    return {
        "kind": kind,
        "paths": bool({"warp_size", "gain_size"} & set(fit.summary().index)),
        "sidebands": "swing_frequency" in fit.summary().index,
        "warned": any(
            words in x for x in fit.warnings for words in ("spectrogram", "swings", "chirp")
        ),
        "bump": any("broad bump" in x for x in fit.warnings),
    }


KINDS = {
    "the stationary model": (from_the_model, 100),
    "pure tones": (tone, 60),
    "1/f noise": (noise, 60),
    "the paper's oscillations": (oscillation, 60),
    "EEG channels": (eeg, 120),
    "alpha, theta, beta, star, CO2, sunspots": (others, 18),
}

if __name__ == "__main__":
    tasks = [
        (kind, seed) for kind, (_, count) in KINDS.items() for seed in range(1000, 1000 + count)
    ]
    groups = each_saved(switches, tasks, "switching").groupby("kind", sort=False)
    print(groups.sum().assign(of=groups.size()))
