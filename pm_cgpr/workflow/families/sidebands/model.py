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
from pm_cgpr.workflow.families.base import Stored
from pm_cgpr.workflow.families.stationary.building import Design, Signal
from pm_cgpr.workflow.families.stationary.model import Stationary, default_priors
from pm_cgpr.workflow.families.swings import Swing
from pm_cgpr.workflow.model.pooling import Pooling
from pm_cgpr.workflow.model.priors import Priors, keyed, log_normal
from pm_cgpr.workflow.model.rhythms import rhythm_parts, rhythm_values
from pm_cgpr.workflow.model.settings import Settings

_MOST_PAIRS, _MOST_HARMONICS = 8, 3
_PLAIN_LINE = 10.0  # over the median of the periodogram around it


@dataclass(frozen=True, kw_only=True)
class Comb:
    """The lines as the periodogram shows them. The search starts from these."""

    center: float
    spacing: float
    pairs: int  # of sidebands that the kernel has
    ratio: float  # of each line's power to that of the next one inward

    @staticmethod
    def measured(settings: Settings, swing: Swing) -> "Comb":
        spectrum, recording, (band,) = settings.periodogram, settings.recording, settings.bands
        tallest = spectrum.frequency[spectrum.peaks(spectrum.power, band.low, band.high)[0]]
        orders = np.arange(-2 * _MOST_PAIRS, 2 * _MOST_PAIRS + 1)
        orders = orders[np.abs(orders * swing.frequency) < 0.7 * tallest]
        near, far, powers = 1 / recording.duration, 12 / recording.duration, np.zeros(len(orders))
        for k, line in enumerate(tallest + orders * swing.frequency):
            power = spectrum.power[spectrum.within(line - near, line + near)].max()
            level = np.median(spectrum.power[spectrum.within(line - far, line + far)])
            powers[k] = power * (power > _PLAIN_LINE * level or not orders[k])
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
