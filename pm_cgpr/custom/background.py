"""The default background, in any PyMC model."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pm_cgpr.data.intake import recording_from
from pm_cgpr.errors import warn_of
from pm_cgpr.fitting import request_from
from pm_cgpr.priors.background import Background, BackgroundBuilder
from pm_cgpr.priors.hyperpriors import Priors, keyed
from pm_cgpr.priors.pooling import Pooling
from pm_cgpr.priors.settings import Settings


def background(
    y: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | Mapping[str, tuple[float, float]],
    above: Any = None,
    noise: str = "auto",
    offset: bool = True,
    priors: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
) -> pm.gp.cov.BaseCovariance:
    """Add the background of `fit`, with its priors and floors, to the model you are writing.

    Parameters
    ----------
    y : (time,) or (trial, time) array
        The data, which the priors are scaled to. Trials share one background.
    fs, t : float or (time,) array
        The sampling rate or the sample times, in the unit of time that the model's `X` has.
    band : (low, high)
        Where the rhythm lies, in cycles per unit of time.
    above : scalar variable, optional
        The rhythm's frequency, which the broad bump then stays above, as in `fit`. By default it
        stays above a variable of its own, `bump_base`, which is uniform in the band.
    noise : {"auto", "ou", "white"}
        As in `fit`.
    offset : bool
        Whether it includes the data's constant level. Pass False if your mean function does.
    priors : dict, optional
        From a name such as "noise_sd" to a distribution, or to a number that fixes it.
    time_unit : str, optional
        With `t`, pass "s" to have mains hum looked for.

    Returns
    -------
    Covariance
        For the `sigma` of `ComplexMarginal.marginal_likelihood`. Others can be added to it.

    Warns
    -----
    FitWarning
        If the data are clipped, flat, coarsely rounded or filtered to about the band.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(320) / 160
    >>> y = np.cos(2 * np.pi * 10 * t) + np.random.default_rng(0).normal(5, 1, 320)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 8, 13)))
    ...     sigma = cg.background(y, fs=160, band=(8, 13))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=sigma)
    """
    if pm.Model.get_context(error_if_none=False) is None:
        raise TypeError("background adds variables to a model. Call it within `with pm.Model():`.")
    if above is not None and (above := pt.cast(pt.as_tensor_variable(above), "float64")).ndim:
        raise ValueError("above must be one frequency. For trials, pass the population's.")
    request = request_from(
        fs=fs, t=t, band=band, noise=noise, time_unit=time_unit, pooling="complete", decimate=False
    )
    settings = Settings.build(recording_from(y, request), request.model)
    if settings.recording.conditions is not None:
        raise ValueError("y has conditions, which would share one background. Pass its values.")
    measured = Background.measured(settings)
    defaults = measured.default_priors(settings, has_center=above is not None)
    if not offset:
        defaults.pop("offset", None)
    own_priors = Priors(settings, keyed({None: defaults}), priors)
    warn_of(settings.recording.warnings)
    pooling = Pooling(settings, own_priors, min_cycles=0.0)
    builder = BackgroundBuilder(
        background=measured, settings=settings, priors=own_priors, pooling=pooling
    )
    return builder.build(above, offset=offset)
