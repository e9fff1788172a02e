"""Whether a fit of format 1 is that of a channel.

Its fingerprint is of the objects that were passed, and some of them only by their `repr`. So it
vouches for the options, and the saved samples have to vouch for the data.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.data.recording import Recording
from pm_cgpr.priors.likelihoods import LINK_UNITS


def _plain(value: Any) -> Any:
    """Saved fingerprints depend on every detail of this."""
    if hasattr(value, "owner"):
        from pm_cgpr.priors.codec import encode

        return encode(value, "a hyperparameter")
    if hasattr(value, "coords"):
        return [value.values, {str(x): y.values for x, y in value.coords.items()}]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_numpy(), value.index.to_numpy()]
    array = np.ma.asarray(value)
    if array.dtype == object or array.size < 8:
        return (
            str(value) if array.dtype == object and not array.ndim else list(map(repr, array.flat))
        )
    parts = np.ma.getdata(array).tobytes(), np.ma.getmaskarray(array).tobytes()
    return [array.shape, hashlib.sha256(b"".join(parts)).hexdigest()]


def fingerprint(
    data: Any, options: Mapping[str, Any], report: bool, seed: int | None
) -> str | None:
    """None for what could not be saved in that format, such as a `Raw` in a dict."""
    things = data, options, report, False if seed is None else seed
    try:
        text = json.dumps(things, default=_plain, sort_keys=True)
    except Exception:
        return None
    return hashlib.sha256(text.encode()).hexdigest()


def _close(saved: Any, given: Any, slack: float) -> bool:
    if saved is None or given is None:
        return saved is given
    same_shape = np.shape(saved) == np.shape(given)
    return same_shape and np.allclose(saved, given, rtol=1e-14, atol=slack, equal_nan=True)


def _decimated_like(saved: Recording, given: Recording, spacing: float, factor: int) -> np.ndarray:
    """Through the filter of that format, at the saved times and with the saved gaps."""
    from scipy import signal

    rows, wanted = [], np.rint(saved.t / (spacing * factor)).astype(np.intp)
    grid = np.arange(np.rint(given.t[-1] / spacing) + 1)
    for t, y in given.series():
        filled = np.interp(grid, np.rint(t / spacing), y - y.mean())
        low = y.mean() + signal.resample_poly(filled, 1, factor, padtype="antireflect")
        rows.append(low.take(wanted, mode="clip"))
    return np.where(np.isnan(saved.y), np.nan, np.reshape(rows, saved.y.shape))


def _same_samples(saved: Recording, given: Recording) -> bool:
    if saved.y.shape[:-1] != given.y.shape[:-1]:
        return False
    slack = 1e-9 * float(np.nanstd(given.y))
    if saved.spacing and given.spacing and (factor := round(saved.spacing / given.spacing)) > 1:
        return _close(saved.y, _decimated_like(saved, given, given.spacing, factor), slack)
    return _close(saved.y, given.y, slack) and _close(saved.t, given.t, 1e-6 * given.mean_step)


def _labels(recording: Recording, likelihood: str) -> list:
    found = [LINK_UNITS.get(likelihood, recording.unit), recording.time_unit]
    if trials := recording.trials:
        found += [np.asarray(x).tolist() for x in (trials.labels, trials.conditions, trials.codes)]
    return [*found, recording.clock.dtype, recording.clock.origin, recording.clock.zone]


def holds(saved: Recording, given: Recording, likelihood: str) -> bool:
    """Whether what was saved came from the given samples, with their times, errors and labels."""
    return (
        _labels(saved, likelihood) == _labels(given, likelihood)
        and _close(saved.all_times, given.all_times, 1e-6 * given.mean_step)
        and _close(saved.yerr, given.yerr, 0)
        and _same_samples(saved, given)
    )
