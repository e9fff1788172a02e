"""Draws from the model, written from its formulas and not with the package's solvers."""

import numpy as np


def _gaussian(covariance: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    sd = np.sqrt(covariance.diagonal())
    factor = np.linalg.cholesky(covariance / sd / sd[:, None] + 1e-10 * np.eye(len(sd)))
    return sd * (factor @ rng.standard_normal((len(sd), count))).T


def rhythm(
    rng: np.random.Generator,
    t: np.ndarray,
    frequency: float,
    time: float,
    scale: float,
    roughness: float = 0.5,
) -> tuple[np.ndarray, np.ndarray]:
    """ζ under the default envelope, and its instantaneous frequency."""
    lag = t[:, None] - t
    r, s = np.sqrt(3) * np.abs(lag) / time, np.sqrt(5) * np.abs(lag) / time
    rough, smooth = roughness * np.exp(-r), (1 - roughness) * np.exp(-s)
    value = (1 + r) * rough + (1 + s + s**2 / 3) * smooth
    slope = -lag / time**2 * (3 * rough + 5 / 3 * (1 + s) * smooth)
    bend = (3 * (1 - r) * rough + 5 / 3 * (1 + s - s**2) * smooth) / time**2
    real, imag = _gaussian(np.block([[value, -slope], [slope, bend]]), rng, 2)
    envelope, change = np.split(real + 1j * imag, 2)
    signal = scale * envelope * np.exp(2j * np.pi * frequency * t)
    return signal, frequency + (change / envelope).imag / (2 * np.pi)


def background(rng: np.random.Generator, t: np.ndarray, values: dict[str, float]) -> np.ndarray:
    """The default background, from the hyperparameters by name."""
    lag = np.abs(t[:, None] - t)

    def matern32(time: float) -> np.ndarray:
        return (1 + np.sqrt(3) * lag / time) * np.exp(-np.sqrt(3) * lag / time)

    frequency = values["bump_frequency"]
    bump = matern32(values["bump_cycles"] / frequency) * np.cos(2 * np.pi * frequency * lag)
    covariance = values["bump_scale"] ** 2 * bump + values["noise_sd"] ** 2 * np.eye(len(t))
    covariance += values["ou_scale"] ** 2 * np.exp(-lag / values["ou_time"])
    covariance += values["smooth_scale"] ** 2 * matern32(values["smooth_time"])
    return values["offset"] + _gaussian(covariance, rng, 1)[0]
