"""A background's constant level, which travels with its covariance."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import lag_matrix, summands, times_of


class Offset(pm.gp.cov.Covariance):
    """A summand of no variance, whose `level` a process adds to the mean of its data.

    `terms` are the other summands of its background.
    """

    def __init__(self, level: TensorVariable | None, terms: list[Any]) -> None:
        super().__init__(input_dim=1)
        self.level, self.terms = level, terms

    def diag(self, X: Any) -> TensorVariable:
        return pt.zeros_like(times_of(X))

    def full(self, X: Any, Xs: Any = None) -> TensorVariable:
        return pt.zeros_like(lag_matrix(X, Xs))


def offsets_in(*covs: Any) -> list[Offset]:
    return [part for cov in covs for part in summands(cov) if isinstance(part, Offset)]
