"""How the samples are cut into runs. It depends on the times alone."""

import math

import numpy as np

from pm_cgpr.solvers.grid import lattice

# A plan's header, which a row for each run follows. Without runs, the header is all.
COUNT, SPACING, HEADER = range(3)
# A run's first sample, its length, that length's rank among the distinct ones, and the gap after
# it. Row k of BY_LENGTH holds the index of the k-th longest run.
FIRST, LENGTH, KIND, GAP, BY_LENGTH, COLUMNS = range(6)

_LONGEST = 512  # samples. The records of a longer run leave the processor's cache
_MOST_RUNS = 5000  # each keeps 13 kB of the usual state
_LEAST_MEAN_LENGTH = 15  # with shorter runs the plain filter is quicker
_NO_RUNS = np.zeros(HEADER)


def make(t: np.ndarray) -> np.ndarray:
    grid = lattice(t) if len(t) >= _LEAST_MEAN_LENGTH else None
    if grid is None or (steps := np.diff(grid[1])).min() < 1:
        return _NO_RUNS
    whole = np.diff(np.flatnonzero(np.concatenate([[True], steps > 1, [True]])))
    # One more run costs as much as making the longest nine samples longer.
    pieces = np.ceil(whole / min(3 * math.sqrt(len(t)), _LONGEST)).astype(int)
    if (count := pieces.sum()) > min(_MOST_RUNS, len(t) / _LEAST_MEAN_LENGTH):
        return _NO_RUNS
    places = np.arange(count) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    lengths = (np.repeat(whole, pieces) + places) // np.repeat(pieces, pieces)
    ends, runs = np.cumsum(lengths), np.empty((count, COLUMNS))
    runs[:, FIRST], runs[:, LENGTH] = ends - lengths, lengths
    runs[:, KIND] = np.unique(lengths, return_inverse=True)[1]
    runs[:, GAP] = np.append(steps - 1, 0)[ends - 1]
    runs[:, BY_LENGTH] = np.argsort(-lengths, kind="stable")
    return np.concatenate([[count, grid[0]], runs.ravel()])


def size(plan: np.ndarray) -> int:
    """How many numbers of an array that starts with a plan belong to it."""
    return HEADER + COLUMNS * int(plan[COUNT])


def nanoseconds(plan: np.ndarray, samples: int, states: int) -> float:
    """Roughly what a gradient takes."""
    return 1.6 * samples * states + 1.8 * plan[COUNT] * states**3 if plan[COUNT] else math.inf
