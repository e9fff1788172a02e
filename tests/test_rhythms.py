"""`find_rhythms`, against known spectra, SciPy, our covariances and PyMC's sampler."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import compress, product

import mne
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, special

import pm_cgpr as cg
from benchmarks import data
from benchmarks import rhythm_cases as cases
from benchmarks.rhythm_cases import BAND, RATE
from pm_cgpr.cli import main
from pm_cgpr.data.periodogram import taper
from pm_cgpr.data.recording import Recording
from pm_cgpr.spectra.binned import Binned
from pm_cgpr.spectra.whittle import HALF_WIDTHS, PEAK, Form, Whittle, default_priors, peak_area
from tests.helpers import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
TWO = cases.with_peaks(np.random.default_rng(0), 60, [10.0, 27.0], np.array([1.0, 0.8]), 1.2)
T = np.arange(len(TWO.y)) / RATE


def found_in(y, fs=RATE, **options):
    return cg.find_rhythms(
        y, fs, **{"band": BAND, "random_seed": 1, "progressbar": False} | options
    )


def exponent(found):
    return found.aperiodic().loc["exponent", "median"]


def says(result, words):
    return any(words in x for x in result.warnings)


@pytest.fixture(scope="module")
def two():
    return found_in(TWO.y)


def test_two_rhythms_and_the_exponent_are_found(two):
    assert two.count.idxmax() == 2
    assert two.count.sum() == pytest.approx(1)
    np.testing.assert_allclose(two.summary()["center_frequency"], TWO.centers, atol=0.3)
    assert exponent(two) == pytest.approx(TWO.exponent, abs=0.1)
    assert two.aperiodic().loc["offset", "median"] == pytest.approx(0, abs=0.12)
    assert two.warnings == ()


def test_the_spectrum_is_scipys_and_holds_each_power(two):
    spectrum = two.spectrum().sel(bound="median")
    welch = np.interp(spectrum["frequency"], *signal.welch(TWO.y, RATE, nperseg=400))
    assert np.mean(welch / spectrum["total"]) == pytest.approx(1, abs=0.07)
    power = float(spectrum["rhythm"].integrate("frequency"))
    assert two.summary()["power"].sum() == pytest.approx(power, rel=0.05)


def test_the_ranges_lead_to_a_fit(two):
    fit = quick_fit(TWO.y[:2000], fs=RATE, band=two.ranges, noise="ou")
    centers = fit.idata["posterior"]["center_frequency"].median(("chain", "draw"))
    np.testing.assert_allclose(centers, TWO.centers, atol=1)


def test_a_result_is_saved_whole_and_plots(two, tmp_path):
    two.save(tmp_path / "found.nc")
    for loaded in (cg.load(tmp_path / "found.nc"), pickle.loads(pickle.dumps(two))):
        assert str(loaded) == str(two)
        xr.testing.assert_identical(loaded.spectrum(), two.spectrum())
    (ax,) = loaded.plot().axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert sum("P = 1.00" in x.get_text() for x in ax.texts) == 2


@pytest.mark.parametrize("envelope", HALF_WIDTHS)
def test_a_peak_is_the_spectrum_of_our_covariance(envelope):
    binned, form = Binned.of(Recording.build(TWO.y, RATE), *BAND), Form(envelope=envelope, peaks=1)
    whittle = Whittle(binned=binned, priors=default_priors(binned))
    values = whittle.values(form, np.array([[0, 0, -1, 1.5, 0.3]]))
    half, top = whittle.half_widths(values).item(), whittle.tops(values).item()
    shape = {"expquad": pm.gp.cov.ExpQuad, "matern32": pm.gp.cov.Matern32}[envelope]
    kernel = cg.cov.Harmonic(values["peak_frequency"].item()) * shape(
        1, HALF_WIDTHS[envelope] / half
    )
    density = (
        2
        * top
        * half
        * peak_area(envelope)
        * kernel.power_spectral_density(2 * np.pi * binned.grid).eval()
    )
    np.testing.assert_allclose(
        whittle.peaks(form, values, binned.grid)[0, 0], density, rtol=1e-6, atol=1e-12 * top
    )


@settings(max_examples=10)
@given(center=st.floats(10, 30), width=st.floats(0.4, 3), gap=st.integers(0, 60))
def test_the_window_gives_the_exact_mean_of_the_periodogram(center, width, gap):
    index = np.delete(np.arange(400), np.s_[150 : 150 + gap])
    binned = Binned.of(Recording.build(TWO.y[index], t=index / RATE), 4, 45)
    lags = np.arange(400) / RATE
    covariance = linalg.toeplitz(
        np.exp(-2 * (np.pi * width * lags) ** 2) * np.cos(2 * np.pi * center * lags)
    )
    within = binned.frequency[:, None] + binned.width[:, None] * np.linspace(-0.45, 0.45, 10)
    waves = taper(index) * np.exp(2j * np.pi * within[..., None] * index / RATE)
    exact = np.sum(waves @ covariance[np.ix_(index, index)] * waves.conj(), -1).real.mean(1)
    exact *= 2 / RATE / np.sum(taper(index) ** 2)
    spectrum = np.exp(-(((binned.grid - center) / width) ** 2) / 2) / np.sqrt(2 * np.pi) / width
    np.testing.assert_allclose(binned.window @ spectrum, exact, rtol=0.15, atol=0.01 * exact.max())


@pytest.mark.parametrize("kind", ["power law", "knee", "floor"])
def test_a_background_alone_has_no_rhythm(kind):
    truth = cases.without_a_peak(np.random.default_rng(1), kind)
    found = found_in(truth.y)
    assert found.count.idxmax() == 0
    assert found.summary().empty
    assert found.ranges == {}
    assert exponent(found) == pytest.approx(truth.exponent, abs=0.3)
    assert "no rhythm" in pickle.loads(pickle.dumps(found)).plot().axes[0].get_title()


@pytest.mark.slow
def test_the_leakage_of_a_clean_tone_is_no_rhythm():
    found = found_in(np.cos(2 * np.pi * 10.13 * T[:4000]) + 1e-4 * TWO.y[:4000], band=None)
    assert found.summary()["center_frequency"].round(1).tolist() == [10.1]
    assert found.warnings


def by_enumeration(y, peaks):
    """Each peak's probability, from every subset of them with every envelope, knee and floor."""
    binned = Binned.of(Recording.build(y, t=np.arange(len(y)) / RATE), *BAND)
    whittle = Whittle(binned=binned, priors=default_priors(binned))
    values = zip(
        peaks.center_frequency, peaks.width / peaks.center_frequency, peaks.height, strict=True
    )
    starts = [
        [whittle.priors[x].score(y) for x, y in zip(PEAK, own, strict=True)] for own in values
    ]
    extras, holds, logs = {"knee": 0.15, "floor": 0.1}, [], []
    subsets = (product([0, 1], repeat=len(x)) for x in (starts, extras))
    for has_peak, has_extra, envelope in product(*subsets, HALF_WIDTHS):
        names = frozenset(compress(extras, has_extra))
        form = Form(envelope=envelope, extras=names, peaks=sum(has_peak))
        start = np.append(np.zeros(len(form.aperiodic_names)), list(compress(starts, has_peak)))
        prior = 1.5 ** max(form.peaks, 1) * np.prod([extras[x] for x in names])
        holds.append(has_peak)
        logs.append(whittle.mode(form, start).log_evidence + np.log(prior))
    return special.softmax(logs) @ holds


