"""An analysis as the contents of a file, and back. docs/format.md describes them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.priors import scores
from pm_cgpr.spectra.analysis import Analysis, Candidate, Description
from pm_cgpr.spectra.averaging import Component
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.whittle import Form, Whittle

_DIMS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ["frequency", "width", "power", "count"], ("bin",)
)
_DIMS |= {"grid": ("cell",), "window": ("bin", "cell")}


def encode(analysis: Analysis) -> tuple[xr.Dataset, dict[str, Any]]:
    arrays = xr.Dataset(
        {x: (dims, getattr(analysis.whittle.binned, x)) for x, dims in _DIMS.items()}
    )
    arrays["shown"], models = analysis.shown, []
    for k, component in enumerate(analysis.components):
        arrays[f"scores{k}"] = (f"draw{k}", f"score{k}"), component.scores
        form = asdict(component.form) | {"extras": sorted(component.form.extras)}
        models.append(
            {"form": form, "probability": component.probability, "mode": component.mode.tolist()}
        )
    return arrays, {
        "description": asdict(analysis.description),
        "models": models,
        "candidates": [asdict(x) for x in analysis.candidates],
        "count": analysis.count,
        "priors": scores.stored(analysis.whittle.priors),
    }


def decode(groups: Mapping[str, xr.Dataset], stored: Mapping[str, Any]) -> Analysis:
    arrays = groups["constant_data"]
    binned = Binned(**{name: arrays[name].values for name in _DIMS})
    components = [
        Component(
            form=Form(**model["form"] | {"extras": frozenset(model["form"]["extras"])}),
            probability=model["probability"],
            mode=np.array(model["mode"]),
            scores=arrays[f"scores{k}"].values,
        )
        for k, model in enumerate(stored["models"])
    ]
    return Analysis(
        whittle=Whittle(binned=binned, priors=scores.restored(stored["priors"])),
        shown=arrays["shown"],
        components=components,
        candidates=[Candidate(**x) for x in stored["candidates"]],
        count=stored["count"],
        posterior=groups["posterior"],
        description=Description(**stored["description"]),
        warnings=stored["warnings"],
    )
