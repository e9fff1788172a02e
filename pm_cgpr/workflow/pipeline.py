"""The steps of a fit, in order."""

import threading
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr import __version__
from pm_cgpr.threads import one_blas_thread
from pm_cgpr.workflow.inference import sampling
from pm_cgpr.workflow.inference.density import Density
from pm_cgpr.workflow.inference.exchange import exchange
from pm_cgpr.workflow.inference.modes import by_frequency, find_modes
from pm_cgpr.workflow.inference.propagation import propagate
from pm_cgpr.workflow.model.building import RhythmModel
from pm_cgpr.workflow.model.priors import Priors
from pm_cgpr.workflow.model.settings import Settings
from pm_cgpr.workflow.results.diagnostics import fit_doubts
from pm_cgpr.workflow.results.fit import Fit

_BUILDING = threading.Lock()  # PyTensor changes global settings as it rewrites a graph


def _labelled(model: RhythmModel, density: Density, vectors: np.ndarray) -> xr.Dataset:
    dims = model.model.named_vars_to_dims
    variables = {
        name: (("chain", "draw", *dims.get(name, ())), values)
        for name, values in density.constrain(vectors).items()
    }
    coords = {name: list(labels) for name, labels in model.model.coords.items()}
    chains, draws, _ = vectors.shape
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws), **coords})


def _mix_backgrounds(
    model: RhythmModel,
    density: Density,
    sample: sampling.Sample,
    rng: np.random.Generator,
    progressbar: bool,
) -> None:
    names = [label for label, (_, band) in model.priors.sources.items() if band is None]
    places = [np.atleast_1d(np.arange(density.size)[density.places[x]]) for x in names]
    heights = exchange(density, sample.vectors, list(np.transpose(places)), rng, progressbar)
    if heights is not None and sample.stats is not None:
        sample.stats["lp"].values = heights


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
    with _BUILDING, one_blas_thread():
        made = Priors(settings, priors)
        sites = None if settings.likelihood == "normal" else propagate(settings, made, progressbar)
        model = RhythmModel.build(settings, made, sites)
        density = Density(model.model)
        density.compile()
    compiled = time.perf_counter()

    rng, peaks = np.random.default_rng([seed, 0]), None
    if not density.names:
        sample, method = sampling.Sample(np.empty((chains, draws, 0))), "fixed"
    else:
        with one_blas_thread():
            density, modes = find_modes(model, density, progressbar)
            groups = by_frequency(model, density, modes)
            modes = [group[0] for group in groups]
            if method == "nuts":
                sample = sampling.nuts(density, modes, chains, draws, tune, rng, progressbar)
                _mix_backgrounds(model, density, sample, rng, progressbar)
            else:
                sample = sampling.laplace(density, groups[0], chains, draws, rng)
        if len(modes) > 1:
            peaks = _labelled(model, density, np.array([[x.center for x in modes]]))

    posterior = _labelled(model, density, sample.vectors).assign_attrs(
        inference_library="pm_cgpr",
        inference_library_version=__version__,
        method=method,
        solver=model.observation.solver,
        compile_time=compiled - start,
        sampling_time=time.perf_counter() - compiled,
    )
    fit = Fit(model, posterior, sample.stats, seed, progressbar)
    fit.warnings = fit_doubts(model, posterior, sample, fit._checks, fit._rhythm.posterior, peaks)
    return fit
