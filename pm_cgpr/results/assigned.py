"""Draws that a user puts in the place of a fit's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pm_cgpr.compat import group, group_names
from pm_cgpr.families.base import Findings
from pm_cgpr.inference.density import Density
from pm_cgpr.results.base import detached
from pm_cgpr.results.diagnostics import draw_warnings, is_about_the_sampler
from pm_cgpr.results.state import FitState

_FROM_SAMPLING = ("method", "effective_draws", "pareto_k")
_SAME_OPENING = 40  # letters, by which a warning is known though its numbers differ


def _check_data(state: FitState, idata: Any) -> None:
    if "observed_data" not in group_names(idata) or "y" not in group(idata, "observed_data"):
        return
    theirs = group(idata, "observed_data")["y"].values
    sites = getattr(state.model, "sites", None)  # the model observes these stand-ins
    for ours in (state.recording.y, *([sites.values] if sites else [])):
        if np.array_equal(theirs[~np.isnan(theirs)], ours[~np.isnan(ours)]):
            return
    raise ValueError(
        "These draws were sampled on other data than this fit's. Fit those data, and sample that "
        "fit's model."
    )


def _check_variables(state: FitState, draws: xr.Dataset, density: Density) -> None:
    if not {"chain", "draw"} <= set(draws.dims) or not draws.sizes["chain"] * draws.sizes["draw"]:
        raise ValueError("The draws need the dims chain and draw. Select with lists, as in [0].")
    if missing := [name for name in density.names if name not in draws]:
        raise ValueError(
            f"These draws lack {', '.join(missing)}, so they are not of this fit's model. Sample "
            "fit.model without var_names."
        )
    for name in set(state.posterior.data_vars) & set(draws.data_vars):
        ours, theirs = state.posterior[name], draws[name]
        if ours.dims != theirs.dims or not all(
            np.array_equal(ours[dim], theirs[dim]) for dim in ours.dims[2:]
        ):
            raise ValueError(f"{name} has other dims or labels than in this fit's model.")
        if not np.isfinite(theirs).all():
            raise ValueError(f"{name} holds NaN or infinite values. Leave those draws out.")


def _completed(state: FitState, draws: xr.Dataset, density: Density) -> xr.Dataset:
    """With any of the model's deterministics that they lack."""
    if not (missing := [name for name in state.posterior.data_vars if name not in draws]):
        return draws
    missing = [name for name in missing if name in density.model.named_vars]
    vectors = density.unconstrain({x: np.concatenate(draws[x].values) for x in density.names}, 0.0)
    values = density.constrain(vectors.reshape(draws.sizes["chain"], draws.sizes["draw"], -1))
    labels = state.posterior.drop_vars(["chain", "draw"]).coords
    found = {name: (state.posterior[name].dims, values[str(name)]) for name in missing}
    return draws.assign(found).assign_coords(labels)


def with_draws(state: FitState, idata: Any, sampled: pm.Model) -> FitState:
    """`sampled` is the model that the user has been given, and may have extended."""
    names = group_names(idata) if hasattr(idata, "groups") else []
    if not (kind := next((x for x in ("posterior", "prior") if x in names), None)):
        raise TypeError(
            "idata must be the result of pm.sample, with a posterior group, and not a "
            f"{type(idata).__name__} without one."
        )
    density, own = Density(state.model.pymc), state.model.pymc
    draws = group(idata, kind).transpose("chain", "draw", ..., missing_dims="ignore")
    _check_data(state, idata)
    _check_variables(state, draws, density)
    draws = detached(_completed(state, draws, density))

    is_ours = draws.attrs.get("inference_library") == "pm_cgpr" and kind == "posterior"
    if not is_ours:
        draws.attrs = {x: y for x, y in draws.attrs.items() if x not in _FROM_SAMPLING}
        draws.attrs["method"] = "prior" if kind == "prior" else "assigned"
        additions = set(sampled.named_vars) - set(own.named_vars)
        additions -= {x.name for x in sampled.deterministics}
        if additions:
            draws.attrs["extended_by"] = ", ".join(sorted(additions))
    stats = detached(group(idata, "sample_stats")) if "sample_stats" in names else None
    has_stats = stats is not None and "diverging" in stats and kind == "posterior"
    return replace(state, posterior=draws, stats=stats if has_stats else None, _last_bands={})


def warnings_for(state: FitState, before: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the fit as it was, but for its sampler's; and what these draws give cause for."""
    found = [message for message in before if not is_about_the_sampler(message)]
    if not state.is_prior:
        findings = Findings(draws=state.posterior, modes=None, signal=state.rhythm.posterior)
        said = {message[:_SAME_OPENING] for message in found}
        found += [x for x in state.model.warnings(findings) if x[:_SAME_OPENING] not in said]
        found += draw_warnings(state.posterior, state.stats, state.checks)
    return tuple(found)
