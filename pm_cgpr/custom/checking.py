"""The checks of a fit, for a hand-written model."""

import textwrap
from typing import TYPE_CHECKING, Any

import xarray as xr

from pm_cgpr.custom.model_warnings import all_warnings
from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.errors import warn_of
from pm_cgpr.gp import ComplexLatent, ComplexMarginal
from pm_cgpr.gp.latent import linearised_series
from pm_cgpr.gp.marginal import series_of
from pm_cgpr.results.fit import figures_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes


class Check:
    """How a hand-written model suits its data. `pm_cgpr.check` makes it.

    Attributes
    ----------
    warnings : tuple of str
        The reasons to doubt the model or its draws, if there are any.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 5, 9)))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> checked = cg.check(gp, cg.sample(gp, progressbar=False))
    """

    def __init__(self, sampled: Sampled) -> None:
        self.warnings, self._fitted = all_warnings(sampled), sampled.fitted

    def residuals(self) -> xr.DataArray:
        """Each sample's error of prediction, over its standard deviation, as in `Fit.residuals`.

        Returns
        -------
        xarray.DataArray
            Over (time), in order of time, or over (trial, time).

        Examples
        --------
        >>> checked.residuals().shape
        (100,)
        """
        return self._fitted.labelled_residuals()

    def plot_residuals(self, *, trial: Any = None, axes: "AnyAxes" = None) -> "Figure":
        """Plot the residuals over time, their spectrum and their distribution.

        Parameters
        ----------
        trial, axes
            As in `Fit.plot_residuals`. Trials go by their positions.

        Examples
        --------
        >>> figure = checked.plot_residuals()
        """
        return figures_module().residuals(self._fitted, trial, axes)

    def plot_spectrum(
        self, *, prob: float = 0.9, trial: Any = None, axes: "AnyAxes" = None
    ) -> "Figure":
        """Plot the data's spectrum with the model's: its rhythm, and all the rest as background.

        Parameters
        ----------
        prob, trial, axes
            As in `Fit.plot_spectrum`. Trials go by their positions.

        Examples
        --------
        >>> figure = checked.plot_spectrum(prob=0.5)
        """
        return figures_module().spectrum(self._fitted, prob, trial, axes)

    def __repr__(self) -> str:
        messages = [textwrap.fill(f"Warning: {message}", 96) for message in self.warnings]
        return "\n\n".join(messages) or "No check found a reason for doubt."


def check(gp: ComplexMarginal | ComplexLatent, idata: Any) -> Check:
    """Put a hand-written model and its draws through the checks that a fit gets.

    It looks at the data and the residuals, and searches for modes that the sampler missed.

    Parameters
    ----------
    gp : ComplexMarginal or ComplexLatent
        The process whose `marginal_likelihood` holds the data, or whose `prior` they depend on.
        For a `ComplexLatent` the data are linearised: they are put on the scale of its f, with
        white noise. Its residuals then need not look normal, and its modes are not searched.
    idata : result of `pm.sample` or `pm_cgpr.sample`

    Returns
    -------
    Check
        With `warnings`, `residuals()`, `plot_residuals()` and `plot_spectrum()`, as a `Fit` has.

    Warns
    -----
    FitWarning
        For each reason to doubt the result.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 5, 9)))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> figure = cg.check(gp, cg.sample(gp, progressbar=False)).plot_residuals()
    """
    series = linearised_series(gp, idata) if isinstance(gp, ComplexLatent) else series_of(gp)
    result = Check(Sampled.of(series, idata))
    warn_of(result.warnings)
    return result
