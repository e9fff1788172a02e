"""The same model on many channels."""

import hashlib
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pm_cgpr import scheduling
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import FitWarning, check_samples, count_values
from pm_cgpr.fitting import request_from
from pm_cgpr.io.channels import channels_by_name
from pm_cgpr.io.electrophysiology import is_mne
from pm_cgpr.io.labelled import channel_names
from pm_cgpr.io.netcdf import DamagedFile, unpack, write_atomically
from pm_cgpr.io.results import CYCLES_FILE, FILES, FIT_FILE, place_results, set_aside
from pm_cgpr.parallel import channels, fingerprints, first_format
from pm_cgpr.parallel.channels import Task
from pm_cgpr.parallel.fits import Fits
from pm_cgpr.progress import announce, track
from pm_cgpr.threads import usable_cores


def _digest(name: Any) -> str:
    return hashlib.sha256(str(name).encode()).hexdigest()


def folder_names(names: list) -> dict[Any, str]:
    """A name itself where that is safe on any file system, else its safe letters and a hash."""
    folded = [str(name).casefold() for name in names]

    def folder(name: Any) -> str:
        safe = re.sub(r"[^A-Za-z0-9_-]+", "_", str(name)).strip("_-")[:60]
        reserved = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", safe, re.IGNORECASE)
        if safe == str(name) and safe and not reserved and folded.count(safe.casefold()) == 1:
            return safe
        return f"{safe or 'channel'}-{_digest(repr(name))[:8]}"

    return {name: folder(name) for name in names}


def _saved_fit(path: Path, task: Task, given: Recording | None, seed: int | None) -> bytes | None:
    """The saved fit, if there is one. Another task's is an error."""
    if not path.exists():
        return None
    content = path.read_bytes()
    header = unpack(content, str(path))[1]  # all of it, as damage may lie anywhere
    mark = header.specification.get("fingerprint")
    if header.format > 1 or mark is None or given is None:
        is_own = mark == task.fingerprint
    elif given.joins:
        raise ValueError(f"{path} is from a release that ignored joins, and the data have some.")
    else:
        from pm_cgpr.results.saved import recording_in

        is_own = mark == first_format.fingerprint(task.data, task.options, task.report, seed)
        likelihood = header.specification["likelihood"]
        is_own = is_own and not task.shown
        is_own = is_own and first_format.holds(recording_in(content, str(path)), given, likelihood)
    if not is_own:
        raise ValueError(f"{path} holds a fit of other data or options.")
    return content


