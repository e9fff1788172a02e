"""From one recording to all that is known of its spectrum. It needs neither PyMC nor ArviZ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.data.recording import Recording
from pm_cgpr.priors.scores import with_users_priors
from pm_cgpr.seeds import seed_for
from pm_cgpr.spectra.artefacts import cleaned
from pm_cgpr.spectra.averaging import LEAST_WORTH, Component, averaged
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.combining import with_combinations
from pm_cgpr.spectra.humps import Hump, fundamentals, humps_of, measures
from pm_cgpr.spectra.search import MOST_PEAKS, likely_models
from pm_cgpr.spectra.whittle import Whittle, default_priors
from pm_cgpr.threads import one_blas_thread

CHAINS, _DRAWS = 4, 250
LIKELY = 0.5
MEASURES = ("center_frequency", "width", "power", "height")
_LEAST_CYCLES, _DEFAULT_CYCLES, _LEAST_BINS = 2, 5, 10
_WIDEST, _TOP = 300, 0.9  # of the default range: its ratio, and its share of the Nyquist frequency
_STOPPED = 0.1  # of the power. Where a filter passes less, a peak may be the filter's own
_LEAKED = 1e-5  # of the strongest hump's power, which the taper may spread that far
_MISFIT = 3.0


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A hump, as it recurs from model to model."""

    probability: float
    kind: str  # "rhythm", "harmonic", or "outside" the range
    fundamental: int | None


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a result says of itself, in plain JSON values."""

    data: str
    band: Sequence[float]
    channel: str | None
    unit: str | None
    frequency_unit: str
    notes: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    whittle: Whittle
    shown: xr.DataArray  # the periodogram, with the bins that were left out
    components: Sequence[Component]
    candidates: Sequence[Candidate]  # from the lowest frequency up
    count: Sequence[float]  # the probability of each number of rhythms
    posterior: xr.Dataset
    description: Description
    warnings: Sequence[str]


def checked_range(recording: Recording, band: Any) -> tuple[float, float]:
    if recording.spacing is None:
        raise ValueError(
            "find_rhythms needs even times, with NaN in any gaps, and these are uneven. Use "
            "pm_cgpr.fit, which takes any times, and pm_cgpr.compare against kernel=None."
        )
    duration, unit = recording.duration, recording.frequency_unit
    if band is None:
        high = _TOP * recording.nyquist
        low = max(_DEFAULT_CYCLES / duration, high / _WIDEST)
    else:
        low, high = recording.check_band(band)
    if low * duration < _LEAST_CYCLES * 0.98:
        raise ValueError(
            f"The recording is too short for this band: it lasts {duration:.3g}, under "
            f"{_LEAST_CYCLES} cycles at {low:g} {unit}. Start the band at "
            f"{_LEAST_CYCLES / duration:.2g} or above, or pass a longer recording."
        )
    if (high - low) * duration < _LEAST_BINS or high < 1.3 * low:
        raise ValueError(
            f"The recording is too short to tell a peak from a slope between {low:.3g} and "
            f"{high:.3g} {unit}. Widen the band, or pass a longer recording."
        )
    return low, high


def _matched(each: Sequence[Sequence[Hump]]) -> list[dict[int, Hump]]:
    """For each candidate, its hump in each model that has it. The likeliest comes first."""
    found: list[dict[int, Hump]] = []
    for k, humps in enumerate(each):
        for hump in sorted(humps, key=lambda x: -x.height):
            free = [(next(iter(x.values())), x) for x in found if k not in x]
            near = [x for x in free if hump.overlaps(x[0])]
            if near:
                min(near, key=lambda x: abs(x[0].center - hump.center))[1][k] = hump
            else:
                found.append({k: hump})
    return sorted(found, key=lambda x: next(iter(x.values())).center)


def aperiodic_measures(whittle: Whittle, values: Mapping[str, Any]) -> dict[str, Any]:
    """From arrays or tensors. Beyond a filter, a floor is only what the filter has left."""
    ends = whittle.binned.frequency[[0, -1]]
    floor = 0.0 if "low_pass" in values else whittle.floor(values)
    logs, places = np.log10(whittle.power_law(values, ends) + floor), np.log10(ends)
    exponent = (logs[..., 0] - logs[..., 1]) / (places[1] - places[0])
    return {"exponent": exponent, "offset": logs[..., 0] + exponent * places[0]}


def _draws(
    whittle: Whittle, component: Component, humps: Sequence[Hump | None]
) -> dict[str, np.ndarray]:
    form, count = component.form, len(component.scores)
    values = whittle.values(form, component.scores)
    draws = aperiodic_measures(whittle, values) | {"slope": values["slope"][:, 0]}
    draws["knee"] = values["knee"][:, 0] if "knee" in values else np.zeros(count)
    draws["white_floor"] = (whittle.floor(values) * np.ones((count, 1)))[:, 0]
    draws |= {name: np.full((count, len(humps)), np.nan) for name in MEASURES}
    for k, hump in enumerate(humps):
        for name, found in (
            measures(whittle, form, values, hump.peaks).items() if hump and count else ()
        ):
            draws[name][:, k] = found
    return draws


def _posterior(
    whittle: Whittle,
    components: Sequence[Component],
    matched: Sequence[Mapping[int, Hump]],
    counts: Sequence[int],
    rng: np.random.Generator,
) -> xr.Dataset:
    each = [_draws(whittle, x, [own.get(k) for own in matched]) for k, x in enumerate(components)]
    draws = {name: np.concatenate([x[name] for x in each]) for name in each[0]}
    # A peak may add to the power law, as ours do, or multiply it. The data seldom tell which, and
    # the second reading puts its centre a little higher. The interval spans both.
    sd = draws["width"] / np.sqrt(8 * np.log(2))
    shift = draws["exponent"][:, None] * sd**2 / draws["center_frequency"]
    draws["center_frequency"] += rng.beta(0.5, 0.5, shift.shape) * np.clip(shift, -sd / 2, sd / 2)
    draws["model"] = np.repeat(np.arange(len(components)), [len(x.scores) for x in components])
    draws["count"] = np.array(counts)[draws["model"]]
    order = rng.permutation(CHAINS * _DRAWS).reshape(CHAINS, _DRAWS)
    variables = {
        name: (("chain", "draw", "peak")[: x.ndim + 1], x[order])
        for name, x in draws.items()
        if x.size
    }
    coords = {"chain": np.arange(CHAINS), "draw": np.arange(_DRAWS)}
    return xr.Dataset(variables, coords | ({"peak": np.arange(len(matched))} if matched else {}))


def _model_warnings(whittle: Whittle, components: Sequence[Component], unit: str) -> list[str]:
    warnings = []
    for name, side in (("low_pass", "ends lower"), ("high_pass", "starts higher")):
        with_it = [x for x in components if name in x.form.extras]
        if sum(x.probability for x in with_it) > LIKELY:
            edge = whittle.values(with_it[0].form, with_it[0].mode[None])[name].item()
            warnings.append(
                f"The power falls off as after a {name.replace('_', '-')} filter near {edge:.3g} "
                f"{unit}. The exponent allows for that, but depends on the filter's shape. Pass a "
                f"band that {side}."
            )
    if components[0].form.peaks == MOST_PEAKS:
        warnings.append(
            f"The search stops at {MOST_PEAKS} peaks, and there may be more. They would bend the "
            "exponent too. Pass a narrower band."
        )
    return warnings


def _hump_warnings(whittle: Whittle, best: Component, hump: Hump, unit: str) -> list[str]:
    (low, high), where = whittle.binned.frequency[[0, -1]], f"{hump.center:.3g} {unit}"
    if hump.center - hump.width < low or hump.center + hump.width > high:
        return [
            f"A peak near {where} lies at the edge of the range. It is counted only if its centre "
            "is well inside, and it makes the exponent less sure. Widen the band on that side."
        ]
    if hump.height > 1 / _LEAKED:
        return [
            f"The line at {where} has next to no noise around it, so its own leakage hides the "
            "background. The exponent, and the line's width and power, are unreliable."
        ]
    values = whittle.values(best.form, best.mode[None])
    centers, tops = values["peak_frequency"][0, hump.peaks], whittle.tops(values)[0, hump.peaks]
    strong = tops > tops.max() / 4
    if np.ptp(centers[strong]) > whittle.half_widths(values)[0, hump.peaks][strong].max():
        return [f"The peak at {where} has a shoulder. It is counted as one rhythm, but may be two."]
    return []


def _data_in_words(recording: Recording) -> str:
    span = f"{recording.duration:.4g} {recording.time_unit or 'time units'}"
    within = f"in {len(recording.y)} trials of" if recording.trials else "over"
    return f"{recording.count} samples {within} {span}"


def analysed(
    recording: Recording, band: Any, priors: Mapping[str, Any] | None, random_seed: Any
) -> Analysis:
    low, high = checked_range(recording, band)
    rng, unit = np.random.default_rng(seed_for(recording.y, random_seed)), recording.frequency_unit
    with one_blas_thread():
        whole = Binned.of(recording, low, high)
        usable = cleaned(whole, recording)
        if len(usable.binned.power) < _LEAST_BINS // 2:
            raise ValueError(
                "A filter has left too little of this band. Pass the recording unfiltered."
            )
        all_priors = with_users_priors(default_priors(usable.binned), priors)
        whittle, modes = likely_models(Whittle(binned=usable.binned, priors=all_priors))
        modes = with_combinations(whittle, modes)
        components, worth = averaged(whittle, modes, CHAINS * _DRAWS, rng)

    matched = _matched([humps_of(whittle, x.form, x.mode) for x in components])
    humps = [next(iter(x.values())) for x in matched]
    chances = [min(sum(components[k].probability for k in x), 1.0) for x in matched]
    candidates = [
        Candidate(
            probability=chance, kind="rhythm" if lower is None else "harmonic", fundamental=lower
        )
        for chance, lower in zip(
            chances, fundamentals(recording, humps, [x > LIKELY for x in chances]), strict=True
        )
    ]
    first, last = whittle.binned.frequency[[0, -1]]
    best = whittle.values(components[0].form, components[0].mode[None])

    def is_in_view(hump: Hump) -> bool:
        is_inside = first + hump.width / 4 <= hump.center <= last - hump.width / 4
        is_passed = np.all(whittle.passed(best, np.array([hump.center])) > _STOPPED)
        return bool(is_inside and is_passed and hump.power > _LEAKED * max(x.power for x in humps))

    candidates = [
        x if is_in_view(hump) else replace(x, kind="outside")
        for x, hump in zip(candidates, humps, strict=True)
    ]
    counted = [x for x, own in zip(matched, candidates, strict=True) if own.kind == "rhythm"]
    counts = [sum(k in x for x in counted) for k in range(len(components))]

    warnings = [*recording.warnings, *usable.warnings, *_model_warnings(whittle, components, unit)]
    for own, candidate in zip(matched, candidates, strict=True):
        if 0 in own and candidate.probability > LIKELY and candidate.kind != "harmonic":
            warnings += _hump_warnings(whittle, components[0], own[0], unit)
    if (dispersion := usable.binned.count[0] / whittle.binned.count[0]) > _MISFIT:
        warnings.append(
            f"The periodogram scatters {np.sqrt(dispersion):.1f} times as much about the model as "
            "it should, so the count is unsure. Look at plot() for artefacts or many lines."
        )
    if worth < LEAST_WORTH:
        warnings.append(
            f"The draws are worth only {worth:.0f} independent ones, so the intervals are rough. "
            "Pass a narrower band, with fewer peaks in it."
        )
    return Analysis(
        whittle=whittle,
        shown=xr.DataArray(whole.power, {"shown_frequency": whole.frequency}),
        components=components,
        candidates=candidates,
        count=np.bincount(counts, [x.probability for x in components], max(counts) + 2).tolist(),
        posterior=_posterior(whittle, components, matched, counts, rng).assign_attrs(
            effective_draws=worth
        ),
        description=Description(
            data=_data_in_words(recording),
            band=(low, high),
            channel=recording.channel,
            unit=recording.unit,
            frequency_unit=unit,
            notes=[*recording.notes, *usable.notes],
        ),
        warnings=warnings,
    )
