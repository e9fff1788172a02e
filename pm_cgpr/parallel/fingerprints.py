"""A digest of what a channel's fit is made from, by which a second run knows its own work."""

import hashlib
import json
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pm_cgpr.data.intake import recording_from
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import FitWarning
from pm_cgpr.fitting import request_from


def recording_of(data: Any, options: Mapping[str, Any]) -> Recording | None:
    """None if it cannot be fitted. The worker meets the same error, and reports it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        try:
            return recording_from(data, request_from(**options))
        except Exception:
            return None


def _plain(value: Any) -> Any:
    """For JSON. Equal values come out equal, whatever their types."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return float(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items()}
    if hasattr(value, "owner"):
        from pm_cgpr.priors.codec import encode

        return encode(value, "a hyperparameter")
    return [_plain(x) for x in value] if np.iterable(value) else repr(value)


def _digest(array: np.ndarray | None) -> list | None:
    if array is None:
        return None
    # NaN and zero each have more than one pattern of bits.
    values = np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8")
    return [array.shape, hashlib.sha256(values.tobytes()).hexdigest()]


def _samples(recording: Recording) -> dict[str, Any]:
    found: dict[str, Any] = {
        **{x: _digest(getattr(recording, x)) for x in ("t", "y", "yerr", "all_times")},
        **{x: _plain(getattr(recording, x)) for x in ("origin", "unit", "time_unit", "joins")},
        "clock": [recording.clock.dtype, recording.clock.origin, recording.clock.zone],
    }
    if trials := recording.trials:
        found["trials"] = [_plain(getattr(trials, field.name)) for field in fields(trials)]
    return found


def _choices(options: Mapping[str, Any]) -> dict[str, Any]:
    """Defaults are left out, so that a later release may add an option."""
    request, usual = request_from(**options), request_from()
    given, defaults = (_plain(vars(x.model) | vars(x.sampler)) for x in (request, usual))
    if isinstance(given["band"], dict):  # their order is that of the results
        given["band"] = list(given["band"].items())
    return {name: value for name, value in given.items() if value != defaults[name]}


def fingerprint(
    recording: Recording | None, options: Mapping[str, Any], report: Any, seed: int | None
) -> str:
    """The same in any process, and whichever kind of object held the samples.

    `report` is whether tables and a plot are made, or the keywords that they are made with.
    """
    parts = [recording and _samples(recording), _choices(options), report, seed]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
