from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal, special

import pm_cgpr as cg
from tests.helpers import ENVELOPES, PYTHON, run

C, K = cg.cov, pm.gp.cov
KERNELS = {
    "harmonic": lambda f, ls: C.Harmonic(f),
    "periodic": lambda f, ls: C.QuadraturePeriodic(f, ls),
    "quadrature of expquad": lambda f, ls: C.Quadrature(K.ExpQuad(1, ls / f)),
    "quadrature of matern": lambda f, ls: C.Quadrature(K.Matern32(1, ls / f)),
    "quadrature of a sum": lambda f, ls: C.Quadrature(
        2 * K.Cosine(1, 1 / f) + K.Periodic(1, 2, ls)
    ),
    "quadrature of a product": lambda f, ls: C.Quadrature(K.Cosine(1, 1 / f) * K.Matern52(1, ls)),
    "quasi": lambda f, ls: C.QuasiQuadrature(C.Harmonic(f), K.ExpQuad(1, ls)),
    "quasi periodic": lambda f, ls: C.QuasiQuadrature(
        C.QuadraturePeriodic(f, 0.7), C.Wendland(1, ls)
    ),
    "two complex factors": lambda f, ls: C.Harmonic(f) * C.Quadrature(K.ExpQuad(1, ls)),
}
X = np.array([0.0, 0.13, 0.5, 0.51, 1.7, 3.0])[:, None]


def matrix(cov, X, Xs=None):
    real, imag = run([cov(X, Xs), cov.imag(X, Xs)])
    return real + 1j * imag


def at(cov, lags):
    return matrix(cov, lags[:, None], np.zeros((1, 1)))[:, 0]


@pytest.mark.parametrize("name", KERNELS)
def test_hermitian_and_positive_semi_definite(name):
    f, ls, times = pt.dscalar(), pt.dscalar(), pt.dcol()
    cov = KERNELS[name](f, ls)
    assert isinstance(cov, K.Covariance)
    outputs = [cov(times), cov.imag(times), cov(times, diag=True)]
    evaluate = pytensor.function([f, ls, times], outputs, mode=PYTHON, on_unused_input="ignore")

    @given(st.floats(0.2, 5), st.floats(0.2, 3), st.lists(st.floats(-4, 4), min_size=2, max_size=9))
    def check(f, ls, times):
        real, imag, diagonal = evaluate(f, ls, np.round(times, 6)[:, None])
        full = real + 1j * imag
        np.testing.assert_allclose(full, full.conj().T, atol=1e-12)
        np.testing.assert_allclose(diagonal, real.diagonal())
        assert np.linalg.eigvalsh(full).min() > -1e-6

    check()


