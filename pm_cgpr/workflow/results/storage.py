"""A fit as the contents of a file, and back. docs/format.md describes them."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr import __version__
from pm_cgpr.compat import group, group_names
from pm_cgpr.io import netcdf
from pm_cgpr.io.clock import Clock
from pm_cgpr.workflow.data.recording import Recording
from pm_cgpr.workflow.data.trials import Trials
from pm_cgpr.workflow.inference.evidence import Evidence
from pm_cgpr.workflow.model.building import RhythmModel, Sites
from pm_cgpr.workflow.model.priors import Priors
from pm_cgpr.workflow.model.settings import Settings
from pm_cgpr.workflow.results import prior_codec
from pm_cgpr.workflow.results.fit import Fit

_RECORDING = ("origin", "spacing", "rounding", "unit", "time_unit")
_SETTINGS = ("band_was_found", "kernel", "envelope", "noise", "solver", "pooling", "likelihood")
_MEASURED = ("noise_floor", "time_floor", "hum")
_PREFIX = "recording_"


def _arrays(recording: Recording, sites: Sites | None) -> dict[str, tuple]:
    samples = ("trial", "sample")[-recording.y.ndim :]
    arrays: dict[str, tuple] = {"t": ("sample", recording.t), "y": (samples, recording.y)}
    arrays["all_times"] = ("distinct_time", recording.all_times)
    if recording.yerr is not None:
        arrays["yerr"] = (samples[: recording.yerr.ndim], recording.yerr)
    if sites:
        arrays["site_values"] = (samples, sites.values)
        arrays["site_variances"] = (samples, sites.variances)
    if recording.trials:
        arrays["spans"] = (("trial", "end"), recording.trials.spans)
        arrays["codes"] = ("trial", recording.trials.codes)
    return {_PREFIX + name: array for name, array in arrays.items()}


def _priors(priors: dict) -> list:
    return [[x, band and band.name, prior_codec.encode(y, x)] for (x, band), y in priors.items()]


def to_bytes(fit: Fit, **extra: Any) -> bytes:
    settings, recording, trials = fit._model.settings, fit._recording, fit._recording.trials
    sites = fit._model.sites
    specification = {
        "version": __version__,
        "seed": fit._seed,
        "warnings": fit.warnings,
        "evidence": fit._known_evidence and asdict(fit._known_evidence),
        "bands": list(settings.edges.items()),
        "priors": _priors(fit._model.priors.custom),
        "default_priors": _priors(fit._model.priors.defaults),
        "sites": sites and {name: getattr(sites, name) for name in ("noise_sd", "nu", "settled")},
        "notes": recording.notes,
        "clock": recording.clock.to_dict(),
        "trials": trials and trials.labels.tolist(),
        "conditions": None if recording.conditions is None else recording.conditions.tolist(),
        **{name: getattr(recording, name) for name in _RECORDING},
        **{name: getattr(settings, name) for name in _SETTINGS + _MEASURED},
        **extra,
    }
    groups = {name: group(fit.idata, name) for name in group_names(fit.idata)}
    groups["constant_data"] = groups.get("constant_data", xr.Dataset()).assign(
        _arrays(recording, sites)
    )
    return netcdf.pack(groups, specification)


def _recording(stored: dict[str, Any], constants: xr.Dataset) -> Recording:
    arrays: dict[str, Any] = {str(x).removeprefix(_PREFIX): y.values for x, y in constants.items()}
    trials = None
    if stored["trials"] is not None:
        conditions = stored["conditions"] and np.array(stored["conditions"])
        trials = Trials(np.array(stored["trials"]), arrays["spans"], conditions, arrays["codes"])
    return Recording(
        **{name: arrays[name] for name in ("t", "y", "all_times")},
        **{name: stored[name] for name in _RECORDING},
        yerr=arrays.get("yerr"),
        trials=trials,
        notes=tuple(stored["notes"]),
        clock=Clock.from_dict(stored["clock"]),
    )


def _model(stored: dict[str, Any], constants: xr.Dataset) -> RhythmModel:
    edges = {name: (low, high) for name, (low, high) in stored["bands"]}
    settings = Settings(_recording(stored, constants), edges, **{x: stored[x] for x in _SETTINGS})
    # The priors are those of the file, whatever the defaults have since become.
    vars(settings).update({name: stored[name] for name in _MEASURED})
    priors = Priors(settings, None)
    keys = {(name, band and band.name): (name, band) for name, band in priors}
    for own, kind in ((priors.defaults, "default_priors"), (priors.custom, "priors")):
        own.update({keys[x, rhythm]: prior_codec.decode(y) for x, rhythm, y in stored[kind]})
    arrays: Any = (constants[f"{_PREFIX}site_{x}"].values for x in ("values", "variances"))
    model = RhythmModel.build(
        settings, priors, stored["sites"] and Sites(*arrays, **stored["sites"])
    )
    for data in (x for own in model.deviations for x in (own.precision, own.pull)):
        data.set_value(constants[data.name].values)
    return model


def from_bytes(content: bytes, name: str = "The fit", progressbar: bool = False) -> Fit:
    groups, stored = netcdf.unpack(content, name)
    try:
        model, posterior = _model(stored, groups.pop("constant_data")), groups.pop("posterior")
    except KeyError as error:
        raise ValueError(f"{name} lacks {error}: it was changed after it was saved.") from None
    fit = Fit(model, posterior, groups.pop("sample_stats", None), stored["seed"], progressbar)
    fit.warnings = tuple(stored["warnings"])
    fit._known_evidence = stored["evidence"] and Evidence(**stored["evidence"])
    for other in groups.keys() - {"observed_data"}:
        fit.idata[other] = groups[other]
    return fit


def load(path: str | os.PathLike, *, progressbar: bool = True) -> Fit:
    """A fit that `Fit.save` wrote. It gives the same bands, plots and comparisons."""
    return from_bytes(Path(path).read_bytes(), str(path), progressbar)
