"""Recognising the even grid behind timestamps that are rounded, jittered or sent in packets.

A device's timestamps scatter about a straight line in the sample number, and leave it for good only
at a gap. Truly uneven times wander off that line as a random walk does. This module finds the
grid, and `moves` says whether the timestamps may be put on it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pm_cgpr.io import moves
from pm_cgpr.io.badtimes import stray_times, too_few_digits
from pm_cgpr.io.names import option
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.units import SECONDS

_LEAST_FILLED = 0.1
_SHORTEST_RUN = 8  # samples; fewer do not show where a line lies
_LEAST_SAMPLES = 2 * _SHORTEST_RUN
_MOST_SET_BACK = 0.1  # of the record; beyond it the times more likely start over


@dataclass(frozen=True)
class Grid:
    start: float
    step: float
    index: np.ndarray  # of each sample; never falls, and repeats only for a sample written twice
    moved: float = 0.0  # the farthest that a timestamp lies from its place, in steps
    set_back: int = 0  # how often the clock was put back

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * self.index

    @property
    def exact(self) -> bool:
        return self.moved == 0 and not self.set_back

    def describe(self, unit: str | None) -> str:
        back = f", and the clock was put back {self.set_back} time(s)" if self.set_back else ""
        return (
            f"The timestamps were put on an even grid with a step of {self.step:.6g}"
            f"{' ' + unit if unit else ''}: they lay up to {self.moved:.2g} steps from it{back}."
        )


def _line(index: np.ndarray, t: np.ndarray) -> tuple[float, np.ndarray]:
    """The least-squares slope, and the residuals."""
    x, y = index - index.mean(), t - t.mean()
    slope = float(x @ y / (x @ x))
    return slope, y - slope * x


def _packet_ends(t: np.ndarray, step: float) -> np.ndarray:
    """Of samples that arrive together, only the last has a timestamp that means anything."""
    ends = np.flatnonzero(np.diff(t) > step / 2)
    return ends if 3 <= len(ends) < 0.6 * len(t) else np.arange(len(t))


def _count_steps(t: np.ndarray) -> np.ndarray | None:
    """The index where each interval is plainly a whole number of steps, however many the gaps."""
    intervals = np.diff(t)
    if intervals.min() <= 0:
        return None
    step = intervals[intervals < 1.5 * np.quantile(intervals, 0.1)].mean()
    counts = np.rint(intervals / step)
    if counts.min() < 1 or len(t) < _LEAST_FILLED * counts.sum():
        return None
    if np.abs(intervals / step - counts)[counts < 4].max() > 0.4:  # as near another count
        return None
    index = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    step, residuals = _line(index, t)
    # A few timestamps may happen to lie near any grid.
    if np.abs(residuals).max() > (0.25 if len(t) >= 2 * _LEAST_SAMPLES else 0.05) * step:
        return None
    # 750 Hz written to the millisecond looks like 1000 Hz with every fourth sample lost.
    rows = np.arange(len(t))
    last_digit = abs(np.log10(step) - np.rint(np.log10(step))) < 1e-6
    if last_digit and (counts > 1).sum() > 4 and np.ptp(_line(rows, t)[1]) < 1.05 * step:
        return rows
    return index


def _levels(t: np.ndarray, runs: list[slice]) -> tuple[float, np.ndarray, float]:
    """The step that runs of samples share, the offset of each run, and the scatter within them."""
    rows = np.arange(len(t))
    sloped = [run for run in runs if run.stop - run.start > 1]
    weights = [(run.stop - run.start) ** 3.0 for run in sloped]
    step = float(np.average([_line(rows[run], t[run])[0] for run in sloped], weights=weights))
    offsets = t - step * rows
    levels = np.array([np.median(offsets[run]) for run in runs])
    within = [offsets[run] - level for run, level in zip(runs, levels, strict=True)]
    return step, levels, moves.scatter(np.concatenate(within))


def _by_own_stamps(t: np.ndarray, index: np.ndarray, step: float) -> np.ndarray:
    """Among gaps that come too thick to show a level, a good clock tells each sample's place."""
    offsets = t / step - index
    offsets -= np.median(offsets)
    is_misplaced = moves.stands_apart(t, step) & (np.abs(offsets) > 0.7)
    placed = index + np.where(is_misplaced, np.rint(offsets), 0).astype(np.int64)
    keeps_order = np.all(np.diff(placed) >= np.minimum(np.diff(index), 1))
    return placed - placed[0] if keeps_order else index


