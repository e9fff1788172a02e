"""The data with the rhythm, and amplitude, frequency and phase with their bands."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from scipy import ndimage

from pm_cgpr.plots import BACKGROUND, DATA, INK, RHYTHM, WARNING, curves, plain
from pm_cgpr.plots.lettering import legend_above
from pm_cgpr.plots.units import (
    label_axis,
    label_time_or_frequency,
    label_times,
    prefixed_time_or_frequency,
)

_MOST_CYCLES = 45  # more than these blur together, and get a close-up
_CLOSE_UP_CYCLES = 12


@dataclass(frozen=True, kw_only=True)
class Backdrop:
    """A spectrogram to lay the frequency's band over."""

    t: np.ndarray
    frequency: np.ndarray
    power: np.ndarray  # (time, frequency)


def averaging_note(bands: xr.Dataset) -> str:
    unit = (bands["time"].attrs.get("units") or "time units").partition(" since ")[0]
    span = bands.attrs["average"]
    power, shown = prefixed_time_or_frequency(unit, span)
    return plain(f"running means over {span / 10**power:.3g} {shown}")


def _spectrogram(ax: Axes, backdrop: Backdrop, as_period: bool) -> None:
    rows = backdrop.frequency
    rows = 1 / np.maximum(rows, rows[-1] / 30) if as_period else rows
    decibels = 10 * np.ma.log10(np.ma.masked_less_equal(backdrop.power, 0))
    top = np.quantile(decibels.compressed(), 0.995)
    bottom = np.clip(np.ma.median(decibels), top - 50, top - 10)
    # The darkest grey stays light enough for the band to show on it.
    limits = {"vmin": bottom, "vmax": top + 0.6 * (top - bottom)}
    ax.pcolormesh(
        backdrop.t,
        rows,
        decibels.filled(bottom).T,
        shading="gouraud",
        cmap="Greys",
        **limits,
        zorder=0,
        rasterized=True,
    )
    ax.set_ylim(rows.min(), rows.max())


def _levelled(t: np.ndarray, y: np.ndarray, frequency: float) -> tuple[np.ndarray, str]:
    """The data to show and their label. A drift that would dwarf the rhythm is taken out."""
    cycles = (t - t[0]) * frequency
    if len(t) < 4 * cycles[-1] or cycles[-1] < 6:
        return y, "Data less offset"
    cell = np.rint(4 * cycles).astype(np.intp)
    # A straight line around each time, under a Gaussian window that the rhythm cannot pass.
    count, *sums = (
        ndimage.gaussian_filter1d(np.bincount(cell, x), 4, mode="constant")
        for x in (np.ones(len(t)), cycles, cycles**2, y, cycles * y)
    )
    middle, square, level, product = (x[cell] / count[cell] for x in sums)
    slope = (product - middle * level) / np.maximum(square - middle**2, 0.1)
    drift = level + slope * (cycles - middle)
    if np.median(np.abs(drift)) > np.median(np.abs(y - drift)):
        return y - drift, "Data less drift"
    return y, "Data less offset"


def _data(
    ax: Axes, t: np.ndarray, y: np.ndarray, span: np.ndarray, frequency: float, width: float
) -> None:
    """A line that breaks at gaps, or dots where the samples are too sparse for one."""
    inside = (t >= span[0]) & (t <= span[1])
    if len(t) < 4 * frequency * (t[-1] - t[0]):
        ax.plot(t[inside], y[inside], ".", color=INK, markersize=3, label="data", zorder=5)
        return
    t, y = t[inside], y[inside]
    gaps = 1 + np.flatnonzero(np.diff(t) > 1 / (3 * frequency))
    t, y = np.insert(t, gaps, np.nan), np.insert(y, gaps, np.nan)
    ax.plot(t, y, color=DATA, linewidth=width, label="data")


def _ignore_outliers(ax: Axes, y: np.ndarray, amplitude: float) -> None:
    """A few wild samples run off the panel, rather than flatten the rest."""
    reach = 1.5 * max(np.quantile(np.abs(y), 0.95), amplitude)
    if np.abs(ax.get_ylim()).max() > 4 * reach:
        ax.set_ylim(-reach, reach)


