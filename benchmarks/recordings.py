"""Fits of real recordings, against a Butterworth band-pass and the Hilbert transform."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

import pm_cgpr as cg
from benchmarks.data import CASES, Case, agreement
from benchmarks.study import each
from pm_cgpr.baselines import band_pass

# The beta peak is broad and lies low in the usual band, so a band centred on it is run too.
NARROW_BETA = replace(CASES["beta"], band=(12, 22))
CHANGES = {
    "as recorded": lambda y, fs: y,
    "1-30 Hz filter": lambda y, fs: band_pass(y, fs, (1, 30), order=4),
}


def measure(case: Case, change: str) -> dict:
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
        "warnings": "; ".join(message[:40] for message in fit.warnings),
    }


def main() -> None:
    cases = CASES | {"beta, 12-22 Hz": NARROW_BETA}
    keys = [(name, "as recorded") for name in cases]
    keys += [(name, "1-30 Hz filter") for name, case in CASES.items() if case.peak]
    rows = dict(zip(keys, each(measure, [(cases[x], y) for x, y in keys]), strict=True))
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))
    y = NARROW_BETA.load()
    wide, narrow = (
        signal.hilbert(band_pass(y, x.fs, x.band)) for x in (CASES["beta"], NARROW_BETA)
    )
    locking = agreement(np.abs(narrow), np.angle(narrow), wide)["locking"]
    print(f"The two beta band-passes lock with each other at {locking:.2f}.")


if __name__ == "__main__":
    main()
