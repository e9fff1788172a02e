"""From a model's peaks to humps in the spectrum, and which of those are harmonics.

A real peak has no exact shape, so a model may build it from several. Only a dip parts two humps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from pm_cgpr.data.recording import Recording
from pm_cgpr.spectra.whittle import Form, Values, Whittle, peak_area

_DIP = 0.85  # of the lower top
_MOST_HARMONIC, _OFF_BY = 8, 0.3  # the ratio of the centres may miss a whole number by that
_COUPLED = 4.5  # a statistic that is about exponential between unrelated rhythms
_MOST_SAMPLES = 200_000


@dataclass(frozen=True, kw_only=True)
class Hump:
    peaks: np.ndarray  # which of the model's
    center: float
    width: float  # at half its height
    height: float  # over the power law
    power: float

    def overlaps(self, other: "Hump") -> bool:
        return abs(self.center - other.center) < (self.width + other.width) / 2


def measures(
    whittle: Whittle, form: Form, values: Values, peaks: np.ndarray
) -> dict[str, np.ndarray]:
    """For each draw, of these peaks together."""
    centers, halves = values["peak_frequency"][:, peaks], whittle.half_widths(values)[:, peaks]
    tops = whittle.tops(values)[:, peaks]
    center, width, top = centers[:, 0], 2 * halves[:, 0], tops[:, 0]
    if len(peaks) > 1:
        starts, ends = (np.median(centers + x * halves, axis=0) for x in (-2, 2))
        grid = np.unique(np.linspace(starts, ends, 150)).clip(0)
        total = whittle.peaks(form, values, grid)[:, peaks].sum(axis=1)
        center, top = grid[total.argmax(axis=1)], total.max(axis=1)
        width = (total > top[:, None] / 2) @ np.gradient(grid)
    return {
        "center_frequency": center,
        "width": width,
        "height": top / whittle.power_law(values, center[:, None])[:, 0],
        "power": peak_area(form.envelope) * np.sum(tops * halves, axis=1),
    }


def humps_of(whittle: Whittle, form: Form, scores: np.ndarray) -> list[Hump]:
    """From the lowest frequency up."""
    values = whittle.values(form, scores[None])
    centers, groups = values["peak_frequency"][0], list[list[int]]()
    for k in np.argsort(centers):
        if groups:
            start = max(groups[-1], key=lambda x: whittle.tops(values)[0, x])
            between = np.linspace(centers[start], centers[k], 40)
            ratio = (
                whittle.peaks(form, values, between)[0].sum(axis=0)
                / whittle.power_law(values, between)[0]
            )
            lesser_top = np.minimum(
                np.maximum.accumulate(ratio), np.maximum.accumulate(ratio[::-1])[::-1]
            )
        if groups and np.all(ratio >= _DIP * lesser_top):
            groups[-1].append(k)
        else:
            groups.append([k])
    humps = []
    for peaks in map(np.array, groups):
        found = {name: float(x[0]) for name, x in measures(whittle, form, values, peaks).items()}
        humps.append(Hump(peaks=peaks, center=found.pop("center_frequency"), **found))
    return humps


def analytic(recording: Recording, center: float, width: float) -> np.ndarray:
    """The complex signal around a frequency, trial after trial, with NaN in the gaps."""
    assert recording.spacing is not None
    index = np.rint(recording.t / recording.spacing).astype(int)
    rows, kept = np.atleast_2d(recording.y), index < _MOST_SAMPLES
    rows = rows[: 1 + _MOST_SAMPLES // index[-1], kept]
    grid = np.full((len(rows), index[kept][-1] + 1), np.nan)
    grid[:, index[kept]] = rows
    steps = np.diff(grid)  # which have no drift
    frequency = fft.fftfreq(steps.shape[1], recording.spacing)
    passed = fft.fft(np.nan_to_num(steps)) * np.exp(-(((frequency - center) / width) ** 2) / 2)
    return np.where(np.isnan(steps), np.nan, fft.ifft(passed)).ravel()


def _is_coupled(recording: Recording, lower: Hump, upper: Hump, order: int) -> bool:
    """Whether the upper hump's phase keeps step with that multiple of the lower one's."""
    width = min(max(upper.width, 4 / recording.duration), lower.center / 3)
    other = analytic(recording, upper.center, width)
    one = analytic(recording, upper.center / order, min(max(lower.width, width / order), width))
    turning = np.nan_to_num(np.abs(one) * np.exp(1j * order * np.angle(one)) * other.conj())
    power = np.abs(fft.fft(signal.windows.tukey(len(turning), 0.1) * turning)) ** 2
    reach = max(10, int(lower.width * len(turning) * (recording.spacing or 0) / 2))
    return bool(power[0] > _COUPLED * np.mean([power[2:reach], power[-reach + 1 : -1]]))


def fundamentals(
    recording: Recording, humps: Sequence[Hump], are_likely: Sequence[bool]
) -> list[int | None]:
    """For each hump, the one that it is a harmonic of, if any. They run from the lowest up.

    Unrelated rhythms lie at a whole ratio often enough, so their phases must be coupled too.
    """
    found: list[int | None] = []
    for upper in humps:
        found.append(None)
        for k, lower in enumerate(humps[: len(found) - 1]):
            order = round(upper.center / lower.center)
            miss = abs(upper.center / lower.center - order)
            is_near = 2 <= order <= _MOST_HARMONIC and miss < _OFF_BY
            if not (is_near and are_likely[k] and found[k] is None):
                continue
            # A high harmonic is faint, but the lower ones vouch for it.
            if (
                k in found and miss * lower.center < (upper.width + order * lower.width) / 2
            ) or _is_coupled(recording, lower, upper, order):
                found[-1] = k
                break
    return found
