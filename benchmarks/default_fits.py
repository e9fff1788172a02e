"""`fit` and `bands` with the defaults, each in a process of its own, beside two peers.

    python -m benchmarks.default_fits [release | nutpie] [CASE[:SEED] ...]

The peer is the last release, or this code with nutpie as its sampler.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.speed_cases import ARGUMENTS

RELEASE, ROOT = "befd643", Path(__file__).parents[1]
RHYTHM = ("center_frequency", "coherence_time", "scale")


def _warm_up(arguments: dict) -> None:
    import pm_cgpr as cg

    rows = np.ndim(arguments["data"]) == 2
    small = {x: arguments[x][: 4 if rows else 3000] for x in ("data", "t") if x in arguments}
    options = {"draws": 2, "tune": 2, "chains": 1, "progressbar": False}
    cg.fit(**arguments | small, **options).bands(draws=4)


def once(case: str, **options: str) -> None:
    import pm_cgpr as cg

    name, _, seed = case.partition(":")
    warnings.simplefilter("ignore")
    _warm_up(arguments := ARGUMENTS[name]() | options)
    start = time.perf_counter()
    fit = cg.fit(**arguments, random_seed=int(seed or 1), progressbar=False)
    if name == "million":
        start = time.perf_counter()
    fitted = time.perf_counter()
    fit.bands()
    end, table = time.perf_counter(), fit.summary()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = {"seconds": end - start, "bands": end - fitted}
    found["GB"] = peak * (1e-9 if sys.platform == "darwin" else 1024e-9)
    if "ess" in table:
        central = table[table.index.str.removeprefix("population_").isin(RHYTHM)]
        found |= {"effective": central["ess"].min(), "R-hat": table["r_hat"].max()}
        found["steps"] = float(fit.idata.sample_stats["n_steps"].mean())
    found = {key: round(float(x), 3) for key, x in found.items()}
    print(json.dumps(found | {"warnings": [x[:50] for x in fit.warnings]}))


def measured(case: str, package: Path, *flags: str) -> dict:
    command = [sys.executable, "-P", "-m", "benchmarks.default_fits", "--once", *flags, case]
    paths = os.pathsep.join(map(str, (package, ROOT)))
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}))


def release() -> Path:
    folder = Path(tempfile.gettempdir(), f"pm_cgpr-{RELEASE}")  # kept, with its compiled code
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "pm_cgpr"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def main(words: list[str]) -> None:
    for case in [x for x in words if x not in ("release", "nutpie")] or ARGUMENTS:
        print(case, ours := measured(case, ROOT), flush=True)
        theirs = measured(case, ROOT, "nutpie") if "nutpie" in words else measured(case, release())
        print(f"  peer: {theirs}\n  ours over it: {ours['seconds'] / theirs['seconds']:.2f}")


if __name__ == "__main__":
    if "--once" not in sys.argv:
        main(sys.argv[1:])
    elif "nutpie" in sys.argv:
        once(sys.argv[-1], sampler="nutpie")
    else:
        once(sys.argv[-1])
