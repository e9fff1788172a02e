"""The posterior's modes, each with the Gaussian that fits it."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pm_cgpr.progress import track
from pm_cgpr.workflow.density import Density
from pm_cgpr.workflow.settings import Settings
from pm_cgpr.workflow.starts import starting_points

# A second mode counts if it has at least exp(-3), a twentieth, of the first one's mass.
_RIVAL_MARGIN = 3.0


@dataclass(frozen=True)
class Mode:
    """The Gaussian center + factor @ N(0, I), in unconstrained space."""

    center: np.ndarray
    factor: np.ndarray
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.linalg.slogdet(self.factor)[1])

    def at(self, normals: np.ndarray) -> np.ndarray:
        return self.center + normals @ self.factor.T

    def is_apart_from(self, other: "Mode", index: int) -> bool:
        spread = np.hypot(np.linalg.norm(self.factor[index]), np.linalg.norm(other.factor[index]))
        return bool(abs(self.center[index] - other.center[index]) > 3 * spread)


def _climb(density: Density, start: np.ndarray, steps: np.ndarray) -> tuple[float, np.ndarray]:
    first = density(start)[0]
    if not np.isfinite(first):
        return -np.inf, start

    def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + steps * moves)
        if not np.isfinite(value + gradient.sum()):
            return 1e3, np.zeros_like(moves)  # worse than the start, so the line search backs off
        return first - value, -gradient * steps

    options = {"maxcor": 30, "maxfun": 600, "ftol": 1e-10, "gtol": 1e-2}
    found = optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return first - float(found.fun), start + steps * found.x


def _fit_gaussian(density: Density, value: float, center: np.ndarray, steps: np.ndarray) -> Mode:
    """Differences of the gradient, again in the first pass's own units so that no scale is lost."""
    factor = np.diag(steps)
    for stride, flattest in ((1e-3, 0.1), (0.1, 0.25)):
        slopes = [
            density(center - stride * x)[1] - density(center + stride * x)[1] for x in factor.T
        ]
        curvature = np.nan_to_num(np.array(slopes) @ factor / (2 * stride), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # The symmetric root keeps each new axis near one variable, which helps NUTS to adapt.
        factor = factor @ (vectors / np.sqrt(np.maximum(np.abs(values), flattest))) @ vectors.T
    return Mode(center, factor, value)


def find_modes(density: Density, settings: Settings, progressbar: bool) -> list[Mode]:
    """The mode with the most mass, then its rivals at other frequencies."""
    values = starting_points(settings)
    starts = density.unconstrain(values)
    steps = np.ones_like(starts)
    for index, name in enumerate(density.names):
        if name == "offset":
            steps[:, index] = settings.sd
        if name == "center_frequency":  # about the width of the peak
            width = np.maximum(values["coherence_time"] * np.ptp(settings.band), 1)
            steps[:, index] = 1 / width
    pairs = track(zip(starts, steps, strict=True), "Finding the rhythm", len(starts), progressbar)
    summits = sorted(((*_climb(density, *pair), pair[1]) for pair in pairs), key=lambda x: -x[0])
    if not np.isfinite(summits[0][0]):
        raise ValueError(
            "The model gives the data no probability at any starting point. Check that priors "
            "and fixed values are in the units of the data and leave room for some noise."
        )
    modes, last = [], np.inf
    for summit in summits:
        if summits[0][0] - 15 < summit[0] and abs(last - summit[0]) > 1e-3:
            modes.append(_fit_gaussian(density, *summit))
            last = summit[0]
    best, *others = sorted(modes, key=lambda mode: -mode.log_mass)
    kept = [best]
    if "center_frequency" in density.names:
        index = density.names.index("center_frequency")
        for mode in others:
            heavy = mode.log_mass > best.log_mass - _RIVAL_MARGIN
            if heavy and all(mode.is_apart_from(other, index) for other in kept):
                kept.append(mode)
    return kept
