"""Sweeps and bursts through `fit`."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import signal

import pm_cgpr as cg
from benchmarks import generate, moving
from pm_cgpr import simulate
from pm_cgpr.cli import main
from pm_cgpr.data.decimation import decimated_for_paths
from pm_cgpr.data.recording import Recording
from pm_cgpr.families.modulated.screening import find_sweep
from pm_cgpr.families.spectra import median_point, spectra
from pm_cgpr.fitting import request_from
from pm_cgpr.priors.settings import Settings
from tests.helpers import NOISY, quick_fit

T = np.arange(400) / 100
FREQUENCY = 6 + 5 * T
PHASE = 2 * np.pi * (6 * T + 2.5 * T**2)
NOISE = np.random.default_rng(0).standard_normal(len(T))
WANDERING = simulate.modulated_rhythm(np.random.default_rng(0), T).y
SWEEP = np.cos(PHASE) + 0.3 * NOISE


def sweep_fit(data=SWEEP, **options):
    return quick_fit(data, **{"band": (3, 40)} | options)


def is_modulated(fit):
    return "warp_size" in fit.summary().index


def says(fit, words):
    return any(words in message for message in fit.warnings)


def miss(fit, truth, name="frequency", **where):
    """The mean error, and the share covered."""
    lower, median, upper = fit.bands(draws=100)[name].sel(where).values
    return np.abs(median - truth).mean(), np.mean((lower < truth) & (truth < upper))


@pytest.fixture(scope="module")
def default():
    return cg.fit(SWEEP, 100, chains=2, draws=600, tune=200, random_seed=1, progressbar=False)


def test_the_defaults_follow_a_sweep_and_say_why(default):
    error, covered = miss(default, FREQUENCY)
    assert error < 0.1
    assert covered > 0.75
    assert not default.warnings
    assert "both, chosen as the rhythm moves" in str(default)
    assert {"center_frequency", "coherence_time", "scale"} <= set(default.idata.posterior)
    assert miss(sweep_fit(modulation=None), FREQUENCY)[0] > 10 * error


def test_bands_come_at_any_times_and_warn_of_a_far_forecast(default):
    times = np.array([2.345, 0.001, 4.05])
    found = default.bands(t=times, draws=40)["frequency"].sel(bound="median")
    np.testing.assert_allclose(found, 6 + 5 * times, atol=0.5)
    with pytest.warns(cg.FitWarning, match="too narrow for a forecast"):
        default.bands(t=[6.0], draws=8)


def test_a_saved_sweep_is_the_same(default, tmp_path):
    default.save(tmp_path / "fit.nc")
    loaded = cg.load(tmp_path / "fit.nc", progressbar=False)
    assert str(loaded) == str(default)
    xr.testing.assert_identical(loaded.bands(draws=8), default.bands(draws=8))


@pytest.mark.slow
def test_the_plot_has_a_spectrogram_for_a_moving_frequency(default):
    def has_one(figure):
        return any("spectrogram" in ax.get_title("right") for ax in figure.axes)

    steady = quick_fit()
    assert has_one(default.plot())
    assert not has_one(default.plot(spectrogram=False))
    assert has_one(steady.plot(spectrogram=True))
    assert not has_one(steady.plot())
    for plot in (default.plot_spectrum, default.plot_kernel, default.plot_density):
        assert plot().axes


def test_the_fitted_spectrum_spans_the_sweep(default):
    state = default._state
    point, trials = median_point(state.posterior), np.zeros(1, int)
    f, ((rhythm,), _) = spectra(state.recording, state.rhythm.posterior, [point], trials, 50)
    assert rhythm[(f > 6) & (f < 26)].sum() / rhythm.sum() > 0.99
    assert rhythm[(f > 8) & (f < 16)].sum() / rhythm.sum() == pytest.approx(8 / 17.5, abs=0.08)
    assert rhythm.sum() * f[0] == pytest.approx(float(point["scale"]) ** 2, rel=0.15)


@pytest.mark.parametrize("criterion", ["evidence", "loo"])
def test_a_comparison_prefers_the_sweep(default, criterion, recwarn):
    table = cg.compare({"steady": sweep_fit(modulation=None), "sweep": default}, criterion)
    assert list(table.index) == ["sweep", "steady"]
    assert table.loc["steady", "difference"] < -20


def test_the_evidence_agrees_with_laplaces(default):
    evidence = default._evidence()
    assert evidence.reliable
    assert evidence.value == pytest.approx(default._state.model.candidates[0].log_evidence, abs=2)


@pytest.mark.slow
def test_fits_at_different_rates_are_still_compared(recwarn):
    t = np.arange(2000) / 1000
    y = np.cos(2 * np.pi * (4 * t + 4 * t**2)) + np.random.default_rng(0).normal(0, 0.5, len(t))
    fits = {x: quick_fit(y, fs=1000, band=(2, 25), kernel=x) for x in ("harmonic", None)}
    assert "Decimated" in str(fits["harmonic"])
    assert cg.compare(fits).loc[None, "difference"] < -500


@pytest.mark.slow
def test_gaps_uneven_times_and_known_errors():
    rng = np.random.default_rng(1)
    t = np.sort(rng.uniform(0, 4, 600))
    t = t[np.abs(t - 2) > 0.15]
    errors = rng.uniform(0.1, 0.4, len(t))
    y = np.cos(2 * np.pi * (6 * t + 2.5 * t**2)) + errors * rng.standard_normal(len(t))
    assert miss(sweep_fit(y, t=t, yerr=errors), 6 + 5 * t)[0] < 0.15


@pytest.mark.slow
def test_two_rhythms_each_have_their_paths():
    upper = np.cos(2 * np.pi * (44 * T - 1.5 * T**2))
    fit = sweep_fit(SWEEP + upper, band={"low": (4, 28), "high": (29, 48)})
    assert miss(fit, FREQUENCY, rhythm="low")[0] < 0.15
    assert miss(fit, 44 - 3 * T, rhythm="high")[0] < 0.15


@pytest.mark.slow
def test_harmonics_follow_the_warp():
    waveform = np.cos(PHASE / 2) + 0.6 * np.cos(PHASE + 1)
    fit = sweep_fit(waveform + 0.2 * NOISE, band=(2, 15), kernel="periodic")
    assert miss(fit, FREQUENCY / 2)[0] < 0.1
    assert miss(fit, waveform, "waveform")[0] < 0.1


def test_a_gain_lets_the_amplitude_vanish_between_bursts():
    case = moving.bursts(0)
    fit = quick_fit(case.y, fs=case.fs, noise="auto", band=case.search)
    assert "amplitude, chosen as the rhythm comes in bursts" in str(fit)
    found = fit.bands(draws=100)["amplitude"].sel(bound="median").values
    assert np.abs(found - case.amplitude)[case.amplitude < 0.5].mean() < 0.12


@pytest.mark.slow
def test_bands_follow_the_level_of_the_noise():
    fit = sweep_fit(np.cos(PHASE) + np.where(T < 2, 0.05, 0.5) * NOISE, noise="auto")
    lower, _, upper = fit.bands(draws=100)["real"].values
    assert "its level varies" in str(fit)
    assert np.mean((upper - lower)[T > 2.5]) > 3 * np.mean((upper - lower)[T < 1.5])


@pytest.mark.slow
def test_priors_of_ones_own_hold():
    priors = {"warp_time": 3.0, "bump_scale": pm.HalfNormal.dist(0.1), "coherence_time": 20}
    summary = sweep_fit(noise="auto", priors=priors).summary()
    assert summary.loc[["warp_time", "coherence_time"], "median"].tolist() == [3, 20]
    assert "HalfNormal" in summary.loc["bump_scale", "prior"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"envelope": "matern52"}, "envelope='matern52'"),
        ({"solver": "toeplitz"}, "solver='toeplitz'"),
        ({"likelihood": "student_t"}, "likelihood='student_t'"),
        ({"priors": {"roughness": 0.5}}, "a prior on roughness"),
    ],
)
def test_where_auto_cannot_switch_it_warns(options, cause):
    fit = sweep_fit(**options, draws=20)
    assert not is_modulated(fit)
    assert says(fit, f"kept because of {cause}")


def test_sweeps_within_trials_warn():
    fit = sweep_fit(data=np.stack([SWEEP, SWEEP[::-1]]), pooling="complete", draws=20)
    assert says(fit, "fit each alone")


@pytest.mark.parametrize(
    "options",
    [
        {"data": SWEEP.reshape(2, -1), "pooling": "none"},
        {"likelihood": "student_t"},
        {"solver": "banded"},
        {"kernel": None},
    ],
)
def test_what_cannot_be_served_is_refused(options):
    with pytest.raises(ValueError, match="modulation='both' is not available with"):
        sweep_fit(modulation="both", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band": (3, 21)}, "pressed against the upper edge"),
        ({"data": SWEEP + 2 * np.cos(2 * np.pi * 33 * T)}, "rival path"),
        ({"data": NOISY[:60], "band": (8, 13), "modulation": "both"}, "too few to learn a path"),
        (
            {"data": WANDERING + 1.5 * NOISE, "band": (8, 13), "modulation": "both"},
            "The rhythm is weak",
        ),
        ({"modulation": "amplitude"}, "a gain alone cannot follow"),
        ({"data": NOISE, "modulation": "both"}, "No clear rhythm"),
    ],
)
def test_doubts(options, words):
    assert says(sweep_fit(**options), words)


def shows_a_sweep(y, fs, band):
    recording = Recording.build(y, fs)
    settings = Settings.build(recording, request_from(band=band).model)
    return find_sweep(settings, settings.bands[0]) is not None


def test_stationary_data_show_no_sweep():
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rhythm, _ = generate.rhythm(rng, T, 10, rng.uniform(0.15, 2), rng.uniform(0, 4), 0.5)
        y = rhythm.real + simulate.power_law_noise(rng, len(T), 1)
        found.append(shows_a_sweep(y, 100, (None, (5, 20))[seed % 2]))
    assert np.mean(found) <= 0.05


@pytest.mark.parametrize("seed", range(6))
def test_sweeps_show_without_a_band(seed):
    assert shows_a_sweep(moving.sweep(seed).y, 200, None)


def test_decimation_lets_no_noise_through_at_the_ends():
    rng, t = np.random.default_rng(0), np.arange(3000) / 1000
    tone, errors = np.cos(2 * np.pi * 8 * t + 1), []
    for _ in range(40):
        recording = Recording.build(tone + rng.normal(0, 0.3, len(t)), 1000)
        low = decimated_for_paths(recording, 20)
        errors.append(low.y - np.interp(low.t, t, tone))
    sd = np.sqrt(np.mean(np.square(errors), axis=0))
    assert max(sd[0], sd[-1]) < 1.6 * np.median(sd)
    plain = signal.resample_poly(recording.y, 1, round(low.spacing * 1000))
    np.testing.assert_allclose(low.y[12:-12], plain[12:-12], atol=1e-3)


@pytest.mark.slow
def test_the_command_and_many_channels(tmp_path, capsys):
    np.savetxt(path := tmp_path / "sweep.csv", SWEEP, header="y", comments="")
    flags = ["--fs", "100", "--method", "laplace", "--noise", "white", "--modulation", "frequency"]
    assert main(["fit", str(path), *flags, "--out", str(tmp_path)]) == 0
    assert "Modulation  frequency" in capsys.readouterr().out
    options = {"noise": "white", "method": "laplace", "draws": 50, "progressbar": False}
    with pytest.warns(cg.FitWarning, match="pressed against"):
        fits = cg.fit_many({"a": SWEEP}, 100, band=(3, 21), workers=1, **options)
    assert is_modulated(fits["a"])
