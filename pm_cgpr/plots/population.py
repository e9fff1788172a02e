"""Time courses across trials. Each panel says what its bands mean."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pm_cgpr.plots import COLORS, INK, curves
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.trial_values import along
from pm_cgpr.plots.units import label_axis, label_times
from pm_cgpr.polar.trial_averages import itpc_by_chance

_NAMES = {
    "population_amplitude": "Population\namplitude",
    "amplitude_change": "Amplitude over\nthe baseline's",
    "amplitude_contrast": "Difference of\namplitude",
    "population_frequency": "Population\nfrequency",
    "evoked": "Evoked\nresponse",
    "itpc": "Inter-trial\nphase coherence",
}
_NO_EFFECT = {"amplitude_change": 1.0, "amplitude_contrast": 0.0, "evoked": 0.0}


def _meaning(name: str, prob: float, units: str) -> str:
    if name == "itpc":
        return f"{prob:.0%} band for these trials only; dotted: the mean under random phases"
    if name in ("amplitude_change", "amplitude_contrast"):
        return (
            f"shaded: {prob:.0%} at each time; dashed: {prob:.0%} for the whole curve\n"
            "an effect is shown only where the dashed band leaves the dotted line"
        )
    return f"{prob:.0%} at each time, allowing for how {units} vary"


def _limits(band: xr.DataArray, whole: xr.DataArray, no_effect: float) -> tuple[float, float]:
    """A simultaneous band's rare far swings would flatten all else, so they may leave the axes."""
    low = min(np.nanmin(band), np.nanquantile(whole[0], 0.2), no_effect)
    high = max(np.nanmax(band), np.nanquantile(whole[2], 0.8), no_effect)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def _panel(
    ax: Axes, name: str, band: xr.DataArray, whole: xr.DataArray | None, counts: np.ndarray
) -> None:
    is_contrast, t = "contrast" in band.dims, band["time"].values
    dim = "contrast" if is_contrast else "condition"
    colors = (INK, *COLORS[::-1]) if is_contrast else COLORS
    lines = []
    for k, (own, values) in enumerate(along(band, dim)):
        color = colors[k % len(colors)]
        text = own if is_contrast else f"{own} ({counts[k].max()} trials)".strip()
        lines.append(curves.ribbon(ax, t, values.values, 1.3, text, color))
        if whole is not None:
            edges = whole.isel({dim: k}, missing_dims="ignore").values[[0, 2]]
            ax.plot(t, edges.T, "--", color=color, linewidth=0.8)
        if name == "itpc":
            ax.plot(t, itpc_by_chance(counts[k]), color=color, linestyle=":", linewidth=1.2)
    if name in _NO_EFFECT:
        ax.axhline(_NO_EFFECT[name], color=INK, linestyle=":", linewidth=1.2)
    if whole is not None and whole.notnull().any():
        ax.set_ylim(_limits(band, whole, _NO_EFFECT[name]))
    if name in ("population_amplitude", "itpc"):
        ax.set_ylim(0, 1 if name == "itpc" else None)
    if name == "population_amplitude" or is_contrast:
        legend_above(ax, 2, lines)
    if band.isnull().all():
        ax.text(0.5, 0.5, "none: it takes two or more of each", ha="center", transform=ax.transAxes)
    label_axis(
        ax.yaxis, _NAMES[name], band.attrs.get("units"), 1.0 if "frequency" in name else None
    )
    ax.set_xlim(t[0], t[-1])


def plot_population(
    *,
    pointwise: xr.Dataset,
    simultaneous: xr.Dataset | None,
    counts: np.ndarray,
    units: str,
    baseline: tuple[float, float] | None,
    given: AnyAxes,
) -> Figure:
    """`counts` is the number of trials by (condition, time). `units` make up the population."""
    names, columns = [x for x in _NAMES if x in pointwise], pointwise.sizes.get("rhythm", 1)
    size = 8.5 * columns, 0.5 + 2.1 * len(names)
    figure, axes = panels(given, len(names), columns, size, sharex=True)
    for k, (column, (rhythm, own)) in enumerate(
        zip(axes.T, along(pointwise, "rhythm"), strict=True)
    ):
        for ax, name in zip(column, names, strict=True):
            whole = None if simultaneous is None else simultaneous.get(name)
            whole = None if whole is None else whole.isel(rhythm=k, missing_dims="ignore")
            _panel(ax, name, own[name], whole, counts)
            meaning = _meaning(name, pointwise.prob, units)
            ax.set_title(
                f"{rhythm}\n{meaning}".strip() if ax is column[0] else meaning, loc="right", size=9
            )
            if baseline is not None and name == "amplitude_change":
                ax.axvspan(*baseline, color="0.92", zorder=0)
        label_times(list(column), pointwise["time"].attrs.get("units"))
        fit_lettering(column)
    if given is None:
        figure.align_ylabels()
    return figure
