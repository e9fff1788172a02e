"""A study: each cell's curve, and below that each term's test."""

import textwrap
from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pm_cgpr.plots import COLORS, DATA, INK, curves, plain
from pm_cgpr.plots.canvas import AnyAxes, add_caption, figure_of, users_axes
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_axis, label_times

_NAMES = {
    "band_amplitude": "Amplitude in the band",
    "band_change": "Amplitude in the band,\nover the baseline's",
    "amplitude_change": "The rhythm's amplitude,\nover the baseline's",
    "background_change": "Background's amplitude,\nover the baseline's",
}
_MOST_CHANNELS = 12


def _cells(
    ax: Axes, band: xr.DataArray, channel: str, baseline: tuple[float, float] | None
) -> None:
    lines = []
    for k, cell in enumerate(band["condition"].values):
        name = "" if cell in (channel, "all") else plain(str(cell).removesuffix(f"/{channel}"))
        values = band.sel(condition=cell).values
        lines.append(
            curves.ribbon(ax, band["time"].values, values, 1.5, name, COLORS[k % len(COLORS)])
        )
    if len(lines) > 1:
        legend_above(ax, 4, lines)
    if baseline:
        ax.axhline(1, color=INK, linestyle=":", linewidth=1)
        ax.axvspan(*baseline, color="0.93", zorder=0)
        place = ax.get_xaxis_transform()
        ax.text(
            np.mean(baseline),
            0.02,
            "baseline",
            transform=place,
            ha="center",
            size="small",
            color="0.4",
        )
    label_axis(ax.yaxis, _NAMES[str(band.name)], band.attrs.get("units"), 1.0 if baseline else None)
    ax.set_title(plain(channel), loc="right", weight="bold")


def _verdict(row: pd.Series, is_found: bool) -> str:
    p = "p < 0.001" if row["p_value"] < 0.001 else f"p = {row['p_value']:.2g}"
    if not is_found or np.isnan(row["median"]):
        return p if is_found else f"{p}, none found"
    median, lower, upper = np.exp(row[["median", "lower", "upper"]].astype(float))
    return f"{p}, ratio {median:.3g} [{lower:.3g}, {upper:.3g}]"


def _effects(
    ax: Axes, effects: pd.DataFrame, found: Mapping[str, np.ndarray], edges: np.ndarray
) -> None:
    window = effects.attrs["window"]
    for k, (name, row) in enumerate(effects.iterrows()):
        ax.plot(window, [k, k], color=DATA, linewidth=0.8)
        if is_found := name in found:
            spans = np.column_stack([edges[:-1], np.diff(edges)])[found[str(name)]]
            ax.broken_barh(spans.tolist(), (k - 0.25, 0.5), color=INK, zorder=3)
        place = ax.get_yaxis_transform()
        weight = "bold" if is_found else "normal"
        ax.text(
            1.01,
            k,
            _verdict(row, is_found),
            transform=place,
            va="center",
            size="small",
            weight=weight,
        )
    ax.set_yticks(range(len(effects)), list(map(plain, effects.index)))
    ax.set_ylim(max(len(effects), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    note = (
        f"Thin line: the window that was tested. Bar: about where the effect lies, if p < "
        f"{1 - effects.attrs['prob']:.2g}. Ratios are over the whole window."
    )
    ax.set_title(textwrap.fill(note, 80), loc="left", size="small")


def plot_study(
    *,
    band: xr.DataArray,
    channels: Sequence[str],
    effects: pd.DataFrame,
    found: Mapping[str, np.ndarray],
    edges: np.ndarray,
    baseline: tuple[float, float] | None,
    title: str,
    warnings: Sequence[str],
    axes: AnyAxes,
) -> Figure:
    """`found` holds, for each term that is, the bins in which its effect lies."""
    if axes is not None:
        *rows, last = users_axes(axes, [len(channels) + 1])[:, 0]
    elif len(channels) > _MOST_CHANNELS:
        raise ValueError(
            f"The plot has room for {_MOST_CHANNELS} channels. Pass axes=, or draw bands()."
        )
    else:
        heights = [2.3] * len(channels) + [0.3 + 0.27 * len(effects)]
        size = 9, sum(heights) + 1.6
        *rows, last = plt.subplots(
            len(heights), figsize=size, height_ratios=heights, sharex=True, layout="constrained"
        )[1]
        for ax in rows[1:]:
            ax.sharey(rows[0])
    for k, (ax, channel) in enumerate(zip(rows, channels, strict=True)):
        _cells(ax, band.isel(condition=slice(k, None, len(channels))), channel, baseline)
    _effects(last, effects, found, edges)
    for ax in (*rows, last):
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlim(edges[0], edges[-1])
    figure = figure_of(last)
    label_times([*rows, last], band["time"].attrs.get("units"))
    fit_lettering([*rows, last])
    if axes is None:
        figure.suptitle(
            f"{plain(title)}. Medians and {effects.attrs['prob']:.0%} bands", size="medium"
        )
    return add_caption(figure, axes, warnings)
