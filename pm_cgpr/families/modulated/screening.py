"""A cheap look at whether a rhythm sweeps or bursts too much for the stationary model.

Under that model, power over its own median in time is exponential at every frequency, so no path
stays far above one for long. A path that does, and that moves by more than the window can resolve,
is a sweep. A rhythm that is mostly absent, and then far above one, comes in bursts. Fainter signs
of either are only hints, for the evidence to decide. They cost a search for the paths' modes, so
a longer recording needs a stronger hint.
"""

from dataclasses import dataclass

import numpy as np

from pm_cgpr.data.chirplets import Chirplet, best_chirplets
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.spectrogram import HOPS, Grid
from pm_cgpr.families.modulated.ridges import MOST_FRAME, Landscape, Ridge, landscapes
from pm_cgpr.priors.settings import Band, Settings

HARMONICS = 3  # that a periodic rhythm is followed by
_MOST_TRIALS = 12
_LEAST_CYCLES = 5  # with fewer, the stationary model does better
_CHEAP_CYCLES = 80  # in a recording that takes both models only moments to fit
# Up to so many cycles in the recording: the least surprise of a chirplet, and the least by which
# its power must pass that of any steady one.
_CHIRP_HINTS = ((_CHEAP_CYCLES, 1.0, 2.5), (400, 3.0, 5.0), (np.inf, 8.0, 8.0))
_SURE_CHIRP = 10.0  # for both
_MOST_CHIRPLET_VALUES = 20_000  # the band's width times the duration
_LEAST_BURST_CYCLES, _BURST_WINDOW = 20, 8  # in the recording, and in a window
_TOWERING, _HIGHEST_BURST = 10, 18  # contrasts: of a frame in a burst, and of the highest
_ABSENT = 2.5  # a height over the background
# The share of the band's power that is in bursts: for a hint, one past 400 cycles, and no doubt.
_BURST_HINT, _LONG_BURST_HINT, PLAIN_BURSTS = 0.15, 0.25, 0.6


@dataclass(frozen=True, kw_only=True)
class _Sign:
    """The least that the best stretch of a ridge must show."""

    persistence: float
    resolved: float  # the spread of its frequency, times the window's length
    spread: float
    share: float = 0.0  # of the recording

    def is_in(self, ridge: Ridge) -> bool:
        stretch = ridge.stretch
        return (
            ridge.persistence >= self.persistence
            and stretch.spread * stretch.center * ridge.window >= self.resolved
            and stretch.spread >= self.spread
            and len(stretch.t) >= self.share * len(ridge.t)
            and stretch.cycles >= _LEAST_CYCLES
        )


_WIDE = _Sign(persistence=3.5, resolved=1.0, spread=0.1)
_SLOW = _Sign(persistence=4.0, resolved=1.2, spread=0.03, share=0.3)
_FAINT = _Sign(persistence=1.5, resolved=0.7, spread=0.12, share=0.2)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    ridge: Ridge
    extent: tuple[float, float]
    is_plain: bool  # if not, the evidence has to confirm it
    chirp: Ridge | None = None  # the chirplet that it was seen as, to start a search from
    sure_at: float | None = None  # the time of that chirplet, if it is far beyond chance

    def describe(self, unit: str) -> str:
        return f"from about {self.extent[0]:.3g} to {self.extent[1]:.3g} {unit}"


def harmonics_of(settings: Settings) -> int:
    return HARMONICS if settings.kernel == "periodic" else 1


def steady_ridge(settings: Settings, band: Band) -> Ridge:
    """At the band's highest peak."""
    spectrum, duration = settings.periodogram, settings.recording.duration
    sparse = settings.recording.is_sparse(band.high)
    power = spectrum.power if sparse else spectrum.smoothed(band.middle / 12)
    peak = spectrum.frequency[spectrum.peaks(power, band.low, band.high)[0]]
    ones = np.ones(8)
    return Ridge(
        t=np.linspace(0, duration, len(ones)),
        frequency=np.clip(peak, band.low, band.high) * ones,
        height=10 * ones,
        contrast=ones,
        power=0 * ones,
        window=duration / 3,
    )


def _searched_range(settings: Settings, band: Band) -> tuple[float, float]:
    if settings.band_was_found:
        return 0.0, Periodogram.of(settings.working).occupied_up_to()
    return band.low, band.high


def _ridges(settings: Settings, band: Band, trial: int) -> list[Ridge]:
    """The best under each window, with their heights over the median in time."""
    recording, harmonics = settings.working, harmonics_of(settings)
    low, high = _searched_range(settings, band)
    if recording.is_sparse(high):
        return []
    grid, found = Grid.of(recording, high * max(harmonics, 1.5), trial), []
    while True:
        for view in landscapes(grid, low, high, harmonics):
            passing, tallest = view.heights(1.0), view.ridge(view.heights(0.0))
            found += [view.ridge(passing), view.follow(tallest.t, tallest.frequency, passing)]
        high /= 8  # the slow end of a wide band needs longer windows
        if high < 4 * low or 8 * high * grid.duration < 3 * MOST_FRAME:
            return found


