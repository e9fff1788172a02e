"""Reasons to doubt a rhythm that follows paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.spectrogram import Grid
from pm_cgpr.families.modulated.building import PATHS, Design, log_edges
from pm_cgpr.families.modulated.ridges import landscapes
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.priors.settings import Band

_FEW_CYCLES = 8
_BEYOND_CHANCE = 6.0  # in log-likelihood. Paths fit some of the noise too
_AT_THE_FLOOR = 1.15
_VAGUE_PHASE = 0.27  # rad
_PRESSED = 0.05  # the share of the rhythm's energy that may lie at an edge of the band
_RIVAL_PERSISTENCE, _RIVAL_ENERGY = 4.0, 0.1  # the second as a share of the fitted rhythm's
_MISSED = 0.05  # the share of the energy over which another mode may lie outside the bands


@dataclass(frozen=True, kw_only=True)
class Course:
    """A rhythm's paths over the recording, as (draw, time)."""

    t: np.ndarray
    frequency: np.ndarray
    gain: np.ndarray

    @property
    def typical(self) -> np.ndarray:
        return np.median(self.frequency, axis=0)

    def share(self, where: np.ndarray) -> float:
        """Of the rhythm's energy."""
        return float(np.average(where, weights=np.median(self.gain, axis=0) ** 2))


def explains_too_little(
    design: Design, band: Band, signal: Posterior, points: Sequence[Point]
) -> bool:
    """Whether the rhythm gains no more likelihood than the highest peak of noise in the band would.

    With paths the prior favours a long coherence, so such a peak stands well above the background.
    """
    others = np.array([x != band for x in design.settings.bands])
    gains = []
    for point in points:
        scale = point["scale"] * others.reshape(np.shape(point["scale"]))
        with_it, without = (
            signal.log_likelihood(x, False) for x in (point, {**point, "scale": scale})
        )
        gains.append(with_it.sum() - without.sum())
    peaks = max((band.high - band.low) * design.settings.recording.duration, 1)
    return bool(np.median(gains) < np.log(peaks) + _BEYOND_CHANCE)


def edge_warnings(design: Design, band: Band, course: Course) -> list[str]:
    recording, (low, high) = design.settings.recording, log_edges(band)
    reach = design.edge_softness * min(high - low, 1)
    for side, edge, log_edge in (("lower", band.low, low), ("upper", band.high, high)):
        pressed = np.abs(np.log(course.typical) - log_edge) < reach
        if course.share(pressed) > _PRESSED:
            return [
                f"The frequency is pressed against the {side} edge of the band, {edge:g} "
                f"{recording.frequency_unit}, {recording.when(course.t[pressed])}. "
                "The rhythm may leave the band there: widen it."
            ]
    return []


def rival_warnings(design: Design, band: Band, course: Course) -> list[str]:
    """Whether the band holds another rhythm, which the path could have taken in part or whole."""
    recording, frequency = design.settings.recording, course.typical
    if recording.is_sparse(band.high):
        return []
    views = landscapes(Grid.of(recording, 1.5 * band.high), band.low, band.high, harmonics=1)
    clarity = [x.follow(course.t, frequency, x.heights(0.0)).clarity for x in views]
    best = int(np.argmax(clarity))
    for view in views[best : best + 2]:
        heights = view.heights(0.0)
        own = view.follow(course.t, frequency, heights)
        for order in range(1, 1 + min(int(band.high / frequency.min()), 20)):
            heights = view.without(heights, course.t, order * frequency)
        rival = view.ridge(heights)
        stretch = rival.stretch
        beside = own.power[np.searchsorted(own.t, stretch.t)]
        is_strong = stretch.power.sum() > _RIVAL_ENERGY * beside.sum()
        if rival.persistence > _RIVAL_PERSISTENCE and is_strong:
            return [
                f"The band holds a rival path, near {stretch.center:.3g} "
                f"{recording.frequency_unit} {recording.when(stretch.t)}. The fit may have "
                "followed the wrong one for some or all of the time, and its bands do not allow "
                "for that. Check it against the spectrogram in plot(), and narrow the band."
            ]
    return []