def _follow_rows(t: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The index, and the steps lost by the clock, if intervals up to `usual` are not gaps."""
    intervals = np.diff(t)
    suspects = np.abs(intervals) > 1.5 * usual
    if np.mean(intervals <= 0) < 0.02:
        suspects |= intervals <= 0
    edges = [0, *(np.flatnonzero(suspects) + 1), len(t)]
    if len(edges) > 2 + len(t) / _LEAST_SAMPLES or np.diff(edges).max() < _SHORTEST_RUN:
        return None
    # A few samples between wide gaps have a level of their own; other short runs are glitches.
    wide = np.concatenate([[True], intervals > 4 * usual, [True]])
    runs = [slice(a, b) for a, b in pairwise(edges) if b - a >= _SHORTEST_RUN or wide[a] & wide[b]]
    step, levels, scatter = _levels(t, runs)
    if step <= 0:
        return None
    # A stall is made up for at once, and so leaves the level as it was.
    breaks = []
    for (before, after), rise in zip(pairwise(runs), np.diff(levels), strict=True):
        shorter = min(run.stop - run.start for run in (before, after))
        if abs(rise) > max(step / 2, scatter * (1.5 + 12 / np.sqrt(shorter))):
            between = np.sign(rise) * intervals[before.stop - 1 : after.start]
            breaks.append(before.stop + int(between.argmax()))
    step, levels, scatter = _levels(t, [slice(*ab) for ab in pairwise([0, *breaks, len(t)])])
    if step <= 0 or np.ptp(t) * _LEAST_FILLED > len(t) * step:
        return None
    jumps = np.zeros(len(t), dtype=np.int64)
    jumps[breaks] = np.diff(np.rint((levels - levels[0]) / step))
    lost = np.zeros(len(t))
    lost[breaks] = -np.diff(levels) / step
    # One step back is a row written twice. More is a clock put back while the device ran on.
    lost = np.cumsum(np.where(jumps < -1, lost, 0))
    index = np.arange(len(t)) + np.cumsum(np.where(jumps < -1, 0, jumps))
    if lost[-1] > _MOST_SET_BACK * len(t):
        return None
    if scatter < 0.15 * step:
        index = _by_own_stamps(t + step * lost, index, step)
    residuals = _line(index, t + step * lost)[1]
    # Sessions that are each even, but out of step with one another, keep their own times.
    if moves.scatter(residuals) > 2 * scatter + 0.05 * step:
        return None
    # A wide interval that is neither a gap nor soon made up for would be smeared over the record.
    for k in np.setdiff1d(np.flatnonzero(intervals > 0.1 * len(t) * step) + 1, breaks):
        if intervals[k - 1] > 4 * np.quantile(intervals[intervals > 0], 0.75):
            return None
    return (index, lost) if _is_jitter(t, residuals, step, len(breaks)) else None


def _is_jitter(t: np.ndarray, residuals: np.ndarray, step: float, breaks: int) -> bool:
    ends = _packet_ends(t, step)
    packet = step * len(t) / len(ends)
    scatter, change = moves.scatter(residuals[ends]), moves.scatter(np.diff(residuals[ends]))
    # A random walk with these increments would scatter by a quarter of `walk`.
    walk = change * np.sqrt(len(ends) / (breaks + 1))
    if np.mean(np.diff(t) <= 0) < 0.01:
        stray = np.abs(residuals).max() > max(50 * step, 0.05 * np.ptp(t))
        return not stray and scatter < 0.33 * packet and scatter < max(0.1 * packet, 0.12 * walk)
    backward = np.mean(np.diff(t) < 0) > 0.01
    independent = scatter < (0.9 * change if backward else 0.1 * walk)
    return scatter < 0.25 * packet or (independent and scatter < 5 * packet)


def _round_step(step: float, slack: float) -> float:
    """The roundest rate or step that the timestamps allow."""
    for digits in range(1, 6):
        for candidate in (1 / float(f"{1 / step:.{digits}g}"), float(f"{step:.{digits}g}")):
            if abs(candidate - step) <= slack:
                return candidate
    return step


def _missed_in_first_tick(t: np.ndarray, dated: bool) -> int:
    """If a coarse clock, such as a column of years, was part of the way through its first tick."""
    starts = np.flatnonzero(np.diff(t, prepend=-np.inf))
    counts, ticks = np.diff(starts), np.diff(t[starts])
    if len(counts) < 2:
        return 0
    usual = round(float(np.median(counts[1:])))
    if np.mean(np.abs(counts[1:] - usual) <= 1) < 0.8:
        return 0
    # Elapsed times and decimals are rounded to the nearest tick, which halves the first.
    may_be_nearest = not dated and (t[0] == 0 or ticks[0] % 1 != 0)
    if may_be_nearest and abs(counts[0] - usual / 2) <= 1:
        return 0
    return max(int(np.quantile(counts[1:], 0.25, method="lower")) - int(counts[0]), 0)


def _grid(
    t: np.ndarray, index: np.ndarray, lost: np.ndarray, second: float | None, dated: bool
) -> Grid | None:
    since, precision = t - t[0], moves.precision(t)
    if lost[-1]:
        since = since + lost * _line(index - lost, since)[0]
    ends = _packet_ends(since, _line(index, since)[0])
    apart = np.flatnonzero(moves.stands_apart(since, _line(index, since)[0]))
    ends = apart if len(apart) > 0.9 * len(t) else ends  # a stall would bend the line
    step, residuals = _line(index[ends], since[ends])
    if not moves.may_move(t[0] + since, index, step, second):
        return None
    slack = 12 * residuals.std() / np.sqrt(len(ends)) + precision
    step = _round_step(step, slack / index[-1])
    offsets = since - step * index
    centre = float(np.median(offsets))
    # Rounding and packets shift all timestamps alike; then the first is the better anchor.
    if np.mean(np.diff(t) == 0) > 0.1:
        centre = step * _missed_in_first_tick(t, dated)
    elif abs(centre) < 0.05 * step or (t[0] == 0 and abs(centre) < step):
        centre = 0.0
    moved = float(np.abs(offsets - centre).max())
    moved = moved / step if moved > 1e-7 * step + 2 * precision else 0.0
    return Grid(float(t[0]) + centre, step, index, moved, len(np.unique(lost)) - 1)


def _second(unit: str | None) -> float | None:
    return 1 / SECONDS[unit] if unit in SECONDS else None


def even_grid(t: np.ndarray, unit: str | None = None, dated: bool = False) -> Grid | None:
    """The grid on which finite times, in the order of recording, were sampled. None if uneven."""
    grid = _find_grid(t, _second(unit), dated)
    # Months and years are uneven by the calendar, not by a fault of the clock.
    return None if grid and dated and not grid.exact and grid.step >= 23 * 3600 else grid


def _find_grid(t: np.ndarray, second: float | None, dated: bool) -> Grid | None:
    if len(t) < 2 or t[-1] <= t[0]:
        return None
    since = t - t[0]
    index = _count_steps(since)
    if index is not None:
        return _grid(t, index, np.zeros_like(index), second, dated)
    if len(t) < _LEAST_SAMPLES:
        return None
    intervals = np.diff(since)
    for usual in np.unique(np.quantile(intervals[intervals > 0], [0.5, 0.9, 0.99, 0.999])):
        found = _follow_rows(since, usual)
        if found is not None and (grid := _grid(t, *found, second, dated)):
            # Exact times in the wrong order are rows that were moved, not a clock that was.
            shuffled = grid.moved > 2.5 or grid.set_back
            return None if shuffled and _is_exact(np.sort(t)) else grid
    return None


def _is_exact(t: np.ndarray) -> bool:
    index = _count_steps(t - t[0])
    if index is None:
        return False
    step, residuals = _line(index, t - t[0])
    return bool(np.abs(residuals).max() < 1e-3 * step) and index[-1] < 1.1 * len(t)


def crowding_warnings(t: np.ndarray, grid: Grid | None, unit: str | None) -> list[str]:
    """Notes on crowded timestamps that leave open when the samples were taken."""
    keep = f"pass {option('keep_times')} when reading the file, or pass them to fit as t="
    if grid is not None:
        if digits := too_few_digits(t):
            return [as_warning(digits[0])]
        if not moves.unexplained_repeats(t, _second(unit)):
            return []
        message = (
            "Rows that share a time are spread evenly up to the next time, as if a clock had been "
            f"slow to tick. If the times are exact, as for replicates, {keep}."
        )
    elif moves.may_be_packets(t, _second(unit)) and not stray_times(t, t):
        message = (
            "The times come in tight groups, and are kept as they are. If they only tell when "
            f"packets of samples arrived, give the rate with {option('fs')} in place of the "
            f"times. If they are exact, {keep}."
        )
    else:
        return []
    return [as_warning(message)]
