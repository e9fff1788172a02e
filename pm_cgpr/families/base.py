"""What a family of models provides. Inference, results and storage know nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.spectra import median_point
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.evidence import Evidence
from pm_cgpr.inference.modes import Search
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.hyperpriors import Priors
from pm_cgpr.priors.settings import Band, Settings

#: Changes one draw of ζ and ζ', (2, time), in place. It takes their times since the origin.
Refinement = Callable[[np.ndarray, np.ndarray, np.random.Generator], None]


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What a saved fit holds for its family."""

    specification: Mapping[str, Any]  # plain JSON values
    arrays: xr.Dataset


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a family's warnings are drawn from."""

    draws: xr.Dataset
    modes: xr.Dataset | None  # the variables at each likely mode, if there are several
    signal: Posterior


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A family is a subclass, and an instance is its model of one recording."""

    family: ClassVar[str]  # its name in saved files
    lowers_the_rate: ClassVar[bool] = False  # further than the other families do

    settings: Settings
    background: Background
    priors: Priors
    pymc: pm.Model
    # Its signal is, rhythm after rhythm, the fundamental and then the overtones if there are any.
    # ζ and ζ' are drawn from it.
    observation: Observation
    reason: str = ""  # why it was chosen, if that was left to the package

    @classmethod
    @abstractmethod
    def restore(
        cls, settings: Settings, background: Background, priors: Priors, stored: Stored
    ) -> Self:
        """The model that `store` was called on."""

    @abstractmethod
    def store(self) -> Stored:
        """Every number that shapes the model, beyond its settings, background and priors."""

    @abstractmethod
    def search(self, density: Density, progressbar: bool) -> Search:
        """The posterior's modes, from starts of the family's own."""

    @abstractmethod
    def evidence(self, draws: xr.Dataset, seed: int) -> Evidence:
        """The marginal likelihood, given draws of the posterior."""

    @abstractmethod
    def warnings(self, findings: Findings) -> list[str]:
        """Reasons to distrust the fit, beyond those of the sampler."""

    @abstractmethod
    def heading(self) -> list[tuple[str, str]]:
        """Topics and texts that describe the model in `print(fit)`."""

    def density(self) -> Density:
        """For `search`."""
        return Density(self.pymc)

    def constant_data(self) -> xr.Dataset | None:
        """Values that ArviZ should find beside the draws."""
        return None

    def typical_point(self, draws: xr.Dataset) -> Point:
        """One value of each variable, at which to set the model against the data."""
        return median_point(draws)

    def cycles(self, band: Band, draws: xr.Dataset) -> np.ndarray:
        """How far a rhythm's carrier has turned at each sample."""
        at = {"rhythm": band.name} if band.name else {}
        return float(draws["center_frequency"].sel(at).median()) * self.settings.recording.t

    def courses(self, points: Sequence[Point], since: np.ndarray) -> dict[str, np.ndarray]:
        """What a condition's trials share, as (point, condition, rhythm, time), if anything.

        The names are "frequency", and "evoked": the locked part's complex share of the amplitude.
        """
        return {}

    def refinements(self, signal: Posterior, draws: xr.Dataset) -> Sequence[Refinement]:
        """For each rhythm, what adds the parts that were not sampled to its draws; or none."""
        return ()

    def warnings_at(self, since: np.ndarray) -> list[str]:
        """Reasons to distrust the bands at these times since the recording's origin."""
        return []

    def remade(self, recording: Recording) -> Self:
        """The same model of more samples. Only for a family that `lowers_the_rate`."""
        raise NotImplementedError

    @property
    def seconds_for_a_sample(self) -> float:
        """Roughly, in a default fit of trials on two cores."""
        return 0.0 if self.settings.pooling == "complete" else 0.001

    @property
    def frequency_moves(self) -> bool:
        """Whether it may stray far from the centre frequency."""
        return False

    def require_comparable(self) -> None:  # noqa: B027 (most models are)
        """Raise if the likelihood cannot be set against another model's."""

    @property
    def has_rhythm(self) -> bool:
        return self.settings.kernel is not None

    @property
    def has_overtones(self) -> bool:
        return len(self.observation.signal) > len(self.settings.bands)
