"""What the marginal and the latent process share: ζ, given its real part with some noise."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from pm_cgpr.compat import group as group_of
from pm_cgpr.compat import group_names
from pm_cgpr.cov.lags import times_of
from pm_cgpr.cov.numeric import value_of
from pm_cgpr.errors import MAX_DRAWS, check_choice, check_count
from pm_cgpr.gp.conditional import conditional_variable
from pm_cgpr.gp.observation import Observation, mean_at
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.gp.terms import Terms
from pm_cgpr.polar.draws import Draws
from pm_cgpr.polar.trial_averages import TrialAverages
from pm_cgpr.progress import track
from pm_cgpr.seeds import seed_for
from pm_cgpr.solvers import SOLVERS

JITTER = 1e-10


def _draws_in(idata: Any, group: str | None) -> tuple[Any, bool]:
    """The hyperparameters' draws, and whether they are the prior's."""
    if group is not None:
        check_choice("group", group, ["posterior", "prior"])
    names = group_names(idata) if hasattr(idata, "groups") else []
    if getattr(idata, "name", None) == "prior" and not names:  # the node of a DataTree
        return idata.to_dataset(), True
    if group == "prior" and names and "prior" not in names:
        raise ValueError("idata has no prior group. Pass the result of pm.sample_prior_predictive.")
    if "prior" in names and (group == "prior" or (group is None and "posterior" not in names)):
        return group_of(idata, "prior"), True
    return idata, group == "prior"


def _relabelled(latent: xr.Dataset, axes: Mapping[str, tuple[str, np.ndarray]]) -> xr.Dataset:
    """`axes` leads from "trial" or "time" to the user's dim and labels. Both names still select."""
    for ours, (theirs, labels) in axes.items():
        if theirs != ours:
            latent = latent.assign_coords({theirs: (ours, labels)}).swap_dims({ours: theirs})
            latent = latent.set_xindex(ours)
        elif ours == "trial":
            latent = latent.assign_coords(trial=labels)
    return latent


