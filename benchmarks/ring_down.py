"""Whether the ring-down tutorial's 90% interval of Q holds the truth, in real noise.

    python -m benchmarks.ring_down

Q is from 15 to 60, and the first amplitude 10 to 40 times the noise within the band. A third of the
oscillators are linear, a third soften as they swing wider, and a third meet air drag. Their true Q
is the tutorial's formula, applied to their exact amplitude and phase. The peer is SciPy's
least-squares fit of a damped sinusoid.
"""

import numpy as np
import pymc as pm
import xarray as xr
from scipy import integrate, optimize, stats

import pm_cgpr as cg
from benchmarks.backgrounds import BACKGROUNDS
from benchmarks.study import each_saved
from pm_cgpr import baselines

SAMPLES, SEEDS, KINDS = 640, range(1000, 1007), ("linear", "softening", "drag")


def ring_down(band: tuple[float, float], t: np.ndarray) -> cg.cov.Modulated:
    """The tutorial's kernel."""
    frequency = pm.Uniform("frequency", *band)
    decay = pm.LogNormal("decay", np.log(3 / t[-1]), 1)
    shift = pm.Normal("shift", 0, 0.05)
    return cg.cov.Modulated(
        cg.cov.Harmonic(frequency),
        pm.gp.cov.Matern52(1, pm.LogNormal("coherence", np.log(30 * t[-1]), 2)),
        warp=lambda t: t + shift * (1 - pm.math.exp(-2 * decay * t)) / (2 * decay),
        gain=lambda t: pm.math.exp(-decay * t),
    )


def quality(t: np.ndarray, amplitude: np.ndarray, phase: np.ndarray, weights: np.ndarray):
    """Of curves over (..., time)."""
    decay = -np.polyfit(t, np.log(amplitude).T, 1, w=weights)[0]
    return np.polyfit(t, np.unwrap(phase).T, 1, w=weights)[0] / (2 * decay)


def oscillator(kind: str, frequency: float, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    decay = np.pi * frequency / np.exp(rng.uniform(np.log(15), np.log(60)))
    size = np.exp(-decay * t)
    if kind == "drag":  # at first it doubles the damping
        size = size / (2 - size)
    pace = frequency * (1 - 0.04 * (kind == "softening") * size**2)
    cycles = integrate.cumulative_trapezoid(pace, t, initial=0) + rng.uniform()
    return np.exp(rng.uniform(np.log(10), np.log(40))) * size * np.exp(2j * np.pi * cycles)


def noise(y: np.ndarray, fs: float, band: tuple[float, float]) -> pm.gp.cov.BaseCovariance:
    """The tutorial's: the default background, and a peak of the noise's own near the resonance."""
    size = baselines.hilbert(y[len(y) // 2 :], fs, band).real.std()
    center = pm.Uniform("peak_frequency", band[0] / 2, 1.5 * band[1])
    envelope = pm.gp.cov.Matern32(1, pm.LogNormal("peak_cycles", np.log(2), 0.7) / center)
    peak = pm.LogNormal("peak_scale", np.log(size), 1) ** 2 * cg.cov.Harmonic(center) * envelope
    return cg.background(y, fs, band=band) + peak


def by_least_squares(t: np.ndarray, y: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A damped sinusoid on a straight line, started from the truth."""

    def curve(t, q, omega, size, phase, level, slope):
        return size * np.exp(-omega * t / (2 * q)) * np.cos(omega * t + phase) + level + slope * t

    size, phase = np.abs(truth), np.unwrap(np.angle(truth))
    omega, first = np.polyfit(t, phase, 1, w=size)
    start = [quality(t, size, phase, size), omega, size[0], first, 0, 0]
    found, covariance = optimize.curve_fit(curve, t, y, start, maxfev=10_000)
    return found[0] + stats.norm.ppf([0.05, 0.5, 0.95]) * np.sqrt(covariance[0, 0])


def backbone_coverage(t: np.ndarray, draws: xr.Dataset, truth: np.ndarray) -> float:
    """Of the 90% band of frequency against amplitude, from 0.2 to 0.8 of the first amplitude."""
    levels = np.linspace(0.2, 0.8, 20) * abs(truth[0])

    def backbone(amplitude: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        return np.interp(levels, np.sort(amplitude), frequency[np.argsort(amplitude)])

    true = backbone(np.abs(truth), np.gradient(np.unwrap(np.angle(truth)), t) / (2 * np.pi))
    drawn = list(map(backbone, draws["amplitude"].values, draws["frequency"].values))
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0)
    return np.mean((lower <= true) & (true <= upper))


def one(name: str, kind: str, seed: int) -> dict:
    rng = np.random.default_rng([seed, list(BACKGROUNDS).index(name), KINDS.index(kind)])
    source = BACKGROUNDS[name]
    t, band = np.arange(SAMPLES) / source.fs, source.band
    truth = oscillator(kind, np.interp(rng.uniform(0.25, 0.75), [0, 1], band), t, rng)
    y = truth.real + source.stretch(rng, SAMPLES)
    with pm.Model():
        scale = pm.HalfNormal("scale", np.ptp(y))
        gp = cg.ComplexMarginal(cov_func=scale**2 * ring_down(band, t))
        gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=noise(y, source.fs, band))
    idata = cg.sample(gp, 500, chains=2, random_seed=seed, progressbar=False)
    draws = (
        gp.sample_latent(idata, random_seed=seed)
        .stack(sample=("chain", "draw"))
        .transpose("sample", ...)
    )
    weights = np.median(draws["amplitude"], axis=0)
    true = quality(t, np.abs(truth), np.angle(truth), weights)
    ours = quality(t, draws["amplitude"].values, draws["phase"].values, weights)
    intervals = {
        "ours": np.quantile(ours, [0.05, 0.5, 0.95]),
        "curve_fit": by_least_squares(t, y, truth),
    }
    row = {"background": name, "kind": kind}
    for method, (lower, median, upper) in intervals.items():
        row[f"{method} covered"] = lower <= true <= upper
        row[f"{method} error"] = abs(median / true - 1)
        row[f"{method} width"] = (upper - lower) / true
    return row | {"backbone covered": backbone_coverage(t, draws, truth)}


if __name__ == "__main__":
    tasks = [(name, kind, seed) for seed in SEEDS for name in BACKGROUNDS for kind in KINDS]
    found = each_saved(one, tasks, "ring-down")
    for by in ("background", "kind"):
        print(found.groupby(by).mean(numeric_only=True).round(3))
    print(len(found), found.mean(numeric_only=True).round(3), sep="\n")
