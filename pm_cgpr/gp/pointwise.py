"""The data's log-likelihood by sample, by trial or as a whole, as ArviZ groups."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr

from pm_cgpr.cov.numeric import Point
from pm_cgpr.errors import check_choice, check_count
from pm_cgpr.gp.joint import joint_log_densities
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar.draws import MAX_BYTES
from pm_cgpr.progress import track
from pm_cgpr.solvers.base import gaussian_log_density
from pm_cgpr.threads import in_threads


def _at_each_draw(
    like: xr.DataArray,
    function: Callable[[Point], np.ndarray | tuple[np.ndarray, ...]],
    hyperparameters: xr.Dataset,
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """(result, chain, draw, *like.dims), from a function that gives one result or several."""
    total = hyperparameters.sizes["chain"] * hyperparameters.sizes["draw"]
    check_count("draws", draws := total if draws is None else min(draws, total))
    if (size := 8 * like.size * draws) > MAX_BYTES:
        raise ValueError(
            f"{draws} draws for {like.size} samples would take {size / 1e9:.1f} GB. Use "
            f"compute_log_likelihood(draws={int(MAX_BYTES // (8 * like.size))}), or go by trial."
        )
    chains, points = pick_points(hyperparameters, draws)
    values = np.empty((len(np.atleast_2d(function(points[0]))), draws, like.size))
    for k, row in enumerate(
        track(in_threads(function, points), "Leaving one out", draws, progressbar)
    ):
        values[:, k] = row
    coords = {"chain": np.arange(chains), "draw": np.arange(draws // chains), **like.coords}
    shape = len(values), chains, -1, *like.shape
    return xr.DataArray(values.reshape(shape), coords, ("result", "chain", "draw", *like.dims))


def _known_samples(data: xr.DataArray) -> xr.DataArray:
    """ArviZ takes no NaN, so with gaps the samples stand in a row."""
    if not data.isnull().any():
        return data
    return data[tuple(xr.DataArray(x, dims="point") for x in np.nonzero(data.notnull().values))]


def log_likelihood(
    data: xr.DataArray,
    posterior: Posterior,
    hyperparameters: xr.Dataset,
    *,
    by: str,
    draws: int | None,
    progressbar: bool,
) -> xr.Dataset:
    """`data` is (time) or (trial, time), in order of time. It gives its name and its labels."""
    if by == "trial" and data.ndim == 1:
        raise ValueError("The data are one series, so there is no trial to leave out.")
    like = data.isel({data.dims[1]: 0}, drop=True) if by == "trial" else _known_samples(data)

    def terms(point: Point) -> np.ndarray:
        return posterior.log_likelihood(point, by == "sample")

    found = _at_each_draw(like, terms, hyperparameters, draws, progressbar)
    return found[0].to_dataset(name=data.name)


def log_likelihood_groups(
    model: pm.Model,
    data: xr.DataArray,
    posterior: Posterior,
    hyperparameters: xr.Dataset,
    *,
    by: str,
    draws: int | None,
    rng: np.random.Generator | None,
    progressbar: bool,
) -> dict[str, xr.Dataset]:
    """As `compute_log_likelihood` adds them to `idata`. With `rng`, predictive draws too."""
    check_choice("by", by, ["sample", "trial", "recording"])
    if rng is not None and by != "sample":
        raise ValueError("predictive=True draws each sample given the others. Leave by out.")
    if by == "recording":
        if draws is not None:
            raise ValueError("by='recording' weighs every draw of the posterior. Leave draws out.")
        return joint_log_densities(model, hyperparameters)
    if rng is None:
        terms = log_likelihood(
            data, posterior, hyperparameters, by=by, draws=draws, progressbar=progressbar
        )
        return {"log_likelihood": terms}

    known = _known_samples(data)
    y = known.values.ravel()
    mean, variance = _at_each_draw(
        known, lambda point: posterior.predict_each(point, y), hyperparameters, draws, progressbar
    )
    densities = gaussian_log_density((known.values - mean) ** 2 / variance, np.log(variance), 1)
    predictions = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
    groups = {"log_likelihood": densities, "posterior_predictive": predictions}
    if known is not data:
        groups["observed_data"] = known
    return {name: values.to_dataset(name=data.name) for name, values in groups.items()}
