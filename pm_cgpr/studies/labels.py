"""From `condition`, `subject` and `covariates` to tables with a row for each trial."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.io.alignment import TrialLabels
from pm_cgpr.io.names import check_distinct, find, listing


@dataclass(frozen=True, kw_only=True)
class Labels:
    subject: pd.Series
    factors: pd.DataFrame
    covariates: pd.DataFrame
    notes: tuple[str, ...] = ()

    def only(self, kept: np.ndarray) -> "Labels":
        return replace(
            self,
            subject=self.subject[kept],
            factors=self.factors[kept],
            covariates=self.covariates[kept],
        )


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Categories keep their order, even where the subjects have different ones."""
    joined = pd.concat(tables, ignore_index=True)
    for name in joined:
        columns = [table[name] for table in tables if name in table]
        if all(isinstance(x.dtype, pd.CategoricalDtype) for x in columns):
            levels = dict.fromkeys(level for x in columns for level in x.cat.categories)
            joined[name] = pd.Categorical(joined[name].astype(object), list(levels))
    return joined


@dataclass(frozen=True, kw_only=True)
class _Matcher:
    known: pd.DataFrame  # what the data say of each trial
    counts: dict[Any, int]  # of the trials in each block
    labels: TrialLabels

    def _named(self, name: str, option: str) -> pd.Series:
        if not self.known.shape[1]:
            raise ValueError(
                f"{option} must give a value for each trial: data has no named labels."
            )
        return self.known.iloc[:, find(list(self.known), name, f"{option}=", "label")]

    def _end_to_end(self, given: Any) -> Any:
        """One list or table, if each block was given its own."""
        if isinstance(given, Mapping) and set(given) >= set(self.counts):
            parts = [given[name] for name in self.counts]
        elif isinstance(given, list | tuple) and len(given) == len(self.counts):
            parts = list(given)
            if None not in self.counts and all(map(np.isscalar, parts)):  # one for each subject
                return np.repeat(parts, list(self.counts.values()))
        else:
            return given
        if not all(isinstance(x, Mapping) or np.ndim(x) for x in parts):
            return given
        parts = [
            pd.DataFrame(x if isinstance(x, Mapping | pd.DataFrame) else pd.Series(x))
            for x in parts
        ]
        for part, (name, count) in zip(parts, self.counts.items(), strict=True):
            if len(part) != count:
                raise ValueError(f"Subject {name!r} has {count} trials, and {len(part)} labels.")
        joined = _joined(parts)
        return joined[0].rename(None) if list(joined) == [0] else joined

    def column(self, given: Any, option: str) -> pd.Series:
        if isinstance(given, str):
            return self._named(given, option)
        values = self.labels.values(self._end_to_end(given), option)
        if np.ndim(values) != 1 or len(values) != len(self.known):
            raise ValueError(
                f"{option} must hold one value for each of the {len(self.known)} trials."
            )
        return pd.Series(values, name=getattr(given, "name", None))

    def _are_names(self, given: Any) -> bool:
        is_text = isinstance(given, list | tuple) and all(isinstance(x, str) for x in given)
        return (
            is_text
            and len(given) != len(self.known)
            and len(set(given)) == len(given)
            and bool(self.known.shape[1])
        )

    def table(self, given: Any, option: str, default_name: str) -> pd.DataFrame:
        if given is None:
            return pd.DataFrame(index=self.known.index)
        if self._are_names(given):
            return pd.DataFrame({name: self._named(name, option) for name in given})
        given = dict(given.data_vars) if isinstance(given, xr.Dataset) else self._end_to_end(given)
        if isinstance(given, pd.DataFrame):
            table = self.labels.table(given, option)
            if len(table) != len(self.known):
                raise ValueError(
                    f"{option} has {len(table)} rows. It must have one for each of the "
                    f"{len(self.known)} trials, or be indexed by subject."
                )
            return table
        if isinstance(given, Mapping) and any(self._is_a_column(x) for x in given.values()):
            if "subject" in given:
                return self.table(pd.DataFrame(given), option, default_name)
            return pd.DataFrame({x: self.column(y, f"{option} {x!r}") for x, y in given.items()})
        column = self.column(given, option)
        return column.to_frame(default_name if column.name is None else column.name)

    def sources(self, condition: Any) -> dict[str, Any]:
        """For each factor that was given by a name, the data's own label that it is."""
        if isinstance(condition, str):
            return {str(name := self._named(condition, "condition").name): name}
        if self._are_names(condition):
            return {name: self._named(name, "condition").name for name in condition}
        if not isinstance(condition, Mapping) or not any(
            map(self._is_a_column, condition.values())
        ):
            return {}
        names = {str(x): y for x, y in condition.items() if isinstance(y, str)}
        return {x: self._named(y, "condition").name for x, y in names.items()}

    def _is_a_column(self, value: Any) -> bool:
        """As opposed to the value of one subject or trial."""
        if isinstance(value, str):
            return value in self.known
        return isinstance(value, Mapping) or np.ndim(value) > 0


