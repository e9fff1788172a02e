"""From a ridge, which knows only power, to a path that keeps in phase with the data.

A path that gains or loses a whole cycle somewhere fits the rest as well as the true one, and no
gradient leads from one to the other. So the count of cycles is settled first, by Viterbi's
algorithm over phase and frequency together.
"""

from dataclasses import replace

import numpy as np
from scipy import integrate, ndimage

from pm_cgpr.data.spectrogram import Grid
from pm_cgpr.families.modulated.ridges import Ridge
from pm_cgpr.solvers.jit import jit

_PHASES = 24  # levels in a cycle
_MOST_LEAD, _MOST_CHANGE = 7, 3  # in levels for each step; and of that from one step to the next
_PRECISION = (1.0, 20.0)  # of a step's phase. The upper limit keeps an artefact from ruling
_LEVEL_STEPS = 4  # over which the rhythm's and the noise's power are averaged


@jit
def _best_leads(reward: np.ndarray, stiffness: float) -> np.ndarray:
    """How many levels the phase gains in each step. `reward` is (step, level)."""
    steps, leads = len(reward), 2 * _MOST_LEAD + 1
    total, before = np.zeros((_PHASES, leads)), np.zeros((steps, _PHASES, leads), np.int8)
    for step in range(steps):
        last = total.copy()
        for level in range(_PHASES):
            for lead in range(leads):
                source, best = (level - lead + _MOST_LEAD) % _PHASES, -np.inf
                for other in range(
                    max(lead - _MOST_CHANGE, 0), min(lead + _MOST_CHANGE + 1, leads)
                ):
                    value = last[source, other] - stiffness * (other - lead) ** 2
                    if value > best:
                        best, before[step, level, lead] = value, other
                # Where the data say nothing, it returns to the ridge.
                pull = stiffness * ((lead - _MOST_LEAD) / _MOST_LEAD) ** 2
                total[level, lead] = best + reward[step, level] - pull
    out = np.empty(steps)
    level, lead = divmod(int(total.argmax()), leads)
    for step in range(steps - 1, -1, -1):
        out[step] = lead - _MOST_LEAD
        level, lead = (level - lead + _MOST_LEAD) % _PHASES, before[step, level, lead]
    return out


def locked(ridge: Ridge, grid: Grid, frequency: np.ndarray, step: float, stiffness: float) -> Ridge:
    """`frequency` is a smooth path along the ridge, at each time of the grid."""
    fine = grid.spacing * np.arange(len(grid.values))
    cycles = integrate.cumulative_trapezoid(frequency, fine, initial=0)
    t = np.arange(0, grid.duration + step / 2, step)

    def demodulated(offset: float) -> np.ndarray:
        turned = grid.values * np.exp(-2j * np.pi * (cycles + offset * fine))
        turned = ndimage.gaussian_filter1d(turned, 0.4 * step / grid.spacing, mode="constant")
        return np.interp(t, fine, turned)

    def power(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(np.abs(values) ** 2, _LEVEL_STEPS) + 1e-300

    seen = demodulated(0.0)
    noise = np.sqrt(power(demodulated(-1 / step))) * np.sqrt(power(demodulated(1 / step)))
    height, level = power(seen) / noise, np.sqrt(power(seen))
    precision = np.clip(1.5 * (height - 1), *_PRECISION)
    phases = np.exp(-2j * np.pi * np.arange(_PHASES) / _PHASES)
    leads = _best_leads(np.real(np.outer(precision * seen / level, phases)), stiffness)[1:]
    middles = t[1:] - step / 2
    guide = np.interp(middles, fine, frequency)
    return replace(
        ridge,
        t=middles,
        frequency=np.maximum(guide + leads / (_PHASES * step), guide / 2),
        height=height[1:],
        contrast=height[1:],
        power=np.interp(middles, ridge.t, ridge.power),
    )