@pytest.mark.parametrize("seed", range(6))
def test_a_doubtful_peak_counts_with_every_envelope_and_background(seed):
    rng = np.random.default_rng(seed)
    y = cases.with_peaks(rng, 10, [12.0, 28.0], np.array([seed % 2, 0.3]), 1.2).y
    peaks = found_in(y).summary(all_peaks=True).nlargest(3, "probability")
    np.testing.assert_allclose(peaks["probability"], by_enumeration(y, peaks), atol=0.06)


def test_white_noise_has_an_exponent_of_zero():
    assert exponent(found_in(np.random.default_rng(0).normal(size=6000))) == pytest.approx(
        0, abs=0.15
    )


@pytest.mark.parametrize("form", ["trials", "gaps", "tiny"])
def test_trials_gaps_and_units_change_little(two, form):
    gaps = np.where(T % 3 < 0.4, np.nan, TWO.y)
    found = found_in({"trials": TWO.y.reshape(30, -1), "gaps": gaps, "tiny": 1e-13 * TWO.y}[form])
    assert found.count.idxmax() == 2
    assert exponent(found) == pytest.approx(exponent(two), abs=0.1)


def test_a_harmonic_is_told_from_a_rhythm_at_twice_the_frequency():
    arched = found_in(cases.arched_wave(np.random.default_rng(0)).y)
    assert arched.count.idxmax() == 1
    assert (arched.summary(all_peaks=True)["harmonic_of"] > 0).any()
    unrelated = cases.with_peaks(np.random.default_rng(0), 60, [10, 20], np.ones(2), 1.0)
    assert found_in(unrelated.y).count.idxmax() == 2


