import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import pm_cgpr as cg
from pm_cgpr.compat import group, inference_data
from pm_cgpr.graph import tape
from pm_cgpr.inference import density
from tests.helpers import PYTHON, TIMES, median_of, modulated, quick_fit, table_kernel

T = np.arange(100) / 50
RNG = np.random.default_rng(0)
CONDITION = ["rest", "task"] * 8
FREQUENCIES = np.tile([9.5, 11], 8) + 0.25 * RNG.standard_normal(16)
SCALES = np.tile([1, 2], 8) * np.exp(0.2 * RNG.standard_normal(16))


def covariance(scale, time, frequency, sd):
    rhythm = table_kernel([[scale**2, time, frequency, 2]], T[:, None] - T).real
    return rhythm + sd**2 * np.eye(len(T))


Y = np.array(
    [
        RNG.multivariate_normal(np.full(100, 50.0 * k), covariance(scale, 0.5, frequency, 0.5))
        for k, (scale, frequency) in enumerate(zip(SCALES, FREQUENCIES, strict=True))
    ]
)


def trial_fit(data=Y, **options):
    return quick_fit(data, **{"fs": 50, "envelope": "matern32"} | options)


@pytest.fixture(scope="module")
def partial():
    return trial_fit(condition=CONDITION, method="nuts", draws=500, unit="µV")


def test_populations_contrasts_and_trials_are_recovered(partial):
    table = partial.summary(prob=0.99)
    truths = {
        "population_center_frequency[rest]": 9.5,
        "population_scale[task]": 2,
        "population_coherence_time[rest]": 0.5,
        "center_frequency_contrast[task - rest]": 1.5,
        "scale_contrast[task - rest]": 1,
    }
    for name, truth in truths.items():
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"]
    assert table.loc["center_frequency_contrast[task - rest]", "lower"] > 0  # the effect is found
    assert table["r_hat"].max() < 1.05
    assert table["ess"].min() > 150  # the spreads too, which a short trial run overrates
    found = partial.idata.posterior["center_frequency"].median(("chain", "draw"))
    assert found.dims == ("trial",)
    assert np.abs(found - FREQUENCIES).mean() < 0.2
    for words in ("16 trials", "rest (8), task (8)", "partial", "scale_contrast[task - rest]"):
        assert words in str(partial)


def test_the_prior_is_the_stated_hierarchy_whatever_the_coordinates(partial):
    model = partial.model
    assert float(partial.idata.constant_data["scale_precision"].min()) > 0
    names = ["scale", "population_scale", "scale_spread"]
    own, population, spread = pm.draw([model[x] for x in names], 150, random_seed=1, mode=PYTHON)
    codes = np.tile([0, 1], 8)
    standard = np.log(own / population[:, codes]) / spread[:, codes]
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize("registers", [tape._MOST_REGISTERS, 10])
def test_the_density_is_pymcs_and_the_likelihood_is_the_dense_one(partial, registers, monkeypatch):
    monkeypatch.setattr(tape, "_MOST_REGISTERS", registers)
    model, draw = partial.model, group(partial.idata, "posterior").isel(chain=[0], draw=0)
    compiled = density.Density(model)
    (vector,) = compiled.unconstrain({name: draw[name].values for name in compiled.names})
    point = {model.rvs_to_values[model[x]].name: vector[at] for x, at in compiled.places.items()}
    graphs = [model.observedlogp, logp := model.logp(), *pt.grad(logp, model.value_vars)]
    likelihood, *expected = model.compile_fn(graphs, mode=PYTHON)(point)
    np.testing.assert_allclose(np.hstack(compiled(vector)), np.hstack(expected), atol=1e-7)

    values = [draw[x].values[0] for x in ("scale", "coherence_time", "center_frequency")]
    noise, offset = np.tile(draw["noise_sd"].values[0], 8), Y.var(axis=1).mean()
    exact = sum(
        stats.multivariate_normal(cov=covariance(*own) + offset).logpdf(y - y.mean())
        for y, *own in zip(Y, *values, noise, strict=True)
    )
    assert likelihood == pytest.approx(exact, rel=1e-8)


