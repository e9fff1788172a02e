"""`fit` and `bands` with the defaults, against the release 36269a5, each in a process of its own.

    python -m benchmarks.default_fits [CASE[:SEED] ...]

The release is stopped once it has taken a tenth more than the target asks of it, except where its
memory is of interest.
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

RELEASE, ROOT = "36269a5", Path(__file__).parents[1]
TARGETS = {"eeg60": 4, "eeg2": 20, "tone": 20, "noise": 20, "gaps": 8, "co2": 8}
TARGETS |= {"trials": 3, "meg": 3, "million": 5}
RHYTHM = ("center_frequency", "coherence_time", "scale")


def _warm_up(arguments: dict) -> None:
    import pm_cgpr as cg

    rows = np.ndim(arguments["data"]) == 2
    small = {x: arguments[x][: 4 if rows else 3000] for x in ("data", "t") if x in arguments}
    options = {"draws": 2, "tune": 2, "chains": 1, "progressbar": False}
    cg.fit(**arguments | small, **options).bands(draws=4)


def once(case: str) -> None:
    """Prints a line when the clock starts, and then the figures."""
    import pm_cgpr as cg

    name, _, seed = case.partition(":")
    warnings.simplefilter("ignore")
    _warm_up(arguments := ARGUMENTS[name]())
    if name != "million":
        print(flush=True)
    start = time.perf_counter()
    fit = cg.fit(**arguments, random_seed=int(seed or 1), progressbar=False)
    if name == "million":
        print(flush=True)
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


def measured(case: str, package: Path, limit: float | None = None) -> dict:
    command = [sys.executable, "-P", "-m", "benchmarks.default_fits", "--once", case]
    paths = os.pathsep.join(map(str, (package, ROOT)))
    options = {"env": os.environ | {"PYTHONPATH": paths}, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options) as process:
        process.stdout.readline()
        try:
            process.wait(limit)
        except subprocess.TimeoutExpired:
            process.kill()
            return {"seconds": round(limit, 1), "stopped": True}
        return json.loads(process.stdout.read())


def main(cases: list[str]) -> None:
    release = Path(tempfile.gettempdir(), f"pm_cgpr-{RELEASE}")  # kept, with its compiled code
    if not release.exists():
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "pm_cgpr"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", release], input=archive, check=True)
    for case in cases:
        name = case.partition(":")[0]
        print(case, ours := measured(case, ROOT), flush=True)
        limit = None if name == "million" else 1.1 * TARGETS[name] * ours["seconds"]
        theirs = measured(case, release, limit)
        ratio = f"{'over ' * ('stopped' in theirs)}{theirs['seconds'] / ours['seconds']:.1f}"
        print(f"  the release: {theirs}\n  {ratio} times, against {TARGETS[name]}", flush=True)


if __name__ == "__main__":
    if "--once" in sys.argv:
        once(sys.argv[-1])
    else:
        main(sys.argv[1:] or list(TARGETS))
