"""What the filters share: the determinant of a covariance, from the innovations' variances."""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit_lean


@jit_lean
def log_determinant(variances: np.ndarray) -> float:
    """NaN unless all are positive and finite. A logarithm of each would cost as much as a step."""
    summed, product = len(variances) * math.log(variances[0]), 1.0
    for i in range(len(variances)):
        if not 0 < variances[i] < math.inf:
            return math.nan
        product *= variances[i] / variances[0]
        if not 1e-100 < product < 1e100:
            summed, product = summed + math.log(product), 1.0
    return summed + math.log(product)
