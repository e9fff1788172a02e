"""A complex Gaussian process of which the real part is seen through Gaussian noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import times_of
from pm_cgpr.cov.numeric import Point, PointFunction, at_trial, is_random, value_of
from pm_cgpr.gp.axes import label_axes
from pm_cgpr.gp.conditional import noise_covariance
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.observed import observed_variable
from pm_cgpr.gp.observed_series import ObservedSeries
from pm_cgpr.gp.offset import offsets_in
from pm_cgpr.gp.pointwise import log_likelihood_groups
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.gp.process import JITTER, Process, finite_times
from pm_cgpr.seeds import seed_for


class ComplexMarginal(Process):
    """y = mean + Re ζ + noise, with ζ a complex Gaussian process that is integrated out.

    It follows `pm.gp.Marginal`. Processes add, and each addend of ``gp = a + b`` is recovered
    alone by passing ``given={"gp": gp}`` to its methods. `given` may also replace ``"X"``,
    ``"y"`` and ``"sigma"``.

    Parameters
    ----------
    cov_func : Covariance
        A covariance of time that is stationary or `Modulated`, or a sum of such. Real terms beside
        complex ones, such as a `Constant` or a trend, are background. Like the mean, they are in
        the real part of `predict` and `conditional`, and not in ζ.
    mean_func : Mean, optional
        The mean of the real part. Zero by default.
    solver : {"auto", "toeplitz", "kalman", "banded", "dense", "spectral"}
        ``"auto"`` takes the fastest exact solver for the kernel and the times.

    Examples
    --------
    The examples of the methods go on from here.

    >>> import arviz as az, numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model() as model:
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 5, 9)))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> idata = cg.sample(gp, progressbar=False)
    """

    _DATA_NAME, _ADDED_BY = "y", "marginal_likelihood"
    _series: ObservedSeries | None = None

    def _axes(self) -> dict[str, np.ndarray]:
        if self._series is None or is_random(self._series.observation.y):
            return {}
        data = self._series.data()
        return {str(dim): data[dim].values for dim in data.dims} if self._has_users_dims else {}

    def marginal_likelihood(
        self, name: str, X: Any, y: Any, sigma: Any, jitter: float = JITTER, **kwargs: Any
    ) -> TensorVariable:
        """Add the data to the model as an observed variable.

        Parameters
        ----------
        name : str
        X : (n, 1) array
            Times, in any order. They label the variable's `time` dim, unless they are `pm.Data`
            or you pass `dims`.
        y : (n,) or (trials, n) array
            Trials are independent, and NaN marks their gaps. Any hyperparameter, and a constant
            mean, may then be a vector with one value for each trial.
        sigma : scalar, array or Covariance
            The standard deviation of white noise, for all samples, each time, each trial or each
            of both; or the covariance of coloured noise, such as `pm_cgpr.background` gives.
        jitter : float
            Added to the diagonal, as a share of the total variance.
        **kwargs
            For the variable, such as `dims`.

        Returns
        -------
        TensorVariable
            Its log-density is one number for all the data.

        Examples
        --------
        >>> with pm.Model():
        ...     tone = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(7))
        ...     sigma = pm.HalfNormal("sigma")
        ...     observed = tone.marginal_likelihood("y", X=t[:, None], y=y, sigma=sigma)
        """
        observation, model = Observation.build(self, X, y, sigma, jitter), pm.modelcontext(None)
        variable = observed_variable(observation, name, **kwargs)
        # Labels would go stale when pm.set_data changes the times.
        if not isinstance(X, Variable) and kwargs.get("dims") is None:
            axes = {"trial": np.arange(len(observation.known))} if observation.has_trials else {}
            label_axes(model, name, axes | {"time": value_of(observation.t)}, observation.known)
        self._has_users_dims = kwargs.get("dims") is not None
        self._data, self._jitter = {"X": X, "y": y, "sigma": sigma}, jitter
        self._series = ObservedSeries(
            model=model,
            name=variable.name,
            observation=observation,
            offsets=offsets_in(self.cov_func, sigma),
        )
        return variable

    def compute_log_likelihood(
        self,
        idata: Any,
        by: str = "sample",
        draws: int | None = None,
        *,
        predictive: bool = False,
        random_seed: Any = 0,
    ) -> Any:
        """Put exact terms for ArviZ's leave-one-out and power-scaling checks in `idata`.

        Use it in place of `pm.compute_log_likelihood`, which sees all the data as one observation.

        Parameters
        ----------
        idata : result of `pm.sample` or `pm_cgpr.sample`
        by, draws, predictive
            As in `Fit.compute_log_likelihood`.
        random_seed : int, optional
            For the predictive draws.

        Returns
        -------
        idata
            Its `log_likelihood` group is replaced by natural logarithms over (chain, draw, time),
            (chain, draw, trial, time) or (chain, draw, trial). With gaps in trials, the samples
            lie along one dim, `point`.

        Examples
        --------
        >>> loo = az.loo(gp.compute_log_likelihood(idata, draws=400))
        """
        series = series_of(self)
        observation, data, values = series.observation, series.data(), series.posterior_in(idata)
        posterior = Posterior(observation, self._covs, list(map(str, values.data_vars)))
        time, order = data.dims[-1], np.argsort(value_of(observation.t), kind="stable")
        groups = log_likelihood_groups(
            series.model,
            data.isel({time: order}),
            posterior,
            values,
            by=by,
            draws=draws,
            rng=np.random.default_rng(seed_for(data.values, random_seed)) if predictive else None,
            progressbar=False,
        )
        for name, found in groups.items():
            idata[name] = found.isel({time: np.argsort(order)}, missing_dims="ignore")
        return idata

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

        Parameters
        ----------
        name : str
        Xnew : (m, 1) array
            Times, in the unit of `X`.
        pred_noise : bool
            Whether the real part includes new noise.
        given : dict, optional
            ``"gp"``, the sum that this process is part of; or other ``"X"``, ``"y"`` and
            ``"sigma"``.
        jitter : float
            Added to the diagonal, as a share of the variance.
        **kwargs
            For the variable, such as `dims`.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> with model.copy():
        ...     ahead = gp.conditional("ahead", Xnew=np.array([[2.0], [2.1], [2.2]]))
        """
        return self._conditional(name, Xnew, pred_noise, given, jitter, **kwargs)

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

        Parameters
        ----------
        Xnew : (m, 1) array
            Times, in the unit of `X`.
        point : dict, optional
            A value for each random variable in the covariance, the mean and the noise.
        diag : bool
            Whether to give only the variances.
        pred_noise, given
            As in `conditional`.
        return_cov : bool
            False gives the mean alone, which is far quicker.

        Returns
        -------
        mean : complex (m,) array
            It is (trials, m) if y is (trials, n).
        covariance : (2m, 2m) array, unless `return_cov` is False
            Of the real parts followed by the imaginary parts. With `diag`, their variances, (2, m).
            Trials that differ in hyperparameters or gaps add a leading axis.

        Examples
        --------
        >>> mean, variances = gp.predict(t[:, None], {"frequency": 7.0}, diag=True)
        >>> mean.shape, variances.shape
        ((100,), (2, 100))
        """
        point = point or {}
        observation, t = self._observation(given), times_of(Xnew, "Xnew")
        posterior = Posterior(observation, self._covs, point, trend=self._trend)
        times = finite_times(value_of(t))
        alike = posterior.trials_are_alike
        points = [at_trial(point, k) for k in range(1 if alike else len(observation.known))]
        offset = PointFunction([self._mean_at(t, observation, pred_noise)], point)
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


def series_of(gp: object) -> ObservedSeries:
    """What the rest of the package needs of a process. As a method it would be public for good."""
    if not isinstance(gp, ComplexMarginal):
        raise TypeError(
            f"This takes a ComplexMarginal, not {type(gp).__name__}. A ComplexLatent goes to "
            "pm.sample, and then to pm_cgpr.check and az.compare."
        )
    if gp._series is None:
        raise ValueError(
            "This process has no data. Call marginal_likelihood first or, for a component of a "
            "sum, pass the sum."
        )
    return gp._series
