"""Conditions, subjects and covariates go by their labels, or are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pm_cgpr.fitting import recording_from, request_from

Y = np.random.default_rng(0).normal(size=(12, 50))
IDS, AGE = np.array([2, 0, 3, 1]), np.array([20.0, 35, 40, 61])
NUMBERS, AGES = np.repeat(IDS, 3), np.repeat(AGE, 3)
NAMES, TRIALS = [f"s{k}" for k in NUMBERS], [f"trial{k}" for k in range(12)]
PEOPLE = NAMES[::3]
SHUFFLE = np.random.default_rng(0).permutation(12)


def trials_of(labels=TRIALS, **options):
    data = Y if labels is None else xr.DataArray(Y, {"trial": labels}, ("trial", "time"))
    return recording_from(data, request_from(fs=50, **options)).trials


def ages(index=None, values=AGES, **columns):
    return pd.DataFrame(columns | {"age": values}, index)


MATCHED = {
    "arrays": {"covariates": {"age": AGES}},
    "by trial": {"covariates": ages(TRIALS).sort_index()},
    "a series": {"covariates": ages(TRIALS)["age"].sort_index()},
    "a dict of series": {"covariates": {"age": ages(TRIALS)["age"].sort_index()}},
    "a dict by trial": {"covariates": {"age": dict(sorted(zip(TRIALS, AGES, strict=True)))}},
    "xarray": {"covariates": {"age": xr.DataArray(AGES, {"trial": TRIALS})[SHUFFLE]}},
    "a column of trials": {"covariates": ages(trial=TRIALS).iloc[SHUFFLE]},
    "spare rows": {"covariates": ages(["x", *TRIALS], [0, *AGES])},
    "epochs left": {"labels": 2 * np.arange(12), "covariates": ages(2 * np.arange(12))[::-1]},
    "rows that were filtered": {"labels": None, "covariates": ages(2 * np.arange(12))},
    "filtered, with subjects": {"subject": NUMBERS, "covariates": ages(np.r_[0:5, 7:14])},
    "by subject": {"subject": NAMES, "covariates": ages(PEOPLE, AGE).sort_index()},
    "by subject, repeated": {"subject": NAMES, "covariates": ages(NAMES).sort_index()},
    "by subject's number": {"subject": NUMBERS, "covariates": ages(IDS, AGE)},
    "a column of subjects": {"subject": NUMBERS, "covariates": ages(None, AGE, subject=IDS)},
    "the same in a dict": {"subject": NUMBERS, "covariates": {"subject": NUMBERS, "age": AGES}},
    "a dict by subject": {
        "subject": NUMBERS,
        "covariates": {"age": dict(sorted(zip(IDS, AGE, strict=True)))},
    },
    "subjects in order": {"subject": np.repeat(range(4), 3), "covariates": {"age": AGE}},
    "two levels": {
        "subject": NAMES,
        "covariates": ages(subject=NAMES, trial=TRIALS).set_index(["subject", "trial"])[::-1],
    },
}


@pytest.mark.parametrize("case", MATCHED)
def test_each_trial_gets_its_own_covariate(case):
    trials = trials_of(**MATCHED[case])
    assert list(trials.covariates) == ["age"]
    np.testing.assert_array_equal(trials.covariate_values[:, 0], AGES)


def test_covariates_of_subjects_and_of_trials_go_together():
    dose = pd.Series(np.arange(12.0) % 5, TRIALS)
    covariates = {"age": pd.Series(AGE, PEOPLE).sort_index(), "dose": dose[::-1], "trial": SHUFFLE}
    found = trials_of(subject=NAMES, covariates=covariates).covariate_values
    np.testing.assert_array_equal(found.T, [AGES, dose, SHUFFLE])


def test_conditions_and_subjects_go_by_label_too():
    groups = dict(zip(PEOPLE, "aabb", strict=True))
    subject = pd.Series(NAMES, TRIALS).sort_index()
    for condition in (groups, pd.Series(groups)[::-1], subject.map(groups)):
        trials = trials_of(subject=subject, condition=condition)
        assert list(trials.subjects[trials.subject_codes]) == NAMES
        assert "".join(trials.conditions[trials.codes]) == "aaaaaabbbbbb"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": NUMBERS, "covariates": {"age": AGE}}, "does not say whose"),
        ({"labels": None, "covariates": ages().iloc[SHUFFLE]}, "in another order"),
        ({"labels": None, "condition": pd.Series(NAMES).iloc[SHUFFLE]}, "in another order"),
        ({"labels": SHUFFLE, "covariates": ages()}, "in another order"),
        ({"covariates": ages(["x", *TRIALS[1:]])}, "no row labelled trial0"),
        ({"subject": NAMES, "covariates": ages(PEOPLE[1:], AGE[1:])}, "no row for subject s2"),
        ({"subject": NAMES, "covariates": ages(sorted(NAMES), range(12))}, "several rows"),
        ({"covariates": ages(subject=NUMBERS)}, "labels subjects"),
    ],
)
def test_what_could_be_matched_in_two_ways_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        trials_of(**options)


def test_plain_arrays_go_by_position_whatever_the_labels():
    found = trials_of(SHUFFLE, covariates={"age": AGES}).covariate_values
    np.testing.assert_array_equal(found[:, 0], AGES)
