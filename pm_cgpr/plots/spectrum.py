"""The fitted spectra over the data's periodogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pm_cgpr.plots import BACKGROUND, DATA, INK, RHYTHM
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_squared, label_time_or_frequency

Spectrum = tuple[np.ndarray, np.ndarray]  # frequencies, and power along the last axis
_MARGIN = 0.6  # on each side of the bands, as a share of their width


def _draw(ax: Axes, data: Spectrum, fitted: Spectrum, bands: list[tuple[float, float]]) -> Spectrum:
    """Returns the periodogram's local mean."""
    ax.plot(*data, color=DATA, linewidth=0.4, alpha=0.5, label="periodogram")
    edges = np.unique(np.geomspace(1, len(data[1]) + 1, 120).astype(int) - 1)
    counts = np.diff([*edges[:-1], len(data[1])])
    middles, means = (np.add.reduceat(x, edges[:-1]) / counts for x in data)
    ax.plot(middles, means, color="#606060", linewidth=0.8, label="its local mean")
    grid, quantiles = fitted
    styles = [("rhythm", RHYTHM, "-"), ("background", BACKGROUND, "-"), ("their sum", INK, "--")]
    for (lower, median, upper), (name, color, line) in zip(
        quantiles.swapaxes(0, 1), styles, strict=True
    ):
        if not median.any():  # there is no rhythm
            continue
        if line == "-":
            ax.fill_between(grid, lower, upper, color=color, alpha=0.25, linewidth=0, zorder=3)
        ax.plot(grid, median, line, color=color, linewidth=1.4, label=name, zorder=4)
    for k, band in enumerate(bands):
        ax.axvspan(*band, color=RHYTHM, alpha=0.07, linewidth=0, label="" if k else "band")
    ax.set_yscale("log")
    return middles, means


def _show(ax: Axes, low: float, high: float, total: Spectrum, mean: Spectrum) -> None:
    """Limit the axes to these frequencies, and to the powers there."""
    fitted, seen = (
        np.append(np.interp([low, high], x, power), power[(x > low) & (x < high)])
        for x, power in (total, mean)
    )
    ax.set_xlim(low, high)
    ax.set_ylim(max(fitted.min() / 30, fitted.max() / 1e9), 3 * max(fitted.max(), seen.max()))


def plot_spectrum(
    data: Spectrum,
    fitted: Spectrum,
    *,
    bands: list[tuple[float, float]],
    unit: str | None,
    frequency_unit: str,
    note: str,
    axes: AnyAxes,
) -> Figure:
    """Around the bands, then everywhere. `fitted` has (bound, [rhythm, background, sum], ...)."""
    count = 1 if axes is not None and np.size(np.array(axes, dtype=object)) == 1 else 2
    figure, (row,) = panels(axes, 1, count, (10, 4.3), width_ratios=[1.6, 1])
    (first, last), total = data[0][[0, -1]], (fitted[0], fitted[1][1, 2])
    low, high = np.min(bands), np.max(bands)
    near = (
        max(low - _MARGIN * (high - low), low / 2, first),
        min(high + _MARGIN * (high - low), last),
    )
    everywhere = max(first, min(bands)[1] / 200), last
    size = float(np.sqrt(np.trapezoid(data[1], data[0])))
    for ax, limits in zip(row, [near, everywhere], strict=False):
        mean = _draw(ax, data, fitted, bands)
        ax.set_xscale("linear" if limits is near else "log")
        _show(ax, *limits, total, mean)
        label_time_or_frequency(ax.xaxis, "Frequency", frequency_unit)
        label_squared(ax.yaxis, "Power", unit, size, frequency_unit)
    if count == 2:
        row[1].set_title(note or "all frequencies", loc="right", fontsize="small")
    legend_above(row[0], columns=3)
    fit_lettering(row)
    return figure
