"""A fit as a table and as text."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.polar import bands
from pm_cgpr.workflow.diagnostics import convergence
from pm_cgpr.workflow.model import RhythmModel
from pm_cgpr.workflow.recording import Recording
from pm_cgpr.workflow.settings import NOISE_FLOOR

_BACKGROUNDS = {
    "white": "white noise",
    "ou": "Ornstein-Uhlenbeck + white noise",
    "auto": "Ornstein-Uhlenbeck + smooth + broad bump + white noise",
}


def _unit(name: str, recording: Recording) -> str:
    if name.endswith("frequency"):
        return recording.frequency_unit
    if name.endswith(("time", "period")):
        return recording.time_unit or ""
    return "" if name in ("rho", "bump_cycles") else recording.unit or ""


def summarise(
    model: RhythmModel, posterior: xr.Dataset, prob: float, kind: str, sampled: bool
) -> pd.DataFrame:
    first, *others = model.priors
    shown = posterior.assign(period=1 / posterior[first])[[first, "period", *others]]
    table = bands(shown, prob, kind).to_pandas().T[["median", "lower", "upper"]]
    table["unit"] = [_unit(name, model.settings.recording) for name in table.index]
    if sampled and (checks := convergence(shown)) is not None:
        table = table.join(checks.to_pandas().T)
    table["prior"] = [model.priors.get(name, "") for name in table.index]
    return table.rename_axis(index="parameter", columns=None)


def interval(median: float, lower: float, upper: float) -> list[str]:
    """The three numbers with enough digits to show the interval's width."""
    digits = 3
    if upper > lower and median:
        digits = int(np.clip(np.ceil(np.log10(abs(median) / (upper - lower))) + 2, 3, 12))
    return [f"{value:#.{digits}g}".rstrip(".") for value in (median, lower, upper)]


def describe(model: RhythmModel, table: pd.DataFrame, method: str, doubts: Sequence[str]) -> str:
    settings, recording = model.settings, model.settings.recording
    span = f"{recording.duration:.4g} {recording.time_unit or 'time units'}"
    band = "{:g} to {:g} ".format(*settings.band) + recording.frequency_unit
    found = " (around the most prominent peak)" if settings.band_was_found else ""
    lines = [
        f"Data        {len(recording.y)} samples over {span}",
        f"Rhythm      {settings.kernel} × {settings.envelope}, centred in {band}{found}",
        f"Background  {_BACKGROUNDS[settings.noise]}",
    ]
    if settings.noise_floor > NOISE_FLOOR * settings.band_sd and "noise_sd_excess" in model.model:
        lines.append("            (the data are low-passed, so noise_sd has a raised floor)")
    lines += [f"Inference   {method}, {model.observation.solver} solver", ""]

    rows = [["", "median", "5%", "95%", "unit", "R-hat", "prior"]]
    for name, row in table.iterrows():
        r_hat = f"{row['r_hat']:.2f}" if np.isfinite(row.get("r_hat", np.nan)) else ""
        rows.append([name, *interval(*row.iloc[:3]), row["unit"], r_hat, row["prior"]])
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    lines += ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    for doubt in doubts:
        lines += ["", textwrap.fill(f"Warning: {doubt}", 96)]
    return "\n".join(lines)
