"""The search for the stationary model's modes."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from pm_cgpr.families.stationary.building import Design
from pm_cgpr.families.stationary.starts import starting_points
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode, fit_gaussian, maximize, trial_factors
from pm_cgpr.inference.modes import Ascent, Search, Start, ascend, search_among
from pm_cgpr.priors.pooling import Deviations

_BUMP_PLACES = (0.1, 0.6)  # as shares of its range


def _starts(design: Design, density: Density) -> tuple[np.ndarray, np.ndarray]:
    """(starts, size): unconstrained vectors, and a natural step in each variable."""
    values, sources = (
        starting_points(design.settings, design.background, design.more_starts),
        design.priors.sources,
    )
    zeros = np.zeros(len(values["offset", None]))
    named = {x: values[sources[x]] if x in sources else zeros for x in density.names}
    starts = density.unconstrain(named)
    steps = np.ones_like(starts)
    for label, (name, band) in sources.items():
        if name == "offset":
            steps[:, density.places[label]] = design.settings.sd
        if band and name == "center_frequency":  # about the width of the peak
            width = np.maximum(values["coherence_time", band] * (band.high - band.low), 1)
            steps.T[density.places[label]] = 1 / width
        if name == "swing_frequency":
            steps.T[density.places[label]] = 1 / values["coherence_time", band] / values[name, band]
    distinct = np.sort(np.unique(starts, axis=0, return_index=True)[1])
    return starts[distinct], steps[distinct]


def _held(design: Design, density: Density, with_spreads: bool) -> np.ndarray:
    """Which variables a maximisation leaves where they are."""
    found = np.zeros(density.size, bool)
    for label, (name, _) in design.priors.sources.items():
        found[density.places[label]] = name in design.held or (
            with_spreads and name.endswith("_spread")
        )
    return found


def _as_one_trial(design: Design, density: Density) -> np.ndarray:
    """Directions in which the trials of a condition stay alike."""
    own, trials = density.indices("trial"), design.settings.recording.trials
    leader = np.where(_held(design, density, with_spreads=True), -1, np.arange(density.size))
    if trials and own.size:
        firsts = np.unique(trials.codes, return_index=True)[1]
        leader[own] = -1 if design.settings.pooling == "partial" else own[firsts[trials.codes]]
    return np.equal.outer(leader, np.unique(leader[leader >= 0])).astype(float)


def _with_bump_moved(density: Density, best: np.ndarray, usual: np.ndarray) -> list[np.ndarray]:
    """A strong bump holds on to the hump that it found first. Weakened, it can try another."""
    places = density.places
    if "bump_place" not in places:
        return []
    moved = np.tile(best, (len(_BUMP_PLACES), 1))
    moved.T[places["bump_place"]] = special.logit(_BUMP_PLACES)
    if (at := places.get("bump_cycles")) is not None:
        moved[:, at] = usual[at]
    if (at := places.get("bump_scale")) is not None:
        moved[:, at] = np.minimum(best[at], usual[at]) - 0.5
    return list(moved)


def _best_of_each_condition(design: Design, density: Density, ascents: list[Ascent]) -> Ascent:
    """Conditions and subjects share little, so each can take its values from another ascent."""
    best = ascents[0]
    own, trials = density.indices("trial"), design.settings.recording.trials
    groups = list(density.indices("condition"))
    if trials and own.size:
        groups = [np.append(x, own[trials.codes == code]) for code, x in enumerate(groups)]
    for places in (*groups, *density.indices("subject")):
        for other in ascents[1:]:
            mixed = best.vector.copy()
            mixed[places] = other.vector[places]
            if (log_density := density(mixed)[0]) > best.log_density:
                best = replace(best, log_density=log_density, vector=mixed)
    return best


def _free_the_trials(
    design: Design, deviations: list[Deviations], density: Density, ascent: Ascent
) -> tuple[Density, Mode]:
    """Let the trials part. Under partial pooling, tune the model's `Deviations` to them."""
    steps = ascent.steps

    def maximize_holding(start: np.ndarray, held: np.ndarray) -> tuple[float, np.ndarray]:
        factor = fit_gaussian(density, 0.0, start, steps).factor
        return maximize(density, start, sparse.diags_array(1.0 - held) @ factor)

    value, center = maximize_holding(ascent.vector, _held(design, density, with_spreads=True))
    if deviations:
        factors, places = trial_factors(density, center, steps), density.indices("trial")
        variances = np.zeros(density.size)
        variances[places] = (factors**2).sum(axis=-1)
        for x in deviations:
            middle, spread = density.evaluate([x.center, x.spread], center)
            place, spread = density.places[x.name], np.maximum(spread, 1e-6)
            gain = np.maximum(1 / variances[place] - 1, 0)
            gain = np.maximum(gain, np.median(gain) / 2)  # one trial's curvature is noisy
            x.precision.set_value(gain / spread**2)
            x.pull.set_value(gain / spread**2 * middle + center[place] * (1 + gain) / spread)
            center[place] = 0
        density = density.with_new_data()
        value, center = maximize_holding(center, _held(design, density, with_spreads=False))
    return density, fit_gaussian(density, value, center, steps)


def find_modes(
    design: Design,
    deviations: list[Deviations],
    density: Density,
    *,
    progressbar: bool,
    start: np.ndarray | None = None,
) -> Search:
    """`start` replaces the usual ones."""
    starts, steps = _starts(design, density)

    def restarts(best: Ascent) -> list[Start]:
        return [(x, best.steps) for x in _with_bump_moved(density, best.vector, starts[0])]

    ascents = ascend(
        density,
        starts=list(zip(starts, steps, strict=True)) if start is None else [(start, steps[0])],
        directions=_as_one_trial(design, density),
        restarts=[restarts] if start is None else [],
        progressbar=progressbar,
    )
    if any(density.dims.values()):
        ascents = [_best_of_each_condition(design, density, ascents)]
    if density.indices("trial").size:
        density, mode = _free_the_trials(design, deviations, density, ascents[0])
        return Search(density=density, modes=[mode])
    labels = [x for x, (name, _) in design.priors.sources.items() if name == "center_frequency"]
    telling = [place for x in labels if isinstance(place := density.places[x], int)]
    return search_among(density, ascents, telling)
