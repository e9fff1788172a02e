"""The fitted kernels and their spectra."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import fft, special

from pm_cgpr.cov.numeric import Point, at_trial
from pm_cgpr.data.periodogram import taper
from pm_cgpr.data.recording import Recording
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.solvers.autoregression.inverse import lagged_products
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.modulation import ModulatedKernel
from pm_cgpr.solvers.kernels.times import MergedTimes

_MOST_TRIALS, _SOME_TRIALS = 50, 8  # that a mean goes over; if they are modulated


def median_point(hyperparameters: xr.Dataset) -> Point:
    return {str(name): np.median(x.values, axis=(0, 1)) for name, x in hyperparameters.items()}


def mean_kernels(
    posterior: Posterior, point: Point, trials: np.ndarray
) -> tuple[Kernel, Kernel, float]:
    """The rhythms, the background without its offset, and the white variance, over some trials."""
    count = 1 if posterior.trials_are_alike else min(len(trials), _MOST_TRIALS)
    found = [posterior.kernels(point, k) for k in trials[np.arange(count) * len(trials) // count]]
    rhythm = Kernel.mean([Kernel.total(parts[:-1]) for parts, _ in found])
    background = Kernel.mean([parts[-1] for parts, _ in found]).without_offset()
    # Samples count by their precision, so that a few with huge errors do not set the level.
    white = np.mean([1 / np.mean(1 / white) for _, white in found])
    return rhythm, background, float(white)


def power_density(kernel: Kernel, frequencies: np.ndarray) -> np.ndarray:
    """Of the real part, two-sided, for a kernel whose envelopes are Matérn or ExpQuad.

    A Wendland envelope counts as the ExpQuad of about its width, and a constant as nothing.
    """
    total = np.zeros(np.shape(frequencies))
    for variance, time, center, kind in kernel.without([terms.CONSTANT]).table:
        omegas = 2 * np.pi * np.array([frequencies - center, frequencies + center])
        if kind <= terms.MATERN52:
            rate = np.sqrt(2 * kind - 1) / time
            height = 2 * np.sqrt(np.pi) * special.gamma(kind) / special.gamma(kind - 0.5) / rate
            shapes = height * (1 + (omegas / rate) ** 2) ** -kind
        else:
            time = time if kind == terms.EXPQUAD else time / 4
            shapes = np.sqrt(2 * np.pi) * time * np.exp(-((omegas * time) ** 2) / 2)
        total += variance * shapes.mean(axis=0)
    return total


def _overlap(count: int) -> np.ndarray:
    """How much each lag, its negative included, counts under the periodogram's taper."""
    products = lagged_products(taper(np.arange(count)))
    return np.where(np.arange(count) > 0, 2, 1) * products / products[0]


def _means_over_time(
    posterior: Posterior, point: Point, times: np.ndarray, spacing: float
) -> list[np.ndarray]:
    """The covariances of rhythms and background at each lag, as the taper weighs them."""
    count, found = len(times), []
    weights, lags = taper(np.arange(count)), spacing * np.arange(count)
    for part in posterior.parts(point, MergedTimes(times, times)):
        if isinstance(part, ModulatedKernel):
            mean = part.mean_over_time(spacing, weights).real / (weights @ weights)
            found.append(np.where(lags > 0, 2, 1) * mean)
        else:
            found.append(part.without_offset()(lags).real * _overlap(count))
    return [np.sum(x, axis=0) for x in np.split(found, [posterior.signal_count])]


def spectra(
    recording: Recording,
    posterior: Posterior,
    points: Sequence[Point],
    trials: np.ndarray,
    highest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and (2, points, frequencies): the periodograms that rhythms and background
    would give on average."""
    spacing = recording.spacing or 1 / (8 * highest)
    count = round(recording.duration / spacing) + 1
    count = count if posterior.is_modulated else min(count, 2**17)  # a path needs all of its time
    lags, size = spacing * np.arange(count), fft.next_fast_len(2 * count, real=True)
    overlap, out = _overlap(count), []
    for point in points:
        *kernels, white = mean_kernels(posterior, point, trials)
        covariances = [k.without_offset()(lags).real * overlap for k in kernels]
        if posterior.is_modulated:
            some = np.unique(trials[np.arange(_SOME_TRIALS) * len(trials) // _SOME_TRIALS])
            each = [
                _means_over_time(posterior, at_trial(point, k), recording.parted(lags), spacing)
                for k in some
            ]
            covariances = list(np.mean(each, axis=0))
        power = [2 * spacing * fft.rfft(x, size).real for x in covariances]
        out.append([power[0], power[1] + 2 * white * (recording.spacing or recording.mean_step)])
    frequency = fft.rfftfreq(size, spacing)
    shown = (frequency > 0) & (frequency <= highest)
    return frequency[shown], np.swapaxes(out, 0, 1)[..., shown]


def prominence(
    recording: Recording, posterior: Posterior, point: Point, trials: np.ndarray, frequency: float
) -> float:
    """The rhythms' power over the background's at one frequency, as the record can resolve it.

    Both are differenced first, which a steep trend cannot leak through.
    """
    spacing = recording.spacing or 1 / (16 * frequency)
    count = min(round(recording.duration / spacing) + 1, 2**17)
    *kernels, white = mean_kernels(posterior, point, trials)
    turn = 2 * np.pi * frequency * spacing
    weights = _overlap(count) * np.cos(turn * np.arange(count)) / (2 - 2 * np.cos(turn))
    lags = spacing * np.arange(-1, count + 1)
    own, background = (-spacing * np.diff(k(lags).real, 2) @ weights for k in kernels)
    return float(
        own
        / (background + white * (recording.spacing or recording.burst_step or recording.mean_step))
    )
