"""What an instrument or an earlier step did to the samples, which no model of a rhythm expects."""

import re

import numpy as np
from scipy import fft, ndimage, signal, stats

from pm_cgpr.data.recording import Recording

_FEW_LEVELS = 7
_CLIPPED_SHARE, _LEAST_CLIPPED, _PILE = 0.005, 8, 5  # the last over the levels just inside
_LEAST_FLAT, _FLAT_OVER_USUAL = 8, 5  # samples; and times the length of the other runs
_WIDEST_PASS = 4  # the ratio of a pass band's edges, up to which it is about one rhythm's
_USUAL_CODE = re.compile(r"-?(9{2,}(\.9+)?|32767|32768|65535)")
_LEAST_GAPS, _GAP_ERRORS = 8, 4.0  # that can show a pattern; and its size in standard errors
_SHARP_EDGE = 1.7  # the range of the outermost 5% of the values, over that of the next 5%
_TRANSIENT_CYCLES, _TRANSIENT_SIZE, _TRANSIENT_SHARE = 8, 8.0, 0.6
_BIAS_STAYS = (
    "The amplitude then comes out too low, in too narrow a band, whether those samples are kept or "
    "set to NaN. Frequency and phase suffer far less. For the amplitude, record with more "
    "headroom, or give ComplexLatent a pm.Censored likelihood."
)


def _rounding_warnings(y: np.ndarray) -> list[str]:
    levels = np.unique(y)
    if len(levels) > _FEW_LEVELS:
        return []
    steps = np.diff(levels) / np.diff(levels).min()
    if not np.allclose(steps, np.rint(steps), atol=1e-3):
        return []
    return [
        f"The data take only {len(levels)} values. Such coarse rounding is not noise: it biases "
        "the amplitude, and the bands do not allow for it. Record at a finer resolution; for "
        "events or counts, use likelihood='bernoulli' or 'poisson'."
    ]


def _piled_at_the_top(y: np.ndarray) -> np.ndarray:
    """Which samples are at the highest value, if far more are there than just below it."""

    def is_piled(values: np.ndarray) -> bool:
        counts = np.unique(values, return_counts=True)[1]
        return bool(counts[-1] > max(_PILE * counts[-4:-1].mean(), _LEAST_CLIPPED - 1))

    top = y == y.max()
    in_runs = np.count_nonzero(top[1:] & top[:-1]) >= top.sum() / 3
    # A tone without noise repeats its peak exactly, but other values only up to rounding error.
    piled = is_piled(y if in_runs else np.rint(1e9 * (y - y.max()) / np.ptp(y)))
    return top & piled


def _clipping_warnings(y: np.ndarray) -> list[str]:
    ends = [x for x in (_piled_at_the_top(-y), _piled_at_the_top(y)) if x.any()]
    if (share := np.sum(ends) / len(y)) < _CLIPPED_SHARE:
        return []
    limits = " and ".join(f"{y[x][0]:.4g}" for x in ends)
    return [
        f"The data are clipped: {share:.1%} of the samples lie at exactly {limits}. {_BIAS_STAYS}"
    ]


