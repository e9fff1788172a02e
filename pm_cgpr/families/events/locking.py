"""Whether what is locked to the event is of a kind that the locked component can follow."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

from pm_cgpr.data.recording import Recording

_REACH = 0.15  # of its carrier's frequency: what the locked component follows on each side
_PLAIN = 8.0  # the mean's power over what unrelated trials would give it
_MOST_ELSEWHERE = 0.5


def _locked_power(rows: np.ndarray) -> np.ndarray:
    """At each frequency, where it is plain. The trials' scatter says what chance would give."""
    level = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
    transforms = fft.rfft(level * signal.windows.tukey(rows.shape[1], 0.2))
    locked = np.abs(transforms.mean(axis=0)) ** 2
    by_chance = transforms.var(axis=0, ddof=1) / len(rows)
    by_chance = np.convolve(by_chance, np.ones(5) / 5, "same") if len(rows) < 10 else by_chance
    return np.where(locked > _PLAIN * by_chance, locked - by_chance, 0)


def locking_warnings(recording: Recording, carriers: Sequence[float]) -> list[str]:
    trials, unit = recording.trials, recording.frequency_unit
    assert trials is not None
    frequency = fft.rfftfreq(len(recording.t), recording.spacing or recording.mean_step)
    reach = np.maximum(_REACH * np.array(carriers), 1.01 * frequency[1])
    is_followed = (np.abs(frequency[:, None] - carriers) <= reach).any(axis=1)
    named, warnings = " or ".join(f"{x:.3g}" for x in carriers), []
    for code in np.flatnonzero(np.bincount(trials.codes) > 2):
        power = _locked_power(recording.y[trials.codes == code])
        if np.count_nonzero(power) < 2 or power[~is_followed].sum() < _MOST_ELSEWHERE * power.sum():
            continue
        where = "" if trials.conditions is None else f"{trials.conditions[code]}: "
        peak = frequency[power.argmax()]
        is_narrow = power[np.abs(frequency / (peak or 1) - 1) <= _REACH].sum() > 0.7 * power.sum()
        if is_narrow and peak > min(carriers) / 2:
            warnings.append(
                f"{where}The locked response lies at {peak:.3g} {unit}, and locked=True follows "
                f"one only near {named}. It is then taken for induced, and pulls the centre "
                "frequency. Fit these trials alone, with a band around that frequency."
            )
        else:
            warnings.append(
                f"{where}The trials hold a broadband evoked potential, and locked=True follows "
                f"only its part near {named} {unit}. So `evoked` is not that potential, and "
                "amplitude_change rises with it. Use pm_cgpr.fit_study, which takes it off."
            )
    return warnings
