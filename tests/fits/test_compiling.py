import numba
import numpy as np
import pytest

import pm_cgpr as cg
from pm_cgpr.compiling import announcing_compilation
from pm_cgpr.inference import precompile, trajectory


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for expected in (1, 0):
        with announcing_compilation(show=True):
            assert double(1) == double(1.0) == 2
        assert capsys.readouterr().err.count("Compiling") == expected


@pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
def test_the_second_process_compiles_the_very_sampler_that_a_fit_calls():
    precompile.compile_the_sampler()
    y = np.cos(0.6 * np.arange(100)) + np.random.default_rng(0).normal(0, 0.5, 100)
    cg.fit(y, 100, noise="white", chains=2, random_seed=1, progressbar=False)
    assert len(trajectory.advance.signatures) == 1
