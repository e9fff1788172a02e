"""Time and peak memory of a whole fit with bands, each length in a process of its own."""

import resource
import subprocess
import sys
import time

import numpy as np
from scipy import signal

import pm_cgpr as cg


def once(n: int) -> None:
    """A 10 Hz rhythm with drifting amplitude and phase on a red background, at 250 Hz."""
    rng, t = np.random.default_rng(0), np.arange(n) / 250
    smooth = signal.lfilter([0.005], np.poly([0.98, 0.98]), rng.standard_normal((2, n)))
    rhythm = (smooth[0] + 1j * smooth[1]) * np.exp(2j * np.pi * 10 * t)
    y = rhythm.real + signal.lfilter([0.2], [1, -0.97], rng.standard_normal(n))
    y += 0.3 * rng.standard_normal(n)
    start = time.perf_counter()
    fit = cg.fit(y, fs=250, band=(8, 13), random_seed=1)
    fitted = time.perf_counter()
    lower, _, upper = fit.bands()["amplitude"].values
    end, covered = time.perf_counter(), np.mean((lower < abs(rhythm)) & (abs(rhythm) < upper))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(fitted - start, end - fitted, peak / 1e9, covered)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        once(int(sys.argv[1]))
        sys.exit()
    totals = []
    for n in (10**5, 10**6):
        printed = subprocess.check_output([sys.executable, "-m", "benchmarks.long_fit", str(n)])
        fit, bands, peak, covered = map(float, printed.split())
        totals.append(fit + bands)
        print(f"n = {n:.0e}: fit {fit:.0f} s, bands {bands:.0f} s, peak {peak:.2f} GB")
        print(f"  the 90% amplitude band covers {covered:.1%}")
    print(f"ratio of times: {totals[1] / totals[0]:.1f}")
