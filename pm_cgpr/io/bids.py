"""What the sidecars of a BIDS dataset say of a table: its names, units, rate and times."""

import csv
import json
import math
import os
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from pm_cgpr.io.cells import is_missing
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import Table

_SUFFIXES = ("physio", "stim", "motion")


@dataclass
class Sidecar:
    fields: dict[str, Any] = field(default_factory=dict)  # of all its JSON files together
    files: list[str] = field(default_factory=list)  # their names
    channels: list[dict[str, str]] = field(default_factory=list)  # the rows of _channels.tsv
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        names = [row.get("name") for row in self.channels] or self.fields.get("Columns")
        return list(map(str, names)) if isinstance(names, list) else []

    def number(self, key: str) -> float | None:
        value = self.fields.get(key)
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else None

    def unit(self, name: str) -> str | None:
        described = self.fields.get(name)
        unit = described.get("Units") if isinstance(described, dict) else None
        unit = next((row.get("units") for row in self.channels if row.get("name") == name), unit)
        return unit if isinstance(unit, str) and not is_missing(unit) else None


def _folders(path: Path) -> list[Path]:
    """From the root of the dataset down to the file's own."""
    # Links are not followed: in an annexed dataset, each file is a link into a store.
    folders = list(Path(os.path.abspath(path)).parents)
    roots = [x for x in folders if (x / "dataset_description.json").is_file()]
    roots += [x.parent for x in folders if re.fullmatch(r"sub-[^_]+", x.name)]
    return folders[folders.index(roots[0]) :: -1] if roots else folders[:1]


def _applicable(path: Path, entities: set[str], ending: str) -> list[Path]:
    """The files that name no entity but these, from the most general to the most particular."""
    found = []
    for folder in _folders(path):
        named = {x: x.name.split("_") for x in sorted(folder.glob(f"*{ending}"))}
        own = [x for x, parts in named.items() if parts[-1] == ending and {*parts[:-1]} <= entities]
        own.sort(key=lambda x: len(named[x]))
        for general, particular in pairwise(own):
            if not set(named[general]) < set(named[particular]):
                raise ValueError(
                    f"Both {general.name} and {particular.name} describe {path.name}, which BIDS "
                    "forbids in one folder. Merge them."
                )
        found += own
    return found


def sidecar_of(path: Path) -> Sidecar:
    """BIDS's files inherit from the folders above. Any other `x.tsv` may have an `x.json`."""
    base, sidecar = re.sub(r"\.tsv(\.gz)?$", "", path.name), Sidecar()
    *entities, suffix = base.split("_")
    if suffix in _SUFFIXES:
        files = _applicable(path, set(entities), f"{suffix}.json")
    else:
        files = [x for x in [path.with_name(f"{base}.json")] if base != path.name and x.is_file()]
    for file in files:
        try:
            sidecar.fields |= dict(json.loads(file.read_bytes()))
            sidecar.files.append(file.name)
        except (TypeError, ValueError) as error:
            if suffix in _SUFFIXES:
                sidecar.warnings.append(f"{file.name} is not valid JSON, and is not used: {error}.")
    # Tables are not merged: the nearest one holds.
    if suffix == "motion" and (tables := _applicable(path, set(entities), "channels.tsv")):
        with tables[-1].open(encoding="utf-8-sig", errors="replace", newline="") as table:
            sidecar.channels = list(csv.DictReader(table, delimiter="\t", restval=""))
    return sidecar


def take_sidecar(table: Table, sidecar: Sidecar) -> None:
    """The names have been given already, if they fit."""
    if sidecar.names and table.is_unnamed:
        sidecar.warnings.append(
            f"The BIDS sidecar names {len(sidecar.names)} columns, but the file has "
            f"{len(table.names)}, so the names are not used. Check that they belong together."
        )
    for message in sidecar.warnings:
        table.add_aside(as_warning(message))
    latencies = [x.get("name") for x in sidecar.channels if x.get("type", "").upper() == "LATENCY"]
    for k, name in enumerate(table.names):
        if unit := sidecar.unit(name):
            table.units.setdefault(k, unit)
        if name in latencies and table.holds_numbers(k):
            table.stated_times.append(k)
            table.units.setdefault(k, "s")
    rate = sidecar.number("SamplingFrequencyEffective") or sidecar.number("SamplingFrequency")
    if rate and rate > 0 and not table.rate and not table.stated_times:
        table.rate, table.start = rate, sidecar.number("StartTime") or 0.0
        table.notes.append(f"The rate and the start are from {' and '.join(sidecar.files)}.")
