"""Default fits of real recordings, against a Butterworth band-pass and the Hilbert transform."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

import pm_cgpr as cg
from benchmarks.data import CASES, Case, agreement
from pm_cgpr.baselines import band_pass

# The beta peak is broad and lies low in the usual band, so a band centred on it is run too.
NARROW_BETA = replace(CASES["beta"], band=(12, 22))
CHANGES = {
    "as recorded": lambda y, fs: y,
    "1-30 Hz filter": lambda y, fs: band_pass(y, fs, (1, 30), order=4),
}


def measure(case: Case, change: str) -> dict[str, float]:
    y = CHANGES[change](case.load(), case.fs)
    fit = cg.fit(y, fs=case.fs, band=case.band, random_seed=1, progressbar=False)
    median, summary = fit.bands().sel(bound="median"), fit.summary()
    analytic = signal.hilbert(band_pass(y - y.mean(), case.fs, case.band))
    return {
        "peak": case.peak,
        "centre": summary.loc["center_frequency", "median"],
        **agreement(median["amplitude"].values, median["phase"].values, analytic),
        "amplitude": float(median["amplitude"].mean()),
        "R-hat": summary["r_hat"].max(),
        "divergences": int(fit.idata.sample_stats["diverging"].sum()),
        "warnings": len(fit.warnings),
        "seconds": fit.idata.posterior.attrs["sampling_time"],
    }


def main(only: list[str]) -> None:
    warnings.simplefilter("ignore", cg.FitWarning)
    rows = {}
    for name, case in (CASES | {"beta, 12-22 Hz": NARROW_BETA}).items():
        count = len(CHANGES) if case.peak and case is not NARROW_BETA else 1
        for change in list(CHANGES)[:count]:
            if not only or name in only or change in only:
                rows[name, change] = measure(case, change)
                print(name, change, "done", file=sys.stderr)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))
    y = NARROW_BETA.load()
    wide, narrow = (
        signal.hilbert(band_pass(y, x.fs, x.band)) for x in (CASES["beta"], NARROW_BETA)
    )
    locking = agreement(np.abs(narrow), np.angle(narrow), wide)["locking"]
    print(f"The two beta band-passes lock with each other at {locking:.2f}.")


if __name__ == "__main__":
    main(sys.argv[1:])