def leftover_warnings(design: Design, band: Band, signal: Posterior, point: Point) -> list[str]:
    """Whether a rhythm runs on in the residuals, as when a gain follows an artefact instead."""
    recording = design.settings.recording
    if recording.is_sparse(band.high):
        return []
    residuals = replace(recording, y=signal.residuals(point)[0])
    views = landscapes(Grid.of(residuals, 1.5 * band.high), band.low, band.high, harmonics=1)
    ridge = max((x.ridge(x.heights(0.0)) for x in views), key=lambda x: x.persistence)
    if ridge.persistence < _RIVAL_PERSISTENCE:
        return []
    return [
        f"The band holds a rhythm that the fit leaves out, near {ridge.stretch.center:.3g} "
        f"{recording.frequency_unit}. The fit follows bursts instead, which may be artefacts. If "
        "that rhythm is the one you want, these bands are wrong. Fit a stretch without the bursts, "
        "or pass modulation='both'."
    ]


def mode_warnings(design: Design, course: Course, others: Sequence[np.ndarray]) -> list[str]:
    """`others` are the frequencies at the modes that have nearly the best one's evidence."""
    lowest, highest = np.quantile(course.frequency, [0.005, 0.995], axis=0)
    room = (highest - lowest) / 2
    for other in others:
        outside = (other < lowest - room) | (other > highest + room)
        if course.share(outside) > _MISSED:
            when = design.settings.recording.when(course.t[outside])
            return [
                f"A rival path, which differs {when}, explains the data nearly as well, and the "
                "bands leave it out. Check them against the spectrogram in plot()."
            ]
    return []


def slip_warnings(rhythm: np.ndarray) -> list[str]:
    """Whether the phase is too vague for the count of cycles to be sure. ζ is (draw, time)."""
    locking = np.abs(np.mean(np.exp(1j * np.angle(rhythm)), axis=0))
    typical = np.average(locking, weights=np.median(np.abs(rhythm), axis=0) ** 2)
    if (sd := np.sqrt(-2 * np.log(min(typical, 1)))) < _VAGUE_PHASE:
        return []
    return [
        f"The rhythm is weak, and its phase is known only to {sd:.2f} rad. Paths that gain or lose "
        "a cycle then fit too, and the bands leave them out, so they are too narrow. If the "
        "frequency does not sweep, modulation=None has bands that hold."
    ]


def pace_warnings(design: Design, course: Course, draws: xr.Dataset) -> list[str]:
    """Whether the paths have too few cycles to go by, or too little detail."""
    recording = design.settings.recording
    if (cycles := course.typical.mean() * recording.duration) < _FEW_CYCLES:
        return [
            f"The recording holds only {cycles:.0f} cycles, too few to learn a path from, and the "
            "bands may be too narrow. The stationary model does better here: pass modulation=None."
        ]
    least = design.limits.min_cycles
    coherence = float((draws["coherence_time"] * draws["center_frequency"]).quantile(0.95))
    if "warp" in PATHS[design.modulation] and least <= coherence < _AT_THE_FLOOR * least:
        return [
            f"The coherence is pressed against its floor of {least:g} cycles: the rhythm is less "
            "regular than these paths allow, so the bands may be too narrow. Fit a shorter "
            "stretch, or pass modulation=None if its frequency does not sweep."
        ]
    for kind in PATHS[design.modulation]:
        if float(draws[f"{kind}_time"].quantile(0.95)) < design.basis.resolution:
            what = "frequency" if kind == "warp" else "amplitude"
            return [
                f"The {what} changes faster than its path can, which resolves "
                f"{design.basis.resolution:.2g} {recording.time_unit or 'time units'}, so the "
                "bands may be too narrow. Fit a shorter stretch, or pass modulation=None."
            ]
    return []