def _periods(band: np.ndarray, frequency: float) -> np.ndarray:
    """Where the phase stands still there is no period, and the band runs off the panel."""
    return 1 / np.maximum(band[::-1], frequency / 20)


def _column(
    axes: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    bands: xr.Dataset,
    frequency: float,
    *,
    shown: str,
    size: float,
    last_time: float,
    is_close_up: bool,
) -> None:
    """`shown` names the data. The largest amplitude and time of any column set the units."""
    top, amplitude_ax, frequency_ax, *extra, phase_ax = axes
    times, unit = bands["time"].values, bands["amplitude"].attrs.get("units")
    detailed = np.ptp(times) * frequency <= _MOST_CYCLES
    width, amplitude = 1.1 if detailed else 0.8, bands["amplitude"].values
    _data(top, t, y, times[[0, -1]], frequency, 0.6 * width)
    if detailed:
        curves.ribbon(top, times, bands.get("waveform", bands["real"]).values, width, "rhythm")
    else:
        step = 1 + len(times) // curves.MOST_POINTS
        x, height = times[::step], amplitude[1, ::step]
        top.plot(x, height, color=RHYTHM, linewidth=width, label="rhythm's envelope")
        top.plot(x, -height, color=RHYTHM, linewidth=width)
    _ignore_outliers(top, y, amplitude[2].max())
    label_axis(top.yaxis, shown, unit, size)
    legend_above(top)

    curves.ribbon(amplitude_ax, times, amplitude, width)
    amplitude_ax.set_ylim(0, 1.1 * amplitude[2].max())
    label_axis(amplitude_ax.yaxis, "Amplitude", unit, size)

    band, name, rate_unit = bands["frequency"].values, "Frequency", bands["frequency"].units
    center, center_name = frequency, "centre frequency"
    if "period_unit" in bands.attrs:
        band, name, rate_unit = _periods(band, frequency), "Period", bands.period_unit
        center, center_name = 1 / frequency, "spectral period"
    curves.frequency_band(frequency_ax, times, band, width)
    label_time_or_frequency(frequency_ax.yaxis, name, rate_unit, center)
    if not extra and not np.isnan(band).all():
        frequency_ax.axhline(center, color=INK, linewidth=0.6, linestyle=":")
    if not extra and not is_close_up and not np.isnan(band).all():
        place = {"xy": (1, center), "xycoords": ("axes fraction", "data")}
        words = {"fontsize": "x-small", "color": INK, "ha": "right", "va": "bottom"}
        frequency_ax.annotate(center_name, **place, **words)
    for ax in extra if not np.isnan(band).all() else ():
        curves.less_median(ax, times, band, name, rate_unit)
        curves.limit_to_bulk(ax, band - band[1])

    phase = bands["phase"].values
    if is_close_up:
        curves.wrapped_phase(phase_ax, times, phase)
    elif "phase_lead" in bands:
        curves.ribbon(phase_ax, times, bands["phase_lead"].values, width)
        period = bands["phase_lead"].attrs["reference_period"]
        phase_ax.set_ylabel(f"Lead on a period\nof {period:g} (rad)")
        phase_ax.set_title("rising: the peaks come earlier", loc="right", fontsize="small", pad=2)
        if warning := bands["phase_lead"].attrs["warning"]:
            first = textwrap.shorten(warning.partition(". ")[0], 90)
            phase_ax.set_title(plain(first), loc="left", fontsize="x-small", pad=2, color=WARNING)
    else:
        cycles = frequency * (times - times[0])
        curves.phase_band(phase_ax, times, phase, cycles, width, center_name)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlim(times[0], times[-1])
    label_times(list(axes), bands["time"].attrs.get("units"), last_time)


