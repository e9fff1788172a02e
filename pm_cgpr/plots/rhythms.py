"""A spectrum on log axes, with its aperiodic part and its peaks."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from pm_cgpr.plots import BACKGROUND, DATA, INK, RHYTHM, curves, label, plain
from pm_cgpr.plots.canvas import AnyAxes, add_caption, panels
from pm_cgpr.plots.lettering import legend_above
from pm_cgpr.plots.units import label_squared, prefixed_time_or_frequency


def _tick(x: float, position: int, power: int) -> str:
    return f"{x / 10**power:g}"


def plot_rhythms(
    *,
    periodogram: xr.DataArray,
    spectrum: xr.Dataset,
    peaks: pd.DataFrame,
    title: str,
    unit: str | None,
    warnings: Sequence[str],
    axes: AnyAxes,
) -> Figure:
    figure, ((ax,),) = panels(axes, 1, 1, (8, 4.6))
    grid, frequency_unit = spectrum["frequency"].values, spectrum["frequency"].attrs["units"]
    seen, total = periodogram[periodogram.dims[0]].values, spectrum["total"].values
    lines = ax.loglog(seen, periodogram, color=DATA, linewidth=0.7, label="periodogram")
    lines.append(
        curves.ribbon(ax, grid, total, 1.5, f"model, with {spectrum.prob:.0%} band", RHYTHM)
    )
    lines.append(
        curves.ribbon(ax, grid, spectrum["aperiodic"].values, 1.2, "aperiodic part", BACKGROUND)
    )
    legend_above(ax, 3, lines)
    for k, (_, peak) in enumerate(peaks.iterrows()):
        center, is_harmonic = peak["center_frequency"], not np.isnan(peak["harmonic_of"])
        is_rhythm = peak["probability"] > 0.5 and not is_harmonic
        kind = "harmonic\n" if is_harmonic else "" if is_rhythm else "doubtful\n"
        ax.annotate(
            f"{kind}{center:.3g}\nP = {peak['probability']:.2f}",
            (center, np.interp(center, grid, total[2])),
            xytext=(0, 14 + 30 * (k % 2)),
            textcoords="offset points",
            ha="center",
            size="small",
            color=INK if is_rhythm else "0.45",
            weight="bold" if is_rhythm else "normal",
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.6},
        )
    low, high = total[0].min() / 5, max(total[2].max(), float(periodogram.max()))
    ax.set(xlim=seen[[0, -1]], ylim=(low, high * (high / low) ** 0.22))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    power, shown = prefixed_time_or_frequency(frequency_unit, seen[-1])
    ax.xaxis.set_major_formatter(partial(_tick, power=power))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(label("Frequency", shown))
    label_squared(
        ax.yaxis, "Power", unit, float(np.sqrt(np.trapezoid(total[1], grid))), frequency_unit
    )
    ax.set_title(plain(title), pad=24, size="medium")
    return add_caption(figure, axes, warnings)
