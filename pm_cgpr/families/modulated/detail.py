"""Each rhythm's rough parts: what the fit leaves to them, and how they change its draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pm_cgpr.cov.numeric import Point
from pm_cgpr.families.modulated.basis import GAIN_SMOOTHNESS
from pm_cgpr.families.modulated.building import PATHS, Design
from pm_cgpr.families.modulated.rough_part import Cells, RoughPart
from pm_cgpr.families.spectra import power_density
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.priors.distributions import Distribution
from pm_cgpr.priors.from_pymc import distribution_of
from pm_cgpr.priors.settings import Band
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel

# Saved fits depend on these numbers, and on those of `rough_part`.
POINTS = 24  # of the posterior, that the residuals are averaged over
_ROLL_OFF = 0.5  # of the carrier
# The spectra of frequency and amplitude fall with these powers. A path that is rough where the data
# show it is likely to be rough where they do not, so the first goes by the warp's smoothness.
_SMOOTHNESSES, _FREQUENCY_SLOPES, _AMPLITUDE_SLOPE = (1.5, 3.5), (0.0, 0.5), 1.5
_ALIASES = range(-3, 4)


def detail_priors(design: Design, band: Band) -> dict[str, Distribution | float]:
    """By kind of path. A file from before there were rough parts has none."""
    priors, found = design.priors, dict[str, Distribution | float]()
    for kind in PATHS[design.modulation]:
        key = f"{kind}_detail", band
        prior = priors.custom.get(key, priors.defaults.get(key, 0))
        if not priors.is_fixed(key) and key in priors.defaults:
            found[kind] = distribution_of(prior, key[0])
        elif prior:
            found[kind] = prior
    return found


def _at(point: Point, name: str, design: Design, band: Band) -> float:
    return float(np.ravel(point[name])[design.settings.bands.index(band)])


def _path_spectrum(
    design: Design, band: Band, kind: str, points: Sequence[Point], frequencies: np.ndarray
) -> np.ndarray:
    """The prior's, of the log gain or the log frequency. It ends at the quickest cosine."""
    basis, variances = design.basis, []
    for point in points:
        size, time = (_at(point, f"{kind}_{x}", design, band) for x in ("size", "time"))
        is_warp = kind == "warp"
        smoothness = _at(point, "warp_smoothness", design, band) if is_warp else GAIN_SMOOTHNESS
        variances.append(basis.sd(size, time, smoothness) ** 2)
    logs = np.log(np.mean(variances, axis=0) * basis.length / 2 + 1e-300)
    return np.exp(np.interp(2 * np.pi * frequencies, basis.omegas, logs, right=-np.inf))


def _envelope_spectrum(rhythm: Kernel, frequencies: np.ndarray) -> np.ndarray:
    """What the envelope adds to the spectrum of phase, and to that of log amplitude."""
    table = rhythm.table.copy()
    table[:, terms.FREQUENCY] = 0
    return power_density(Kernel(table), frequencies) / (2 * rhythm.variance)


def _noise_variance(
    design: Design, signal: Posterior, point: Point, frequency: np.ndarray
) -> np.ndarray:
    """At each sample, that of white noise as strong as the background is at `frequency`."""
    recording, ((*_, background), white) = design.settings.recording, signal.kernels(point, 0)
    step = recording.spacing or recording.mean_step
    aliases = _ALIASES if recording.spacing else [0]
    coloured = sum(power_density(background, frequency + k / step) for k in aliases) / step
    if design.loudness is not None:
        coloured *= np.interp(recording.t, design.basis.times, design.loudness) ** 2
    return white + coloured


@dataclass(frozen=True)
class Detail:
    """One rhythm's rough parts, by kind of path."""

    parts: dict[str, RoughPart]

    @staticmethod
    def measure(
        design: Design,
        band: Band,
        signal: Posterior,
        points: Sequence[Point],
        frequency: np.ndarray,
    ) -> "Detail":
        """`frequency` is the rhythm's typical one at each sample."""
        settings, t = design.settings, design.settings.recording.t
        summand = settings.bands.index(band) * signal.signal_count // len(settings.bands)
        score, strength = np.zeros(len(t), complex), np.zeros(len(t))
        for point in points:
            weights, mean = signal.weights_and_mean(point, summand)
            score += weights * mean.conj() / len(points)
            strength += np.abs(mean) ** 2 / len(points)
        middle = {name: np.median([x[name] for x in points], axis=0) for name in points[0]}
        information = strength / (2 * _noise_variance(design, signal, middle, frequency))

        cells = Cells(carrier=_at(middle, "center_frequency", design, band), duration=t[-1])
        relative, parts = cells.frequencies / cells.carrier, {}
        envelope = _envelope_spectrum(signal.kernels(middle, 0)[0][summand], cells.frequencies)
        for kind, prior in detail_priors(design, band).items():
            path = _path_spectrum(design, band, kind, points, cells.frequencies)
            slope, own_score = _AMPLITUDE_SLOPE, score.real
            if kind == "warp":  # the phase is the integral of the frequency
                smoothness = _at(middle, "warp_smoothness", design, band)
                slope = 2 + float(np.interp(smoothness, _SMOOTHNESSES, _FREQUENCY_SLOPES))
                path, own_score = path / relative**2, score.imag
            parts[kind] = RoughPart(
                cells=cells,
                score=cells.density(t, own_score),
                information=cells.density(t, information),
                smooth=path + envelope,
                shape=relative**-slope / (1 + (relative / _ROLL_OFF) ** 4),
                prior=prior,
            )
        return Detail(parts)

    def __call__(self, path: np.ndarray, t: np.ndarray, rng: np.random.Generator) -> None:
        """Add it to one draw of ζ and ζ', (2, time), at times since the origin."""
        for kind, part in self.parts.items():
            change, slope = part.cells.interpolate(part.draw(rng), t) * (
                1j if kind == "warp" else 1
            )
            path[1] += slope * path[0]
            path *= np.exp(change)
