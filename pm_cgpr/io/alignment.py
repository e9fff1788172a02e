"""Matching conditions, subjects and covariates to trials, by label where they carry labels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.io.names import listing, stem

_SUBJECT = re.compile(r"(subj(ect)?|sub|participant)(s|id|no|number)?|id")
_TRIAL = re.compile(r"(trial|epoch)(s|id|label)?")


def _text(labels: Any) -> pd.Index:
    """As 3, 3.0 and "3" name the same subject. Levels are joined as in "subject/trial"."""

    def one(label: Any) -> str:
        if isinstance(label, tuple):
            return "/".join(map(one, label))
        return str(int(label) if isinstance(label, float) and label.is_integer() else label)

    return pd.Index([one(label) for label in labels], dtype=object)


def _is_named(name: Any, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(stem(str(name))))


def _counts_rows(index: pd.Index) -> bool:
    is_key = _is_named(index.name, _SUBJECT) or _is_named(index.name, _TRIAL)
    return not is_key and index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _as_series(given: Any) -> pd.Series | None:
    """None for what carries no labels."""
    if isinstance(given, Mapping):  # its keys are labels, even if they count from zero
        return pd.Series(list(given.values()), pd.Index(list(given), dtype=object))
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        return given.to_series() if given.dims[0] in given.coords else None
    return given if isinstance(given, pd.Series) else None


def _unclear(option: str, why: str) -> ValueError:
    return ValueError(
        f"It is unclear which row of {option} belongs to which trial: {why}. To match by label, "
        "give it an index named 'trial' or 'subject' that holds those labels. To match by "
        "position, pass plain arrays with one value for each trial."
    )


@dataclass(frozen=True)
class TrialLabels:
    trials: pd.Index  # as text
    subjects: pd.Index | None = None  # of each trial, as text

    @staticmethod
    def of(count: int, labels: Any) -> "TrialLabels":
        is_usable = labels is not None and len(set(labels)) == count
        return TrialLabels(_text(labels if is_usable else range(count)))

    def with_subjects(self, subject: Any) -> "TrialLabels":
        fits = np.ndim(subject) == 1 and len(subject) == len(self.trials)
        return replace(self, subjects=_text(np.asarray(subject))) if fits else self

    @property
    def _are_counted(self) -> bool:
        return self.trials.equals(_text(range(len(self.trials))))

    def _by_subject(self, table: Any, keys: pd.Index, option: str) -> Any:
        assert self.subjects is not None
        if keys.equals(self.subjects):
            return table
        if len(missing := self.subjects.unique().difference(keys)):
            raise ValueError(f"{option} has no row for subject {listing(list(missing))}.")
        if (pd.DataFrame(table).groupby(keys.to_numpy()).nunique(dropna=False) > 1).any(axis=None):
            raise _unclear(
                option, "a subject has several rows, and they are not in the data's order"
            )
        first = ~keys.duplicated()
        return table[first].iloc[keys[first].get_indexer(self.subjects)]

    def _by_position(self, table: Any, keys: pd.Index, option: str) -> Any:
        """Row numbers may be meant as labels too, which matters only if those are out of order."""
        if set(keys) == set(self.trials) and not keys.equals(self.trials):
            raise _unclear(option, "its rows are numbered as the trials are, but in another order")
        if self.subjects is None or len(keys) == len(self.trials):
            return table
        if set(keys) != set(self.subjects):
            return table
        if not keys.equals(self.subjects.unique()):
            raise _unclear(option, "it has a row for each subject, but does not say whose")
        return self._by_subject(table, keys, option)

    def _ordered(self, table: Any, option: str) -> Any:
        """A Series or DataFrame with a row for each trial, unless it has a wrong length."""
        index = table.index
        if index.nlevels > 1 and not self.trials.isin(_text(index)).all():
            levels = [
                x for x in index.names if _is_named(x, _SUBJECT) and self.subjects is not None
            ]
            levels += [x for x in index.names if _is_named(x, _TRIAL)]
            return self._by_levels(table, levels, option)
        keys, count = _text(index), len(self.trials)
        if _counts_rows(index):
            return self._by_position(table, keys, option)
        is_numbered = index.dtype.kind in "iu" and not _is_named(index.name, _TRIAL)
        if self.subjects is not None and not _is_named(index.name, _TRIAL):
            shared = self.subjects.isin(keys)
            # Row numbers may hold the subjects' numbers by chance.
            by_chance = is_numbered and len(keys) == count and set(keys) != set(self.subjects)
            is_of_trials = self.trials.isin(keys).all()
            is_of_trials = is_of_trials and (len(keys) == count or not self._are_counted)
            if _is_named(index.name, _SUBJECT) or (
                shared.any() and not (by_chance or is_of_trials)
            ):
                return self._by_subject(table, keys, option)
        if keys.equals(self.trials):
            return table
        found = self.trials.isin(keys)
        if not found.any() or (self._are_counted and is_numbered):
            return self._by_position(table, keys, option)
        if not found.all():
            raise _unclear(option, f"it has no row labelled {self.trials[found.argmin()]}")
        if not keys.is_unique:
            raise _unclear(option, f"it has several rows labelled {keys[keys.duplicated()][0]}")
        return table.iloc[keys.get_indexer(self.trials)]

    def _by_levels(self, table: Any, levels: list[Any], option: str) -> Any:
        """By the level that names each trial, or else by that of the subjects."""
        indexes = [table.index.get_level_values(level) for level in levels]
        named = [x for x in indexes if x.is_unique] or indexes[:1]
        if not named or (not named[0].is_unique and _is_named(named[0].name, _TRIAL)):
            return table
        return self._ordered(table.set_axis(named[0]), option)

    def values(self, given: Any, option: str) -> Any:
        """One value for each trial, in their order."""
        series = _as_series(given)
        return given if series is None else self._ordered(series, option).reset_index(drop=True)

    def _key_columns(self, table: pd.DataFrame) -> list[Any]:
        """Those that say whose row it is. A trial's number may be a covariate in its own right."""
        keys = []
        for name, column in table.items():
            if _is_named(name, _SUBJECT) and self.subjects is not None:
                is_other = stem(str(name)) == "id" and not self.subjects.isin(_text(column)).any()
                keys += [] if is_other else [name]
            elif _is_named(name, _SUBJECT) and stem(str(name)) != "id":
                raise ValueError(
                    f"The covariate {name!r} labels subjects, and can have no slope. Pass each "
                    "trial's subject as subject=."
                )
            elif _is_named(name, _TRIAL) and column.dtype.kind not in "iuf":
                keys.append(name)
            elif _is_named(name, _TRIAL) and table.shape[1] > 1:
                labels = _text(column)
                if self.trials.isin(labels).all() and not labels.equals(self.trials):
                    raise _unclear("covariates", f"its column {name!r} is not in the data's order")
        return keys

    def table(self, covariates: Any, option: str = "covariates") -> Any:
        """Covariates in the order of the trials. What is no table passes unchecked."""
        if isinstance(covariates, xr.Dataset):
            covariates = dict(covariates.data_vars)
        if isinstance(covariates, Mapping):
            covariates = self._from_columns(covariates)
        if isinstance(covariates, pd.DataFrame):
            keys = self._key_columns(covariates)
            table = covariates.set_index(keys) if keys else covariates
            return self._ordered(table, option).reset_index(drop=True)
        return self.values(covariates, option)

    def _from_columns(self, columns: Mapping[Any, Any]) -> Any:
        """Columns that share their labels make one table. Others are each matched alone."""
        labelled = {name: x for name, y in columns.items() if (x := _as_series(y)) is not None}
        indexes = [x.index for x in labelled.values()]
        are_alike = all(x.equals(indexes[0]) for x in indexes)
        shapes = {np.shape(labelled.get(name, x)) for name, x in columns.items()}
        are_alike = are_alike and len(labelled) in (0, len(columns))
        if are_alike and [*map(len, shapes)] == [1] and (labelled or shapes != {self.trials.shape}):
            return pd.DataFrame(labelled or dict(columns))
        each = {name: self.values(x, f"the covariate {name!r}") for name, x in columns.items()}
        if {np.shape(x) for x in each.values()} != {self.trials.shape}:
            return each
        return pd.DataFrame(each).set_axis(self.trials.rename("trial"))
