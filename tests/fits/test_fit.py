import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, stats

import pm_cgpr as cg
from pm_cgpr.compat import group
from pm_cgpr.inference import density
from pm_cgpr.results import rhythm
from tests.helpers import NOISY, PYTHON, TIMES, median_of, modulated, quick_fit, table_kernel

SIGNAL, AMPLITUDE, PHASE, FREQUENCY = modulated(TIMES)


@pytest.fixture(scope="module")
def sampled():
    return quick_fit(method="nuts", draws=1000, unit="µV")


def covered(band, truth):
    return np.mean((band.values[0] <= truth) & (truth <= band.values[2]))


def assert_follows_the_truth(bands, frequency=True):
    median = bands.sel(bound="median")
    assert np.abs(median["amplitude"] - AMPLITUDE).mean() < 0.15
    assert np.cos(median["phase"] - PHASE).mean() > 0.99
    assert covered(bands["amplitude"], AMPLITUDE) > 0.8
    if frequency:
        assert np.abs(median["frequency"] - FREQUENCY).median() < 0.15
        assert covered(bands["frequency"], FREQUENCY) > 0.75


def test_nuts_recovers_a_known_rhythm(sampled):
    assert sampled.warnings == ()
    assert median_of(sampled, "center_frequency") == pytest.approx(10, abs=0.2)
    assert median_of(sampled, "noise_sd") == pytest.approx(0.5, rel=0.1)
    assert_follows_the_truth(sampled.bands())
    assert_follows_the_truth(sampled.bands(kind="hdi"))


def test_results_have_the_agreed_shape(sampled):
    latent, bands = sampled.latent(draws=40), sampled.bands(prob=0.5)
    assert set(latent) == set(bands) == {"amplitude", "frequency", "phase", "real", "imag"}
    assert latent["phase"].dims == ("chain", "draw", "time")
    assert latent["phase"].shape == (4, 10, 800)
    assert az.hdi(latent.isel(time=[0, 1]))["amplitude"].size == 4
    assert all(x.dims == ("bound", "time") and (x.diff("bound") >= 0).all() for x in bands.values())
    assert (bands["amplitude"].units, bands["frequency"].units) == ("µV", "Hz")
    np.testing.assert_array_equal(bands["time"], TIMES)
    xr.testing.assert_allclose(cg.bands(sampled.latent(), 0.5), bands)
    assert "center_frequency" in az.summary(sampled.idata).index
    for words in ("toeplitz solver", "Uniform(8, 13)", "µV", "coherence_time", "4 × 1000"):
        assert words in str(sampled)


def test_the_model_is_a_whole_pymc_model_in_the_users_units(sampled):
    point = sampled.model.initial_point()
    names = ["center_frequency", "coherence_time", "scale", "noise_sd", "offset", "roughness"]
    graphs = sampled.model.replace_rvs_by_values([sampled.model[name] for name in names])
    f, ls, scale, sd, offset, share, logp = sampled.model.compile_fn(
        [*graphs, sampled.model.observedlogp], mode=PYTHON
    )(point)
    table = [[share * scale**2, ls, f, 2], [(1 - share) * scale**2, ls, f, 3]]
    covariance = table_kernel(table, TIMES[:, None] - TIMES).real
    exact = stats.multivariate_normal(np.full(800, offset), covariance + sd**2 * np.eye(800))
    assert logp == pytest.approx(exact.logpdf(NOISY), rel=1e-8)

    compiled = density.Density(sampled.model)
    value, gradient = compiled(np.array([point[x.name] for x in sampled.model.value_vars]))
    assert value == pytest.approx(sampled.model.compile_logp(mode=PYTHON)(point))
    np.testing.assert_allclose(gradient, sampled.model.compile_dlogp(mode=PYTHON)(point))


def test_posterior_predictive_draws_use_the_posterior():
    fit = quick_fit(
        NOISY + 100, draws=25, priors={"scale": pm.Truncated.dist(pm.Gamma.dist(2, 0.1), 0.5)}
    )
    options = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": PYTHON}}
    replicas = pm.sample_posterior_predictive(fit.idata, fit.model, **options).posterior_predictive
    expected = np.hypot(median_of(fit, "scale"), 0.5)  # the prior's scale is near 20
    assert float(replicas["y"].std()) == pytest.approx(expected, rel=0.3)
    assert float(replicas["y"].mean()) == pytest.approx(100, abs=0.1)


