"""What every solver provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg

from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kernels import prior, projection
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.times import MergedTimes

EMPTY = np.empty(0)
_WHOLE, _PAST = 1500, 256  # samples


class Evaluation(NamedTuple):
    """A log-density and its gradient with respect to each argument of `Solver.log_density`."""

    value: float
    d_kernel: np.ndarray
    d_noise: np.ndarray
    d_offset: float | np.ndarray
    d_y: np.ndarray


def impossible(kernel: np.ndarray, noise: np.ndarray, y: np.ndarray) -> Evaluation:
    return Evaluation(
        -math.inf, np.zeros(kernel.shape), np.zeros(noise.shape), 0.0, np.zeros(y.shape)
    )


def gaussian_log_density(quadratic: Any, log_det: Any, n: int) -> Any:
    return -0.5 * (quadratic + log_det + n * math.log(2 * math.pi))


def like_noise(d_diagonal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A gradient for each sample, summed if the samples share one noise variance."""
    return d_diagonal.sum(keepdims=True) if noise.size == 1 else d_diagonal


def each_row(function: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
    return np.reshape([function(frozen(row)) for row in y.reshape(-1, y.shape[-1])], y.shape)


class NotPositiveDefinite(np.linalg.LinAlgError):
    def __init__(self, other_cause: str = "") -> None:
        super().__init__(
            "The covariance of the data is not positive definite at these hyperparameters: check "
            f"them, or raise sigma or jitter.{other_cause}"
        )


class _Part(Protocol):
    @property
    def differentiable(self) -> bool: ...


Part = TypeVar("Part", bound=_Part)


class Conditioned(ABC, Generic[Part]):
    """y = Re Σ ζ + noise, for independent complex processes ζ with the kernels `parts`.

    `noise` holds white-noise variances, of shape (1,) or (n,). Sample times are sorted.
    """

    parts: Sequence[Part]
    noise: np.ndarray
    times: MergedTimes

    @abstractmethod
    def solve(self, y: np.ndarray) -> np.ndarray:
        """(Re K + noise)⁻¹ y along the last axis."""

    @abstractmethod
    def log_det(self) -> float:
        """Of Re K + noise."""

    @abstractmethod
    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of (Re K + noise)⁻¹."""

    @abstractmethod
    def project(self, kernel: Part, weights: np.ndarray, orders: int) -> np.ndarray:
        """K(new times, sample times) weights, then its time derivative if `orders` is 2."""

    @abstractmethod
    def draw_prior(self, kernel: Part, orders: int, rng: np.random.Generator) -> np.ndarray:
        """ζ, then ζ' if `orders` is 2, at all times. With `orders` 0, only Re ζ has to be right."""

    @abstractmethod
    def between(self, part: Part, rows: Any, columns: Any) -> np.ndarray:
        """One part's matrix, between two selections of the merged times."""

    def whiten(self, y: np.ndarray) -> np.ndarray:
        """Each sample's error of prediction from those before it, over its standard deviation.

        In a long recording only the last `_PAST` or more count here. A filter takes them all.
        """
        out, places = np.empty(len(y)), np.arange(len(self.times.merged))[self.times.sample_index]
        noise = np.broadcast_to(self.noise, y.shape)
        block = len(y) if len(y) <= _WHOLE else _PAST
        for start in range(0, len(y), block):
            near = slice(max(start - _PAST, 0), start + block)
            matrix = sum(self.between(x, places[near], places[near]).real for x in self.parts)
            factor = linalg.cholesky(matrix + np.diag(noise[near]), lower=True)
            whitened = linalg.solve_triangular(factor, y[near], lower=True)
            out[start : near.stop] = whitened[start - near.start :]
        return out

    def mean(self, kernel: Part, y: np.ndarray) -> np.ndarray:
        """The posterior mean at the new times of the process with this kernel."""
        rows = y.reshape(-1, y.shape[-1])
        blocks = np.array_split(rows, min(len(rows), 1 + y.size // 2**16))  # that fit the cache
        means = [self.project(kernel, self.solve(block), 1)[0] for block in blocks]
        return np.concatenate(means).reshape(*y.shape[:-1], -1)

    def draw(
        self, wanted: Sequence[int], y: np.ndarray, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """One joint posterior draw: for each wanted part, ζ and ζ' (NaN if it has none).

        A prior draw is corrected by its misfit to the data, so the nearly singular posterior
        covariance is never factorised. A part's draw does not depend on which others are wanted.
        """
        misfit = y - np.sqrt(self.noise) * rng.standard_normal(y.size)
        priors = {}
        for index, stream in enumerate(rng.spawn(len(self.parts))):
            part = self.parts[index]
            path = self.draw_prior(part, 1 + part.differentiable if index in wanted else 0, stream)
            misfit -= path[0].real[self.times.sample_index]
            priors[index] = path
        weights = self.solve(misfit)
        draws = []
        for index in wanted:
            path = priors[index][:, self.times.new_index]
            path = path + self.project(self.parts[index], weights, len(path))
            draws.append(path if len(path) == 2 else np.stack([path[0], np.nan * path[0]]))
        return draws


class Solver(Conditioned[Kernel]):
    """For stationary kernels. It also gives the log-density with its gradient."""

    #: How `log_density` takes the kernel, in order of preference: a "table" of terms, the first
    #: "column" of the real part, or its whole "matrix".
    kernel_forms: ClassVar[tuple[str, ...]]

    def __init__(self, parts: Sequence[Kernel], noise: np.ndarray, times: MergedTimes) -> None:
        self.parts, self.noise, self.times = parts, noise, times
        self.kernel = Kernel.total(parts)
        self.factorise()

    @staticmethod
    def summarise(t: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whatever `log_density` needs of the data that the hyperparameters do not change."""
        if np.any(t[1:] < t[:-1]):
            raise ValueError("X was in order when the model was built, and new times must be too.")
        return EMPTY

    @staticmethod
    @abstractmethod
    def log_density(
        kernel: np.ndarray,
        noise: np.ndarray,
        offset: float,
        t: np.ndarray,
        y: np.ndarray,
        summary: np.ndarray,
        with_d_y: bool,
    ) -> Evaluation:
        """log N(y | offset, Re K + noise) for y of mean zero; -inf if K cannot be factorised."""

    @staticmethod
    def routine(
        kernel: np.ndarray, noise: np.ndarray, n: int, summary: np.ndarray
    ) -> Callable | None:
        """`log_density` without `d_y`, as in `arguments`, if there is one for such inputs."""
        return None

    @abstractmethod
    def factorise(self) -> None:
        """Prepare for `solve`, or raise NotPositiveDefinite."""

    def _at_zero(self) -> Evaluation:
        """The density of data that are all zero, with a gradient for each sample's noise."""
        t = self.times.samples
        tabled = "table" in self.kernel_forms
        kernel = self.kernel.table if tabled else self.kernel(t[:, None] - t).real
        zeros = np.zeros(len(t))
        return self.log_density(kernel, self.noise + zeros, 0.0, t, zeros, EMPTY, False)

    def log_det(self) -> float:
        return -2 * (self._at_zero().value - gaussian_log_density(0, 0, len(self.times.samples)))

    def inverse_diagonal(self) -> np.ndarray:
        return -2 * self._at_zero().d_noise

    def project(self, kernel: Kernel, weights: np.ndarray, orders: int) -> np.ndarray:
        return projection.project(kernel, self.times, weights, orders)

    def draw_prior(self, kernel: Kernel, orders: int, rng: np.random.Generator) -> np.ndarray:
        return prior.draw(kernel, self.times, orders, rng)

    def between(self, part: Kernel, rows: Any, columns: Any) -> np.ndarray:
        return part(self.times.merged[rows, None] - self.times.merged[columns])
