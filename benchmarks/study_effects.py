"""What `fit_study` finds, beside MNE's cluster test on Morlet amplitudes of the same studies.

    python -m benchmarks.study_effects [CASE ...]

Every test is at 10%, and every interval is 90%.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
import pandas as pd

import pm_cgpr as cg
from benchmarks import study_cases as cases
from benchmarks.study import each_saved

LEVEL = 0.1
_PERMUTED = {"n_permutations": 500, "rng": 0, "verbose": "error"}
_CAUSES = ("strength differs", "background beside", "evoked response")


@dataclass(frozen=True)
class Case:
    make: Callable[[np.random.Generator], dict]
    studies: int
    terms: tuple[str, ...] | None = None  # that are scored. By default all
    truth: float | None = None  # of "change" over the window, for the rhythm
    has_peer: bool = True


def _changes(y: np.ndarray, options: dict) -> tuple[np.ndarray, np.ndarray]:
    """(trial, channel, time) of amplitude after the baseline, and its mean in the baseline."""
    t, (low, high), (start, end) = options["t"], options["band"], options["baseline"]
    frequencies = np.linspace(low, high, 6)[1:-1]
    rate, y = 1 / (t[1] - t[0]), y.reshape(len(y), -1, len(t))
    found = mne.time_frequency.tfr_array_morlet(y, rate, frequencies, 5, verbose="error")
    size = np.abs(found).mean(axis=2)
    is_tested = (t > end) & (t < t[-1] - 2 / low)  # the wavelet falls off toward the ends
    return size[..., is_tested], size[..., (t >= start) & (t <= end)].mean(-1, keepdims=True)


def _cluster_p(curves: np.ndarray, group: np.ndarray | None = None) -> float:
    if group is None:
        found = mne.stats.permutation_cluster_1samp_test(curves, **_PERMUTED)
    else:
        found = mne.stats.permutation_cluster_test([curves[~group], curves[group]], **_PERMUTED)
    return found[2].min(initial=1)


def cluster_tests(options: dict, terms: list[str]) -> dict[str, float]:
    """The p-value of each term, from each unit's contrast."""
    y, labels = options["data"], pd.DataFrame(options.get("condition", []))
    labels = labels.rename(columns={0: "condition"}).astype(bool)
    if isinstance(y, list):
        within, is_task = labels.columns[0], labels.iloc[: len(y[0]), 0].to_numpy()
        each = [[_changes(x[own], options) for own in (~is_task, is_task)] for x in y]
        curves = np.array([[np.log(a.mean(0) / b.mean(0))[0] for a, b in x] for x in each])
        labels = labels.iloc[:: len(y[0]), 1:]
    else:
        within, (later, baseline) = "channel", _changes(y, options)
        curves = (later - baseline) / baseline.mean(axis=0)
    found = {}
    for term in terms:
        names = term.split(":")
        contrast = curves[:, 1] - curves[:, 0] if within in names else curves.mean(axis=1)
        groups = [labels[x].to_numpy() for x in names if x in labels]
        found[term] = _cluster_p(contrast, *groups)
    return found


def one(name: str, seed: int) -> dict:
    case = CASES[name]
    options = case.make(np.random.default_rng([seed, list(CASES).index(name)]))
    study = cg.fit_study(**options, draws=100, random_seed=seed, progressbar=False)
    row = {}
    for of in ("band", "rhythm"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = study.effects(of=of)
        said = [str(x.message) for x in caught] + [x for x in study.warnings if "evoked" in x]
        is_warned = any(cause in x for x in said for cause in _CAUSES)
        terms = list(case.terms or table.index)
        row |= {f"{of}: {x}": table.loc[x, "p_value"] < LEVEL for x in terms}
        row[f"warned, {of}"] = is_warned
        row[f"claimed in silence, {of}"] = row[f"{of}: {terms[0]}"] and not is_warned
    if case.has_peer:
        row |= {f"clusters: {x}": p < LEVEL for x, p in cluster_tests(options, terms).items()}
    if case.truth is not None:
        for of in ("band", "rhythm"):
            found = study.effects(cases.WINDOW, of).loc["change"]
            row |= {f"{of} {x}": found[x] for x in ("median", "lower", "upper")}
        row["rhythm covered"] = row["rhythm lower"] <= case.truth <= row["rhythm upper"]
        lower, _, upper = study.bands()["amplitude_change"].sel(time=slice(*cases.WINDOW)).values
        row["curve covered"] = np.mean(
            (lower <= np.exp(case.truth)) & (np.exp(case.truth) <= upper)
        )
    return row


NO_EFFECT = {
    "simulated": Case(cases.one_subject, 120),
    "simulated-subjects": Case(cases.subjects, 60),
    "shuffled-labels": Case(cases.shuffled_labels, 60, ("condition", "condition:channel")),
    "made-up-events": Case(cases.made_up_events, 120),
    "made-up-subjects": Case(cases.made_up_subjects, 60),
}
CASES = NO_EFFECT | {
    "small-fall": Case(cases.small_fall, 100, truth=np.log(0.95)),
    "brief-fall": Case(cases.brief_fall, 100),
    "real-trials": Case(cases.real_trials, 400),
    "interaction": Case(partial(cases.one_subject, interaction=-0.5), 100, ("condition:channel",)),
    "subjects-differ": Case(partial(cases.subjects, change=-0.3), 80, ("change",), -0.3, False),
    "unequal-groups": Case(
        partial(cases.subjects, count=12, change=-0.35, spread=0.05, strengths=(2, 0.7), trials=30),
        40,
        ("group",),
        -0.35,
        False,
    ),
    "unequal-channels": Case(cases.unequal_channels, 80, ("channel",), np.log(0.7), False),
    "louder-background": Case(cases.louder_background, 40, has_peer=False),
    "evoked-potential": Case(cases.evoked_potential, 40, has_peer=False),
    "real-trials-at-rest": Case(cases.real_trials_at_rest, 400),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    names, without_effect = sys.argv[1:] or list(CASES), []
    tasks = [(name, seed) for name in names for seed in range(CASES[name].studies)]
    found = each_saved(one, tasks, "study-effects").astype(float)
    for name, rows in found.groupby([name for name, _ in tasks], sort=False):
        rows = rows.dropna(axis=1)
        if "band median" in rows:  # the filtered signal's true change is the mean over all studies
            truth = rows["band median"].mean()
            rows["band covered"] = (rows["band lower"] <= truth) & (truth <= rows["band upper"])
        shown = rows.drop(columns=rows.filter(regex="lower|upper").columns).mean()
        print(f"{name}:", "; ".join(f"{x} {y:.2f}" for x, y in shown.items()))
        without_effect += [rows] * (name in NO_EFFECT)
    for test in ("band", "rhythm", "clusters") if without_effect else ():
        every = pd.concat(without_effect).filter(like=f"{test}:")
        print(
            f"No effect, {test}: {np.nanmean(every):.3f} of {every.count().sum()} terms;", end=" "
        )
        print("by term", every.mean().round(3).tolist())
