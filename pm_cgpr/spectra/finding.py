"""One call from a recording, or from many channels, to their rhythms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pm_cgpr import scheduling
from pm_cgpr.data.intake import recording_of
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import warn_of
from pm_cgpr.io.channels import channels_by_name
from pm_cgpr.io.electrophysiology import is_mne
from pm_cgpr.io.labelled import channel_names
from pm_cgpr.io.names import listing
from pm_cgpr.progress import track
from pm_cgpr.request import DataOptions
from pm_cgpr.spectra.analysis import Analysis, analysed, checked_range
from pm_cgpr.threads import usable_cores

if TYPE_CHECKING:
    from pm_cgpr.spectra.rhythms import RhythmsByChannel

_WORTH_A_PROCESS = 6  # channels


@dataclass(frozen=True, kw_only=True)
class _Task:
    recording: Recording
    band: Any
    priors: Mapping[str, Any] | None
    random_seed: Any


def _run(task: _Task) -> Analysis:
    return analysed(task.recording, task.band, task.priors, task.random_seed)


def _channels(data: Any, options: DataOptions) -> dict[Any, Any] | None:
    """None if one is meant."""
    picks, names = options.picks, channel_names(data)
    if isinstance(picks, tuple) and picks in names:
        return None
    is_a_kind = is_mne(data) and isinstance(picks, str) and picks in data.get_channel_types()
    if is_mne(data) and (is_a_kind or np.ndim(picks) or picks is None):
        named = channels_by_name(data, picks, options.t)[0]
    elif names and np.ndim(picks):
        return dict.fromkeys(picks, data)
    elif (names and picks is None) or (isinstance(data, Mapping) and not names):
        named = channels_by_name(data, picks, options.t)[0]
    else:
        return None
    is_one = (
        len(named) == 1
        and not np.ndim(picks)
        and (is_mne(data) or isinstance(data, pd.DataFrame) or names)
    )
    return None if is_one else named


def _for_each(
    tasks: Mapping[Any, _Task], failed: dict[Any, str], progressbar: bool
) -> "RhythmsByChannel":
    workers = min(usable_cores(), len(tasks) // _WORTH_A_PROCESS)
    outcomes = (
        scheduling.on_processes(_run, tasks, workers)
        if workers > 1
        else scheduling.here(_run, tasks)
    )
    done = dict(track(outcomes, "Finding the rhythms", len(tasks), progressbar))

    from pm_cgpr.spectra.rhythms import Rhythms, RhythmsByChannel

    found = RhythmsByChannel({x: Rhythms(done[x]) for x in tasks if isinstance(done[x], Analysis)})
    found.errors = failed | {x: str(y) for x, y in done.items() if isinstance(y, Exception)}
    if not found:
        raise ValueError(next(iter(found.errors.values()), "data holds no channel."))
    return found


def find_rhythms(
    data: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | None = None,
    picks: Any = None,
    priors: Mapping[str, Any] | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Which rhythms a recording holds, how sure each is, and the exponent of its 1/f part.

    It compares spectra with different numbers of peaks by their evidence, and averages over them.

    Parameters
    ----------
    data : array, pandas, xarray or MNE object, or a dict of recordings
        One series or (trial, time), as for `fit`. NaN is a gap. Several channels are each taken
        alone.
    fs, t : float or (time,) array, optional
        The sampling rate or the even sample times, unless the data carry them.
    band : (low, high), optional
        The range of frequencies to model. By default, from five cycles in the recording to near
        the Nyquist frequency, but at most a factor of 300.
    picks : channel or list of channels, optional
        By default, all.
    priors : dict, optional
        PyMC distributions or numbers, by the names that the manual lists.
    unit, time_unit : str, optional
        As in `fit`.
    random_seed : int, optional
    progressbar : bool
        For several channels.

    Returns
    -------
    Rhythms or dict
        For several channels, a dict of `Rhythms` by name, whose ``summary()`` is one table for
        all. A channel that failed is left out, warned of, and explained in its `errors`.

    Warns
    -----
    FitWarning
        For each entry of the result's `warnings`.

    Examples
    --------
    >>> import pm_cgpr as cg
    >>> found = cg.find_rhythms(cg.datasets.sunspots(), random_seed=1)
    >>> strongest = found.summary().sort_values("power").iloc[-1]
    >>> bool(10 < 1 / strongest["center_frequency"] < 11.5)
    True
    """
    options = DataOptions(fs=fs, t=t, picks=picks, unit=unit, time_unit=time_unit)

    def task(values: Any, options: DataOptions) -> _Task:
        recording = recording_of(values, options, band=band)
        checked_range(recording, band)
        return _Task(recording=recording, band=band, priors=priors, random_seed=random_seed)

    if (named := _channels(data, options)) is None:
        analysis = _run(task(data, options))

        from pm_cgpr.spectra.rhythms import Rhythms

        warn_of(analysis.warnings)
        return Rhythms(analysis)
    tasks, failed = {}, {}
    for name, values in named.items():
        pick = name if values is data else None if channel_names(data) else picks
        try:
            tasks[name] = task(values, replace(options, picks=pick))
        except ValueError as error:
            failed[name] = str(error)
    found = _for_each(tasks, failed, progressbar)
    warn_of(f"{name} failed: {message}" for name, message in found.errors.items())
    if doubted := [name for name, x in found.items() if x.warnings]:
        names = listing(doubted, 8)
        warn_of([f"{len(doubted)} channel(s) have warnings, which summary() lists: {names}."])
    return found
