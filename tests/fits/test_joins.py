"""Phase is not carried across a join of two recordings."""

import mne
import numpy as np
import pytest
from scipy import stats

import pm_cgpr as cg
from pm_cgpr.inference.density import Density
from tests.helpers import median_of, quick_fit, table_kernel


def joined(fs=100, seconds=5, sweep=0.0):
    """A tone whose phase jumps by 2 radians at the join, and that phase."""
    t = np.arange(2 * seconds * fs) / fs
    phase = 2 * np.pi * (10 * t + sweep * t**2 / 2) + 2.0 * (t >= seconds)
    y = np.cos(phase) + 0.05 * np.random.default_rng(0).standard_normal(len(t))
    info = mne.create_info(1, fs, "misc")
    raws = [mne.io.RawArray(x[None], info, verbose="error") for x in np.split(y, 2)]
    return mne.concatenate_raws(raws, verbose="error"), phase


def phase_error(fit, phase):
    found = fit.bands(draws=40)["phase"].sel(bound="median").values
    return np.abs(np.angle(np.exp(1j * (found - phase))))


def test_a_tone_stays_coherent_and_the_fit_saves(tmp_path):
    raw, phase = joined()
    fit = quick_fit(raw, fs=None)
    assert median_of(fit, "coherence_time") > 10
    assert median_of(quick_fit(raw.get_data()[0]), "coherence_time") < 1
    assert phase_error(fit, phase).max() < 0.05
    assert "2 unrelated stretches" in str(fit)
    fit.save(tmp_path / "fit.nc")
    assert phase_error(cg.load(tmp_path / "fit.nc", progressbar=False), phase).max() < 0.05


def test_the_likelihood_is_that_of_the_stretches_apart():
    raw, _ = joined(seconds=1)
    priors = {"center_frequency": 10, "coherence_time": 3, "scale": 1, "noise_sd": 0.1, "offset": 0}
    fit, t = quick_fit(raw, fs=None, envelope="matern32", priors=priors), np.arange(100) / 100
    covariance = table_kernel([(1, 3, 10, 2)], t[:, None] - t).real + 0.01 * np.eye(100)
    exact = stats.multivariate_normal(cov=covariance).logpdf(raw.get_data().reshape(2, 100)).sum()
    assert Density(fit.model)(np.empty(0))[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_a_sweep_runs_on_through_a_join_and_its_phase_does_not():
    raw, phase = joined(sweep=1.5)
    fit = quick_fit(raw, fs=None, band=(5, 35))
    assert "warp_size" in fit.summary().index
    assert phase_error(fit, phase).max() < 0.1


def test_a_join_outlasts_decimation():
    raw, phase = joined(fs=8000, seconds=1)
    fit = quick_fit(raw, fs=None)
    assert "Decimated" in str(fit)
    assert phase_error(fit, phase).max() < 0.05


def test_a_solver_that_cannot_honour_it_warns():
    fit = quick_fit(joined()[0], fs=None, solver="toeplitz")
    assert any("joined from several" in message for message in fit.warnings)


@pytest.mark.slow
def test_short_recordings_hours_apart_give_an_honest_frequency():
    t = (3600 * np.arange(24)[:, None] + np.arange(100) / 50).ravel()
    y = np.cos(2 * np.pi * 10.1234 * t) + np.random.default_rng(0).normal(0, 0.3, t.size)
    fit = quick_fit(y, t=t)
    _, lower, upper = fit.summary().loc["center_frequency"].iloc[:3]
    assert 10.1 < lower < 10.1234 < upper < 10.15
    assert "24 unrelated stretches" in str(fit)
