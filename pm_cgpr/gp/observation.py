"""The data that a process is conditioned on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import at_lags, lag_matrix, times_of
from pm_cgpr.cov.modulated import Modulated, between, kinds_of, steady
from pm_cgpr.cov.numeric import is_random, value_of
from pm_cgpr.cov.per_trial import for_trials, of_trial, require_shared, trial_entries
from pm_cgpr.cov.table import envelope_kinds, term_table, variance
from pm_cgpr.gp.offset import offsets_in
from pm_cgpr.gp.terms import Terms
from pm_cgpr.graph import Evaluator
from pm_cgpr.solvers import SOLVERS
from pm_cgpr.solvers.choice import choose_for_modulated, choose_solver

_SWAMPING = 1e20


def _shape(x: TensorVariable) -> tuple[int, ...]:
    if None not in x.type.shape:
        return x.type.shape
    return tuple(Evaluator([], [x.shape])()[0])


def for_one_trial(value: Any, shape: tuple[int, ...], name: str) -> TensorVariable:
    """A scalar, or a value for each time, from one that may also vary over the trials of y."""
    x = pt.cast(pt.as_tensor_variable(value), "float64")
    if len(shape) == 1 or not x.ndim or trial_entries([x]):
        return x
    (trials, n), found = shape, _shape(x)
    if found == (trials,) == (n,) and n > 1:
        raise ValueError(
            f"{name} has {n} values, as many as both trials and times. Say which it varies over: "
            f"pass shape ({n}, 1) for trials or (1, {n}) for times."
        )
    rows, columns = (trials, 1) if found == (trials,) else (1, *found)[-2:]
    if len(found) > 2 or rows not in (1, trials) or columns not in (1, n):
        raise ValueError(f"{name} has shape {found}, which does not fit y's of {shape}.")
    x = x.reshape((rows, columns))
    x = x[:, 0] if columns == 1 else x
    return x[0] if rows == 1 else of_trial(x)


def _offset(gp: Any, sigma: Any) -> TensorVariable | None:
    levels = [x.level for x in offsets_in(gp.cov_func, sigma) if x.level is not None]
    if len(levels) + isinstance(gp.mean_func, pm.gp.mean.Constant) > 1:
        raise ValueError(
            "The background has an offset, and the model has another constant mean. Leave that "
            "out, or pass offset=False to background."
        )
    return levels[0] if levels else None


def _check_values(t: np.ndarray, y: np.ndarray) -> None:
    if np.iscomplexobj(y):
        raise ValueError("y is complex. Pass the real recording: the imaginary part is inferred.")
    if y.ndim not in (1, 2) or y.shape[-1] != len(t) or not y.size:
        raise ValueError(
            f"X has {len(t)} times, so y must have shape ({len(t)},) or (trials, {len(t)}), not "
            f"{y.shape}."
        )
    if not np.isfinite(t).all():
        raise ValueError("X holds NaN or infinite times. Leave those samples out.")
    if np.isinf(y).any() or (y.ndim == 1 and np.isnan(y).any()):
        raise ValueError("y holds NaN or infinite values. Leave those samples out of X and y.")
    if (counts := np.sum(~np.isnan(y), axis=-1)).min() < 2:
        owner = "y" if y.ndim == 1 else f"trial {counts.argmin()}"
        raise ValueError(f"At least two samples are needed, and {owner} has {counts.min()}.")


def _check_trial_counts(graphs: list[TensorVariable], shape: tuple[int, ...]) -> None:
    if len(shape) == 1:
        for graph in graphs:
            require_shared(graph)
    for values in {x.tag.all_trials for x in trial_entries(graphs)}:
        if (count := _shape(values)[0]) != shape[0]:
            raise ValueError(
                f"A hyperparameter has {count} values, but y has {shape[0]} trials. Give one "
                "number, or one for each trial."
            )


@dataclass(frozen=True)
class Observation:
    """y = mean + Re Σ signal + Σ background + white noise. Samples are in the user's order.

    With (trial, time) data, everything but `y` is written for the trial at hand.
    """

    t: TensorVariable
    observed: Any  # y, as an array unless the user gave a variable
    known: np.ndarray  # (trial, time): where y is not NaN
    mean: TensorVariable  # a scalar if it is the same at all times
    signal: list[Any]  # the rhythm's terms, and then any trend's
    rhythm_count: int
    background: list[Any]
    white: TensorVariable  # variances, with the jitter: shape (1,) or (n,)
    solvers: list[str]  # one for each trial
    is_sorted: bool
    offset: TensorVariable | None = None  # the background's part of `mean`
    # The rest of it, if it belongs to the signal: by summand, from times to its two parts.
    signal_means: Mapping[int, Callable[[TensorVariable], list]] = field(default_factory=dict)

    @staticmethod
    def build(gp: Any, X: Any, y: Any, sigma: Any, jitter: float) -> "Observation":
        if not isinstance(y, Variable):
            y = np.ma.filled(np.ma.asarray(y) * np.float64(1), np.nan)
        t = times_of(X)
        times, values = value_of(t), y
        if isinstance(y, Variable):
            values = np.zeros(_shape(y)) if is_random(y) else value_of(y)
        _check_values(times, values)

        if not isinstance(sigma, pm_cov.BaseCovariance):
            if not isinstance(sigma, Variable) and not np.all(np.asarray(sigma) >= 0):
                raise ValueError("sigma is a standard deviation: it cannot be negative or NaN.")
            sigma = pm_cov.WhiteNoise(sigma)
        own, of_noise = Terms.of(gp.cov_func), Terms.of(sigma)
        signal, background = own.rhythm + own.trend, own.background + of_noise.smooth
        is_modulated = any(isinstance(cov, Modulated) for cov in signal + background)
        stationary = list(map(steady, signal + background))
        white = own.white + of_noise.white
        variances = (for_one_trial(sd, values.shape, "sigma") ** 2 for sd in white)
        noise = pt.atleast_1d(sum(variances, jitter * variance(stationary)))
        if noise.ndim != 1 or noise.type.shape[0] not in (1, None, len(times)):
            raise ValueError(
                f"sigma must be a number, one number for each of the {len(times)} samples, or a "
                "covariance function."
            )
        mean, lag = mean_at(gp.mean_func, t, values.shape), pt.dscalar()
        if (offset := _offset(gp, sigma)) is not None:
            mean = offset if isinstance(gp.mean_func, pm.gp.mean.Zero) else mean + offset
        smooth = [at_lags(cov, lag)[0] for cov in stationary]
        _check_trial_counts([noise, mean, *smooth], values.shape)

        kinds, one_noise = kinds_of(signal + background), noise.type.shape == (1,)
        known = ~np.isnan(np.atleast_2d(values))

        def choose(t: np.ndarray) -> str:
            if is_modulated:
                return choose_for_modulated(gp.solver, kinds, t)
            return choose_solver(gp.solver, kinds, t, one_noise)

        chosen = {
            key: choose(np.sort(times[row]))
            for key, row in {row.tobytes(): row for row in known}.items()
        }
        solvers = [chosen[row.tobytes()] for row in known]
        if is_modulated and values.ndim == 2 and set(solvers) != {"kalman"}:
            raise ValueError(
                "Across trials, a Modulated covariance needs the kalman solver: Matérn envelopes "
                "on harmonic or periodic kernels. Or give each trial a process of its own."
            )
        return Observation(
            t=t,
            observed=y,
            known=known,
            mean=mean,
            signal=signal,
            rhythm_count=len(own.rhythm),
            background=background,
            white=noise,
            solvers=solvers,
            is_sorted=bool(np.all(np.diff(times) >= 0)),
            offset=offset,
        )

    @property
    def y(self) -> TensorVariable:
        return pt.cast(pt.as_tensor_variable(self.observed), "float64")

    @property
    def has_trials(self) -> bool:
        return self.observed.ndim == 2

    @property
    def is_modulated(self) -> bool:
        return any(isinstance(cov, Modulated) for cov in self.signal + self.background)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.known.shape[-self.observed.ndim :]

    @property
    def solver(self) -> str:
        return " and ".join(dict.fromkeys(self.solvers))

    def at_own_levels(self, replicate: TensorVariable) -> TensorVariable:
        """A (trial, time) replicate, with each trial's mean moved to that of its data.

        That is needed where the trials' offsets are integrated out, since a draw of the covariance
        takes them afresh from their prior, whatever the data have said of them.
        """
        if self.offset is None or not trial_entries([self.offset]):
            return replicate
        (levels,) = for_trials([self.offset], np.arange(len(self.known)))
        means = (replicate * self.known).sum(axis=1) / self.known.sum(axis=1)
        return replicate + (levels - means)[:, None]

    def unobserved(self) -> "Observation":
        """With so much noise that the data say nothing, so that its posterior is the prior."""
        variances = [between(cov, self.t[:1])[0][0, 0] for cov in self.signal + self.background]
        return replace(self, white=_SWAMPING * (self.white + sum(variances)))

    def covariance(self, t: TensorVariable, with_signal: bool = True) -> TensorVariable:
        """The smooth part of the data's covariance at times t."""
        covs = self.background + (self.signal if with_signal else [])
        return sum((between(cov, t)[0] for cov in covs), pt.zeros_like(lag_matrix(t)))

    def kernel(self, t: TensorVariable, solver: str) -> tuple[str, TensorVariable]:
        """The real part at sorted times, in the form that the solver prefers."""
        covs, forms = self.signal + self.background, SOLVERS[solver].kernel_forms
        if "table" in forms and None not in envelope_kinds(covs):
            return "table", term_table(covs, real_part_only=True)
        if "column" in forms:
            return "column", sum((at_lags(cov, t - t[0])[0] for cov in covs), pt.zeros_like(t))
        return "matrix", self.covariance(t)


def mean_at(mean_func: Any, t: TensorVariable, shape: tuple[int, ...]) -> TensorVariable:
    """A mean function's values, or its one value if it is constant. `shape` is that of y."""
    if isinstance(mean_func, pm.gp.mean.Add):
        return mean_at(mean_func.m1, t, shape) + mean_at(mean_func.m2, t, shape)
    if isinstance(mean_func, pm.gp.mean.Zero):
        return pt.constant(np.float64(0))
    if isinstance(mean_func, pm.gp.mean.Constant):
        return for_one_trial(mean_func.c, shape, "The constant mean")
    return pt.cast(pt.as_tensor_variable(mean_func(t[:, None])), "float64")
