"""A process's data as they stand in a PyMC model, and the draws that belong to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pm_cgpr.compat import group, group_names
from pm_cgpr.cov.numeric import is_random, value_of
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.offset import Offset


@dataclass(frozen=True, kw_only=True)
class ObservedSeries:
    model: pm.Model
    name: str  # of the observed variable
    observation: Observation
    offsets: list[Offset]
    is_linearised: bool = False  # whether the data are stand-ins for those of another likelihood

    def data(self) -> xr.DataArray:
        """(time) or (trial, time) in the user's order, under the model's labels."""
        if is_random(self.observation.y):
            raise ValueError("y depends on random variables. Put those in the mean function.")
        y = value_of(self.observation.y)
        dims = self.model.named_vars_to_dims.get(self.name, ())
        if len(dims) == y.ndim and all(self.model.coords.get(dim) for dim in dims):
            axes = {dim: np.array(self.model.coords[dim]) for dim in dims}
        else:
            axes = {"trial": np.arange(len(y))} if y.ndim == 2 else {}
            axes["time"] = value_of(self.observation.t)
        return xr.DataArray(y, axes, list(axes), name=self.name)

    def posterior_in(self, idata: Any) -> xr.Dataset:
        posterior = posterior_of(idata)
        if "observed_data" in group_names(idata) and not self.is_linearised:
            then, now = group(idata, "observed_data").get(self.name), self.data().values
            if then is None or not np.array_equal(then.values.ravel(), now[~np.isnan(now)]):
                raise ValueError(
                    f"idata was sampled on other data than this process's {self.name!r}. Pass each "
                    "process with its own idata, and sample again after pm.set_data."
                )
        return posterior


def posterior_of(idata: Any) -> xr.Dataset:
    if not hasattr(idata, "posterior"):
        raise TypeError("idata must be the result of pm.sample or pm_cgpr.sample.")
    return group(idata, "posterior")