def _save(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    def write(staging: Path) -> None:
        for name, content in files.items():
            write_atomically(staging / name, content)

    folder.mkdir(exist_ok=True)
    place_results(folder, write, overwrite)


def run_many(
    named: Mapping[Any, Any],
    options: dict[str, Any],
    executor: Any,
    workers: int | None,
    out: str | os.PathLike | None,
    overwrite: bool,
    report: bool = False,
    shown: Mapping[str, Any] | None = None,
) -> Iterator[tuple[Any, bytes | Exception]]:
    """Each channel's saved fit or error as it ends, those that an earlier run finished first."""
    request_from(**options)  # a mistake in them is raised at once, not for each channel
    options = dict(options)
    seed, progressbar = options.pop("random_seed", None), options.pop("progressbar", True)
    if not named:
        raise ValueError("data holds no channel.")
    scheduling.check_executor(executor, workers)
    out = Path(out).expanduser() if out else None
    base = int(np.random.default_rng(seed).integers(2**63))
    workers = min(workers or usable_cores(), len(named))
    cores = 1 if executor else max(1, usable_cores() // workers)
    folders, tasks, found = folder_names(list(named)), {}, {}
    damaged, lack_tables = [], set()
    for name, values in named.items():
        try:  # here, since sending it to a worker would take the memory
            check_samples(0 if channel_names(values) else count_values(values))
        except ValueError as error:
            yield name, error
            continue
        own = int(_digest(f"{base} {name}")[:15], 16)
        asked = None if seed is None else own
        given = fingerprints.recording_of(values, options) if out else None
        mark = fingerprints.fingerprint(given, options, shown or report, asked) if out else ""
        tasks[name] = Task(values, options, own, mark, cores, report, shown or {})
        if out and not overwrite:
            try:
                path = Path(out, folders[name], FIT_FILE)
                found[name] = _saved_fit(path, tasks[name], given, asked)
                tables = set(FILES) - {CYCLES_FILE}  # which earlier releases did not write
                if found[name] and report and not all(path.with_name(x).exists() for x in tables):
                    found[name] = None
                    lack_tables.add(name)
            except DamagedFile:
                damaged.append(path)
            except ValueError as error:
                raise ValueError(
                    f"{error} Pass overwrite=True (--overwrite), or another folder."
                ) from None
    for path in damaged:
        message = f"{path} is damaged. It is kept as {set_aside(path).name}, and fitted again."
        warnings.warn(message, FitWarning, stacklevel=3)
    if out:
        Path(out).mkdir(parents=True, exist_ok=True)
    if done := sum(map(bool, found.values())):
        announce(f"Keeping {done} of {len(tasks)} from an earlier run", progressbar)
    yield from ((name, content) for name, content in found.items() if content)
    tasks = {name: task for name, task in tasks.items() if not found.get(name)}
    if executor is None:
        outcomes = scheduling.on_processes(channels.run, tasks, workers)
    else:
        outcomes = scheduling.on_executor(channels.run, tasks, executor)
    for name, files in track(outcomes, "Fitting the channels", len(tasks), progressbar):
        if isinstance(files, Exception):
            yield name, files
            continue
        try:
            if out:
                _save(Path(out, folders[name]), files, overwrite or name in lack_tables)
        except ValueError as error:
            yield name, error
        else:
            yield name, files[FIT_FILE]


def describe_error(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if type(error) is ValueError else f"{type(error).__name__}: {text}"


def fit_many(
    data: Any,
    fs: float | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    out: str | os.PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Fits:
    """`fit` each of several channels, with the same `options`.

    Parameters
    ----------
    data : dict of recordings, DataFrame, xarray Dataset, or MNE Raw or Epochs
        Of MNE's channels, those that `picks` selects, or else all but the stimulus channels.
    fs : float, optional
        The sampling rate, as in `fit`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the fits run. By default, in local processes.
    workers : int, optional
        The number of those. By default, one for each core.
    out : path, optional
        A folder in which each fit is saved as it ends. A second run fits only what is missing.
    overwrite : bool
        Fit and save all again, whatever `out` holds.
    **options
        Any other keywords of `fit`.

    Returns
    -------
    Fits
        A dict from each name to its `Fit`. A channel that failed is left out, warned of, and
        explained in `errors`. The fits do not depend on the executor or the workers.

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> y = np.cos(0.6 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.5, (2, 200))
    >>> fits = cg.fit_many({"O1": y[0], "O2": y[1]}, fs=100, noise="white", progressbar=False)
    >>> list(fits), fits.errors
    (['O1', 'O2'], {})
    """
    named, picks = channels_by_name(data, options.get("picks"), options.get("t"))
    if options.get("picks") is not picks:
        del options["picks"]
    outcomes = dict(run_many(named, {"fs": fs, **options}, executor, workers, out, overwrite))

    from pm_cgpr.results.fit import from_bytes

    fits = Fits()
    fits.errors, fits.info = {}, data.info.copy() if is_mne(data) else None
    for name in named:
        if isinstance(outcome := outcomes.pop(name), Exception):
            fits.errors[name] = describe_error(outcome)
            warnings.warn(f"{name} failed: {fits.errors[name]}", FitWarning, stacklevel=2)
            continue
        fits[name] = from_bytes(outcome, str(name), options.get("progressbar", True))
        for message in fits[name].warnings:
            warnings.warn(f"{name}: {message}", FitWarning, stacklevel=2)
    return fits
