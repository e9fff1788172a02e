"""The paper's studies with its fixed hyperparameters, at 100 Hz for 2 s. Draws docs/paper.png."""

import os
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal, stats

import pm_cgpr as cg
from benchmarks.data import CASES
from benchmarks.unseen import errors
from pm_cgpr import baselines, simulate

SIGNALS = 500
PERIODIC = cg.cov.QuasiQuadrature(cg.cov.QuadraturePeriodic(0.5, 0.1), pm.gp.cov.ExpQuad(1, 0.3))
HARMONIC = cg.cov.QuasiQuadrature(cg.cov.Harmonic(2.0), pm.gp.cov.ExpQuad(1, 0.2))


def posterior_mean(cov, y: np.ndarray, noise_variance: float) -> np.ndarray:
    X = simulate.TIMES[:, None]
    given = {"X": X, "y": y, "sigma": np.sqrt(noise_variance)}
    return cg.ComplexMarginal(cov_func=cov).predict(X, given=given, return_cov=False)


def study(make, noise_sd: float, noise_variance: float, count: int = SIGNALS) -> pd.DataFrame:
    """Each signal's mean absolute errors, by (quantity, method), indexed by initial frequency."""
    rng = np.random.default_rng(0)
    truths = [make(rng) for _ in range(count)]
    y = np.array([x.y for x in truths]) + noise_sd * rng.standard_normal((count, 200))
    estimates = {"periodic": posterior_mean(PERIODIC, y, noise_variance)}
    if noise_sd:
        estimates["harmonic"] = posterior_mean(HARMONIC, y, noise_variance)
    else:
        estimates["Hilbert"] = baselines.hilbert(y, 100)
    estimates["Morlet"] = np.array([baselines.morlet(row, 100, 2, 0.2) for row in y])
    columns = {
        (name, method): [errors(z, x, name).mean() for z, x in zip(found, truths, strict=True)]
        for name in ("amplitude", "frequency")
        for method, found in estimates.items()
    }
    return pd.DataFrame(columns, [x.frequency[0] for x in truths])


def report(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.agg(['mean', 'median']).T.to_string(float_format='{:.3g}'.format)}")
    for name in ("amplitude", "frequency"):
        for pair in combinations(table[name], 2):
            difference = table[name][pair[0]] - table[name][pair[1]]
            ranks = stats.rankdata(difference.abs()) @ np.sign(difference)
            better, worse = pair if ranks < 0 else pair[::-1]
            p = stats.wilcoxon(difference).pvalue
            print(f"  {name}: {better} beats {worse}, Wilcoxon p = {p:.1g}")


def ringing(ax) -> None:
    truth = simulate.two_sided_exponential()
    estimates = {
        "periodic": posterior_mean(PERIODIC, truth.y, 1e-6),
        "Hilbert": baselines.hilbert(truth.y, 100),
    }
    print("\nTwo-sided exponential")
    for name, z in estimates.items():
        peaks = len(signal.find_peaks(np.abs(z), prominence=0.002)[0])
        print(f"  {name}: error {errors(z, truth, 'amplitude').mean():.4f}, {peaks} peaks")
        ax.plot(truth.t, np.abs(z), label=name)
    ax.plot(truth.t, truth.amplitude, "k--", linewidth=1, label="truth")
    ax.set(title="Two-sided exponential", xlabel="Time (s)", ylabel="Amplitude", yscale="log")
    ax.legend(frameon=False)


def alpha(ax) -> None:
    """The paper's model on 2 s trials. It gives no values for the kernel, so all are fitted."""
    print("\nEyes-closed alpha, by fifths of the amplitude")
    model = {"envelope": "expquad", "noise": "ou", "pooling": "complete", "method": "laplace"}
    for person in ("S002", "S003"):
        y = CASES[f"{person} eyes closed"].load().reshape(30, 320)
        fit = cg.fit(y, fs=160, band=(8, 13), **model, random_seed=1, progressbar=False)
        median = fit.bands(draws=100).sel(bound="median")
        mean = median["real"].values + 1j * median["imag"].values  # the paper's estimate
        frequency = [baselines.instantaneous_frequency(row, 160) for row in mean]
        samples = pd.DataFrame({"amplitude": np.abs(mean).ravel(), "mean": np.ravel(frequency)})
        samples["median"] = median["frequency"].values.ravel()
        fifths = samples.groupby(pd.qcut(samples["amplitude"], 5, labels=False))
        spread = fifths.agg(stats.iqr).round(2)
        print(f"  {person}: interquartile range of the mean's frequency", spread["mean"].tolist())
        print(f"  {person}: and of the posterior median frequency", spread["median"].tolist())
        print(f"  {person}: typical frequency", fifths["mean"].median().round(2).tolist())
        ax.plot(fifths["amplitude"].median(), spread["mean"], "o-", label=person)
    ax.set(title="Eyes-closed alpha", xlabel="Amplitude (µV)", ylabel="Spread of frequency (Hz)")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)


def main() -> None:
    tables = {
        "Chirplets": study(simulate.chirplet, 0, 1e-6),
        "Oscillations": study(simulate.oscillation, 0, 1e-4),
        "Oscillations in noise": study(simulate.oscillation, 0.1, 0.8),
    }
    figure, axes = plt.subplots(2, 5, figsize=(15, 6), layout="constrained")
    for column, (title, table) in zip(axes.T, tables.items(), strict=False):
        report(title, table)
        for ax, name in zip(column, ("amplitude", "frequency"), strict=True):
            ax.boxplot(table[name], tick_labels=table[name].columns, flierprops={"markersize": 2})
            ax.set(title=title, ylabel=f"Error of {name}", yscale="log")
    chirplets = tables["Chirplets"]
    by_start = chirplets.groupby(pd.qcut(chirplets.index, 8), observed=True).mean()
    print("\nChirplets by initial frequency", by_start.to_string(float_format="{:.2g}".format))
    for ax, name in zip(axes[:, 3], ("amplitude", "frequency"), strict=True):
        ax.plot([x.mid for x in by_start.index], by_start[name], "o-", label=by_start[name].columns)
        ax.set(title="Chirplets", xlabel="Initial frequency (Hz)", ylabel=f"Mean error of {name}")
        ax.set_yscale("log")
        ax.legend(frameon=False)
    ringing(axes[0, 4])
    if os.environ.get("PM_CGPR_DATA"):
        alpha(axes[1, 4])
    else:
        print("\nThe alpha analysis is left out: PM_CGPR_DATA is not set.")
    figure.savefig("docs/paper.png", dpi=75)


if __name__ == "__main__":
    main()
