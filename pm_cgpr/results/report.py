"""A fit as a table and as text."""

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.data.recording import Recording
from pm_cgpr.families.base import Model
from pm_cgpr.families.parameters import base_name, columns, reported, typical
from pm_cgpr.plots.units import prefixed
from pm_cgpr.polar import bands
from pm_cgpr.priors.hyperpriors import RHYTHM
from pm_cgpr.priors.settings import Settings
from pm_cgpr.results.base import Report, interval


def unit_of(name: str, recording: Recording) -> str:
    if name.endswith(("frequency", "base")):
        return recording.frequency_unit
    if name.endswith(("time", "period")):
        return recording.time_unit or ""
    return recording.unit or "" if name.endswith(("scale", "noise_sd", "offset")) else ""


def summarise(
    model: Model,
    posterior: xr.Dataset,
    checks: pd.DataFrame | None,
    *,
    prob: float,
    kind: str,
    with_trials: bool = True,
) -> pd.DataFrame:
    """Without its trials, a hyperparameter that has no population value shows as their mean."""
    texts = model.priors.descriptions.items()
    described = {(name, (band and band.name) or ""): text for (name, band), text in texts}
    names = reported(posterior, (name for name, _ in described))
    if model.has_rhythm:
        posterior = posterior.assign(period=1 / typical(posterior, "center_frequency"))
        names.insert(1, "period")
    if not with_trials:
        names = [name for name in names if "subject" not in posterior[name].dims]
    for name in [x for x in names if "trial" in posterior[x].dims and not with_trials]:
        if f"population_{name}" not in names:
            posterior[f"mean_{name}"] = typical(posterior, name)
            names.insert(names.index(name), f"mean_{name}")
        names.remove(name)
    draws = columns(posterior, names)
    found = bands(draws.to_dataset(name="x"), prob, kind)["x"].to_pandas().T
    table, variables = found[["median", "lower", "upper"]].copy(), draws["variable"].values
    table["unit"] = [unit_of(base_name(x), model.settings.recording) for x in variables]
    if checks is not None:
        table = table.join(checks[["r_hat", "ess"]])
    if "pareto_k" in posterior.attrs:
        table["ess"], table["pareto_k"] = (
            posterior.attrs[x] for x in ("effective_draws", "pareto_k")
        )
    owner = "population_" if model.settings.pooling == "partial" else ""
    priors = {((owner if x in RHYTHM else "") + x, y): text for (x, y), text in described.items()}
    if model.settings.pooling == "complete":
        priors |= {(f"population_{x}", y): text for (x, y), text in described.items()}
    keys = zip(variables, draws["rhythm"].values, strict=True)
    table["prior"] = [priors.get((x.removeprefix("mean_"), y), "") for x, y in keys]
    return table.rename_axis(index="parameter", columns=None)


def _heading(model: Model, method: str) -> list[tuple[str, str]]:
    recording = model.settings.recording
    span = f"{recording.duration:.4g} {recording.time_unit or 'time units'}"
    lines = [("Data", f"{recording.count} samples over {span}")]
    if trials := recording.trials:
        lines = [("Data", f"{recording.count} samples in {len(trials.labels)} trials of {span}")]
        if np.isfinite(trials.spans).any():
            lines[0] = ("Data", lines[0][1] + " at most")
        if trials.conditions is not None:
            counts = zip(trials.conditions, np.bincount(trials.codes), strict=True)
            lines.append(("Conditions", ", ".join(f"{name} ({count})" for name, count in counts)))
        if trials.subjects is not None:
            design = "within" if trials.has_conditions_within_subjects else "between"
            among = "" if trials.conditions is None else f", with conditions {design} them"
            lines.append(("Subjects", f"{len(trials.subjects)}{among}"))
        if trials.covariates is not None:
            lines.append(("Covariates", ", ".join(trials.covariates)))
    if recording.joins:
        lines[0] = ("Data", f"{lines[0][1]}, in {len(recording.joins) + 1} unrelated stretches")
    if recording.channel:
        lines[0] = ("Data", f"{recording.channel}: {lines[0][1]}")
    lines += [("", note) for note in recording.notes]
    lines += model.heading()
    if model.reason and "Modulation" not in dict(lines):
        lines.append(("Modulation", model.reason))
    return [*lines, ("Inference", f"{method}, {model.observation.solver} solver")]


