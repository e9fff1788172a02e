"""The mass of a density that has no usable distribution function."""

from collections.abc import Callable

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LADDER = 2.0 ** np.arange(-60, 200, 0.25)


def cell_edges(landmarks: np.ndarray, low: float, high: float) -> np.ndarray:
    """Close where the `landmarks` crowd and at the limits, and ever wider towards infinity."""
    landmarks = landmarks[np.isfinite(landmarks)]
    first, middle, last = np.quantile(landmarks, [0.25, 0.5, 0.75])
    steps = (last - first or 1.0) * np.concatenate([-_LADDER, [0], _LADDER])
    edges = np.unique(np.concatenate([landmarks, low + steps, middle + steps, high + steps]))
    return edges[np.isfinite(edges) & (edges >= low) & (edges <= high)]


def log_masses(log_density: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Of each cell. As logarithms, they stay exact far out in a tail."""
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    with np.errstate(all="ignore"):
        terms = log_density(points.ravel()).reshape(points.shape) + np.log(half * _WEIGHTS)
        return special.logsumexp(np.where(np.isfinite(terms), terms, -np.inf), axis=1)
