"""All 64 channels of an eyes-closed EEG on one worker and on two; and a second of audio.

`nuts` samples the channels as the defaults do, which takes ten times as long.
"""

import sys
import threading
import time
import warnings

import numpy as np
import psutil

import pm_cgpr as cg
from benchmarks.data import data_file
from pm_cgpr.compat import group
from pm_cgpr.io.reading import read_columns
from pm_cgpr.threads import limit_cores


def measured(call):
    """(result, seconds, peak GB of this process and its workers together)."""
    done, sizes, own = threading.Event(), [], psutil.Process()

    def watch() -> None:
        while not done.wait(0.5):
            try:
                sizes.append(sum(x.memory_info().rss for x in [own, *own.children(True)]))
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    start, result = time.perf_counter(), call()
    done.set()
    return result, time.perf_counter() - start, max(sizes) / 1e9


def eeg() -> None:
    channels, method = read_columns(data_file("S003R02.edf")), "laplace"
    method = "nuts" if "nuts" in sys.argv else method
    options = {"band": (8, 13), "method": method, "random_seed": 1, "progressbar": False}
    draws, times = [], []
    for workers in (1, 2):
        with limit_cores(workers):  # a lone worker would otherwise use both cores
            fits, seconds, peak = measured(
                lambda count=workers: cg.fit_many(channels, workers=count, **options)
            )
        warned = sum(bool(fit.warnings) for fit in fits.values())
        print(f"{workers} workers: {seconds:.0f} s, {peak:.2f} GB; {len(fits)} fits, {warned} warn")
        draws.append([group(fit.idata, "posterior") for fit in fits.values()])
        times.append(seconds)
        del fits
    same = all(a.equals(b) for a, b in zip(*draws, strict=True))
    print(f"Two are {times[0] / times[1]:.2f} times as fast. The draws are the same: {same}")


def audio() -> None:
    t = np.arange(44_100) / 44_100
    phase = 2 * np.pi * 300 * t + np.sin(2 * np.pi * 5 * t)
    y = np.cos(phase) + 0.3 * np.cos(2 * phase) + np.random.default_rng(0).normal(0, 0.05, len(t))
    fit, seconds, _ = measured(lambda: cg.fit(y, 44_100, band=(250, 350), random_seed=1))
    bands, more, _ = measured(fit.bands)
    error = np.abs(bands["frequency"].values[1] - 300 - 5 * np.cos(2 * np.pi * 5 * t)).mean()
    print(f"Audio: fit {seconds:.0f} s, bands {more:.0f} s; vibrato within {error:.2f} Hz")
    print(*fit.warnings, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    for study in (eeg, audio):
        if study.__name__ in sys.argv or not {"eeg", "audio"} & set(sys.argv):
            study()