def _in_a_lasting_order(
    factors: pd.DataFrame, from_metadata: list[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """With sorted levels for the factors from metadata, and notes on which way each effect runs.

    MNE saves metadata without the order of their categories, and which level comes first in the
    trials is chance. Sorted, they give an effect the same sign from a file as from memory.
    """
    notes = []
    for name, column in factors[from_metadata].items():
        check_distinct(column.dropna().unique(), f"levels of {name}")
        levels = pd.Categorical(column.astype(object)).categories
        if not isinstance(column.dtype, pd.CategoricalDtype):
            factors = factors.assign(**{str(name): pd.Categorical(column, levels)})
            if len(levels) == 2:
                notes.append(f"{name} is {levels[1]} less {levels[0]}, as metadata are sorted.")
        elif not levels.equals(column.cat.remove_unused_categories().cat.categories):
            notes.append(
                f"{name} keeps the order of its categories, which MNE does not save. From a file "
                f"it would be {listing(list(levels))}."
            )
    return factors, tuple(notes)


def trial_labels(
    known: Mapping[Any, pd.DataFrame],
    metadata: Collection[str],
    *,
    condition: Any,
    subject: Any,
    covariates: Any,
) -> Labels:
    """`known` holds what each block says of its trials. A single block has the name None.

    `metadata` names the columns there that come from the metadata of Epochs.
    """
    table, counts = _joined(list(known.values())), {x: len(y) for x, y in known.items()}
    names = [x if block is None else f"{block}/{x}" for block, y in known.items() for x in y.index]
    matcher = _Matcher(known=table, counts=counts, labels=TrialLabels.of(len(table), names))
    if None not in known and subject is not None:
        raise ValueError("data holds one entry for each subject already. Leave subject out.")
    if subject is None:
        subjects = pd.Series([name for name, count in counts.items() for _ in range(count)])
    elif (subjects := matcher.column(subject, "subject")).isna().any():
        raise ValueError(
            f"Trial {names[subjects.isna().argmax()]} has no subject. Label or drop it."
        )
    if subject is not None or None not in known:
        matcher = _Matcher(
            known=table, counts=counts, labels=matcher.labels.with_subjects(subjects)
        )
    if condition is None and "condition" in table and table["condition"].nunique() > 1:
        condition = "condition"
    check_distinct(subjects.dropna().unique(), "subjects")
    factors = matcher.table(condition, "condition", "condition")
    slopes = matcher.table(covariates, "covariates", "covariate")
    check_distinct(factors, "factors")
    check_distinct(slopes, "covariates")
    from_metadata = [x for x, y in matcher.sources(condition).items() if y in metadata]
    factors, notes = _in_a_lasting_order(factors.rename(columns=str), from_metadata)
    return Labels(
        subject=subjects.fillna("").astype(str),
        factors=factors,
        covariates=slopes.rename(columns=str),
        notes=notes,
    )
