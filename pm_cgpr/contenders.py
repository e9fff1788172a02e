"""What a comparison needs of a model, be it a fit or hand-written."""

from collections.abc import Callable
from dataclasses import dataclass

from pm_cgpr.custom.mode_warnings import mode_warnings
from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.parameters import typical
from pm_cgpr.gp.observation import Observation
from pm_cgpr.inference.evidence import Evidence
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results.fit import Fit, evidence_of, state_of
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.seeds import seed_for


@dataclass(frozen=True, kw_only=True)
class Contender:
    observation: Observation
    frequency: float | None  # of its slowest rhythm
    frequency_moves: bool
    has_scaled_background: bool  # whether its background's priors are scaled to its band
    obstacle_to_evidence: str
    evidence: Callable[[], Evidence]
    fitted: Fitted
    warnings: Callable[[], list[str]]  # about its draws, that no one has raised yet

    @property
    def settings(self) -> Settings:
        return self.fitted.settings

    @property
    def recording(self) -> Recording:
        return self.settings.recording

    @staticmethod
    def of_fit(fit: Fit) -> "Contender":
        state = state_of(fit)
        model, frequency = state.model, None
        if model.has_rhythm:
            centers = typical(state.posterior, "center_frequency").median(("chain", "draw"))
            frequency = float(centers.min())
        improper = model.priors.improper
        return Contender(
            observation=model.observation,
            frequency=frequency,
            frequency_moves=model.frequency_moves,
            has_scaled_background=bool(model.background.terms),
            obstacle_to_evidence=f"has a flat prior on {improper[0]}" if improper else "",
            evidence=lambda: evidence_of(fit),
            fitted=Fitted.of(state),
            warnings=list,
        )

    @staticmethod
    def of_own(sampled: Sampled) -> "Contender":
        own = sampled.own
        return Contender(
            observation=own.series.observation,
            frequency=min(sampled.frequencies, default=None),
            frequency_moves=sampled.signal.is_modulated,
            has_scaled_background=bool(own.background and own.background.background.terms),
            obstacle_to_evidence=own.obstacle_to_evidence(),
            evidence=lambda: sampled.evidence(seed_for(own.recording.y, 0)),
            fitted=sampled.fitted,
            warnings=lambda: mode_warnings(sampled),
        )
