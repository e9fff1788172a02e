"""`cycles` beside peaks picked from a tuned band-pass, and `predict` beside an autoregression.

    python -m benchmarks.cycles [peaks | wrist | hidden | speed ...]

A fit has one chain of 300 draws, and otherwise the defaults. Every interval is 90%.
"""

import sys
import time
import warnings

import numpy as np
from scipy import interpolate, io, linalg, ndimage, signal

import pm_cgpr as cg
from benchmarks import data, real_paths
from benchmarks.study import each_saved
from pm_cgpr import baselines

_SAMPLING = {"chains": 1, "draws": 300, "tune": 150, "progressbar": False}


def daily(rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """The arguments of `fit`, and the true cycles at each time: three weeks, every half hour."""
    t = np.arange(21 * 48) / 2
    drift = ndimage.gaussian_filter1d(rng.standard_normal(len(t) + 800), 100)[400:-400]
    cycles = rng.uniform() + np.cumsum(0.5 / (24 + 12 * drift))
    noise = signal.lfilter([0.35], [1, -0.7], rng.standard_normal(len(t)))
    y = np.exp(-t / rng.uniform(350, 900)) * np.cos(2 * np.pi * cycles) + noise
    for start in rng.uniform(24, t[-1] - 48, 3):
        y[(t > start) & (t < start + rng.uniform(4, 24))] = np.nan
    return {"data": y, "t": t, "time_unit": "hour", "band": (1 / 32, 1 / 18)}, cycles


def pulse(rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """A real heart's beats, played near 20 Hz into real EEG."""
    record, start = rng.choice([3, 5, 8]), rng.uniform(1, 60)
    marks, counts = real_paths.heart(record, start, start + 35)
    duration = np.ptp(counts) / real_paths.CARRIER
    path = interpolate.CubicSpline((marks - marks[0]) * duration / np.ptp(marks), counts)
    t = np.arange(0, duration, 1 / real_paths.RATE)
    noise, cycles = real_paths.background_of(rng, len(t)), path(t) + rng.uniform()
    size = 8 * baselines.hilbert(noise, real_paths.RATE, (18, 23)).real.std()
    return {"data": noise + size * np.cos(2 * np.pi * cycles), "t": t, "band": (13, 28)}, cycles


def picked(y: np.ndarray, t: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """The times of a band-pass filter's peaks, between samples."""
    known = np.isfinite(y)
    passed = baselines.hilbert(np.interp(t, t[known], y[known]), 1 / (t[1] - t[0]), band).real
    tops = signal.find_peaks(passed)[0]
    before, top, after = passed[tops - 1], passed[tops], passed[tops + 1]
    return t[tops] + (t[1] - t[0]) * (before - after) / (before - 2 * top + after) / 2


def _errors(times: np.ndarray, periods: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each true cycle, the nearest that was found; and the misses, in cycles."""
    nearest, lengths = np.abs(times - truth[:-1, None]).argmin(axis=1), np.diff(truth)
    return (
        nearest,
        np.abs(times[nearest] - truth[:-1]) / lengths,
        np.abs(periods[nearest] / lengths - 1),
    )


def peaks_of(kind: str, seed: int) -> dict:
    options, cycles = {"daily": daily, "pulse": pulse}[kind](np.random.default_rng(seed))
    t, table = options["t"], cg.fit(**options, **_SAMPLING, random_seed=seed).cycles()
    truth, table = np.interp(np.arange(1, cycles[-1]), cycles, t), table.query("probability > 0.5")
    nearest, *misses = _errors(table["time"].to_numpy(), table["period"].to_numpy(), truth)
    row, peers = {"kind": kind}, []
    center = 1 / np.diff(truth).mean()
    for width in (0.05, 0.1, 0.15, 0.2, 0.3, 0.45):
        times = picked(options["data"], t, (center * (1 - width), center * (1 + width)))
        peers.append([x.mean() for x in _errors(times[:-1], np.diff(times), truth)[1:]])
    for k, (name, true) in enumerate([("time", truth[:-1]), ("period", np.diff(truth))]):
        lower, upper = table[[f"{name}_lower", f"{name}_upper"]].to_numpy()[nearest].T
        row[f"{name} covered"] = np.mean((lower <= true) & (true <= upper))
        row[f"{name} error"], row[f"peer's {name} error"] = misses[k].mean(), np.min(peers, 0)[k]
    return row


def wrist_at_rest(record: int) -> dict:
    """Errors of the beat intervals in ms, over the first 30 s."""
    y = io.loadmat(data.data_file(f"DATA_{record:02}_TYPE02.mat"))["sig"][1, : 30 * 125]
    beats, t = real_paths.heart_beats(record), np.arange(len(y)) / 125
    beats, rate = beats[beats < 29], 1 / np.median(np.diff(beats[beats < 29]))
    band = (0.6 * rate, 1.5 * rate)
    table = (
        cg.fit(y, 125, band=band, **_SAMPLING, random_seed=1).cycles().query("probability > 0.5")
    )
    smooth = baselines.hilbert(y, 125, (0.5, 4)).real
    tops = t[signal.find_peaks(smooth, distance=0.6 * 125 / rate)[0]]

    def error(times: np.ndarray, periods: np.ndarray) -> float:
        delay = np.angle(np.exp(2j * np.pi * np.interp(times, beats, np.arange(len(beats)))).mean())
        nearest = _errors(times - delay % (2 * np.pi) / (2 * np.pi * rate), periods, beats)[0]
        return 1e3 * np.abs(periods[nearest] - np.diff(beats)).mean()

    ours = error(table["time"].to_numpy(), table["period"].to_numpy())
    return {"record": record, "ours": ours, "find_peaks": error(tops[:-1], np.diff(tops))}


def by_autoregression(y: np.ndarray, order: int) -> np.ndarray:
    """The NaN that make the squared errors of prediction least, from both sides."""
    mean, is_gap = np.nanmean(y), np.isnan(y)
    rows = np.lib.stride_tricks.sliding_window_view(y - mean, order + 1)
    rows = rows[np.isfinite(rows).all(axis=1)]
    polynomial = np.append(1, -np.linalg.lstsq(rows[:, -2::-1], rows[:, -1])[0])
    errors = linalg.convolution_matrix(polynomial, len(y), "valid")
    return mean + np.linalg.lstsq(errors[:, is_gap], -errors @ np.nan_to_num(y - mean))[0]


def hidden(kind: str, seed: int) -> dict:
    if kind == "EEG":  # a tenth of a second in each second
        case = list(data.CASES.values())[(0, 1, 4, 5)[seed % 4]]
        y = case.load()[(start := 2400 * (seed // 4)) : start + 1600]
        t, options, order = np.arange(1600) / 160, {"band": case.band}, 32
        is_hidden = np.abs(t % 1 - 0.5) < 0.05
    else:  # three years ahead
        options, order = data.carbon_dioxide() | {"kernel": "periodic"}, 60
        y, t = (options.pop(x).to_numpy() for x in ("data", "t"))
        y, t = (x[(t >= 1964.5) & (t < 1983.9 + 3 * seed)] for x in (y, t))
        y, is_hidden = np.interp(t, t[np.isfinite(y)], y[np.isfinite(y)]), t > t[-1] - 3
    shown = np.where(is_hidden, np.nan, y)
    fit = cg.fit(shown, t=t, **options, **_SAMPLING, random_seed=seed)
    (lower, median, upper), truth = fit.predict(t[is_hidden])["y"].values, y[is_hidden]
    return {
        "kind": kind,
        "covered": np.mean((lower <= truth) & (truth <= upper)),
        "error": np.abs(median - truth).mean(),
        "peer's error": np.abs(by_autoregression(shown, order) - truth).mean(),
    }


def speed() -> None:
    eeg = {"data": data.CASES["S003 eyes closed"].load(), "fs": 160, "band": (8, 13)}
    for name, options in {
        "EEG": eeg,
        "CO2": data.carbon_dioxide() | {"kernel": "periodic"},
    }.items():
        fit, seconds = cg.fit(**options, method="laplace", random_seed=1, progressbar=False), []
        for call in (fit.predict, fit.bands, fit.cycles, fit.predict):  # the first warms up
            start = time.perf_counter()
            call()
            seconds.append(time.perf_counter() - start)
        cycles, predict = np.divide(seconds[2:], seconds[1])
        print(f"{name}: cycles {cycles:.1f}, predict {predict:.1f} times bands")


def _means(task, counts: dict[str, int], name: str) -> None:
    found = each_saved(task, [(x, seed) for x, n in counts.items() for seed in range(n)], name)
    print(found.groupby("kind").mean().round(3))


PARTS = {
    "peaks": lambda: _means(peaks_of, {"daily": 24, "pulse": 12}, "cycles-peaks"),
    "wrist": lambda: print(each_saved(wrist_at_rest, [(3,), (5,), (8,)], "cycles-wrist").round(1)),
    "hidden": lambda: _means(hidden, {"EEG": 8, "CO2": 6}, "cycles-hidden"),
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
