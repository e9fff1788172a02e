"""One call from a study's trials to its result."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_cgpr import scheduling
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import MAX_DRAWS, check_count, warn_of
from pm_cgpr.io.names import listing
from pm_cgpr.io.reading_warnings import warnings_in, without_warnings
from pm_cgpr.polar.draws import MAX_BYTES
from pm_cgpr.priors.scores import with_users_priors
from pm_cgpr.progress import track
from pm_cgpr.seeds import check_seed, seed_for
from pm_cgpr.studies import stage_one, stage_two
from pm_cgpr.studies.bins import Bins
from pm_cgpr.studies.curves import Curves
from pm_cgpr.studies.design import SubjectPlan, design_of
from pm_cgpr.studies.gathering import Gathered, gathered
from pm_cgpr.studies.labels import trial_labels
from pm_cgpr.studies.saved import Description
from pm_cgpr.studies.sources import Reading
from pm_cgpr.threads import one_blas_thread, usable_cores

if TYPE_CHECKING:
    from pm_cgpr.studies.study import Study

_CHAINS = 4
_WORTH_A_PROCESS = 8  # filters to fit


class _Tasks(Mapping[str, stage_one.Task]):
    """Each is made when it is asked for, so that few subjects' samples are in memory at once."""

    def __init__(self, plans: Mapping[str, SubjectPlan], make: Callable) -> None:
        self._plans, self._make = plans, make

    def __getitem__(self, name: str) -> stage_one.Task:
        return self._make(self._plans[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._plans)

    def __len__(self) -> int:
        return len(self._plans)


def _stage_one(
    tasks: _Tasks, executor: Any, workers: int, progressbar: bool
) -> list[list[stage_one.Measured]]:
    outcomes: scheduling.Outcomes
    if executor is not None:
        outcomes = scheduling.on_executor(stage_one.run, tasks, executor)
    elif workers > 1:
        outcomes = scheduling.on_processes(stage_one.run, tasks, workers)
    else:
        outcomes = scheduling.here(stage_one.run, tasks)
    found = {}
    for name, outcome in track(outcomes, "Filtering each subject", len(tasks), progressbar):
        if isinstance(outcome, Exception):
            outcome.add_note(f"This happened in subject {name}.")
            raise outcome
        found[name] = outcome
    return [found[name] for name in tasks]


def _checked_band(data: Gathered, band: Any) -> tuple[float, float]:
    if band is None or isinstance(band, Mapping):
        raise ValueError(
            "A study takes one band, as in band=(8, 13). find_rhythms can suggest one."
        )
    first = data.first
    trial = Recording.build(first.t, t=first.t, time_unit=first.time_unit)
    return replace(trial, spacing=0.5 / data.nyquist).check_band(band)


def _check_memory(draws: int, values_in_all_cells: int, has_baseline: bool) -> None:
    curves = 1 + len(stage_two.CHANGES) * has_baseline
    each = 8 * _CHAINS * curves * values_in_all_cells
    if draws * each > MAX_BYTES:
        raise ValueError(
            f"The study's draws would take {draws * each / 1e9:.1f} GB, over the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Pass draws={int(MAX_BYTES // each)} or fewer, or "
            "pick fewer channels."
        )


def fit_study(
    data: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | None = None,
    baseline: tuple[float | None, float | None] | None = None,
    condition: Any = None,
    subject: Any = None,
    covariates: Any = None,
    picks: Any = None,
    remove_evoked: bool = True,
    priors: Mapping[str, Any] | None = None,
    draws: int = 500,
    unit: str | None = None,
    time_unit: str | None = None,
    executor: Any = None,
    workers: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> "Study":
    """How a rhythm's amplitude changes around an event, across conditions, channels and subjects.

    Stage one fits one filter to each subject and channel. Stage two models the amplitudes that
    pass it, with the subjects as its units, or the trials if there is one subject.

    Parameters
    ----------
    data : array, xarray, MNE Epochs or a path; or a list or dict with one of those for each subject
        An array is (trial, time) or (trial, channel, time). NaN is a gap, and a trial that is all
        NaN is left out. Files are read one at a time.
    fs, t : float or (time,) array, optional
        The sampling rate or the even sample times, unless the data carry them.
    band : (low, high)
        The frequencies in which the rhythm lies.
    baseline : (start, end), optional
        The stretch that changes are measured from. None in it stands for an end of the trials.
    condition : labels, table, or names of the data's labels, optional
        A table has a column for each factor, and a row for each trial or subject. A dict may mix
        labels and names. By default, the events of Epochs.
    subject : labels or a name, optional
        Of each trial, if `data` holds all subjects in one.
    covariates : table or names, optional
        Numbers for each trial or subject. Each gets a slope.
    picks : channel or list of channels, optional
        Several add the factor "channel".
    remove_evoked : bool
        Whether to take each cell's mean waveform off its trials, wherever it shows a response that
        is locked to the event. `itpc` keeps that response.
    priors : dict, optional
        A PyMC distribution or a number for "change_size", the typical change of a curve as a share
        of its baseline, or for "change_time", its time scale. They shape the bands.
    draws : int
        In each of four chains.
    unit, time_unit : str, optional
        As in `fit`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where stage one runs. By default, a large study runs in local processes.
    workers : int, optional
        The number of those.
    random_seed : int, optional
    progressbar : bool

    Returns
    -------
    Study

    Warns
    -----
    FitWarning
        For each entry of the result's `warnings`.

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> rng, t = np.random.default_rng(0), np.arange(-100, 100) / 100
    >>> y = (2 - (t > 0)) * np.cos(2 * np.pi * (10 * t + rng.uniform(size=(20, 1))))
    >>> y += rng.normal(size=y.shape)
    >>> study = cg.fit_study(y, t=t, band=(8, 13), baseline=(-0.9, -0.2), progressbar=False)
    >>> bool(study.effects().loc["change", "p_value"] < 0.01)
    True
    """
    check_count("draws", draws, most=MAX_DRAWS // 100)
    check_seed(random_seed)
    scheduling.check_executor(executor, workers)
    found = gathered(data, Reading(fs=fs, t=t, picks=picks, unit=unit, time_unit=time_unit))
    first, band = found.first, _checked_band(found, band)
    bins, limits = Bins.of(first.t, *band), first.t[[0, -1]].tolist()
    stretch = None if baseline is None else bins.stretch(baseline, "baseline", limits)
    if stretch and np.ptp(stretch) > 0.99 * np.ptp(bins.edges):
        raise ValueError("baseline fills the trials, and leaves nothing to compare. Shorten it.")
    labels = trial_labels(
        found.labels, found.metadata, condition=condition, subject=subject, covariates=covariates
    )
    design, plans, lacking = design_of(labels.only(found.is_usable), first.channels)
    _check_memory(draws, len(design.cells) * len(bins.centers), stretch is not None)
    all_priors = with_users_priors(stage_two.default_priors(bins), priors)

    def task(plan: SubjectPlan) -> stage_one.Task:
        source, rows = found.source_of(plan)
        return stage_one.Task(
            source=source,
            reading=found.reading,
            plan=plan,
            rows=rows,
            band=band,
            bins=bins,
            remove_evoked=remove_evoked,
            by_trial=not design.subjects,
        )

    workers = workers or min(usable_cores(), len(plans) * len(first.channels) // _WORTH_A_PROCESS)
    measured = _stage_one(_Tasks(plans, task), executor, min(workers, len(plans)), progressbar)
    counts = np.array([np.bincount(x.cells) for x in plans.values()])
    counts = counts if design.subjects else np.ones((counts.sum(), 1), int)
    curves = Curves.of(
        design, bins, stretch, measured, np.repeat(counts, len(first.channels), axis=1)
    )
    if not curves.reference.any() or curves.is_known.sum() < 3:
        raise ValueError("Some cell has gaps throughout the baseline. Move it, or drop that level.")

    warnings = warnings_in(found.notes)
    if lacking:
        warnings.append(
            f"Subject {listing(lacking)} has no trials in some cell, so the study goes without."
        )
    if any(x.is_band_passed for each in measured for x in each):
        warnings.append(
            "The data were filtered to about the band, so rhythm and background cannot be told "
            "apart. Only band_change and effects(of='band') hold. Pass the trials unfiltered."
        )
    centers = [x.center for each in measured for x in each]
    description = Description(
        band=band,
        limits=limits,
        channels=first.channels,
        centers=[min(centers), max(centers)],
        unit=first.unit,
        time_unit=first.time_unit,
        remove_evoked=bool(remove_evoked),
        notes=(*without_warnings(found.notes), *labels.notes),
        seed=seed_for(first.y, random_seed),
    )

    from pm_cgpr.studies.study import Study, with_its_own_warnings

    with one_blas_thread():
        observed = stage_two.Observed.of(curves)
        posterior = stage_two.posterior(observed, all_priors, _CHAINS, draws, description.seed)
        study = Study(
            curves=curves,
            priors=all_priors,
            description=description,
            observed=observed,
            posterior=posterior,
            warnings=warnings,
        )
        study = with_its_own_warnings(study)
    warn_of(study.warnings)
    return study
