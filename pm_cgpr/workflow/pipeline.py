"""The steps of a fit, in order."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pm_cgpr import __version__
from pm_cgpr.compat import inference_data
from pm_cgpr.workflow import diagnostics, inference
from pm_cgpr.workflow.density import Density
from pm_cgpr.workflow.model import RhythmModel
from pm_cgpr.workflow.modes import find_modes
from pm_cgpr.workflow.priors import Priors
from pm_cgpr.workflow.result import Fit
from pm_cgpr.workflow.rhythm import Rhythm
from pm_cgpr.workflow.settings import Settings


def run(
    settings: Settings,
    priors: Mapping[str, Any] | None,
    method: str,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    progressbar: bool,
) -> Fit:
    start = time.perf_counter()
    model = RhythmModel.build(settings, Priors(settings, priors))
    density = Density(model.model)
    compiled = time.perf_counter()

    rng, peaks = np.random.default_rng([seed, 0]), np.empty(0)
    if not density.names:
        sample, method = inference.Sample(np.empty((chains, draws, 0))), "fixed"
    else:
        with threadpool_limits(1):  # the chains already fill the cores
            modes = find_modes(density, settings, progressbar)
            if method == "nuts":
                sample = inference.nuts(density, modes, chains, draws, tune, rng, progressbar)
            else:
                sample = inference.laplace(density, modes[0], chains, draws, rng)
        if len(modes) > 1:
            peaks = density.constrain(np.array([x.center for x in modes]))["center_frequency"]

    posterior = xr.Dataset(
        {name: (("chain", "draw"), x) for name, x in density.constrain(sample.vectors).items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={
            "inference_library": "pm_cgpr",
            "inference_library_version": __version__,
            "method": method,
            "solver": model.observation.solver,
            "compile_time": compiled - start,
            "sampling_time": time.perf_counter() - compiled,
        },
    )
    recording, rhythm = settings.recording, Rhythm(model, posterior)
    observed = xr.Dataset({"y": ("time", recording.y)}, {"time": recording.t + recording.origin})
    groups = {"posterior": posterior, "observed_data": observed}
    if sample.stats is not None:
        groups["sample_stats"] = sample.stats
    doubts = _doubts(settings, posterior, sample, rhythm, peaks)
    return Fit(model, inference_data(groups), rhythm, doubts, seed, progressbar)


def _doubts(
    settings: Settings,
    posterior: xr.Dataset,
    sample: inference.Sample,
    rhythm: Rhythm,
    peaks: np.ndarray,
) -> list[str]:
    centers = posterior["center_frequency"].values
    frequency, spectra = rhythm.spectra(min(2 * settings.band[1], settings.recording.nyquist), 1)
    own, background = spectra[:, 0, np.abs(frequency - np.median(centers)).argmin()]
    doubts = diagnostics.rhythm_doubts(posterior["scale"].values, own / background)
    if np.ptp(centers) > 0:
        doubts += diagnostics.band_doubts(settings, centers)
        doubts += diagnostics.mode_doubts(settings, centers, peaks)
    if sample.stats is not None:
        doubts += diagnostics.sampler_doubts(posterior, sample.stats)
    if sample.log_weights is not None:
        doubts += diagnostics.laplace_doubts(sample.log_weights)
    return doubts
