"""Views of a fit's posterior that hold whatever its trials, conditions and rhythms."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.priors.hyperpriors import RHYTHM


def typical(posterior: xr.Dataset, name: str) -> xr.DataArray:
    """A rhythm's hyperparameter without a `trial` dim: the population's, or else the mean."""
    draws = posterior.get(f"population_{name}", posterior[name])
    return draws.mean("trial") if "trial" in draws.dims else draws


def base_name(variable: str) -> str:
    """The hyperparameter whose unit a variable has."""
    return variable.removeprefix("population_").removesuffix("_contrast")


def columns(posterior: xr.Dataset, names: Iterable[str]) -> xr.DataArray:
    """(chain, draw, parameter), labelled as "scale[closed, alpha]".

    Each parameter also has its `variable`, its `rhythm`, and whether it is `of_trial`.
    """
    blocks, rows = [], []
    for name in names:
        draws = posterior[name]
        dims = draws.dims[2:]
        blocks.append(draws.values.reshape(*draws.shape[:2], -1))
        for index in np.ndindex(draws.shape[2:]):
            at = {dim: str(draws[dim].values[k]) for dim, k in zip(dims, index, strict=True)}
            label = f"{name}[{', '.join(at.values())}]" if at else name
            rows.append((label, name, at.get("rhythm", ""), "trial" in at))
    table = pd.DataFrame(rows, columns=["parameter", "variable", "rhythm", "of_trial"])
    coords = {name: ("parameter", column.to_numpy()) for name, column in table.items()}
    return xr.DataArray(np.concatenate(blocks, axis=2), coords, ("chain", "draw", "parameter"))


def reported(posterior: xr.Dataset, with_priors: Iterable[str]) -> list[str]:
    """The variables that a user reads, in order, without those that only serve sampling."""
    names = []
    for name in dict.fromkeys(with_priors):
        population = f"population_{name}"
        if name in RHYTHM and population in posterior:
            names += [population] + [name] * ("trial" in posterior[name].dims)
        else:
            names.append(name)
    return names + [str(name) for name in posterior if str(name).endswith("_contrast")]
