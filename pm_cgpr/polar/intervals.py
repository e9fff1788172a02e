"""Posterior bands from draws."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import overload

import numpy as np
import xarray as xr

from pm_cgpr.compat import hdi
from pm_cgpr.errors import check_choice
from pm_cgpr.polar.simultaneous import whole_curve
from pm_cgpr.polar.trial_averages import over_selected_trials
from pm_cgpr.threads import in_threads

BOUNDS = ["lower", "median", "upper"]
_SIZES = ("amplitude", "mean_amplitude", "population_amplitude", "amplitude_change")
_RANGES = dict.fromkeys([*_SIZES, "evoked_amplitude", "induced_amplitude"], (0, np.inf))
_RANGES["itpc"] = 0, 1
_CUT, _ENOUGH_TO_TELL = 0.6, 20  # the share of their range that a gap takes; and draws


def check_interval(prob: float, kind: str, simultaneous: bool = False) -> None:
    check_choice("kind", kind, ["eti", "hdi"])
    if simultaneous and kind != "eti":
        raise ValueError("A simultaneous band is built around the median: leave kind='eti'.")
    if not isinstance(prob, numbers.Real) or not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, as in prob=0.9, not {prob!r}.")


def wrap(angle: np.ndarray) -> np.ndarray:
    """Angles in (-π, π]."""
    return angle - 2 * np.pi * np.ceil(angle / (2 * np.pi) - 0.5)


def median_and_bounds(draws: np.ndarray, prob: float) -> np.ndarray:
    """(3, ...): the median, lower and upper bound over the first axis, of what is not NaN."""
    ordered, counts = np.sort(draws, axis=0), np.sum(~np.isnan(draws), axis=0)
    places = np.multiply.outer([0.5, (1 - prob) / 2, (1 + prob) / 2], np.maximum(counts - 1, 0))
    below = np.take_along_axis(ordered, np.floor(places).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(places).astype(int), axis=0)
    return below + (above - below) * (places % 1)


def _interval(draws: np.ndarray, prob: float, kind: str) -> np.ndarray:
    """(3, columns) from (draws, columns)."""
    ordered = np.array(draws.T, float, order="C")
    ordered.sort()  # several times faster than np.quantile's partitions
    position = np.array([1 - prob, 1, 1 + prob]) / 2 * (len(draws) - 1)
    below, above = (ordered[:, rule(position).astype(int)] for rule in (np.floor, np.ceil))
    bounds = (below + (above - below) * (position % 1)).T
    known = ~np.isnan(ordered[:, -1])
    if kind == "hdi" and known.any():
        finite = xr.DataArray(ordered[known].T[None], dims=("chain", "draw", "column"))
        bounds[0, known], bounds[2, known] = hdi(finite, prob).values.T
        # Under prob=0.5, the densest interval need not hold the median.
        bounds[0], bounds[2] = bounds[:2].min(axis=0), bounds[1:].max(axis=0)
    return np.where(known, bounds, np.nan)


def time_dim(dataset: xr.Dataset) -> str:
    """A hand-written model may have a name of its own for it."""
    has_another_name = "time" in dataset.coords and dataset["time"].ndim == 1
    return str(dataset["time"].dims[0]) if has_another_name else "time"


def _is_in_radians_on_the_circle(draws: np.ndarray) -> bool:
    """Of (draws, columns). xarray keeps the name "phase" through any arithmetic.

    Beyond ±π the draws need no wrapping, whatever their unit, unless a cut parts them in two.
    """
    if not (np.fmax.reduce(draws, axis=None) > np.pi or np.fmin.reduce(draws, axis=None) < -np.pi):
        return True
    ordered = np.sort(draws, axis=0)
    spans, gaps = ordered[-1] - ordered[0], np.diff(ordered, axis=0).max(axis=0, initial=0)
    is_cut = (gaps > _CUT * spans) & (spans > np.pi) & (len(draws) >= _ENOUGH_TO_TELL)
    if not is_cut.any():
        return False
    if np.all((gaps[is_cut] <= 2 * np.pi) & (spans[is_cut] > 0.9 * 2 * np.pi)):
        return True  # as for a difference of two phases
    raise ValueError(
        "These draws are named 'phase' and wrap around, but not as radians do. Take the bands of "
        "the phase in radians and convert those, as in np.rad2deg(bands(latent['phase'])). If they "
        "are no angle, rename them."
    )


def _around_circle(interval: Callable, draws: np.ndarray) -> np.ndarray:
    """Cut the circle opposite the mean direction, and report offsets from a wrapped median."""
    rough = draws.astype(np.float32)  # only places the cut, and has vectorised sines
    center = np.arctan2(np.sin(rough).sum(axis=0), np.cos(rough).sum(axis=0)).astype(float)
    offsets = interval(wrap(draws - center))
    return wrap(center + offsets[1]) + np.clip(offsets - offsets[1], -np.pi, np.pi)


@overload
def bands(
    latent: xr.Dataset, prob: float = ..., kind: str = ..., *, simultaneous: bool = ...
) -> xr.Dataset: ...
@overload
def bands(
    latent: xr.DataArray, prob: float = ..., kind: str = ..., *, simultaneous: bool = ...
) -> xr.DataArray: ...
def bands(
    latent: xr.Dataset | xr.DataArray,
    prob: float = 0.9,
    kind: str = "eti",
    *,
    simultaneous: bool = False,
) -> xr.Dataset | xr.DataArray:
    """Summarise draws as a median and a band that holds each time's value with probability `prob`.

    Parameters
    ----------
    latent : xarray.Dataset or DataArray
        From `Fit.latent` or `ComplexMarginal.sample_latent`, or draws derived from those, such as
        ``latent["amplitude"] ** 2``. Only what is named "phase" and is in radians on the circle
        counts as an angle. For a phase in other units, convert the bands and not the draws.
        After a selection of trials, `mean_amplitude` and `itpc` are those of the selected ones.
    prob : float
        Between 0 and 1.
    kind : {"eti", "hdi"}
        Equal-tailed, or highest-density by ArviZ.
    simultaneous : bool
        Hold each whole curve with that probability, at all of its times at once.

    Returns
    -------
    xarray.Dataset or DataArray
        With `bound` (lower, median, upper) in place of `chain` and `draw`. The median phase lies
        in (-π, π], and its bounds may pass ±π so that lower ≤ median ≤ upper.

    Examples
    --------
    >>> import numpy as np, xarray as xr, pm_cgpr as cg
    >>> draws = xr.DataArray(np.arange(101.0).reshape(1, 101, 1), dims=("chain", "draw", "time"))
    >>> cg.bands(draws, prob=0.5).values.ravel()
    array([25., 50., 75.])
    """
    check_interval(prob, kind, simultaneous)
    if isinstance(latent, xr.DataArray):
        key = "draws" if latent.name is None or latent.name in latent.coords else latent.name
        found = bands(latent.to_dataset(name=key), prob, kind, simultaneous=simultaneous)
        return found[key].rename(latent.name).assign_attrs(found.attrs)
    sampled = [dim for dim in ("chain", "draw") if dim in getattr(latent, "dims", ())]
    if not isinstance(latent, xr.Dataset) or "draw" not in sampled:
        raise TypeError(
            "bands takes a Dataset of draws, as from fit.latent, or a DataArray of them."
        )
    latent = over_selected_trials(latent)
    result = latent.drop_dims(sampled).assign_coords(bound=BOUNDS)
    for name, variable in latent.data_vars.items():
        if "draw" not in variable.dims:
            continue
        whole = simultaneous and time_dim(latent) in variable.dims
        variable = variable.transpose(*sampled, ..., *[time_dim(latent)] * whole)
        dims, shape = variable.dims[len(sampled) :], variable.shape[len(sampled) :]
        draws = variable.values.reshape(-1, int(np.prod(shape)))
        summarise = partial(whole_curve if whole else partial(_interval, kind=kind), prob=prob)
        if name == "phase" and _is_in_radians_on_the_circle(draws):
            summarise = partial(_around_circle, summarise)
        width = shape[-1] if whole else max(1, 2**17 // len(draws))  # blocks that stay in the cache
        blocks = np.split(draws, range(width, draws.shape[1], width), axis=1)
        bounds = np.hstack(list(in_threads(summarise, blocks, len(blocks) > 2))).reshape(3, *shape)
        if whole and name in _RANGES:
            bounds = np.clip(bounds, *_RANGES[str(name)])
        result[name] = (("bound", *dims), bounds, variable.attrs)
    return result.assign_attrs(prob=float(prob), kind="simultaneous" if simultaneous else kind)
