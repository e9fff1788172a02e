"""Signals for `find_rhythms`, at 200 Hz. Each comes with its rhythms' centres and its exponent."""

from dataclasses import dataclass

import numpy as np

RATE, BAND = 200, (2, 45)


@dataclass(frozen=True)
class Signal:
    y: np.ndarray
    centers: np.ndarray
    exponent: float


def with_spectrum(rng: np.random.Generator, seconds: float, power) -> np.ndarray:
    """Cut from a longer one, so that its ends do not meet."""
    count = 2 * int(seconds * RATE)
    frequency = np.maximum(np.fft.rfftfreq(count, 1 / RATE), 0.25)
    normals = np.fft.rfft(rng.standard_normal(count))
    return np.fft.irfft(normals * np.sqrt(power(frequency) * RATE / 2))[: count // 2]


def with_peaks(rng: np.random.Generator, seconds: float, centers, heights, sds) -> Signal:
    """Each peak is a Gaussian in log power, as in specparam's model. Heights are in decades."""
    exponent = rng.uniform(0.8, 2.2)

    def power(f: np.ndarray) -> np.ndarray:
        return f**-exponent * 10 ** (np.exp(-(((f[:, None] - centers) / sds) ** 2) / 2) @ heights)

    return Signal(with_spectrum(rng, seconds, power), np.asarray(centers, float), exponent)


def several(rng: np.random.Generator, seconds: float, heights=(0.4, 1.2)) -> Signal:
    """Up to three peaks, 6 Hz or more apart."""
    count = rng.integers(4)
    while np.any(np.diff(centers := np.sort(rng.uniform(5, 38, count))) < 6):
        pass
    return with_peaks(
        rng, seconds, centers, rng.uniform(*heights, count), rng.uniform(0.7, 2, count)
    )


def without_a_peak(rng: np.random.Generator, kind: str) -> Signal:
    exponent = rng.uniform(0.5, 2.5) + (kind != "power law")
    knee = rng.uniform(4, 15) ** exponent * (kind == "knee")
    floor = rng.uniform(15, 40) ** -exponent * (kind == "floor")

    def power(f: np.ndarray) -> np.ndarray:
        return 1 / (knee + f**exponent) + floor

    mean_slope = -np.diff(np.log(power(np.array(BAND, float)))) / np.diff(np.log(BAND))
    return Signal(with_spectrum(rng, rng.choice([10, 60]), power), np.empty(0), mean_slope.item())


def _on_a_background(rng: np.random.Generator, wave: np.ndarray, center: float) -> Signal:
    return Signal(
        wave + with_spectrum(rng, len(wave) / RATE, lambda f: f**-1.5), np.array([center]), 1.5
    )


def bursts(rng: np.random.Generator) -> Signal:
    t, wave = np.arange(60 * RATE) / RATE, np.zeros(60 * RATE)
    for time in rng.uniform(0, 60, 25):
        wave += (
            1.5
            * np.exp(-(((t - time) / 0.1) ** 2) / 2)
            * np.cos(2 * np.pi * (20 * t + rng.uniform()))
        )
    return _on_a_background(rng, wave, 20)


def arched_wave(rng: np.random.Generator) -> Signal:
    """As the mu rhythm is."""
    center = rng.uniform(8, 12)
    phase = np.cumsum(rng.normal(2 * np.pi * center / RATE, 0.12, 60 * RATE))
    return _on_a_background(rng, 3 * np.abs(np.cos(phase / 2)), center)


def close_peaks(rng: np.random.Generator) -> Signal:
    return with_peaks(rng, 60, rng.uniform(8, 11) + np.array([0, 2]), np.ones(2), 0.5)


def peak_at_the_edge(rng: np.random.Generator) -> Signal:
    return with_peaks(rng, 60, [rng.choice([2.6, 43.5])], np.array([0.8]), rng.uniform(0.5, 1))