@pytest.mark.parametrize("size", [0.05, 5])
def test_mains_hum_is_no_rhythm(size):
    found = found_in(TWO.y + size * np.cos(2 * np.pi * 49.98 * T), band=(2, 70))
    assert found.count.idxmax() == 2
    assert "Mains hum at 50" in str(found)
    assert exponent(found) == pytest.approx(TWO.exponent, abs=0.1)


@pytest.mark.parametrize(
    ("coefficients", "words"),
    [
        (signal.butter(2, 45, fs=RATE), "low-pass"),
        (signal.butter(6, 40, fs=RATE), "low-pass"),
        ((signal.firwin(201, 40, fs=RATE), 1), "low-pass"),
        (signal.iirnotch(50, 30, fs=RATE), "notch"),
        (signal.iirnotch(38, 10, fs=RATE), "notch"),
    ],
)
def test_a_filter_is_noticed_and_hardly_bends_the_exponent(coefficients, words):
    found = found_in(signal.filtfilt(*coefficients, TWO.y), band=(2, 70))
    assert says(found, words)
    assert found.count.idxmax() == 2
    assert exponent(found) == pytest.approx(TWO.exponent, abs=0.2)


def test_priors_replace_the_defaults():
    found = found_in(TWO.y, priors={"slope": pm.Uniform.dist(0.5, 0.6), "peak_width": 0.1})
    assert np.abs(found.idata["posterior"]["exponent"] - 0.55).max() < 0.3
    with pytest.raises(ValueError, match="Unknown prior name"):
        found_in(TWO.y, priors={"width": 1})


def test_uneven_times_and_short_records_are_refused():
    with pytest.raises(ValueError, match=r"needs even times.*pm_cgpr\.fit"):
        found_in(TWO.y[:500], None, t=np.sort(np.random.default_rng(0).uniform(0, 5, 500)))
    with pytest.raises(ValueError, match=r"too short.*Start the band at 4"):
        found_in(TWO.y[:100])


def test_many_channels_make_one_table():
    noise = cases.without_a_peak(np.random.default_rng(1), "power law").y[:2000]
    frame = pd.DataFrame({"a": TWO.y[:2000], "b": noise, "dead": 0.0})
    raw = mne.io.RawArray(
        frame.T.to_numpy(), mne.create_info(list(frame), RATE, "eeg"), verbose="error"
    )
    for given_data in (frame, raw, dict(frame)):
        found = found_in(given_data)
        assert found.summary()["count"].to_dict() == {"a": 2, "b": 0}
        assert "constant" in found.errors["dead"]
    assert list(found_in(frame, picks=["b"])) == ["b"]
    assert found_in(raw, picks="a").count.idxmax() == 2


def test_the_command(tmp_path, capsys):
    pd.DataFrame({"time (s)": T, "a": TWO.y, "b": TWO.y[::-1]})[:4000].to_csv(
        file := tmp_path / "x.csv", index=False
    )
    one = ["rhythms", str(file), "--column", "a", "--band", "2", "45", "--out", str(tmp_path)]
    assert main(one) == 0
    assert "exponent" in capsys.readouterr().out
    assert cg.load(tmp_path / "rhythms.nc").count.idxmax() == 2
    assert main(one) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*one[:2], "--all-columns", *one[4:], "--overwrite"]) == 0
    assert list(pd.read_csv(tmp_path / "rhythms.csv")["channel"]) == ["a", "a", "b", "b"]


