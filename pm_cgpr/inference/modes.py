"""The search for the posterior's modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pm_cgpr.inference.density import Density
from pm_cgpr.inference.laplace import Mode, fit_gaussian, maximize
from pm_cgpr.progress import track
from pm_cgpr.threads import in_threads

# A second mode counts if it has at least exp(-3), a twentieth, of the first one's mass.
RIVAL_MARGIN = 3.0
_WORTH_A_GAUSSIAN = 15.0  # how far below the best a mode's log-density may lie

#: An unconstrained vector, and a natural step in each variable.
Start = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Ascent:
    """Where a maximisation ended."""

    log_density: float
    vector: np.ndarray
    steps: np.ndarray  # a natural step in each variable


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How NUTS should go about a posterior."""

    target: float = 0.7  # of the acceptance
    most_doublings: int = 10
    most_halvings: int = 10
    # Under a good metric a quarter of an orbit gives a fresh draw. The usual U-turn is at 0.
    turn: float = 0.7
    most_thinning: int = 4  # transitions for each draw, if the chains mix slowly


@dataclass(frozen=True, kw_only=True)
class Search:
    """What a family's search found."""

    density: Density  # in the coordinates that the modes are in
    modes: list[Mode]  # by falling mass
    telling: Sequence[int] = ()  # modes that agree in these variables are one answer
    tuning: Tuning = field(default_factory=Tuning)
    # Groups of variables whose posterior may bend or part. By default, all that are not local.
    blocks: Sequence[np.ndarray] | None = None
    central: Sequence[int] | None = None  # those that must mix best. By default, the blocks'

    def answers(self) -> list[list[Mode]]:
        """The modes in groups: the best one's, then the others of some mass."""
        groups: list[list[Mode]] = []
        for mode in self.modes:
            for group in groups:
                if not any(mode.is_apart_from(group[0], k) for k in self.telling):
                    group.append(mode)
                    break
            else:
                if mode.log_mass > self.modes[0].log_mass - RIVAL_MARGIN:
                    groups.append([mode])
        return groups


def ascend(
    density: Density,
    *,
    starts: Sequence[Start],
    directions: np.ndarray,
    restarts: Sequence[Callable[[Ascent], Sequence[Start]]],
    progressbar: bool = False,
) -> list[Ascent]:
    """Maximise from each start, and then in a round for each of the `restarts`. Best first.

    Each of those is given the best ascent so far. `directions` has a column for each way in which
    an ascent may move, in units of its steps.
    """

    def from_(start: Start) -> Ascent:
        vector, steps = start
        log_density, vector = maximize(density, vector, steps[:, None] * directions)
        return Ascent(log_density, vector, steps)

    is_slow = density.is_slow(starts[0][0])
    first = in_threads(from_, starts, is_slow)
    ascents = list(track(first, "Finding the rhythm", len(starts), progressbar))
    for restart in restarts:
        ascents += in_threads(from_, restart(max(ascents, key=_height)), is_slow)
    require_some_probability(max(map(_height, ascents)))
    return sorted(ascents, key=lambda ascent: -ascent.log_density)


def _height(ascent: Ascent) -> float:
    return ascent.log_density


def require_some_probability(log_density: float) -> None:
    if not np.isfinite(log_density):
        raise ValueError(
            "The model gives the data no probability at any starting point. Check that priors "
            "and fixed values are in the units of the data and leave room for some noise."
        )


def search_among(density: Density, ascents: list[Ascent], telling: Sequence[int]) -> Search:
    """With a Gaussian at each distinct mode. `ascents` come best first."""
    modes: list[Mode] = []
    for ascent in ascents:
        depth = ascents[0].log_density - ascent.log_density
        is_lower = not modes or abs(modes[-1].log_density - ascent.log_density) > 1e-3
        # An alias is just as high as another mode, and lies elsewhere.
        is_elsewhere = all(
            any(abs(ascent.vector[k] - mode.center[k]) > 3 * mode.sd(k) for k in telling)
            for mode in modes
        )
        if (is_lower and depth < _WORTH_A_GAUSSIAN) or (is_elsewhere and depth < RIVAL_MARGIN):
            modes.append(fit_gaussian(density, ascent.log_density, ascent.vector, ascent.steps))
    modes.sort(key=lambda mode: -mode.log_mass)
    return Search(density=density, modes=modes, telling=telling)
