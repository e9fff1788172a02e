"""Figures and tables that a reader can use as they are."""

import pickle
from itertools import combinations
from xml.etree import ElementTree

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pm_cgpr as cg
from pm_cgpr.plots.units import prefixed
from tests.helpers import NOISY, TIMES, modulated, quick_fit

VOLTS = {"fV": 1e-15, "pV": 1e-12, "nV": 1e-9, "µV": 1e-6, "mV": 1e-3, "V": 1, "kV": 1e3, "MV": 1e6}


@pytest.fixture(scope="module")
def fit():
    return quick_fit(2e-5 * NOISY[:400], unit="V", noise="ou", draws=50, priors={"ou_time": 0.1})


def band_share(ax):
    """The median height of the shaded band, as a share of the panel's."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return np.median([np.ptp(y[x == at]) for at in np.unique(x)]) / np.ptp(ax.get_ylim())


@given(st.floats(-8, 5), st.sampled_from(["V", "mV", "µV"]))
def test_a_prefix_keeps_the_size_and_makes_it_readable(exponent, unit):
    power, shown = prefixed(unit, 10**exponent)
    assert 10.0**power * VOLTS[unit] == pytest.approx(VOLTS[shown], rel=1e-9, abs=0)
    assert -1.001 <= exponent - power <= 4


def test_volts_read_as_microvolts_and_are_drawn_as_volts(fit):
    ax = pickle.loads(pickle.dumps(fit.plot())).axes[1]
    assert ax.get_ylabel() == "Amplitude (µV)"
    assert ax.yaxis.get_major_formatter()(25e-6) == "25"
    t, amplitude = ax.lines[0].get_data()
    np.testing.assert_allclose(amplitude, 2e-5 * modulated(t)[1], atol=1.5e-5)
    spectrum = fit.plot_spectrum().axes[0]
    assert "µV² per Hz" in spectrum.get_ylabel()
    assert spectrum.yaxis.get_major_formatter()(1e-10) == "$10^{2}$"
    assert np.ptp(spectrum.get_xlim()) < 3 * (13 - 8)
    density, colour_bar = fit.plot_density().axes
    assert "µV" in density.get_xlabel()
    assert "%" in colour_bar.get_ylabel()


def test_the_band_of_the_phase_can_be_seen_at_forty_cycles(fit):
    assert band_share(fit.plot().axes[3]) > 0.03
    assert band_share(cg.plot_bands(fit.bands()).axes[2]) > 0.03


def test_the_band_of_a_sweep_gets_a_panel_of_its_own():
    draws = 5 + 4 * TIMES + np.random.default_rng(0).normal(0, 0.02, (200, 1))
    frequency = xr.DataArray(draws, {"time": TIMES}, ("draw", "time"), name="frequency")
    path, magnified = cg.plot_bands(cg.bands(frequency)).axes
    assert band_share(path) < 0.01 < 0.3 < band_share(magnified)


def test_derived_draws_get_bands_and_a_plot(fit):
    power = fit.latent(40)["amplitude"] ** 2
    found = cg.bands(power.rename(None), prob=0.8)
    np.testing.assert_allclose(found, power.quantile([0.1, 0.5, 0.9], ("chain", "draw")))
    (ax,) = cg.plot_bands(found).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), found[1])
    assert "80%" in ax.get_title("right")
    (ax,) = cg.plot_bands(cg.bands(power.mean("time"))).axes
    assert ax.lines[0].get_ydata() == pytest.approx(float(power.mean("time").median()))
    assert len(cg.plot_bands(found.expand_dims(trial=3)).axes[0].lines) == 3
    with pytest.raises(ValueError, match="isel"):
        cg.plot_bands(found.expand_dims(trial=30))
    with pytest.raises(TypeError, match="a result of bands"):
        cg.plot_bands(power)


def test_every_plot_draws_into_the_users_axes(fit):
    trials = quick_fit(NOISY[:300].reshape(3, 100), draws=10, pooling="none")
    plots = [
        *[(fit.plot, 4), (fit.plot, 5), (fit.plot_spectrum, 1), (fit.plot_residuals, 3)],
        *[(fit.plot_kernel, 2), (fit.plot_density, 1), (trials.plot, 2), (trials.plot_trials, 3)],
        (lambda axes: cg.plot_bands(fit.bands(), axes=axes), 3),
        (lambda axes: cg.plot_compare(cg.compare({"a": fit, "b": fit}), axes=axes), 1),
    ]
    for plot, count in plots:
        figure, axes = plt.subplots(count)
        assert plot(axes=axes) is figure
        assert all(ax.has_data() for ax in np.ravel(axes))
    assert len(plt.get_fignums()) == len(plots)
    with pytest.raises(ValueError, match="4 or 5 axes"):
        fit.plot(axes=plt.subplots(2)[1])


def test_a_notebook_shows_a_table_and_arviz_can_skip_the_helpers(fit):
    rows = [[cell.text for cell in row] for row in ElementTree.XML(fit._repr_html_()).iter("tr")]
    (median,) = (float(row[1]) for row in rows if row[0] == "center_frequency")
    assert median == pytest.approx(fit.summary().loc["center_frequency", "median"], abs=0.06)
    shown = set(az.summary(fit.idata, var_names=fit.var_names).index)
    assert {"coherence_time", "noise_sd"} <= shown
    assert not {"excess_cycles", "noise_sd_excess", "ou_time"} & shown


@pytest.fixture(scope="module")
def call():
    """As brief and as high as a bat's."""
    t = np.arange(400) * 7e-6
    y = np.cos(2 * np.pi * (38e3 * t - 3e6 * t**2)) + np.random.default_rng(0).normal(0, 0.05, 400)
    return quick_fit(y, fs=1 / 7e-6, band=(15e3, 45e3), draws=25)