class Process:
    _DATA_NAME: ClassVar[str]  # in `given`
    _ADDED_BY: ClassVar[str]  # the method that gives a process its data

    def __init__(self, *, cov_func: Any, mean_func: Any = None, solver: str = "auto") -> None:
        check_choice("solver", solver, ["auto", *SOLVERS])
        if not isinstance(cov_func, pm.gp.cov.BaseCovariance):
            raise TypeError(f"cov_func must be a covariance, not {type(cov_func).__name__}.")
        self.cov_func, self.solver = cov_func, solver
        self.mean_func = pm.gp.mean.Zero() if mean_func is None else mean_func
        self._terms = terms = Terms.of(cov_func)
        # ζ, and what adds to its real part alone. A trend by itself is asked for as a component.
        self._covs, self._trend = (terms.rhythm, terms.trend) if terms.rhythm else (terms.trend, [])
        self._data: dict[str, Any] = {}
        self._jitter = JITTER

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        solvers = {self.solver, other.solver} - {"auto"}
        if len(solvers) > 1:
            raise ValueError(f"A sum has one solver, not {self.solver!r} and {other.solver!r}.")
        return type(self)(
            cov_func=self.cov_func + other.cov_func,
            mean_func=self.mean_func + other.mean_func,
            solver=solvers.pop() if solvers else "auto",
        )

    def _mean_at(
        self, t: TensorVariable, observation: Observation, with_noise: bool
    ) -> TensorVariable:
        mean = mean_at(self.mean_func, t, observation.shape)
        return mean + observation.offset if with_noise and observation.offset is not None else mean

    def _conditional(
        self,
        name: str,
        Xnew: Any,
        pred_noise: bool,
        given: Mapping[str, Any] | None,
        jitter: float,
        **kwargs: Any,
    ) -> TensorVariable:
        t, observation = times_of(Xnew, "Xnew"), self._observation(given)
        if observation.has_trials:
            raise ValueError("conditional takes one series. For trials, use sample_latent.")
        mean = self._mean_at(t, observation, pred_noise)
        return conditional_variable(
            name, observation, self._covs, self._trend, mean, t, pred_noise, jitter, **kwargs
        )

    def sample_latent(
        self,
        idata: Any = None,
        Xnew: Any = None,
        *,
        draws: int = 400,
        given: Mapping[str, Any] | None = None,
        random_seed: Any = None,
        progressbar: bool = False,
        group: str | None = None,
    ) -> xr.Dataset:
        """Joint posterior draws of ζ, in polar form too.

        ζ is the rhythm. It leaves out the mean function, and any real term that is added to the
        complex ones, such as a `Constant` or a trend.

        Parameters
        ----------
        idata : result of `pm.sample`, or a point
            Each draw of ζ uses another draw of the hyperparameters. None if they are all fixed.
        Xnew : (m, 1) array, optional
            The sample times by default.
        draws : int
            The number in all. They keep their chains if it divides among them.
        given : dict, optional
            As in `conditional`.
        random_seed : int, optional
            Components of one sum, drawn with one seed, are jointly distributed.
        progressbar : bool
        group : {"posterior", "prior"}, optional
            Which draws of `idata` to take. With "prior", ζ too is drawn from its prior and
            ignores the data. That is the default for a result of `pm.sample_prior_predictive`.

        Returns
        -------
        xarray.Dataset
            `amplitude`, `frequency`, `phase`, `real` and `imag`, over (chain, draw, time). With
            trials these have a `trial` dim, and `mean_amplitude` and `itpc` average over it.
            Units are as in `Fit.latent`. Any `dims` that the data were given take the places of
            `trial` and `time`, which then stay as coordinates.

        Examples
        --------
        >>> cg.bands(gp.sample_latent(idata))["frequency"].shape
        (3, 100)
        """
        observation = self._observation(given)
        idata, is_prior = _draws_in(idata, group)
        observation = observation.unobserved() if is_prior else observation
        t = finite_times(value_of(observation.t if Xnew is None else times_of(Xnew, "Xnew")))
        count = len(observation.known)
        axes = {"trial": np.arange(count)} if observation.has_trials else {}
        check_count("draws", draws, most=MAX_DRAWS)
        store = Draws(draws, t, (), axes)
        chains, points = pick_points(idata, draws)
        posterior = Posterior(observation, self._covs, points[0])
        rng = np.random.default_rng(seed_for(posterior.y_at(points[0]), random_seed))

        def steps(trial: int) -> Iterator[None]:
            def keep(index: slice, paths: list[np.ndarray]) -> None:
                store.put(index, (trial,) if axes else (), np.sum(paths, axis=0))

            return posterior.draw(points, t, keep, rng, trial)

        every = (step for trial in range(count) for step in steps(trial))
        for _ in track(every, "Drawing the rhythm", draws * count, progressbar):
            pass
        latent, averages = store.dataset(chains), TrialAverages()
        if axes:
            for trial in range(count):
                averages.add(latent.isel(trial=trial))
            latent = latent.assign(averages.dataset())
        if (given or {}).keys() - {"gp"}:  # other data than those that have the labels
            return latent
        own = dict(
            zip([*axes, "time"], (given or {}).get("gp", self)._axes().items(), strict=False)
        )
        return _relabelled(latent, {x: y for x, y in own.items() if x != "time" or Xnew is None})

    def _axes(self) -> dict[str, np.ndarray]:
        """The dims that the user gave the data, with their labels."""
        return {}

    def _observation(self, given: Mapping[str, Any] | None) -> Observation:
        given = dict(given or {})
        for key in given:
            check_choice("key of given", key, ["gp", "X", self._DATA_NAME, "sigma"])
        whole = given.pop("gp", self)
        data = whole._data | given
        if len(data) < 3:
            raise ValueError(
                f"This process has no data. Call {self._ADDED_BY} first or, for a component of "
                "a sum, pass given={'gp': the_sum}."
            )
        return Observation.build(
            whole, data["X"], data[self._DATA_NAME], data["sigma"], whole._jitter
        )


def finite_times(times: np.ndarray) -> np.ndarray:
    if not times.size or not np.isfinite(times).all():
        raise ValueError("Xnew must hold at least one time, and only finite ones.")
    return times
