"""The search for the posterior's modes."""

import numpy as np
from scipy import sparse, special

from pm_cgpr.progress import track
from pm_cgpr.workflow.inference.density import Density
from pm_cgpr.workflow.inference.gaussian import Mode, climb, fit_gaussian, trial_factors
from pm_cgpr.workflow.inference.starts import starting_points
from pm_cgpr.workflow.model.building import RhythmModel

# A second mode counts if it has at least exp(-3), a twentieth, of the first one's mass.
_RIVAL_MARGIN = 3.0
_BUMP_PLACES = (0.1, 0.6)  # as shares of its range


def _starts(model: RhythmModel, density: Density) -> tuple[np.ndarray, np.ndarray]:
    """(starts, size): unconstrained vectors, and a natural step in each variable."""
    values, sources = starting_points(model.settings), model.priors.sources
    zeros = np.zeros(len(values["offset", None]))
    named = {x: values[sources[x]] if x in sources else zeros for x in density.names}
    starts = density.unconstrain(named)
    steps = np.ones_like(starts)
    for label, (name, band) in sources.items():
        if name == "offset":
            steps[:, density.places[label]] = model.settings.sd
        if band and name == "center_frequency":  # about the width of the peak
            width = np.maximum(values["coherence_time", band] * (band.high - band.low), 1)
            steps.T[density.places[label]] = 1 / width
    return starts, steps


def _spreads(model: RhythmModel, density: Density) -> np.ndarray:
    found = np.zeros(density.size, bool)
    for label, (name, _) in model.priors.sources.items():
        found[density.places[label]] = name.endswith("_spread")
    return found


def _as_one_trial(model: RhythmModel, density: Density) -> np.ndarray:
    """Directions in which the trials of a condition stay alike."""
    own, trials = density.indices("trial"), model.settings.recording.trials
    leader = np.where(_spreads(model, density), -1, np.arange(density.size))
    if trials and own.size:
        firsts = np.unique(trials.codes, return_index=True)[1]
        leader[own] = -1 if model.settings.pooling == "partial" else own[firsts[trials.codes]]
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


def _best_of_each_condition(
    model: RhythmModel, density: Density, summits: list[tuple]
) -> tuple[float, np.ndarray, np.ndarray]:
    """Conditions share nothing, so each can take its values from another summit."""
    value, best, steps = summits[0]
    own, trials = density.indices("trial"), model.settings.recording.trials
    for code, places in enumerate(density.indices("condition")):
        places = np.append(places, own[trials.codes == code]) if trials and own.size else places
        for _, other, _ in summits[1:]:
            mixed = best.copy()
            mixed[places] = other[places]
            if (found := density(mixed)[0]) > value:
                value, best = found, mixed
    return value, best, steps


def _free_the_trials(
    model: RhythmModel, density: Density, center: np.ndarray, steps: np.ndarray
) -> tuple[Density, Mode]:
    """Let the trials part. Under partial pooling, tune the model's `Deviations` to them."""

    def ascend(start: np.ndarray, held: np.ndarray) -> tuple[float, np.ndarray]:
        factor = fit_gaussian(density, 0.0, start, steps).factor
        return climb(density, start, sparse.diags_array(1.0 - held) @ factor)

    spreads = _spreads(model, density)
    value, center = ascend(center, spreads)
    if model.deviations:
        factors, places = trial_factors(density, center, steps), density.indices("trial")
        variances = np.zeros(density.size)
        variances[places] = (factors**2).sum(axis=-1)
        for x in model.deviations:
            middle, spread = density.evaluate([x.center, x.spread], center)
            place, spread = density.places[x.name], np.maximum(spread, 1e-6)
            gain = np.maximum(1 / variances[place] - 1, 0)
            gain = np.maximum(gain, np.median(gain) / 2)  # one trial's curvature is noisy
            x.precision.set_value(gain / spread**2)
            x.pull.set_value(gain / spread**2 * middle + center[place] * (1 + gain) / spread)
            center[place] = 0
        density = Density(model.model)
        value, center = ascend(center, np.zeros_like(spreads))
    return density, fit_gaussian(density, value, center, steps)


def find_modes(
    model: RhythmModel, density: Density, progressbar: bool, start: np.ndarray | None = None
) -> tuple[Density, list[Mode]]:
    """The modes by falling mass, and their density. `start` replaces the usual."""
    starts, steps = _starts(model, density)
    if start is not None:
        starts, steps = start[None], steps[:1]
    alike = _as_one_trial(model, density)
    pairs = track(zip(starts, steps, strict=True), "Finding the rhythm", len(starts), progressbar)
    summits = [(*climb(density, start, step[:, None] * alike), step) for start, step in pairs]
    _, best, step = max(summits, key=lambda summit: summit[0])
    for moved in _with_bump_moved(density, best, starts[0]) if start is None else []:
        summits.append((*climb(density, moved, step[:, None] * alike), step))
    summits.sort(key=lambda summit: -summit[0])
    if not np.isfinite(summits[0][0]):
        raise ValueError(
            "The model gives the data no probability at any starting point. Check that priors "
            "and fixed values are in the units of the data and leave room for some noise."
        )
    if any(density.dims.values()):
        summits = [_best_of_each_condition(model, density, summits)]
    if density.indices("trial").size:
        density, mode = _free_the_trials(model, density, *summits[0][1:])
        return density, [mode]
    modes, last = [], np.inf
    for summit in summits:
        if summits[0][0] - 15 < summit[0] and abs(last - summit[0]) > 1e-3:
            modes.append(fit_gaussian(density, *summit))
            last = summit[0]
    return density, sorted(modes, key=lambda mode: -mode.log_mass)


def by_frequency(model: RhythmModel, density: Density, modes: list[Mode]) -> list[list[Mode]]:
    """The modes in groups that agree in frequency: the best one's, then those of some mass."""
    labels = [x for x, (name, _) in model.priors.sources.items() if name == "center_frequency"]
    places = [place for x in labels if isinstance(place := density.places[x], int)]
    groups: list[list[Mode]] = []
    for mode in modes:
        alike = [x for x in groups if not any(mode.is_apart_from(x[0], k) for k in places)]
        if alike:
            alike[0].append(mode)
        elif mode.log_mass > modes[0].log_mass - _RIVAL_MARGIN:
            groups.append([mode])
    return groups