@pytest.mark.parametrize("name", KERNELS)
def test_gradients_match_finite_differences(name):
    theta, weights = pt.dvector(), np.random.default_rng(0).normal(size=(2, 6, 6))
    cov = KERNELS[name](theta[0], theta[1])
    cost = (weights[0] * cov(X) + weights[1] * cov.imag(X)).sum()
    evaluate = pytensor.function([theta], [cost, pt.grad(cost, theta)], mode=PYTHON)
    start = np.array([1.3, 0.8])
    numeric = [(evaluate(start + h)[0] - evaluate(start - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(evaluate(start)[1], numeric, rtol=1e-5, atol=1e-7)


def test_harmonic_turns_anticlockwise_even_on_a_late_clock():
    late = np.arange(8)[:, None] / 64 + 1.5e9
    lag = late - late.T
    cov = C.QuasiQuadrature(C.Harmonic(3), K.Matern32(1, 0.5))
    expected = np.exp(6j * np.pi * lag) * ENVELOPES["matern32"](np.abs(lag) / 0.5)
    np.testing.assert_allclose(matrix(cov, late), expected, atol=1e-14)


def test_quadrature_of_expquad_is_dawsons_integral():
    lags = np.linspace(-40, 40, 1001)
    expected = 2 / np.sqrt(np.pi) * special.dawsn(lags / (np.sqrt(2) * 0.7))
    np.testing.assert_allclose(at(C.Quadrature(K.ExpQuad(1, 0.7)), lags).imag, expected, atol=1e-14)


@pytest.mark.parametrize("rho", [0.02, 0.1, 0.5, 4.0])
def test_periodic_quadrature_is_scipys_analytic_signal(rho):
    lags = np.arange(2048) / 2048 / 3
    expected = signal.hilbert(np.exp(-2 * np.sin(3 * np.pi * lags) ** 2 / rho**2))
    for cov in (C.QuadraturePeriodic(3, rho), C.Quadrature(K.Periodic(1, 1 / 3, rho / 2))):
        np.testing.assert_allclose(at(cov, lags), expected, atol=1e-11)


def hilbert_by_quad(kernel, lag):
    def integrand(s):
        return (kernel(abs(lag - s)) - kernel(abs(lag + s))) / s

    edges = np.unique([*np.arange(0, 60, 0.5), lag, 1e3])
    pieces = (integrate.quad(integrand, a, b, epsabs=1e-11)[0] for a, b in pairwise(edges))
    return sum(pieces) / np.pi


E = ENVELOPES
NUMERICAL = {
    "matern12": (K.Matern12(1, 0.7), lambda s: E["matern12"](s / 0.7), 1e-6),
    "matern32": (K.Matern32(1, 0.7), lambda s: E["matern32"](s / 0.7), 1e-6),
    "matern52": (3 * K.Matern52(1, 0.7), lambda s: 3 * E["matern52"](s / 0.7), 1e-6),
    "ratquad": (K.RatQuad(1, 2.0, 0.5), lambda s: (1 + s**2) ** -2, 1e-6),
    "wendland": (C.Wendland(1, 2), lambda s: E["wendland"](s / 2), 1e-4),
    "damped cosine": (
        K.Matern12(1, 0.7) * K.Cosine(1, 1),
        lambda s: np.exp(-s / 0.7) * np.cos(2 * np.pi * s),
        1e-6,
    ),
    "gabor": (
        K.Cosine(1, 3) * K.ExpQuad(1, 0.7),
        lambda s: E["expquad"](s / 0.7) * np.cos(2 * np.pi * s / 3),
        1e-6,
    ),
}


@pytest.mark.parametrize("name", NUMERICAL)
def test_numerical_transform_is_within_its_stated_error(name):
    base, kernel, tolerance = NUMERICAL[name]
    lags = np.array([0, 1e-5, 1e-3, 0.03, 0.3, 1.1, 2.2, 7, 20])
    expected = [kernel(lag) + 1j * hilbert_by_quad(kernel, lag) for lag in lags]
    np.testing.assert_allclose(at(C.Quadrature(base), lags), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize("name", [name for name in KERNELS if "quasi" not in name])
def test_quadrature_kernels_have_no_negative_frequencies(name):
    lags = np.arange(-1024, 1024) / 32
    values = at(KERNELS[name](1.0, 1.0), lags) * signal.windows.blackmanharris(2048, sym=False)
    power, frequency = np.abs(np.fft.fft(values)), np.fft.fftfreq(2048, 1 / 32)
    assert power[(frequency < -0.1) & (frequency > -8)].max() < 1e-4 * power.max()


def test_coherency_is_the_hyperbolic_tangent():
    omega, cov = np.linspace(-300, 300, 601), KERNELS["quasi"](0.8, 0.2)
    expected = -1j * np.tanh(0.2**2 * 2 * np.pi * 0.8 * omega)
    np.testing.assert_allclose(run(cov.coherency(omega)), expected, atol=1e-10)
    np.testing.assert_allclose(run((2 * C.Harmonic(1)).coherency(omega)), -1j * np.sign(omega))


@pytest.mark.parametrize(
    "cov",
    [
        KERNELS["quasi"](1.0, 0.4),
        KERNELS["quasi periodic"](1.0, 2.0),
        C.Harmonic(1.0) * K.Matern12(1, 0.5) + 2 * C.Harmonic(2.0) * K.Matern52(1, 0.4),
        C.QuasiQuadrature(C.Quadrature(K.ExpQuad(1, 0.2)), K.Matern32(1, 0.5)),
    ],
)
def test_spectrum_and_coherency_are_the_fourier_transform(cov):
    lags, omega = np.linspace(0, 12, 6001), np.array([0, 0.2, 3, 6.3, 15])
    kernel, angle = at(cov, lags), omega[:, None] * lags
    even = 2 * integrate.simpson(kernel.real * np.cos(angle), x=lags)
    odd = 2 * integrate.simpson(kernel.imag * np.sin(angle), x=lags)
    np.testing.assert_allclose(run(cov.power_spectral_density(omega[:, None])), even, atol=1e-7)
    np.testing.assert_allclose(run(cov.coherency(omega)), -1j * odd / even, atol=1e-5)


def test_wendland_has_compact_support_and_its_spectrum():
    cov, omega = C.Wendland(1, 2.0), np.array([0, 1e-3, 0.499, 0.501, 3, 40])
    values = run(cov(X))
    assert np.all(values[np.abs(X - X.T) > 2] == 0)
    np.testing.assert_allclose(values, E["wendland"](np.abs(X - X.T) / 2), atol=1e-10)
    expected = [
        2 * integrate.quad(lambda s: E["wendland"](s / 2), 0, 2, weight="cos", wvar=w)[0]
        for w in omega
    ]
    np.testing.assert_allclose(run(cov.power_spectral_density(omega[:, None])), expected, rtol=1e-9)


def test_algebra_keeps_the_imaginary_part_in_either_order():
    rhythm, envelope, scale = C.Harmonic(2.0), K.ExpQuad(1, 0.6), pt.constant(3.0)
    wave, bell = np.exp(4j * np.pi * (X - X.T)), E["expquad"](np.abs(X - X.T) / 0.6)
    cases = [
        ([rhythm * envelope, envelope * rhythm], wave * bell),
        ([rhythm + envelope, envelope + rhythm], wave + bell),
        (
            [3 * rhythm, rhythm * 3, np.float64(3) * rhythm, scale * rhythm, rhythm * scale],
            3 * wave,
        ),
        ([3 * envelope * rhythm, (envelope + 2 * envelope) * rhythm], 3 * wave * bell),
        ([rhythm + 1.5, 1.5 + rhythm], wave + 1.5),
        ([rhythm**2, rhythm * rhythm], wave**2),
        ([sum([rhythm, rhythm])], 2 * wave),
        ([K.Linear(1, 0) + rhythm], X * X.T + wave),
        ([K.WhiteNoise(2.0) + rhythm], 4 * np.eye(6) + wave),
    ]
    for covs, expected in cases:
        for cov in covs:
            np.testing.assert_allclose(matrix(cov, X), expected, atol=1e-12)
            np.testing.assert_allclose(run(cov(X, diag=True)), expected.diagonal().real)
    assert type(envelope * envelope) is K.Prod


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: C.Quadrature(K.Linear(1, 0)), "Linear is not a stationary"),
        (lambda: C.Quadrature(K.ExpQuad(1, 1) * K.Polynomial(1, 0, 2, 0)), "not a stationary"),
        (lambda: C.Quadrature(K.WhiteNoise(1)), "pass it as sigma"),
        (lambda: C.Quadrature(C.Harmonic(1)), "must be a real"),
        (lambda: C.Quadrature(K.ExpQuad(2, 1)), "input_dim=1"),
        (lambda: C.Quadrature(K.Cosine(1, 1) ** 2), "power as a product"),
        (lambda: C.QuasiQuadrature(K.ExpQuad(1, 1), C.Harmonic(1)), "must be complex"),
        (lambda: C.QuasiQuadrature(C.Harmonic(1), K.Linear(1, 0)), "not a stationary"),
        (lambda: C.Harmonic(-1), "must be positive"),
        (lambda: C.Harmonic([1.0, 2.0])(np.zeros((2, 1))), "one number"),
        (lambda: C.Harmonic(np.ones((2, 2))), "one for each trial"),
        (lambda: C.Harmonic(1)(np.zeros((3, 2))), "one column"),
        (lambda: C.Harmonic(1).power_spectral_density(X), "no envelope"),
    ],
)
def test_misuse_is_named(build, message):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
        build()


def test_serves_in_plain_marginal():
    y, values = np.sin(5 * X[:, 0]), []
    for cov in (KERNELS["quasi"](0.8, 0.6), K.Cosine(1, 1 / 0.8) * K.ExpQuad(1, 0.6)):
        with pm.Model() as model:
            pm.gp.Marginal(cov_func=2 * cov).marginal_likelihood("y", X, y, sigma=0.3)
        values.append(model.compile_logp(mode=PYTHON)({}))
    assert values[0] == pytest.approx(values[1], rel=1e-8)


def test_serves_in_hsgp():
    cov = 2 * KERNELS["quasi"](0.8, 0.6)
    with pm.Model():
        basis, root_power = run(list(pm.gp.HSGP(m=[150], c=4, cov_func=cov).prior_linearized(X)))
    np.testing.assert_allclose(basis * root_power**2 @ basis.T, run(cov(X)), atol=1e-7)


def test_plot_shows_both_parts_and_a_peak_at_the_frequency():
    kernel, spectrum = KERNELS["quasi"](3.0, 0.5).plot().axes
    lags, imag = kernel.lines[1].get_data()
    np.testing.assert_allclose(imag, np.sin(6 * np.pi * lags) * np.exp(-2 * lags**2), atol=1e-12)
    frequency, power = spectrum.lines[0].get_data()
    assert frequency[power.argmax()] == pytest.approx(3, abs=0.03)
    assert power.max() == pytest.approx(np.sqrt(2 * np.pi) * 0.5, rel=0.01)