def test_laplace_is_close_to_nuts(sampled):
    exact, rough = sampled.summary(), quick_fit(draws=1000).summary()
    width = exact["upper"] - exact["lower"]
    for column in ("median", "lower", "upper"):
        assert ((rough[column] - exact[column]).abs() < 0.25 * width).all()


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_seed_repeats_everything(method):
    first, again, other = (quick_fit(method=method, draws=50, random_seed=x) for x in (3, 3, 4))
    assert group(first.idata, "posterior").equals(group(again.idata, "posterior"))
    assert first.bands(draws=20).equals(again.bands(draws=20))
    assert not first.bands(draws=20).equals(other.bands(draws=20))


def test_a_second_fit_does_not_compile_and_leaves_the_first_alone(sampled, monkeypatch):
    before = sampled.bands(draws=20, random_seed=1)
    quick_fit(NOISY[:200], noise="ou")
    monkeypatch.setattr(density, "_compile", lambda *_: pytest.fail("compiled again"))
    other = quick_fit(1e3 * NOISY[:500], fs=200, band=(15, 30))
    assert median_of(other, "center_frequency") == pytest.approx(20, abs=0.5)
    quick_fit(7 * NOISY[:300], fs=90, noise="ou")
    assert sampled.bands(draws=20, random_seed=1).equals(before)


@pytest.mark.parametrize(
    ("gain", "offset", "clock", "start"), [(1e-21, 0, 1, 0), (1, 1e8, 1, 1.5e9), (1e9, 0, 1e-6, 0)]
)
def test_units_do_not_matter(gain, offset, clock, start):
    plain = quick_fit(noise="auto").bands(draws=50)
    fit = quick_fit(
        gain * NOISY + offset, t=start + clock * TIMES, band=(8 / clock, 13 / clock), noise="auto"
    )
    bands = fit.bands(draws=50)
    assert "toeplitz" in str(fit)
    np.testing.assert_array_equal(bands["time"], start + clock * TIMES)
    # Rounding can change which draws are resampled, so the two agree to Monte Carlo error.
    for name, factor in (("amplitude", gain), ("frequency", 1 / clock)):
        found, expected = bands[name].values / factor, plain[name].values
        assert np.abs(found - expected)[1].mean() < 0.1 * np.mean(expected[2] - expected[0])
        np.testing.assert_allclose(found.mean(axis=1), expected.mean(axis=1), rtol=0.015)


@pytest.mark.parametrize(
    ("envelope", "noise"),
    [("learned", "auto"), ("matern52", "ou"), ("expquad", "white"), ("wendland", "white")],
)
def test_envelopes_and_noises(envelope, noise):
    assert_follows_the_truth(quick_fit(envelope=envelope, noise=noise).bands(draws=200))


def test_the_rough_envelope_has_no_frequency_and_says_so():
    fit = quick_fit(envelope="matern12")
    with pytest.warns(cg.FitWarning, match="no instantaneous frequency"):
        figure = fit.plot(window=(1, 3))
    assert "no derivative" in figure.axes[2].texts[0].get_text()
    assert median_of(fit, "center_frequency") == pytest.approx(10, abs=0.3)


def test_the_periodic_kernel_reports_the_fundamental_and_keeps_the_waveform():
    wave = 2 * np.cos(2 * np.pi * 10 * TIMES) + np.cos(2 * np.pi * 20 * TIMES + 1)
    median = quick_fit(NOISY - SIGNAL + wave, kernel="periodic").bands().sel(bound="median")
    np.testing.assert_allclose(median["amplitude"], 2, atol=0.15)
    np.testing.assert_allclose(median["frequency"], 10, atol=0.05)
    np.testing.assert_allclose(median["waveform"], wave, atol=0.25)


def test_priors_are_in_the_users_units_and_shape_the_bands():
    scale = pm.Uniform.dist(2e-13, 3e-13)
    priors = {"center_frequency": pm.Normal.dist(10.5, 0.01), "coherence_time": 0.5, "scale": scale}
    fit = quick_fit(1e-13 * NOISY, priors=priors)
    assert median_of(fit, "center_frequency") == pytest.approx(10.5, abs=0.02)
    assert (fit.idata.posterior["coherence_time"] == 0.5).all()
    assert 2e-13 < median_of(fit, "scale") < 3e-13
    assert "Normal(10.5, 0.01) within (8, 13)" in str(fit)
    assert "fixed at 0.5" in str(fit)
    assert scale.name is None

    # A long forecast is the prior: a Rayleigh amplitude, mixed over the uncertain scale.
    sigma = fit.idata.posterior["scale"].values.ravel()
    forecast = fit.latent(800, t=50 + 5 * np.arange(60))["amplitude"].values.reshape(800, 60)
    assert np.corrcoef(sigma, (forecast**2).mean(axis=1))[0, 1] > 0.3
    assert (forecast**2).mean() == pytest.approx(2 * (sigma**2).mean(), rel=0.03, abs=0)


