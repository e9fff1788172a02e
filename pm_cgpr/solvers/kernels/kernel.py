"""A stationary complex kernel with numbers for its hyperparameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pm_cgpr.solvers.jit import frozen
from pm_cgpr.solvers.kernels import markov, terms

LagFunction = Callable[[np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class Kernel:
    """The sum of a table of terms and of functions (lags >= 0, derivative order) -> complex."""

    table: np.ndarray
    functions: tuple[LagFunction, ...] = ()

    @staticmethod
    def total(kernels: Sequence["Kernel"]) -> "Kernel":
        table = np.concatenate([np.empty((0, 4)), *(kernel.table for kernel in kernels)])
        return Kernel(table, tuple(f for kernel in kernels for f in kernel.functions))

    @staticmethod
    def mean(kernels: Sequence["Kernel"]) -> "Kernel":
        """Terms that they share are kept once."""
        total, share = Kernel.total(kernels), 1 / len(kernels)
        table, repeats = np.unique(total.table, axis=0, return_counts=True)
        table[:, terms.VARIANCE] *= repeats * share

        def function(lags: np.ndarray, order: int) -> np.ndarray:
            return share * np.sum([each(lags, order) for each in total.functions], axis=0)

        return Kernel(table, (function,) if total.functions else ())

    def __call__(self, lags: np.ndarray, order: int = 0) -> np.ndarray:
        """k(τ), k'(τ) or k''(τ) at lags of any shape and sign."""
        distance = frozen(np.abs(lags).ravel())
        values = terms.evaluate(frozen(self.table), distance, order)
        if self.functions:
            distinct, inverse = np.unique(distance, return_inverse=True)
            for function in self.functions:
                values += function(distinct, order)[inverse]
        values = values.reshape(lags.shape)
        (values.real if order == 1 else values.imag)[...] *= np.sign(lags)
        return values

    @property
    def variance(self) -> float:
        at_zero = sum(function(np.zeros(1), 0)[0].real for function in self.functions)
        return float(self.table[:, terms.VARIANCE].sum() + at_zero)

    @property
    def differentiable(self) -> bool:
        """Whether draws have a derivative: they have none if k has a corner at zero."""
        if np.any(self.table[:, terms.KIND] == terms.MATERN12):
            return False
        for function in self.functions:
            value, slope, bend = (function(np.zeros(1), order)[0].real for order in range(3))
            if slope**2 > 1e-10 * abs(value * bend):
                return False
        return True

    def for_even(self, t: np.ndarray) -> np.ndarray:
        """The table if it is the whole kernel, else the real part's first column at times t."""
        return self(t - t[0]).real.copy() if self.functions else self.table

    def select(self, kinds: Sequence[int]) -> Iterator[np.ndarray]:
        """The terms whose envelope is one of `kinds`."""
        return (frozen(term) for term in self.table if term[terms.KIND] in kinds)

    @property
    def is_markov(self) -> bool:
        """Whether it is a sum of Matérn terms, which a filter can serve."""
        return len(self.table) > 0 and not self.without(markov.KINDS)

    def without(self, kinds: Sequence[int]) -> "Kernel":
        rows = [kind not in kinds for kind in self.table[:, terms.KIND]]
        return Kernel(self.table[np.array(rows, dtype=bool)], self.functions)

    def without_offset(self) -> "Kernel":
        """Less its constant terms, which a periodogram does not show."""
        is_offset = (self.table[:, terms.KIND] == terms.CONSTANT) & (
            self.table[:, terms.FREQUENCY] == 0
        )
        return Kernel(self.table[~is_offset], self.functions)

    def __bool__(self) -> bool:
        return bool(len(self.table) or self.functions)
