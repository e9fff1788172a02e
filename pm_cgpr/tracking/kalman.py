"""The Kalman filter, and the polar form of its estimate.

These are compiled because an update of ten samples may take only a tenth of a millisecond.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy import integrate, special, stats

from pm_cgpr.solvers.jit import OPTIONS

#: The columns of an estimate: each quantity's value, lower bound and upper bound.
QUANTITIES = ("phase", "amplitude", "frequency")
ARTEFACT = 4.0  # an innovation, in its recent standard deviations
_SLOWER = 3.0  # the echo has fewer independent values than the innovations, so a longer memory
_LEAST_LEVEL = 1e-12
_RATIOS = np.concatenate([np.linspace(0, 6, 61), np.geomspace(6.5, 50, 12)])
# Without reordered sums, so that every way of calling it gives the same digits.
_compiled = numba.njit(cache=OPTIONS["cache"], error_model="numpy")


class Step(NamedTuple):
    """What one sample does."""

    transition: np.ndarray
    process_noise: np.ndarray
    observation: np.ndarray
    noise_variance: float
    offset: float
    rhythms: np.ndarray  # (rhythm, 2, state): their real and imaginary parts
    turns: np.ndarray  # (rhythm,): exp(i × the phase that each gains)
    forgetting: float  # of the innovations' level. At zero the filter does not adapt


class State(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    level: np.ndarray  # (1,): the recent innovations' variance, over the model's
    echo: np.ndarray  # (rhythm,): the recent innovations, turned on with each rhythm
    lag: np.ndarray  # (rhythm,): the echo's recent power, which is one if they are white


class View(NamedTuple):
    """From the state to the rhythms, at some time ahead."""

    readout: np.ndarray  # (rhythm, 4, state)
    added: np.ndarray  # (rhythm, 4, 4): the covariance that builds up until then
    usual_level: float  # of the innovations, on the data that were fitted
    quantiles: np.ndarray  # as from `polar_quantiles`
    z: float  # the normal's quantile


def polar_quantiles(prob: float) -> np.ndarray:
    """For a standard complex normal about each of some real means, which make the first row.

    The others: the angle's upper bound times 1 + mean, and the modulus's median and bounds less it.
    """
    angles = np.pi * np.linspace(0, 1, 1000) ** 2
    along, across = np.outer(_RATIOS, np.cos(angles)), np.outer(_RATIOS, np.sin(angles))
    density = np.exp(-(_RATIOS[:, None] ** 2) / 2) / (2 * np.pi)
    density = density + along * special.ndtr(along) * stats.norm.pdf(across)
    within = 2 * integrate.cumulative_trapezoid(density, angles, initial=0)
    reach = np.array([np.interp(prob, x, angles) for x in within])
    shares = np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])[:, None]
    moduli = np.sqrt(stats.ncx2.ppf(shares, 2, _RATIOS**2 + 1e-12))
    return np.vstack([_RATIOS, reach * (1 + _RATIOS), moduli - _RATIOS])


@_compiled
def _listen(step: Step, state: State, gain: np.ndarray, standard: float) -> None:
    """If a rhythm moves faster than the filter follows, the innovations ring at its frequency."""
    for k in range(len(step.turns)):
        own = step.rhythms[k] @ gain
        kept = 1 - min(math.hypot(own[0], own[1]) / 2, 0.5)  # as the filter itself forgets
        state.echo[k] = kept * state.echo[k] + math.sqrt(1 - kept**2) * standard
        state.lag[k] += step.forgetting / _SLOWER * (abs(state.echo[k]) ** 2 - state.lag[k])


@_compiled
def absorb(step: Step, state: State, sample: float) -> None:
    """Move the state on by one sample, which is NaN if it is missing."""
    mean = step.transition @ state.mean
    covariance = step.transition @ state.covariance @ step.transition.T + step.process_noise
    for k in range(len(step.turns)):
        state.echo[k] *= step.turns[k]
    if not math.isnan(sample):
        innovation = sample - step.offset - step.observation @ mean
        cross = covariance @ step.observation
        variance = step.observation @ cross + step.noise_variance
        if step.forgetting:
            level, surprise = state.level[0], innovation**2 / variance
            level += step.forgetting * (min(surprise, ARTEFACT**2 * level) - level)
            if surprise > ARTEFACT**2 * state.level[0]:
                # The offset takes it as a jump, so that the rhythm learns next to nothing from it.
                jump = innovation**2 / state.level[0]
                covariance[-1, -1] += jump
                cross[-1] += jump
                variance += jump
            _listen(
                step, state, cross / variance, innovation / math.sqrt(variance * state.level[0])
            )
            state.level[0] = max(level, _LEAST_LEVEL)
        mean += cross * (innovation / variance)
        for i in range(len(mean)):
            for j in range(len(mean)):
                covariance[i, j] -= cross[i] * cross[j] / variance
    for i in range(len(mean)):
        state.mean[i] = mean[i]
        for j in range(len(mean)):
            state.covariance[i, j] = (covariance[i, j] + covariance[j, i]) / 2


@_compiled
def _sd(covariance: np.ndarray, direction: tuple[float, ...]) -> float:
    variance = 0.0
    for i in range(len(direction)):
        for j in range(len(direction)):
            variance += direction[i] * covariance[i, j] * direction[j]
    return math.sqrt(abs(variance)) + 1e-300


@_compiled
def _at(table: np.ndarray, row: int, ratio: float) -> float:
    k = 1
    while k < table.shape[1] - 1 and table[0, k] < ratio:
        k += 1
    share = min((ratio - table[0, k - 1]) / (table[0, k] - table[0, k - 1]), 1.0)
    return table[row, k - 1] + share * (table[row, k] - table[row, k - 1])


@_compiled
def estimate(view: View, state: State, out: np.ndarray) -> None:
    """Fill (rhythm, quantity, 3)."""
    for k in range(len(out)):
        readout = view.readout[k]
        mean = readout @ state.mean
        covariance = readout @ state.covariance @ readout.T + view.added[k]
        covariance *= max(state.lag[k], 1.0) * state.level[0] / view.usual_level
        size, phase = math.hypot(mean[0], mean[1]), math.atan2(mean[1], mean[0])
        cos, sin = math.cos(phase), math.sin(phase)

        ratio = size / _sd(covariance, (-sin, cos))
        reach = _at(view.quantiles, 1, ratio) / (1 + ratio)
        out[k, 0, 0], out[k, 0, 1], out[k, 0, 2] = phase, phase - reach, phase + reach

        sd = _sd(covariance, (cos, sin))
        for bound in range(3):
            out[k, 1, bound] = size + sd * _at(view.quantiles, 2 + bound, size / sd)

        # E Im(conj(ζ) ζ') / E |ζ|², and the spread of what is left of ζ' at that pace.
        power = size**2 + covariance[0, 0] + covariance[1, 1]
        pace = (mean[0] * mean[3] - mean[1] * mean[2] + covariance[0, 3] - covariance[1, 2]) / power
        reach = view.z * _sd(covariance, (-pace * cos, -pace * sin, -sin, cos)) / out[k, 1, 0]
        for bound, sign in enumerate((0.0, -1.0, 1.0)):
            out[k, 2, bound] = (pace + sign * reach) / (2 * math.pi)


@_compiled
def run(step: Step, state: State, view: View, samples: np.ndarray, out: np.ndarray) -> None:
    """`out` gets the estimates after the last so many samples. With none, it gets the present."""
    if len(out) > len(samples):
        estimate(view, state, out[0])
    for k in range(len(samples)):
        absorb(step, state, samples[k])
        row = k + len(out) - len(samples)
        if row >= 0:
            estimate(view, state, out[row])
