"""GW150914 at Hanford against the numerical-relativity waveform. Draws docs/chirp.png."""

import matplotlib.pyplot as plt
import numpy as np

import pm_cgpr as cg
from benchmarks.data import data_file
from pm_cgpr import baselines

if __name__ == "__main__":
    t, y = np.loadtxt(data_file("fig1-observed-H.txt")).T
    own_t, waveform = np.loadtxt(data_file("fig1-waveform-H.txt")).T
    reference = baselines.instantaneous_frequency(baselines.hilbert(waveform, 16384), 16384)
    shown = np.arange(340, 436, 0.25) / 1000
    truth, judged = np.interp(shown, own_t, reference), (shown >= 0.38) & (shown <= 0.425)

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for ax, noise in zip(axes, ("auto", "white"), strict=True):
        # The strain is low-passed at 350 Hz, so every 16th sample holds all of it.
        options = {"band": (35, 350), "noise": noise, "random_seed": 1, "progressbar": False}
        fit = cg.fit(y[::16], t=t[::16], time_unit="s", **options)
        lower, median, upper = fit.bands(t=shown, draws=1000)["frequency"].values
        covered = ((lower < truth) & (truth < upper))[judged].mean()
        print(f"noise={noise!r}: the 90% band covers {covered:.0%}; {len(fit.warnings)} warnings")
        for time in (0.40, 0.41, 0.42):
            k = np.abs(shown - time).argmin()
            print(f"  {time} s: {median[k]:.0f} ({lower[k]:.0f} to {upper[k]:.0f}), {truth[k]:.0f}")
        ax.axvspan(0.38, 0.425, color="0.93")
        ax.fill_between(shown, lower, upper, alpha=0.35, linewidth=0, label="90% band")
        ax.plot(shown, median, label="median")
        ax.plot(shown, truth, "k--", linewidth=1, label="numerical relativity")
        ax.set(title=f'noise="{noise}"', xlabel="Time (s)", ylim=(0, 300), xlim=shown[[0, -1]])
    axes[0].set_ylabel("Frequency (Hz)")
    axes[0].legend(frameon=False, loc="upper left")
    figure.savefig("docs/chirp.png", dpi=80)
