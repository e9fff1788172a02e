"""What each of a fit's plots shows."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pm_cgpr import polar
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.recording import Recording
from pm_cgpr.data.spectrogram import Grid, Spectrogram
from pm_cgpr.families.parameters import typical
from pm_cgpr.families.spectra import mean_kernels, median_point
from pm_cgpr.plots import plain
from pm_cgpr.plots.bands import Backdrop, averaging_note, plot_bands
from pm_cgpr.plots.canvas import AnyAxes, figure_of, users_axes
from pm_cgpr.plots.kernel import plot_kernel
from pm_cgpr.plots.lettering import fit_lettering
from pm_cgpr.plots.population import plot_population
from pm_cgpr.plots.residuals import plot_residuals
from pm_cgpr.plots.spectrum import plot_spectrum
from pm_cgpr.plots.trial_values import plot_density, plot_trial_values
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.priors.hyperpriors import RHYTHM
from pm_cgpr.priors.settings import Band, Settings
from pm_cgpr.results.across import baseline_times
from pm_cgpr.results.cycles import with_lead
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.results.query import DRAWS, Query
from pm_cgpr.results.report import unit_of
from pm_cgpr.results.state import FitState

_DENSITY_VALUES = 1_000_000
_FLOOR_NOTE = (
    "The data are low-passed. The white noise is held at a\n"
    "floor above their stop band, so replicates are rougher."
)


def _time_unit(recording: Recording) -> str | None:
    if recording.clock.dtype and recording.clock.dtype.startswith("datetime"):
        start = np.datetime_as_string(recording.clock.to_user(0.0), "auto")
        return f"{recording.time_unit} since {start}"
    return recording.time_unit


def _backdrop(settings: Settings, trial: int, band: Band, bands: xr.Dataset) -> Backdrop:
    """Over the band, under a window as short as the frequency's changes ask for."""
    recording, t = settings.working, bands["time"].values
    frequency = np.nan_to_num(bands["frequency"].sel(bound="median").values, nan=band.middle)
    coarse = np.interp(np.linspace(t[0], t[-1], 41), t, frequency)
    pace = np.quantile(np.abs(np.diff(coarse)), 0.75) * 40 / np.ptp(t)  # frequency per time
    window = max(1.5 / np.sqrt(pace + 1e-300), 2 / np.median(frequency))
    window = min(window, np.ptp(t) / 5, recording.duration / 5)
    found = Spectrogram.of(Grid.of(recording, 1.5 * band.high, trial), window)
    step = found.frequency[1]
    shown = (found.frequency > band.low - step) & (found.frequency < band.high + step)
    return Backdrop(
        t=found.t + recording.origin, frequency=found.frequency[shown], power=found.power[:, shown]
    )


def bands(
    fit: FitState,
    *,
    window: Any,
    prob: float,
    trial: Any,
    spectrogram: bool | None,
    average: Any,
    reference_period: Any,
    as_period: bool,
    axes: AnyAxes,
) -> Figure:
    recording, trials, posterior = fit.recording, fit.recording.trials, fit.posterior
    picked = recording.pick(trial)
    one_trial = trial is not None and np.ndim(trial) == 0
    if trials and not one_trial:
        raise ValueError("A spectrogram is that of one trial. Name it with trial=.")
    if trials and window is None and np.isfinite(trials.spans[picked[0]]).any():
        window = np.clip(trials.spans[picked[0]], *recording.all_times[[0, -1]])

    def bands_at(t: np.ndarray | None) -> xr.Dataset:
        found = fit.bands(Query(t=t, trial=trial, average=average), prob)
        if t is None or np.ptp(t) > 0.99 * np.ptp(shown):  # a close-up shows the phase itself
            found = with_lead(fit, found, trial, reference_period)
        found["time"].attrs["units"] = _time_unit(recording)
        return found.assign_attrs(period_unit=recording.time_unit or "") if as_period else found

    asked = recording.times_to_plot(window)
    shown = recording.all_times if asked is None else asked
    whole = bands_at(asked)
    settings = fit.model.settings
    ((t, y),) = settings.shown.series(picked)
    offset = y.mean() if trials else float(posterior["offset"].median())
    at = {"trial": picked[0], "condition": trials.codes[picked[0]]} if trials else {}
    centers = posterior["center_frequency"].isel(at, missing_dims="ignore")
    centers, names = centers.median(("chain", "draw")), fit.model.settings.rhythm_names or [""]
    panels: Any
    if axes is None:
        figure = plt.figure(layout="constrained")
        panels = figure.subfigures(1, len(names), squeeze=False)[0] if names[0] else [figure]
    else:
        panels = users_axes(axes, [4, 5], len(names)).T
        figure = figure_of(panels[0, 0])
    width = 0.0
    if spectrogram is None:
        spectrogram = fit.model.frequency_moves and not recording.is_sparse(settings.top_band.high)
    for panel, name, band in zip(panels, names, settings.bands, strict=True):
        own = {"rhythm": name} if name else {}
        width += plot_bands(
            panel,
            t + recording.origin,
            y - offset,
            whole.sel(own),
            float(centers.sel(own)),
            lambda times, own=own: bands_at(times).sel(own),  # type: ignore[misc]
            _backdrop(settings, picked[0], band, whole.sel(own)) if spectrogram else None,
        )
        if name and axes is None:
            panel.suptitle(plain(name))
        elif name:
            caption = f"{plain(name)}: {panel[0].get_title('right')}"
            panel[0].set_title(caption, loc="right", fontsize="medium")
    if axes is None:
        figure.set_size_inches(width * (1 if len(names) == 1 else 0.8), 8)
    fit_lettering(figure.axes if axes is None else panels.flat)
    return figure


