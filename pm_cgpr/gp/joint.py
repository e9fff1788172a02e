"""A model's joint log-likelihood and log prior at each draw, which power-scaling needs."""

import numpy as np
import pymc as pm
import xarray as xr

from pm_cgpr.cov.numeric import PointFunction
from pm_cgpr.gp.posterior import pick_points


def joint_log_densities(model: pm.Model, draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups `log_likelihood` and `log_prior`, with one number for each variable and draw."""
    free = [x for x in model.free_RVs if x.name in draws]  # not those added for predictions
    variables = [*model.observed_RVs, *free]
    densities = [pm.logp(x, model.rvs_to_values[x]).sum() for x in model.observed_RVs]
    densities += [pm.logp(x, x).sum() for x in free]
    function = PointFunction(densities, [x.name for x in free])
    shape = draws.sizes["chain"], draws.sizes["draw"]
    values = np.array([function(x) for x in pick_points(draws, shape[0] * shape[1])[1]])
    found = xr.Dataset(
        {x.name: (("chain", "draw"), values[:, k].reshape(shape)) for k, x in enumerate(variables)},
        {dim: draws[dim].values for dim in ("chain", "draw")},
    )
    return {
        "log_likelihood": found[[x.name for x in model.observed_RVs]],
        "log_prior": found[[x.name for x in free]],
    }
