"""The one way in: whatever the user passes becomes a `Recording`, and nothing later asks more."""

from dataclasses import replace
from typing import Any

from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import check_samples, count_values
from pm_cgpr.io.inputs import unpack
from pm_cgpr.io.reading_warnings import warnings_in, without_warnings
from pm_cgpr.request import DataOptions, Request


def recording_from(data: Any, request: Request) -> Recording:
    are_events = request.model.likelihood in ("bernoulli", "poisson")
    return recording_of(data, request.data, band=request.model.band, are_events=are_events)


def recording_of(
    data: Any, given_options: DataOptions, band: Any, are_events: bool = False
) -> Recording:
    options = dict(vars(given_options))
    yerr = options.pop("yerr")
    check_samples(count_values(yerr), "yerr")
    given = unpack(data, **options, band=band, warn=False)
    recording = Recording.build(
        data=given.values,
        fs=given.fs,
        t=given.t,
        yerr=yerr,
        unit=given.unit,
        time_unit=given.time_unit,
        condition=given.condition,
        labels=given.trials,
        events=are_events,
    )
    recording = replace(
        recording.in_a_study(given.subject, given.covariates),
        notes=without_warnings(given.notes),
        warnings=(*recording.warnings, *warnings_in(given.notes)),
        clock=given.clock,
        channel=given.channel,
    )
    return recording.joined_at(given.joins)
