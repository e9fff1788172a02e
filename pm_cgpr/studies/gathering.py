"""A first pass over a study's data, one subject at a time, which checks all before any work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.io.labelled import check_same_pick
from pm_cgpr.io.names import listing, stem
from pm_cgpr.io.reading_warnings import as_warning, attributed
from pm_cgpr.studies.design import SubjectPlan
from pm_cgpr.studies.sources import Block, Reading, block_of, by_subject, is_path


@dataclass(frozen=True, kw_only=True)
class Gathered:
    """Of several blocks, only the first is kept in memory."""

    sources: Mapping[Any, Any]  # by subject, or under None if the data are one block
    reading: Reading
    first: Block
    labels: Mapping[Any, pd.DataFrame]
    metadata: frozenset[str]  # the labels that come from the metadata of Epochs
    is_usable: np.ndarray  # of all trials, block after block
    nyquist: float
    notes: list[str]

    def source_of(self, plan: SubjectPlan) -> tuple[Any, np.ndarray]:
        """A subject's trials or their path, and the plan's rows in that."""
        starts = np.cumsum([0, *map(len, self.labels.values())])
        k = int(np.searchsorted(starts, plan.rows[0], side="right")) - 1
        source, rows = self.sources[list(self.labels)[k]], plan.rows - starts[k]
        if k and is_path(source):
            return source, rows
        block = block_of(source, self.reading) if k else self.first
        assert block is not None
        return block.only(rows), np.arange(len(rows))


def _check_alike(name: Any, block: Block, first: Block) -> None:
    slack = 1.001 * max(np.diff(x.t[:2])[0] for x in (block, first))
    if np.any(np.abs(block.t[[0, -1]] - first.t[[0, -1]]) > slack):
        raise ValueError(
            f"The trials of subject {name!r} have other times than the first's. Crop them alike."
        )
    if block.unit != first.unit:
        raise ValueError(f"The data of subject {name!r} have another unit than the first's.")
    if list(map(stem, block.channels)) != list(map(stem, first.channels)):
        raise ValueError(
            f"Subject {name!r} has the channels {listing(block.channels)}, and the first has "
            f"{listing(first.channels)}. Give picks= names that all share."
        )


def _blocks(sources: Mapping[Any, Any], reading: Reading) -> Iterator[tuple[Any, Block | None]]:
    for name, source in sources.items():
        try:
            yield name, block_of(source, reading)
        except ValueError as error:
            if name is None:
                raise
            raise ValueError(f"Subject {name!r}: {error}") from None


def gathered(data: Any, reading: Reading) -> Gathered:
    sources = by_subject(data)
    check_same_pick(sources, reading.picks)
    first, labels, metadata, usable, spacings = None, {}, frozenset[str](), [], []
    said: dict[str, list[Any]] = {}
    empty, dead, at_fault = [], dict[str, None](), dict[str, None]()
    for name, block in _blocks(sources, reading):
        if block is None:
            empty.append(name)
            continue
        first = first or block
        _check_alike(name, block, first)
        labels[name], metadata = block.labels, metadata | block.metadata
        has_signal = block.has_signal
        usable.append(has_signal.all(axis=1))
        # A trial that is lost in every channel is no fault of any one.
        failing = np.compress(~has_signal[has_signal.any(axis=1)].all(axis=0), block.channels)
        at_fault |= dict.fromkeys(failing)
        if not usable[-1].any():
            empty.append(name)
            dead |= dict.fromkeys(failing)
        spacings.append(block.t[1] - block.t[0])
        for note in block.notes:
            said.setdefault(note, []).append(name)
    cause = f" Channel {listing([*dead])} is flat or NaN: leave it out of picks." if dead else ""
    if first is None or len(empty) == len(sources):
        raise ValueError(f"No trials are left.{cause or ' Were they all rejected, flat or NaN?'}")
    notes = [
        x if names == [None] else attributed(x, listing(names, 5)) for x, names in said.items()
    ]
    if rejected := int(np.sum(~np.concatenate(usable))):
        where = f", some only in {listing([*at_fault])}" if at_fault else ""
        notes.append(f"{rejected} trial(s) are flat or NaN{where}, and are left out.")
    if empty:
        message = f"No trials are left of subject {listing(empty)}, so the study goes without."
        notes.append(as_warning(message + cause))
    return Gathered(
        sources=sources,
        reading=reading,
        first=first,
        labels=labels,
        metadata=metadata,
        is_usable=np.concatenate(usable),
        nyquist=0.5 / max(spacings),
        notes=notes,
    )
