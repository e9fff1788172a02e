"""The part that each summand of a kernel plays: rhythm, trend or noise."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt
from pymc.gp import cov as pm_cov

from pm_cgpr.cov.base import ComplexCovariance
from pm_cgpr.cov.expansion import expand
from pm_cgpr.cov.lags import at_lags, summands
from pm_cgpr.cov.modulated import steady
from pm_cgpr.gp.offset import Offset, offsets_in


def _oscillates(cov: Any) -> bool:
    return any(lines.frequencies is not None for lines in expand(cov))


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The data say nothing of a real term's imaginary part, which would swamp a rhythm's phase."""

    rhythm: list[Any]  # the complex terms or, if there are none, the real ones that oscillate
    trend: list[Any]  # the other real terms
    background: list[Any]  # the smooth terms of the default background
    white: list[Any]  # standard deviations

    @staticmethod
    def of(cov: Any) -> "Terms":
        of_background = {id(term) for offset in offsets_in(cov) for term in offset.terms}
        own, background, white = list[Any](), list[Any](), []
        for term in summands(cov):
            if isinstance(term, pm_cov.WhiteNoise):
                white.append(term.sigma)
            elif not isinstance(term, Offset):
                at_lags(steady(term), pt.dscalar())  # raises unless it is stationary or modulated
                (background if id(term) in of_background else own).append(term)
        rhythm = [x for x in own if isinstance(x, ComplexCovariance)]
        rhythm = rhythm or list(filter(_oscillates, own))
        trend = [x for x in own if id(x) not in map(id, rhythm)]
        return Terms(rhythm=rhythm, trend=trend, background=background, white=white)

    @property
    def smooth(self) -> list[Any]:
        return self.background + self.rhythm + self.trend
