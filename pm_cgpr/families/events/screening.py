"""A cheap look at whether trials share a time course of amplitude, or a phase."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from pm_cgpr.priors.settings import Band, Settings

_WIDTH, _REACH = 1.0, 2.0  # of the Gaussian window: its sd in cycles, and where it ends in sds
_LEAST_TRIALS, _LEAST_FRAMES, _MOST_FRAMES = 4, 4, 32
_FLIPS = 2000


@dataclass(frozen=True, kw_only=True)
class Sign:
    """The plainest one in any condition."""

    chance: float  # that stationary, unrelated trials show one as plain
    times: np.ndarray  # since the origin


def peak_frequency(settings: Settings, band: Band) -> float:
    spectrum = settings.periodogram
    power = spectrum.smoothed(band.middle / 12) * spectrum.frequency
    peak = spectrum.frequency[spectrum.peaks(power, band.low, band.high)[0]]
    return float(np.clip(peak, max(band.low, band.high / 10), band.high))


class Screening:
    """Of each trial's complex amplitude around the band's peak. It is NaN near gaps and ends."""

    def __init__(self, settings: Settings, band: Band) -> None:
        recording = settings.working
        assert recording.trials is not None
        self._codes, self._t = recording.trials.codes, np.empty(0)
        self._frames = np.empty((len(self._codes), 0), complex)
        if (spacing := recording.spacing) is None:
            return
        frequency = peak_frequency(settings, band)
        index = np.rint(recording.t / spacing).astype(int)
        grid = np.full((len(self._codes), index[-1] + 1), np.nan)
        grid[:, index] = recording.y
        steps = np.diff(grid)  # differences leave out the drift
        width = _WIDTH / frequency / spacing
        lags = np.arange(-int(_REACH * width), int(_REACH * width) + 1)
        if len(lags) >= steps.shape[1]:
            return
        window = np.exp(-((lags / width) ** 2) / 2)[None]
        wavelet = window * np.exp(2j * np.pi * frequency * spacing * lags)
        frames = signal.fftconvolve(np.nan_to_num(steps), wavelet, "valid", axes=1)
        missing = signal.fftconvolve(np.isnan(steps), window / window.sum(), "valid", axes=1)
        every = max(int(width), 1)
        self._frames = np.where(missing < 0.1, frames, np.nan)[:, ::every]
        self._t = spacing * (lags[-1] + 0.5 + np.arange(frames.shape[1]))[::every]

    def _groups(self) -> list[np.ndarray]:
        members = [self._codes == code for code in np.unique(self._codes)]
        return [x for x in members if x.sum() >= _LEAST_TRIALS]

    def locking(self) -> Sign | None:
        """By Rayleigh's test, at the most locked of all times and conditions."""
        with np.errstate(invalid="ignore"):
            units = self._frames / np.abs(self._frames)
        found = []
        for members in self._groups() if len(self._t) else ():
            count, length = np.isfinite(units[members]).sum(0), np.abs(np.nansum(units[members], 0))
            # Zar's approximation.
            found.append(
                np.exp(np.sqrt(1 + 4 * count + 4 * (count**2 - length**2)) - 1 - 2 * count)
            )
        if not found:
            return None
        chances = np.min(found, axis=0) * len(found) * len(self._t)
        return Sign(chance=float(chances.min()), times=self._t[[chances.argmin()]])

    def course(self, without_locked: bool) -> Sign | None:
        """By flipping the signs of whole trials, in which the time course is taken about its mean.

        A slow drift shows best in all running sums together, and a brief change in one stretch.
        """
        frames, known = self._frames.copy(), np.isfinite(self._frames)
        if len(self._t) < _LEAST_FRAMES or len(frames) < _LEAST_TRIALS:
            return None
        for members in self._groups() if without_locked else ():
            frames[members] -= np.nansum(frames[members], 0) / np.maximum(known[members].sum(0), 1)
        sizes = np.nan_to_num(np.sqrt(np.abs(frames)))  # the root is about symmetric
        means = sizes.sum(1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
        sums = np.cumsum(np.pad(known * (sizes / (means + 1e-300) - 1), [(0, 0), (1, 0)]), axis=1)
        edges = np.unique(np.linspace(0, len(self._t), _MOST_FRAMES + 1).astype(int))
        starts, ends = (edges[x] for x in np.triu_indices(len(edges), 1))
        starts, ends = (x[ends - starts < len(self._t)] for x in (starts, ends))
        stretches = sums[:, ends] - sums[:, starts]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, len(frames)))
        signs[0] = 1
        scores, drifts = np.zeros((_FLIPS, len(starts))), np.zeros(_FLIPS)
        for members in (np.ones(len(frames), bool), *self._groups()):
            own = stretches[members] / (np.linalg.norm(stretches[members], axis=0) + 1e-300)
            scores = np.maximum(scores, np.abs(signs[:, members] @ own))
            running = sums[members] / (np.linalg.norm(sums[members]) + 1e-300)
            drifts = np.maximum(drifts, np.linalg.norm(signs[:, members] @ running, axis=1))
        # Each flip's rank under the test in which it stands out more.
        ranks = stats.rankdata([-scores.max(axis=1), -drifts], "max", axis=1).min(axis=0)
        best = scores[0].argmax()
        times = self._t[[starts[best], ends[best] - 1]]
        return Sign(chance=float(np.mean(ranks <= ranks[0])), times=times)
