"""Reasons to doubt a hand-written model and its draws, in plain words."""

import numpy as np
from scipy import ndimage, stats

from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.families.parameters import columns
from pm_cgpr.families.spectra import prominence
from pm_cgpr.priors.distributions import support
from pm_cgpr.results.diagnostics import strict_sampler_warnings
from pm_cgpr.results.misfit import residual_warnings

_CHECKED_DRAWS = 50  # of each chain
_EXCESS, _CHANCE = 2.0, 1e-4  # the residuals' power over white noise's; and how rarely it is so


def _convergence_warnings(sampled: Sampled) -> list[str]:
    if sampled.stats is None or not sampled.own.density.names:
        return []
    return strict_sampler_warnings(columns(sampled.draws, sampled.own.density.names), sampled.stats)


def mode_warnings(sampled: Sampled) -> list[str]:
    """Whether the draws are of this model's whole posterior."""
    density, length = sampled.own.density, sampled.draws.sizes["draw"]
    if not density.names:
        return []
    picked = np.unique(np.linspace(0, length - 1, _CHECKED_DRAWS).astype(int))
    vectors = sampled.vectors(picked)
    values = density.values(np.concatenate(vectors))
    recorded = (
        [sampled.stats[x] for x in ("lp", "logp") if x in sampled.stats] if sampled.stats else []
    )
    if not np.isfinite(values).all() or (
        recorded and np.std(values - recorded[0].values[:, picked].ravel()) > 0.1
    ):
        return [
            "The draws do not follow this model's density: they seem to be of another model. Pass "
            "each process with its own idata, and sample again after any change to the model."
        ]
    search, cure = sampled.search, "Narrow the prior to the one you mean."
    spreads = np.median(vectors.std(axis=1), axis=0)
    for name in sampled.own.frequency_variables:
        for entry, k in enumerate(density.entries(name)):
            if k not in search.telling:
                continue
            if len(picked) >= 10 and np.ptp(np.median(vectors[..., k], axis=1)) > 3 * spreads[k]:
                own = sampled.draws[name].values.reshape(len(vectors), length, -1)[..., entry]
                listed = ", ".join(f"{x:.5g}" for x in np.median(own, axis=1))
                return [
                    f"The chains are in different modes, with {name} at {listed}. The draws do "
                    f"not weigh them rightly. {cure}"
                ]
            low, high = vectors[..., k].min() - spreads[k], vectors[..., k].max() + spreads[k]
            for mode, *_ in search.answers():
                if not low <= mode.center[k] <= high:
                    (value,) = density.evaluate([density.model[name]], mode.center)
                    return [
                        f"The draws leave out a likely mode, with {name} at "
                        f"{value.flat[entry]:.5g}, so their intervals are too narrow or wrong. "
                        f"Start the sampler there with initvals, or narrow the prior."
                    ]
    # Typical draws lie about half a unit under the top for each variable.
    if (gap := search.modes[0].log_density - np.median(values)) > 2 * density.size + 10:
        return [
            f"The draws miss the posterior's main mode, whose log-density is higher by {gap:.0f}. "
            "Sample with pm_cgpr.sample, which starts there."
        ]
    return []


def _edge_warnings(sampled: Sampled) -> list[str]:
    own, warnings = sampled.own, []
    for name in own.frequency_variables:
        rv, draws = own.series.model[name], sampled.draws[name].values
        if rv.ndim or own.variables_behind(list(rv.owner.inputs)):
            continue
        low, high = support(rv)
        for edge in (low, high) if np.isfinite(high - low) else ():
            if abs(np.median(draws) - edge) < min(1.4 * draws.std(), 0.15 * (high - low)):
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
    recording, band = sampled.own.recording, sampled.settings.span
    if recording.is_sparse(band.high):
        return []
    found, worst = sampled.fitted.residual_spectrum(slice(None)), (1.0, 0.0, 0.0)
    near = np.flatnonzero((found.frequency > band.low / 3) & (found.frequency < 3 * band.high))
    # From a single line, which has two independent values in each trial, to a broad hump.
    least = 2 * len(recording.pick(None))
    for count in least * 4 ** np.arange(6):
        if (width := max(1, round(count / found.values_per_step))) > len(near):
            break
        means = ndimage.uniform_filter1d(found.power, width)[near]
        chance = stats.chi2.sf(count * means.max(), count) * len(near) / width
        if means.max() > _EXCESS:
            worst = min(worst, (chance, means.max(), found.frequency[near[means.argmax()]]))
    chance, excess, frequency = worst
    if chance > _CHANCE:
        return []
    return [
        f"The model leaves a peak unexplained: near {frequency:.3g} {recording.frequency_unit} the "
        f"residuals have {excess:.1f} times the power that they should. That can pull the rhythm "
        "and make its bands too narrow. Widen the priors, add a term, or use pm_cgpr.background."
    ]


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


def all_warnings(sampled: Sampled) -> tuple[str, ...]:
    recording, span = sampled.own.recording, sampled.settings.span
    is_steady = not sampled.signal.is_modulated
    cycles = (
        {span: sampled.frequencies[0] * recording.t} if sampled.frequencies and is_steady else {}
    )
    return (
        *_background_warnings(sampled),
        *sampled.settings.recording.warnings,
        *mode_warnings(sampled),
        *_edge_warnings(sampled),
        *_faint_warnings(sampled),
        *_colour_warnings(sampled),
        *residual_warnings(sampled.fitted, cycles),
        *_convergence_warnings(sampled),
    )