def _new_axes(figure: FigureBase, columns: int, with_extra: bool) -> np.ndarray:
    """The extra row is made last, so that the others keep their places in `figure.axes`."""
    heights = [1, 1, 1.3, 0.8, 0.8] if with_extra else [1] * 4
    cells = figure.add_gridspec(
        len(heights), columns, height_ratios=heights, width_ratios=[2.6, 1][:columns]
    )
    axes = np.full((len(heights), columns), None)
    for row in [0, 1, 2, 4, 3] if with_extra else range(4):
        for column in range(columns):
            axes[row, column] = figure.add_subplot(cells[row, column], sharex=axes[0, column])
            axes[row, column].tick_params(labelbottom=row == len(heights) - 1)
    return axes


def _mark_close_up(axes: np.ndarray, span: np.ndarray) -> None:
    """By lines, since a shade could pass for a band or a spectrogram."""
    for ax in axes[:, 0]:
        for edge in span:
            ax.axvline(edge, color=BACKGROUND, linewidth=0.8, linestyle=(0, (4, 3)))
    for ax in axes[:, 1]:
        for side in ("left", "right"):
            ax.spines[side].set(visible=True, color=BACKGROUND, linestyle=(0, (4, 3)))
    axes[0, 1].set_title("close-up", loc="right", fontsize="medium", color=BACKGROUND)
    axes[-1, 1].locator_params(axis="x", nbins=4)


def plot_bands(
    target: FigureBase | np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    bands: xr.Dataset,
    frequency: float,
    bands_at: Callable[[np.ndarray], xr.Dataset],
    backdrop: Backdrop | None = None,
) -> float:
    """Draw into a figure or a column of axes, and return the width in inches that it should have.

    `bands_at` gives bands at other times, for where the samples are too few to show a cycle.
    """

    def resolved(start: float, end: float) -> xr.Dataset:
        part = bands.sel(time=slice(start, end))
        if np.diff([start, *part["time"].values, end]).max() * frequency < 1 / 8:
            return part
        return bands_at(np.linspace(start, end, int(30 * (end - start) * frequency) + 100))

    start, end = bands["time"].values[[0, -1]]
    views = [bands]
    if (end - start) * frequency <= _MOST_CYCLES:
        views = [resolved(start, end)]
    else:
        if np.diff(bands["time"]).max() > (end - start) / 100:  # show the bands widen in between
            views = [bands_at(np.union1d(bands["time"], np.linspace(start, end, 600)))]
        middle, half = t[np.abs(t - (start + end) / 2).argmin()], _CLOSE_UP_CYCLES / 2 / frequency
        middle = np.clip(middle, start + half, end - half)
        if isinstance(target, FigureBase):
            views.append(resolved(middle - half, middle + half))
    if isinstance(target, FigureBase):
        axes = _new_axes(target, len(views), curves.is_too_thin(views[0]["frequency"].values))
    else:
        axes = target[:, None]
    (y, shown), size = _levelled(t, y, frequency), float(bands["amplitude"].max())
    for k, view in enumerate(views):
        _column(
            axes[:, k],
            t,
            y,
            view,
            frequency,
            shown=shown,
            size=size,
            last_time=max(-start, end),
            is_close_up=k > 0,
        )
    title = curves.band_title(bands.attrs["prob"], bands.attrs.get("kind"))
    title = f"PRIOR, not fitted: {title}" if bands.attrs.get("of") == "prior" else title
    axes[0, 0].set_title(title, loc="right", fontsize="medium")
    if "average" in bands.attrs:
        for ax in axes[1:3, 0]:
            ax.set_title(averaging_note(bands), loc="left", fontsize="small", pad=2)
    if backdrop is not None:
        _spectrogram(axes[2, 0], backdrop, "period_unit" in bands.attrs)
        axes[2, 0].set_title("grey: spectrogram of the data", loc="right", fontsize="small", pad=2)
    if len(views) > 1:
        _mark_close_up(axes, views[1]["time"].values[[0, -1]])
    if isinstance(target, FigureBase):
        target.align_ylabels()
    return 6 + 3.5 * len(views)
