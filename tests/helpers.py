"""Oracles written from the formulas in plain NumPy, and signals whose truth is known."""

import warnings

import numpy as np
import pytensor
from pytensor.compile.mode import Mode

import pm_cgpr as cg

PYTHON = Mode(linker="py", optimizer="merge")

ENVELOPES = {
    "none": lambda r: np.ones_like(r),
    "matern12": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "expquad": lambda r: np.exp(-(r**2) / 2),
    "wendland": lambda r: np.maximum(1 - r, 0) ** 4 * (1 + 4 * r),
}


def run(graph):
    return pytensor.function([], graph, mode=PYTHON)()


def table_kernel(table, lag):
    """Σ variance envelope(|lag| / ls) exp(i 2π f lag), for rows (variance, ls, f, kind)."""
    shapes = list(ENVELOPES.values())
    return sum(
        variance * shapes[int(kind)](np.abs(lag) / ls) * np.exp(2j * np.pi * frequency * lag)
        for variance, ls, frequency, kind in table
    )


def exact_posterior(kernel, data_covariance, t, y, new, step=1e-5):
    """Mean and covariance of [Re ζ, Im ζ, Re ζ', Im ζ'] at `new`, with ζ' by differences."""
    times = np.concatenate([new, new + step, new - step])
    prior, cross = kernel(times[:, None] - times), kernel(times[:, None] - t)
    prior = np.block([[prior.real, -prior.imag], [prior.imag, prior.real]])
    cross = np.vstack([cross.real, cross.imag])
    value, slope = [1, 0, 0], [0, 0.5 / step, -0.5 / step]
    pick = np.vstack([np.kron(np.kron(np.eye(2), row), np.eye(len(new))) for row in (value, slope)])
    prior, cross = pick @ prior @ pick.T, pick @ cross
    gain = np.linalg.solve(data_covariance, cross.T).T
    return gain @ y, prior - gain @ cross.T


def assert_moments(draws, mean, covariance):
    """Every mean and covariance lies within five standard errors."""
    sd, count = np.sqrt(covariance.diagonal()), len(draws)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 5 / count**0.5
    assert np.abs((np.cov(draws.T) - covariance) / sd / sd[:, None]).max() < 5 * (2 / count) ** 0.5


def modulated(t):
    """(signal, amplitude, phase, frequency) of a rhythm near 10 cycles per unit of time."""
    amplitude, phase = 2 + np.sin(1.7 * t), 2 * np.pi * 10 * t + 1.5 * np.sin(2.3 * t)
    frequency = 10 + 1.5 * 2.3 * np.cos(2.3 * t) / (2 * np.pi)
    return amplitude * np.cos(phase), amplitude, phase, frequency


TIMES = np.arange(800) / 100
NOISY = modulated(TIMES)[0] + 0.5 * np.random.default_rng(0).standard_normal(800)


def quick_fit(data=NOISY, **options):
    """A Laplace fit of NOISY with white noise, unless told otherwise. Warnings stay in the fit."""
    defaults = {"band": (8, 13), "noise": "white", "method": "laplace", "draws": 200}
    defaults |= {"random_seed": 1, "progressbar": False} | ({} if "t" in options else {"fs": 100})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)
        return cg.fit(data, **defaults | options)


def median_of(fit, name):
    return float(fit.idata.posterior[name].median())
