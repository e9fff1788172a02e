"""Whether `compare` finds a harmonic that is there, and none that is not, in real backgrounds.

    python -m benchmarks.harmonics

The rhythm is three times as strong as the background within its band, and stays coherent for some
ten cycles. Its harmonic is locked to it, with 0.3 of its amplitude.
"""

import warnings

import numpy as np

import pm_cgpr as cg
from benchmarks import generate
from benchmarks.backgrounds import BACKGROUNDS
from benchmarks.study import each_saved

SAMPLES, STRENGTH, SEEDS = 1600, 3.0, range(1000, 1003)


def recording(name: str, size: float, seed: int) -> np.ndarray:
    source, rng = BACKGROUNDS[name], np.random.default_rng([seed, list(BACKGROUNDS).index(name)])
    frequency = np.interp(rng.uniform(0.25, 0.75), [0, 1], source.band)
    t = np.arange(SAMPLES) / source.fs
    rhythm = generate.rhythm(rng, t, frequency, 10 / frequency, STRENGTH)[0]
    harmonic = np.abs(rhythm) * np.cos(2 * np.angle(rhythm) + rng.uniform(0, 2 * np.pi))
    return source.stretch(rng, SAMPLES) + rhythm.real + size * harmonic


def one(name: str, size: float, seed: int) -> dict:
    source, y = BACKGROUNDS[name], recording(name, size, seed)
    options = {"band": source.band, "method": "laplace", "random_seed": seed, "progressbar": False}
    fits = {x: cg.fit(y, source.fs, kernel=x, **options) for x in ("harmonic", "periodic")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.FitWarning)
        evidence = cg.compare(fits)["log_evidence"]
    return {
        "background": name,
        "size": size,
        "seed": seed,
        "log factor": evidence["periodic"] - evidence["harmonic"],
        "fits badly": any("fits badly" in str(x.message) for x in caught),
    }


if __name__ == "__main__":
    tasks = [(name, size, seed) for seed in SEEDS for name in BACKGROUNDS for size in (0.0, 0.3)]
    found = each_saved(one, tasks, "harmonics")
    print(found.pivot(index="background", columns=["size", "seed"], values="log factor").round(1))
    found["favoured"] = found["log factor"] > 2
    print(found.groupby("size")[["favoured", "fits badly"]].agg(["sum", "count"]))
