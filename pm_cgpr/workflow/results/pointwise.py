"""The data, and their log-likelihood sample by sample or trial by trial, as ArviZ groups."""

import numpy as np
import xarray as xr

from pm_cgpr.errors import check_choice
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar.draws import MAX_BYTES
from pm_cgpr.progress import track
from pm_cgpr.threads import in_threads
from pm_cgpr.workflow.data.recording import Recording


def observed_data(recording: Recording) -> xr.Dataset:
    axes = {"trial": recording.trials.labels} if recording.trials else {}
    axes["time"] = recording.clock.to_user(recording.t + recording.origin)
    return xr.Dataset({"y": (list(axes), recording.y)}, axes)


def log_likelihood(
    recording: Recording,
    posterior: Posterior,
    hyperparameters: xr.Dataset,
    by: str,
    draws: int | None,
    progressbar: bool,
) -> xr.Dataset:
    check_choice("by", by, ["sample", "trial"])
    like = observed_data(recording)["y"]
    if by == "trial":
        if recording.trials is None:
            raise ValueError("The data are one series, so there is no trial to leave out.")
        like = like.isel(time=0, drop=True)
    elif like.isnull().any():  # ArviZ takes no NaN, so the samples stand in a row
        known = np.nonzero(like.notnull().values)
        like = like[tuple(xr.DataArray(x, dims="point") for x in known)]
    total = hyperparameters.sizes["chain"] * hyperparameters.sizes["draw"]
    chains, points = pick_points(hyperparameters, total if draws is None else min(draws, total))
    if (size := 8 * like.size * len(points)) > MAX_BYTES:
        raise ValueError(
            f"{len(points)} draws for {like.size} samples would take {size / 1e9:.1f} GB. Use "
            f"compute_log_likelihood(draws={int(MAX_BYTES // (8 * like.size))}), or go by trial."
        )
    values = np.empty((len(points), like.size))
    rows = in_threads(lambda x: posterior.log_likelihood(x, by == "sample"), points)
    for k, row in enumerate(track(rows, "Leaving one out", len(points), progressbar)):
        values[k] = row
    coords = {"chain": np.arange(chains), "draw": np.arange(len(points) // chains), **like.coords}
    dims = ("chain", "draw", *like.dims)
    return xr.Dataset({"y": (dims, values.reshape(chains, -1, *like.shape))}, coords)
