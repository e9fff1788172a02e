"""The sampler of `fit`, for a hand-written model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from pm_cgpr import __version__
from pm_cgpr.compat import inference_data
from pm_cgpr.custom.model import CustomModel
from pm_cgpr.custom.model_warnings import all_warnings
from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.custom.search import find_modes, first_start
from pm_cgpr.errors import warn_of
from pm_cgpr.gp.marginal import ComplexMarginal, series_of
from pm_cgpr.graph import KEEPING_SETTINGS
from pm_cgpr.inference import sampling
from pm_cgpr.progress import announce
from pm_cgpr.request import SamplerOptions
from pm_cgpr.seeds import seed_for
from pm_cgpr.threads import one_blas_thread


def _labelled(
    model: pm.Model, values: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Under the model's dims, or else under those that ArviZ would make up."""
    arrays = {}
    for name, array in values.items():
        given = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [*leading, *(dim or f"{name}_dim_{k}" for k, dim in enumerate(given))]
        sizes = dict(zip(dims, array.shape, strict=True))
        coords = {dim: list(model.coords.get(dim) or range(size)) for dim, size in sizes.items()}
        arrays[name] = xr.DataArray(array, coords, dims)
    return xr.Dataset(arrays)


def sample(
    gp: ComplexMarginal,
    draws: int = 1000,
    *,
    tune: int = 300,
    chains: int = 4,
    initvals: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    sampler: str | None = None,
) -> Any:
    """Sample a hand-written model as `fit` does its own: with no compiler, and from its modes.

    It tries each frequency that the priors allow, runs NUTS around the best, and then `check`.

    Parameters
    ----------
    gp : ComplexMarginal
        The process whose `marginal_likelihood` holds the data. The whole of its model is sampled,
        and all free variables there must be continuous.
    draws, tune, chains, random_seed, progressbar
        As in `pm.sample`.
    initvals : dict, optional
        From a free variable's name to one more place to search from. A warp needs this.
    sampler : {"nutpie", "pymc"}, optional
        Another NUTS than the package's own, for a second opinion. It starts from the same modes.

    Returns
    -------
    idata
        As from `pm.sample`, with the groups `posterior`, `sample_stats` and `observed_data`.

    Warns
    -----
    FitWarning
        For each reason to doubt the result: divergences, R-hat, rival modes, or a misfit.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 1, 20)))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> idata = cg.sample(gp, progressbar=False)
    >>> round(float(idata.posterior["frequency"].median()))
    7
    """
    options = SamplerOptions(
        method="nuts",
        sampler=sampler,
        draws=draws,
        tune=tune,
        chains=chains,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    own = CustomModel(series_of(gp))
    model, density = own.series.model, own.density
    if not density.names:
        raise ValueError("The model has no free variables. Call gp.sample_latent() without idata.")
    announce("Finding the rhythm", progressbar)
    with one_blas_thread(), KEEPING_SETTINGS:
        search = find_modes(own, first_start(density, initvals)[None])
        rng = np.random.default_rng(seed_for(own.recording.y, options.random_seed))
        drawn = sampling.nuts(search, options, rng)
    posterior = _labelled(model, density.constrain(drawn.vectors), ("chain", "draw")).assign_attrs(
        inference_library="pm_cgpr", inference_library_version=__version__
    )
    sampled = Sampled(own=own, draws=posterior, stats=drawn.stats, known_search=search)
    warn_of(all_warnings(sampled))
    groups = {"posterior": posterior, "sample_stats": drawn.stats}
    groups["observed_data"] = _labelled(model, find_observations(model))
    return inference_data({name: x for name, x in groups.items() if x is not None})
