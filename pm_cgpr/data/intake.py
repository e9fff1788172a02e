"""The one way in: whatever the user passes becomes a `Recording`, and nothing later asks more."""

from dataclasses import replace
from typing import Any

from pm_cgpr.data.recording import Recording
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.reading_warnings import warnings_in, without_warnings
from pm_cgpr.request import Request


def recording_from(data: Any, request: Request) -> Recording:
    options = dict(vars(request.data))
    yerr = options.pop("yerr")
    given = unpack(data, **options, band=request.model.band, warn=False)
    recording = Recording.build(
        data=given.values,
        fs=given.fs,
        t=given.t,
        yerr=yerr,
        unit=given.unit,
        time_unit=given.time_unit,
        condition=given.condition,
        labels=given.trials,
        events=request.model.likelihood in ("bernoulli", "poisson"),
    )
    recording = replace(
        recording.in_a_study(given.subject, given.covariates),
        notes=without_warnings(given.notes),
        warnings=(*recording.warnings, *warnings_in(given.notes)),
        clock=given.clock,
        channel=given.channel,
    )
    return recording.joined_at(given.joins)
