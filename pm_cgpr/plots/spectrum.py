"""The fitted spectra over the data's periodogram."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from pm_cgpr.plots import BACKGROUND, DATA, INK, RHYTHM, label


def plot_spectrum(
    data: tuple[np.ndarray, np.ndarray],
    fitted: tuple[np.ndarray, np.ndarray],
    bands: list[tuple[float, float]],
    units: tuple[str | None, str],
) -> Figure:
    """`fitted` holds frequencies and (bound, [rhythm, background, sum], frequency)."""
    figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    frequency, power = data
    ax.plot(frequency, power, color=DATA, linewidth=0.4, alpha=0.5, label="periodogram")
    edges = np.unique(np.geomspace(1, len(power) + 1, 120).astype(int) - 1)
    averaged = [np.add.reduceat(x, edges[:-1]) / np.diff([*edges[:-1], len(x)]) for x in data]
    ax.plot(*averaged, color="#606060", linewidth=0.8, label="its local mean")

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

    total, (unit, frequency_unit) = quantiles[1, 2], units
    ax.set(xscale="log", yscale="log", xlim=(max(frequency[0], min(bands)[1] / 200), frequency[-1]))
    ax.set_ylim(max(total.min() / 30, total.max() / 1e9), 5 * max(total.max(), averaged[1].max()))
    ax.set_xlabel(label("Frequency", frequency_unit))
    ax.set_ylabel(label("Power", f"{unit or 'data'}² per {frequency_unit}"))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=6, frameon=False, columnspacing=1.2)
    return figure
