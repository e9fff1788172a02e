"""A fit's covariance as a linear system: dx = F x dt + noise, and y = h · x + white noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def _term(
    variance: float, time: float, frequency: float, kind: float
) -> tuple[np.ndarray, np.ndarray]:
    """F and the stationary covariance. The first two states are the real and imaginary parts.

    A Matérn envelope is white noise through a chain of equal first-order filters.
    """
    order = int(kind)
    rate = np.sqrt(2 * order - 1) / time
    chain, last = np.eye(order, k=1) - np.eye(order), np.eye(order)[-1]
    covariance = linalg.solve_continuous_lyapunov(chain, -np.outer(last, last))
    covariance *= variance / covariance[0, 0]
    if not frequency:
        return rate * chain, covariance
    turning = np.kron(np.eye(order), 2 * np.pi * frequency * _QUARTER_TURN)
    return np.kron(rate * chain, np.eye(2)) + turning, np.kron(covariance, np.eye(2))


@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """The last state is the offset's error, which the model itself holds at zero."""

    dynamics: np.ndarray  # F
    covariance: np.ndarray  # of the state, before any sample
    observation: np.ndarray  # h
    readout: np.ndarray  # (rhythm, 4, state): Re ζ, Im ζ, and their slopes
    paces: np.ndarray  # each rhythm's centre frequency, in radians per unit of time

    @staticmethod
    def of(rhythms: Sequence[Kernel], rest: Kernel) -> "StateSpace":
        owners = [k for k, kernel in enumerate([*rhythms, rest]) for _ in kernel.table]
        table = Kernel.total([*rhythms, rest]).table
        dynamics, covariances = zip(*(_term(*x) for x in table), strict=True)
        firsts = np.cumsum([0, *map(len, dynamics)])
        whole = linalg.block_diag(*dynamics, 0.0)
        observation, readout = np.zeros(len(whole)), np.zeros((len(rhythms), 2, len(whole)))
        observation[firsts] = 1
        for owner, first in zip(owners, firsts, strict=False):
            if owner < len(rhythms):
                readout[owner, [0, 1], [first, first + 1]] = 1
        slopes = readout @ whole
        for k, kernel in enumerate(rhythms):
            if terms.MATERN12 in kernel.table[:, terms.KIND]:  # it has no slope
                slopes[k] = np.nan
        return StateSpace(
            dynamics=whole,
            covariance=linalg.block_diag(*covariances, 0.0),
            observation=observation,
            readout=np.concatenate([readout, slopes], axis=1),
            paces=2 * np.pi * np.array([np.median(x.table[:, terms.FREQUENCY]) for x in rhythms]),
        )

    def over(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The transition A, and the covariance Q of the noise that it adds."""
        transition = linalg.expm(self.dynamics * time)
        return transition, self.covariance - transition @ self.covariance @ transition.T
