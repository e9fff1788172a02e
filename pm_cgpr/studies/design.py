"""A study's factors, cells and terms. This is the one place that builds its design matrix.

The units are the subjects, or the trials if there is one subject. A factor lies within the units,
as the channel does, or between them. A group is a combination of the factors between them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import linalg

from pm_cgpr.data.covariates import checked_covariates
from pm_cgpr.io.names import check_distinct, listing
from pm_cgpr.studies.labels import Labels

_MOST_CELLS = 1024


@dataclass(frozen=True, kw_only=True)
class Factor:
    name: str
    levels: Sequence[str]
    is_within: bool

    def columns(self, is_in_term: bool) -> np.ndarray:
        """(level, column). A coefficient is the second level less the first."""
        if not is_in_term:
            return np.ones((len(self.levels), 1))
        return -linalg.helmert(len(self.levels)).T / np.sqrt(2)


@dataclass(frozen=True, kw_only=True)
class Term:
    name: str
    factors: tuple[str, ...] = ()
    columns: Sequence[int]  # of the design matrix
    contrasts: np.ndarray  # (cell within a unit, contrast)
    slope: int | None = None  # for a covariate of the trials within subjects
    scale: float = 1.0  # of a covariate: how many of its own units one step in the design is

    @property
    def is_one_number(self) -> bool:
        return len(self.columns) == self.contrasts.shape[1] == 1


def _product(factors: Sequence[Factor], names: Sequence[str]) -> np.ndarray:
    return reduce(np.kron, [x.columns(x.name in names) for x in factors], np.ones((1, 1)))


def _subsets(factors: Sequence[Factor]) -> Iterator[tuple[str, ...]]:
    for count in range(len(factors) + 1):
        yield from combinations([x.name for x in factors], count)


def cell_names(factors: Sequence[Factor]) -> list[str]:
    return ["/".join(x) or "all" for x in product(*(factor.levels for factor in factors))]


@dataclass(frozen=True, kw_only=True)
class Design:
    factors: Sequence[Factor]
    subjects: Sequence[str]  # none if the units are the trials
    groups: np.ndarray  # of each unit
    covariates: pd.DataFrame  # of the units
    trial_covariates: Sequence[str]  # within subjects
    trial_covariate_scales: Sequence[float] = ()
    pools_variance: bool = False  # over the groups, in the test. Only in a study of format 3

    @cached_property
    def within(self) -> list[Factor]:
        return [x for x in self.factors if x.is_within]

    @cached_property
    def between(self) -> list[Factor]:
        return [x for x in self.factors if not x.is_within]

    @property
    def units(self) -> str:
        return "subjects" if self.subjects else "trials"

    @cached_property
    def cells(self) -> dict[str, tuple[np.ndarray, int]]:
        """For each cell, which units are in it, and its place among the cells within a unit."""
        found = {}
        for name, levels in zip(
            cell_names(self.factors),
            product(*(range(len(x.levels)) for x in self.factors)),
            strict=True,
        ):
            group = place = 0
            for factor, level in zip(self.factors, levels, strict=True):
                if factor.is_within:
                    place = place * len(factor.levels) + level
                else:
                    group = group * len(factor.levels) + level
            found[name] = self.groups == group, place
        return found

    @cached_property
    def _columns(self) -> dict[tuple[str, ...], np.ndarray]:
        found = {x: _product(self.between, x)[self.groups] for x in _subsets(self.between)}
        # In their own units they could lie beyond the precision of the other columns.
        standard = (self.covariates - self.covariates.mean()) / self.covariates.std()
        return found | {(str(name),): x.to_numpy()[:, None] for name, x in standard.items()}

    @cached_property
    def matrix(self) -> np.ndarray:
        """(unit, column). The first is the mean over the groups, each of which counts alike."""
        return np.hstack(list(self._columns.values()))

    @cached_property
    def terms(self) -> list[Term]:
        """The first is the mean of all cells."""
        ends = np.cumsum([x.shape[1] for x in self._columns.values()])
        places = {
            key: range(end - x.shape[1], end)
            for (key, x), end in zip(self._columns.items(), ends, strict=True)
        }
        between, terms = {x.name for x in self.between}, []
        for names in _subsets(self.factors):
            coding = _product(self.within, names)
            terms.append(
                Term(
                    name=":".join(names) or "change",
                    factors=names,
                    columns=places[tuple(x for x in names if x in between)],
                    contrasts=np.linalg.pinv(coding).T,
                )
            )
        mean = terms[0].contrasts
        for name, scale in self.covariates.std().items():
            terms.append(Term(name=name, columns=places[name,], contrasts=mean, scale=scale))
        for k, name in enumerate(self.trial_covariates):
            scale = self.trial_covariate_scales[k]
            terms.append(Term(name=name, columns=places[()], contrasts=mean, slope=k, scale=scale))
        return terms


@dataclass(frozen=True, kw_only=True)
class SubjectPlan:
    """What stage one needs to know of one subject's trials."""

    rows: np.ndarray  # among all the study's trials
    cells: np.ndarray  # of each trial, leaving the channel aside
    covariates: (
        np.ndarray
    )  # (trial, covariate), over their scales. None if the units are the trials


