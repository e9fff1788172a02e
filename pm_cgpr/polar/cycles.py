"""Cycles in draws of a phase, which are (draw, time) on a grid of several points to a cycle.

Draws may disagree on how many cycles there are, so nothing here is matched by its count.
"""

import numpy as np

from pm_cgpr.polar.intervals import wrap

_LEAST_SHARE = 0.05  # of the draws, for a cycle that most of them lack
_AGREED = 3.0  # the length of the draws' mean phasor, over that of random ones


def unwrapped(phase: np.ndarray, turn: float) -> np.ndarray:
    """`turn` is about how far the phase moves in a step, within π."""
    steps = turn + wrap(np.diff(phase) - turn)
    return np.cumsum(np.concatenate([phase[..., :1], steps], axis=-1), axis=-1)


def consensus(phase: np.ndarray) -> np.ndarray:
    """One unwrapped phase for all these. Where they disagree, it goes on at their usual pace."""
    paced = np.append(0, np.cumsum(np.median(np.diff(phase[:100]), axis=0)))
    offsets = (phase - paced).astype(np.float32)
    mean = np.cos(offsets).mean(axis=0) + 1j * np.sin(offsets).mean(axis=0)
    agreed = np.flatnonzero(np.abs(mean) >= min(_AGREED / np.sqrt(len(phase)), np.abs(mean).max()))
    return paced + np.interp(np.arange(len(paced)), agreed, np.unwrap(np.angle(mean[agreed])))


def passages(phase: np.ndarray, at: float) -> np.ndarray:
    """Where one unwrapped phase first reaches `at` in each turn, in steps of the grid."""
    turns = (phase - at) / (2 * np.pi)
    reached = np.maximum.accumulate(turns)
    whole = np.arange(np.floor(reached[0]) + 1, reached[-1])
    after = np.searchsorted(reached, whole)
    return after - (turns[after] - whole) / (turns[after] - turns[after - 1])


def highest_near(wave: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, where the wave is highest between halfway to its two neighbours."""
    if len(places) < 2:
        return places
    ends = [1.5 * places[0] - places[1] / 2, 1.5 * places[-1] - places[-2] / 2]
    edges = np.concatenate([ends[:1], (places[1:] + places[:-1]) / 2, ends[1:]])
    edges = np.clip(np.ceil(edges), 1, len(wave) - 2).astype(int)
    index = np.minimum(
        edges[:-1, None] + np.arange(np.diff(edges).max() + 1),
        np.maximum(edges[1:] - 1, edges[:-1])[:, None],
    )
    top = index[np.arange(len(index)), wave[index].argmax(axis=1)]
    before, middle, after = wave[top - 1], wave[top], wave[top + 1]
    bend = np.minimum(before - 2 * middle + after, -1e-300)
    return top + np.clip((before - after) / bend / 2, -0.5, 0.5)


def matched(events: list[np.ndarray], typical: np.ndarray) -> np.ndarray:
    """(draw, cycle): which of each draw's events is that cycle's, or -1 if it has none.

    Each of the `typical` places takes a draw's nearest event. Where enough draws have one to
    spare, those make a further cycle. The columns are in no order.
    """
    found = np.full((len(events), 2 * len(typical) + 1), -1)
    between = (typical[1:] + typical[:-1]) / 2
    for row, own in zip(found, events, strict=True):
        nearest = np.searchsorted(between, own)
        order = np.argsort(-np.abs(own - typical[nearest]))  # the closest is written last
        row[nearest[order]] = order
        spare = np.setdiff1d(order, row[: len(typical)])
        row[len(typical) + np.searchsorted(typical, own[spare])] = spare
    is_inner = np.ones(found.shape[1], bool)
    is_inner[[len(typical), -1]] = (
        False  # beyond the first and last, a spare one is their neighbour
    )
    return found[:, is_inner & (np.mean(found >= 0, axis=0) >= _LEAST_SHARE)]


def slips(phase: np.ndarray, typical: np.ndarray, steps: int) -> np.ndarray:
    """The share of draws that gain or lose a turn on the consensus within so many steps."""
    turns = np.rint((phase - typical) / (2 * np.pi))
    places = np.arange(phase.shape[1])
    before, after = np.maximum(places - steps, 0), np.minimum(places + steps, places[-1])
    return np.mean(turns[:, before] != turns[:, after], axis=0)
