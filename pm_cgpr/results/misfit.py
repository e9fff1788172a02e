"""Where the fitted model does not suit the data, in ways that bear on the bands."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, signal

from pm_cgpr.data.recording import Recording
from pm_cgpr.priors.settings import Band
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.results.state import FitState

_MOST_FROM_OUTLIERS = 0.1  # of the sum of squared errors
_JUMP_CYCLES = 3  # for which a change must last to count as the rhythm's
_JUMP_SCORE = 24  # over the usual one. For a Gaussian rhythm it is exponential, with mean one
_JUMP_RESIDUAL = 1.5  # that some sample near it must pass, however small the others are
# Residuals this small mean that there is less noise than the model's floor, so the bands are wide.
_UNDER_THE_FLOOR = 0.6
_NOISELESS = 1e-4  # the error of prediction, over the data's standard deviation
_BLOCKS, _LEAST_BLOCKS = 12, 2
_LEVEL_RATIO, _LEVEL_ERRORS = 1.7, 5  # of standard deviations; and of its log's standard error


class _Places:
    """Words for where samples lie. They are counted trial after trial, without the gaps."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.trial, self.sample = np.nonzero(~np.isnan(np.atleast_2d(recording.y)))

    def __call__(self, first: int, last: int) -> str:
        recording, (one, other) = self._recording, self.trial[[first, last]]
        when = recording.when(recording.t[self.sample[[first, last]]])
        if recording.trials is None:
            return when
        labels = recording.trials.labels
        if one == other:
            return f"{when} of trial {labels[one]}"
        return f"in trials {labels[one]} to {labels[other]}"


def _outlier_warnings(misfit: np.ndarray, places: _Places) -> list[str]:
    """From how badly the other samples predict each one, in standard deviations."""
    gross = misfit > max(4, 8 * np.median(misfit) / 0.6745)
    if np.sum(misfit[gross] ** 2) <= _MOST_FROM_OUTLIERS * np.sum(misfit**2):
        return []
    worst = int(misfit.argmax())
    return [
        f"{gross.sum()} of {len(misfit)} samples are gross outliers, the worst "
        f"{places(worst, worst)}. They widen the bands and can pass for a rhythm. Use "
        "likelihood='student_t' against spikes, or set artefacts to NaN."
    ]


