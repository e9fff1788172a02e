"""Local coordinates for NUTS, learned from draws of the posterior.

Terms that the data hardly tell apart give a posterior with bends and several modes, which no one
mass matrix suits. So each block of variables gets a mixture, and each component a mass
matrix of its own. Variables outside the blocks only have a scale. None of this changes any
probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pm_cgpr.inference.proposal import Mixture

# The rows of a component. Its three matrices follow, each as large as the largest block.
WEIGHTS, CENTER, MATRICES = range(3)
FACTOR, INVERSE, METRIC = range(3)  # the last leads from a momentum to a velocity
# The columns of a block. The places of its variables follow.
SIZE, COUNT, PLACES = range(3)

LARGEST_MIXED = 24  # variables. A larger block has one component, and no jumps
_STEEPEST = 8.0  # in standard deviations


class MixtureMetric(NamedTuple):
    """In few arrays, since Numba compiles slowly for many."""

    blocks: np.ndarray
    # (block, component, row, variable). WEIGHTS holds the logarithms of the component's weight,
    # and of that over its volume.
    components: np.ndarray
    scales: np.ndarray  # zero within the blocks


def _packed(
    blocks: Sequence[np.ndarray],
    mixtures: Sequence[Mixture],
    metrics: Sequence[np.ndarray],
    scales: np.ndarray,
) -> MixtureMetric:
    width, most = max([2, *map(len, blocks)]), max([1, *map(len, metrics)])
    metric = MixtureMetric(
        blocks=np.zeros((len(blocks), PLACES + width), np.int64),
        components=np.zeros((len(blocks), most, MATRICES + 3 * width, width)),
        scales=scales.copy(),
    )
    for k, (block, mixture, velocity_map) in enumerate(zip(blocks, mixtures, metrics, strict=True)):
        size, components, log_weights = (
            len(block),
            metric.components[k, : len(velocity_map)],
            np.log(mixture.weights),
        )
        metric.blocks[k, : PLACES + size], metric.scales[block] = (
            (size, len(velocity_map), *block),
            0,
        )
        components[:, WEIGHTS, 0] = log_weights
        components[:, WEIGHTS, 1] = log_weights - np.linalg.slogdet(mixture.factors)[1]
        components[:, CENTER, :size] = mixture.centers
        matrices = {
            FACTOR: mixture.factors,
            INVERSE: np.linalg.inv(mixture.factors),
            METRIC: velocity_map,
        }
        for which, matrix in matrices.items():
            first = MATRICES + which * width
            components[:, first : first + size, :size] = matrix
    return metric


def unit_metric(blocks: Sequence[np.ndarray], size: int) -> MixtureMetric:
    """Before there are draws, all is taken to be standard."""
    mixtures = [Mixture.standard(len(block)) for block in blocks]
    return _packed(blocks, mixtures, [x.factors for x in mixtures], np.ones(size))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T


def _metrics(mixture: Mixture, positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Each is the geometric mean of the draws' covariance and the inverse of their gradients'.

    For a normal that is exact from few draws. Elsewhere it narrows toward the walls.
    """
    shares = special.softmax(mixture.by_component(positions), axis=0)
    slopes, size, metrics = mixture.slopes(positions), positions.shape[1], []
    gradients = gradients - np.einsum("kp,kpi->pi", shares, slopes)
    for share, slope, factor in zip(shares, slopes, mixture.factors, strict=True):
        spreads = []
        for rows in (positions @ np.linalg.inv(factor).T, (gradients + slope) @ factor):
            rows = rows - np.average(rows, axis=0, weights=share + 1e-300)
            # A few steep places would narrow the whole component. Halved steps see to those.
            rows = np.clip(rows, -_STEEPEST, _STEEPEST)
            # The component's own shape counts as a few draws.
            spreads.append(((share * rows.T) @ rows + size * np.eye(size)) / (share.sum() + size))
        root = _power(spreads[1], 0.5)
        inverse_root = np.linalg.inv(root)
        covariance = inverse_root @ _power(root @ spreads[0] @ root, 0.5) @ inverse_root
        metrics.append(factor @ _power(covariance, 0.5))
    return np.array(metrics)


def learned_metric(
    blocks: Sequence[np.ndarray],
    mixtures: Sequence[Mixture],
    positions: np.ndarray,
    gradients: np.ndarray,
) -> MixtureMetric:
    """From (draw, variable) of each."""
    metrics = [
        _metrics(mixture, positions[:, block], gradients[:, block])
        for block, mixture in zip(blocks, mixtures, strict=True)
    ]
    slack = 5 / len(positions)
    scales = ((positions.var(axis=0) + slack) / (gradients.var(axis=0) + slack)) ** 0.25
    return _packed(blocks, mixtures, metrics, scales)
