"""The search for the modulated model's modes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pm_cgpr.families.modulated.building import Design, Path
from pm_cgpr.families.modulated.ridges import Ridge
from pm_cgpr.families.modulated.starts import Start, starting_points, starts_along
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode, fit_gaussian, maximize
from pm_cgpr.inference.modes import require_some_probability
from pm_cgpr.inference.recentring import Recentred, Weights
from pm_cgpr.priors.settings import Band
from pm_cgpr.progress import track
from pm_cgpr.threads import in_threads

# The curvature changes much on the way up, so the coordinates are renewed between short ascents.
_MOST_ROUNDS, _CALLS_PER_ROUND = 10, 80
_OF_THE_FREQUENCY = ("warp_", "center_frequency", "excess_cycles", "coherence_time")
_SETTLED = 0.5  # a round's gain in log-density
_HOPELESS = 10  # times its last gain, by which a start may lie below the best and go on


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A mode, in coordinates of its own."""

    density: Recentred
    mode: Mode

    @property
    def log_evidence(self) -> float:
        return self.mode.log_evidence


def _steps(design: Design, density: Density) -> np.ndarray:
    steps = np.ones(density.size)
    if "offset" in density.places:
        steps[density.places["offset"]] = design.settings.sd
    for label, (name, band) in design.priors.sources.items():
        if band and name == "center_frequency":
            width = (band.high - band.low) * design.settings.recording.duration
            steps[density.places[label]] = 1 / max(width, 1)
    return steps


def _vectors(design: Design, density: Density, starts: Mapping[Band, Start]) -> np.ndarray:
    values = starting_points(design, starts)
    named = {label: values[key] for label, key in design.priors.sources.items()}
    for name, band in values:
        if name.endswith("_weights"):
            named[design.priors.label(name, band)] = values[name, band]
    return density.unconstrain(named, margin=0.01)


def _settled(weights: Weights, vectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The best of some starts, with all else fitted before the frequency is let go."""
    centred = weights.density
    free = np.ones(centred.size, bool)
    for name, place in centred.places.items():
        free[place] = not any(word in name for word in _OF_THE_FREQUENCY)
    directions = sparse.diags_array(steps).tocsc()[:, free]

    def settle(vector: np.ndarray) -> tuple[float, np.ndarray]:
        density, vector = weights.recentred(vector)
        value, vector = maximize(density, vector, directions, most_calls=_CALLS_PER_ROUND)
        return value, density.centred(vector)

    return max(in_threads(settle, vectors, centred.is_slow(vectors[0])), key=lambda end: end[0])[1]


def _ascend(density: Recentred, vector: np.ndarray, steps: np.ndarray, best: float) -> Candidate:
    """`best` is the highest log mass that another start has reached."""
    gain = np.inf
    for _ in range(_MOST_ROUNDS):
        density, vector = density.around(vector)
        mode = fit_gaussian(density, density(vector)[0], vector, steps)
        if not gain > _SETTLED or mode.log_mass + _HOPELESS * (gain + 1) < best:
            break
        value, vector = maximize(density, vector, mode.factor, most_calls=_CALLS_PER_ROUND)
        gain = value - mode.log_density
    return Candidate(density=density, mode=mode)


def nearest_candidate(
    design: Design, paths: list[Path], centred: Density, vector: np.ndarray
) -> Candidate:
    """The mode above a vector in the model's own coordinates."""
    weights = Weights(centred, {path.weights: path.log_sd for path in paths})
    density, vector = weights.recentred(vector)
    return _ascend(density, vector, _steps(design, centred), best=-np.inf)


def find_candidates(
    design: Design,
    paths: list[Path],
    centred: Density,
    ridges: Mapping[Band, list[Ridge]],
    progressbar: bool,
) -> list[Candidate]:
    """One from each start, by falling evidence."""
    weights = Weights(centred, {path.weights: path.log_sd for path in paths})
    options = {band: starts_along(design, band, own) for band, own in ridges.items()}
    firsts, steps = {band: own[0] for band, own in options.items()}, _steps(design, centred)
    starts = [firsts, *(firsts | {band: x} for band, own in options.items() for x in own[1:])]
    background = np.zeros(centred.size, bool)
    for label, (_, band) in design.priors.sources.items():
        background[centred.places[label]] = band is None
    found: list[Candidate] = []
    best = -np.inf
    for start in track(starts, "Following the rhythm", len(starts), progressbar):
        vectors = _vectors(design, centred, start)
        if found:  # the roles of the background's terms are known by now
            vectors = vectors[:1]
            vectors[0, background] = found[0].mode.center[background]
        settled = _settled(weights, vectors, steps)
        if np.isfinite(centred(settled)[0]):
            density, vector = weights.recentred(settled)
            found.append(_ascend(density, vector, steps, best))
            best = max(best, found[-1].mode.log_mass)
    require_some_probability(best)
    return sorted(found, key=lambda x: -x.log_evidence)