def _sums_around(values: np.ndarray, cycles: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """(2, sample): in the rhythm's own frame, fading sums over what follows and what precedes."""
    turned, sums = values * np.exp(-2j * np.pi * cycles), []
    memory = np.exp(-np.median(np.diff(cycles)[np.diff(trial) == 0]) / _JUMP_CYCLES)
    for own in np.split(turned, 1 + np.flatnonzero(np.diff(trial))):
        after = signal.lfilter([1], [1, -memory], own[::-1])[::-1]
        sums.append([after, signal.lfilter([0, 1], [1, -memory], own)])
    return np.concatenate(sums, axis=1)


def _find_jump(
    cycles: np.ndarray, y: np.ndarray, weights: np.ndarray, residuals: np.ndarray, places: _Places
) -> tuple[int, np.ndarray] | None:
    """The sample at which the complex envelope steps, and which samples are near that one.

    This is the score test for such a step. `weights` is K⁻¹ y.
    """
    cycles = cycles[places.sample]
    after, before = _sums_around(weights, cycles, places.trial)
    scores = np.abs(after - before) ** 2
    scores /= np.median(scores) / np.log(2) + 1e-300
    # In a burst all changes are larger, and that is no jump. Differences leave the drift out.
    power = np.abs(_sums_around(np.diff(y, prepend=y[0]), cycles, places.trial).sum(axis=0)) ** 2
    scores /= np.maximum(power / (2 * np.median(power) + 1e-300), 1)
    worst = int(scores.argmax())
    near = (np.abs(cycles - cycles[worst]) < _JUMP_CYCLES) & (places.trial == places.trial[worst])
    is_plain = scores[worst] > _JUMP_SCORE and np.abs(residuals[near]).max() > _JUMP_RESIDUAL
    has_a_past = cycles[worst] - cycles[near].min() > _JUMP_CYCLES / 2
    return (worst, near) if is_plain and has_a_past else None


def _jump_warning(band: Band, when: str) -> str:
    return (
        f"{f'The rhythm {band.name}' if band.name else 'The rhythm'} changes more abruptly {when} "
        "than the model allows, as at a jump of phase, a splice or an artefact. The bands are too "
        "narrow around it. Set a few cycles there to NaN, or fit the two sides apart."
    )


def _near(residuals: np.ndarray, recording: Recording, band: Band) -> tuple[np.ndarray, float]:
    """The part within a factor of three of the band, and the share of the spectrum that it is."""
    if recording.is_sparse(3 * band.high):
        return residuals, 1.0
    frequency = fft.rfftfreq(len(residuals), recording.spacing or recording.mean_step)
    kept = (frequency > band.low / 3) & (frequency < 3 * band.high)
    return fft.irfft(fft.rfft(residuals) * kept, len(residuals)), float(kept.mean())


def _level_warnings(fitted: Fitted, residuals: np.ndarray, places: _Places) -> list[str]:
    near, share = _near(residuals, fitted.recording, fitted.settings.span)
    each = share * len(near) / _BLOCKS  # independent values in a block
    if each < 4:
        return []
    if np.std(near) < _UNDER_THE_FLOOR * np.sqrt(share):
        return []
    edges = np.linspace(0, len(near), _BLOCKS + 1).astype(int)
    # Medians, so that a brief artefact does not pass for a level.
    levels = np.log([np.median(np.abs(x)) + 1e-300 for x in np.split(near, edges[1:-1])])
    found = []
    for first in range(_BLOCKS):
        for end in range(first + _LEAST_BLOCKS, min(first + _BLOCKS - _LEAST_BLOCKS, _BLOCKS) + 1):
            gap = levels[first:end].mean() - np.delete(levels, np.s_[first:end]).mean()
            error = 1.17 * np.sqrt((1 / (end - first) + 1 / (_BLOCKS - end + first)) / each)
            found.append((gap / error, gap, first, end))
    errors, gap, first, end = max(found, key=lambda x: (round(abs(x[0]), 9), x[1]))
    if abs(errors) < _LEVEL_ERRORS or abs(gap) < np.log(_LEVEL_RATIO):
        return []
    return [
        f"The noise is not stationary: {places(edges[first], edges[end] - 1)} it is "
        f"{np.exp(abs(gap)):.1f} times {'larger' if gap > 0 else 'smaller'} than elsewhere. The "
        "bands are too narrow where it is large, and it can pass for a rhythm there. Fit the "
        "stretches apart, or give its level as yerr. plot_residuals() shows it."
    ]


def residual_warnings(fitted: Fitted, cycles: Mapping[Band, np.ndarray]) -> list[str]:
    """`cycles` holds how far each rhythm's carrier has turned at each sample."""
    recording = fitted.recording
    y, places = recording.y[~np.isnan(recording.y)], _Places(recording)
    mean, variance = fitted.signal.predict_each(fitted.point, y)
    if np.median(variance) < (_NOISELESS * fitted.settings.sd) ** 2:  # the residuals are rounding
        return []
    residuals, jumps = fitted.residuals[places.trial, places.sample], []
    at_a_jump = np.zeros(len(y), bool)
    for band, turned in cycles.items():
        if recording.is_sparse(band.high):
            continue
        if jump := _find_jump(turned, y, (y - mean) / variance, residuals, places):
            jumps.append(_jump_warning(band, places(jump[0], jump[0])))
            at_a_jump |= jump[1]
    # A jump would pass for outliers and for a stretch of louder noise, and such noise for a jump.
    size = np.abs(y - np.median(y))
    is_explained = at_a_jump & (size < 1.2 * np.quantile(size, 0.98))
    misfit = np.where(is_explained, 0, np.abs(y - mean) / np.sqrt(variance))
    limit = 4 * np.median(np.abs(residuals)) / 0.6745
    tamed = np.where(at_a_jump, np.clip(residuals, -limit, limit), residuals)
    return _outlier_warnings(misfit, places) + (_level_warnings(fitted, tamed, places) or jumps)


def misfit_warnings(state: FitState) -> list[str]:
    model = state.model
    if model.settings.likelihood != "normal":
        return []
    bands = model.settings.bands if model.has_rhythm else []
    return residual_warnings(Fitted.of(state), {x: model.cycles(x, state.posterior) for x in bands})