def _coded(labels: Labels) -> tuple[dict[str, list[str]], pd.DataFrame]:
    levels, codes = {}, pd.DataFrame(index=labels.subject.index)
    for name, column in labels.factors.items():
        check_distinct(column.dropna().unique(), f"levels of {name}")
        codes[name], found = pd.factorize(
            column, sort=isinstance(column.dtype, pd.CategoricalDtype)
        )
        levels[str(name)] = list(map(str, found))
        if codes[name].min() < 0:
            raise ValueError(f"Trial {codes[name].idxmin()} has no {name}. Label or drop it.")
        if len(found) < 2 and labels.factors.shape[1] > 1:
            raise ValueError(f"The factor {name!r} has only the level {found[0]!r}. Leave it out.")
        if len(found) > len(column) / 2:
            raise ValueError(
                f"The factor {name!r} has {len(found)} levels among {len(column)} trials, so some "
                "have one trial only. If it is a number, pass it in covariates."
            )
    return levels, codes


def _flat(codes: pd.DataFrame, factors: Sequence[Factor]) -> np.ndarray:
    flat = np.zeros(len(codes), int)
    for factor in factors:
        flat = flat * len(factor.levels) + codes[factor.name].to_numpy()
    return flat


def _check_cells(factors: Sequence[Factor], cells: np.ndarray, least: int, what: str) -> None:
    names = cell_names(factors)
    counts = np.bincount(cells, minlength=len(names))
    if counts.min() == 0:
        empty = [x for x, count in zip(names, counts, strict=True) if not count]
        raise ValueError(
            f"The cell {listing(empty)} is empty, so the design cannot be estimated. Drop a level "
            "or a factor, or make one factor of the combinations that there are."
        )
    if counts.min() < least:
        raise ValueError(
            f"The cell {names[counts.argmin()]} has {counts.min()} {what}, and it takes {least} to "
            "tell how they vary. Add more, or drop a level or a factor."
        )


def _check_names(factors: Sequence[Factor], covariates: Sequence[str]) -> None:
    names = [*(":".join(x) or "change" for x in _subsets(factors)), *covariates]
    if twice := [x for x, count in Counter(names).items() if count > 1]:
        raise ValueError(f"The name {twice[0]!r} is taken by another term. Rename that column.")
    check_distinct(list(product(*(x.levels for x in factors))), "cells", "/".join)


def _covariates(table: pd.DataFrame, cells: np.ndarray) -> pd.DataFrame:
    if not table.shape[1]:
        return pd.DataFrame(index=range(len(cells)))
    names, values = checked_covariates(table, table.index.to_numpy(), cells, False)
    return pd.DataFrame(values, columns=list(map(str, names)))


def _covariates_of_subject(name: str, table: pd.DataFrame, cells: np.ndarray) -> np.ndarray:
    try:
        return _covariates(table, cells).to_numpy(float)
    except ValueError as error:
        raise ValueError(f"In subject {name}: {error}") from None


def design_of(
    labels: Labels, channels: Sequence[str]
) -> tuple[Design, dict[str, SubjectPlan], list[str]]:
    """Also each subject's plan, and the subjects that lack a cell and are left out."""
    levels, codes = _coded(labels)
    subject, has_subjects = labels.subject, labels.subject.nunique() > 1

    def varies_within(column: pd.Series) -> bool:
        return has_subjects and bool((column.groupby(subject).nunique(dropna=False) > 1).any())

    factors = [
        Factor(name=x, levels=y, is_within=varies_within(codes[x])) for x, y in levels.items()
    ]
    factors = [x for x in factors if len(x.levels) > 1]
    channel = [Factor(name="channel", levels=list(channels), is_within=True)] * (len(channels) > 1)
    if np.prod([float(len(x.levels)) for x in factors + channel]) > _MOST_CELLS:
        raise ValueError(
            f"The design has over {_MOST_CELLS} cells. Pick fewer channels or factors."
        )
    _check_names(factors + channel, list(labels.covariates))
    _check_cells(factors, _flat(codes, factors), 1 if has_subjects else 3, "trial(s)")
    within, between = ([x for x in factors if x.is_within == y] for y in (True, False))
    cells, groups = _flat(codes, within if has_subjects else factors), _flat(codes, between)
    members = {str(x): np.flatnonzero(subject == x) for x in subject.unique()}
    if lacking := [x for x, own in members.items() if len(set(cells[own])) <= cells.max()]:
        if len(lacking) > len(members) / 2 or len(members) - len(lacking) < 2:
            raise ValueError(
                f"Subject {listing(lacking)} has an empty cell among "
                f"{listing(cell_names(within))}, so the design cannot be estimated. A factor must "
                "be constant within each subject, or have all its levels in each."
            )
        return *design_of(labels.only(~subject.isin(lacking).to_numpy()), channels)[:2], lacking
    inner = [x for x, column in labels.covariates.items() if varies_within(column)]
    firsts = [own[0] for own in members.values()] if has_subjects else np.arange(len(subject))
    _check_cells(between, groups[firsts], 2, "subject")
    of_trials = {
        name: _covariates_of_subject(name, labels.covariates[inner].iloc[own], cells[own])
        for name, own in members.items()
    }
    scales = np.concatenate(list(of_trials.values())).std(axis=0)
    design = Design(
        factors=factors + channel,
        subjects=list(members) if has_subjects else [],
        groups=groups[firsts],
        covariates=_covariates(labels.covariates.drop(columns=inner).iloc[firsts], groups[firsts]),
        trial_covariates=list(map(str, inner)),
        trial_covariate_scales=scales.tolist(),
    )
    if len(firsts) <= design.matrix.shape[1]:
        raise ValueError(
            f"{len(firsts)} {design.units} are too few for {design.matrix.shape[1]} coefficients, "
            "so the design cannot be estimated. Drop a factor or a covariate."
        )
    rows = subject.index.to_numpy()
    plans = {
        name: SubjectPlan(rows=rows[own], cells=cells[own], covariates=of_trials[name] / scales)
        for name, own in members.items()
    }
    return design, plans, []
