"""Finding a mode of the posterior, and the Gaussian that fits it there."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from pm_cgpr.inference.density import Density
from pm_cgpr.threads import in_threads

# The stride of each pass, in the units that the one before found, and the least curvature believed.
_PASSES = ((1e-3, 0.1), (0.1, 0.25))
_DENSE_UP_TO = 200  # variables, for which a sparse product costs more than it saves


@dataclass(frozen=True)
class Mode:
    """The Gaussian center + factor @ N(0, I), in unconstrained space."""

    center: np.ndarray
    factor: Any  # sparse if trials have variables of their own
    log_density: float
    log_volume: float  # of the factor

    @property
    def log_mass(self) -> float:
        return self.log_density + self.log_volume

    @property
    def log_evidence(self) -> float:
        """By Laplace's approximation."""
        return float(self.log_mass + len(self.center) / 2 * np.log(2 * np.pi))

    def at(self, normals: np.ndarray) -> np.ndarray:
        moves = (self.factor @ normals.reshape(-1, len(self.center)).T).T
        return self.center + moves.reshape(normals.shape)

    def log_weights(self, density: Density, normals: np.ndarray) -> np.ndarray:
        """The density over this Gaussian's at (points, size), as a share of that at the centre."""
        return density.values(self.at(normals)) - self.log_density + (normals**2).sum(axis=1) / 2

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `at`, for (points, size)."""
        return splu(sparse.csc_array(self.factor)).solve((vectors - self.center).T).T

    def sd(self, index: int | slice) -> float:
        """Of one variable."""
        return float(np.sqrt((self.factor[np.r_[index]] ** 2).sum()))

    def is_apart_from(self, other: "Mode", index: int) -> bool:
        spread = np.hypot(self.sd(index), other.sd(index))
        return bool(abs(self.center[index] - other.center[index]) > 3 * spread)


def maximize(
    density: Density, start: np.ndarray, directions: Any, most_calls: int = 600
) -> tuple[float, np.ndarray]:
    """The mode among start + directions @ moves, where a move of one is about a natural step."""
    first, back = density(start)[0], directions.T
    if not np.isfinite(first) or not directions.shape[1]:
        return (first if np.isfinite(first) else -np.inf), start

    def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + directions @ moves)
        if not np.isfinite(value + gradient.sum()):
            return 1e3, np.zeros_like(moves)  # worse than the start, so the line search backs off
        return first - value, -(back @ gradient)

    options = {"maxcor": 30, "maxfun": most_calls, "ftol": 1e-10, "gtol": 1e-2}
    moves = np.zeros(directions.shape[1])
    found = optimize.minimize(loss, moves, jac=True, method="L-BFGS-B", options=options)
    return first - float(found.fun), start + directions @ found.x


def _curvature_along(
    density: Density, center: np.ndarray, direction: np.ndarray, stride: float
) -> np.ndarray:
    """Minus the Hessian times a direction."""
    change = density(center - stride * direction)[1] - density(center + stride * direction)[1]
    return np.nan_to_num(change / (2 * stride), posinf=0, neginf=0)


def _inverse_root(curvature: np.ndarray, flattest: float) -> np.ndarray:
    """The symmetric root keeps each new axis near one variable, which helps NUTS to adapt."""
    values, vectors = np.linalg.eigh((curvature + curvature.mT) / 2)
    return (vectors / np.sqrt(np.maximum(np.abs(values), flattest))[..., None, :]) @ vectors.mT


def trial_factors(density: Density, center: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(trial, k, k): factors for each trial's own variables, given the shared ones.

    Trials are independent given those, so one difference serves them all.
    """
    own = density.local
    if density.has_standard_locals:
        return np.ones((len(own), 1, 1))
    factors = steps[own][..., None] * np.eye(own.shape[1])
    for stride, flattest in _PASSES if own.size else ():
        directions = np.zeros((own.shape[1], density.size))
        directions[:, own] = factors.transpose(2, 0, 1)
        products = np.stack(
            [_curvature_along(density, center, x, stride)[own] for x in directions], axis=1
        )
        factors = factors @ _inverse_root(products @ factors, 2 * flattest)
    return factors


def fit_gaussian(density: Density, value: float, center: np.ndarray, steps: np.ndarray) -> Mode:
    """Differences of the gradient, again in the first pass's own units so that no scale is lost."""
    own, blocks = density.local, trial_factors(density, center, steps)
    shared = np.setdiff1d(np.arange(density.size), own)
    columns = np.zeros((density.size, len(shared)))
    columns[shared, np.arange(len(shared))] = steps[shared]
    for stride, flattest in _PASSES if shared.size else ():
        along = partial(_curvature_along, density, center, stride=stride)
        products = np.array(list(in_threads(along, columns.T, density.is_slow(center)))).T
        # As a shared variable moves, each trial's own follow their conditional mean.
        follow = -blocks @ blocks.mT @ products[own]
        curvature = columns.T @ products + np.einsum("tka,tkb->ab", follow, products[own])
        columns[own] += follow
        columns = columns @ _inverse_root(curvature, flattest)
    log_volume = float(np.linalg.slogdet(columns[shared])[1] + np.linalg.slogdet(blocks)[1].sum())
    if not own.size:
        return Mode(center, columns, value, log_volume)
    factor = sparse.lil_array((density.size, density.size))
    factor[:, shared] = columns
    rows, across = np.broadcast_arrays(own[:, :, None], own[:, None, :])
    factor[rows.ravel(), across.ravel()] = blocks.ravel()
    is_small = density.has_standard_locals and density.size <= _DENSE_UP_TO
    return Mode(center, factor.toarray() if is_small else factor.tocsr(), value, log_volume)


def possible_starts(
    density: Density, mode: Mode, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, size): around a mode, in its own coordinates, and on its side of any wall."""
    starts = rng.uniform(-1, 1, (count, density.size))
    for start in starts:
        while start.any() and not np.isfinite(density(mode.at(start))[0]):
            start *= 0.25 * (np.abs(start).max() > 1e-6)
    return starts
