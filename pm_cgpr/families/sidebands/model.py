"""The family with sidebands: the stationary model, with a comb of lines in the place of one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pm_cgpr import cov
from pm_cgpr.cov.expansion import Lines, expand
from pm_cgpr.cov.periodic import LineSpectrum
from pm_cgpr.families.base import Stored
from pm_cgpr.families.stationary.building import Design, Signal
from pm_cgpr.families.stationary.model import Stationary, default_priors
from pm_cgpr.families.swings import LEAST_SWINGS, Swing
from pm_cgpr.priors.hyperpriors import Priors, keyed, log_normal
from pm_cgpr.priors.pooling import Pooling
from pm_cgpr.priors.rhythms import rhythm_parts, rhythm_values
from pm_cgpr.priors.settings import Settings

_MOST_PAIRS, _MOST_HARMONICS = 8, 3
_PLAIN_LINE = 10.0  # over the median of the periodogram around it


def _tallest_line(settings: Settings) -> float:
    spectrum, (band,) = settings.periodogram, settings.bands
    return float(spectrum.frequency[spectrum.peaks(spectrum.power, band.low, band.high)[0]])


def _line_power(settings: Settings, frequency: float) -> float:
    """Zero unless a line stands out there."""
    spectrum, cell = settings.periodogram, 1 / settings.recording.duration
    power = spectrum.power[spectrum.within(frequency - cell, frequency + cell)].max()
    around = spectrum.power[spectrum.within(frequency - 12 * cell, frequency + 12 * cell)]
    return float(power) if power > _PLAIN_LINE * np.median(around) else 0.0


def _slowest(settings: Settings, swing: Swing) -> Swing:
    """The envelope follows a deep swing's inner lines, so that only its outer ones were seen."""
    tallest = _tallest_line(settings)
    for frequency in swing.frequency / np.array([4, 3, 2]):
        is_resolved = frequency * settings.recording.duration > LEAST_SWINGS
        if is_resolved and all(_line_power(settings, tallest + x) for x in (-frequency, frequency)):
            return replace(swing, frequency=float(frequency), quantity="frequency")
    return swing


@dataclass(frozen=True, kw_only=True)
class Comb:
    """The lines as the periodogram shows them. The search starts from these."""

    center: float
    spacing: float
    pairs: int  # of sidebands that the kernel has
    ratio: float  # of each line's power to that of the next one inward

    @staticmethod
    def measured(settings: Settings, swing: Swing) -> "Comb":
        recording, (band,), tallest = settings.recording, settings.bands, _tallest_line(settings)
        orders = np.arange(-2 * _MOST_PAIRS, 2 * _MOST_PAIRS + 1)
        orders = orders[np.abs(orders * swing.frequency) < 0.7 * tallest]
        powers = np.array([_line_power(settings, tallest + x * swing.frequency) for x in orders])
        powers[orders == 0] = np.interp(
            tallest, settings.periodogram.frequency, settings.periodogram.power
        )
        middle = round(np.average(orders, weights=powers))
        if not band.low < tallest + middle * swing.frequency < band.high:
            middle = 0
        center, distances = tallest + middle * swing.frequency, np.abs(orders - middle)
        room = min(center, recording.nyquist - center) / swing.frequency
        pairs = min(1 + max(distances[powers > 0].max(), 1), room - 0.1, _MOST_PAIRS)
        mean_distance = np.average(distances, weights=powers)
        return Comb(
            center=float(center),
            spacing=swing.frequency,
            pairs=max(int(pairs), 1),
            ratio=float(max(mean_distance / (2 + mean_distance), 1e-3)),
        )


@dataclass(frozen=True, kw_only=True)
class SidebandDesign(Design):
    comb: Comb

    @property
    def more_starts(self) -> Mapping[str, ArrayLike]:
        """With lines that are sharp, and with lines that are as broad as they lie apart."""
        coherence = np.array([self.settings.recording.duration, 1 / self.comb.spacing])
        return {
            "center_frequency": self.comb.center,
            "excess_cycles": self.comb.center * coherence,
            "coherence_time": coherence,
            "swing_frequency": self.comb.spacing,
            "sideband_ratio": self.comb.ratio,
        }

    def signal(self, pooling: Pooling) -> Signal:
        (values,), top_frequency = rhythm_values(self.settings, pooling)
        (spacing,), (ratio,) = map(pooling.for_each_rhythm, ("swing_frequency", "sideband_ratio"))
        orders = np.arange(-self.comb.pairs, self.comb.pairs + 1.0)
        weights = pt.exp(np.abs(orders) * pt.log(ratio))
        sidebands = Lines(weights / weights.sum(), orders * spacing)

        def with_sidebands(carrier: object, envelope: object) -> cov.QuasiQuadrature:
            (lines,) = expand(carrier)
            return cov.QuasiQuadrature(LineSpectrum(lines * sidebands), envelope)

        harmonics = self.harmonics(self.settings.top_band)
        parts = rhythm_parts(values, self.settings.envelope, harmonics, with_sidebands)
        return Signal(covariance=sum(parts), top_frequency=top_frequency)


@dataclass(frozen=True, kw_only=True)
class Sidebands(Stationary):
    family = "sidebands"

    design: SidebandDesign

    @classmethod
    def in_place_of(cls, steady: Stationary, swing: Swing) -> Self:
        settings = replace(steady.settings, envelope="matern32")  # each line has states of its own
        swing = _slowest(settings, swing)
        comb, (band,) = Comb.measured(settings, swing), settings.bands
        own = {
            "swing_frequency": pm.Uniform.dist(0, max(comb.center / 2, 1.1 * comb.spacing)),
            "sideband_ratio": log_normal(0.05, 2.5),
        }
        defaults = default_priors(settings, steady.background) | keyed({band: own})
        design = SidebandDesign(
            settings=settings,
            background=steady.background,
            priors=Priors(settings, defaults, steady.priors.given),
            limits=replace(steady.design.limits, max_harmonics=_MOST_HARMONICS),
            comb=comb,
        )
        reason = f"{comb.pairs} pair(s) of sidebands, as {swing.describe(settings.recording)}"
        return replace(cls.from_design(design, None), reason=reason)

    @classmethod
    def _restored_design(cls, design: Design, stored: Stored) -> Design:
        return SidebandDesign(**vars(design), comb=Comb(**stored.specification["comb"]))

    def store(self) -> Stored:
        stored = super().store()
        specification = {**stored.specification, "comb": asdict(self.design.comb)}
        return replace(stored, specification=specification)
