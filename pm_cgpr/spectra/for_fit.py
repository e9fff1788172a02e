"""A cheap look at the spectrum on behalf of `fit`: is there one rhythm in the band?"""

from itertools import pairwise

import numpy as np
from scipy import special

from pm_cgpr.data.band_search import band_around
from pm_cgpr.data.recording import Recording
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.spectra.artefacts import cleaned
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.humps import Hump, analytic, humps_of
from pm_cgpr.spectra.search import likely_models, log_odds
from pm_cgpr.spectra.whittle import Whittle, default_priors

_MARGIN = 1.3  # of the range that is fitted, as a factor on each side of the band
_LEAST_VALUES = 60  # independent ones in the band. Fewer cannot show a dip for certain
_SURE, _LIKELY = 0.95, 0.8
_LEAST_POWER, _LEAST_HEIGHT = 0.1, 1.5  # of a second peak: over the first's, and the power law's
_TAKES_TURNS = -0.15  # a correlation of two amplitudes
_WIDEST = 0.4  # of its centre. A wider hump, as of muscle noise, lasts for under a cycle
_PLAIN_PEAK = 5.0  # over its surroundings


def _weighed_humps(whittle: Whittle, extras: list[str]) -> list[tuple[float, list[Hump]]]:
    whittle, modes = likely_models(whittle, extras)
    chances = special.softmax([log_odds(x) for x in modes])
    pairs = zip(chances, modes, strict=True)
    return [(chance, humps_of(whittle, x.form, x.scores)) for chance, x in pairs if chance > 1e-3]


def _serves(settings: Settings) -> bool:
    is_even = settings.recording.spacing is not None
    return is_even and settings.kernel == "harmonic" and settings.likelihood == "normal"


def _is_one_that_moves(recording: Recording, first: Hump, second: Hump) -> bool:
    """A frequency that goes to and fro makes two humps too, but they take turns."""
    width = abs(second.center - first.center) / 3
    sizes = [np.abs(analytic(recording, x.center, width)) for x in (first, second)]
    return bool(np.corrcoef(np.compress(np.isfinite(sizes[0]), sizes, axis=1))[0, 1] < _TAKES_TURNS)


def two_peak_warnings(settings: Settings, band: Band) -> list[str]:
    recording = settings.recording
    low, high = (
        max(band.low / _MARGIN, 2 / recording.duration),
        min(band.high * _MARGIN, recording.nyquist),
    )
    seconds = recording.count * (recording.spacing or 0)
    if (
        not _serves(settings)
        or (band.high - band.low) * seconds < _LEAST_VALUES
        or (high - low) * recording.duration < 10
    ):
        return []
    binned = Binned.of(recording, low, high, spectrum=settings.periodogram)

    def plain(humps: list[Hump]) -> list[Hump]:
        inside = [x for x in humps if band.low < x.center < band.high and x.height > _LEAST_HEIGHT]
        return [x for x in inside if x.power > _LEAST_POWER * max(y.power for y in inside)]

    weighed = _weighed_humps(Whittle(binned=binned, priors=default_priors(binned)), [])
    peaks = plain(weighed[0][1])
    if len(peaks) < 2 or sum(chance for chance, x in weighed if len(plain(x)) > 1) < _SURE:
        return []
    if any(_is_one_that_moves(recording, *pair) for pair in pairwise(peaks)):
        return []
    edges = [band.low, *((x.center + y.center) / 2 for x, y in pairwise(peaks)), band.high]
    bands = ", ".join(
        f"'{chr(97 + k)}': ({x:.4g}, {y:.4g})" for k, (x, y) in enumerate(pairwise(edges))
    )
    centers = " and ".join(f"{x.center:.3g}" for x in peaks)
    return [
        f"The band{f' {band.name}' if band.name else ''} holds {len(peaks)} peaks, at {centers} "
        f"{recording.frequency_unit}. The fit takes them for one rhythm, whose centre and phase "
        f"are those of neither. To part them, pass band={{{bands}}}."
    ]


def reviewed_band(settings: Settings) -> tuple[tuple[float, float] | None, list[str]]:
    """For a band that was found around a modest peak: a better one if there is, and warnings."""
    recording, (band,) = settings.recording, settings.bands
    if not _serves(settings):
        return None, []
    _, height = settings.periodogram.prominent_peak(
        recording.duration, len(np.atleast_2d(recording.y))
    )
    high = 0.9 * recording.nyquist
    low = max(2 / recording.duration, min(high / 100, band.low / 2))
    if (
        height > _PLAIN_PEAK
        or not 1.5 * low < band.middle < high / 1.1
        or (high - low) * recording.duration < 20
    ):
        return None, []
    binned = cleaned(
        Binned.of(recording, low, high, spectrum=settings.periodogram), recording
    ).binned
    weighed = _weighed_humps(
        Whittle(binned=binned, priors=default_priors(binned)), ["knee", "floor", "low_pass"]
    )
    likely = [
        hump
        for hump in weighed[0][1]
        if hump.center - hump.width > binned.frequency[0]
        and hump.center + hump.width < binned.frequency[-1]
        and hump.height > _LEAST_HEIGHT
        and hump.width < _WIDEST * hump.center
        and sum(chance for chance, x in weighed if any(map(hump.overlaps, x))) > _LIKELY
    ]
    if any(band.low < x.center < band.high for x in likely):
        return None, []
    if likely:
        return band_around(max(likely, key=lambda x: x.height).center, recording.nyquist), []
    return None, [
        "No clear rhythm stands out anywhere in the spectrum. No band was given, so the fit "
        f"describes the most prominent bump, between {band.low:g} and {band.high:g} "
        f"{recording.frequency_unit}, which may be noise. See pm_cgpr.find_rhythms."
    ]
