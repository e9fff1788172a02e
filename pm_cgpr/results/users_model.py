"""The PyMC model that a fit hands to its user, to read, extend and sample."""

from typing import Any

import numpy as np
import pymc as pm

from pm_cgpr.families.base import Model, Stored
from pm_cgpr.gp.axes import label_axes
from pm_cgpr.results.pointwise import observed_data


class FittedModel(pm.Model):
    """Its solver, its priors and its paths were chosen for the recording's own times."""

    def set_data(self, name: str, values: Any, coords: Any = None) -> None:
        if name == "t" or (name == "data" and np.shape(values) != self[name].get_value().shape):
            raise ValueError(
                "A fit's model is tied to the recording's times, and its predictive draws are new "
                "recordings that ignore the samples. For other times given the data, use "
                "fit.bands(t=times) or fit.latent(t=times, background=True). For other data, fit "
                "them."
            )
        super().set_data(name, values, coords)


def users_model(model: Model) -> pm.Model:
    """Built afresh, so that nothing which is added to it changes the fit."""
    stored, constants = model.store(), model.constant_data()
    arrays = stored.arrays if constants is None else stored.arrays.merge(constants)
    copy = model.restore(
        model.settings,
        model.background,
        model.priors,
        Stored(specification=stored.specification, arrays=arrays),
    ).pymc
    copy.__class__ = FittedModel
    data = observed_data(model.settings.recording)["y"]
    axes = {str(dim): data[dim].values for dim in data.dims}
    label_axes(copy, "y", axes, ~np.isnan(np.atleast_2d(data.values)))
    if "time" not in copy.coords:
        copy.add_coord("time", axes["time"])
    for variable in copy.data_vars:
        if variable.name in ("t", "data", "yerr") and variable.ndim:
            copy.named_vars_to_dims[variable.name] = list(axes)[-variable.ndim :]
    return copy
