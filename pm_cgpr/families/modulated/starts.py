"""Where to begin the search: each path that a rhythm may have taken is a mode of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg

from pm_cgpr.data.spectrogram import Grid
from pm_cgpr.families.modulated.basis import Basis
from pm_cgpr.families.modulated.building import PATHS, Design
from pm_cgpr.families.modulated.locking import locked
from pm_cgpr.families.modulated.ridges import Landscape, Ridge, landscapes
from pm_cgpr.families.modulated.screening import Sweep, harmonics_of, steady_ridge
from pm_cgpr.priors.hyperpriors import Key, keyed
from pm_cgpr.priors.settings import Band, Settings

_MOST_RIDGES = 3
_RIDGE_ERROR, _LOCK_ERROR = 0.15, 0.025  # in cycles over a window, and over a step
_LOCK_STIFFNESSES, _LOCKED_CYCLES = (0.1, 0.5), 100.0
_QUICK = 100_000  # samples times weights, up to which a maximisation takes a fraction of a second
_DISCOUNTS, _STIFFNESSES = (0.7, 1.0, 0.4), (0.1, 0.4)
_APART = 0.03  # the share of a ridge that must lie elsewhere for it to be another start
_OFF_CENTER = 0.08  # in log frequency
_NEARLY_AS_GOOD = 0.93  # times the best one's clarity


def ridges_in(settings: Settings, band: Band, sweep: Sweep | None) -> list[Ridge]:
    """Paths to start from, the most likely first.

    If the rhythm is known to move, lines that keep still are discounted, however strong they are.
    """
    if settings.recording.is_sparse(band.high):
        return [steady_ridge(settings, band)]
    harmonics = harmonics_of(settings)
    grid = Grid.of(settings.recording, band.high * max(harmonics, 1.5))
    views = landscapes(grid, band.low, band.high, harmonics)
    discounts = _DISCOUNTS if sweep else (0.0,)

    def clarity(ridge: Ridge, view: Landscape) -> float:
        return view.follow(ridge.t, ridge.frequency, view.heights(discounts[0])).clarity

    # The window that shows it best lags at quick turns, which the next shorter one follows.
    best = np.argmax([view.ridge(view.heights(discounts[0])).clarity for view in views])
    views, found = views[best : best + 2], []
    for view, discount, stiffness in product(views, discounts, _STIFFNESSES):
        ridge = view.ridge(view.heights(discount), stiffness)
        merit = sum(clarity(ridge, judge) for judge in views)
        found.append((merit, view.follow(ridge.t, ridge.frequency, view.heights(0.0))))
    found.sort(key=lambda pair: -pair[0])
    ridges = [ridge for merit, ridge in found if merit >= _NEARLY_AS_GOOD * found[0][0]]
    if sweep is None or sweep.chirp:
        ridges.insert(0, (sweep and sweep.chirp) or steady_ridge(settings, band))
    distinct: list[Ridge] = []
    for ridge in ridges:
        if all(ridge.parts_from(x.t, x.frequency) > _APART for x in distinct):
            distinct.append(ridge)
    return distinct[:_MOST_RIDGES]


def steady_ridges(settings: Settings, band: Band) -> list[Ridge]:
    """At the highest peak; and between the peaks, if bursts have frequencies of their own."""
    peak, spectrum = steady_ridge(settings, band), settings.periodogram
    inside = spectrum.within(band.low, band.high)
    frequency = spectrum.frequency[inside]
    if settings.recording.is_sparse(band.high) or len(frequency) < 2:
        return [peak]
    middle = np.average(frequency, weights=spectrum.power[inside] * frequency)
    if abs(np.log(middle / peak.center)) < _OFF_CENTER:
        return [peak]
    return [peak, replace(peak, frequency=np.full(len(peak.t), middle))]


def shares_of(ridge: Ridge, basis: Basis) -> np.ndarray:
    """For each cell, by how plain the ridge is there. They sum to one."""
    shares = np.interp(basis.times, ridge.t, ridge.trust, left=0, right=0) ** 4
    return shares / shares.sum()


@dataclass(frozen=True, kw_only=True)
class Start:
    """One rhythm's frequency."""

    center: float
    size: float
    time: float
    weights: np.ndarray
    coherence: float  # in cycles above the floor

    def frequency(self, basis: Basis, shares: np.ndarray) -> np.ndarray:
        """In each cell."""
        series = basis.cosines(basis.times) @ self.weights
        return self.center * np.exp(series - shares @ series)


