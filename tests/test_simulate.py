import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from pm_cgpr import baselines, simulate

FINE = np.arange(2000) / 1000
MAKERS = [simulate.chirplet, simulate.oscillation, simulate.modulated_rhythm]


@given(seed=st.integers(0, 10**6), make=st.sampled_from(MAKERS))
def test_frequency_is_the_slope_of_the_phase(seed, make):
    truth = make(np.random.default_rng(seed), FINE)
    slope = np.gradient(truth.phase, FINE) / (2 * np.pi)
    np.testing.assert_allclose(truth.frequency[1:-1], slope[1:-1], atol=1e-3)
    assert truth.amplitude.min() >= 0


def test_the_smooth_process_has_its_covariance():
    draws, _ = simulate._smooth(np.arange(200_000) / 10, 0.5, np.random.default_rng(0))
    assert draws.var() == pytest.approx(1, abs=0.03)
    assert np.mean(draws[5:] * draws[:-5]) == pytest.approx(np.exp(-0.5), abs=0.03)


@pytest.mark.parametrize("exponent", [0.5, 2])
def test_power_law_noise_has_its_slope(exponent):
    f, power = signal.welch(simulate.power_law_noise(np.random.default_rng(0), 50_000, exponent))
    slope = np.polyfit(np.log(f[4:-1]), np.log(power[4:-1]), 1)[0]
    assert slope == pytest.approx(-exponent, abs=0.05)


def test_the_baselines_have_unit_gain_and_no_delay():
    t = np.arange(1000) / 100
    z = 3 * np.exp(1j * (2 * np.pi * 10 * t + 1))
    for found in (baselines.morlet(z.real, 100, 10, 0.2), baselines.hilbert(z.real, 100, (8, 13))):
        np.testing.assert_allclose(found[200:-200], z[200:-200], atol=0.02)
    np.testing.assert_allclose(baselines.instantaneous_frequency(z, 100), 10)