def test_bands_for_each_trial_and_across_them(partial):
    latent, bands = partial.latent(24), partial.bands(draws=24)
    assert bands["amplitude"].dims == ("bound", "trial", "time")
    assert bands["itpc"].dims == bands["mean_amplitude"].dims == ("bound", "condition", "time")
    xr.testing.assert_allclose(cg.bands(latent), bands)
    task = latent.isel(trial=latent["trial_condition"] == "task")
    own = latent.sel(condition="task")
    np.testing.assert_allclose(own["mean_amplitude"], task["amplitude"].mean("trial"))
    np.testing.assert_allclose(own["itpc"], abs(np.exp(1j * task["phase"]).mean("trial")))
    assert np.std(bands["real"][1] - (Y - Y.mean(axis=1, keepdims=True))) < 0.5
    one = partial.bands(draws=24, trial=3)
    np.testing.assert_array_equal(one["frequency"], bands["frequency"].sel(trial=3))
    with pytest.raises(ValueError, match="run from 0 to 15"):
        partial.bands(trial=16)


def test_phase_coherence_rises_where_the_trials_lock():
    rng = np.random.default_rng(1)
    phase = rng.uniform(-np.pi, np.pi, (24, 1)) * np.clip(2 * (1.2 - T), 0, 1)
    y = np.cos(20 * np.pi * T + phase) + 0.3 * rng.standard_normal((24, 100))
    lower, _, upper = trial_fit(y, pooling="complete").bands(draws=240)["itpc"].values
    truth = abs(np.exp(1j * phase).mean(axis=0))
    assert np.mean(((lower < truth) & (truth < upper))[T < 1]) > 0.7
    assert lower[T > 1.4].min() > 0.9


@pytest.mark.parametrize("pooling", ["complete", "none"])
def test_other_poolings(pooling):
    posterior = trial_fit(condition=CONDITION, pooling=pooling).idata.posterior
    dim = "condition" if pooling == "complete" else "trial"
    assert posterior["scale"].dims == ("chain", "draw", dim)
    assert float(posterior["center_frequency_contrast"].median()) == pytest.approx(1.5, abs=0.3)
    alone = trial_fit(Y[::2], pooling=pooling)
    assert median_of(alone, "center_frequency") == pytest.approx(9.5, abs=0.3)
    assert not any("population" in name for name in alone.idata.posterior)
    assert ("mean_scale" in str(alone)) == (pooling == "none")


@pytest.mark.slow
def test_unequal_trials_with_gaps_and_errors():
    rows = [row[: 100 - 7 * k].copy() for k, row in enumerate(Y[:12:2])]
    rows[1][30:45] = np.nan
    fit = trial_fit(rows, noise="ou", priors={"population_scale": pm.HalfNormal.dist(3)})
    amplitude = fit.bands(draws=50)["amplitude"]
    assert list(amplitude[1].count("time").values) == list(map(len, rows))
    assert fit.bands(draws=50)["mean_amplitude"].notnull().all()
    width = (amplitude[2] - amplitude[0])[1]
    assert width[37] > 1.5 * width[60]
    assert "toeplitz and kalman" in str(fit)
    assert "HalfNormal(3)" in str(fit)
    assert fit.plot(trial=5).axes[3].get_xlim()[1] == pytest.approx(T[64])

    times = [T[: len(row)] for row in rows]
    yerr = [np.linspace(0.45, 0.5, len(row)) for row in rows]
    assert median_of(quick_fit(rows, t=times, yerr=yerr, pooling="complete"), "noise_sd") < 0.3


@pytest.mark.slow
def test_posterior_predictive_draws_keep_each_trials_size(partial):
    options = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": PYTHON}}
    few = inference_data(
        {
            "posterior": group(partial.idata, "posterior").isel(draw=slice(50)),
            "constant_data": group(partial.idata, "constant_data"),
        }
    )
    y = pm.sample_posterior_predictive(few, partial.model, **options).posterior_predictive["y"]
    scale = group(few, "posterior")["scale"].values
    expected = np.sqrt((scale**2).mean(axis=(0, 1)) + 0.25)
    np.testing.assert_allclose(np.sqrt(y.values.var(axis=-1).mean(axis=(0, 1))), expected, rtol=0.1)


