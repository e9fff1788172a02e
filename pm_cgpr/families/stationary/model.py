"""The stationary family."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import xarray as xr
from pytensor.tensor import TensorVariable

from pm_cgpr.families.base import Findings, Model, Stored
from pm_cgpr.families.blocks import with_blocks
from pm_cgpr.families.rhythm_warnings import center_warnings
from pm_cgpr.families.stationary.building import Courses, Design
from pm_cgpr.families.stationary.expectation_propagation import propagate
from pm_cgpr.families.stationary.search import find_modes
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.evidence import Evidence, log_evidence
from pm_cgpr.inference.modes import Search
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.hyperpriors import Key, Priors, keyed
from pm_cgpr.priors.likelihoods import Sites
from pm_cgpr.priors.pooling import Deviations
from pm_cgpr.priors.rhythms import RhythmLimits, rhythm_priors
from pm_cgpr.priors.settings import Settings

# Against a coloured background, a rhythm with fewer cycles of coherence explains the background.
_MIN_CYCLES = 1.5
_MAX_HARMONICS = 8


def default_priors(settings: Settings, background: Background) -> dict[Key, TensorVariable]:
    bands = settings.bands if settings.kernel else []
    rhythms = keyed({band: rhythm_priors(settings, band) for band in bands})
    return rhythms | keyed({None: background.default_priors(settings, settings.has_typical_center)})


def default_limits(background: Background) -> RhythmLimits:
    min_cycles = _MIN_CYCLES if background.terms else 0.0
    return RhythmLimits(min_cycles=min_cycles, max_harmonics=_MAX_HARMONICS)


@dataclass(frozen=True, kw_only=True)
class Stationary(Model):
    family = "stationary"

    design: Design
    deviations: list[Deviations]
    sites: Sites | None
    course_graphs: Courses | None

    @classmethod
    def of(cls, settings: Settings, custom: Mapping[str, Any] | None, progressbar: bool) -> Self:
        background = Background.measured(settings)
        design = Design(
            settings=settings,
            background=background,
            priors=Priors(settings, default_priors(settings, background), custom),
            limits=default_limits(background),
        )
        sites = None if settings.likelihood == "normal" else propagate(design, progressbar)
        return cls.from_design(design, sites)

    @classmethod
    def from_design(cls, design: Design, sites: Sites | None) -> Self:
        built = design.build(sites)
        return cls(
            settings=design.settings,
            background=design.background,
            priors=design.priors,
            pymc=built.pymc,
            observation=built.observation,
            design=design,
            deviations=built.deviations,
            sites=sites,
            course_graphs=built.courses,
        )

    @classmethod
    def restore(
        cls, settings: Settings, background: Background, priors: Priors, stored: Stored
    ) -> Self:
        limits, sites = RhythmLimits(**stored.specification["limits"]), None
        if stored.specification["sites"]:
            sites = Sites(
                values=stored.arrays["recording_site_values"].values,
                variances=stored.arrays["recording_site_variances"].values,
                **stored.specification["sites"],
            )
        design = Design(settings=settings, background=background, priors=priors, limits=limits)
        model = cls.from_design(cls._restored_design(design, stored), sites)
        for data in model._coordinates():
            data.set_value(stored.arrays[data.name].values)
        return model

    @classmethod
    def _restored_design(cls, design: Design, stored: Stored) -> Design:
        return design

    def store(self) -> Stored:
        specification: dict[str, Any] = {"limits": asdict(self.design.limits), "sites": None}
        arrays = xr.Dataset()
        if sites := self.sites:
            names = ("noise_sd", "nu", "settled")
            specification["sites"] = {name: getattr(sites, name) for name in names}
            dims = ("trial", "sample")[-sites.values.ndim :]
            arrays["recording_site_values"] = dims, sites.values
            arrays["recording_site_variances"] = dims, sites.variances
        return Stored(specification=specification, arrays=arrays)

    def _coordinates(self) -> list[Any]:
        return [data for own in self.deviations for data in (own.precision, own.pull)]

    def constant_data(self) -> xr.Dataset | None:
        if not self.deviations:
            return None
        values = {data.name: ("trial", data.get_value()) for data in self._coordinates()}
        return xr.Dataset(values, {"trial": list(self.pymc.coords["trial"])})

    def search(self, density: Density, progressbar: bool) -> Search:
        search = find_modes(self.design, self.deviations, density, progressbar=progressbar)
        return with_blocks(search, self.priors)

    def evidence(self, draws: xr.Dataset, seed: int) -> Evidence:
        density = Density(self.pymc)
        return log_evidence(density, lambda: self.search(density, False).modes, draws, seed)

    def require_comparable(self) -> None:
        if self.sites:
            raise ValueError(
                f"A fit with likelihood={self.settings.likelihood!r} cannot be compared "
                "soundly: its likelihood is approximated for its own kernel, and has no constant "
                "that another shares. Only fits with likelihood='normal' can."
            )

    def warnings(self, findings: Findings) -> list[str]:
        warnings = center_warnings(self.settings, findings)
        if self.sites and not self.sites.settled:
            warnings.append(
                f"The approximation of the {self.settings.likelihood} likelihood has not settled, "
                "so the bands are rough. Try a simpler noise model, or ComplexLatent, which is "
                "exact."
            )
        return warnings

    def heading(self) -> list[tuple[str, str]]:
        settings, lines = self.settings, []
        found = " (around the most prominent peak)" if settings.band_was_found else ""
        for band in settings.bands if self.has_rhythm else [settings.span]:
            edges = f"{band.low:g} to {band.high:g} {settings.recording.frequency_unit}{found}"
            name = f"{band.name}: " if band.name else ""
            text = f"{name}{settings.kernel} × {settings.envelope}, centred in {edges}"
            lines.append(("Rhythm", text if self.has_rhythm else f"none in {edges}"))
        if settings.recording.trials and self.has_rhythm:
            lines.append(("Pooling", settings.pooling))
        lines += self.background.heading(settings, self.priors)
        if self.sites:
            lines.append(("Likelihood", f"{settings.likelihood}, by expectation propagation"))
        return lines
