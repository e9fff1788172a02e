"""Models that differ from the best in several ways at once.

The search changes one thing at a time. Left at that, the best model's peaks would count with each
envelope, knee and floor, and a doubtful peak with only one, which makes it seem less likely.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import optimize, special

from pm_cgpr.spectra.search import MOST_PEAKS, Move, are_the_same, log_odds, move_to, parts_of
from pm_cgpr.spectra.whittle import HALF_WIDTHS, Mode, Whittle

_MOST_CHANGES, _MOST_AT_ONCE, _MOST_MODELS = 8, 3, 12
_WORTH_A_FIT = 0.01  # a probability, if the changes' odds were independent


@dataclass(frozen=True, kw_only=True)
class _Change:
    """From the best model to another."""

    gain: float  # in log odds
    envelope: str | None
    extras: frozenset[str]  # that are added or dropped
    aperiodic: dict[str, float]  # the scores of those that are added
    dropped: frozenset[int]
    added: np.ndarray  # (peak, 3)

    def clashes_with(self, other: "_Change") -> bool:
        both_switch = self.envelope and other.envelope
        return bool(both_switch or self.extras & other.extras or self.dropped & other.dropped)


def _change(whittle: Whittle, best: Mode, mode: Mode) -> _Change:
    old, new = (whittle.values(x.form, x.scores[None]) for x in (best, mode))
    shifts = np.abs(old["peak_frequency"].T - new["peak_frequency"]) / whittle.half_widths(old).T
    rows, columns = optimize.linear_sum_assignment(np.minimum(shifts, 1))
    is_kept = shifts[rows, columns] < 1
    aperiodic, peaks = parts_of(mode)
    switches = mode.form.peaks and mode.form.envelope != best.form.envelope
    return _Change(
        gain=log_odds(mode) - log_odds(best),
        envelope=mode.form.envelope if switches else None,
        extras=mode.form.extras ^ best.form.extras,
        aperiodic={x: y for x, y in aperiodic.items() if x not in best.form.aperiodic_names},
        dropped=frozenset(range(best.form.peaks)) - set(rows[is_kept]),
        added=np.delete(peaks, columns[is_kept], axis=0),
    )


def _changes(whittle: Whittle, modes: Sequence[Mode]) -> list[_Change]:
    best, *others = modes
    found = [_change(whittle, best, x) for x in others[:_MOST_CHANGES]]
    if not best.form.peaks:  # then the search has tried only one envelope
        (envelope,) = HALF_WIDTHS.keys() - {best.form.envelope}
        found.append(replace(_change(whittle, best, best), envelope=envelope))
    return found


def _with_all(best: Mode, changes: Sequence[_Change]) -> Move:
    form, (aperiodic, peaks) = best.form, parts_of(best)
    peaks = np.delete(peaks, [k for change in changes for k in change.dropped], axis=0)
    for change in changes:
        envelope = change.envelope or form.envelope
        form = replace(form, envelope=envelope, extras=form.extras ^ change.extras)
        aperiodic, peaks = aperiodic | change.aperiodic, np.vstack([peaks, change.added])
    return move_to(form, aperiodic, peaks)


def with_combinations(whittle: Whittle, modes: Sequence[Mode]) -> list[Mode]:
    """These modes, which come best first, and the likeliest mixes of them."""
    best, changes = modes[0], _changes(whittle, modes)
    least = special.logsumexp([0, *(x.gain for x in changes)]) + np.log(_WORTH_A_FIT)
    mixes = [
        (sum(x.gain for x in mix), mix)
        for size in range(2, _MOST_AT_ONCE + 1)
        for mix in combinations(changes, size)
        if not any(x.clashes_with(y) for x, y in combinations(mix, 2))
    ]
    found, fits = list(modes), 0

    def is_new(move: Move) -> bool:
        return not any(are_the_same(whittle, (x.form, x.scores), move) for x in found)

    for gain, mix in sorted(mixes, key=lambda x: -x[0]):
        if gain < least or fits == _MOST_MODELS:
            break
        form, start = _with_all(best, mix)
        if form.peaks <= MOST_PEAKS and is_new((form, start)):
            mode, fits = whittle.mode(form, start), fits + 1
            if is_new((form, mode.scores)):
                found.append(mode)
    return found