def test_everything_can_be_fixed():
    priors = {
        "center_frequency": 10,
        "coherence_time": 0.6,
        "scale": 1.5,
        "noise_sd": 0.5,
        "offset": 0,
        "roughness": 0.5,
    }
    fit = quick_fit(priors=priors, method="nuts")
    assert fit.warnings == ()
    assert_follows_the_truth(fit.bands())


@pytest.mark.parametrize("mains", [50.1, 59.9])
def test_mains_hum_does_not_capture_the_fit(mains):
    t = np.arange(1500) / 250
    hum = 40 * np.cos(2 * np.pi * mains * t) + 5 * np.cos(6 * np.pi * mains * t)
    y = modulated(t)[0] + hum + 500 * t + np.random.default_rng(0).normal(0, 0.5, len(t))
    fit = quick_fit(y, fs=250, noise="auto")
    assert not any("No clear rhythm" in message for message in fit.warnings)
    assert f"hum at {mains:.0f}, {250 - 3 * mains:.0f} Hz" in str(fit)
    assert np.abs(fit.bands(draws=50)["amplitude"][1] - modulated(t)[1]).mean() < 0.12


def test_without_a_band_the_prominent_peak_is_found():
    drift = np.cumsum(np.random.default_rng(1).normal(0, 0.3, 800))
    fit = quick_fit(pd.Series(NOISY + drift), band=None, noise="auto")
    assert median_of(fit, "center_frequency") == pytest.approx(10, abs=0.3)
    assert "most prominent peak" in str(fit)


@pytest.mark.parametrize(("envelope", "solver"), [("matern32", "kalman"), ("wendland", "banded")])
def test_bands_run_through_a_gap_and_widen(envelope, solver):
    gap = (TIMES > 3) & (TIMES < 3.6)
    priors = {"noise_sd": 0.5, "offset": 0, "center_frequency": 10}
    if envelope == "wendland":  # a search would be slow, so it gets what the Matérn fit learns
        priors |= {"coherence_time": 0.84, "scale": 1.87}
    fit = quick_fit(np.where(gap, np.nan, NOISY), envelope=envelope, priors=priors)
    band = fit.bands(draws=200)["amplitude"]
    width = band.values[2] - band.values[0]
    assert f"{solver} solver" in str(fit)
    assert width[330] > 1.5 * np.median(width[~gap])
    assert covered(band[:, gap], AMPLITUDE[gap]) > 0.9


def test_uneven_unsorted_and_repeated_times_with_known_errors():
    rng = np.random.default_rng(0)
    t, yerr = rng.choice(rng.uniform(0, 8, 1500), 900), rng.choice([0.2, 5.0], 900)
    fit = quick_fit(modulated(t)[0] + yerr * rng.standard_normal(900), t=t, yerr=yerr)
    assert "kalman solver" in str(fit)
    assert median_of(fit, "noise_sd") < 0.1
    np.testing.assert_array_equal(fit.bands(draws=10)["time"], np.unique(t))
    assert_follows_the_truth(fit.bands(t=TIMES))


def test_the_spectral_solver_is_close_on_request():
    fit = quick_fit(solver="spectral")
    assert "spectral solver" in str(fit)
    assert_follows_the_truth(fit.bands(draws=200))


def test_the_frequency_band_ignores_the_spacing_asked_for(sampled):
    asked = [[4.003], 4.003 + np.arange(5), 4.003 + 1e-4 * np.arange(50), [4.003, -1, 20, 4.003]]
    found = np.array([sampled.bands(t=t, draws=1000)["frequency"].values[:, 0] for t in asked])
    assert np.ptp(found, axis=0).max() < 0.1 * np.ptp(found[0])
    assert list(sampled.bands(t=asked[3], draws=5)["time"].values) == asked[3]


