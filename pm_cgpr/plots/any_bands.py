"""Any result of `bands`, with a panel for each quantity."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pm_cgpr.plots import COLORS, RHYTHM, curves, plain
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_axis, label_time_or_frequency, label_times
from pm_cgpr.polar.intervals import time_dim

_NAMES = {"real": "Real part", "imag": "Imaginary part", "itpc": "Inter-trial\nphase coherence"}
_IN_THE_DATAS_UNIT = ("amplitude", "mean_amplitude", "real", "imag", "waveform", "background")


def _other_dims(band: xr.DataArray) -> list[str]:
    return [str(dim) for dim in band.dims if dim not in ("bound", "time")]


def _labelled_slices(band: xr.DataArray) -> list[tuple[str, np.ndarray]]:
    """One for each combination of the dims other than bound and time."""
    dims, found = _other_dims(band), []
    for index in np.ndindex(*(band.sizes[dim] for dim in dims)):
        at = dict(zip(dims, index, strict=True))
        name = ", ".join(f"{dim} {band[dim].values[k]}" for dim, k in at.items())
        found.append((plain(name), band.isel(at).transpose("bound", ...).values))
    return found


def _quantities(bands: xr.Dataset) -> list[str]:
    names = [str(name) for name, x in bands.items() if "bound" in x.dims]
    if "amplitude" in names:  # with the phase, it says the same
        names = [name for name in names if name not in ("real", "imag")]

    def count(name: str) -> int:
        return math.prod(bands.sizes[dim] for dim in _other_dims(bands[name]))

    shown = [x for x in names if "time" not in bands[x].dims or count(x) <= len(COLORS)]
    if not shown:
        dim = _other_dims(bands[names[0]])[0]
        raise ValueError(
            f"These bands hold {count(names[0])} curves, and a panel shows at most {len(COLORS)}. "
            f"Pick some, as with bands.isel({dim}=[0, 1])."
        )
    return shown


def _title(name: str, band: xr.DataArray) -> str:
    title = _NAMES.get(name, name[0].upper() + name[1:].replace("_", " "))
    if (count := band.attrs.get("trials", 0)) > 1 and "condition" not in band.coords:
        return f"{title}\nof {count} trials"
    return title


def _intervals(ax: Axes, band: xr.DataArray) -> None:
    """For a quantity that has no time."""
    names, values = zip(*_labelled_slices(band), strict=True)
    places, (lower, median, upper) = np.arange(len(names)), np.transpose(values)
    ax.vlines(places, lower, upper, color=RHYTHM)
    ax.plot(places, median, "o", color=RHYTHM, markersize=4)
    step = 1 + len(names) // 8
    ax.set_xticks(places[::step], names[::step])


def _phase(ax: Axes, bands: xr.Dataset) -> None:
    t, slices = bands["time"].values, _labelled_slices(bands["phase"])
    if len(slices) > 1:  # sawteeth would hide each other
        for (_, phase), color in zip(slices, COLORS, strict=False):
            curves.less_median(ax, t, phase, "Phase", "rad", color)
        return
    known = ~np.isnan(slices[0][1][1])
    t, phase = t[known], slices[0][1][:, known]
    since = (t - t[0]).astype(float)
    if "frequency" in bands and t.dtype.kind == "f" and bands["frequency"].notnull().any():
        cycles = float(bands["frequency"].sel(bound="median").median()) * since
    else:
        cycles = np.ptp(np.unwrap(phase[1])[[0, -1]]) / (2 * np.pi) * since / (since[-1] or 1)
    curves.phase_band(ax, t, phase, cycles, 1.0, "a steady rhythm")


def _curves(ax: Axes, name: str, band: xr.DataArray) -> None:
    t, slices = band["time"].values, _labelled_slices(band)
    for (own, values), color in zip(slices, COLORS, strict=False):
        if name == "frequency" and len(slices) == 1:
            curves.frequency_band(ax, t, values, 1.0)
        else:
            curves.ribbon(ax, t, values, 1.0, own, color)
    if name == "frequency" and len(slices) > 1 and band.notnull().any():
        curves.limit_to_bulk(ax, np.hstack([values for _, values in slices]))
    if name in ("amplitude", "mean_amplitude", "itpc"):
        ax.set_ylim(0, 1 if name == "itpc" else None)
    if len(slices) > 1:
        legend_above(ax, columns=4)


def plot_bands(
    bands: xr.Dataset | xr.DataArray,
    *,
    unit: str | None = None,
    time_unit: str | None = None,
    axes: AnyAxes = None,
) -> Figure:
    """Draw a result of `bands` or `Fit.bands`, with a panel for each quantity in it.

    `real` and `imag` are left out beside `amplitude`. Trials, rhythms and conditions get a colour
    each, and a quantity with more than eight curves is left out. One without a time shows as
    intervals.

    Parameters
    ----------
    bands : xarray.Dataset or DataArray
        Over (bound, ..., time). Select from it first to draw less.
    unit, time_unit : str, optional
        Labels for the data's unit and the times', where `bands` has none.
    axes : matplotlib Axes, optional
        One for each quantity, to draw into.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(7) * pm.gp.cov.Matern32(1, 1))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> latent = gp.sample_latent()
    >>> figure = cg.plot_bands(cg.bands(latent), unit="V", time_unit="s")
    >>> figure = cg.plot_bands(cg.bands((latent["amplitude"] ** 2).rename("power")))
    """
    if isinstance(bands, xr.DataArray):
        bands = bands.to_dataset(name=bands.name or "value").assign_attrs(bands.attrs)
    if not isinstance(bands, xr.Dataset) or bands.sizes.get("bound") != 3:
        raise TypeError("plot_bands takes a result of bands, as in plot_bands(bands(latent)).")
    if (dim := time_dim(bands)) != "time":
        bands = bands.drop_indexes("time", errors="ignore").swap_dims({dim: "time"})
    names = _quantities(bands)
    if "time" in bands.dims:
        bands = bands.sortby("time")
        time_unit = bands["time"].attrs.get("units", time_unit)
    units: dict[str, str | None] = dict.fromkeys(_IN_THE_DATAS_UNIT, unit)
    units["frequency"] = "Hz" if time_unit == "s" else time_unit and f"cycles/{time_unit}"
    # A sweep's band is thinner than its line, so it gets a second panel.
    rows = [(name, False) for name in names]
    is_one_curve = "frequency" in names and bands["frequency"].dims == ("bound", "time")
    if axes is None and is_one_curve and curves.is_too_thin(bands["frequency"].values):
        rows.insert(names.index("frequency") + 1, ("frequency", True))
    all_have_time = all("time" in bands[name].dims for name in names)
    figure, grid = panels(axes, len(rows), 1, (8, 0.9 + 1.8 * len(rows)), sharex=all_have_time)
    for ax, (name, is_magnified) in zip(grid[:, 0], rows, strict=True):
        band = bands[name]
        own_unit = band.attrs.get("units", units.get(name))
        if "time" not in band.dims:
            _intervals(ax, band)
        elif is_magnified:
            curves.less_median(ax, band["time"].values, band.values, "Frequency", own_unit)
            curves.limit_to_bulk(ax, band.values - band.values[1])
        elif name == "phase":
            _phase(ax, bands)
        else:
            _curves(ax, name, band)
        if not is_magnified and (name != "phase" or "time" not in band.dims):
            labelled = label_time_or_frequency if name == "frequency" else label_axis
            labelled(ax.yaxis, _title(name, band), own_unit)
        if "time" in band.dims:
            ax.margins(x=0)
            if not all_have_time:
                label_times([ax], time_unit)
    if all_have_time:
        label_times(list(grid[:, 0]), time_unit)
    if "prob" in bands.attrs:
        title = curves.band_title(bands.attrs["prob"], bands.attrs.get("kind"))
        grid[0, 0].set_title(title, loc="right", fontsize="medium")
    fit_lettering(grid.flat)
    if axes is None:
        figure.align_ylabels()
    return figure
