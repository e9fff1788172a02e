"""Subjects, covariates and the population that they were drawn from."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from benchmarks import events
from benchmarks.events import T
from pm_cgpr.compat import group
from pm_cgpr.fitting import recording_from, request_from
from pm_cgpr.results.population import Population
from tests.helpers import quick_fit

STUDY, TRUTHS = events.subjects(np.random.default_rng(0), count=4, each=6)
DOSE = STUDY["covariates"]["dose"].values


def trials_of(data, **options):
    return recording_from(data, request_from(**options)).trials


def population_draws(amplitudes, **labels):
    """Of trials whose amplitudes are known exactly, as are their frequencies, a tenth of those."""
    count, draws = len(amplitudes), 20_000
    trials = trials_of(np.random.default_rng(0).normal(size=(count, 200)), fs=100, **labels)
    courses = {"frequency": np.full((draws, 2, 1, 1), np.mean(amplitudes) / 10)}
    population = Population(trials, np.arange(count), courses, draws, seed=0)
    for k, amplitude in enumerate(amplitudes):
        population.add(np.full((draws, 1, 1), amplitude), np.full((draws, 1, 1), amplitude / 10), k)
    return population.dataset(
        xr.DataArray(np.zeros((1, draws, 1)), dims=("chain", "draw", "time")), None
    )


def assert_is_students_interval(draws, values):
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    np.testing.assert_allclose(
        np.quantile(draws, [0.05, 0.95]), expected, atol=0.04 * np.ptp(expected)
    )


def test_the_population_band_is_students_interval_over_trials():
    amplitudes = np.random.default_rng(1).normal(100, 1, 7)
    found = population_draws(amplitudes)
    assert_is_students_interval(found["population_amplitude"], amplitudes)
    assert_is_students_interval(found["population_frequency"], amplitudes / 10)


def test_a_contrast_within_subjects_is_the_paired_interval_however_many_trials_they_have():
    rng = np.random.default_rng(1)
    cells = rng.normal(1000, 5, (6, 1)) + rng.normal([0, 1], 1, (6, 2))
    subject, condition = np.repeat(
        np.indices((6, 2)).reshape(2, -1), rng.integers(1, 5, 12), axis=1
    )
    found = population_draws(cells[subject, condition], subject=subject, condition=condition)
    assert_is_students_interval(found["amplitude_contrast"], np.diff(cells).ravel())


@pytest.mark.slow
def test_a_study_is_recovered_and_saved_whole():
    fit = quick_fit(
        **STUDY, t=T, noise="ou", envelope="matern32", method="nuts", chains=2, draws=90
    )
    posterior = group(fit.idata, "posterior")
    assert posterior["ou_scale"].dims[-1] == "subject"
    assert list(posterior["scale_slope"]["covariate"].values) == ["dose"]
    for name, truth in TRUTHS.items():
        assert abs(posterior[name].mean() - truth) < 3.5 * posterior[name].std()
    assert posterior["scale_slope"].std() < 0.15
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded) == str(fit)
    xr.testing.assert_identical(loaded.bands(draws=8), fit.bands(draws=8))
    assert "how subjects vary" in fit.plot().axes[0].get_title("right")


@pytest.mark.slow
def test_a_slope_is_per_unit_of_the_covariate():
    options = {"data": STUDY["data"], "t": T, "envelope": "matern32", "draws": 50}
    plain, milli = (
        group(quick_fit(**options, covariates={"dose": x}).idata, "posterior")["scale_slope"]
        for x in (DOSE, 7 + 1000 * DOSE)
    )
    assert 1000 * float(milli.mean()) == pytest.approx(float(plain.mean()), abs=0.03)
    assert float(plain.mean()) == pytest.approx(0.2, abs=0.15)


def epochs(subject):
    own = STUDY["subject"] == subject
    codes = 1 + (STUDY["condition"][own] == "task")
    return mne.EpochsArray(
        STUDY["data"][own, None],
        mne.create_info(["C3"], 100, "eeg"),
        np.column_stack([300 * np.arange(own.sum()), 0 * codes, codes]),
        tmin=-1,
        event_id={"rest": 1, "task": 2},
        metadata=pd.DataFrame({"dose": DOSE[own]}),
        verbose="error",
    )


def test_epochs_for_each_subject_bring_their_labels_and_metadata():
    trials = trials_of({"s1": epochs(0), "s2": epochs(1)}, covariates=["dose"])
    assert list(trials.subjects[trials.subject_codes]) == ["s1"] * 6 + ["s2"] * 6
    assert list(trials.conditions[trials.codes]) == ["rest", "task"] * 6
    np.testing.assert_array_equal(trials.covariate_values[:, 0], DOSE[:12])
    assert len(trials_of([epochs(k) for k in range(3)]).subjects) == 3
    with pytest.raises(ValueError, match="dose"):
        trials_of([epochs(0), epochs(1)], covariates=["age"])


@pytest.mark.slow
def test_plot_trials_shows_the_trials_own_labels():
    data = xr.DataArray(STUDY["data"][:4], {"trial": [7, 19, 23, 40], "time": T}, ["trial", "time"])
    figure = quick_fit(data, fs=None, envelope="matern32", draws=20).plot_trials()
    figure.canvas.draw()
    shown = [x.get_text() for x in figure.axes[-1].get_xticklabels()]
    assert [x for x in shown if x] == ["7", "19", "23", "40"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": [0, 1]}, "each of the 24 trials"),
        ({"subject": [None, *STUDY["subject"][1:]]}, "Trial 0 has no subject"),
        ({"covariates": {"dose": DOSE[:5]}}, "24"),
        ({"covariates": {"dose": np.r_[np.nan, DOSE[1:]]}}, "NaN|missing"),
        ({"covariates": {"dose": np.ones(24)}}, "constant|the same"),
        ({"covariates": {"dose": DOSE, "twice": 2 * DOSE + 1}}, "collinear with .*'dose'"),
        ({"covariates": {"task": np.arange(24) % 2}}, "collinear with the conditions"),
        ({"pooling": "none"}, "pooling"),
        ({"data": STUDY["data"][0], "condition": None}, "one series"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(**STUDY | options, t=T)


@pytest.mark.slow
def test_a_condition_that_starts_with_an_underscore_is_in_the_legends():
    condition = ["_pre", "_pre", "post", "post"]
    fit = quick_fit(STUDY["data"][:4], t=T, condition=condition, envelope="matern32", draws=20)
    for figure in (fit.plot_trials(), fit.plot()):
        names = [text.get_text().split()[0] for text in figure.axes[0].get_legend().get_texts()]
        assert names == ["_pre", "post"]
