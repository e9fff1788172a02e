"""A complex kernel: its real part, its imaginary part and its spectrum."""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, signal

from pm_cgpr.plots import BACKGROUND, INK, RHYTHM
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.lettering import fit_lettering, legend_above
from pm_cgpr.plots.units import label_squared, label_time_or_frequency
from pm_cgpr.solvers.kernels import terms
from pm_cgpr.solvers.kernels.kernel import Kernel


def _visible_lag(kernel: Kernel) -> float:
    """Until the kernel has died out, or for some cycles if it takes longer."""
    lags = np.geomspace(1e-12, 1e12, 1200)
    alive = lags[np.abs(kernel(lags).real) > 0.02 * kernel.variance]
    frequencies = np.abs(kernel.table[:, terms.FREQUENCY])
    last = 1.3 * alive.max(initial=lags[0])
    if np.any(frequencies > 0):
        return float(min(last, (3 if last > lags[-1] else 15) / frequencies[frequencies > 0].min()))
    if last > lags[-1]:
        raise ValueError("This kernel never dies out: pass max_lag.")
    return float(last)


def plot_kernel(
    kernel: Kernel,
    max_lag: float | None = None,
    time_unit: str | None = None,
    frequency_unit: str = "cycles/time unit",
    *,
    unit: str | None = None,
    axes: AnyAxes = None,
) -> Figure:
    max_lag = _visible_lag(kernel) if max_lag is None else max_lag
    if not max_lag > 0:
        raise ValueError(f"max_lag must be positive, not {max_lag}.")
    figure, ((left, right),) = panels(axes, 1, 2, (10, 3.6))
    lags = np.linspace(-max_lag, max_lag, 2001)
    values = kernel(lags)
    left.plot(lags, values.real, color=RHYTHM, label="real part")
    left.plot(lags, values.imag, color=BACKGROUND, label="imaginary part")
    left.set_xlim(-max_lag, max_lag)
    label_time_or_frequency(left.xaxis, "Lag", time_unit)
    size = np.sqrt(kernel.variance)
    label_squared(left.yaxis, "Covariance", unit, size)
    legend_above(left)

    # The window gives spectral lines a width, and keeps them from leaking.
    count, spacing = 2**15, max_lag / 1000
    window = signal.windows.blackmanharris(count, sym=False)
    tapered = fft.ifftshift(window * kernel(spacing * (np.arange(count) - count // 2)))
    power = spacing * fft.fftshift(fft.fft(tapered)).real
    frequency = fft.fftshift(fft.fftfreq(count, spacing))
    top = 1.4 * np.abs(frequency[power > 0.003 * power.max()]).max()
    right.fill_between(frequency, power, color=INK, alpha=0.15, linewidth=0)
    right.plot(frequency, power, color=INK, linewidth=1)
    right.axvline(0, color=INK, linewidth=0.6, linestyle=":")
    right.set_xlim(-top, top)
    label_time_or_frequency(right.xaxis, "Frequency", frequency_unit)
    right.set_ylim(bottom=0)
    label_squared(right.yaxis, "Spectrum", unit, size, frequency_unit)
    fit_lettering([left, right])
    return figure
