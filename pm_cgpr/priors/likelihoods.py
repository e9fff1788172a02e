"""The likelihoods beyond the normal, and how each tilts a normal belief about the latent value."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special, stats

LINK_UNITS = {"bernoulli": "logit", "poisson": "log rate"}
NU_RANGE, NU_SHAPE, NU_RATE = (1.0, 100.0), 2, 0.1  # of Student's degrees of freedom: a gamma
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


@dataclass(frozen=True)
class Sites:
    """Normal stand-ins for another likelihood: a value and a variance for each sample."""

    values: np.ndarray
    variances: np.ndarray
    noise_sd: float  # of Student's t, as is `nu`
    nu: float
    settled: bool


def check_data(likelihood: str, y: np.ndarray) -> None:
    known = y[~np.isnan(y)]
    if likelihood == "bernoulli" and (wrong := known[(known != 0) & (known != 1)]).size:
        raise ValueError(
            f"With likelihood='bernoulli' data must be 0 or 1, not {wrong[0]:g}. For counts use "
            "'poisson', and for a gap NaN."
        )
    if likelihood == "poisson" and (wrong := known[(known < 0) | (known % 1 != 0)]).size:
        raise ValueError(
            f"With likelihood='poisson' data must be whole counts of 0 or more, not {wrong[0]:g}. "
            "Pass the counts in each bin, not a rate, and NaN for a gap."
        )


def robust_sd(values: np.ndarray) -> float:
    return float(stats.median_abs_deviation(values, axis=None, scale="normal") or values.std())


def linearised(likelihood: str, y: np.ndarray) -> tuple[np.ndarray, float]:
    """Rough values on the latent scale, to set priors and start from; and their noise variance."""
    mean = float(np.nanmean(y))
    if likelihood == "bernoulli":
        return special.logit(mean) + (y - mean) / (mean * (1 - mean)), 1 / (mean * (1 - mean))
    if likelihood == "poisson":
        return np.log(mean) + (y - mean) / mean, 1 / mean
    cleaned, bends = y.copy(), []
    for row in np.atleast_2d(cleaned):
        values = row[known := ~np.isnan(row)]
        level = ndimage.median_filter(values, min(51, len(values)))
        row[known] = np.where(np.abs(values - level) > 4 * robust_sd(values - level), level, values)
        bends.append(np.diff(values, 2))
    return cleaned, max(robust_sd(np.concatenate(bends)) ** 2 / 6, 1e-8 * float(np.nanvar(cleaned)))


@dataclass(frozen=True)
class Tilt:
    """log ∫ p(y | f) N(f | mean, variance) df, with its slope and minus its bend in the mean."""

    log_mass: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


def student_tilt(
    misfit: np.ndarray, variance: np.ndarray, noise_variance: np.ndarray | float, nu: float
) -> Tilt:
    """As a mixture of normals over the noise's variance. `misfit` is y less the mean."""
    logs = np.sinh(np.linspace(-3.2, 4.6, 56)) / np.sqrt(2 * nu + 4)
    log_shares = special.log_softmax(np.log(np.gradient(logs)) - nu / 2 * (logs + np.exp(-logs)))
    total = variance[:, None] + np.multiply.outer(noise_variance, np.exp(logs))
    ratio = misfit[:, None] / total
    terms = log_shares - (np.log(2 * np.pi * total) + misfit[:, None] * ratio) / 2
    log_mass = special.logsumexp(terms, axis=1)
    shares = np.exp(terms - log_mass[:, None])
    slope = (shares * ratio).sum(axis=1)
    return Tilt(log_mass, slope, slope**2 + (shares * (1 / total - ratio**2)).sum(axis=1))


def count_tilt(likelihood: str, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> Tilt:
    """By Gauss-Hermite quadrature around the tilted mode."""
    binary, mode = likelihood == "bernoulli", mean.copy()
    for _ in range(60):
        rate = special.expit(mode) if binary else np.exp(mode)
        precision = 1 / variance + rate * (1 - rate * binary)
        step = np.clip((y - rate - (mode - mean) / variance) / precision, -1, 1)
        mode += step
        if np.abs(step).max() < 1e-6:
            break
    moves = (mode - mean)[:, None] + _NODES / np.sqrt(precision)[:, None]
    f = mean[:, None] + moves
    terms = y[:, None] * f - (np.logaddexp(0, f) if binary else np.exp(f))
    terms += np.log(_WEIGHTS) + _NODES**2 / 2 - moves**2 / (2 * variance[:, None])
    shares = special.softmax(terms, axis=1)
    shift = (shares * moves).sum(axis=1)
    spread = (shares * (moves - shift[:, None]) ** 2).sum(axis=1)
    constant = special.gammaln(y + 1) + np.log(2 * np.pi * variance * precision) / 2
    log_mass = special.logsumexp(terms, axis=1) - constant
    return Tilt(log_mass, shift / variance, (variance - spread) / variance**2)
