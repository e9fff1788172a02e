"""Everything in a recording that is not the rhythm. All families share it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr import cov
from pm_cgpr.cov.expansion import Lines
from pm_cgpr.cov.lags import summands
from pm_cgpr.cov.per_trial import of_trial
from pm_cgpr.cov.periodic import LineSpectrum
from pm_cgpr.gp.offset import Offset
from pm_cgpr.priors.hyperpriors import Priors, log_normal, swappable
from pm_cgpr.priors.likelihoods import NU_RATE, NU_SHAPE, Sites
from pm_cgpr.priors.pooling import Pooling, named
from pm_cgpr.priors.settings import NOISE_FLOOR, Settings

#: Every hyperparameter that it may have. All others belong to a rhythm.
BACKGROUND_NAMES = (
    *("ou_scale", "ou_time", "smooth_scale", "smooth_time"),
    *("bump_scale", "bump_base", "bump_frequency", "bump_cycles"),
    *("noise_sd", "nu", "offset"),
)
# The coloured terms of each choice of `noise`.
_TERMS = {"white": (), "ou": ("ou",), "auto": ("ou", "smooth", "bump")}
_TERM_NAMES = {"ou": "Ornstein-Uhlenbeck", "smooth": "smooth", "bump": "broad bump"}
# Seconds. The mains stay coherent far longer, but so long a memory would slow every solver.
_HUM_TIME = 1.0
# Times the band's upper edge. If it moved with the centre, muscle noise could drag that up.
_BUMP_LIMIT = 4
# The terms can trade roles. Each row gives them others: the Ornstein-Uhlenbeck and the smooth time
# in periods of the rhythm, and the bump's frequency over the rhythm's.
_ROLES = [(2.0, 0.2, 2.0), (0.1, 3.0, 2.0), (0.3, 0.5, 1.3), (1.0, 0.1, 1.5), (1.0, 3.0, 3.5)]


@dataclass(frozen=True, kw_only=True)
class Background:
    """Its terms, and every number that shapes them but has no prior."""

    terms: Sequence[str]  # the coloured ones
    noise_floor: float
    time_floor: float
    bump_limit: float
    bump_envelope: str = "matern32"
    hum: list[tuple[float, float]]  # the frequency and variance of each line
    hum_time: float

    @staticmethod
    def measured(settings: Settings) -> "Background":
        noise_is_given = settings.recording.yerr is not None or settings.likelihood != "normal"
        has_floor = settings.noise != "white" and not noise_is_given
        return Background(
            terms=_TERMS[settings.noise],
            noise_floor=settings.noise_floor if has_floor else 0.0,
            time_floor=settings.time_floor,
            bump_limit=_BUMP_LIMIT * settings.top_band.high,
            hum=settings.hum if settings.noise == "auto" else [],
            hum_time=_HUM_TIME,
        )

    @property
    def roles(self) -> list[tuple[float, float, float]]:
        """The different ways in which a search should start its terms."""
        return _ROLES if "smooth" in self.terms else _ROLES[: 1 + len(self.terms)]

    def default_priors(self, settings: Settings, has_center: bool) -> dict[str, TensorVariable]:
        """`has_center` says whether there is one centre frequency for the bump to stay above."""
        sd, band_sd, period = settings.sd, settings.span.sd, 1 / settings.span.middle
        priors = {}
        if "ou" in self.terms:
            priors["ou_scale"] = log_normal(band_sd / 4, 1)
            priors["ou_time"] = log_normal(period, 1)
        if "smooth" in self.terms:
            priors["smooth_scale"] = log_normal(sd / 4, 1)
            priors["smooth_time"] = log_normal(period / 2, 1.5)
        if "bump" in self.terms:
            priors["bump_scale"] = log_normal(band_sd / 4, 1)
            if not has_center:
                priors["bump_base"] = pm.Uniform.dist(settings.top_band.low, settings.top_band.high)
            priors["bump_frequency"] = pm.Uniform.dist(0, 1)
            priors["bump_cycles"] = pm.Uniform.dist(0.35, 0.7)
        if settings.likelihood == "poisson":  # as overdispersion
            priors["noise_sd"] = log_normal(0.1, 1)
        elif settings.likelihood == "normal":
            # A log-normal would put much weight on none at all, with a coloured term in its place.
            priors["noise_sd"] = pm.HalfNormal.dist(sd)
        elif settings.likelihood == "student_t":
            priors["noise_sd"] = log_normal(band_sd / 4, 1.5)
            priors["nu"] = pm.Gamma.dist(NU_SHAPE, NU_RATE)
        if settings.recording.trials is None:
            priors["offset"] = pm.Normal.dist(settings.working.y.mean(), sd)
        return priors

    def starts(
        self, settings: Settings, frequency: np.ndarray, roles: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Values of every variable that it may have, for each frequency and row of `roles`."""
        ou, smooth, bump = roles.T
        ones = np.ones(len(roles))
        size = settings.span.sd * ones
        return {
            "ou_scale": 0.3 * np.where(ou > 1, settings.sd, size),
            "smooth_scale": 0.3 * np.where(smooth > 1, settings.sd, size),
            "bump_scale": 0.3 * size,
            "bump_base": frequency,
            "bump_frequency": bump * frequency,
            "bump_place": np.log(bump) / np.log(self.bump_limit / frequency),
            "bump_cycles": 0.5 * ones,
            **dict.fromkeys(["ou_time", "ou_time_excess"], ou / frequency),
            **dict.fromkeys(["smooth_time", "smooth_time_excess"], smooth / frequency),
            **dict.fromkeys(["noise_sd", "noise_sd_excess"], 0.15 * size),
            "offset": np.nanmean(settings.working.y) * ones,
        }

    def heading(self, settings: Settings, priors: Priors) -> list[tuple[str, str]]:
        names = [_TERM_NAMES[term] for term in self.terms]
        if ("noise_sd", None) in priors:  # with binary data, it would only scale the rest
            names.append("white noise")
        lines = [("Background", " + ".join(names) or "none")]
        if self.hum:
            lines.append(("", f"+ mains hum at {', '.join(f'{x:.0f}' for x, _ in self.hum)} Hz"))
        if self.has_raised_floor(settings, priors):
            lines.append(("", "(the data are low-passed, so noise_sd has a raised floor)"))
        return lines

    def has_raised_floor(self, settings: Settings, priors: Priors) -> bool:
        is_raised = self.noise_floor > NOISE_FLOOR * settings.span.sd
        return is_raised and ("noise_sd", None) not in priors.custom


