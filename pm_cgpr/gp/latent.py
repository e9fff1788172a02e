"""A complex Gaussian process whose real part feeds any likelihood."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import ancestors, graph_replace
from pytensor.tensor import TensorVariable
from scipy import fft

from pm_cgpr.cov.lags import at_lags, lag_matrix, times_of
from pm_cgpr.cov.numeric import PointFunction, value_of
from pm_cgpr.cov.per_trial import require_shared
from pm_cgpr.errors import FitWarning, check_count
from pm_cgpr.gp.observation import Observation, mean_at
from pm_cgpr.gp.observed_series import ObservedSeries, posterior_of
from pm_cgpr.gp.offset import offsets_in
from pm_cgpr.gp.ops import Hartley
from pm_cgpr.gp.posterior import pick_points
from pm_cgpr.gp.process import JITTER, Process
from pm_cgpr.solvers.choice import MAX_DENSE_AUTO
from pm_cgpr.solvers.grid import lattice

_MOST_ADDED = 0.01  # of the variance, by an embedding that is too short


class ComplexLatent(Process):
    """f = mean + Re ζ, with ζ a complex Gaussian process. It follows `pm.gp.Latent`.

    Only f is sampled. Given f, ζ is Gaussian, and `conditional` and `sample_latent` draw it.
    Processes add as `ComplexMarginal`'s do, and `given` takes ``"gp"``, ``"X"`` and ``"f"``.

    Parameters
    ----------
    cov_func : Covariance
        A stationary covariance of time, usually from `pm_cgpr.cov`.
    mean_func : Mean, optional
        The mean of the real part. Zero by default.
    solver : str
        For ζ given f, as in `ComplexMarginal`.

    Examples
    --------
    The examples of the methods go on from here.

    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> counts = np.random.default_rng(0).poisson(np.exp(np.cos(2 * np.pi * 7 * t)))
    >>> kernel = cg.cov.Harmonic(7) * pm.gp.cov.Matern32(1, 0.5)
    >>> with pm.Model() as model:
    ...     gp = cg.ComplexLatent(cov_func=kernel)
    ...     _ = pm.Poisson("counts", pm.math.exp(gp.prior("f", X=t[:, None])), observed=counts)
    """

    _DATA_NAME, _ADDED_BY = "f", "prior"
    _added_share: TensorVariable | None = None
    _model: pm.Model | None = None

    def prior(
        self, name: str, X: Any, jitter: float = 1e-6, padding: int = 2, **kwargs: Any
    ) -> TensorVariable:
        """Add f at the times X to the model, as a function of independent normal variables.

        On an even grid, with or without gaps, those are Fourier coefficients, and a gradient costs
        n log n. At uneven times it takes a Cholesky factor, of at most 2000 times.

        Parameters
        ----------
        name : str
        X : (n, 1) array
            Times, in any order.
        jitter : float
            The variance of white noise in f, as a share of the process's.
        padding : int
            The length of the Fourier basis, in lengths of the grid. The covariance is exact if
            the process has lost its coherence within half of that.
        **kwargs
            For the variable, such as `dims`.

        Returns
        -------
        (n,) TensorVariable

        Examples
        --------
        >>> with pm.Model():
        ...     log_odds = cg.ComplexLatent(cov_func=kernel).prior("log_odds", X=t[:, None])
        """
        check_count("padding", padding, 2)
        t = times_of(X)
        times = value_of(t)
        if len(times) < 2 or not np.isfinite(times).all():
            raise ValueError("X must hold at least two times, and only finite ones.")

        def kernel(lags: Any) -> TensorVariable:
            return require_shared(sum((at_lags(x, lags)[0] for x in self._terms.smooth), 0 * lags))

        variance = kernel(pt.constant(np.float64(0)))
        nugget = jitter * variance
        white = nugget + sum(sd**2 for sd in self._terms.white)
        if grid := lattice(np.sort(times)):
            spacing, index = grid[0], grid[1][np.argsort(np.argsort(times))]
            size = fft.next_fast_len(padding * int(index.max() + 1), real=True)
            column = kernel(pt.constant(spacing * np.arange(size // 2 + 1)))
            power = Hartley()(column[np.minimum(np.arange(size), size - np.arange(size))])
            normals = pm.Normal(f"{name}_rotated_", shape=size)
            f = Hartley()(pt.sqrt((pt.maximum(power, 0) + white) / size) * normals)[index]
            added = pt.maximum(-power, 0).mean()
            nugget, self._added_share = nugget + added, added / variance
        elif len(times) <= MAX_DENSE_AUTO:
            matrix = kernel(pt.abs(lag_matrix(t))) + white * pt.eye(len(times))
            f = pt.linalg.cholesky(matrix) @ pm.Normal(f"{name}_rotated_", shape=len(times))
        else:
            raise ValueError(
                f"ComplexLatent takes at most {MAX_DENSE_AUTO} uneven times, not {len(times)}. "
                "Round them to an even grid, of which they fill at least a tenth."
            )
        f = pm.Deterministic(name, mean_at(self.mean_func, t, times.shape) + f, **kwargs)
        self._model = pm.modelcontext(None).root
        self._data, self._jitter = {"X": X, "f": f, "sigma": pt.sqrt(nugget)}, 0.0
        return f

    def conditional(
        self,
        name: str,
        Xnew: Any,
        given: Mapping[str, Any] | None = None,
        jitter: float = JITTER,
        **kwargs: Any,
    ) -> TensorVariable:
        """A variable of shape (2, m) for mean + ζ at `Xnew`: the real part, then the imaginary.

        Its cost is cubic in the number of times. For long recordings use `sample_latent`.

        Parameters
        ----------
        name, Xnew, given, jitter, **kwargs
            As in `ComplexMarginal.conditional`, with ``"f"`` for ``"y"`` and ``"sigma"``.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> with model.copy():
        ...     ahead = gp.conditional("ahead", Xnew=np.array([[2.0], [2.1], [2.2]]))
        """
        return self._conditional(name, Xnew, False, given, jitter, **kwargs)

    def sample_latent(self, idata: Any = None, Xnew: Any = None, **options: Any) -> xr.Dataset:
        """One draw of ζ for each of f.

        Parameters
        ----------
        idata, Xnew, **options
            As in `ComplexMarginal.sample_latent`.

        Returns
        -------
        xarray.Dataset
            Over (chain, draw, time), in the unit of f.

        Examples
        --------
        >>> idata = pm.sample(100, tune=100, chains=1, model=model, progressbar=False)
        >>> gp.sample_latent(idata, draws=100)["phase"].shape
        (1, 100, 100)
        """
        share = (options.get("given") or {}).get("gp", self)._added_share
        if share is not None:
            points = pick_points(idata, 20)[1]
            function = PointFunction([share], points[0])
            if (added := np.mean([function(point) for point in points])) > _MOST_ADDED:
                warnings.warn(
                    f"The process stays coherent for longer than the Fourier basis allows, which "
                    f"added {added:.0%} to its variance. Raise padding in prior.",
                    FitWarning,
                    stacklevel=2,
                )
        return super().sample_latent(idata, Xnew, **options)


def _score(model: pm.Model, f: TensorVariable) -> TensorVariable:
    """The log-likelihood's gradient in f, as a function of a variable with f's name."""
    observed = [x for x in model.observed_RVs if f in ancestors([x])]
    potentials = [x for x in model.potentials if f in ancestors([x])]
    if not observed + potentials:
        raise ValueError(f"No data depend on {f.name}. Give it a likelihood, and sample again.")
    free = f.type(f.name)
    moved = graph_replace(observed + potentials, {f: free})
    terms = [pm.logp(x, model.rvs_to_values[rv]) for x, rv in zip(moved, observed, strict=False)]
    return pt.grad(sum(x.sum() for x in terms + moved[len(observed) :]), free)


def linearised_series(gp: ComplexLatent, idata: Any) -> ObservedSeries:
    """Stand-ins for the data, on the scale of f, that the checks of a Gaussian model can take.

    At a draw of f, the log-likelihood's gradient g is white noise under a sound model, and its
    variance I is Fisher's information. So f + g / I is f with white noise of variance 1 / I.
    """
    if gp._model is None:
        raise ValueError(
            "This process has no data. Call prior first or, for a component of a sum, pass the sum."
        )
    f, posterior = gp._data["f"], posterior_of(idata)
    if f.name not in posterior:
        raise ValueError(f"idata has no draws of {f.name}. Sample its model without var_names.")
    points = pick_points(posterior, 20)[1]
    score = PointFunction([_score(gp._model, f)], points[0])
    scores = np.array([score(point)[0] for point in points])
    information = np.mean(scores**2)
    y = points[-1][f.name] + scores[-1] / information
    return ObservedSeries(
        model=gp._model,
        name=f.name,
        observation=Observation.build(gp, gp._data["X"], y, information**-0.5, JITTER),
        offsets=offsets_in(gp.cov_func),
        is_linearised=True,
    )
