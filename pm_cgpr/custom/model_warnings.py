"""Reasons to doubt a hand-written model and its draws, in plain words."""

import numpy as np

from pm_cgpr.custom.mode_warnings import mode_warnings
from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.families.parameters import columns
from pm_cgpr.families.spectra import prominence
from pm_cgpr.priors.distributions import support
from pm_cgpr.results.diagnostics import strict_sampler_warnings
from pm_cgpr.results.misfit import residual_warnings
from pm_cgpr.results.spectral_misfit import spectral_misfits

# The median's distance from a bound, in standard deviations. It is 1.1 if the likelihood peaks at
# the bound, as it may for a rhythm within the prior, and falls to 0.7 as the peak moves beyond.
_PRESSED = 0.9


def _convergence_warnings(sampled: Sampled) -> list[str]:
    names = [x.name for x in sampled.own.series.model.free_RVs]
    if sampled.stats is None or not names:
        return []
    # Among a latent process's hundreds of coefficients, some would pass any limit by chance.
    names = [x for x in names if not x.endswith("_rotated_")] or names
    return strict_sampler_warnings(columns(sampled.draws, names), sampled.stats)


def _edge_warnings(sampled: Sampled) -> list[str]:
    own, warnings = sampled.own, []
    for name in own.frequency_variables:
        rv, draws = own.series.model[name], sampled.draws[name].values
        if rv.ndim or "int" in rv.dtype or own.variables_behind(list(rv.owner.inputs)):
            continue
        low, high = support(rv)
        for edge in (low, high) if np.isfinite(high - low) else ():
            if abs(np.median(draws) - edge) < min(_PRESSED * draws.std(), 0.15 * (high - low)):
                warnings.append(
                    f"{name} is pressed against the edge of its prior, {edge:g}. The rhythm may "
                    "lie beyond it: look at check(gp, idata).plot_spectrum(), then move the prior."
                )
    return warnings


def _faint_warnings(sampled: Sampled) -> list[str]:
    fitted, recording = sampled.fitted, sampled.own.recording
    if not sampled.frequencies or sampled.signal.is_modulated:
        return []
    trials = recording.pick(None)
    heights = [
        prominence(recording, fitted.signal, fitted.point, trials, x) for x in sampled.frequencies
    ]
    if max(heights) > 1:
        return []
    return [
        "The kernel's rhythm does not stand above the noise at its own frequency. Amplitude, phase "
        "and frequency then mostly reflect the prior."
    ]


def _colour_warnings(sampled: Sampled) -> list[str]:
    """The default background follows any broad spectrum, but a hand-written one may not."""
    # Without a search for modes, this is all that can show a sampler at the wrong frequency.
    misfits = spectral_misfits(sampled.fitted, anywhere=not sampled.can_search)
    return [
        f"The model leaves a peak unexplained: near {(x.low + x.high) / 2:.3g} {x.unit} the "
        f"residuals have {x.data_over_model:.1f} times the power that they should. That can pull "
        "the rhythm and make its bands too narrow. Widen the priors, add a term, or use "
        "pm_cgpr.background."
        for x in misfits
        if x.data_over_model > 1
    ][:1]


def _background_warnings(sampled: Sampled) -> list[str]:
    if (builder := sampled.own.background) is None:
        return []
    given, used = builder.settings, sampled.settings
    steps = [x.recording.spacing or x.recording.mean_step for x in (given, used)]
    ratios = np.array([steps[0] / steps[1], given.sd / used.sd])
    if np.all(np.abs(np.log(ratios)) < np.log(2)):
        return []
    return [
        "background was given data or times on another scale than marginal_likelihood was, so its "
        "priors do not suit them. Give both the same y, and the same unit of time."
    ]


def _sample_warnings(sampled: Sampled) -> list[str]:
    """Those that take the samples for Gaussian ones."""
    if sampled.own.series.is_linearised:
        return []
    cycles = {}
    if sampled.frequencies and not sampled.signal.is_modulated:
        cycles[sampled.settings.span] = sampled.frequencies[0] * sampled.own.recording.t
    return [*sampled.settings.recording.warnings, *residual_warnings(sampled.fitted, cycles)]


def all_warnings(sampled: Sampled) -> tuple[str, ...]:
    return (
        *_background_warnings(sampled),
        *_sample_warnings(sampled),
        *mode_warnings(sampled),
        *_edge_warnings(sampled),
        *_faint_warnings(sampled),
        *_colour_warnings(sampled),
        *_convergence_warnings(sampled),
    )
