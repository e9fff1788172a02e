"""`fit_study` with its bands, beside Morlet amplitudes and MNE's cluster tests of the same trials.

    python -m benchmarks.study_speed

Memory is the peak of this process and its workers together. The subjects are read from files.
"""

import tempfile
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from scipy import signal

import pm_cgpr as cg
from benchmarks import study_cases as cases
from benchmarks.study_effects import cluster_tests


def measured(options: dict) -> tuple[float, float]:
    """Seconds and gigabytes."""
    sizes, done, process = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.2):
            with suppress(psutil.NoSuchProcess):
                sizes.append(sum(x.memory_info().rss for x in (process, *process.children(True))))

    threading.Thread(target=watch).start()
    start = time.perf_counter()
    cg.fit_study(**options, random_seed=1, progressbar=False).bands()
    done.set()
    return time.perf_counter() - start, max(sizes) / 1e9


def subject(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    phase = np.cumsum(rng.normal(2 * np.pi * 10 / 250, 0.1, (200, len(t))), axis=1)
    noise = signal.lfilter([0.4], [1, -0.9], rng.standard_normal(phase.shape))
    return (1 - 0.2 * (t > 0)) * np.cos(phase + rng.uniform(0, 7, (200, 1))) + noise


def report(name: str, options: dict, in_memory: dict | None, terms: list[str]) -> None:
    seconds, size = measured(options)
    print(f"{name}: {seconds:.1f} s, {size:.2f} GB", end="", flush=True)
    if in_memory:
        start = time.perf_counter()
        cluster_tests(in_memory, terms)
        print(f", {seconds / (time.perf_counter() - start):.1f} times the peer's time", end="")
    print()


if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    rng, t = np.random.default_rng(0), np.arange(-250, 250) / 250
    measured(cases.small_fall(rng))
    real = cases.real_trials(rng, 45, channels=2) | {"condition": np.arange(45) % 2}
    report("45 real trials", real, real, ["change", "condition", "channel", "condition:channel"])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.npy") for k in range(300)]
        for path in paths:
            np.save(path, subject(rng, t))
        for count in (30, 300):
            options = cases.OPTIONS | {"t": t, "condition": np.arange(200 * count) % 2}
            loaded = options | {"data": list(map(np.load, paths[:30]))} if count == 30 else None
            report(
                f"{count} subjects",
                options | {"data": paths[:count]},
                loaded,
                ["change", "condition"],
            )
