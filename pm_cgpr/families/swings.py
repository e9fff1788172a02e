"""Finding a regular swing of frequency or amplitude that a fit has left out.

A swing puts a pair of lines beside the rhythm, one on each side. Multiplied by the fitted rhythm,
the weighted residuals K⁻¹ y hold both at the swing's own frequency: in their real part if the
amplitude swings, and in their imaginary part if the frequency does. This is the score test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.signal import find_peaks

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.periodogram import running_median
from pm_cgpr.data.recording import Recording
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.priors.settings import Band, Settings

LEAST_SWINGS = 4  # in the recording. The envelope follows slower ones
QUICKEST = 0.45  # of the rhythm's frequency. Lines further out may be its harmonics' or a rival's
PLAIN, HINT = 0.01, 0.05  # chances that a recording without a swing shows one
_CELLS_PER_CYCLE, _PADDING = 4, 4
_AROUND = 101  # independent frequencies, whose median is the level that a line stands out from
_MEDIAN_EFFICIENCY = 0.48  # against the mean, for exponential values
_ALIAS = 0.7  # of the highest line's power
_FOLLOWED = 0.9  # of a swing's size
_KNOWN_LINE = 8.0  # the height that a line needs if its frequency is given
_SURELY_PAST = 2.0  # a threshold, in the root of a line's height


@dataclass(frozen=True, kw_only=True)
class Swing:
    frequency: float
    quantity: str  # that swings most: "frequency" or "amplitude"
    is_followed: bool  # by the fitted envelope, so that the bands hold all the same
    aliases: Sequence[float] = ()  # that sparse times cannot tell from it

    def describe(self, recording: Recording) -> str:
        periods = " or ".join(f"{1 / x:.3g}" for x in (self.frequency, *self.aliases))
        return (
            f"its {self.quantity} swings regularly, at {self.frequency:.3g} "
            f"{recording.frequency_unit} (once in {periods} {recording.time_unit or 'time units'}"
            f"{', which these times cannot tell apart' * bool(self.aliases)})"
        )


def _heights(transform: np.ndarray) -> np.ndarray:
    """Power over its running median, so that noise has a mean of one."""
    power = np.abs(transform) ** 2
    level = running_median(power[::_PADDING], _AROUND) / np.log(2)
    return power / (np.repeat(level, _PADDING)[: len(power)] + 1e-300)


def _respond(
    signal: Posterior, point: Point, summand: int, shape: np.ndarray
) -> tuple[float, float]:
    """For a shape at any phase: its score's variance, and the share of it that the rhythm takes."""
    variance = taken = 0.0
    for probe in (shape.real, shape.imag):
        weights, rhythm = signal.weights_and_mean(point, summand, probe)
        variance += probe @ weights
        taken += probe @ rhythm.real
    return variance, taken / np.sum(np.abs(shape) ** 2)


def _summand(settings: Settings, band: Band, signal: Posterior) -> int:
    return settings.bands.index(band) * signal.signal_count // len(settings.bands)


def _tries(cycles: float) -> float:
    """How many independent tests the search amounts to, in amplitude and in frequency."""
    return 2 * 2.5 * QUICKEST * cycles


def _is_searched(recording: Recording, carrier: float) -> bool:
    return not recording.trials and QUICKEST * carrier * recording.duration >= 2 * LEAST_SWINGS


def unseen_depth(
    settings: Settings, band: Band, signal: Posterior, point: Point, carrier: float, chance: float
) -> float:
    """Of the deepest swing that `find_swing` may well miss, at a middling rate; 0 if it is unknown.

    It is a share of the amplitude or, which noise hides as well, radians of phase.
    """
    recording, summand = settings.recording, _summand(settings, band, signal)
    if not _is_searched(recording, carrier):
        return 0.0
    _, rhythm = signal.weights_and_mean(point, summand)
    wave = np.exp(1j * np.pi * QUICKEST * carrier * recording.t)
    variance, _ = _respond(signal, point, summand, rhythm.real * wave)
    threshold = np.log(_tries(carrier * recording.duration) / chance)
    return float(2 * (np.sqrt(threshold) + _SURELY_PAST) / np.sqrt(variance + 1e-300))