def _through(
    ridge: Ridge, errors: np.ndarray, basis: Basis, shares: np.ndarray, coherence: float
) -> Start:
    """A Gaussian process through the ridge's log frequency, at the time scale that suits it."""
    size, errors = max(1.5 * ridge.spread, 0.02), errors / ridge.frequency
    cosines = basis.cosines(ridge.t) - shares @ basis.cosines(basis.times)
    columns = np.column_stack([np.ones(len(errors)), cosines]) / errors[:, None]
    gram, pull = columns.T @ columns, columns.T @ (np.log(ridge.frequency / ridge.center) / errors)

    def fitted(time: float) -> tuple[float, Start]:
        sd = np.append(1.0, basis.sd(size, time))
        factor = linalg.cho_factor(np.eye(len(sd)) + sd[:, None] * gram * sd)
        normals = linalg.cho_solve(factor, sd * pull)
        log_evidence = normals @ (sd * pull) / 2 - np.log(factor[0].diagonal()).sum()
        level, *weights = sd * normals
        center = ridge.center * np.exp(level)
        return log_evidence, Start(
            center=center, size=size, time=time, weights=np.array(weights), coherence=coherence
        )

    times = np.geomspace(2 * basis.resolution, basis.length, 8)
    return max(map(fitted, times), key=lambda pair: pair[0])[1]


def path_along(ridge: Ridge, basis: Basis, shares: np.ndarray, coherence: float) -> Start:
    errors = _RIDGE_ERROR / ridge.window / np.sqrt(np.maximum(ridge.trust, 0.01))
    return _through(ridge, errors, basis, shares, coherence)


def starts_along(design: Design, band: Band, ridges: Sequence[Ridge]) -> list[Start]:
    """Paths in phase with the data, and the first ridge with an envelope to make up its errors."""
    basis, recording = design.basis, design.settings.recording
    shares = design.shares[design.settings.bands.index(band)]
    loose = [path_along(x, basis, shares, design.limits.min_cycles / 2) for x in ridges]
    if "warp" not in PATHS[design.modulation] or recording.is_sparse(band.high):
        return loose
    grid, step = Grid.of(recording, 1.5 * band.high), basis.resolution
    fine = grid.spacing * np.arange(len(grid.values))
    found: list[tuple[Start, np.ndarray]] = []
    for stiffness, (ridge, guide) in product(_LOCK_STIFFNESSES, zip(ridges, loose, strict=True)):
        frequency = np.interp(fine, basis.times, guide.frequency(basis, shares))
        path = locked(ridge, grid, np.clip(frequency, band.low, band.high), step, stiffness)
        cycles = step * np.cumsum(path.frequency)
        if all(np.ptp(cycles - other) > 0.7 for _, other in found):
            errors = np.full(len(cycles), _LOCK_ERROR / step)
            found.append((_through(path, errors, basis, shares, _LOCKED_CYCLES), cycles))
    is_quick = recording.count * basis.count < _QUICK
    return [*(start for start, _ in found[: 3 if is_quick else 1]), *loose[: 3 if is_quick else 1]]


def starting_points(design: Design, starts: Mapping[Band, Start]) -> dict[Key, np.ndarray]:
    """Values for every variable that the model may have, one for each role of the background."""
    settings, roles = design.settings, np.array(design.background.roles)
    values: dict[Band | None, dict[str, np.ndarray]] = {}
    for band, start in starts.items():
        own = {
            "center_frequency": start.center,
            "excess_cycles": start.coherence,
            "coherence_time": (design.limits.min_cycles + start.coherence) / start.center,
            "scale": 0.5 * band.sd,
            "rho": 1.0,
            "warp_size": start.size,
            "warp_time": start.time,
            "warp_smoothness": 2.5,
            "warp_weights": start.weights,
            "gain_size": 0.5,
            "gain_time": 4 * design.basis.resolution,
            "gain_weights": np.zeros(design.basis.count),
        }
        values[band] = {name: np.array([x] * len(roles)) for name, x in own.items()}
    top = values[settings.top_band]["center_frequency"]
    return keyed({**values, None: design.background.starts(settings, top, roles)})
