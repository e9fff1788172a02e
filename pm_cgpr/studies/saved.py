"""A study as the contents of a file, and back. docs/format.md describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.priors import scores
from pm_cgpr.priors.scores import ScoredPrior
from pm_cgpr.studies.bins import Bins
from pm_cgpr.studies.curves import Curves
from pm_cgpr.studies.design import Design, Factor


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a study says of itself, in plain JSON values."""

    band: Sequence[float]
    limits: Sequence[float]  # the trials' first and last time
    channels: Sequence[str]
    centers: Sequence[float]  # of the filters: the least and the greatest
    unit: str | None
    time_unit: str | None
    remove_evoked: bool
    notes: Sequence[str]
    seed: int


def encode(
    curves: Curves, priors: Mapping[str, ScoredPrior], description: Description
) -> tuple[xr.Dataset, dict[str, Any]]:
    design, curve = curves.design, ("unit", "within", "bin")
    arrays = {
        "bin_edges": ("edge", curves.bins.edges),
        "curves": (("measure", *curve), curves.values),
        "slopes": (("measure", "trial_covariate", *curve), curves.slopes),
        "evoked": (("channel", "bin"), curves.evoked),
        "phasors": (("part", *curve), np.array([curves.phasors.real, curves.phasors.imag])),
        "phasor_counts": (curve, curves.phasor_counts),
        "trial_counts": (curve[:2], curves.trial_counts),
        "groups": ("unit", design.groups),
        "covariates": (("unit", "covariate"), design.covariates.to_numpy(float)),
    }
    specification = {
        "description": asdict(description),
        "baseline": curves.baseline,
        "factors": [asdict(x) for x in design.factors],
        "subjects": design.subjects,
        "covariates": list(design.covariates),
        "trial_covariates": design.trial_covariates,
        "trial_covariate_scales": design.trial_covariate_scales,
        "pools_variance": design.pools_variance,
        "priors": scores.stored(priors),
    }
    return xr.Dataset({name: x for name, x in arrays.items() if x[1].size}), specification


def _from_format_3(arrays: xr.Dataset, stored: Mapping[str, Any]) -> tuple[xr.Dataset, dict]:
    """With what that format left unsaid."""
    is_known = np.isfinite(arrays["phasors"].isel(part=0))
    unsaid = {
        "trial_covariate_scales": [1.0] * len(stored["trial_covariates"]),
        # Groups of one size keep the p-values that they showed. Those of others were too low.
        "pools_variance": not np.ptp(np.bincount(arrays["groups"])),
    }
    return arrays.assign(phasor_counts=arrays["trial_counts"] * is_known), {**stored, **unsaid}


def decode(
    arrays: xr.Dataset, stored: Mapping[str, Any]
) -> tuple[Curves, dict[str, ScoredPrior], Description]:
    if "phasor_counts" not in arrays:
        arrays, stored = _from_format_3(arrays, stored)
    values, groups = arrays["curves"].values, arrays["groups"].values
    covariates = arrays["covariates"].values if stored["covariates"] else np.empty((len(groups), 0))
    design = Design(
        factors=[Factor(**x) for x in stored["factors"]],
        subjects=stored["subjects"],
        groups=groups,
        covariates=pd.DataFrame(covariates, columns=stored["covariates"]),
        trial_covariates=stored["trial_covariates"],
        trial_covariate_scales=stored["trial_covariate_scales"],
        pools_variance=stored["pools_variance"],
    )
    real, imag = arrays["phasors"].values
    curves = Curves(
        design=design,
        bins=Bins(arrays["bin_edges"].values),
        baseline=stored["baseline"] and tuple(stored["baseline"]),
        values=values,
        slopes=arrays["slopes"].values if design.trial_covariates else values[:, None][:, :0],
        evoked=arrays["evoked"].values,
        phasors=real + 1j * imag,
        phasor_counts=arrays["phasor_counts"].values,
        trial_counts=arrays["trial_counts"].values,
    )
    return curves, scores.restored(stored["priors"]), Description(**stored["description"])
