"""New samples of the data, from draws of the rhythm and the background."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from pm_cgpr.cov.numeric import Point, at_trial
from pm_cgpr.data.recording import Recording
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.priors.settings import Settings


def _noise_sds(
    settings: Settings, signal: Posterior, points: Sequence[Point], trial: int, t: np.ndarray
) -> np.ndarray:
    """(draw, time). Where samples have errors of their own, a new one has its nearest's."""
    if settings.likelihood != "normal":
        trials, group = settings.recording.trials, 0
        sds = np.array([np.ravel(x.get("noise_sd", 0.0)) for x in points])
        if trials and sds.shape[1] > 1:  # each subject has a background, or else each condition
            group = (trials.codes if trials.subject_codes is None else trials.subject_codes)[trial]
        return sds[:, group : group + 1]
    variances = np.array([np.ravel(signal.white_variance(at_trial(x, trial))) for x in points])
    if variances.shape[1] == 1:
        return np.sqrt(variances)
    recording = settings.recording
    nearest = np.rint(np.interp(t - recording.origin, recording.t, np.arange(len(recording.t))))
    return np.sqrt(variances[:, nearest.astype(int)])


def new_samples(
    settings: Settings,
    signal: Posterior,
    points: Sequence[Point],
    latent: xr.Dataset,
    trial: int,
    rng: np.random.Generator,
) -> xr.DataArray:
    """`latent` is of one trial, and holds the background."""
    rhythm, background = latent.get("waveform", latent["real"]), latent["background"]
    if "rhythm" in rhythm.dims:
        rhythm = rhythm.sum("rhythm", skipna=False)
    level = background.isel(rhythm=0, missing_dims="ignore", drop=True)
    level = level + rhythm if settings.kernel else level
    values = level.values.reshape(len(points), -1)
    sds = _noise_sds(settings, signal, points, trial, latent["time"].values)
    if settings.likelihood == "student_t":
        values = values + sds * rng.standard_t(np.ravel(points[0]["nu"])[0], values.shape)
    else:
        values = values + sds * rng.standard_normal(values.shape)
    is_known = np.isfinite(values)
    if settings.likelihood == "poisson":
        values = np.where(is_known, rng.poisson(np.exp(np.nan_to_num(values).clip(max=40))), np.nan)
    if settings.likelihood == "bernoulli":
        values = np.where(is_known, rng.uniform(size=values.shape) < special.expit(values), np.nan)
    return level.copy(data=values.reshape(level.shape))


def prediction_warnings(recording: Recording) -> list[str]:
    if not recording.spacing or len(recording.all_times) < 2:
        return []
    if np.median(np.diff(recording.all_times)) > 0.75 * recording.spacing:
        return []
    return [
        f"The fit was made on decimated data, so these predictions lack all above "
        f"{recording.nyquist:.3g} {recording.frequency_unit}, and their band is too narrow for "
        "the original samples. Fit with decimate=False."
    ]
