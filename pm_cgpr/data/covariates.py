"""Numbers that are known of each trial, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_COLLINEAR = 1e-3  # the share of a covariate's spread that the others may not leave less than


def _table(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.Series):
        return covariates.to_frame("covariate" if covariates.name is None else covariates.name)
    if isinstance(covariates, Mapping) and len(set(map(np.size, covariates.values()))) > 1:
        lengths = ", ".join(f"{name} has {np.size(x)}" for name, x in covariates.items())
        raise ValueError(f"The covariates differ in length: {lengths}. Give one for each trial.")
    try:
        table = pd.DataFrame(covariates)
    except (TypeError, ValueError):
        raise ValueError(
            "covariates must be a table with a row for each trial, as {'dose': doses}, or names "
            "from the Epochs' metadata."
        ) from None
    if not table.shape[1] or not table.columns.astype(str).is_unique:
        raise ValueError("covariates must have at least one column, and no name twice.")
    return table


def _numbers(name: str, column: pd.Series, labels: np.ndarray) -> np.ndarray:
    try:
        if column.dtype.kind in "mMc":
            raise TypeError
        values = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The covariate {name!r} does not hold real numbers. Code it as 0 and 1, or pass it as "
            "condition."
        ) from None
    if not np.isfinite(values).all():
        trial = labels[np.isfinite(values).argmin()]
        raise ValueError(
            f"The covariate {name!r} is missing for trial {trial}. Fill it in, or drop that trial."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(f"The covariate {name!r} is constant, so it has no slope. Leave it out.")
    return values


def checked_covariates(
    covariates: Any, labels: np.ndarray, codes: np.ndarray, has_subjects: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Names, and (trial, covariate), from rows in the trials' order. `codes` are the conditions."""
    table = _table(covariates)
    if len(table) != len(labels):
        other = ", or be indexed by subject" if has_subjects else ""
        raise ValueError(
            f"covariates has {len(table)} rows. It must have one for each of the {len(labels)} "
            f"trials{other}."
        )
    names = list(map(str, table.columns))
    values = np.column_stack([_numbers(x, table.iloc[:, k], labels) for k, x in enumerate(names)])
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    known = np.equal.outer(codes, np.unique(codes)).astype(float)
    for k, name in enumerate(names):
        rest = standard[:, k] - known @ np.linalg.lstsq(known, standard[:, k])[0]
        if rest.std() < _COLLINEAR:
            others = ["the conditions"] * bool(codes.any()) + list(map(repr, names[:k]))
            raise ValueError(
                f"The covariate {name!r} is collinear with {' and '.join(others)}, so their "
                "effects cannot be told apart. Leave one out."
            )
        known = np.column_stack([known, standard[:, k]])
    return np.array(names), values