def population(
    fit: FitState, window: Any, prob: float, trial: Any, baseline: Any, average: Any, axes: AnyAxes
) -> Figure:
    check_interval(prob, "eti")
    recording, trials = fit.recording, fit.recording.trials
    assert trials is not None
    picked, t = recording.pick(trial), recording.times_to_plot(window)
    count = max(DRAWS, int(np.ceil(5 / (1 - prob))))
    draws = fit.rhythm.across(
        Query(draws=count, t=t, trial=trial, baseline=baseline, average=average)
    )
    draws["time"].attrs["units"] = _time_unit(recording)
    tested = [x for x in ("amplitude_change", "amplitude_contrast") if x in draws]
    within = baseline_times(recording, baseline)
    codes, (starts, ends) = trials.codes[picked], trials.spans[picked].T[..., None]
    is_running = (starts <= draws["time"].values) & (draws["time"].values <= ends)
    figure = plot_population(
        pointwise=polar.bands(draws, prob),
        simultaneous=polar.bands(draws[tested], prob, simultaneous=True) if tested else None,
        counts=np.array([is_running[codes == x].sum(axis=0) for x in np.unique(codes)]),
        units="trials" if trials.subjects is None else "subjects",
        baseline=None if within is None else (within[0], within[-1]),
        given=axes,
    )
    notes = ["PRIOR, not fitted"] * fit.is_prior + ([averaging_note(draws)] if average else [])
    if notes and axes is None:
        figure.suptitle("; ".join(notes), fontsize="medium")
    return figure


def spectrum(fitted: Fitted, prob: float, trial: Any, axes: AnyAxes) -> Figure:
    settings, recording, highest = fitted.settings, fitted.recording, fitted.highest_shown
    found = fitted.spectrum(prob, trial, highest)
    data = Periodogram.of(settings.working, highest, recording.pick(trial))
    shown = data.frequency <= highest
    return plot_spectrum(
        (data.frequency[shown], data.power[shown]),
        (
            found["frequency"].values,
            np.stack([found[x] for x in ("rhythm", "background", "total")], 1),
        ),
        bands=[(band.low, band.high) for band in settings.bands],
        unit=recording.unit,
        frequency_unit=recording.frequency_unit,
        note=_FLOOR_NOTE if fitted.has_raised_floor else "",
        axes=axes,
    )


def residuals(fitted: Fitted, trial: Any, axes: AnyAxes) -> Figure:
    recording, picked = fitted.recording, fitted.recording.pick(trial)
    found, values = fitted.residual_spectrum(picked), fitted.residuals[picked]
    known = ~np.isnan(values)
    return plot_residuals(
        t=recording.t[np.nonzero(known)[1]] + recording.origin,
        values=values[known],
        frequency=found.frequency,
        power=found.power,
        values_per_step=found.values_per_step,
        bands=[(band.low, band.high) for band in fitted.settings.bands],
        time_unit=_time_unit(recording),
        frequency_unit=recording.frequency_unit,
        note=_FLOOR_NOTE if fitted.has_raised_floor else "",
        axes=axes,
    )


def kernel(fit: FitState, trial: Any, axes: AnyAxes) -> Figure:
    fit.rhythm.require()
    recording, point = fit.recording, median_point(fit.posterior)
    rhythm = mean_kernels(fit.rhythm.posterior, point, recording.pick(trial))[0]
    figure = plot_kernel(
        rhythm, None, recording.time_unit, recording.frequency_unit, unit=recording.unit, axes=axes
    )
    if fit.rhythm.posterior.is_modulated and axes is None:
        figure.suptitle("At the centre frequency, without the warp and the gain")
    return figure


def trial_values(fit: FitState, prob: float, axes: AnyAxes) -> Figure:
    fit.rhythm.require()
    trials, posterior = fit.recording.trials, fit.posterior
    if trials is None or "trial" not in posterior["scale"].dims:
        raise ValueError(
            "The trials have no values of their own. Fit (trial, time) data with pooling='partial' "
            "or 'none'."
        )
    own = polar.bands(posterior[list(RHYTHM)], prob)
    population = polar.bands(xr.Dataset({x: typical(posterior, x) for x in RHYTHM}), prob)
    units = {name: unit_of(name, fit.recording) for name in RHYTHM}
    return plot_trial_values(own, population, trials.codes, units, axes)


def density(fit: FitState, trial: Any, axes: AnyAxes) -> Figure:
    recording = fit.recording
    fit.rhythm.require()
    kernels, _ = fit.rhythm.posterior.kernels(median_point(fit.posterior), 0)
    if not kernels[0].differentiable:
        raise ValueError("A Matérn 1/2 envelope has no instantaneous frequency. Use another.")
    count = len(recording.pick(trial))
    t = recording.t[:: 1 + count * len(recording.t) // _DENSITY_VALUES] + recording.origin
    draws = int(np.clip(_DENSITY_VALUES // (count * len(t)), 1, 400))
    return plot_density(fit.rhythm.latent(Query(draws=draws, t=t, trial=trial)), axes)