class BackgroundOffset(Offset):
    """By this summand, a hand-written model is known to hold the default background."""

    def __init__(
        self, level: TensorVariable | None, terms: list[Any], builder: "BackgroundBuilder"
    ) -> None:
        super().__init__(level, terms)
        self.builder = builder


@dataclass(frozen=True, kw_only=True)
class BackgroundBuilder:
    """Makes its variables in the model on the context stack."""

    background: Background
    settings: Settings
    priors: Priors
    pooling: Pooling
    loudness: Callable[[TensorVariable], TensorVariable] | None = None  # a gain on all but the hum

    def _shared(self, name: str) -> TensorVariable:
        """A hyperparameter that the trials of a condition, or else of a subject, share."""
        dim = self.pooling.background_dim
        return self.pooling.for_background(named(name, self.priors.make((name, None), dim), dim))

    def build(
        self, center: TensorVariable | None, sites: Sites | None = None, *, offset: bool = True
    ) -> Any:
        """The `sigma` of `marginal_likelihood`. The bump stays above the frequency `center`."""
        total, settings, level = self._covariance(center, sites), self.settings, None
        if offset and settings.recording.trials is None:
            level = self._shared("offset")
        elif offset:
            # Each trial's offset has the prior that one recording's has, and is integrated out.
            level = of_trial(pt.constant(np.nanmean(settings.working.y, axis=1)))
            variance = swappable("offset_variance", settings.sd**2)
            total += LineSpectrum(Lines(variance, pt.constant(np.float64(0))))
        return total + BackgroundOffset(level, summands(total), self)

    def _covariance(self, center: TensorVariable | None, sites: Sites | None) -> Any:
        background, kernels = self.background, pm.gp.cov
        total = kernels.WhiteNoise(self._white(sites))
        if "ou" in background.terms:
            time = self._above("ou_time", background.time_floor)
            total += self._shared("ou_scale") ** 2 * self._term(kernels.Matern12(1, time))
        if "smooth" in background.terms:
            time = self._above("smooth_time", background.time_floor)
            total += self._shared("smooth_scale") ** 2 * self._term(kernels.Matern32(1, time))
        if "bump" in background.terms:
            frequency = self._bump_frequency(center)
            shape = {"matern12": kernels.Matern12, "matern32": kernels.Matern32}
            envelope = shape[background.bump_envelope](1, self._shared("bump_cycles") / frequency)
            total += self._shared("bump_scale") ** 2 * self._term(envelope, frequency)
        for k, line in enumerate(background.hum):
            frequency, variance = (swappable(f"hum{k}_{j}", x) for j, x in enumerate(line))
            total += variance * (kernels.Matern52(1, background.hum_time) * cov.Harmonic(frequency))
        return total

    def _term(self, envelope: Any, frequency: TensorVariable | None = None) -> Any:
        if self.loudness is None:
            return envelope if frequency is None else envelope * cov.Harmonic(frequency)
        one, zero = pt.constant(np.float64(1)), pt.constant(np.float64(0))
        carrier = LineSpectrum(Lines(one, zero if frequency is None else frequency))
        return cov.Modulated(carrier, envelope, gain=self.loudness)

    def _above(self, name: str, floor: float) -> TensorVariable:
        if not floor:
            return self._shared(name)
        dim, text = self.pooling.background_dim, f"{floor:.3g} + {{}}"
        value, is_excess = self.priors.make_above((name, None), f"{name}_excess", text, dim)
        if is_excess:
            value = swappable(f"{name}_floor", floor) + value
        return self.pooling.for_background(named(name, value, dim))

    def _white(self, sites: Sites | None) -> TensorVariable:
        sd = pt.constant(np.float64(0))
        if sites and ("nu", None) in self.priors:
            for name in ("noise_sd", "nu"):
                pm.Deterministic(name, swappable(f"{name}_value", getattr(sites, name)))
                text = "fixed" if self.priors.is_fixed((name, None)) else "a point estimate"
                self.priors.descriptions[name, None] = text
        elif ("noise_sd", None) in self.priors:
            sd = self._above("noise_sd", self.background.noise_floor)
            if self.loudness is not None:
                sd = sd * self.loudness(swappable("sample_times", self.settings.recording.model_t))
        yerr = np.sqrt(sites.variances) if sites else self.settings.recording.yerr
        if yerr is None:
            return sd
        errors = pm.Data("yerr", yerr)
        return pt.sqrt(sd**2 + (of_trial(errors) if yerr.ndim == 2 else errors) ** 2)

    def _bump_frequency(self, base: TensorVariable | None) -> TensorVariable:
        """Kept above the rhythm, where its harmonics are: below, the bump would share the peak."""
        dim, lowest, highest = (
            self.pooling.background_dim,
            "center_frequency",
            self.background.bump_limit,
        )
        if ("bump_base", None) in self.priors:
            base = named("bump_base", self.priors.make(("bump_base", None), dim), dim)
            lowest = "bump_base"
        text = f"LogUniform({lowest}, {highest:.4g})"
        value, is_place = self.priors.make_above(("bump_frequency", None), "bump_place", text, dim)
        if is_place:
            value = base * pt.exp(value * pt.log(swappable("bump_limit", highest) / base))
        return self.pooling.for_background(named("bump_frequency", value, dim))
