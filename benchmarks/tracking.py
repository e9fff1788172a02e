"""`fit.tracker()` beside three causal peers, each tuned on the very data that it is scored on.

    python -m benchmarks.tracking [alpha | known | speed ...]

The first 30 s are fitted, and the next 30 s tracked. Errors are mean absolute errors of phase.
"""

import sys
import time
import tracemalloc
import warnings
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

import pm_cgpr as cg
from benchmarks import data, unseen
from benchmarks.study import each_saved
from pm_cgpr import baselines, simulate
from pm_cgpr.polar.intervals import wrap

RATE, BAND, HALF, AHEAD = 160, (8, 13), 4800, 8  # the last two in samples
SCORED = slice(HALF + RATE, -RATE)
ALPHAS = [(f"S00{x}R02.edf", y) for x in (2, 3) for y in ("O1..", "O2..", "Pz..")]


def _on_windows(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A linear function of the last samples, at each time."""
    return np.convolve(y, weights[::-1])[: len(y)]


def by_echt(y: np.ndarray, center: float):
    """Each setting's estimate now and ahead. Its grid, rounded to whole Hz, is made exact."""
    from meegkit.phase import ECHT

    for length, width, order, shift in product(
        (32, 64, 128), (2, 3, 4, 6, 8), (1, 2), (-0.3, 0, 0.3)
    ):
        edges = center + shift - width / 2, center + shift + width / 2
        echt = ECHT(*edges, RATE, filt_order=order).fit(np.zeros(length))
        grid = np.fft.fftshift(np.fft.fftfreq(length, 1 / RATE))
        echt.coef_ = signal.freqz(*signal.butter(order, edges, "band", fs=RATE), grid, fs=RATE)[1][
            :, None
        ]
        weights = np.array([echt.transform(x)[-1, 0] for x in np.eye(length)])
        now = _on_windows(y, weights - weights.mean())
        yield now, now * np.exp(2j * np.pi * center * AHEAD / RATE)


def by_autoregression(y: np.ndarray, center: float):
    """Band-pass the last second, cut its edge, forecast past the present, and take its phase."""
    for taps, edge, order, width in product((33, 49), (6, 11, 16), (5, 15), (4, 6)):
        passing = signal.firwin(
            taps, [center - width / 2, center + width / 2], pass_zero=False, fs=RATE
        )
        rows = sliding_window_view(signal.filtfilt(passing, 1, y), order + 1)
        gram = rows[:, :-1].T @ rows[:, :-1]
        coefficients = np.linalg.solve(
            gram + 1e-6 * gram[0, 0] * np.eye(order), rows[:, :-1].T @ rows[:, -1]
        )
        past = signal.filtfilt(passing, 1, np.eye(RATE), axis=0, padtype="constant")[:-edge]
        for _ in range(edge + 40):
            past = np.vstack([past, coefficients @ past[-order:]])
        weights = signal.hilbert(past, axis=0)[[RATE - 1, RATE - 1 + AHEAD]]
        yield tuple(_on_windows(y, x - x.mean()) for x in weights)


def by_oscillators(y: np.ndarray, center: float):
    """A Kalman filter of a slow oscillator, the rhythm, and one at twice its frequency."""
    for damping, slow, fast, noise in product(
        (0.95, 0.98, 0.99), (0.3, 1, 3), (0.1, 0.5, 2), (0.1, 1, 4)
    ):
        turns = 2 * np.pi * np.array([center, 1, 2 * center]) / RATE
        rotations = [[[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]] for x in turns]
        transition = linalg.block_diag(
            *np.multiply(rotations, np.reshape([damping, 0.97, 0.85], (3, 1, 1)))
        )
        read, added = np.tile([1.0, 0], 3), np.diag(np.repeat([1, slow, fast], 2))
        covariance = linalg.solve_discrete_are(transition.T, read[:, None], added, noise)
        response = [covariance @ read / (read @ covariance @ read + noise)]
        closed = transition - np.outer(response[0], read @ transition)
        for _ in range(2 * RATE):
            response.append(closed @ response[-1])
        now = _on_windows(y, np.array(response)[::-1, :2] @ [1, 1j])
        yield now, now * np.exp(1j * turns[0] * AHEAD)


def _tracker(y: np.ndarray):
    return cg.fit(
        y[:HALF],
        RATE,
        band=BAND,
        modulation=None,
        chains=1,
        draws=300,
        random_seed=1,
        progressbar=False,
    ).tracker()


def _misses(phase: np.ndarray, truth: np.ndarray, ahead: int) -> np.ndarray:
    return np.abs(wrap(phase - np.roll(truth, -ahead)))[SCORED]


def _ours(y: np.ndarray, truth: np.ndarray) -> dict:
    tracker, row = _tracker(y), {}
    for name, ahead in (("now", 0), ("ahead", AHEAD)):
        found = tracker.replay(y[HALF:], ahead / RATE)["phase"].values
        _, median, upper = np.pad(found, [(0, 0), (HALF, 0)])
        misses, reach = _misses(median, truth, ahead), (upper - median)[SCORED]
        surest = misses[reach <= np.quantile(reach, 0.25)].mean() / misses.mean()
        row |= {
            name: np.degrees(misses.mean()),
            f"covered {name}": np.mean(misses <= reach),
            f"surest {name}": surest,
        }
    return row


def real_alpha(file: str, channel: str) -> dict:
    """Against a band-pass filter that is run both ways."""
    y = data.Case(file, channel, RATE, BAND).load()
    y, truth = y - y.mean(), baselines.hilbert(y, RATE, BAND)
    center = np.angle(np.sum(truth[1:] * truth[:-1].conj())) * RATE / (2 * np.pi)
    row = _ours(y, truth := np.angle(truth))
    for peer in (by_echt, by_autoregression, by_oscillators):
        errors = [
            [_misses(np.angle(x), truth, k).mean() for x, k in zip(pair, (0, AHEAD), strict=True)]
            for pair in peer(y, center)
        ]
        now, ahead = np.degrees(np.min(errors, axis=0))
        row |= {f"{peer.__name__} now": now, f"{peer.__name__} ahead": ahead}
    return row


def known_rhythm(strength: float, seed: int) -> dict:
    rng = np.random.default_rng(seed)
    background = rng.choice(unseen.backgrounds())[: 2 * HALF]
    rhythm = simulate.modulated_rhythm(rng, np.arange(2 * HALF) / RATE)
    size = (
        strength
        * np.abs(baselines.hilbert(background, RATE, BAND)).mean()
        / rhythm.amplitude.mean()
    )
    return _ours(background + size * rhythm.y, rhythm.phase) | {"strength": strength}


def speed() -> None:
    y = data.CASES["S003 eyes closed"].load()
    tracker = _tracker(y)
    for size in (1, 10):
        seconds = []
        for chunk in y.reshape(-1, size):
            start = time.perf_counter()
            tracker.update(chunk)
            seconds.append(time.perf_counter() - start)
        print(
            f"{size} sample(s): median and 99th percentile",
            np.round(1e6 * np.quantile(seconds, [0.5, 0.99])),
            "µs",
        )
    start = time.perf_counter()
    for window in y[:8000].reshape(-1, RATE):
        baselines.hilbert(window, RATE, BAND)
    ratio = np.median(seconds) * 50 / (time.perf_counter() - start)
    print(f"Ten samples over one band-pass and Hilbert of the last second: {ratio:.2f}")
    tracemalloc.start()
    for chunk in np.tile(y, 60).reshape(-1, 10):
        tracker.update(chunk)
    del chunk
    print(f"Held after an hour of samples: {tracemalloc.get_traced_memory()[0]} bytes")


def known() -> None:
    tasks = [(strength, seed) for strength in (1.5, 3) for seed in range(1000, 1008)]
    groups = each_saved(known_rhythm, tasks, "tracking-known").groupby("strength")
    print(groups.mean().assign(least=groups["covered now"].min()).round(2))


PARTS = {
    "alpha": lambda: print(
        each_saved(real_alpha, ALPHAS, "tracking-alpha")
        .T.assign(mean=lambda x: x.mean(axis=1))
        .round(2)
    ),
    "known": known,
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cg.FitWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
