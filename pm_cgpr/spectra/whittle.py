"""One model of a binned periodogram, and its mode under Whittle's likelihood.

    spectrum = (power law + peaks) × filters + white floor

A vector of standard normal scores holds the parameters: first the aperiodic part's, and then
each peak's centre, width and height.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, optimize, special

from pm_cgpr.priors.scores import ScoredPrior
from pm_cgpr.spectra.binned import Binned

#: What a spectrum may have beside its power law, with the parameters of each.
EXTRAS = {
    "knee": ("knee",),
    "floor": ("floor",),
    "low_pass": ("low_pass", "low_pass_order"),
    "high_pass": ("high_pass", "high_pass_order"),
}
PEAK = ("peak_frequency", "peak_width", "peak_height")
#: For each envelope, the half width at half height of its spectrum, times its length scale.
HALF_WIDTHS = {
    "expquad": math.sqrt(2 * math.log(2)) / (2 * math.pi),
    "matern32": math.sqrt(3 * (math.sqrt(2) - 1)) / (2 * math.pi),
}
NARROWEST = 0.4  # half width, in bins. A narrower peak could fall between the points of the grid
_STEP = 1e-6
_FARTHEST = 200  # a squared distance from a peak. Numbers that underflow are slow to work with
_BEYOND = 1.15  # a peak's centre may lie outside the range by this factor

Values = Mapping[str, np.ndarray]  # each is (draw, 1), or (draw, peak) for a peak's


@dataclass(frozen=True, kw_only=True)
class Form:
    envelope: str = "expquad"
    extras: frozenset[str] = frozenset()
    peaks: int = 0

    @cached_property
    def aperiodic_names(self) -> list[str]:
        return ["level", "slope", *(x for key in EXTRAS if key in self.extras for x in EXTRAS[key])]

    @cached_property
    def places(self) -> dict[str, slice]:
        first = len(self.aperiodic_names)
        places = {name: slice(k, k + 1) for k, name in enumerate(self.aperiodic_names)}
        return places | {name: slice(first + k, None, 3) for k, name in enumerate(PEAK)}


def default_priors(binned: Binned) -> dict[str, ScoredPrior]:
    low, high = binned.frequency[[0, -1]]
    middle = np.array_split(binned.power, 3)[1]
    return {
        "level": ScoredPrior.log_normal(float(np.median(middle)), 4),
        "slope": ScoredPrior.normal(1.5, 1.5),
        "knee": ScoredPrior.log_uniform(low / 2, high / 1.5),
        "floor": ScoredPrior.log_normal(3, 1.3),
        "low_pass": ScoredPrior.log_uniform(max(math.sqrt(low * high), high / 3), 1.2 * high),
        "low_pass_order": ScoredPrior.log_normal(12, 0.6),
        "high_pass": ScoredPrior.log_uniform(low / 1.2, low * (high / low) ** 0.25),
        "high_pass_order": ScoredPrior.log_normal(8, 0.5),
        "peak_frequency": ScoredPrior.root_uniform(low / _BEYOND, high * _BEYOND),
        "peak_width": ScoredPrior.log_normal(0.12, 0.9, most=0.45),
        "peak_height": ScoredPrior.log_normal(2, 1.15),
    }


def peak_shape(envelope: str, distance: np.ndarray) -> np.ndarray:
    """One at the centre, and a half at a distance of one."""
    if envelope == "expquad":
        return np.exp2(-np.minimum(distance**2, _FARTHEST))
    return 1 / (1 + (math.sqrt(2) - 1) * distance**2) ** 2


def peak_area(envelope: str) -> float:
    """Of `peak_shape`."""
    if envelope == "expquad":
        return math.sqrt(math.pi / math.log(2))
    return math.pi / 2 / math.sqrt(math.sqrt(2) - 1)


def _remembering(function: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    """SciPy asks for the values at the start up to three times."""
    of_bytes = lru_cache(1)(lambda key: function(np.frombuffer(key)))
    return lambda scores: of_bytes(scores.tobytes()).copy()


@dataclass(frozen=True, kw_only=True)
class Whittle:
    binned: Binned
    priors: Mapping[str, ScoredPrior]

    @cached_property
    def middle(self) -> float:
        """The frequency at which the power law has its `level`."""
        return float(np.sqrt(self.binned.frequency[0] * self.binned.frequency[-1]))

    def values(self, form: Form, scores: np.ndarray) -> dict[str, np.ndarray]:
        """From (draw, size)."""
        return {name: self.priors[name].value(scores[:, at]) for name, at in form.places.items()}

    def power_law(self, values: Values, frequency: np.ndarray) -> np.ndarray:
        slope, relative = values["slope"], frequency / self.middle
        if "knee" not in values:
            return values["level"] * relative**-slope
        bend = (values["knee"] / self.middle) ** slope
        return values["level"] * (bend + 1) / (bend + relative**slope)

    def floor(self, values: Values) -> np.ndarray | float:
        """Its parameter is a multiple of the power law at the top of the range."""
        if "floor" not in values:
            return 0.0
        return values["floor"] * self.power_law(values, self.binned.frequency[-1:])

    def passed(self, values: Values, frequency: np.ndarray) -> np.ndarray | float:
        """The share of the power that the recording's filters let through."""
        share = 1.0
        for name, sign in (("low_pass", -1), ("high_pass", 1)):
            if name in values:
                steps = sign * values[f"{name}_order"] * np.log(frequency / values[name])
                share = share * special.expit(steps)
        return share

    def half_widths(self, values: Values) -> np.ndarray:
        center = values["peak_frequency"]
        return np.hypot(center * values["peak_width"] / 2, NARROWEST * self.binned.width_at(center))

    def tops(self, values: Values) -> np.ndarray:
        """Each peak's own power at its centre."""
        return values["peak_height"] * self.power_law(values, values["peak_frequency"])

    def peaks(self, form: Form, values: Values, frequency: np.ndarray) -> np.ndarray:
        """(draw, peak, frequency). A real signal's peak has a mirror image below zero."""
        center, width = values["peak_frequency"][..., None], self.half_widths(values)[..., None]
        shape = peak_shape(form.envelope, (frequency - center) / width)
        shape += peak_shape(form.envelope, (frequency + center) / width)
        return self.tops(values)[..., None] * shape

    def spectrum(self, form: Form, values: Values, frequency: np.ndarray) -> np.ndarray:
        unfiltered = self.power_law(values, frequency) + self.peaks(form, values, frequency).sum(1)
        return unfiltered * self.passed(values, frequency) + self.floor(values)

    def expected(self, form: Form, scores: np.ndarray) -> np.ndarray:
        """(draw, bin): the mean of the periodogram."""
        spectrum = self.spectrum(form, self.values(form, scores), self.binned.grid)
        return spectrum @ self.binned.window.T + np.finfo(float).tiny

    def _deviance(self, expected: np.ndarray) -> np.ndarray:
        ratio = self.binned.power / expected
        return 2 * self.binned.count * np.maximum(ratio - np.log(ratio) - 1, 0)

    def log_density(self, form: Form, scores: np.ndarray) -> np.ndarray:
        """Of each row. The constant that it leaves out is the same for all forms."""
        deviance = self._deviance(self.expected(form, scores)).sum(axis=1)
        return -(deviance + np.sum(scores**2, axis=1) + scores.shape[1] * np.log(2 * np.pi)) / 2

    def _log_slopes(self, form: Form, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected periodogram, and (bin, score): its logarithm's slopes, by differences.

        The peaks are independent, so one step serves the same parameter of them all.
        """
        grid, first = self.binned.grid, len(form.aperiodic_names)
        steps = np.zeros((1 + first + len(PEAK), len(scores)))
        for row, place in enumerate(form.places.values()):
            steps[1 + row, place] = _STEP
        values = self.values(form, scores + steps)
        peaks = self.peaks(form, {x: y[[0, -3, -2, -1]] for x, y in values.items()}, grid)
        aperiodic = {x: y[: 1 + first] for x, y in values.items()}
        tops, passed = self.tops(aperiodic), self.passed(aperiodic, grid) * np.ones((1 + first, 1))
        spectra = (self.power_law(aperiodic, grid) + tops / tops[0] @ peaks[0]) * passed
        spectra += self.floor(aperiodic)
        of_peaks = (peaks[1:] - peaks[0]).swapaxes(0, 1).reshape(-1, len(grid)) * passed[0]
        binned = self.binned.window @ np.vstack([spectra[0], spectra[1:] - spectra[0], of_peaks]).T
        return binned[:, 0], binned[:, 1:] / binned[:, :1] / _STEP

    def mode(self, form: Form, start: np.ndarray) -> "Mode":
        """By Fisher's scoring, as least squares on the deviance's roots."""
        size, count = len(start), self.binned.count

        @_remembering
        def residuals(scores: np.ndarray) -> np.ndarray:
            (expected,) = self.expected(form, scores[None])
            roots = np.sign(expected - self.binned.power) * np.sqrt(self._deviance(expected))
            return np.concatenate([roots, scores])

        @_remembering
        def jacobian(scores: np.ndarray) -> np.ndarray:
            expected, slopes = self._log_slopes(form, scores)
            excess, roots = (
                np.abs(self.binned.power / expected - 1),
                self._deviance(expected) ** 0.5,
            )
            steepness = np.where(excess < 1e-5, np.sqrt(count), count * excess / (roots + 1e-300))
            return np.concatenate([steepness[:, None] * slopes, np.eye(size)])

        with np.errstate(all="ignore"):
            scores = optimize.leastsq(
                residuals,
                start,
                Dfun=jacobian,
                ftol=3e-4,
                maxfev=30,
                factor=1,
                full_output=True,
                diag=np.ones(size),
            )[0]
        slopes = self._log_slopes(form, scores)[1]
        root = linalg.cholesky(slopes.T @ (count[:, None] * slopes) + np.eye(size))
        log_volume = size * np.log(2 * np.pi) / 2 - np.log(root.diagonal()).sum()
        log_evidence = float(self.log_density(form, scores[None])[0] + log_volume)
        return Mode(form=form, scores=scores, root=root, log_evidence=log_evidence)


@dataclass(frozen=True, kw_only=True, eq=False)
class Mode:
    form: Form
    scores: np.ndarray
    root: np.ndarray  # the upper Cholesky factor of the precision
    log_evidence: float  # by Laplace's approximation
