"""A fit of 60 s of EEG in a new process: with empty compiler caches, then with full."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.data import CASES


def once() -> None:
    case = CASES["S003 eyes closed"]
    y, start = case.load(), time.perf_counter()
    import pymc  # noqa: F401 (`fit` would import it on its first call)

    import pm_cgpr as cg

    imported = time.perf_counter()
    fit = cg.fit(y, fs=case.fs, band=case.band, random_seed=1, progressbar=False)
    fitted = time.perf_counter()
    fit.bands()
    end, sample = time.perf_counter(), fit.idata.posterior.attrs["sampling_time"]
    parts = imported - start, fitted - imported - sample, sample, end - fitted, end - start
    print(*(f"{seconds:7.1f}" for seconds in parts))


if __name__ == "__main__":
    if "--once" in sys.argv:
        once()
        sys.exit()
    print("seconds        import compile  sample   bands   total")
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for name in ("first ever", "later"):
            print(f"{name:13}", end=" ", flush=True)
            command = [sys.executable, "-m", "benchmarks.whole_fit", "--once"]
            subprocess.run(command, env=os.environ | empty, check=True)
