"""The filters of stage one, for one subject and channel. They are the same in every condition.

Each is the posterior mean of a quasi-quadrature process in white noise, beside the other peaks
that the trials' spectrum has. One lies on the rhythm, and one on each flank of the band.
"""

from dataclasses import dataclass

import numpy as np

from pm_cgpr.data.recording import Recording
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.times import MergedTimes
from pm_cgpr.solvers.toeplitz.solver import Toeplitz
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.search import likely_models
from pm_cgpr.spectra.whittle import Whittle, default_priors

_REACH = 2.5  # of the spectrum that is fitted, as a factor on each side of the band
_CYCLES = 6  # a peak's centre over its least sd. A narrower filter would blur the time course
_SURE_HEIGHT = 2.5  # over the power law
_MOST_HEIGHT, _NOTCH, _DRIFT = 2.0, 10.0, 300.0  # over the white noise


@dataclass(frozen=True, kw_only=True)
class Peak:
    """The Gaussian spectrum of Harmonic × ExpQuad."""

    center: float
    sd: float
    height: float  # over the white noise

    def spectrum(self, frequency: np.ndarray | float) -> np.ndarray:
        return self.height * np.exp(-(((frequency - self.center) / self.sd) ** 2) / 2)

    def kernel(self, spacing: float) -> Kernel:
        variance = 2 * spacing * self.height * np.sqrt(2 * np.pi) * self.sd
        return Kernel(np.array([[variance, 1 / (2 * np.pi * self.sd), self.center, terms.EXPQUAD]]))


@dataclass(frozen=True, kw_only=True)
class Filter:
    passed: Peak
    others: list[Peak]

    def _share(self, frequency: np.ndarray | float) -> np.ndarray:
        own = self.passed.spectrum(frequency)
        return own / (own + 1 + sum(x.spectrum(frequency) for x in self.others))

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """One at the centre."""
        return self._share(frequency) / self._share(self.passed.center)

    def _solver(self, t: np.ndarray) -> Toeplitz:
        parts = [x.kernel(t[1] - t[0]) for x in (self.passed, *self.others)]
        return Toeplitz(parts, np.ones(1), MergedTimes(t, t))

    def __call__(self, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The complex signal that passes, for (trial, time) without gaps."""
        solver = self._solver(t)
        level = y - y.mean(axis=1, keepdims=True)
        return solver.mean(solver.parts[0], level) / self._share(self.passed.center)

    def filled(self, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        """With each gap's conditional mean in it."""
        y, gaps = y - np.nanmean(y, axis=1, keepdims=True), np.isnan(y)
        if not gaps.any():
            return y
        y, solver = np.nan_to_num(y), self._solver(t)
        missing = np.flatnonzero(gaps.any(axis=0))
        precision = solver.solve(1.0 * np.equal.outer(missing, np.arange(len(t))))
        for row, gap in zip(y, gaps, strict=True):
            own = precision[gap[missing]]
            row[gap] = -np.linalg.solve(own[:, gap], own @ row)
        return y


@dataclass(frozen=True, kw_only=True)
class Filters:
    band: Filter
    flanks: list[Filter]
    frequency: np.ndarray  # of the fitted spectra
    rhythm: np.ndarray  # the peaks within the band
    background: np.ndarray  # all else

    def power(self, spectrum: np.ndarray, through: Filter) -> float:
        """The mean squared amplitude that passes."""
        passed = spectrum * through.gain(self.frequency) ** 2
        return 2 * float(np.trapezoid(passed, self.frequency))


def least_sd(center: float, low: float, high: float) -> float:
    return min(center / _CYCLES, (high - low) / 3)


def filters_for(recording: Recording, low: float, high: float) -> Filters:
    low = max(low, high / 20)
    first = max(low / _REACH, 2 / recording.duration)
    binned = Binned.of(
        recording, min(first, low), min(_REACH * high, max(0.9 * recording.nyquist, high))
    )
    whittle = Whittle(binned=binned, priors=default_priors(binned))
    whittle, (mode, *_) = likely_models(whittle, extras=["knee", "floor"])
    values, grid = whittle.values(mode.form, mode.scores[None]), binned.grid
    (centers,), (heights,) = values["peak_frequency"], values["peak_height"]
    sds, inside = whittle.half_widths(values)[0] / 1.18, (centers >= low) & (centers <= high)
    (peaks,), (total,) = (
        whittle.peaks(mode.form, values, grid),
        whittle.spectrum(mode.form, values, grid),
    )
    rhythm = peaks[inside].sum(axis=0)

    center, sd, height = (low + high) / 2, (high - low) / 3, 1.0
    if inside.any():
        share = np.where((grid >= low) & (grid <= high), rhythm / total, 0) * np.gradient(grid)
        # A low peak's place is unsure, and the rhythm may well fill the band.
        trust = 1 / (1 + (_SURE_HEIGHT / heights[inside].max()) ** 2)
        center += trust * (float(np.average(grid, weights=share)) - center)
        sd += trust * (np.clip(sds[inside].max(), least_sd(center, low, high), sd) - sd)
        height = np.clip(heights[inside].max(), 1, _MOST_HEIGHT)
    drift = Peak(center=0, sd=low / 10, height=_DRIFT)
    others = [
        Peak(center=x, sd=max(y, least_sd(x, low, high) / 2), height=min(z, _DRIFT))
        for x, y, z in zip(centers[~inside], sds[~inside], heights[~inside], strict=True)
    ]
    below, above = max(min(low, center - 2 * sd), center / 3), max(high, center + 2 * sd)
    flanks = [Peak(center=0.75 * below, sd=0.2 * below, height=1)]
    if 1.25 * above < recording.nyquist:
        flanks.append(Peak(center=1.25 * above, sd=0.17 * above, height=1))
    notch = Peak(center=center, sd=sd, height=_NOTCH)
    return Filters(
        band=Filter(passed=Peak(center=center, sd=sd, height=height), others=[drift, *others]),
        flanks=[Filter(passed=x, others=[drift, notch, *others]) for x in flanks],
        frequency=grid,
        rhythm=rhythm,
        background=total - rhythm,
    )
