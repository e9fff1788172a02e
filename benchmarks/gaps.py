"""Fits of gappy, uneven and long public recordings, and what gaps add to a gradient's `cost`."""

import sys

import numpy as np
from scipy import signal

import pm_cgpr as cg
from benchmarks.data import CASES, agreement, carbon_dioxide, variable_star
from benchmarks.timing import race
from pm_cgpr.baselines import band_pass
from pm_cgpr.solvers import Kalman, Toeplitz


def fitted(name: str, **arguments) -> cg.Fit:
    fit = cg.fit(**arguments, random_seed=1, progressbar=False)
    attrs = fit.idata.posterior.attrs
    print(
        f"{name}: {attrs['solver']}, {attrs['sampling_time']:.0f} s, {len(fit.warnings)} warnings"
    )
    return fit


def star() -> None:
    period = fitted("RR Lyrae", **variable_star()).summary().loc["period"]
    print(f"  period {period['median']:.8f} d, {abs(period['median'] / 0.513424783 - 1):.5%} off")


def co2() -> None:
    median = fitted("CO2", **carbon_dioxide()).bands().sel(bound="median")
    for name in ("frequency", "amplitude"):
        print(f"  {name} from {median[name].values.min():.4f} to {median[name].values.max():.4f}")


def eeg() -> None:
    case = CASES["S003 eyes closed"]
    y = case.load()
    cut = np.arange(len(y)) / case.fs % 3 // 0.5 == 3  # half a second in every three
    fit = fitted("EEG with gaps", data=np.where(cut, np.nan, y), fs=case.fs, band=case.band)
    hidden = band_pass(y, case.fs, case.band)[cut]
    for prob in (0.5, 0.9):
        lower, _, upper = fit.bands(prob)["real"].values[:, cut]
        print(f"  the {prob:.0%} band covers {np.mean((lower < hidden) & (hidden < upper)):.1%}")


def dropouts() -> None:
    case = CASES["S003 eyes closed"]
    y = case.load()
    y[[1000, 1001, 7000]] = y[4000:4320] = np.nan
    fitted("EEG with three samples and 2 s cut", data=y, fs=case.fs, band=case.band)


def theta() -> None:
    case = CASES["theta"]
    y = case.load(150)
    fit = fitted("Theta, 150 s", data=y, fs=case.fs, band=case.band)
    median, analytic = (
        fit.bands().sel(bound="median"),
        signal.hilbert(band_pass(y, case.fs, case.band)),
    )
    found = agreement(median["amplitude"].values, median["phase"].values, analytic)
    found["centre"] = fit.summary().loc["center_frequency", "median"]
    print(" ", ", ".join(f"{name} {value:.3f}" for name, value in found.items()))


def cost() -> None:
    """Five minutes at 250 Hz, under a kernel like the default's on eyes-closed EEG."""
    rows = [(1500, 0.35, 10.5, 2), (2500, 0.35, 10.5, 3), (500, 0.2, 0, 1), (300, 0.05, 0, 2)]
    table, noise = np.array([*rows, (280, 0.03, 18, 2)], dtype=float), np.array([12.0])
    rng, t = np.random.default_rng(0), np.arange(75_000) / 250

    def gradient(solver, cut: np.ndarray, summarised: bool = True):
        times, y = t[~cut], np.diff(rng.standard_normal(np.sum(~cut) + 1))
        y -= y.mean()
        summary = solver.summarise(times, y) if summarised else np.empty(0)
        return lambda: solver.log_density(table, noise, 0.0, times, y, summary, False)

    def spans(count: int, seconds: float) -> np.ndarray:
        return (np.abs(t[:, None] - rng.uniform(0, 300, count)) < seconds / 2).any(axis=1)

    cuts = {"one sample": t == 100, "1% of samples": rng.uniform(size=len(t)) < 0.01}
    cuts |= {"10 spans of 2 s": spans(10, 2), "60 spans of 0.4 s": spans(60, 0.4)}
    for name, cut in cuts.items():
        calls = gradient(Kalman, cut), gradient(Kalman, cut, False), gradient(Toeplitz, t < 0)
        ours, filtered, whole = race(*calls, rounds=3)
        print(f"{name}: {ours * 1e3:.1f} ms, {ours / whole:.0f} times that without gaps;", end=" ")
        print(f"the filter takes {filtered / ours:.1f} times as long")


if __name__ == "__main__":
    for study in (star, co2, eeg, dropouts, theta, cost):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
