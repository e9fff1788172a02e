"""Default models on public recordings. `benchmarks/recordings.py` runs them all under NUTS."""

import numpy as np
import pytest
from scipy import signal

import pm_cgpr as cg
from benchmarks.data import CASES, agreement, carbon_dioxide, variable_star
from pm_cgpr.baselines import band_pass
from tests.helpers import median_of, quick_fit

pytestmark = [pytest.mark.usefixtures("recordings"), pytest.mark.slow]


def default_fit(case, y, **options):
    return quick_fit(y, fs=case.fs, band=case.band, noise="auto", **options)


def assert_agrees(fit, case, y, locking="locking"):
    median = fit.bands(draws=200).sel(bound="median")
    analytic = signal.hilbert(band_pass(y - y.mean(), case.fs, case.band))
    found = agreement(median["amplitude"].values, median["phase"].values, analytic)
    assert median_of(fit, "center_frequency") == pytest.approx(case.peak, abs=0.6)
    assert found["correlation"] > 0.85
    assert 0.8 < found["size"] < 1.2
    assert found[locking] > 0.9


def test_alpha_under_nuts_with_clean_diagnostics():
    case = CASES["S003 eyes closed"]
    fit = default_fit(case, y := 1e-13 * case.load() + 1e-6, method="nuts", draws=1000)
    assert fit.warnings == ()
    assert_agrees(fit, case, y)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("name", ["S002 eyes closed", "theta", "beta"])
def test_agreement_with_band_pass_and_hilbert(name, filtered):
    case = CASES[name]
    y = band_pass(case.load(), case.fs, (1, 30), order=4) if filtered else case.load()
    # Beta comes in bursts, and between them a 13-30 Hz filter follows other activity.
    assert_agrees(
        default_fit(case, y), case, y, "weighted locking" if name == "beta" else "locking"
    )


@pytest.mark.parametrize("person", ["S002", "S003"])
def test_alpha_falls_when_the_eyes_open(person):
    cases = CASES[f"{person} eyes open"], CASES[f"{person} eyes closed"]
    opened, closed = (
        default_fit(x, x.load()).bands(draws=50)["amplitude"][1].mean() for x in cases
    )
    assert opened < 0.45 * closed


@pytest.mark.parametrize(
    ("file", "column", "band", "expected"),
    [
        ("rigol_NewFile1.csv", "CH2", (20, 50), (32.2, 32.8)),
        ("phyphox_Raw Data.csv", "Acceleration y", (0.8, 2), (1.15, 1.3)),
    ],
)
def test_exports_need_only_the_column_and_the_band(recordings, file, column, band, expected):
    fit = quick_fit(cg.read(recordings / file, column), fs=None, band=band, noise="auto")
    assert expected[0] < median_of(fit, "center_frequency") < expected[1]


@pytest.mark.parametrize("column", ["EXG Channel 6", "EXG Channel 7"])
def test_alpha_is_found_among_blinks_and_clenches(recordings, column):
    """It has humps at 10.2 and 11.5 Hz, so one rhythm's centre belongs at their centre of mass."""
    series = cg.read(recordings / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", column)
    frequency, power = signal.welch(series.values, 250, nperseg=1000)
    alpha = (frequency >= 9) & (frequency <= 13)
    expected = np.average(frequency[alpha], weights=power[alpha] - power[alpha].min())
    fit = quick_fit(series, fs=None, band=(8, 13), noise="auto")
    assert median_of(fit, "center_frequency") == pytest.approx(expected, abs=0.3)


def test_the_search_finds_the_bump_that_leaves_the_harmonics_to_the_rhythm():
    """The mode with the bump on the second harmonic has exp(-62) of the best one's mass."""
    case = CASES["beta"]
    fit = default_fit(case, case.load(), kernel="periodic")
    assert median_of(fit, "bump_frequency") > 3 * median_of(fit, "center_frequency")


def test_period_of_a_variable_star():
    fit = quick_fit(**variable_star(), noise="auto")
    assert 1 / median_of(fit, "center_frequency") == pytest.approx(0.513424783, rel=1e-4)


def test_one_cycle_a_year_on_a_trend():
    median = quick_fit(**carbon_dioxide(), noise="auto").bands().sel(bound="median")
    np.testing.assert_allclose(median["frequency"], 1, atol=0.01)
    np.testing.assert_allclose(median["amplitude"], 2.8, atol=0.6)