def overprinted(figure):
    figure.canvas.draw()
    parts = [x for ax in figure.axes for x in (ax.yaxis.label, ax.xaxis.label) if x.get_text()]
    parts += [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    for ax in figure.axes:
        titles = {ax.get_title(side) for side in ("left", "center", "right")} - {""}
        parts += [x for x in ax.findobj(plt.Text) if x.get_text() in titles]
    boxes = {x: x.get_window_extent() for x in parts}
    for x in parts:  # blank last lines only lift a title
        if isinstance(x, plt.Text) and x.get_text().endswith("\n"):
            boxes[x].y0 += boxes[x].height * (1 - 1 / (x.get_text().count("\n") + 1))
    return [(a, b) for a, b in combinations(parts, 2) if boxes[a].padded(-1).overlaps(boxes[b])]


@pytest.mark.slow
def test_a_brief_high_call_is_drawn_in_milliseconds_and_kilohertz(call):
    figure = call.plot()
    assert not overprinted(figure)
    frequency, phase = figure.axes[4], figure.axes[6]
    assert (frequency.get_ylabel(), phase.get_xlabel()) == ("Frequency (kHz)", "Time (ms)")
    assert frequency.yaxis.get_major_formatter()(30_000) == "30"
    assert phase.xaxis.get_major_formatter()(0.0005) == "0.5"
    assert call.plot_spectrum().axes[0].get_xlabel() == "Frequency (kHz)"
    assert call.plot_residuals().axes[0].get_xlabel() == "Time (ms)"


@pytest.mark.parametrize("width", [2.8, 4, 9])
def test_nothing_overprints_in_narrow_axes(fit, width):
    figure, axes = plt.subplots(4, figsize=(width, 6), layout="constrained")
    fit.plot(axes=axes, average=0.5, spectrogram=True)
    assert not overprinted(figure)
    assert axes[0].get_legend().get_window_extent().x1 <= axes[0].get_window_extent().x1