def _sweep(settings: Settings, band: Band, trial: int) -> Sweep | None:
    ridges = _ridges(settings, band, trial)
    plain = [x for x in ridges if _WIDE.is_in(x) or _SLOW.is_in(x)]
    duration = settings.recording.duration
    faint = [x for x in ridges if _FAINT.is_in(x) and x.stretch.center * duration < _CHEAP_CYCLES]
    if not (found := plain or faint):
        return None
    # The strongest says which of several harmonics is meant, and the sharpest follows it best.
    strongest = max(found, key=lambda x: x.stretch.energy)
    same = [x for x in found if strongest.stretch.parts_from(x.t, x.frequency) < 0.5]
    ridge = max(same, key=lambda x: x.stretch.clarity)
    lows, highs = zip(ridge.stretch.extent, strongest.stretch.extent, strict=True)
    return Sweep(ridge=ridge, extent=(min(lows), max(highs)), is_plain=bool(plain))


def _as_a_ridge(chirplet: Chirplet, settings: Settings, low: float, high: float) -> Ridge:
    """Beyond its window it is hardly trusted, and soon levels off."""
    duration = settings.recording.duration
    level = settings.periodogram.median_level(chirplet.frequency / 1.5, 1.5 * chirplet.frequency)
    window = min(chirplet.window / 2, duration / 3)
    t = np.arange(0, duration + window / HOPS, window / HOPS)
    since = np.clip((t - chirplet.time) / chirplet.window, -0.5, 0.5)
    frequency = chirplet.frequency + chirplet.rate * chirplet.window * since
    height = 1 + chirplet.power * np.cos(np.pi * since) ** 2
    return Ridge(
        t=t,
        frequency=np.clip(frequency, max(low, chirplet.frequency / 4), high),
        height=height,
        contrast=height,
        power=level * (height - 1),
        window=window,
    )


def _faint_chirp(settings: Settings, band: Band) -> Sweep | None:
    recording, (low, high) = settings.working, _searched_range(settings, band)
    if recording.is_sparse(high) or (high - low) * recording.duration > _MOST_CHIRPLET_VALUES:
        return None
    low = max(low, _LEAST_CYCLES / recording.duration)
    found = best_chirplets(Grid.of(recording, 1.5 * high), low, high)
    if not (moving := [x for x in found if x.rate and x.frequency * x.window > _LEAST_CYCLES]):
        return None
    best = max(moving, key=lambda x: x.surprise)
    lead = best.power - max(x.power for x in found if not x.rate)
    cycles = best.frequency * recording.duration
    _, least_surprise, least_lead = next(x for x in _CHIRP_HINTS if cycles <= x[0])
    if best.surprise < least_surprise or lead < least_lead:
        return None
    ridge = _as_a_ridge(best, settings, low, high)
    sure_at = best.time if min(best.surprise, lead) > _SURE_CHIRP else None
    return Sweep(ridge=ridge, extent=ridge.extent, is_plain=False, chirp=ridge, sure_at=sure_at)


def _some_trials(settings: Settings) -> np.ndarray:
    count = len(np.atleast_2d(settings.recording.y))
    return np.unique(np.arange(_MOST_TRIALS) * count // _MOST_TRIALS)


def find_sweep(settings: Settings, band: Band) -> Sweep | None:
    """Of trials, one that is plain in a third of those looked at."""
    if settings.recording.trials is None:
        seen = _sweep(settings, band, 0)
        return seen if seen and seen.is_plain else _faint_chirp(settings, band) or seen
    trials = _some_trials(settings)
    found = [_sweep(settings, band, trial) for trial in trials]
    plain = [x for x in found if x and x.is_plain]
    return plain[0] if 3 * len(plain) >= len(trials) else None


def burst_share(settings: Settings, band: Band) -> float:
    """How much of the band's power lies in bursts, each at any frequency; 0 if too little to tell.

    Of trials, the share that a third of them reach.
    """
    recording, line = settings.working, steady_ridge(settings, band)
    cycles = line.center * recording.duration
    if recording.is_sparse(band.high) or cycles < _LEAST_BURST_CYCLES:
        return 0.0

    def in_trial(trial: int) -> float:
        grid = Grid.of(recording, 1.5 * band.high, trial)
        view = Landscape(grid, _BURST_WINDOW / line.center, band.low, band.high, harmonics=1)
        heights, standing = view.heights(1.0), view.follow(line.t, line.frequency, view.heights(0))
        highest, in_the_band = view.ridge(heights, stiffness=0.0), view.totals(heights)
        seen = highest.height > 0  # not in a gap
        if highest.contrast.max() < _HIGHEST_BURST or np.median(standing.height[seen]) > _ABSENT:
            return 0.0
        return float(in_the_band[highest.contrast > _TOWERING].sum() / in_the_band.sum())

    share = np.quantile([in_trial(trial) for trial in _some_trials(settings)], 2 / 3)
    return float(share) if share > (_BURST_HINT if cycles <= 400 else _LONG_BURST_HINT) else 0.0


def is_beside_the_peak(settings: Settings, band: Band, sweep: Sweep) -> bool:
    """Whether the band that was found holds another rhythm, steady and stronger."""
    if sweep.extent[0] < band.high and sweep.extent[1] > band.low:
        return False
    spectrum, duration = settings.periodogram, settings.recording.duration
    level = spectrum.median_level(band.low / 1.5, 1.5 * band.high) * (band.high - band.low)
    excess = spectrum.sd(band.low, band.high) ** 2 - level
    return excess > 2 * level and excess * duration > sweep.ridge.energy
