"""A complex Gaussian process of which the real part is seen through Gaussian noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import times_of
from pm_cgpr.cov.numeric import Point, PointFunction, value_of
from pm_cgpr.errors import check_choice
from pm_cgpr.gp.conditional import conditional_variable, noise_covariance
from pm_cgpr.gp.observation import Observation, mean_at, smooth_and_white
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar.draws import Draws
from pm_cgpr.progress import track
from pm_cgpr.solvers import SOLVERS

JITTER = 1e-10


class ComplexMarginal:
    """y = mean + Re ζ + noise, with ζ a complex Gaussian process that is integrated out.

    It follows `pm.gp.Marginal`. Processes add, and each addend of ``gp = a + b`` is recovered
    alone by passing ``given={"gp": gp}`` to its methods. `given` may also replace ``"X"``,
    ``"y"`` and ``"sigma"``.

    Parameters
    ----------
    cov_func : Covariance
        A stationary covariance of time, usually from `pm_cgpr.cov`.
    mean_func : Mean, optional
        The mean of the real part. Zero by default.
    solver : str
        ``"auto"`` takes the fastest exact solver for the kernel and the times.
    """

    def __init__(self, *, cov_func: Any, mean_func: Any = None, solver: str = "auto") -> None:
        check_choice("solver", solver, ["auto", *SOLVERS])
        if not isinstance(cov_func, pm.gp.cov.BaseCovariance):
            raise TypeError(f"cov_func must be a covariance, not {type(cov_func).__name__}.")
        self.cov_func, self.solver = cov_func, solver
        self.mean_func = pm.gp.mean.Zero() if mean_func is None else mean_func
        self._covs = smooth_and_white(cov_func)[0]
        self._data: dict[str, Any] = {}
        self._jitter = JITTER

    def __add__(self, other: "ComplexMarginal") -> "ComplexMarginal":
        if not isinstance(other, ComplexMarginal):
            return NotImplemented
        solvers = {self.solver, other.solver} - {"auto"}
        if len(solvers) > 1:
            raise ValueError(f"A sum has one solver, not {self.solver!r} and {other.solver!r}.")
        return ComplexMarginal(
            cov_func=self.cov_func + other.cov_func,
            mean_func=self.mean_func + other.mean_func,
            solver=solvers.pop() if solvers else "auto",
        )

    def marginal_likelihood(
        self, name: str, X: Any, y: Any, sigma: Any, jitter: float = JITTER, **kwargs: Any
    ) -> TensorVariable:
        """Add the data to the model as an observed variable.

        Parameters
        ----------
        X : (n, 1) array
            Times, in any order.
        y : (n,) array
        sigma : scalar, (n,) array or Covariance
            The standard deviation of white noise, or the covariance of coloured noise.
        jitter : float
            Added to the diagonal, as a share of the total variance.
        """
        observation = Observation.build(self, X, y, sigma, jitter)
        observed = y if isinstance(y, Variable) else value_of(observation.y)
        variable = observation.variable(name, observed, **kwargs)
        self._data, self._jitter = {"X": X, "y": y, "sigma": sigma}, jitter
        return variable

    def conditional(
        self,
        name: str,
        Xnew: Any,
        pred_noise: bool = False,
        given: Mapping[str, Any] | None = None,
        jitter: float = JITTER,
        **kwargs: Any,
    ) -> TensorVariable:
        """A variable of shape (2, m) for mean + ζ at `Xnew`: the real part, then the imaginary.

        Its cost is cubic in the number of times. For long recordings use `sample_latent`.
        """
        t = times_of(Xnew, "Xnew")
        observation, mean = self._observation(given), mean_at(self.mean_func, t)
        return conditional_variable(
            name, observation, self._covs, mean, t, pred_noise, jitter, **kwargs
        )

    def predict(
        self,
        Xnew: Any,
        point: Point | None = None,
        diag: bool = False,
        pred_noise: bool = False,
        given: Mapping[str, Any] | None = None,
        return_cov: bool = True,
    ) -> Any:
        """The posterior of mean + ζ at `Xnew`, with hyperparameters from `point`.

        Returns
        -------
        mean : complex (m,) array
            It is (trials, m) if ``given["y"]`` is (trials, n).
        covariance : (2m, 2m) array, unless `return_cov` is False
            Of the real parts followed by the imaginary parts. With `diag`, their variances, (2, m).
        """
        point = point or {}
        observation, t = self._observation(given), times_of(Xnew, "Xnew")
        posterior, times = Posterior(observation, self._covs, point), _finite(value_of(t))
        (offset,) = PointFunction([mean_at(self.mean_func, t)], point)(point)
        mean = posterior.mean(point, times) + offset
        if not return_cov:
            return mean
        covariance = posterior.covariance(point, times, diag)
        if pred_noise:
            fresh = noise_covariance(observation, t[:1] if diag else t)
            (noise,) = PointFunction([fresh], point)(point)
            covariance[: len(noise), : len(times)] += noise
        return mean, covariance

    def sample_latent(
        self,
        idata: Any = None,
        Xnew: Any = None,
        *,
        draws: int = 400,
        given: Mapping[str, Any] | None = None,
        random_seed: Any = None,
        progressbar: bool = False,
    ) -> xr.Dataset:
        """Joint posterior draws of ζ, which leaves the mean function out, in polar form too.

        Parameters
        ----------
        idata : result of `pm.sample`, or a point
            Each draw of ζ uses another draw of the hyperparameters. None if they are all fixed.
        Xnew : (m, 1) array, optional
            The sample times by default.
        draws : int
            The number in all. They keep their chains if it divides among them.
        random_seed : optional
            Components of one sum, drawn with one seed, are jointly distributed.

        Returns
        -------
        xarray.Dataset
            `amplitude`, `frequency`, `phase`, `real` and `imag`, over (chain, draw, time).
        """
        observation = self._observation(given)
        chains, points = pick_points(idata, draws)
        t = _finite(value_of(observation.t if Xnew is None else times_of(Xnew, "Xnew")))
        posterior, store = Posterior(observation, self._covs, points[0]), Draws(draws, t)
        rng = np.random.default_rng(random_seed)
        steps = posterior.draw(points, t, lambda k, paths: store.put(k, np.sum(paths, axis=0)), rng)
        for _ in track(steps, "Drawing the rhythm", draws, progressbar):
            pass
        return store.dataset(chains)

    def _observation(self, given: Mapping[str, Any] | None) -> Observation:
        given = dict(given or {})
        for key in given:
            check_choice("key of given", key, ["gp", "X", "y", "sigma"])
        whole = given.pop("gp", self)
        data = whole._data | given
        if len(data) < 3:
            raise ValueError(
                "This process has no data. Call marginal_likelihood first or, for a component of "
                "a sum, pass given={'gp': the_sum}."
            )
        return Observation.build(whole, jitter=whole._jitter, **data)


def _finite(times: np.ndarray) -> np.ndarray:
    if not times.size or not np.isfinite(times).all():
        raise ValueError("Xnew must hold at least one time, and only finite ones.")
    return times
