"""The rule by which timestamps may be moved onto an even grid.

A timestamp moves only as far as the timestamps themselves show to be rounding, jitter or a delay
that is made up for. Two samples with different times never come to share one.
"""

import numpy as np

from pm_cgpr.io.units import DAY

ROUNDING = 0.01  # of a step. Times this close to a grid need no further evidence
_LONGEST_PACKET = 2.0  # seconds for which a device may hold samples back
_SLOWEST_UNPACKING = 2e-3  # seconds for a computer to stamp one sample of a packet
_SMALL_PACKET = 32  # samples
_CLOCK_TICKS = (60.0, 3600.0, DAY)  # seconds; dates are cut to these


def scatter(residuals: np.ndarray) -> float:
    """A standard deviation that overlooks the odd stalled or garbled timestamp."""
    distance = np.abs(residuals - np.median(residuals))
    return float(residuals[distance <= np.quantile(distance, 0.98)].std())


def precision(t: np.ndarray) -> float:
    """The error that floating point alone may leave in an interval."""
    return 4 * float(np.spacing(np.abs(t).max()))


def stands_apart(t: np.ndarray, step: float) -> np.ndarray:
    """The timestamps that crowd neither neighbour, and so show no sign of a delay."""
    is_wide = np.pad(np.diff(t) > 0.75 * step, 1, constant_values=True)
    return is_wide[:-1] & is_wide[1:]


def merges_samples(t: np.ndarray, index: np.ndarray) -> bool:
    """Whether different times, in order, have one place on a grid."""
    return bool(np.any((np.diff(index) == 0) & (np.diff(t) > 4 * precision(t))))


def _resolution(t: np.ndarray, index: np.ndarray, step: float) -> float:
    """What the timestamps are rounded to, if that is less than a step."""
    intervals = np.diff(t)[np.diff(index) == 1]
    is_long = intervals > step
    if len(intervals) and 0.1 < is_long.mean() < 0.9:
        # Rounding leaves two lengths of interval, which are neighbouring multiples of the tick.
        short = intervals[~is_long].mean()
        tick = intervals[is_long].mean() - short
        ticks = short / tick
        if ticks > 0.5 and abs(ticks - np.rint(ticks)) < 0.1 + 0.05 * ticks:
            return float(tick)
    for digit in 10.0 ** (np.floor(np.log10(step / 1.001)) - np.arange(3)):
        digits = np.diff(t) / digit
        if np.abs(digits - np.rint(digits)).max() < 1e-3 + precision(t) / digit:
            return float(digit)
    return 0.0


def _paces(t: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The time for each sample, from one distinct timestamp to the next."""
    last = np.flatnonzero(np.diff(t, append=np.inf))
    return np.diff(t[last]) / np.maximum(np.diff(index[last]), 1)


def _are_packets(t: np.ndarray, step: float, second: float | None) -> bool:
    """Whether crowded timestamps are those of a computer that unpacks what a device has sent."""
    intervals = np.diff(t)
    within = intervals[intervals < step / 2]
    size, repeats = len(t) / (len(t) - len(within)), np.mean(intervals == 0) > 0.1
    if not len(within):
        return False
    if second is None and repeats and size <= _SMALL_PACKET:
        return True
    second = second or 1.0
    is_quick = size * step <= _LONGEST_PACKET * second
    is_quick = is_quick and bool(within.mean() <= _SLOWEST_UNPACKING * second)
    # A device's own clock keeps time within a burst. A computer does not.
    return bool(is_quick and within.std() >= 0.05 * within.mean())


def _spreads_bursts(t: np.ndarray, index: np.ndarray, step: float, second: float | None) -> bool:
    """Whether the timestamps mostly advance faster than the grid, and pause in between."""
    paces = _paces(t, index)
    if len(paces) < 3:
        return False
    usual = float(np.quantile(paces, 0.45, method="lower"))
    spread = float(np.quantile(np.abs(paces - usual), 0.4))
    if step - usual <= 3 * spread + ROUNDING * step:
        return False
    if usual < step / 2 and _are_packets(t, step, second):
        return False
    catches_up = usual > step / 2 and np.mean(np.diff(t) < usual / 2) > 0.1
    is_rounded = 4 * scatter(t - step * index) < 2.5 * _resolution(t, index, step)
    return not (catches_up or is_rounded)


def may_move(t: np.ndarray, index: np.ndarray, step: float, second: float | None) -> bool:
    """Whether `t` may go to these places on a grid. `second` is one second in its unit."""
    offsets = t - t[0] - step * index
    offsets -= np.median(offsets)
    least = ROUNDING * step + precision(t)
    if np.abs(offsets).max() <= least:
        return True
    if _spreads_bursts(t, index, step, second):
        return False
    # Jitter shows from one sample to the next. A noisy clock may drift a little further than that.
    jitter = scatter(np.diff(offsets))
    allowed = least + max(3 * jitter, min(10 * jitter, step / 2))
    allowed += 0.6 * _resolution(t, index, step)
    offsets = np.where(stands_apart(t, step), offsets, 0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(offsets, 2, "reflect"), 5)
    lasting = np.median(around[np.abs(offsets) > allowed], axis=1)
    # One or two timestamps may be off by themselves, as long as they stay nearest their own place.
    is_near = np.abs(offsets).max() <= max(step / 2, 2 * allowed)
    return bool(is_near and np.all(np.abs(lasting) <= allowed))


def may_be_packets(t: np.ndarray, second: float | None) -> bool:
    """Whether times that fit no grid are crowded as a computer or a coarse clock leaves them."""
    intervals = np.diff(t)
    if len(t) < 2 * _SMALL_PACKET or np.mean(intervals < 0) > 0.01 or t[-1] <= t[0]:
        return False
    is_pause = intervals > np.ptp(t) / len(t) / 2
    if np.mean(is_pause) > 0.4 or not is_pause.any():
        return False
    second, within = second or 1.0, intervals[~is_pause]
    is_quick = within.mean() <= _SLOWEST_UNPACKING * second
    if np.ptp(t) / is_pause.sum() <= _LONGEST_PACKET * second:
        return bool(is_quick)
    if np.mean(intervals == 0) > 0.1:
        return bool(np.median(intervals[intervals > 0]) <= second)
    return bool(is_quick and within.std() > 0.3 * within.mean())


def unexplained_repeats(t: np.ndarray, second: float | None) -> bool:
    """Whether times repeat for longer than a packet lasts, and not for want of digits."""
    intervals = np.diff(t)
    if np.mean(intervals == 0) < 0.4:
        return False
    ticks = intervals[intervals > 0]
    tick = float(np.median(ticks))
    if second is None:
        is_last_digit = np.isclose(np.log10(tick), np.rint(np.log10(tick)))
        return bool(tick >= _LONGEST_PACKET and not is_last_digit and np.mean(ticks == tick) > 0.9)
    is_last_digit = np.isclose(tick, [1, 0.1, 0.01, *(second * x for x in _CLOCK_TICKS)]).any()
    return bool(tick > _LONGEST_PACKET * second and not is_last_digit)
