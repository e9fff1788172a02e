"""From a recording to the design of its modulated model: band, rate, basis, background, priors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pm_cgpr.data.decimation import decimated_for_paths, factor_for_paths
from pm_cgpr.families.modulated.basis import Basis
from pm_cgpr.families.modulated.building import PATHS, Design, log_edges
from pm_cgpr.families.modulated.loudness import measure_loudness
from pm_cgpr.families.modulated.resolution import basis_for_sweeps, finest_basis
from pm_cgpr.families.modulated.ridges import Ridge
from pm_cgpr.families.modulated.screening import (
    HARMONICS,
    Sweep,
    harmonics_of,
)
from pm_cgpr.families.modulated.starts import ridges_in, shares_of, steady_ridges
from pm_cgpr.families.modulated.terms import needed_terms
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.hyperpriors import Key, Priors, keyed, log_normal
from pm_cgpr.priors.rhythms import RhythmLimits, rhythm_priors
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.request import ModelOptions

# With a shorter coherence, a rhythm on a path would rather explain the broadband noise.
_MIN_CYCLES = {"frequency": 10.0, "both": 10.0, "amplitude": 1.5}
MAX_PATH_SAMPLES = 2_000_000  # after decimation. A gradient then takes a second
_EDGE_SOFTNESS = 0.03


@dataclass(frozen=True, kw_only=True)
class Plan:
    design: Design
    ridges: dict[Band, list[Ridge]]  # to start from, the most likely first
    cycles: float  # that the recording holds, of the quickest rhythm


def _default_priors(
    settings: Settings, background: Background, modulation: str, basis: Basis, cycles: float
) -> dict[Key, TensorVariable]:
    """`cycles` is how many the recording holds."""
    time = log_normal(np.sqrt(4 * basis.resolution * settings.recording.duration), 1.25)
    owners: dict[Band | None, dict[str, TensorVariable]] = {}
    for band in settings.bands:
        low, high = log_edges(band)
        owners[band] = own = rhythm_priors(settings, band)
        own["coherence_time"] = log_normal(max(cycles, 30), 2)
        if "warp" in PATHS[modulation]:
            own |= {"warp_size": log_normal(min((high - low) / 5, 0.5), 1.25), "warp_time": time}
            own["warp_smoothness"] = pm.Uniform.dist(1.5, 6)
            own["warp_detail"] = log_normal(1.5, 1.5)
        if "gain" in PATHS[modulation]:
            own |= {"gain_size": log_normal(0.5, 1), "gain_time": time}
            own["gain_detail"] = log_normal(1, 1.5)
    return keyed(owners | {None: background.default_priors(settings, has_center=True)})


def _highest(settings: Settings) -> float:
    return harmonics_of(settings) * settings.top_band.high


def checked_decimation(settings: Settings, options: ModelOptions) -> int:
    """Its factor. Too many samples even so are refused."""
    recording = settings.recording
    factor = factor_for_paths(recording, _highest(settings)) if options.decimate else 1
    if (count := len(recording.t) // factor) > MAX_PATH_SAMPLES:
        raise ValueError(
            f"Paths for a sweep or for bursts would have to follow {count:,} samples, over the "
            f"limit of {MAX_PATH_SAMPLES:,}. Fit a stretch at a time, or pass modulation=None if "
            "the rhythm is steady."
        )
    return factor


def settings_for(
    settings: Settings, options: ModelOptions, sweeps: Mapping[Band, Sweep]
) -> Settings:
    """With the envelope, the band and the rate that paths need."""
    if settings.envelope == "learned":  # the paths take what a smoother envelope would
        settings = replace(settings, envelope="matern32")
    if settings.band_was_found and sweeps:
        (sweep,) = sweeps.values()
        room = 1.5 if settings.kernel == "periodic" else 2  # under an octave, with harmonics
        passed = max(settings.periodogram.occupied_up_to(), 1.3 * sweep.extent[1])  # by any filter
        edges = sweep.extent[0] / room, min(sweep.extent[1] * room, passed)
        low, high = (float(f"{x:.2g}") for x in edges)
        settings = replace(settings, edges={None: (low, min(high, settings.recording.nyquist))})
    factor = checked_decimation(settings, options)
    if factor == 1:
        return settings
    return replace(settings, recording=decimated_for_paths(settings.recording, _highest(settings)))


def _background(
    settings: Settings,
    ridges: list[Ridge],
    loudness: np.ndarray | None,
    prior_names: Collection[str],
) -> Background:
    """`loudness` is that at each sample. A term stays if the user has given it a prior."""
    full = Background.measured(settings)
    required = [x for x in full.terms if any(str(name).startswith(x) for name in prior_names)]
    terms = needed_terms(
        settings,
        full,
        ridges=ridges,
        harmonics=harmonics_of(settings),
        loudness=loudness,
        required=required,
    )
    # Past the Nyquist frequency a bump has aliases, and each would be a mode.
    highest = max(settings.recording.nyquist, 1.1 * settings.top_band.high)
    # Two states for the bump rather than four make the filter twice as quick.
    return replace(
        full, terms=terms, bump_limit=min(full.bump_limit, highest), bump_envelope="matern12"
    )


def plan(
    settings: Settings,
    custom: Mapping[str, Any] | None,
    modulation: str,
    sweeps: Mapping[str | None, Sweep],
) -> Plan:
    """`sweeps` holds those that are known, by the rhythm's name."""
    recording = settings.recording
    if "warp" in PATHS[modulation]:
        ridges = {x: ridges_in(settings, x, sweeps.get(x.name)) for x in settings.bands}
    else:
        ridges = {band: steady_ridges(settings, band) for band in settings.bands}
    firsts = [own[0] for own in ridges.values()]
    cycles = recording.duration * max(ridge.frequency.mean() for ridge in firsts)
    basis = finest_basis(recording.duration, cycles)
    if all((sweep := sweeps.get(x.name)) and sweep.is_plain for x in settings.bands):
        basis = basis_for_sweeps(settings, dict(zip(ridges, firsts, strict=True)), cycles)
    loudness = measure_loudness(settings, firsts, basis.times)
    at_samples = None if loudness is None else np.interp(recording.t, basis.times, loudness)
    background = _background(
        settings, firsts, at_samples, custom if isinstance(custom, Mapping) else ()
    )
    defaults = _default_priors(settings, background, modulation, basis, cycles)
    design = Design(
        settings=settings,
        background=background,
        priors=Priors(settings, defaults, custom),
        limits=RhythmLimits(min_cycles=_MIN_CYCLES[modulation], max_harmonics=HARMONICS),
        modulation=modulation,
        basis=basis,
        edge_softness=_EDGE_SOFTNESS,
        loudness=loudness,
        shares=np.array([shares_of(ridge, basis) for ridge in firsts]),
    )
    return Plan(design=design, ridges=ridges, cycles=cycles)
