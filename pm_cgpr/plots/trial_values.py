"""Figures across trials. Each condition has a colour, and each rhythm a row or a column."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pm_cgpr.plots import COLORS, INK, plain
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_axis, label_time_or_frequency

_MOST_LABELS = 48
_TITLES = {"center_frequency": "Centre", "coherence_time": "Coherence", "scale": "Scale"}


def along(data: Any, dim: str) -> Iterator[tuple[str, Any]]:
    """Each label of a dim with its slice, or the whole if there is no such dim."""
    if dim not in data.dims:
        yield "", data
    for k in range(data.sizes.get(dim, 0)):
        yield plain(data[dim].values[k]), data.isel({dim: k}, drop=True)


def _grid(
    given: AnyAxes, rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, np.ndarray]:
    return panels(given, rows, columns, (width * columns, height * rows), **options)


def plot_trial_values(
    trials: xr.Dataset,
    population: xr.Dataset,
    codes: np.ndarray,
    units: Mapping[str, str],
    given: AnyAxes,
) -> Figure:
    """Both hold bounds of the same hyperparameters. Trials are grouped by their `codes`."""
    rhythms = list(zip(along(trials, "rhythm"), along(population, "rhythm"), strict=True))
    figure, axes = _grid(given, len(trials), len(rhythms), 5 + 4 / len(rhythms), 2.3, sharex=True)
    places = np.argsort(np.argsort(codes, kind="stable"))
    for column, ((rhythm, own), (_, typical)) in zip(axes.T, rhythms, strict=True):
        for ax, name in zip(column, map(str, trials), strict=True):
            lines = []
            for k, (condition, band) in enumerate(along(typical[name], "condition")):
                x, color = places[codes == k], COLORS[k % len(COLORS)]
                lower, median, upper = own[name].values[:, codes == k]
                ax.vlines(x, lower, upper, color=color, linewidth=0.8, alpha=0.7)
                ax.plot(x, median, "o", color=color, markersize=3)
                ends, (low, middle, high) = [x.min() - 0.5, x.max() + 0.5], band.values
                ax.fill_between(ends, low, high, color=color, alpha=0.2, linewidth=0)
                text = f"{condition} population".strip()
                lines += ax.plot(ends, [middle] * 2, color=color, label=text)
            labelled = label_axis if name == "scale" else label_time_or_frequency
            labelled(ax.yaxis, _TITLES[name], units[name])
        legend_above(column[0], 3, lines)
        title = f"{rhythm}\nmedian and {trials.prob:.0%} interval".strip()
        column[0].set_title(title, loc="right", size=10)
        shown = np.argsort(places)[:: -(-len(places) // _MOST_LABELS)]
        labels = list(map(plain, trials["trial"].values[shown]))
        is_long = sum(map(len, labels)) > 70
        column[-1].set_xticks(places[shown], labels, rotation=90 * is_long, fontsize="small")
        column[-1].set_xlabel("Trial, grouped by condition" if codes.any() else "Trial")
        fit_lettering(column)
    figure.align_ylabels()
    return figure


def plot_density(latent: xr.Dataset, given: AnyAxes) -> Figure:
    """Amplitude against frequency over all draws, times and trials."""
    rhythms = list(along(latent[["amplitude", "frequency"]], "rhythm"))
    names = latent["trial_condition"].values if "trial_condition" in latent.coords else None
    groups = [None] if names is None else list(dict.fromkeys(np.atleast_1d(names)))
    figure, axes = _grid(given, len(rhythms), len(groups), 6.2, 4.2, sharex="row", sharey="row")
    for row, (rhythm, own) in zip(axes, rhythms, strict=True):
        top = np.nanquantile(own["amplitude"], 0.995)
        low, high = np.nanquantile(own["frequency"], [0.015, 0.985])
        for ax, group in zip(row, groups, strict=True):
            part = own.isel(trial=names == group) if len(groups) > 1 else own
            known = ~np.isnan(part["frequency"].values)
            amplitude, frequency = (part[name].values[known] for name in part)
            shares, limits = np.full(len(amplitude), 100 / len(amplitude)), [(0, top), (low, high)]
            *_, cells = ax.hist2d(
                amplitude,
                frequency,
                bins=70,
                range=limits,
                weights=shares,
                cmap="Blues",
                rasterized=True,
            )
            ax.figure.colorbar(cells, ax=ax, label="Share of draws and times in a cell (%)")
            order = np.array_split(np.argsort(amplitude), 25)
            middles = [np.median(amplitude[x]) for x in order]
            lower, median, upper = np.transpose(
                [np.quantile(frequency[x], [0.05, 0.5, 0.95]) for x in order]
            )
            ax.plot(middles, median, color=INK, linewidth=1.2, label="median")
            ax.plot(middles, lower, "--", color=INK, linewidth=0.9, label="5% and 95%")
            ax.plot(middles, upper, "--", color=INK, linewidth=0.9)
            ax.set_ylim(low, high)
            ax.set_title(f"{rhythm} {'' if group is None else plain(group)}".strip(), size=11)
            label_axis(ax.xaxis, "Amplitude", latent["amplitude"].attrs.get("units"))
        label_time_or_frequency(row[0].yaxis, "Frequency", latent["frequency"].units)
    axes[0, -1].legend(frameon=False, loc="upper right")
    return figure
