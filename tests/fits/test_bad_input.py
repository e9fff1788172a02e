import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

from pm_cgpr.inference import density
from tests.helpers import NOISY, TIMES, quick_fit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": []}, "empty"),
        ({"data": np.full(100, 3.0)}, "constant"),
        ({"data": np.r_[NOISY, np.inf]}, "infinite at index 800"),
        ({"data": NOISY + 0j}, "complex"),
        ({"data": NOISY[:5]}, "Too few samples"),
        ({"data": np.full(100, np.nan)}, "Too few samples"),
        ({"data": ["a"] * 100}, "real numbers"),
        ({"data": NOISY.reshape(2, 4, 100)}, "Pick one channel"),
        ({"data": NOISY * 1e200}, "Change its unit"),
        ({"fs": None}, "you gave neither"),
        ({"fs": 100, "t": TIMES}, "you gave both"),
        ({"fs": -1}, "fs must be a positive"),
        ({"t": TIMES[1:]}, "one time for each"),
        ({"t": 0 * TIMES}, "distinct times"),
        ({"band": (13, 8)}, "reversed"),
        ({"band": (8, 8)}, "no width"),
        ({"band": (40, 60)}, "Nyquist frequency of 50"),
        ({"band": (-1, 5)}, "not negative"),
        ({"band": 10}, "two frequencies"),
        ({"band": (0.01, 0.02)}, "less than one cycle"),
        ({"yerr": -1}, "not negative"),
        ({"yerr": [1, 2]}, "each of the 800"),
        ({"kernel": "harmonics"}, "Did you mean 'harmonic'"),
        ({"envelope": "rbf"}, "Unknown envelope"),
        ({"noise": "pink"}, "Unknown noise"),
        ({"method": "advi"}, "Unknown method"),
        ({"solver": "fast"}, "Unknown solver"),
        ({"solver": "kalman", "envelope": "expquad"}, "needs Matérn"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 1.5}, "chains must be"),
        ({"bands": (8, 13)}, "unexpected keyword"),
        ({"priors": [1]}, "must be a dict"),
        ({"priors": {"centre_frequency": 10}}, "Did you mean 'center_frequency'"),
        ({"priors": {"rho": 1}}, "Unknown prior name"),
        ({"priors": {"center_frequency": 20}}, "cannot be fixed at 20"),
        ({"priors": {"scale": 0}}, "cannot be fixed at 0"),
        ({"priors": {"scale": "big"}}, "PyMC distribution"),
        ({"priors": {"scale": pm.Poisson.dist(3)}}, "continuous"),
        ({"priors": {"scale": pm.HalfNormal.dist(pm.HalfNormal.dist())}}, "numbers as its"),
        ({"priors": {"center_frequency": pm.Uniform.dist(1, 2)}}, "no mass"),
        (
            {"data": np.r_[NOISY, np.nan, NOISY, NOISY], "envelope": "expquad", "noise": "auto"},
            "What would work",
        ),
    ],
)
def test_the_cause_is_named_before_anything_compiles(options, message, monkeypatch):
    monkeypatch.setattr(density.Density, "__init__", lambda *_: pytest.fail("reached the compiler"))
    with pytest.raises((ValueError, TypeError), match=message):
        quick_fit(**options)


def test_bad_data_is_refused_without_loading_pymc():
    code = (
        "import sys, pm_cgpr as cg\n"
        "try: cg.fit([], fs=1)\n"
        "except ValueError: print('pymc' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
