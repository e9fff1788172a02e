"""The data that a process is conditioned on, and the observed variable they make."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import at_lags, lag_matrix, summands, times_of
from pm_cgpr.cov.numeric import value_of
from pm_cgpr.cov.table import envelope_kinds, term_table, variance
from pm_cgpr.gp.ops import LogDensity, Simulate, Summary
from pm_cgpr.solvers import SOLVERS
from pm_cgpr.solvers.choice import choose_solver


def smooth_and_white(cov: Any) -> tuple[list[Any], list[TensorVariable]]:
    """The stationary summands of a covariance, and the variances of its white ones."""
    smooth, white = [], []
    for part in summands(cov):
        if isinstance(part, pm_cov.WhiteNoise):
            white.append(pt.cast(pt.as_tensor_variable(part.sigma), "float64") ** 2)
        else:
            at_lags(part, pt.dscalar())  # raises if it is not stationary
            smooth.append(part)
    return smooth, white


def _check_values(t: np.ndarray, y: np.ndarray) -> None:
    if np.iscomplexobj(y):
        raise ValueError("y is complex. Pass the real recording: the imaginary part is inferred.")
    if y.ndim not in (1, 2) or y.shape[-1] != len(t):
        raise ValueError(f"X has {len(t)} times, so y must have shape ({len(t)},), not {y.shape}.")
    if len(t) < 2:
        raise ValueError(f"At least two samples are needed, and y has {len(t)}.")
    if not np.isfinite(t).all():
        raise ValueError("X holds NaN or infinite times. Leave those samples out.")
    if not np.isfinite(y).all():
        raise ValueError("y holds NaN or infinite values. Leave those samples out of X and y.")


@dataclass(frozen=True)
class Observation:
    """y = mean + Re Σ signal + Σ background + white noise. Samples are in the user's order."""

    t: TensorVariable
    y: TensorVariable
    mean: TensorVariable  # a scalar if it is the same at all times
    signal: list[Any]
    background: list[Any]
    white: TensorVariable  # variances, with the jitter: shape (1,) or (n,)
    solver: str
    is_sorted: bool

    @staticmethod
    def build(gp: Any, X: Any, y: Any, sigma: Any, jitter: float) -> "Observation":
        if not isinstance(y, Variable):
            y = np.ma.filled(np.ma.asarray(y) * np.float64(1), np.nan)
        t = times_of(X)
        times = value_of(t)
        _check_values(times, value_of(y) if isinstance(y, Variable) else y)

        if not isinstance(sigma, pm_cov.BaseCovariance):
            if not isinstance(sigma, Variable) and not np.all(np.asarray(sigma) >= 0):
                raise ValueError("sigma is a standard deviation: it cannot be negative or NaN.")
            sigma = pm_cov.WhiteNoise(sigma)
        signal, white = smooth_and_white(gp.cov_func)
        background, more_white = smooth_and_white(sigma)
        noise = pt.atleast_1d(sum(white + more_white, jitter * variance(signal + background)))
        if noise.ndim != 1 or noise.type.shape[0] not in (1, None, len(times)):
            raise ValueError(
                f"sigma must be a number, one number for each of the {len(times)} samples, or a "
                "covariance function."
            )
        kinds = envelope_kinds(signal + background)
        solver = choose_solver(gp.solver, kinds, np.sort(times), noise.type.shape == (1,))
        is_sorted = bool(np.all(np.diff(times) >= 0))
        y = pt.cast(pt.as_tensor_variable(y), "float64")
        mean = mean_at(gp.mean_func, t)
        return Observation(t, y, mean, signal, background, noise, solver, is_sorted)

    def covariance(self, t: TensorVariable, with_signal: bool = True) -> TensorVariable:
        """The smooth part of the data's covariance at times t."""
        lag = pt.abs(lag_matrix(t))
        covs = self.background + (self.signal if with_signal else [])
        return sum((at_lags(cov, lag)[0] for cov in covs), pt.zeros_like(lag))

    def _kernel(self, t: TensorVariable) -> tuple[str, TensorVariable]:
        covs, forms = self.signal + self.background, SOLVERS[self.solver].kernel_forms
        if "table" in forms and None not in envelope_kinds(covs):
            return "table", term_table(covs, real_part_only=True)
        if "column" in forms:
            return "column", sum((at_lags(cov, t - t[0])[0] for cov in covs), pt.zeros_like(t))
        return "matrix", self.covariance(t)

    def variable(self, name: str, observed: Any, **kwargs: Any) -> TensorVariable:
        """Add the observed variable to the model on the context stack."""
        if self.y.ndim != 1:
            raise ValueError("y must be one series, of shape (n,).")
        solver, is_sorted = self.solver, self.is_sorted
        form, kernel = self._kernel(self.t if is_sorted else pt.sort(self.t))

        def logp(y: Any, kernel: Any, white: Any, mean: Any, t: Any) -> TensorVariable:
            # A constant mean stays apart, so that the data's summary does not depend on it.
            y, offset = (y - mean, 0.0) if mean.ndim else (y, mean)
            if not is_sorted:
                order = pt.argsort(t)
                t, y, white = t[order], y[order], white if white.broadcastable[0] else white[order]
            center = y.mean()
            y = y - center
            op = LogDensity(solver, with_d_y=bool(mean.ndim))
            return op(kernel, white, offset - center, t, y, Summary(solver)(t, y))[0]

        def dist(kernel: Any, white: Any, mean: Any, t: Any, size: Any) -> TensorVariable:
            seed = pm.Uniform.dist(0.0, 2.0**53).astype("int64")
            order = pt.argsort(t)
            smooth = Simulate(form)(seed, kernel, t[order])[pt.argsort(order)]
            return pm.Normal.dist(mean + smooth, pt.sqrt(white))

        core = "(a,b)" if kernel.ndim == 2 else "(a)"
        signature = f"{core},(w),{'(n)' if self.mean.ndim else '()'},(n)->(n)"
        parameters = kernel, self.white, self.mean, self.t
        return pm.CustomDist(
            name,
            *parameters,
            dist=dist,
            logp=logp,
            signature=signature,
            observed=observed,
            **kwargs,
        )


def mean_at(mean_func: Any, t: TensorVariable) -> TensorVariable:
    """A mean function's values, or its one value if it is constant."""
    if isinstance(mean_func, pm.gp.mean.Add):
        return mean_at(mean_func.m1, t) + mean_at(mean_func.m2, t)
    if isinstance(mean_func, pm.gp.mean.Zero):
        return pt.constant(np.float64(0))
    values = mean_func.c if isinstance(mean_func, pm.gp.mean.Constant) else mean_func(t[:, None])
    return pt.cast(pt.as_tensor_variable(values), "float64")