def test_a_fit_gives_its_spectrum_as_numbers():
    y = np.cos(2 * np.pi * 10 * T[:1000]) + np.random.default_rng(0).normal(0, 0.5, 1000)
    spectrum = quick_fit(y, fs=RATE).spectrum().sel(bound="median")
    assert spectrum["background"].mean() == pytest.approx(0.25 / (RATE / 2), rel=0.15)
    assert spectrum["rhythm"].idxmax() == pytest.approx(10, abs=0.1)


def test_a_fit_warns_of_two_peaks_in_its_band_but_not_of_one_that_moves():
    close = cases.with_peaks(np.random.default_rng(0), 40, [9.2, 11.6], np.array([1.2, 1.3]), 0.5)
    (warning,) = (x for x in quick_fit(close.y, fs=RATE, noise="ou").warnings if "2 peaks" in x)
    band = eval(warning.partition("band=")[2].rstrip("."))
    assert [
        low < x < high for x, (low, high) in zip(close.centers, band.values(), strict=True)
    ] == [True, True]
    rng = np.random.default_rng(0)
    frequency = 10.4 + 1.2 * np.tanh(4 * np.sin(np.cumsum(rng.normal(0.006, 0.03, 8000))))
    moving = np.cos(2 * np.pi * np.cumsum(frequency) / RATE) + rng.normal(size=8000)
    assert not says(quick_fit(moving, fs=RATE, modulation=None), "2 peaks")


def test_many_fits_have_a_table_and_a_map():
    rng, names = np.random.default_rng(0), ["O1..", "Oz..", "Fz..", "C3.."]
    y = np.outer([2, 1, 0.5, 0], np.cos(2 * np.pi * 10 * T[:300])) + np.outer(
        [1, 1, 1, 0], rng.normal(0, 0.3, 300)
    )
    raw = mne.io.RawArray(y, mne.create_info(names, RATE, "eeg"), verbose="error")
    with ThreadPoolExecutor(1) as pool:
        options = {"noise": "white", "method": "laplace", "draws": 50, "progressbar": False}
        fits = cg.fit_many(raw, band=(8, 13), executor=pool, random_seed=1, **options)
    table = fits.summary()
    assert list(table.index) == names
    assert "Failed" in table.loc["C3..", "warnings"]
    assert table.loc["O1..", "scale"] == fits["O1.."].summary().loc["scale", "median"]
    assert fits.plot_topomap("scale").axes[0].images[0].get_clim() == (
        table["scale"].min(),
        table["scale"].max(),
    )
    assert "O1.." in fits["O1.."].plot().get_suptitle()


@pytest.mark.slow
def test_the_draws_are_those_of_pymc():
    found = found_in(cases.with_peaks(np.random.default_rng(2), 10, [12.0], np.array([1.0]), 1.5).y)
    ours = found.idata["posterior"]
    sampled = pm.sample(
        400, tune=300, chains=2, cores=1, model=found.model, random_seed=1, progressbar=False
    )
    for name in ("exponent", "offset"):
        draws = ours[name].values[ours["model"].values == 0]
        one, other = (np.quantile(x, [0.1, 0.5, 0.9]) for x in (draws, sampled["posterior"][name]))
        np.testing.assert_allclose(one, other, atol=0.35 * draws.std())


@pytest.mark.slow
def test_fits_of_real_eeg_name_two_alphas_and_take_no_bump_in_silence(recordings):
    def fit(file, channel, band):
        return quick_fit(
            data.Case(file, channel, 160, band).load(), fs=160, band=band, noise="auto"
        )

    assert says(fit("S002R02.edf", "C3..", (8, 13)), "2 peaks")
    for channel, bump in (("C3..", 1.64), ("Fp1.", 27.94)):
        found = fit("S003R01.edf", channel, None)
        center = found.summary().loc["center_frequency", "median"]
        assert says(found, "No clear rhythm") or abs(center / bump - 1) > 0.2
