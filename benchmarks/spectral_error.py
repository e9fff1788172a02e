"""How far the approximate `spectral` solver moves a fit of real EEG from the exact one."""

import warnings

import numpy as np

import pm_cgpr as cg
from benchmarks.data import CASES

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    print("Shifts of medians, in posterior standard deviations; the band's as a share of its width")
    print("recording         seconds  centre  coherence  scale  amplitude band")
    for name in ("S002 eyes closed", "S003 eyes closed"):
        for seconds in (2, 10, 60):
            case = CASES[name]
            options = {
                "band": case.band,
                "random_seed": 1,
                "progressbar": False,
                "method": "laplace",
            }
            exact, rough = (
                cg.fit(case.load(seconds), case.fs, solver=solver, **options)
                for solver in ("toeplitz", "spectral")
            )
            shifts = [
                float(abs(rough.idata.posterior[x].median() - draws.median()) / draws.std())
                for x in ("center_frequency", "coherence_time", "scale")
                for draws in [exact.idata.posterior[x]]
            ]
            band, other = (fit.bands(draws=100)["amplitude"].values for fit in (exact, rough))
            shifts.append(np.mean(np.abs(other[1] - band[1]) / (band[2] - band[0])))
            print(f"{name}  {seconds:7}", *(f"{shift:8.2f}" for shift in shifts))
