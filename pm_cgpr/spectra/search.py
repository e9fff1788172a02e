"""The search among models: add or drop a peak, a knee, a floor or a filter, while that pays."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from pm_cgpr.spectra.whittle import EXTRAS, HALF_WIDTHS, PEAK, Form, Mode, Whittle

MOST_PEAKS = 8
# Prior odds. The number of peaks is Poisson's, and its factorial cancels their relabellings.
_ODDS = {"peak": 1.5, "knee": 0.15, "floor": 0.1, "low_pass": 0.03, "high_pass": 0.01}
_CANDIDATES = 3
_PLAIN_GAIN = 10.0  # in log posterior odds: take such a step without trying the others
_SMOOTHINGS = (1, 2.5, 6)  # in bins
_OVERDISPERSED = 1.3

Move = tuple[Form, np.ndarray]  # and the scores to start from


def log_odds(mode: Mode) -> float:
    form = mode.form
    log_prior = sum(math.log(_ODDS[x]) for x in (*form.extras, *["peak"] * form.peaks))
    return mode.log_evidence + log_prior - bool(form.peaks) * math.log(len(HALF_WIDTHS))


def parts_of(mode: Mode) -> tuple[dict[str, float], np.ndarray]:
    """The aperiodic part's scores by name, and the peaks' as (peak, 3)."""
    names = mode.form.aperiodic_names
    return dict(zip(names, mode.scores, strict=False)), mode.scores[len(names) :].reshape(-1, 3)


def move_to(form: Form, aperiodic: dict[str, float], peaks: np.ndarray) -> Move:
    form = replace(form, peaks=len(peaks), envelope=form.envelope if len(peaks) else "expquad")
    return form, np.append([aperiodic.get(x, 0.0) for x in form.aperiodic_names], peaks)


def _bumps(whittle: Whittle, mode: Mode) -> list[np.ndarray]:
    """Scores for a new peak at each of the largest bumps in the residuals."""
    binned, (expected,) = whittle.binned, whittle.expected(mode.form, mode.scores[None])
    values, found = whittle.values(mode.form, mode.scores[None]), []
    for bins in _SMOOTHINGS:
        count = ndimage.gaussian_filter1d(binned.count, bins, mode="constant")
        ratio = ndimage.gaussian_filter1d(
            binned.count * binned.power / expected, bins, mode="constant"
        )
        ratio /= count
        gain = np.where(ratio > 1, bins * count * (ratio - 1 - np.log(ratio)), 0)
        found += [(gain[k], k, bins, ratio[k]) for k in signal.find_peaks(np.pad(gain, 1))[0] - 1]
    taken: list[tuple[int, float]] = []
    starts = []
    for _, k, bins, ratio in sorted(found, reverse=True):
        if len(taken) < _CANDIDATES and all(abs(k - j) > bins + other for j, other in taken):
            taken.append((k, bins))
            center = binned.frequency[k]
            height = 1.5 * (ratio - 1) * expected[k] / whittle.power_law(values, center).item()
            own = center, 2 * bins * binned.width[k] / center, height
            scores = [whittle.priors[name].score(x) for name, x in zip(PEAK, own, strict=True)]
            starts.append(np.array(scores))
    return starts


def _halves(whittle: Whittle, peak: np.ndarray) -> np.ndarray:
    """Scores for two narrower peaks in the place of one."""
    center, width, _ = (float(whittle.priors[x].value(y)) for x, y in zip(PEAK, peak, strict=True))
    narrower = whittle.priors["peak_width"].score(width / 2)
    centers = center * (1 + np.array([-1, 1]) * width / 3)
    return np.array(
        [[whittle.priors["peak_frequency"].score(x), narrower, peak[2]] for x in centers]
    )


def _moves(whittle: Whittle, mode: Mode, extras: Collection[str]) -> Iterator[Move]:
    form, (aperiodic, peaks) = mode.form, parts_of(mode)
    bumps = _bumps(whittle, mode) if form.peaks < MOST_PEAKS else []
    added = [move_to(form, aperiodic, np.vstack([peaks, bump])) for bump in bumps]
    yield from added[:1]
    for extra in extras:
        yield move_to(replace(form, extras=form.extras ^ {extra}), aperiodic, peaks)
    yield from added[1:]
    for envelope in HALF_WIDTHS.keys() - {form.envelope} if form.peaks else ():
        yield move_to(replace(form, envelope=envelope), aperiodic, peaks)
    for k in range(form.peaks):
        yield move_to(form, aperiodic, np.delete(peaks, k, axis=0))
    for k in np.argsort(-peaks[:, 2])[:_CANDIDATES] if form.peaks < MOST_PEAKS else ():
        yield move_to(
            form, aperiodic, np.vstack([np.delete(peaks, k, axis=0), _halves(whittle, peaks[k])])
        )
    # A wide peak can stand in for a knee or a filter's edge.
    for k in np.argsort(peaks[:, 1])[-1:]:
        for extra in [x for x in extras if x not in form.extras]:
            with_extra = replace(form, extras=form.extras | {extra})
            yield move_to(with_extra, aperiodic, np.delete(peaks, k, axis=0))


def are_the_same(whittle: Whittle, first: Move, second: Move) -> bool:
    if first[0] != second[0]:
        return False
    one, other = (whittle.values(form, scores[None]) for form, scores in (first, second))
    centers = one["peak_frequency"][0]
    shifts = np.sort(centers) - np.sort(other["peak_frequency"][0])
    return bool(np.all(np.abs(shifts) < whittle.half_widths(one)[0, np.argsort(centers)]))


def _climb(whittle: Whittle, start: Move, extras: Collection[str]) -> list[Mode]:
    modes, explored = [whittle.mode(*start)], None
    while (best := max(modes, key=log_odds)) is not explored:
        explored = best
        for move in _moves(whittle, best, extras):
            mode = whittle.mode(*move)
            reached = mode.form, mode.scores
            twins = (x for x in modes if are_the_same(whittle, (x.form, x.scores), reached))
            twin = next(twins, None)
            if twin is None:
                modes.append(mode)
            elif log_odds(mode) > log_odds(twin) + 1:
                modes[modes.index(twin)] = mode
            if log_odds(mode) > log_odds(best) + _PLAIN_GAIN:
                break
    return sorted(modes, key=log_odds, reverse=True)


def likely_models(
    whittle: Whittle, extras: Collection[str] = tuple(EXTRAS)
) -> tuple[Whittle, list[Mode]]:
    """All that were tried, best first.

    If the bins scatter about the best more than they should, they are given less weight in the
    likelihood that is returned.
    """
    binned = whittle.binned
    relative = np.log(binned.frequency / whittle.middle)
    slope, log_level = np.polyfit(relative, np.log(binned.power), 1, w=np.sqrt(binned.count))
    start = whittle.priors["level"].score(np.exp(log_level)), whittle.priors["slope"].score(-slope)
    modes = _climb(whittle, (Form(), np.array(start)), extras)
    (expected,) = whittle.expected(modes[0].form, modes[0].scores[None])
    dispersion = np.mean(binned.count * (binned.power / expected - 1) ** 2)
    if dispersion < _OVERDISPERSED:
        return whittle, modes
    whittle = replace(whittle, binned=replace(binned, count=binned.count / dispersion))
    return whittle, _climb(whittle, (modes[0].form, modes[0].scores), extras)