def find_swing(
    settings: Settings,
    band: Band,
    signal: Posterior,
    point: Point,
    carrier: float,
    chance: float = PLAIN,
) -> Swing | None:
    """In one series, at one point of the posterior. `carrier` is the rhythm's frequency there."""
    recording = settings.recording
    if not _is_searched(recording, carrier):
        return None
    cycles, summand = carrier * recording.duration, _summand(settings, band, signal)
    weights, rhythm = signal.weights_and_mean(point, summand)
    score, width = weights * rhythm.conj(), 1 / (_CELLS_PER_CYCLE * carrier)
    cell, share = np.divmod(recording.t / width, 1)
    size = fft.next_fast_len(_PADDING * int(cell[-1] + 2), real=True)
    frequency = fft.rfftfreq(size, width)
    frequency = frequency[frequency < 0.9 * carrier]

    def transform(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cell.astype(np.intp), values * (1 - share), size)
        sums += np.bincount(cell.astype(np.intp) + 1, values * share, size)
        return fft.rfft(sums)[: len(frequency)]

    in_phase, quadrature = transform(score.real), transform(score.imag)
    by_quantity = {"amplitude": _heights(in_phase), "frequency": _heights(quadrature)}
    height = np.maximum(*by_quantity.values())
    weaker, stronger = np.sort([_heights(in_phase + x * quadrature) for x in (1j, -1j)], axis=0)
    # A second rhythm is a line on one side alone.
    is_pair = (height > 0.8 * stronger) | (weaker > np.maximum(_KNOWN_LINE, stronger / 30))
    lower, upper = (np.abs(in_phase + x * quadrature) ** 2 for x in (1j, -1j))
    is_pair &= np.minimum(lower, upper) > np.maximum(lower, upper) / 300
    is_pair &= stronger > ndimage.maximum_filter1d(stronger, 20 * _PADDING) / 2  # not its flank
    is_sought = (frequency * recording.duration > LEAST_SWINGS) & (frequency < QUICKEST * carrier)
    height = np.where(is_sought & is_pair, np.maximum(height, (weaker + stronger) / 1.3), 0)

    # The level is itself uncertain, which gives the heights a heavier tail than an exponential.
    values = _MEDIAN_EFFICIENCY * min(_AROUND, 0.9 * cycles)
    tries = _tries(cycles)
    best = int(height.argmax())
    if tries * (1 + height[best] / values) ** -values > chance:
        return None
    # Where the level slopes, a running median is a poor guide. The model knows the level.
    wave = np.exp(2j * np.pi * frequency[best] * recording.t)
    variance, taken = _respond(signal, point, summand, rhythm.real * wave)
    exact = [np.abs((part * wave) @ weights) ** 2 / variance for part in (rhythm.real, rhythm.imag)]
    if max(*exact, sum(exact) / 1.3) < np.log(tries / chance):
        return None
    aliases = []
    if recording.is_sparse(carrier):
        power = np.abs(in_phase) ** 2 + np.abs(quadrature) ** 2
        best, *others = sorted(find_peaks(power * is_sought)[0], key=lambda x: -power[x])[:4]
        aliases = [float(frequency[x]) for x in others if power[x] > _ALIAS * power[best]]
    else:  # a deep swing shows best at a multiple of its frequency
        slower = [round(best / multiple) for multiple in (4, 3, 2)]
        best = next((x for x in slower if height[x] > _KNOWN_LINE), best)
    quantity = max(by_quantity, key=lambda name: by_quantity[name][best])
    return Swing(
        frequency=float(frequency[best]),
        quantity=quantity,
        is_followed=bool(taken > _FOLLOWED) and not recording.is_sparse(carrier),
        aliases=aliases,
    )


def swing_warning(recording: Recording, swing: Swing, cure: str) -> str:
    cure = cure or "The manual's page on sweeps and bursts has a kernel with sidebands for this."
    return (
        f"The rhythm is not steady: {swing.describe(recording)}. The bands leave that out, so they "
        f"are too narrow. {cure}"
    )
