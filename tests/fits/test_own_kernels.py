"""Every kind of kernel in a hand-written model, through the checks, the draws and the plots."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pm_cgpr as cg
from pm_cgpr.compat import inference_data
from tests.helpers import NOISY, PYTHON, TIMES, assert_moments, quick_fit, run, table_kernel

C, K = cg.cov, pm.gp.cov
T = TIMES[:150]
X = T[:, None]
Y = 3 + np.cos(2 * np.pi * 10 * T) + 0.3 * np.random.default_rng(0).standard_normal(150)

KINDS = {
    "tone": lambda: C.Harmonic(10),
    "Matern": lambda: C.Harmonic(10) * K.Matern32(1, 0.4),
    "ExpQuad": lambda: C.QuasiQuadrature(C.Harmonic(10), K.ExpQuad(1, 0.3)),
    "Wendland": lambda: C.Harmonic(10) * C.Wendland(1, 1.0),
    "RatQuad": lambda: C.Harmonic(10) * K.RatQuad(1, 2.0, 0.3),
    "periodic": lambda: C.QuadraturePeriodic(10, 1.0) * K.Matern52(1, 0.3),
    "no constant": lambda: C.QuadraturePeriodic(10, 1.0, constant=False) * K.Matern52(1, 0.3),
    "quadrature": lambda: C.Quadrature(K.Cosine(1, 0.1) * K.Matern32(1, 0.4)),
    "quadrature of lines": lambda: C.Quadrature(K.Periodic(1, 0.1, 0.5)) * K.Matern32(1, 0.4),
    "shifted quadrature": lambda: C.Harmonic(10) * C.Quadrature(K.ExpQuad(1, 0.3)),
    "modulated": lambda: C.Modulated(
        C.Harmonic(10), K.Matern32(1, 0.4), warp=lambda t: t + 0.03 * t**2
    ),
}
# The rhythm that each makes of a kernel, and the real term that it adds.
USES = {
    "alone": lambda k: (k, k, None),
    "plus a constant": lambda k: (k + K.Constant(4.0), k, None),
    "plus a trend": lambda k: (K.Matern52(1, 0.3) + k, k, 1.0),
    "scaled sum": lambda k: (2 * (k + 0.5 * K.Matern32(1, 0.3) + 3), 2 * k, 1.0),
    "plus a rhythm": lambda k: (*[k + C.Harmonic(23) * K.Matern32(1, 0.3)] * 2, None),
    "times an envelope": lambda k: (*[k * K.Matern32(1, 1.0)] * 2, None),
    "times a carrier": lambda k: (*[k * C.Harmonic(15)] * 2, None),
}


def pairs():
    """Those on a diagonal are quick, and show each kind and each use once."""
    for j, kind in enumerate(KINDS):
        for k, use in enumerate(USES):
            if (kind, use) != ("modulated", "times a carrier"):  # refused, as not stationary
                marks = [] if j % len(USES) == k else [pytest.mark.slow]
                yield pytest.param(kind, use, marks=marks, id=f"{kind}, {use}")


def observe(cov, y=Y, sigma=0.3, t=T):
    with pm.Model():
        pm.Normal("unused")
        gp = cg.ComplexMarginal(cov_func=cov)
        gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=sigma)
    return gp


def exact_draws():
    """Of the one free variable, which the data say nothing of."""
    draws = np.random.default_rng(0).standard_normal((2, 20))
    coords = {"chain": [0, 1], "draw": np.arange(20)}
    return inference_data({"posterior": xr.Dataset({"unused": (tuple(coords), draws)}, coords)})


def power_under(ax, label):
    (line,) = (x for x in ax.lines if x.get_label() == label)
    return np.trapezoid(line.get_ydata(), line.get_xdata())


@pytest.mark.filterwarnings("error::pm_cgpr.errors.FitWarning")
@pytest.mark.parametrize(("kind", "use"), pairs())
def test_a_sound_model_passes_every_check_and_shows_its_rhythm(kind, use):
    kernel, rhythm, trend_variance = USES[use](KINDS[kind]())
    covariance = run(kernel(X)) + 0.09 * np.eye(len(T))
    white = np.random.default_rng(3).standard_normal(len(T))
    y = np.linalg.cholesky(covariance) @ white
    gp, idata = observe(kernel, y), exact_draws()

    checked = cg.check(gp, idata)
    np.testing.assert_allclose(checked.residuals(), white, atol=1e-4)
    assert len(checked.plot_residuals().axes) == 3
    # The plot leaves out frequency zero, and so a part of whatever has its peak there.
    ax = checked.plot_spectrum().axes[1]
    variance = run(rhythm.diag(X)).mean()
    assert 0.75 * variance < power_under(ax, "rhythm") < 1.01 * variance
    assert 0.6 < power_under(ax, "background") / (0.09 + (trend_variance or 0)) < 1.01

    latent = gp.sample_latent(idata, draws=40, random_seed=1)
    weights = np.linalg.solve(covariance, y)
    for name, cross in (("real", rhythm(X)), ("imag", rhythm.imag(X))):
        draws, cross = latent[name].values.reshape(40, -1), run(cross)
        sd = np.sqrt(variance - np.diag(cross @ np.linalg.solve(covariance, cross.T)))
        assert np.abs((draws.mean(axis=0) - cross @ weights) / sd).max() < 5 / np.sqrt(40)
        assert np.mean(draws.std(axis=0) / sd) == pytest.approx(1, abs=0.25)
    assert len(cg.plot_bands(cg.bands(latent)).axes) >= 3
    if kind != "modulated":
        assert np.ptp(kernel.plot(1.0).axes[1].lines[0].get_ydata()) > 0

    table = cg.compare({"true": (gp, idata), "noise": (observe(K.WhiteNoise(1.0), y), idata)})
    assert (table.index[0], table["misfit"]["true"]) == ("true", "")


def test_a_trend_is_in_the_real_part_of_predictions_and_not_in_the_imaginary():
    own, trend, new = [[1, 0.4, 10, 2]], [[4, 1, 0, 0], [2, 0.5, 0, 3]], np.array([0.31, 1.7])
    gp = observe(C.Harmonic(10) * K.Matern32(1, 0.4) + 4 + 2 * K.Matern52(1, 0.5))

    def blocks(s, t):
        k, real = table_kernel(own, s[:, None] - t), table_kernel(trend, s[:, None] - t).real
        return np.block([[k.real + real, -k.imag], [k.imag, k.real]])

    cross, data = blocks(new, T)[:, :150], blocks(T, T)[:150, :150] + 0.09 * np.eye(150)
    gain = np.linalg.solve(data, cross.T).T
    mean, covariance = gain @ Y, blocks(new, new) - gain @ cross.T
    found = gp.predict(new)
    np.testing.assert_allclose(found[0], mean[:2] + 1j * mean[2:], atol=1e-6)
    np.testing.assert_allclose(found[1], covariance, atol=1e-6)
    np.testing.assert_allclose(
        gp.predict(new, diag=True)[1].ravel(), np.diag(covariance), atol=1e-6
    )
    with pm.Model():
        draws = pm.draw(gp.conditional("new", new), 300, random_seed=1, mode=PYTHON)
    assert_moments(draws.reshape(300, 4), mean, covariance)


def test_a_trend_that_is_a_process_of_its_own_can_be_drawn():
    tone = cg.ComplexMarginal(cov_func=C.Harmonic(10) * K.Matern32(1, 2))
    level = cg.ComplexMarginal(cov_func=K.Constant(25.0))
    with pm.Model():
        gp = tone + level
        gp.marginal_likelihood("y", X, Y, 0.3)
    drawn = level.sample_latent(given={"gp": gp}, draws=50, random_seed=1)
    assert float(drawn["real"].mean()) == pytest.approx(3, abs=0.1)
    bands = cg.bands(gp.sample_latent(draws=50, random_seed=1)).median("time")
    np.testing.assert_allclose(bands["frequency"], 10, atol=0.3)


def test_the_default_background_is_no_rhythm_even_in_the_kernel():
    fixed = {"ou_scale": 0.1, "smooth_scale": 0.1, "bump_scale": 1, "bump_frequency": 20}
    fixed |= {"ou_time": 0.1, "smooth_time": 1, "bump_cycles": 0.5, "noise_sd": 0.3, "offset": 3}
    with pm.Model():
        background = cg.background(Y, 100, band=(8, 13), above=10.0, priors=fixed)
    rhythm = KINDS["Matern"]()
    within, beside = observe(rhythm + background, sigma=0.0), observe(rhythm, sigma=background)
    xr.testing.assert_allclose(*(x.sample_latent(draws=8, random_seed=1) for x in (within, beside)))


def test_a_real_term_cannot_hide_in_a_quadrature():
    for product in (C.QuasiQuadrature, C.Modulated):
        with pytest.raises(TypeError, match="Add it to the finished kernel"):
            product(C.Harmonic(10) + 4, K.Matern32(1, 1))


@given(st.floats(0.1, 30), st.floats(0.5, 20))
def test_the_periodic_kernel_without_its_constant_is_the_rest_at_a_variance_of_one(rho, f):
    times, constant = np.array([0, 0.013, 0.4, 1.7]), special.ive(0, rho**-2)
    whole, rest = C.QuadraturePeriodic(f, rho), C.QuadraturePeriodic(f, rho, constant=False)
    real = np.exp(-2 * np.sin(np.pi * f * (times[:, None] - times)) ** 2 / rho**2)
    np.testing.assert_allclose(run(rest(times)), (real - constant) / (1 - constant), atol=1e-8)
    np.testing.assert_allclose(
        run(rest.imag(times)), run(whole.imag(times)) / (1 - constant), atol=1e-8
    )


ENVELOPES = {
    "learned": 0.3 * K.Matern32(1, 0.4) + 0.7 * K.Matern52(1, 0.4),
    "matern12": K.Matern12(1, 0.4),
    "matern32": K.Matern32(1, 0.4),
    "matern52": K.Matern52(1, 0.4),
    "expquad": K.ExpQuad(1, 0.4),
    "wendland": C.Wendland(1, 3 * 0.4),
}


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize("kernel", ["harmonic", "periodic"])
def test_each_kernel_of_a_fit_can_be_written_by_hand(kernel, envelope):
    t, y, shape = TIMES[:100] / 2, NOISY[:100], ENVELOPES[envelope]  # 8 harmonics fit at this rate
    values = {"center_frequency": 10.2, "coherence_time": 0.4, "scale": 1.5, "noise_sd": 0.5}
    values |= {"offset": 0} | ({"roughness": 0.3} if envelope == "learned" else {})
    own = C.Harmonic(10.2) * shape
    if kernel == "periodic":
        values["rho"] = 1.2
        own = C.QuadraturePeriodic(10.2, 1.2, constant=False) * shape
    if (kernel, envelope) == ("periodic", "learned"):  # only the fundamental has the mixed envelope
        shares = special.ive(np.arange(1, 9), 1.2**-2)
        shapes = [shape] + [ENVELOPES["matern32"]] * 7
        own = sum(
            shares[k] / shares.sum() * C.Harmonic(10.2 * (k + 1)) * shapes[k] for k in range(8)
        )
    fit = quick_fit(y, fs=200, kernel=kernel, envelope=envelope, priors=values, modulation=None)
    with pm.Model() as model:
        cg.ComplexMarginal(cov_func=1.5**2 * own).marginal_likelihood("y", t[:, None], y, 0.5)
    ours, theirs = (x.compile_logp(mode=PYTHON)({}) for x in (model, fit.model))
    assert ours == pytest.approx(theirs, abs=1e-5)
