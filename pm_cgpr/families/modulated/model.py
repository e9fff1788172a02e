"""The modulated family."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy import integrate

from pm_cgpr.cov.numeric import Point, PointFunction
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Findings, Model, Stored
from pm_cgpr.families.blocks import with_blocks
from pm_cgpr.families.modulated.basis import Basis
from pm_cgpr.families.modulated.building import PATHS, Design, Path
from pm_cgpr.families.modulated.detail import POINTS, Detail, detail_priors
from pm_cgpr.families.modulated.path_warnings import (
    Course,
    edge_warnings,
    explains_too_little,
    leftover_warnings,
    mode_warnings,
    pace_warnings,
    rival_warnings,
    slip_warnings,
)
from pm_cgpr.families.modulated.planning import Plan, plan, settings_for
from pm_cgpr.families.modulated.screening import Sweep, find_sweep
from pm_cgpr.families.modulated.search import Candidate, find_candidates, nearest_candidate
from pm_cgpr.families.rhythm_warnings import band_warnings, rhythm_warnings
from pm_cgpr.families.spectra import median_point, prominence
from pm_cgpr.families.swings import find_swing, swing_warning
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.inference.density import Density
from pm_cgpr.inference.evidence import Evidence, log_evidence
from pm_cgpr.inference.modes import RIVAL_MARGIN, Search, Tuning
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.hyperpriors import Key, Priors, log_normal
from pm_cgpr.priors.rhythms import RhythmLimits
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.request import ModelOptions

_VAGUE = 0.4  # the sd of the log coherence, beyond which the data may have no use for it
_LASTING = 1000.0  # a coherence time that plays no part, in durations of the recording
_TUNING = Tuning(target=0.8, most_doublings=6, most_thinning=2)
_SHALLOW = 0.3  # the sd of a swing of phase or log amplitude, up to which it is about linear
_QUANTITIES = {"warp": "frequency", "gain": "amplitude"}
_LOUDNESS, _SHARES = "recording_loudness", "recording_shares"


@dataclass(frozen=True, kw_only=True)
class ModulatedModel(Model):
    family = "modulated"
    lowers_the_rate = True

    design: Design
    paths: list[Path]
    candidates: Sequence[Candidate] = ()  # the modes by falling evidence; a saved fit has none

    @classmethod
    def of(
        cls,
        settings: Settings,
        options: ModelOptions,
        modulation: str,
        sweeps: Mapping[Band, Sweep],
        progressbar: bool,
        is_prior: bool = False,
    ) -> Self:
        """`sweeps` holds those that are known."""
        by_name = {band.name: sweep for band, sweep in sweeps.items()}
        settings = settings_for(settings, options, sweeps)
        planned = plan(settings, options.priors, modulation, by_name)
        return cls._built(planned.design) if is_prior else cls._searched(planned, progressbar)

    @classmethod
    def _searched(cls, planned: Plan, progressbar: bool) -> Self:
        design = planned.design
        model = cls._built(design)
        density = Density(model.pymc)
        found = find_candidates(design, model.paths, density, planned.ridges, progressbar)
        model = replace(model, candidates=found)
        if design.modulation != "both":  # the envelope then has a part of its own to play
            return model
        return model._without_idle_envelopes(planned.cycles)

    def _without_idle_envelopes(self, cycles: float) -> Self:
        """If the paths explain all, the model with a coherence so long that it plays no part.

        Otherwise the coherence would roam over a range in which the envelope and the paths can
        stand in for each other, and that is a funnel.
        """
        best, priors, idle = self.candidates[0], self.priors, {}
        for band in self.settings.bands:
            place = best.density.places.get(priors.label("excess_cycles", band))
            if isinstance(place, int) and best.mode.sd(place) > _VAGUE:
                idle[band] = place
        if not idle:
            return self
        lasting: dict[Key, TensorVariable] = {
            ("coherence_time", band): log_normal(_LASTING * cycles, 0.5) for band in idle
        }
        model = self._built(replace(self.design, priors=priors.with_defaults(lasting)))
        centred, vector = Density(model.pymc), best.density.centred(best.mode.center)
        vector[list(idle.values())] = np.log(_LASTING * cycles)
        found = nearest_candidate(model.design, model.paths, centred, vector)
        if not found.log_evidence > best.log_evidence - RIVAL_MARGIN:
            return self
        return replace(model, candidates=[found, *self.candidates[1:]])

    @classmethod
    def _built(cls, design: Design) -> Self:
        built = design.build()
        return cls(
            settings=design.settings,
            background=design.background,
            priors=design.priors,
            pymc=built.pymc,
            observation=built.observation,
            design=design,
            paths=built.paths,
        )

    @classmethod
    def restore(
        cls, settings: Settings, background: Background, priors: Priors, stored: Stored
    ) -> Self:
        specification = stored.specification
        design = Design(
            settings=settings,
            background=background,
            priors=priors,
            limits=RhythmLimits(**specification["limits"]),
            modulation=specification["modulation"],
            basis=Basis(**specification["basis"]),
            edge_softness=specification["edge_softness"],
            loudness=stored.arrays[_LOUDNESS].values if _LOUDNESS in stored.arrays else None,
            shares=stored.arrays[_SHARES].values,
        )
        return cls._built(design)

    def store(self) -> Stored:
        design = self.design
        specification: dict[str, Any] = {
            "limits": asdict(design.limits),
            "modulation": design.modulation,
            "basis": asdict(design.basis),
            "edge_softness": design.edge_softness,
        }
        arrays: dict[str, tuple] = {_SHARES: (("band", "cell"), design.shares)}
        if design.loudness is not None:
            arrays[_LOUDNESS] = "cell", design.loudness
        return Stored(specification=specification, arrays=xr.Dataset(arrays))

    def density(self) -> Density:
        return self.candidates[0].density

    def search(self, density: Density, progressbar: bool) -> Search:
        search = Search(density=density, modes=[self.candidates[0].mode], tuning=_TUNING)
        return with_blocks(search, self.priors)

    def evidence(self, draws: xr.Dataset, seed: int) -> Evidence:
        centred = Density(self.pymc)
        values = {name: np.concatenate(draws[name].values) for name in centred.names}
        middle = centred.unconstrain(values).mean(axis=0)
        found = nearest_candidate(self.design, self.paths, centred, middle)
        return log_evidence(found.density, lambda: [found.mode], draws, seed)

    def remade(self, recording: Recording) -> Self:
        settings = replace(self.settings, recording=recording)
        sweeps = {band.name: x for band in settings.bands if (x := find_sweep(settings, band))}
        planned = plan(settings, self.priors.given, self.design.modulation, sweeps)
        return self._searched(planned, progressbar=False)

    def _course(self, band: Band, points: list[Point]) -> Course:
        recorded, names = self.design.recorded, list(points[0])
        paths = {path.kind: path.values for path in self.paths if path.band == band}
        function = PointFunction(list(paths.values()), names)
        found = dict(zip(paths, np.stack([function(x) for x in points], axis=1), strict=True))
        centers = np.array([np.ravel(x["center_frequency"]) for x in points])
        ones = np.ones((len(points), len(recorded)))
        steady = centers[:, [self.settings.bands.index(band)]] * ones
        return Course(
            t=self.design.basis.times[recorded],
            frequency=found.get("warp", steady)[:, recorded],
            gain=found.get("gain", ones)[:, recorded],
        )

    def _rhythms(self, signal: Posterior, points: list[Point]) -> np.ndarray:
        """(rhythm, draw, time): the fundamentals at a few of the samples."""
        t = self.settings.recording.model_t[:: 1 + self.settings.recording.count // 200]
        out = np.empty((len(self.settings.bands), len(points), len(t)), complex)

        def keep(index: slice, paths: list[np.ndarray]) -> None:
            out[:, index] = [path[0] for path in paths[:: 1 + self.has_overtones]]

        list(signal.draw(points, t, keep, np.random.default_rng(0)))
        return out

    def _other_modes(self, band: Band) -> list[np.ndarray]:
        """The frequency at each mode that is nearly as likely as the one that was sampled."""
        best, others = self.candidates[:1], self.candidates[1:]
        close = [x for x in others if x.log_evidence > best[0].log_evidence - RIVAL_MARGIN]
        points = [x.density.constrain(x.mode.center) for x in close]
        return [self._course(band, [point]).typical for point in points]

    def warnings(self, findings: Findings) -> list[str]:
        design, recording, warnings = self.design, self.settings.recording, []
        points, middle = pick_points(findings.draws, 200)[1], median_point(findings.draws)
        rhythms = self._rhythms(findings.signal, points[::4])
        for band, rhythm in zip(self.settings.bands, rhythms, strict=True):
            draws = findings.draws.sel({"rhythm": band.name} if band.name else {})
            course, centers = self._course(band, points), draws["center_frequency"].values
            height = prominence(
                recording, findings.signal, middle, recording.pick(None), float(np.median(centers))
            )
            is_chance = explains_too_little(design, band, findings.signal, points[::25])
            found = rhythm_warnings(draws["scale"].values, 0.0 if is_chance else height)
            if self.frequency_moves:
                found += edge_warnings(design, band, course)
                found = found or slip_warnings(rhythm)
                rivals = rival_warnings(design, band, course)
                found += rivals or mode_warnings(design, course, self._other_modes(band))
            else:
                if np.ptp(centers) > 0:
                    found += band_warnings(band, recording.frequency_unit, centers)
                found += leftover_warnings(design, band, findings.signal, points[0])
            found += pace_warnings(design, course, draws)
            found += self._swing_warnings(band, findings, float(np.median(centers)))
            warnings += [f"{band.name}: {message}" if band.name else message for message in found]
        return warnings

    def _swing_warnings(self, band: Band, findings: Findings, center: float) -> list[str]:
        """The rough part follows a swing that a path cannot, as long as it is shallow."""
        point = self.typical_point(findings.draws)
        if not (swing := find_swing(self.settings, band, findings.signal, point, center)):
            return []
        kind = "warp" if swing.quantity == "frequency" else "gain"
        cure = "Pass modulation='both'."
        if kind in detail_priors(self.design, band):
            details = self.refinements(findings.signal, findings.draws)
            if details[self.settings.bands.index(band)].parts[kind].swing_size < _SHALLOW:
                return []
            cure = "Fit a shorter stretch, whose paths resolve more."
        return [swing_warning(self.settings.recording, swing, cure)]

    def typical_point(self, draws: xr.Dataset) -> Point:
        """The weights' medians need not go together, as those of one draw do."""
        return pick_points(draws, 1)[1][0]

    def cycles(self, band: Band, draws: xr.Dataset) -> np.ndarray:
        course, t = self._course(band, [self.typical_point(draws)]), self.settings.recording.t
        return integrate.cumulative_trapezoid(np.interp(t, course.t, course.typical), t, initial=0)

    def refinements(self, signal: Posterior, draws: xr.Dataset) -> Sequence[Detail]:
        bands, t = self.settings.bands, self.settings.recording.t
        if not any(detail_priors(self.design, band) for band in bands):
            return ()
        points, found = pick_points(draws, POINTS)[1], []
        for band in bands:
            course = self._course(band, points)
            frequency = np.interp(t, course.t, course.typical)
            found.append(Detail.measure(self.design, band, signal, points, frequency))
        return found

    def warnings_at(self, since: np.ndarray) -> list[str]:
        basis, duration = self.design.basis, self.settings.recording.duration
        reach = -basis.start / 2
        if since.min() >= -reach and since.max() <= duration + reach:
            return []
        return [
            f"Some times lie over {reach:.3g} {self.settings.recording.time_unit or 'time units'} "
            "outside the recording. The paths level off there, so the bands are too narrow for a "
            "forecast. Ask for nearer times."
        ]

    @property
    def frequency_moves(self) -> bool:
        return "warp" in PATHS[self.design.modulation]

    def heading(self) -> list[tuple[str, str]]:
        settings, lines = self.settings, []
        found = " (found from the data)" if settings.band_was_found else ""
        for band in settings.bands:
            edges = f"{band.low:g} to {band.high:g} {settings.recording.frequency_unit}{found}"
            name = f"{band.name}: " if band.name else ""
            place = "within" if self.frequency_moves else "centred in"
            kernel = f"{settings.kernel} × {settings.envelope}"
            lines.append(("Rhythm", f"{name}{kernel}, {place} {edges}"))
        lines.append(("Modulation", ", ".join(filter(None, [self.design.modulation, self.reason]))))
        if kinds := {x for band in settings.bands for x in detail_priors(self.design, band)}:
            rough = " and ".join(name for kind, name in _QUANTITIES.items() if kind in kinds)
            lines.append(("", f"with a rough part of {rough}, finer than the paths"))
        lines += self.background.heading(settings, self.priors)
        if (loudness := self.design.loudness) is not None:
            ratio = loudness.max() / loudness.min()
            lines.append(("", f"(its level varies {ratio:.2g}-fold over time)"))
        return lines
