import numba

from pm_cgpr.compiling import announcing_compilation


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for expected in (1, 0):
        with announcing_compilation(show=True):
            assert double(1) == double(1.0) == 2
        assert capsys.readouterr().err.count("Compiling") == expected
