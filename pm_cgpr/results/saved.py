"""A fit as the contents of a file, and back. docs/format.md describes them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr import __version__
from pm_cgpr.data.recording import Recording
from pm_cgpr.data.trials import Trials
from pm_cgpr.families.base import Model, Stored
from pm_cgpr.families.choice import FAMILIES
from pm_cgpr.inference.evidence import Evidence
from pm_cgpr.io import netcdf
from pm_cgpr.io.clock import Clock
from pm_cgpr.priors import codec
from pm_cgpr.priors.background import BACKGROUND_NAMES, Background
from pm_cgpr.priors.hyperpriors import Key, Priors, range_of
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results.state import FitState

_RECORDING = ("origin", "spacing", "rounding", "unit", "time_unit")
_SETTINGS = ("band_was_found", "kernel", "envelope", "noise", "solver", "pooling", "likelihood")
_GROUPS = ("conditions", "subjects", "covariates")
_PREFIX = "recording_"


@dataclass(frozen=True, kw_only=True)
class Contents:
    state: FitState
    groups: dict[str, xr.Dataset]  # for ArviZ. When decoded, only what `state` lacks
    attributes: Mapping[str, Any]  # of the whole idata
    warnings: tuple[str, ...]
    evidence: Evidence | None


def _arrays(recording: Recording) -> dict[str, tuple]:
    samples = ("trial", "sample")[-recording.y.ndim :]
    arrays: dict[str, tuple] = {"t": ("sample", recording.t), "y": (samples, recording.y)}
    arrays["all_times"] = ("distinct_time", recording.all_times)
    if recording.yerr is not None:
        arrays["yerr"] = (samples[: recording.yerr.ndim], recording.yerr)
    if recording.trials:
        arrays["spans"] = (("trial", "end"), recording.trials.spans)
        arrays["codes"] = ("trial", recording.trials.codes)
        if (codes := recording.trials.subject_codes) is not None:
            arrays["subject_codes"] = ("trial", codes)
        if (values := recording.trials.covariate_values) is not None:
            arrays["covariate_values"] = (("trial", "covariate"), values)
    return {_PREFIX + name: array for name, array in arrays.items()}


def _listed(names: np.ndarray | None) -> list | None:
    return None if names is None else names.tolist()


def _encode_priors(priors: Mapping[Key, Any]) -> list:
    return [
        [name, band and band.name, codec.encode(prior, name, range_of(name, band))]
        for (name, band), prior in priors.items()
    ]


def _decode_priors(stored: list, settings: Settings) -> dict[Key, Any]:
    bands = {band.name: band for band in settings.bands}
    return {
        (name, None if name in BACKGROUND_NAMES else bands[rhythm]): codec.decode(prior)
        for name, rhythm, prior in stored
    }


def encode(contents: Contents, extra: Mapping[str, Any]) -> bytes:
    model, recording = contents.state.model, contents.state.recording
    own = model.store()
    specification = {
        "version": __version__,
        "family": model.family,
        "reason": model.reason,
        "joins": recording.joins,
        "channel": recording.channel,
        "seed": contents.state.seed,
        "progressbar": contents.state.progressbar,
        "draws_in_batches": contents.state.draws_in_batches,
        "warnings": contents.warnings,
        "evidence": contents.evidence and asdict(contents.evidence),
        "bands": list(model.settings.edges.items()),
        "priors": _encode_priors(model.priors.custom),
        "default_priors": _encode_priors(model.priors.defaults),
        "notes": recording.notes,
        "clock": recording.clock.to_dict(),
        "trials": recording.trials and recording.trials.labels.tolist(),
        **{name: _listed(getattr(recording.trials, name, None)) for name in _GROUPS},
        **{name: getattr(recording, name) for name in _RECORDING},
        **{name: getattr(model.settings, name) for name in _SETTINGS},
        **asdict(model.background),
        **own.specification,
        **extra,
    }
    constants = contents.groups.get("constant_data", xr.Dataset())
    constants = constants.assign(_arrays(recording)).assign(own.arrays)
    return netcdf.pack(
        contents.groups | {"constant_data": constants}, specification, contents.attributes
    )


def _upgraded(header: netcdf.Header) -> dict[str, Any]:
    """The specification with what its format left unsaid. These numbers never change."""
    stored = header.specification
    if header.format > 1:
        return stored
    return stored | {
        "family": "stationary",
        "limits": {"min_cycles": 0.0 if stored["noise"] == "white" else 1.5, "max_harmonics": 8},
        "terms": {"white": [], "ou": ["ou"], "auto": ["ou", "smooth", "bump"]}[stored["noise"]],
        "bump_envelope": "matern32",
        "reason": "",
        "draws_in_batches": False,
        "joins": [],
        "subjects": None,
        "covariates": None,
        "hum_time": 1.0,
        "bump_limit": 4 * max(high for _, (_, high) in stored["bands"]),
    }


def _recording(stored: dict[str, Any], constants: xr.Dataset) -> Recording:
    arrays: dict[str, Any] = {str(x).removeprefix(_PREFIX): y.values for x, y in constants.items()}
    trials = None
    if stored["trials"] is not None:
        trials = Trials(
            labels=np.array(stored["trials"]),
            spans=arrays["spans"],
            codes=arrays["codes"],
            subject_codes=arrays.get("subject_codes"),
            covariate_values=arrays.get("covariate_values"),
            **{name: stored[name] and np.array(stored[name]) for name in _GROUPS},
        )
    return Recording(
        **{name: arrays[name] for name in ("t", "y", "all_times")},
        **{name: stored[name] for name in _RECORDING},
        yerr=arrays.get("yerr"),
        trials=trials,
        notes=tuple(stored["notes"]),
        joins=tuple(stored["joins"]),
        channel=stored.get("channel"),
        clock=Clock.from_dict(stored["clock"]),
    )


def recording_in(content: bytes, name: str) -> Recording:
    """What was fitted, without the cost of building the model."""
    groups, header = netcdf.unpack(content, name)
    try:
        return _recording(_upgraded(header), groups["constant_data"])
    except KeyError as error:
        raise _changed(name, error) from None


def _changed(name: str, error: KeyError) -> ValueError:
    return ValueError(f"{name} lacks {error}: it was changed after it was saved.")


def _model(stored: dict[str, Any], constants: xr.Dataset) -> Model:
    settings = Settings(
        recording=_recording(stored, constants),
        edges={name: (low, high) for name, (low, high) in stored["bands"]},
        **{name: stored[name] for name in _SETTINGS},
    )
    background = Background(**{field.name: stored[field.name] for field in fields(Background)})
    # The priors are those of the file, whatever the defaults have since become.
    priors = Priors(settings, _decode_priors(stored["default_priors"], settings), None)
    priors.custom.update(_decode_priors(stored["priors"], settings))
    own = Stored(specification=stored, arrays=constants)
    model = FAMILIES[stored["family"]].restore(settings, background, priors, own)
    return replace(model, reason=stored["reason"])


def decode(content: bytes, name: str, progressbar: bool | None) -> Contents:
    """A `progressbar` of None keeps the choice that the fit was made with."""
    groups, header = netcdf.unpack(content, name)
    try:
        stored = _upgraded(header)
        state = FitState(
            model=_model(stored, groups["constant_data"]),
            posterior=groups.pop("posterior" if "posterior" in groups else "prior"),
            stats=groups.pop("sample_stats", None),
            seed=stored["seed"],
            progressbar=stored.get("progressbar", True) if progressbar is None else progressbar,
            draws_in_batches=stored["draws_in_batches"],
        )
    except KeyError as error:
        raise _changed(name, error) from None
    constants = groups.pop("constant_data")
    constants = constants.drop_vars([x for x in constants if str(x).startswith(_PREFIX)])
    groups |= {"constant_data": constants} if constants.data_vars else {}
    return Contents(
        state=state,
        groups=groups,
        attributes=header.attributes,
        warnings=tuple(stored["warnings"]),
        evidence=stored["evidence"] and Evidence(**stored["evidence"]),
    )