def _censoring_warnings(recording: Recording, frequency: float) -> list[str]:
    """Whether the gaps are where the values would have passed a limit."""
    if recording.spacing is None:
        return []
    values, beside_gaps = [], []
    for t, y in recording.series():
        values.append(y)
        beside_gaps.append(np.append(np.diff(t) > 1.5 * recording.spacing, False))
    y, beside_a_gap = np.concatenate(values), np.concatenate(beside_gaps)
    if beside_a_gap.sum() < _LEAST_GAPS:
        return []
    middle, next_value = (y.min() + y.max()) / 2, y + np.diff(y, prepend=y[0])
    below, above = f"below {y.min():.4g}", f"above {y.max():.4g}"
    sides = {f"{below} or {above}": np.abs, below: np.negative, above: np.positive}
    found, some_cycles = {}, 1 + int(3 / (frequency * recording.spacing))
    for limit, outward in sides.items():
        heading = outward(next_value - middle)
        # On a trend, the gaps of one period would all lie at one end of the range.
        local = heading - ndimage.uniform_filter1d(heading, some_cycles)
        ranks = stats.rankdata([heading, local], axis=1)[:, beside_a_gap]
        lead = ranks.mean(axis=1).min() / len(y) - 0.5
        inner, outer = np.diff(np.quantile(outward(y - middle), [0.9, 0.95, 0.998]))
        if lead * np.sqrt(12 * beside_a_gap.sum()) > _GAP_ERRORS and outer < _SHARP_EDGE * inner:
            found[limit] = lead
    if not found:
        return []
    limit = max(found, key=lambda x: found[x])
    return [f"The gaps lie where the data would be {limit}, as after clipping. {_BIAS_STAYS}"]


def _missing_value_codes(y: np.ndarray) -> list[float]:
    """The lowest and the highest value, if they lie far from all others and look like a code."""
    (values, counts), found = np.unique(y, return_counts=True), []
    rest = values[1:-1]
    for end, neighbour in ((0, 0), (-1, -1)):
        gap, is_usual = (
            abs(values[end] - rest[neighbour]),
            _USUAL_CODE.fullmatch(f"{values[end]:g}"),
        )
        if gap > np.ptp(rest) / 2 and (is_usual or counts[end] > 2):
            found.append(float(values[end]))
    return found


def _transient_warnings(recording: Recording, frequency: float) -> list[str]:
    """Whether the recording opens with a swift decay that dwarfs what follows."""
    if recording.trials or recording.is_sparse(frequency):
        return []
    early = slice(np.searchsorted(recording.t, _TRANSIENT_CYCLES / frequency))
    t, y = recording.t[early], recording.y[early]
    if len(t) < 24 or t[-1] * frequency < 3:
        return []
    baseline = np.polynomial.legendre.legvander(2 * t / t[-1] - 1, 3)

    def fitted(time: float) -> tuple[float, float, float]:
        columns = np.column_stack([np.exp(-t / time), baseline])
        weights = np.linalg.lstsq(columns, y)[0]
        return float(np.std(y - columns @ weights)), abs(weights[0]), time

    times = np.geomspace(min(2 * recording.mean_step, t[-1] / 20), t[-1] / 12, 12)
    rest, size, time = min(map(fitted, times))
    without = np.std(y - baseline @ np.linalg.lstsq(baseline, y)[0])
    if size < _TRANSIENT_SIZE * rest or rest > _TRANSIENT_SHARE * without:
        return []
    end = min(time * (np.log(size / max(rest, 1e-3 * size)) + 3), t[-1] / 2)
    return [
        f"The recording opens with a transient, {recording.when(np.array([0, end]))}. The "
        "background stretches to explain it and then takes the rhythm's place, at later "
        "times too. Set that stretch to NaN, before you act on any other warning."
    ]


def _flat_stretches(t: np.ndarray, y: np.ndarray, frequency: float) -> list[tuple[int, int]]:
    """The first and last sample of each run of one value that lasts a cycle or more."""
    firsts = np.append(0, 1 + np.flatnonzero(np.diff(y)))
    lasts = np.append(firsts[1:], len(y)) - 1
    lengths = 1 + lasts - firsts
    is_long = lengths >= max(_LEAST_FLAT, _FLAT_OVER_USUAL * np.quantile(lengths, 0.9))
    is_long &= (t[lasts] - t[firsts]) * frequency >= 1
    return list(zip(firsts[is_long], lasts[is_long], strict=True))