@pytest.mark.slow
def test_bands_made_in_stretches_match_those_made_at_once(monkeypatch):
    t = np.arange(6000) / 100
    fit = quick_fit(modulated(t)[0] + np.random.default_rng(0).normal(0, 0.5, 6000))
    whole = fit.bands(random_seed=1)["amplitude"].values
    monkeypatch.setattr(rhythm, "_WHOLE_UP_TO", 0)
    monkeypatch.setattr(rhythm, "_VALUES_AT_ONCE", 500_000)
    assert fit._state.rhythm._samples_near(t[:1200]).stop < 4000
    pieces = fit.bands(random_seed=2)["amplitude"].values
    assert np.abs(pieces - whole).max() < 0.3 * np.median(whole[2] - whole[0])


@pytest.mark.slow
def test_stretches_that_share_their_deviations_give_the_same_bands(monkeypatch):
    t = np.arange(12_000) / 100
    y = modulated(t)[0] + np.random.default_rng(0).normal(0, 0.5, len(t))
    fit = quick_fit(y, modulation=None, priors={"coherence_time": 0.4})
    whole = fit.bands(random_seed=1)
    monkeypatch.setattr(rhythm, "_WHOLE_UP_TO", 0)
    monkeypatch.setattr(rhythm, "_SHARED_VALUES", 400 * 2700)
    assert fit._state.rhythm._shared_stretch(400)
    pieces = fit.bands(random_seed=2)
    np.testing.assert_array_equal(pieces["time"], whole["time"])
    for name in ("amplitude", "real", "frequency"):
        misses = np.abs(pieces[name] - whole[name]) / (whole[name][2] - whole[name][0])
        assert misses.mean() < 0.06
        assert misses[1].max() < 0.2


def test_progress_goes_to_standard_error_and_can_be_turned_off(capfd):
    quick_fit(progressbar=True).bands(draws=5)
    out, err = capfd.readouterr()
    assert out == ""
    assert "Finding the rhythm" in err
    assert "Drawing the bands" in err
    quick_fit().bands(draws=5)
    assert capfd.readouterr() == ("", "")


def test_plots_show_the_bands_with_units(sampled):
    figure = sampled.plot(window=(2, 4))
    labels = " ".join(ax.get_ylabel() + ax.get_xlabel() for ax in figure.axes).replace("\n", " ")
    for words in ("Amplitude (µV)", "Frequency (Hz)", "(rad)", "Time (s)"):
        assert words in labels
    assert figure.axes[3].get_xlim() == (2, 4)
    t, amplitude = figure.axes[1].lines[0].get_data()
    np.testing.assert_allclose(amplitude, modulated(t)[1], atol=0.4)
    assert len(sampled.plot().axes) == 8  # 80 cycles get a close-up
    with pytest.raises(ValueError, match="outside the recording"):
        sampled.plot(window=(20, 30))

    lines = {line.get_label(): line.get_data() for line in sampled.plot_spectrum().axes[0].lines}
    assert np.trapezoid(*lines["rhythm"][::-1]) == pytest.approx(
        median_of(sampled, "scale") ** 2, rel=0.15
    )
    assert np.trapezoid(*lines["background"][::-1]) == pytest.approx(0.25, rel=0.15)
    assert np.trapezoid(*lines["periodogram"][::-1]) == pytest.approx(NOISY.var(), rel=0.1)
    frequency, power = sampled.plot_kernel().axes[1].lines[0].get_data()
    assert frequency[power.argmax()] == pytest.approx(10, abs=0.2)


def test_a_drift_is_taken_out_of_the_data_shown():
    y = NOISY + 30 * (TIMES - 3) ** 2
    ax = quick_fit(y, noise="auto", draws=8).plot(window=(2, 4)).axes[0]
    t, shown = ax.lines[0].get_data()
    assert "drift" in ax.get_ylabel()
    np.testing.assert_allclose(shown, np.interp(t, TIMES, NOISY), atol=0.7)


def test_a_shelf_of_muscle_noise_does_not_drag_the_centre():
    rng, t = np.random.default_rng(0), np.arange(5000) / 250
    muscle = signal.sosfilt(
        signal.butter(1, (40, 80), "band", fs=250, output="sos"), rng.normal(size=5000)
    )
    y = 0.15 * np.cos(2 * np.pi * 10 * t + np.sin(t)) + 3 * muscle + 0.3 * rng.normal(size=5000)
    fit = quick_fit(y, fs=250, noise="auto", draws=50)
    assert median_of(fit, "bump_frequency") > 45
    assert median_of(fit, "center_frequency") == pytest.approx(10, abs=0.15)
