import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import pm_cgpr as cg
from pm_cgpr.compat import group
from pm_cgpr.inference import evidence
from pm_cgpr.simulate import power_law_noise
from tests.helpers import NOISY, TIMES, quick_fit, table_kernel

T, Y = TIMES[:60], 0.3 * NOISY[:60] + 0.3 * np.random.default_rng(2).standard_normal(60)
FIXED = {"coherence_time": 0.4, "noise_sd": 0.4, "offset": 0.0}
PRIORS = FIXED | {"scale": pm.HalfNormal.dist(1)}


def small_fit(y=Y, **options):
    return quick_fit(y, **{"priors": PRIORS, "envelope": "matern32"} | options)


def covariance(frequency, scale, t=T):
    return table_kernel([[scale**2, 0.4, frequency, 2]], t[:, None] - t).real + 0.16 * np.eye(
        len(t)
    )


@pytest.fixture(scope="module")
def integral():
    """The log of the marginal likelihood of Y, by Simpson's rule over frequency and scale."""
    frequencies, scales, rows = np.linspace(8, 13, 101), np.linspace(0, 5, 251), []
    for frequency in frequencies:
        values, vectors = np.linalg.eigh(covariance(frequency, 1) - 0.16 * np.eye(60))
        sd = np.sqrt(scales[:, None] ** 2 * values + 0.16)
        rows.append(
            stats.norm.pdf(Y @ vectors, 0, sd).prod(axis=1) * stats.halfnorm.pdf(scales) / 5
        )
    return np.log(integrate.simpson(integrate.simpson(rows, x=scales), x=frequencies))


@pytest.mark.parametrize(("method", "bridge"), [("laplace", 0), ("laplace", 1), ("nuts", 1)])
def test_the_evidence_is_the_integral(integral, method, bridge, monkeypatch):
    monkeypatch.setattr(evidence, "_ENOUGH_EFFECTIVE", 1e9 if bridge else 200)
    null = small_fit(kernel=None, priors={"noise_sd": 0.4, "offset": 0.0})
    table = cg.compare({"none": null, "rhythm": small_fit(method=method, draws=500)})
    assert list(table.index) == ["rhythm", "none"]
    best, other = table.iloc[0], table.iloc[1]
    assert 0 < best["se"] < 0.04
    assert best["log_evidence"] == pytest.approx(integral, abs=4 * best["se"])
    assert other["log_evidence"] == pytest.approx(stats.norm.logpdf(Y, 0, 0.4).sum())
    assert other["probability"] == pytest.approx(special.expit(other["difference"]))
    assert not table["warning"].any()
    dots = [x.lines[0].get_xdata()[0] for x in cg.plot_compare(table).axes[0].containers]
    assert dots == list(table["difference"])


@pytest.mark.slow
def test_the_evidence_of_a_hierarchy_is_the_nested_integral():
    y = 0.3 * NOISY[:160].reshape(4, 40) + 0.3 * np.random.default_rng(3).standard_normal((4, 40))
    priors = {"center_frequency": 10, "coherence_time": 0.4, "noise_sd": 0.4, "scale_spread": 0.5}
    priors |= {"scale": pm.LogNormal.dist(0, 1)}
    logs, centered = np.linspace(-6, 4, 201), y - y.mean(axis=1, keepdims=True)
    matrices = (covariance(10, np.exp(x), T[:40]) + y.var(axis=1).mean() for x in logs)
    likelihoods = np.array([stats.multivariate_normal(cov=x).pdf(centered) for x in matrices])
    given_population = 0.05 * stats.norm.pdf(logs[:, None], logs, 0.5) @ likelihoods
    exact = np.log(0.05 * stats.norm.pdf(logs) @ given_population.prod(axis=1))
    for method in ("nuts", "laplace"):
        found = small_fit(y, priors=priors, method=method, draws=400)._evidence()
        assert found.reliable
        assert found.value == pytest.approx(exact, abs=4 * found.error)
        assert found.error < 0.05


def test_a_change_of_unit_changes_no_comparison():
    fits = {"plain": quick_fit(Y), "standardised": quick_fit(1e-13 * (Y - 7) / Y.std())}
    for criterion in ("evidence", "loo"):
        assert cg.compare(fits, criterion)["difference"].min() == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("other", [Y[::-1], Y[:-1], np.r_[Y[:-1], 0], np.r_[Y[:-1], np.nan]])