def _in_readable_units(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """33.5 µV for 3.35e-05 V. A prior stays in the unit in which `fit` takes it."""
    unit = settings.recording.unit
    power, readable = prefixed(unit, settings.sd)
    if not unit or not power:
        return table
    table, sizes = table.copy(), table["unit"] == unit
    table.loc[sizes, ["median", "lower", "upper"]] /= 10.0**power
    table.loc[sizes, "unit"] = readable
    table.loc[sizes & (table["prior"] != ""), "prior"] += f", in {unit}"
    return table


def _rows(table: pd.DataFrame, settings: Settings) -> list[list[str]]:
    """The column names and then each parameter's cells, without the columns that are empty."""
    rows = [["", "median", "5%", "95%", "unit", "R-hat", "prior"]]
    for name, row in _in_readable_units(table, settings).iterrows():
        r_hat = f"{row['r_hat']:.2f}" if np.isfinite(row.get("r_hat", np.nan)) else ""
        rows.append([name, *interval(*row.iloc[:3]), row["unit"], r_hat, row["prior"]])
    filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(cells) for cells in zip(*filled, strict=True)]


def _by_period(table: pd.DataFrame, settings: Settings, lengths: np.ndarray | None) -> pd.DataFrame:
    """`lengths` is (rhythm, draw). The mean cycle comes first, as most readers mean that."""
    is_period = table.index.str.startswith("period")
    centers = table[table.index.str.match(r"(population_|mean_)?center_frequency(\[|$)")]
    periods = table[is_period].rename(lambda x: f"spectral_{x}")
    periods["prior"] = "1 / center_frequency, at which the spectrum peaks"
    if "r_hat" in table and len(centers) == len(periods):
        periods["r_hat"] = centers["r_hat"].to_numpy()
    parts = [periods, table[~is_period].drop(centers.index)]
    if lengths is not None:
        names = [f"mean_cycle[{x}]" if x else "mean_cycle" for x in settings.edges]
        means = pd.DataFrame(
            np.quantile(lengths, [0.5, 0.05, 0.95], axis=1).T, names, table.columns[:3]
        )
        text = "the duration over the number of cycles"
        parts.insert(0, means.assign(unit=settings.recording.time_unit or "", prior=text))
    return pd.concat(parts)


def _unseen_swing(depth: float) -> str:
    size = "here, one of any depth"
    if depth < 0.9:
        size = f"up to {100 * depth:.2g}% in amplitude, or {depth:.2g} rad in phase"
    return f"The bands leave out any swing that noise hides: {size}."


def of_fit(
    model: Model,
    posterior: xr.Dataset,
    checks: pd.DataFrame | None,
    by_period: bool = False,
    lengths: np.ndarray | None = None,
) -> Report:
    sizes = posterior.sizes
    method = f"{posterior.attrs['method']}, {sizes['chain']} × {sizes['draw']} draws"
    if "sampler" in posterior.attrs:
        method += f" by {posterior.attrs['sampler']}"
    if "effective_draws" in posterior.attrs:
        method += f" worth {posterior.attrs['effective_draws']:.0f}"
    table = summarise(model, posterior, checks, prob=0.9, kind="eti", with_trials=False)
    if by_period and model.has_rhythm:
        table = _by_period(table, model.settings, lengths)
    heading = _heading(model, method)
    # Older files lack that attribute, and print as they did when they were saved.
    if "shown_by" in posterior.attrs and model.has_rhythm and not model.settings.recording.trials:
        heading.append(("", "The intervals are for this recording, not for others of its source."))
    if depth := posterior.attrs.get("unseen_swing"):
        heading.append(("", _unseen_swing(depth)))
    return Report(heading=heading, rows=_rows(table, model.settings))
