"""`find_rhythms` beside specparam, at its defaults and with its threshold tuned on the truth.

python -m benchmarks.rhythms [peaks | weak | none | hard | halves | speed ...]
"""

import sys
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal

import pm_cgpr as cg
from benchmarks import data
from benchmarks import rhythm_cases as cases
from benchmarks.rhythm_cases import BAND, RATE, Signal
from benchmarks.study import each_saved

HEIGHTS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)  # the peer's least height of a peak, in decades
HARD = {
    x.__name__: x
    for x in (cases.bursts, cases.arched_wave, cases.close_peaks, cases.peak_at_the_edge)
}


def peer(y: np.ndarray, rate: float, height: float | None = None) -> tuple[int, float]:
    """The count and the exponent, from Welch's periodogram with segments of 2 s."""
    with warnings.catch_warnings():
        from specparam import SpectralModel

        warnings.simplefilter("ignore")
        tuned = {"min_peak_height": height, "peak_width_limits": (1, 8)}
        model = SpectralModel(**({} if height is None else tuned), verbose=False)
        model.fit(*signal.welch(y, rate, nperseg=int(2 * rate)), list(BAND))
    return int(model.results.n_peaks), float(model.get_params("aperiodic", "exponent"))


def scored(truth: Signal, seed: int, priors: dict | None = None) -> dict:
    found = cg.find_rhythms(truth.y, RATE, band=BAND, priors=priors, random_seed=seed)
    median, lower, upper, _ = found.aperiodic().loc["exponent"]
    peaks = found.summary(all_peaks=True)
    misses = np.abs(peaks["center_frequency"].to_numpy()[:, None] - truth.centers)
    is_real = np.zeros(len(peaks), bool)
    for is_near in (misses < 2).T:  # each true peak counts once, for the likeliest near it
        if is_near.any():
            is_real[np.where(is_near, peaks["probability"], -1).argmax()] = True
    sure = peaks[is_real & (peaks["probability"] > 0.5)]
    covered = (sure[["lower"]].to_numpy() <= truth.centers) & (
        truth.centers <= sure[["upper"]].to_numpy()
    )
    return {
        "count right": found.count.idxmax() == len(truth.centers),
        "error": abs(median - truth.exponent),
        "exponent covered": lower <= truth.exponent <= upper,
        "centres covered": covered.any(axis=1).mean() if len(sure) else np.nan,
        "warned": bool(found.warnings),
        "probabilities": peaks["probability"].tolist(),
        "are real": is_real.tolist(),
    }


def with_peer(seconds: int, seed: int) -> dict:
    truth = cases.several(np.random.default_rng([seed, seconds]), seconds)
    row = scored(truth, seed) | {"seconds": seconds}
    for height in (None, *HEIGHTS):
        count, exponent = peer(truth.y, RATE, height)
        row[f"peer count {height}"] = count == len(truth.centers)
        row[f"peer error {height}"] = abs(exponent - truth.exponent)
    return row


def of_a_kind(kind: str, seed: int) -> dict:
    make = HARD.get(kind, partial(cases.without_a_peak, kind=kind))
    row = scored(make(np.random.default_rng([seed, len(kind)])), seed)
    return row | {"kind": kind, "right or warned": row["count right"] or row["warned"]}


def with_weak_peaks(priors: str, seed: int) -> dict:
    """The informed priors have the spread of the peaks that are drawn."""
    truth = cases.several(np.random.default_rng([seed, 4]), seconds=10, heights=(0.15, 0.6))
    informed = {
        "peak_frequency": pm.Uniform.dist(5, 38),
        "peak_width": pm.LogNormal.dist(np.log(0.15), 0.6),
        "peak_height": pm.LogNormal.dist(np.log(1.3), 0.55),
    }
    return scored(truth, seed, informed if priors == "informed" else None)


@cache
def _raw(name: str):
    import mne

    return mne.io.read_raw_edf(data.data_file(f"{name}.edf"), preload=True, verbose="error").crop(
        0, 59.99
    )


def halves(name: str, channel: int) -> dict:
    found = {}
    for k, y in enumerate(np.array_split(_raw(name).get_data(channel, units="uV")[0], 2)):
        ours = cg.find_rhythms(y, 160, band=BAND, random_seed=1)
        found["ours", k] = ours.count.idxmax(), ours.aperiodic().loc["exponent", "median"]
        found |= {("defaults", k): peer(y, 160), ("tuned", k): peer(y, 160, 0.3)}
    row = {f"{x}: same count": found[x, 0][0] == found[x, 1][0] for x, _ in found}
    return row | {
        f"{x}: exponents differ by": abs(found[x, 0][1] - found[x, 1][1]) for x, _ in found
    }


def peaks() -> None:
    found = each_saved(
        with_peer, [(x, seed) for x in (10, 60) for seed in range(80)], "rhythms-peaks"
    )
    means = found.groupby("seconds").mean(numeric_only=True)
    ours = means.drop(columns=means.filter(like="peer").columns)
    tuned = {
        "tuned count": means.filter(like="peer count").max(axis=1),
        "tuned error": means.filter(like="peer error").min(axis=1),
    }
    print(ours.join(means.filter(like="None")).assign(**tuned).round(3).T)


def weak() -> None:
    for priors in ("default", "informed"):
        found = each_saved(with_weak_peaks, [(priors, x) for x in range(300)], "rhythms-weak")
        every = pd.DataFrame(
            {"given": found["probabilities"].sum(), "real": found["are real"].sum()}
        )
        classes = pd.cut(every["given"], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]).rename(priors)
        groups = every.groupby(classes, observed=True)
        print(groups.mean().assign(of=groups.size()).round(2))


def kinds(names: list[str], count: int) -> None:
    found = each_saved(
        of_a_kind, [(x, seed) for x in names for seed in range(count)], "rhythms-kinds"
    )
    print(found.groupby("kind", sort=False).mean(numeric_only=True).round(2))


def real() -> None:
    tasks = [(f"S00{x}R0{y}", k) for x in (2, 3) for y in (1, 2) for k in range(0, 64, 6)]
    print(each_saved(halves, tasks, "rhythms-halves").mean().round(2))


def speed() -> None:
    raw, hour = _raw("S003R02"), cases.several(np.random.default_rng(1), 3600).y
    one = raw.get_data("O1..", units="uV")[0]
    runs = {
        "60 s": (lambda: cg.find_rhythms(one, 160, band=BAND), lambda: peer(one, 160)),
        "an hour": (lambda: cg.find_rhythms(hour, RATE, band=BAND), lambda: peer(hour, RATE)),
        "64 channels": (
            lambda: cg.find_rhythms(raw, band=BAND, progressbar=False).summary(),
            lambda: [peer(y, 160) for y in raw.get_data(units="uV")],
        ),
    }
    for name, calls in [("warming up", runs["60 s"]), *runs.items()]:
        seconds = []
        for call in calls:
            start = time.perf_counter()
            call()
            seconds.append(time.perf_counter() - start)
        print(f"{name}: {seconds[0]:.2f} s, {seconds[0] / seconds[1]:.1f} times the peer's")


PARTS = {
    "peaks": peaks,
    "weak": weak,
    "none": partial(kinds, ["power law", "knee", "floor"], 200),
    "hard": partial(kinds, list(HARD), 20),
    "halves": real,
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
