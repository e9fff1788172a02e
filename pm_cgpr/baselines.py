"""The usual ways to a complex signal, to compare with. Each takes evenly sampled data."""

import numpy as np
from scipy import signal


def band_pass(y: np.ndarray, fs: float, band: tuple[float, float], order: int = 3) -> np.ndarray:
    """A Butterworth filter, run both ways so that it shifts no phase."""
    return signal.sosfiltfilt(signal.butter(order, band, "bandpass", fs=fs, output="sos"), y)


def hilbert(y: np.ndarray, fs: float, band: tuple[float, float] | None = None) -> np.ndarray:
    """The analytic signal, after a band-pass if a band is given."""
    return signal.hilbert(y if band is None else band_pass(y, fs, band))


def morlet(y: np.ndarray, fs: float, frequency: float, width: float) -> np.ndarray:
    """Convolution with exp(-t² / 2 width² + i 2π frequency t).

    It is scaled to unit gain: a cosine at `frequency` keeps its amplitude.
    """
    reach = int(np.ceil(6 * width * fs))
    t = np.arange(-reach, reach + 1) / fs
    window = np.exp(-((t / width) ** 2) / 2)
    return signal.fftconvolve(
        y, 2 * window / window.sum() * np.exp(2j * np.pi * frequency * t), "same"
    )


def instantaneous_frequency(z: np.ndarray, fs: float) -> np.ndarray:
    """Central differences of the unwrapped phase."""
    return np.gradient(np.unwrap(np.angle(z))) * fs / (2 * np.pi)
