"""Whole studies with the defaults: 45 real trials of 5 s, and simulated subjects of 40 trials.

    python -m benchmarks.joint_speed [CASE ...]

Each case is best run in a process of its own, since the peak memory is the process's.
"""

import resource
import sys
import time
import warnings

import numpy as np

import pm_cgpr as cg
from benchmarks import events
from benchmarks.data import cued_movements


def _subjects(count: int) -> dict:
    arguments, _ = events.subjects(np.random.default_rng(0), count, each=40)
    return arguments | {"t": events.T, "band": (8, 13)}


CASES = {
    "45-trials": lambda: {"data": cued_movements(), "band": (15, 28), "modulation": "amplitude"},
    "5-subjects": lambda: _subjects(5),
    "10-subjects": lambda: _subjects(10),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    for name in sys.argv[1:] or CASES:
        arguments, start = CASES[name](), time.perf_counter()
        fit = cg.fit(**arguments, random_seed=1, progressbar=False)
        fitted = time.perf_counter()
        fit.bands()
        seconds = f"fit {fitted - start:.0f} s, bands {time.perf_counter() - fitted:.0f} s"
        steps = float(fit.idata.sample_stats["n_steps"].mean())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        size = peak * (1e-9 if sys.platform == "darwin" else 1024e-9)
        print(
            f"{name}: {seconds}, {steps:.0f} steps a draw, {size:.1f} GB", *fit.warnings, sep="\n"
        )