def sample_warnings(recording: Recording, frequency: float) -> list[str]:
    """`frequency` is one typical of the rhythm."""
    everything = recording.y[~np.isnan(recording.y)]
    if rounded := _rounding_warnings(everything):
        return rounded
    if codes := _missing_value_codes(everything):
        listed = " and ".join(f"{x:g}" for x in codes)
        return [
            f"{np.isin(everything, codes).sum()} sample(s) are exactly {listed}, far from all "
            "others. That looks like a code for a missing value, and it was fitted as data. Set "
            "those samples to NaN."
        ]
    places, live = [], []
    for trial, (t, y) in enumerate(recording.series()):
        kept = np.ones(len(y), bool)
        for first, last in _flat_stretches(t, y, frequency):
            owner = f" of trial {recording.trials.labels[trial]}" if recording.trials else ""
            places.append(recording.when(t[[first, last]]) + owner)
            kept[first : last + 1] = False
        live.append(y[kept])
    warnings = _clipping_warnings(np.concatenate(live)) or _censoring_warnings(recording, frequency)
    warnings += _transient_warnings(recording, frequency)
    if places:
        more = f", and in {len(places) - 3} more stretches" if len(places) > 3 else ""
        warnings.append(
            f"The data are flat, at one value, {', '.join(places[:3])}{more}. That passes for a "
            "rhythm that has stopped. If the sensor was stuck or off, set those samples to NaN."
        )
    return warnings


def _unbroken_runs(recording: Recording, spacing: float) -> np.ndarray:
    """(trial, time): each trial's longest run, cut to one length."""
    runs = []
    for t, y in recording.series():
        breaks = 1 + np.flatnonzero(np.abs(np.diff(t) - spacing) > spacing / 2)
        runs.append(max(np.split(y, breaks), key=len))
    length = min(int(np.median(list(map(len, runs)))), 2**16)
    return np.array([x[:length] for x in runs if len(x) >= length])


def _comes_from_moments(rows: np.ndarray, inside: np.ndarray) -> bool:
    """Whether the power at these frequencies is that of a few jumps, and not of filtered noise."""
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * np.blackman(rows.shape[1])
    kept = fft.rfft(tapered)[:, inside] * np.hanning(inside.sum())
    power = np.sort(np.abs(fft.ifft(kept, 4 * inside.sum())) ** 2, axis=None)
    return bool(power[-len(power) // 10 :].sum() > 0.8 * power.sum())


def pass_band(recording: Recording, low: float, high: float) -> tuple[float, float] | None:
    """Its edges, if the data were filtered to little more than a peak between these two.

    Beside a real rhythm the spectrum levels off at the noise. Beside a filter's it goes on falling.
    """
    if recording.spacing is None:
        return None
    rows = _unbroken_runs(recording, recording.spacing)
    frequency, powers = signal.periodogram(rows, 1 / recording.spacing, "blackman")
    power = powers.mean(axis=0)
    inside = np.flatnonzero((frequency >= low) & (frequency <= high))
    if len(inside) < 3:
        return None
    smooth = ndimage.uniform_filter1d(power, 1 + 2 * (inside[len(inside) // 2] // 40))
    peak = inside[smooth[inside].argmax()]
    start, end = frequency[np.flatnonzero(smooth > smooth[peak] / 100)[[0, -1]]]
    step, top = frequency[1], frequency[-1]
    if start < 8 * step or end > _WIDEST_PASS * start or 1.4 * end > top:
        return None

    def level(first: float, last: float) -> float:
        return float(np.median(power[(frequency >= first) & (frequency <= last + step)]))

    near = np.array([level(start / 1.3, start), level(end, 1.3 * end)])
    far = np.array([level(start / 4, start / 2), level(min(2 * end, 0.9 * top), 4 * end)])
    is_a_line = end - start < 10 * step and near.max() < 1e-5 * smooth[peak]
    falls_on = (far < near / 10) & (far < 1e-3 * smooth[peak])
    is_empty = far < 1e-6 * smooth[peak]
    if is_a_line or not np.all(falls_on | is_empty):
        return None
    is_a_jump = _comes_from_moments(rows, (frequency > end) & (frequency < 1.5 * end))
    return None if is_a_jump else (float(start), float(end))
