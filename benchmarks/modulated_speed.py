"""What paths cost: a gradient against the stationary filter's, its growth, and whole fits."""

import time
import tracemalloc

import numpy as np

import pm_cgpr as cg
from benchmarks import moving
from benchmarks.data import CASES
from benchmarks.timing import race
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.modulated.screening import find_sweep
from pm_cgpr.fitting import request_from
from pm_cgpr.priors.settings import Settings
from pm_cgpr.solvers.base import EMPTY
from pm_cgpr.solvers.kalman.solver import Kalman
from pm_cgpr.solvers.modulated import carriers

# A Matérn 3/2 rhythm, the two drifts and a bump: 11 states. The last column is the path.
TABLE = np.array(
    [[1, 1, 10, 2, 1], [0.3, 0.1, 0, 1, 0], [0.3, 0.5, 0, 2, 0], [0.1, 0.02, 25, 2, 0]]
)


def gradients(n: int) -> tuple[float, float, float]:
    """Seconds for the modulated and for the stationary, and the former's bytes."""
    t, y = np.arange(n) / 200, np.random.default_rng(0).standard_normal(n)
    paths, noise = np.array([[t + 0.05 * np.sin(t), 1 + 0.3 * np.cos(t)]]), np.full(1, 0.2)
    steady = TABLE[:, :4].copy()
    calls = (
        lambda: carriers.log_density(TABLE, paths, noise, 0.0, t, y),
        lambda: Kalman.log_density(steady, noise, 0.0, t, y, EMPTY, False),
    )
    ours, theirs = race(*calls)
    tracemalloc.start()
    calls[0]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return ours, theirs, peak


def check(band: tuple[float, float] | None) -> float:
    recording = Recording.build(CASES["S003 eyes closed"].load(), 160)
    settings = Settings.build(recording, request_from(band=band).model)
    return race(lambda: find_sweep(settings, settings.bands[0]), rounds=3)[0]


def whole(case: moving.Case) -> None:
    start = time.perf_counter()
    fit = cg.fit(case.y, case.fs, **case.options, random_seed=1, progressbar=False)
    seconds, steps = time.perf_counter() - start, float(fit.idata.sample_stats["n_steps"].mean())
    error = np.abs(fit.bands(t=case.t)["frequency"].values[1] - case.frequency).mean()
    print(f"{seconds:.0f} s, {steps:.0f} steps a draw, error {error:.3f} Hz", *fit.warnings)


def laplace_seconds(duration: int) -> float:
    """Of a sweep from 6 to 14 Hz, sampled at 100 Hz."""
    frequency = np.linspace(6, 14, 100 * duration)
    noise = np.random.default_rng(0).normal(0, 0.5, len(frequency))
    y, start = np.cos(2 * np.pi * np.cumsum(frequency) / 100) + noise, time.perf_counter()
    cg.fit(y, 100, band=(4, 16), method="laplace", random_seed=1, progressbar=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    print("      n  over stationary  ns a sample  bytes a sample")
    for n in (1000, 10_000, 100_000):
        ours, theirs, peak = gradients(n)
        print(f"{n:7}  {ours / theirs:15.2f}  {1e9 * ours / n:11.0f}  {peak / n:14.0f}")
    print(f"The check on 60 s of EEG: {check((8, 13)):.2f} s, or {check(None):.2f} s with no band")
    warm = moving.quick_chirp(0)
    cg.fit(warm.y, warm.fs, method="laplace", draws=8, random_seed=1, progressbar=False)
    _, short, long = map(laplace_seconds, (10, 10, 100))
    print(f"Laplace on a sweep of 100 s: {long:.1f} s, {long / short:.1f} times that of 10 s")
    for name, case in (("sweep", moving.sweep(1002)), ("car", moving.car())):
        print(name, end=": ")
        whole(case)
