"""Trials on one time axis, with their labels and conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.data import arrays
from pm_cgpr.data.covariates import checked_covariates
from pm_cgpr.errors import check_samples
from pm_cgpr.io.names import check_distinct

_TRANSPOSE = "If it is (time, trial), pass data.T."


def _plain(labels: Any) -> np.ndarray:
    """Numbers or text, which every file format can hold."""
    array = np.asarray([str(x) if isinstance(x, tuple) else x for x in labels])
    return array if array.dtype.kind in "iufU" else array.astype(str)


def _groups(option: str, given: Any, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their names, and each trial's as an index."""
    if np.ndim(given) != 1 or len(given) != len(labels):
        raise ValueError(f"{option} must hold one label for each of the {len(labels)} trials.")
    column = pd.Series(given)
    codes, names = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    if codes.min() < 0:
        raise ValueError(f"Trial {labels[codes.argmin()]} has no {option}. Label or drop it.")
    check_distinct(names, f"labels of {option}")
    return _plain(names), codes


@dataclass(frozen=True)
class Trials:
    labels: np.ndarray
    spans: np.ndarray  # (trial, 2): first and last time, infinite where no other trial passes them
    conditions: np.ndarray | None  # their names
    codes: np.ndarray  # each trial's condition, as an index
    subjects: np.ndarray | None = None  # likewise
    subject_codes: np.ndarray | None = None
    covariates: np.ndarray | None = None  # their names
    covariate_values: np.ndarray | None = None  # (trial, covariate)

    @staticmethod
    def build(spans: np.ndarray, labels: Any, condition: Any) -> "Trials":
        count = len(spans)
        labels = np.arange(count) if labels is None else _plain(labels)
        labels = labels if len(set(labels)) == count else np.arange(count)
        if condition is None:
            return Trials(labels, spans, None, np.zeros(count, int))
        names, codes = _groups("condition", condition, labels)
        return Trials(labels, spans, names, codes)

    def in_a_study(self, subject: Any, covariates: Any) -> "Trials":
        trials = self
        if subject is not None:
            names, codes = _groups("subject", subject, self.labels)
            if not 1 < len(names) < len(codes):
                raise ValueError(
                    f"subject names {len(names)} subject(s) among {len(codes)} trials. It takes at "
                    "least two, and some with several trials. Otherwise leave it out."
                )
            trials = replace(self, subjects=names, subject_codes=codes)
        if covariates is None:
            return trials
        names, values = checked_covariates(covariates, self.labels, self.codes, subject is not None)
        return replace(trials, covariates=names, covariate_values=values)

    @property
    def cells(self) -> np.ndarray | None:
        """Each trial's pair of subject and condition, as an index."""
        if self.subject_codes is None:
            return None
        pairs = self.subject_codes * (self.codes.max() + 1) + self.codes
        return np.unique(pairs, return_inverse=True)[1]

    @property
    def has_conditions_within_subjects(self) -> bool:
        cells = self.cells
        return cells is not None and self.subjects is not None and cells.max() >= len(self.subjects)

    def pick(self, trial: Any) -> np.ndarray:
        if trial is None:
            return np.arange(len(self.labels))
        found = pd.Index(self.labels).get_indexer(np.atleast_1d(trial))
        if not len(found) or found.min() < 0:
            first, last = self.labels[[0, -1]]
            raise ValueError(
                f"Unknown trial in {trial!r}: their labels run from {first} to {last}."
            )
        return found


def _structure(y: np.ndarray) -> float:
    """The strongest autocorrelation along the rows, at the first few lags."""
    rows = y / np.maximum(y.std(axis=1, keepdims=True), 1e-300)
    return max(abs(np.mean(rows[:, lag:] * rows[:, :-lag])) for lag in (1, 2, 3))


def orientation_warning(y: np.ndarray) -> str | None:
    """A recording is smooth along time and not across trials. Raises where that is beyond doubt."""
    if len(y) < arrays.MIN_SAMPLES:
        return None
    rest = np.nan_to_num(y - np.nanmean(y, axis=1, keepdims=True))
    rest -= rest.mean(axis=0)  # offsets and a shared response are smooth either way round
    along, across = _structure(rest), _structure(rest.T)
    if across < max(0.3, 2 * along):
        return None
    found = f"data of shape {y.shape} looks like a time series down its columns, not along its rows"
    if len(y) > y.shape[1]:
        raise ValueError(f"{found}. {_TRANSPOSE}")
    return f"The {found}. {_TRANSPOSE}"


def on_one_axis(rows: Any, fs: Any, t: Any, yerr: Any) -> tuple[np.ndarray, ...]:
    """(y, times, yerr, spans): the trials as rows over all their times, with NaN elsewhere."""
    count, longest = len(rows), max(map(len, rows))
    if count > longest and longest < arrays.MIN_SAMPLES:
        raise ValueError(f"data has {count} trials of only {longest} samples. {_TRANSPOSE}")
    if count > arrays.MAX_TRIALS:
        raise ValueError(
            f"data has {count:,} trials of {longest:,} samples, over the limit of "
            f"{arrays.MAX_TRIALS:,} trials. {_TRANSPOSE}"
        )
    if not arrays.is_list_of_rows(t) and (np.ndim(t) < 2 or 1 in np.shape(t)):
        if np.size(t) == count != longest:
            raise ValueError(f"t has a time for each of data's {count} rows. {_TRANSPOSE}")
        times = arrays.sample_times(longest, fs, t)
        columns = [np.arange(len(row)) for row in rows]
    else:
        if len(t) != count:
            raise ValueError(f"t has times for {len(t)} trials, and data has {count}.")
        own = [arrays.sample_times(len(row), fs, x) for row, x in zip(rows, t, strict=True)]
        if any(len(np.unique(x)) < len(x) for x in own):
            raise ValueError("A time repeats within a trial. Average those samples, or drop one.")
        times = np.unique(np.concatenate(own))
        check_samples(count * len(times))
        columns = [np.searchsorted(times, x) for x in own]

    def place(values: Any, name: str) -> np.ndarray:
        out = np.full((count, len(times)), np.nan)
        if list(map(np.size, values)) != list(map(len, columns)):
            raise ValueError(f"{name} must have one number for each sample of each trial.")
        for row, where, own in zip(out, columns, values, strict=True):
            row[where] = arrays.real_array(own, name).squeeze()
        return out

    spans = np.array([[times[where].min(), times[where].max()] for where in columns])
    spans = np.where(spans == [times.min(), times.max()], [-np.inf, np.inf], spans)
    by_trial = arrays.is_list_of_rows(yerr) or np.ndim(yerr) == 2
    return place(rows, "data"), times, place(yerr, "yerr") if by_trial else yerr, spans
