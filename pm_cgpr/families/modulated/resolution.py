"""How many cosines the paths get. Their cost grows faster than their number."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, integrate

from pm_cgpr.data.spectrogram import Grid
from pm_cgpr.families.modulated.basis import Basis
from pm_cgpr.families.modulated.ridges import Ridge
from pm_cgpr.families.modulated.starts import path_along, shares_of
from pm_cgpr.priors.settings import Band, Settings

_CYCLES_PER_KNOT, _KNOTS = 2.5, (24, 160)
_FEWER_KNOTS = (40, 80)  # that are tried for a smooth sweep, if they are half of its due or less
_EXCESS_ERRORS = 2.5


def finest_basis(duration: float, cycles: float) -> Basis:
    return Basis.around(duration, float(np.clip(cycles / _CYCLES_PER_KNOT, *_KNOTS)))


def _leaves_only_noise(grid: Grid, ridge: Ridge, coarse: Basis, fine: Basis) -> bool:
    """Whether the rhythm, seen from its coarse path, has no power that needs the fine basis."""
    t, shares = grid.spacing * np.arange(len(grid.values)), shares_of(ridge, coarse)
    path = path_along(ridge, coarse, shares, coherence=1.0).frequency(coarse, shares)
    cycles = integrate.cumulative_trapezoid(np.interp(t, coarse.times, path), t, initial=0)
    power = np.abs(fft.fft(np.hanning(len(t)) * grid.values * np.exp(-2j * np.pi * cycles))) ** 2
    offset = np.abs(fft.fftfreq(len(t), grid.spacing))
    start, end = 0.25 / coarse.resolution, 0.5 / fine.resolution
    beyond = power[(offset > end) & (offset < 2 * end)]
    while start < end:
        octave = power[(offset > start) & (offset <= 2 * start)]
        error = np.sqrt(
            2 / len(octave) + 2 / len(beyond)
        )  # the taper halves the independent values
        if octave.mean() > beyond.mean() * np.exp(_EXCESS_ERRORS * error):
            return False
        start *= 2
    return True


def basis_for_sweeps(settings: Settings, ridges: Mapping[Band, Ridge], cycles: float) -> Basis:
    """The coarsest that loses nothing which the data show."""
    recording, fine = settings.recording, finest_basis(settings.recording.duration, cycles)
    if recording.is_sparse(settings.top_band.high):
        return fine
    grid = Grid.of(recording, 1.5 * settings.top_band.high)
    for knots in _FEWER_KNOTS:
        coarse = Basis.around(recording.duration, knots)
        if 2 * coarse.count <= fine.count and all(
            _leaves_only_noise(grid, ridge, coarse, fine) for ridge in ridges.values()
        ):
            return coarse
    return fine
