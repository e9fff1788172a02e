"""Bands that hold a whole curve.

The extremes of a few hundred draws do not reach far enough into each time's tails. So each tail is
extended as width × sinh(k z), through its quantiles at z = 1 and 2 normal standard deviations. One
z for all times is then raised until the wanted share of the draws lies wholly inside.
"""

import numpy as np
from scipy import special

_LEVELS = special.ndtr([-2, -1, 0, 1, 2])


def whole_curve(draws: np.ndarray, prob: float) -> np.ndarray:
    """(3, time) from (draws, time). Times that are NaN stay so."""
    far_low, low, median, high, far_high = np.quantile(draws, _LEVELS, axis=0)
    near, far = np.abs([[low, high], [far_low, far_high]] - median)
    with np.errstate(invalid="ignore", divide="ignore"):
        k = np.arccosh(np.fmax(far / near / 2, 1 + 1e-6))
        width = far / np.sinh(2 * k)
        above = draws > median
        z = np.arcsinh(np.abs(draws - median) / np.where(above, width[1], width[0]))
        z /= np.where(above, k[1], k[0])
        needed = np.quantile(np.fmax.reduce(z, axis=1), prob, method="weibull")
        reach = np.nan_to_num(width * np.sinh(k * needed))
    return np.stack([median - reach[0], median, median + reach[1]])
