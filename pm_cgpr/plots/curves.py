"""One quantity over time, drawn so that its band can be seen. A band is (3, time)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pm_cgpr.plots import INK, RHYTHM, plain
from pm_cgpr.plots.units import label_time_or_frequency

MOST_POINTS = 12_000
_LEAST_WIDTH = 0.04  # of a panel's height; a thinner band hides behind its line
_MOST_WRAPPED_CYCLES = 6


def ribbon(
    ax: Axes, t: np.ndarray, band: np.ndarray, width: float, name: str = "", color: str = RHYTHM
) -> Line2D:
    step = 1 + len(t) // MOST_POINTS
    t, band = t[::step], band[:, ::step]
    ax.fill_between(t, band[0], band[2], color=color, alpha=0.28, linewidth=0)
    return ax.plot(t, band[1], color=color, linewidth=width, label=name)[0]


def is_too_thin(band: np.ndarray) -> bool:
    if np.isnan(band).all():
        return False
    reach = np.ptp(np.nanquantile(band[1], [0.02, 0.98]))
    return bool(np.nanmedian(band[2] - band[0]) < _LEAST_WIDTH * reach)


def limit_to_bulk(ax: Axes, band: np.ndarray) -> None:
    """Where the amplitude vanishes a frequency has no bounds to speak of: the axis ignores that."""
    low, high = np.nanquantile(band[0], 0.04), np.nanquantile(band[2], 0.96)
    if low < high:
        ax.set_ylim(low - 0.25 * (high - low), high + 0.25 * (high - low))


def frequency_band(
    ax: Axes, t: np.ndarray, band: np.ndarray, width: float, color: str = RHYTHM
) -> None:
    if np.isnan(band).all():
        note = "none: a Matérn 1/2 envelope has no derivative"
        ax.text(0.5, 0.5, note, ha="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    ribbon(ax, t, band, width, color=color)
    ax.ticklabel_format(axis="y", useOffset=False)
    limit_to_bulk(ax, band)


def less_median(
    ax: Axes, t: np.ndarray, band: np.ndarray, name: str, unit: str | None, color: str = RHYTHM
) -> None:
    ribbon(ax, t, band - band[1], 0.6, color=color)
    reach = float(np.nanquantile(band[2] - band[1], 0.9))
    label_time_or_frequency(ax.yaxis, f"{name} less its median", unit, reach)


def wrapped_phase(ax: Axes, t: np.ndarray, phase: np.ndarray, color: str = RHYTHM) -> None:
    """Each turn is drawn on past the panel's edges, so that no line joins π to -π."""
    turns = np.unwrap(phase[1]) - phase[1]
    for turn in np.unique(np.rint(turns / (2 * np.pi))):
        near = np.flatnonzero(np.abs(turns / (2 * np.pi) - turn) < 1.5)
        ribbon(ax, t[near], phase[:, near] + turns[near] - 2 * np.pi * turn, 1.0, color=color)
    ax.set_ylim(-np.pi, np.pi)
    ax.set_yticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    ax.set_ylabel("Phase (rad)")


def phase_band(
    ax: Axes, t: np.ndarray, phase: np.ndarray, cycles: np.ndarray, width: float, steady: str
) -> None:
    """Wrapped for a few cycles; else as its lead on a steady rhythm; else about its median.

    `cycles` is how far the steady rhythm has turned at each time, and `steady` is what it is.
    """
    if np.ptp(cycles) <= _MOST_WRAPPED_CYCLES:
        wrapped_phase(ax, t, phase)
        return
    lead = phase - phase[1] + np.unwrap(phase[1] - 2 * np.pi * cycles)
    if is_too_thin(lead):
        less_median(ax, t, phase, "Phase", "rad")
        return
    ribbon(ax, t, lead, width)
    ax.set_ylim(ax.get_ylim())  # or the line at zero would squeeze a band that lies far from it
    ax.axhline(0, color=INK, linewidth=0.6, linestyle=":")
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.set_title(f"dotted: in step with {plain(steady)}", loc="right", fontsize="small", pad=2)
    ax.set_ylabel(f"Phase lead on\n{plain(steady)} (rad)")


def band_title(prob: float, kind: str | None) -> str:
    return f"median and {prob:.0%} {'simultaneous ' * (kind == 'simultaneous')}band"