def test_plots_across_trials(partial):
    top, contrast, bottom = partial.plot(window=(0.5, 0.6)).axes
    assert contrast.lines[0].get_label() == "task - rest"
    assert "whole curve" in contrast.get_title("right")
    assert [line.get_label() for line in top.lines] == ["rest (8 trials)", "task (8 trials)"]
    assert bottom.lines[1].get_ydata()[0] == pytest.approx((np.pi / 32) ** 0.5)
    dots, population = partial.plot_trials().axes[0].lines[:2]
    np.testing.assert_allclose(dots.get_ydata(), FREQUENCIES[::2], atol=0.5)
    assert population.get_ydata()[0] == pytest.approx(9.5, abs=0.3)
    median, low, high = partial.plot_density(trial=[1, 3]).axes[0].lines
    assert np.median(median.get_ydata()) == pytest.approx(11, abs=0.5)
    assert (np.diff([low.get_ydata(), high.get_ydata()], axis=0)[0, [0, -1]] * [1, -2]).sum() > 0
    lines = {x.get_label(): x.get_data() for x in partial.plot_spectrum().axes[0].lines}
    assert np.trapezoid(*lines["their sum"][::-1]) == pytest.approx(Y.var(axis=1).mean(), rel=0.2)


TWO = modulated(TIMES)[0] + (1 + 0.5 * np.cos(TIMES)) * np.cos(2 * np.pi * 21 * TIMES)
TWO = TWO + 0.4 * np.random.default_rng(1).standard_normal(800)
BANDS = {"beta": (15, 30), "a/$": (8, 13)}


@pytest.mark.slow
def test_several_rhythms_keep_their_names():
    fit = quick_fit(TWO, band=BANDS, noise="auto", priors={"scale": {"beta": 0.8}})
    centers = fit.idata.posterior["center_frequency"].median(("chain", "draw"))
    np.testing.assert_allclose(centers.sel(rhythm=["a/$", "beta"]), [10, 21], atol=0.3)
    amplitude = fit.bands(draws=100)["amplitude"]
    assert amplitude.dims == ("bound", "rhythm", "time")
    truths = [1 + 0.5 * np.cos(TIMES), modulated(TIMES)[1]]
    assert np.abs(amplitude[1] - truths).mean("time").max() < 0.15
    assert fit.summary().loc["scale[beta]", "prior"] == "fixed at 0.8"
    assert [x.get_suptitle() for x in fit.plot(window=(1, 2)).subfigs] == ["beta", r"a/\$"]


@pytest.mark.slow
def test_rhythms_trials_and_harmonics_together():
    fit = quick_fit(TWO.reshape(4, 200), band=BANDS, kernel="periodic", condition=[1, 1, 2, 2])
    assert fit.idata.posterior["scale_contrast"].dims[2:] == ("contrast", "rhythm")
    bands = fit.bands(draws=20)
    assert bands["waveform"].dims == ("bound", "trial", "rhythm", "time")
    assert np.std(bands["waveform"][1].sum("rhythm").values.ravel() - TWO) < 0.45


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": {"a": (8, 14), "b": (13, 20)}}, "overlap"),
        ({"band": {}}, "name each rhythm"),
        ({"band": {"a": (8, 13)}, "priors": {"scale": {"b": 1}}}, "Unknown rhythm"),
        ({"pooling": "full"}, "Unknown pooling"),
        ({"condition": ["a", "b"]}, "each of the 16 trials"),
        ({"condition": pd.Series([None, *CONDITION[1:]])}, "Trial 0 has no condition"),
        ({"data": Y[0], "condition": ["a"]}, "one series"),
        ({"data": np.r_[Y, np.ones((1, 100))]}, "trial 16 is constant"),
        ({"data": Y[:5].T}, r"pass data\.T"),
        ({"data": (Y - Y.mean(axis=1, keepdims=True)).T}, r"pass data\.T"),
        ({"data": Y.T}, r"pass data\.T"),
        ({"data": np.broadcast_to(1.0, (3000, 10_000))}, "over the limit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        trial_fit(**options)
