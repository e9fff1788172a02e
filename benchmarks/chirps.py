"""Chirps from plain down to faint: whether "auto" takes paths wherever the evidence favours them.

    python -m benchmarks.chirps

The evidence is Laplace's, of `modulation="both"` over the stationary model.
"""

import numpy as np
from scipy import integrate, signal

import pm_cgpr as cg
from benchmarks import real_paths, unseen
from benchmarks.data import data_file
from benchmarks.study import each_saved
from pm_cgpr import simulate

LEVELS = range(5)  # from faint to plain
DECISIVE = 5


def merger(level: int, seed: int) -> dict:
    """GW150914, weakened. Its residual is turned round in time, so that the noise differs."""
    seen, wave = (np.loadtxt(data_file(f"fig1-{x}-H.txt")) for x in ("observed", "waveform"))
    chirp = np.interp(seen[:, 0], *wave.T)
    noise = (seen[:, 1] - chirp)[:: -1 if seed % 2 else 1] * (-1) ** (seed // 2 % 2)
    y = signal.resample_poly(noise + (0.5 + 0.1 * level) * chirp, 1, 20)
    return {"data": y, "fs": 16384 / 20, "band": (30, 350)}


def sweep(level: int, seed: int) -> dict:
    """One or two octaves over the whole of 4 s, in 1/f noise. It rises, falls or turns."""
    rng, t = np.random.default_rng(seed), np.arange(640) / 160
    share = [t / 4, 1 - t / 4, np.sin(np.pi * t / 4) ** 2][seed % 3]
    cycles = integrate.cumulative_trapezoid(10 * 2 ** ((1 + seed % 2) * share), t, initial=0)
    y = 0.28 * 1.25**level * np.cos(2 * np.pi * (cycles + rng.uniform()))
    return {"data": y + simulate.power_law_noise(rng, len(t), 1), "fs": 160, "band": (7, 50)}


def call(level: int, seed: int) -> dict:
    """A chirp of under a second, somewhere in 4 s of real EEG."""
    rng, t = np.random.default_rng(seed), np.arange(640) / 160
    background = rng.choice(unseen.backgrounds())[(start := rng.integers(8000)) : start + len(t)]
    since = (t - rng.uniform(1, 3)) / rng.uniform(0.15, 0.3)
    cycles = integrate.cumulative_trapezoid(25 * 1.3 ** np.clip(since, -3, 3), t, initial=0)
    size = np.diff(background).std() * 0.8 * 1.3**level * np.exp(-(since**2) / 2)
    return {"data": background + size * np.cos(2 * np.pi * cycles), "fs": 160, "band": (10, 60)}


def played(level: int, seed: int) -> dict:
    name = ("car 4-6 s", "heart 8, running", "speech, rising", "heart 5, at full pace")[seed % 4]
    case = real_paths.played(name, 1.2 * 1.35**level, seed)
    return {"data": case.y, "fs": case.fs, **case.options}


KINDS = {"merger": merger, "sweep": sweep, "call": call, "played": played}


def one(kind: str, level: int, seed: int) -> dict:
    options = KINDS[kind](level, seed) | {"method": "laplace", "draws": 100, "progressbar": False}
    fits = {x: cg.fit(**options, modulation=x, random_seed=seed) for x in ("auto", "both", None)}
    evidence = cg.compare({"sweep": fits["both"], "steady": fits[None]})["log_evidence"]
    return {
        "kind": kind,
        "gain": evidence["sweep"] - evidence["steady"],
        "taken": "warp_size" in fits["auto"].summary().index,
        "warned": any("Laplace" not in x for x in fits["auto"].warnings),
    }


if __name__ == "__main__":
    tasks = [(x, level, seed) for x in KINDS for level in LEVELS for seed in range(1000, 1004)]
    found = each_saved(one, tasks, "chirps")
    found = found.assign(silent=~(found["taken"] | found["warned"]), of=1)
    groups = found.groupby([found["gain"] >= DECISIVE, "kind"])
    print(groups[["of", "taken", "silent"]].sum().rename_axis(["the evidence favours it", ""]))
    print(found[found["silent"] & (found["gain"] >= DECISIVE)])
