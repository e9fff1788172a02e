"""The family of event-related trials."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from pm_cgpr.cov.numeric import BatchFunction, Point
from pm_cgpr.data.decimation import decimated_for_courses
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Stored
from pm_cgpr.families.events.building import PATHS, EventDesign, Shape
from pm_cgpr.families.events.screening import peak_frequency
from pm_cgpr.families.stationary.building import Design
from pm_cgpr.families.stationary.model import Stationary, default_limits, default_priors
from pm_cgpr.priors.background import Background
from pm_cgpr.priors.hyperpriors import Priors, keyed
from pm_cgpr.priors.settings import Settings
from pm_cgpr.request import ModelOptions

_INTERVALS = 4, 48  # the fewest and the most. Between those, there is a knot for each cycle
_HARMONICS = 3


@dataclass(frozen=True, kw_only=True)
class EventRelated(Stationary):
    family = "events"
    lowers_the_rate = True

    design: EventDesign

    @classmethod
    def asked_for(cls, settings: Settings, options: ModelOptions, modulation: str | None) -> Self:
        if settings.envelope == "learned":  # the filter's cost grows as its state squared
            settings = replace(settings, envelope="matern32")
        if options.decimate:
            highest = settings.top_band.high * (_HARMONICS if settings.kernel == "periodic" else 1)
            settings = replace(
                settings, recording=decimated_for_courses(settings.recording, highest)
            )
        return cls._planned(settings, options.priors, modulation, options.locked)

    @classmethod
    def _planned(
        cls,
        settings: Settings,
        custom: Mapping[str, Any] | None,
        modulation: str | None,
        locked: bool,
    ) -> Self:
        recording, background = settings.recording, Background.measured(settings)
        assert recording.trials is not None
        # The bump stands for harmonics, and little is left of those at so low a rate.
        is_asked_for = isinstance(custom, Mapping) and any("bump" in str(x) for x in custom)
        if recording.nyquist < 2 * settings.top_band.high and not is_asked_for:
            background = replace(background, terms=[x for x in background.terms if x != "bump"])
        peaks = [peak_frequency(settings, band) for band in settings.bands]
        shape = Shape(
            modulation=modulation,
            intervals=int(np.clip(round(max(peaks) * recording.t[-1]), *_INTERVALS)),
            carriers=peaks if locked else None,
        )
        defaults = default_priors(settings, background)
        defaults |= keyed({band: shape.default_priors(recording.trials) for band in settings.bands})
        design = EventDesign(
            settings=settings,
            background=background,
            priors=Priors(settings, defaults, custom),
            limits=replace(default_limits(background), max_harmonics=_HARMONICS),
            shape=shape,
        )
        return cls.from_design(design, None)

    @classmethod
    def _restored_design(cls, design: Design, stored: Stored) -> Design:
        return EventDesign(**vars(design), shape=Shape(**stored.specification["shape"]))

    def store(self) -> Stored:
        stored = super().store()
        specification = {**stored.specification, "shape": asdict(self.design.shape)}
        return replace(stored, specification=specification)

    def remade(self, recording: Recording) -> Self:
        shape, settings = self.design.shape, replace(self.settings, recording=recording)
        return self._planned(settings, self.priors.given, shape.modulation, bool(shape.carriers))

    def courses(self, points: Sequence[Point], since: np.ndarray) -> dict[str, np.ndarray]:
        assert self.course_graphs is not None
        if not (graphs := self.course_graphs(t := pt.dvector())):
            return {}
        values = BatchFunction(list(graphs.values()), points[0], [t])(points, 0, since)
        found = dict(zip(graphs, values, strict=True))
        if "evoked_real" in found:
            found["evoked"] = found.pop("evoked_real") + 1j * found.pop("evoked_imag")
        return found

    @property
    def frequency_moves(self) -> bool:
        return "warp" in PATHS[self.design.shape.modulation]

    @property
    def seconds_for_a_sample(self) -> float:
        return 0.018

    def warnings_at(self, since: np.ndarray) -> list[str]:
        knots = self.design.knots
        if since.min() >= -knots.spacing and since.max() <= knots.duration + knots.spacing:
            return []
        return [
            "Some times lie outside the trials. The shared time course stays level there, so the "
            "bands are too narrow for a forecast. Ask for nearer times."
        ]

    def heading(self) -> list[tuple[str, str]]:
        shape, lines = self.design.shape, super().heading()
        if shape.modulation:
            shared = f"{shape.modulation}, shared by a condition's trials"
            lines.append(("Modulation", ", ".join(filter(None, [shared, self.reason]))))
        if shape.carriers:
            lines.append(("Locking", "a component that a condition's trials share"))
        return lines
