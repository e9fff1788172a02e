"""Fits of gappy, uneven and long public recordings."""

import sys

import numpy as np
from scipy import signal

import pm_cgpr as cg
from benchmarks.data import CASES, agreement, carbon_dioxide, variable_star
from pm_cgpr.baselines import band_pass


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


if __name__ == "__main__":
    for study in (star, co2, eeg, dropouts, theta):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