def test_other_data_are_refused(other):
    with pytest.raises(ValueError, match="different data"):
        cg.compare({"a": small_fit(), "b": small_fit(other)})


@pytest.mark.slow
def test_doubts_are_warned_of(monkeypatch):
    for name in ("_ENOUGH_EFFECTIVE", "_LEAST_EFFECTIVE"):
        monkeypatch.setattr(evidence, name, 1e9)
    fits = {"a": quick_fit(Y, noise="ou"), "b": quick_fit(Y, noise="ou", kernel=None, band=(2, 4))}
    with pytest.warns(cg.FitWarning) as caught:
        assert cg.compare(fits)["warning"].all()
    assert all(any(x in str(y.message) for y in caught) for x in ("unreliable", "same band"))


def test_a_fit_without_a_rhythm_has_no_bands():
    fit = quick_fit(np.where(TIMES % 1 < 0.1, np.nan, NOISY), kernel=None)
    assert "none in 8 to 13 Hz" in str(fit)
    assert "rhythm" not in [line.get_label() for line in fit.plot_spectrum().axes[0].lines]
    for method in (fit.bands, fit.latent, fit.plot, fit.plot_kernel):
        with pytest.raises(ValueError, match="no rhythm to show"):
            method()


@pytest.mark.slow
def test_noise_has_no_rhythm_and_a_waveform_has_harmonics():
    noise = power_law_noise(np.random.default_rng(0), 800, 1.0)
    wave = np.cos(20 * np.pi * TIMES) + 0.4 * np.cos(40 * np.pi * TIMES + 1)
    for y, winner in ((noise, "None"), (noise + wave, "periodic")):
        fits = {str(x): quick_fit(y, noise="ou", kernel=x) for x in ("harmonic", "periodic", None)}
        assert cg.compare(fits).index[0] == winner


@pytest.mark.parametrize("solver", ["toeplitz", "kalman", "banded", "dense", "spectral"])
def test_leaving_one_out_is_conditioning_on_the_rest(solver):
    fit = small_fit(solver=solver, draws=2)
    found = fit.compute_log_likelihood().log_likelihood["y"][3, 1]
    draw = group(fit.idata, "posterior").isel(chain=3, draw=1)
    matrix = covariance(float(draw["center_frequency"]), float(draw["scale"]))
    for k in (0, 17, 59):
        rest = np.arange(60) != k
        gain = np.linalg.solve(matrix[rest][:, rest], matrix[rest, k])
        sd = np.sqrt(matrix[k, k] - gain @ matrix[rest, k])
        assert found[k] == pytest.approx(stats.norm.logpdf(Y[k], gain @ Y[rest], sd), abs=1e-6)


@pytest.mark.slow
def test_arviz_compares_by_sample_and_by_trial():
    y = NOISY.reshape(10, 80).copy()
    y[2, 30:40] = np.nan
    priors = {"coherence_time": 0.4, "noise_sd": 0.4}
    fits = {
        "rhythm": small_fit(y, pooling="complete", priors=priors, draws=50),
        "none": small_fit(y, kernel=None, priors=None, draws=50),
    }
    for by, criterion, count in (("sample", "loo", 790), ("trial", "loo_trial", 10)):
        idatas = {name: fit.compute_log_likelihood(by) for name, fit in fits.items()}
        assert idatas["rhythm"].log_likelihood["y"].shape == (4, 50, count)
        theirs, ours = az.compare(idatas), cg.compare(fits, criterion)
        assert list(theirs.index) == list(ours.index) == ["rhythm", "none"]
        loo = az.loo(idatas["rhythm"])
        assert ours.iloc[0, 1] == pytest.approx(getattr(loo, "elpd_loo", None) or loo.elpd, abs=0.3)

    draw, known = group(fits["rhythm"].idata, "posterior").isel(chain=1, draw=7), ~np.isnan(y[2])
    matrix = covariance(float(draw["center_frequency"]), float(draw["scale"]), TIMES[:80][known])
    exact = stats.multivariate_normal(cov=matrix + np.nanvar(y, axis=1).mean())
    found = fits["rhythm"].idata.log_likelihood["y"][1, 7, 2]
    assert found == pytest.approx(exact.logpdf(y[2, known] - np.nanmean(y[2])), rel=1e-8)
