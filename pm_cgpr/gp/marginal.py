"""A complex Gaussian process of which the real part is seen through Gaussian noise."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import times_of
from pm_cgpr.cov.numeric import Point, PointFunction, at_trial, value_of
from pm_cgpr.errors import check_choice
from pm_cgpr.gp.conditional import conditional_variable, noise_covariance
from pm_cgpr.gp.observation import Observation, mean_at, smooth_and_white
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar.draws import Draws
from pm_cgpr.polar.trials import TrialAverages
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
        y : (n,) or (trials, n) array
            Trials are independent, and NaN marks their gaps. Any hyperparameter, and a constant
            mean, may then be a vector with one value for each trial.
        sigma : scalar, array or Covariance
            The standard deviation of white noise, for all samples, each time, each trial or each
            of both; or the covariance of coloured noise.
        jitter : float
            Added to the diagonal, as a share of the total variance.
        """
        variable = Observation.build(self, X, y, sigma, jitter).variable(name, **kwargs)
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
        t, observation = times_of(Xnew, "Xnew"), self._observation(given)
        if observation.has_trials:
            raise ValueError("conditional takes one series. For trials, use sample_latent.")
        mean = mean_at(self.mean_func, t, observation.shape)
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
            It is (trials, m) if y is (trials, n).
        covariance : (2m, 2m) array, unless `return_cov` is False
            Of the real parts followed by the imaginary parts. With `diag`, their variances, (2, m).
            Trials that differ in hyperparameters or gaps add a leading axis.
        """
        point = point or {}
        observation, t = self._observation(given), times_of(Xnew, "Xnew")
        posterior, times = Posterior(observation, self._covs, point), _finite(value_of(t))
        alike = posterior.trials_are_alike
        points = [at_trial(point, k) for k in range(1 if alike else len(observation.known))]
        offset = PointFunction([mean_at(self.mean_func, t, observation.shape)], point)
        mean = posterior.mean(point, times)
        mean += np.reshape([offset(x) for x in points], (len(points), -1))
        mean = mean if observation.has_trials else mean[0]
        if not return_cov:
            return mean
        covariances = [posterior.covariance(point, k, times, diag) for k in range(len(points))]
        if pred_noise:
            fresh = PointFunction([noise_covariance(observation, t[:1] if diag else t)], point)
            for covariance, (noise,) in zip(covariances, map(fresh, points), strict=True):
                covariance[: len(noise), : len(times)] += noise
        return mean, covariances[0] if alike else np.array(covariances)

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
            `amplitude`, `frequency`, `phase`, `real` and `imag`, over (chain, draw, time). With
            trials these have a `trial` dim, and `mean_amplitude` and `itpc` average over it.
        """
        observation = self._observation(given)
        chains, points = pick_points(idata, draws)
        t = _finite(value_of(observation.t if Xnew is None else times_of(Xnew, "Xnew")))
        count = len(observation.known)
        axes = {"trial": np.arange(count)} if observation.has_trials else {}
        posterior, store = Posterior(observation, self._covs, points[0]), Draws(draws, t, (), axes)
        rng = np.random.default_rng(random_seed)

        def steps(trial: int) -> Iterator[None]:
            def keep(index: int, paths: list[np.ndarray]) -> None:
                store.put((index, trial) if axes else (index,), np.sum(paths, axis=0))

            return posterior.draw(points, t, keep, rng, trial)

        every = (step for trial in range(count) for step in steps(trial))
        for _ in track(every, "Drawing the rhythm", draws * count, progressbar):
            pass
        latent, averages = store.dataset(chains), TrialAverages()
        if not axes:
            return latent
        for trial in range(count):
            averages.add(latent.isel(trial=trial))
        return latent.assign(averages.dataset())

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
