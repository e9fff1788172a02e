"""Running many independent fits, and scoring bands against a known truth."""

import json
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import integrate

import pm_cgpr as cg
from pm_cgpr.polar.intervals import wrap
from pm_cgpr.simulate import Signal
from pm_cgpr.threads import limit_cores, usable_cores

QUANTITIES = ("amplitude", "phase", "frequency")
pd.set_option("display.width", 160, "display.max_columns", 30, "display.max_rows", 200)


def _on_one_core(task: Callable, arguments: tuple) -> object:
    with warnings.catch_warnings(), limit_cores(1):
        warnings.simplefilter("ignore", cg.FitWarning)
        return task(*arguments)


def each(task: Callable, arguments: Iterable[tuple]) -> list:
    """task(*x) for each x, in a process for each core. Warnings stay in the fits."""
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(_on_one_core, task), arguments))


def each_saved(task: Callable, arguments: Iterable[tuple], name: str) -> pd.DataFrame:
    """As `each`, for a task that returns a row. Rows are kept as they come, in `results/`.

    A second run does only what is missing. Delete the folder to measure again.
    """
    folder = Path(os.environ.get("PM_CGPR_RESULTS", Path(__file__).with_name("results")), name)
    folder.mkdir(parents=True, exist_ok=True)
    paths = {x: folder / ("-".join(map(str, x)).replace("/", "") + ".json") for x in arguments}
    each(_save, [(task, x, path) for x, path in paths.items() if not path.exists()])
    return pd.DataFrame([json.loads(path.read_text()) for path in paths.values()])


def _save(task: Callable, arguments: tuple, path: Path) -> None:
    path.write_text(json.dumps(task(*arguments), default=float))


def miss(estimate: np.ndarray, truth: Signal, name: str) -> np.ndarray:
    difference = estimate - getattr(truth, name)
    return wrap(difference) if name == "phase" else difference


def score(bands: xr.Dataset, truth: Signal, name: str) -> dict[str, np.ndarray]:
    """At each time: the median's error, whether the band covers, its width and interval score."""
    lower, median, upper = bands[name].values
    true = median - miss(median, truth, name)
    outside = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    return {
        "error": np.abs(median - true),
        "covered": outside == 0,
        "width": upper - lower,
        "interval score": upper - lower + 2 / (1 - bands.prob) * outside,
    }


def frequency_scores(fit: cg.Fit, t: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Of the band at each of these even times, and of its running mean over ten cycles."""
    lower, median, upper = fit.bands(t=t)["frequency"].values
    error = np.abs(median - truth).mean()
    scores = {"error": error, "covered": np.mean((lower <= truth) & (truth <= upper))}
    scores["width over error"] = np.mean(upper - lower) / error

    span, cycles = 10 / np.median(truth), integrate.cumulative_trapezoid(truth, t, initial=0)
    starts, ends = np.maximum(t - span / 2, t[0]), np.minimum(t + span / 2, t[-1])
    means = (np.interp(ends, t, cycles) - np.interp(starts, t, cycles)) / (ends - starts)
    lower, _, upper = fit.bands(t=t, average=span)["frequency"].values
    return scores | {"means covered": np.mean((lower <= means) & (means <= upper))}
