"""Reasons to doubt the draws, in plain words."""

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.compat import az
from pm_cgpr.families.parameters import base_name
from pm_cgpr.inference.sampling import MOST_PARETO_K
from pm_cgpr.priors.hyperpriors import RHYTHM

# The background's parts overlap and mix more slowly, and the bands depend only on their sum. Among
# the values of many trials, some pass the strict limit by chance.
_MAX_R_HAT, _MAX_OTHER_R_HAT = 1.01, 1.05
_MIN_ESS = 200
_USUAL_ESS = 100  # for each chain, in the bulk and in the tails
_MIN_LAPLACE_EFFECTIVE = 50


def convergence(draws: xr.DataArray, with_tails: bool = False) -> pd.DataFrame | None:
    """R-hat, bulk effective sample size and being `central`, for the `columns` that vary."""
    free = draws[..., np.ptp(draws.values, axis=(0, 1)) > 0]
    if draws.sizes["draw"] < 8 or not free.size:
        return None
    values = free.values
    if len(values) == 1:  # ArviZ wants two chains, so the halves stand in
        values = values[0, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[2])
    coords = {dim: range(size) for dim, size in zip(free.dims, values.shape, strict=True)}
    dataset = xr.Dataset({"x": (free.dims, values)}, coords)
    central = np.isin(list(map(base_name, free["variable"].values)), RHYTHM)
    found = {"r_hat": az.rhat(dataset)["x"].values, "ess": az.ess(dataset)["x"].values}
    if with_tails:
        tails = az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"].values
        found["ess"] = np.fmin(found["ess"], tails)
    found["central"] = central & ~free["of_trial"].values
    return pd.DataFrame(found, free["parameter"].values)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def sampler_warnings(
    checks: pd.DataFrame | None, stats: xr.Dataset, least_effective: int = _MIN_ESS
) -> list[str]:
    warnings = []
    if count := int(stats["diverging"].sum()):
        warnings.append(
            f"{count} of {stats['diverging'].size} draws diverged: the sampler lost track of the "
            "posterior in places, so the bands may be too narrow. Try a larger tune, firmer "
            "priors or a simpler noise model."
        )
    if checks is None:
        return [
            *warnings,
            "There are too few distinct draws to tell whether the sampler converged.",
        ]
    limits = np.where(checks["central"], _MAX_R_HAT, _MAX_OTHER_R_HAT)
    r_hat = checks["r_hat"][~(checks["r_hat"] <= limits)]
    if poor := [f"{name} ({value:.3f})" for name, value in r_hat.items()]:
        warnings.append(
            f"The chains have not converged: R-hat is too high for {_listed(poor)}. Raise tune "
            "and draws."
        )
    elif few := list(checks.index[checks["central"] & (checks["ess"] < least_effective)]):
        warnings.append(
            f"There are under {least_effective} effective draws of {_listed(few)}, so their "
            "intervals are rough. Raise draws."
        )
    return warnings


def strict_sampler_warnings(draws: xr.DataArray, stats: xr.Dataset) -> list[str]:
    """At the usual limits for all `columns`, where nothing says which of them matter."""
    checks = convergence(draws, with_tails=True)
    checks = None if checks is None else checks.assign(central=True)
    return sampler_warnings(checks, stats, _USUAL_ESS * draws.sizes["chain"])


def laplace_warnings(effective: float, pareto_k: float) -> list[str]:
    if pareto_k < MOST_PARETO_K and effective >= _MIN_LAPLACE_EFFECTIVE:
        return []
    return [
        f"The posterior is far from Gaussian (importance sampling has a Pareto k of {pareto_k:.2f} "
        f"and {effective:.0f} effective draws), so the Laplace approximation is rough. Use "
        "method='nuts'."
    ]


def draw_warnings(
    posterior: xr.Dataset, stats: xr.Dataset | None, checks: pd.DataFrame | None
) -> list[str]:
    if "pareto_k" in posterior.attrs:
        return laplace_warnings(posterior.attrs["effective_draws"], posterior.attrs["pareto_k"])
    return [] if stats is None else sampler_warnings(checks, stats)


def is_about_the_sampler(message: str) -> bool:
    """Such a warning does not hold for other draws."""
    return any(
        x in message for x in ("draws diverged", "converged", "effective draws", "different modes")
    )
