"""Residuals over time, their spectrum and their distribution, each beside what noise would give."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from pm_cgpr.plots import BACKGROUND, DATA, INK, RHYTHM, label
from pm_cgpr.plots.canvas import AnyAxes, figure_of, users_axes
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_time_or_frequency

_BLOCKS, _BINS, _MOST_POINTS = 30, 40, 20_000
_EXPECTED: dict[str, Any] = {"color": BACKGROUND, "alpha": 0.25, "linewidth": 0}


def _range_of_means(count: np.ndarray) -> np.ndarray:
    """Where the mean of that many squared standard normals lies, 99 times in 100."""
    return stats.chi2.ppf([[0.005], [0.995]], count) / count


def _over_time(ax: Axes, t: np.ndarray, values: np.ndarray) -> None:
    shown = (np.arange(len(t)) % (1 + len(t) // _MOST_POINTS) == 0) | (np.abs(values) > 3)
    ax.plot(t[shown], values[shown], ".", color=DATA, markersize=2, rasterized=True)
    blocks = np.array_split(np.argsort(t), int(np.clip(len(t) // 15, 1, _BLOCKS)))
    middles = [t[x].mean() for x in blocks]
    expected = np.sqrt(_range_of_means(np.array(list(map(len, blocks)))))
    ax.fill_between(middles, *expected, **_EXPECTED, zorder=3, label="99% range if the model suits")
    sizes = [np.sqrt(np.mean(values[x] ** 2)) for x in blocks]
    ax.plot(middles, sizes, color=INK, linewidth=1.2, zorder=4, label="local root mean square")
    ax.axhline(0, color=INK, linewidth=0.4)
    ax.set_ylabel("Residual (standard deviations)")
    legend_above(ax)


def _spectrum(ax: Axes, frequency: np.ndarray, power: np.ndarray, values_per_step: float) -> None:
    """`power` is over that of white noise."""
    edges = np.unique(np.geomspace(1, len(power) + 1, _BINS).astype(int) - 1)
    edges = edges[(edges == 0) | (edges * values_per_step >= 8)]
    edges = edges if len(edges) > 1 else np.array([0, len(power)])
    counts = np.diff(edges)
    middles, means = (
        np.add.reduceat(x[: edges[-1]], edges[:-1]) / counts for x in (frequency, power)
    )
    ax.fill_between(middles, *_range_of_means(np.maximum(counts * values_per_step, 2)), **_EXPECTED)
    ax.plot(middles, means, ".-", color=INK, linewidth=1)
    ax.set(xscale="log", yscale="log", ylabel="Power over white noise's")


def _distribution(ax: Axes, values: np.ndarray) -> None:
    count = len(values)
    ends = np.unique(np.geomspace(1, (count + 1) / 2, 150).astype(int))
    ranks = np.union1d(ends, count + 1 - ends)
    normal = stats.norm.ppf((ranks - 0.5) / count)
    expected = stats.norm.ppf(stats.beta.ppf([[0.005], [0.995]], ranks, count + 1 - ranks))
    ax.fill_between(normal, *expected, **_EXPECTED)
    ax.plot(normal, np.sort(values)[ranks - 1], ".", color=INK, markersize=3)
    ax.set(xlabel="Quantile of the standard normal", ylabel="Quantile of the residuals")


def plot_residuals(
    *,
    t: np.ndarray,
    values: np.ndarray,
    frequency: np.ndarray,
    power: np.ndarray,
    values_per_step: float,
    bands: list[tuple[float, float]],
    time_unit: str | None,
    frequency_unit: str,
    note: str,
    axes: AnyAxes,
) -> Figure:
    """`values_per_step` is how many independent values lie behind each step of `frequency`."""
    if axes is None:
        figure = plt.figure(figsize=(9, 6), layout="constrained")
        axes = list(figure.subplot_mosaic("tt;sd").values())
    over_time, spectrum, distribution = users_axes(axes, [3])[:, 0]
    _over_time(over_time, t, values)
    label_time_or_frequency(over_time.xaxis, "Time", time_unit)
    _spectrum(spectrum, frequency, power, values_per_step)
    spectrum.set_xlabel(label("Frequency", frequency_unit))
    for low, high in bands:
        spectrum.axvspan(low, high, color=RHYTHM, alpha=0.1, linewidth=0)
    spectrum.set_title("blue: the band", loc="right", fontsize="small")
    spectrum.text(0.03, 0.04, note, transform=spectrum.transAxes, fontsize="small")
    _distribution(distribution, values)
    for ax in (over_time, spectrum, distribution):
        ax.spines[["top", "right"]].set_visible(False)
    fit_lettering([over_time, spectrum, distribution])
    return figure_of(over_time)
