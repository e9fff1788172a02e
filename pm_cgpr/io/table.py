"""What every reader makes of a file: named columns, and what the file says about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pm_cgpr.errors import check_choice
from pm_cgpr.io import cells
from pm_cgpr.io.dates import ORDERS
from pm_cgpr.io.zones import check_zone

MAX_TEXT_BYTES = 10**9  # of a text file, or of a workbook once unzipped
MAX_ARRAY_BYTES = 4 * 10**9  # of a binary file, and of the floats taken from it
# A file gives one rate, one for each channel, or the step between samples.
RateForm = Literal["rate", "channels", "step"]


def check_size(path: Path | str, size: float, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"{path} holds {size / 1e9:.3g} GB, above the limit of {limit / 1e9:g} GB. Save the "
            "channels or the span that you need as a file of their own."
        )


@dataclass(frozen=True)
class Hints:
    """What the user says to settle a doubt. See `read`."""

    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    empty_rows: str | None = None
    sheet: str | int | None = None
    keep_times: bool = False
    matrix: str | None = None
    clock: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": (".", ","), "dates": tuple(ORDERS), "empty_rows": ("gap", "skip")}
        choices["matrix"] = ("trials", "columns")
        choices["clock"] = ("hh:mm", "mm:ss")
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), allowed)
        if self.timezone is not None:
            check_zone(self.timezone)


@dataclass
class Table:
    names: list[str]
    columns: list[np.ndarray]  # numbers or text; (time,), or (trial, time) from a binary file
    notes: list[str]
    units: dict[int, str] = field(default_factory=dict)
    rate: float | None = None  # in Hz, if the file states it
    rate_form: RateForm = "rate"
    rate_or_sample: float | None = None  # the first row, if it could be the rate
    start: float = 0.0
    trial_labels: dict[str, np.ndarray] = field(default_factory=dict)
    unnamed: set[int] = field(default_factory=set)  # blank in the header, as a row index is
    lines: np.ndarray | None = None  # where each row stands in a text file or sheet
    empty: np.ndarray | None = None  # the rows that hold nothing at all
    empty_above: int = 0  # how many such rows lie between the header and the first one
    stated_times: list[int] = field(default_factory=list)  # the columns that a sidecar calls times
    formulas: dict[int, int] = field(default_factory=dict)  # by column, a line that has no value
    stated_decimal: str | None = None
    usual_decimal: str | None = None
    asides: list[str] = field(default_factory=list)  # notes that may explain an error
    spare: set[int] = field(default_factory=set)  # columns that are read only if asked for
    aliases: dict[str, int] = field(default_factory=dict)  # further names of columns
    unread: dict[str, float] = field(default_factory=dict)  # the sizes of what cannot be read
    joins: dict[int, np.ndarray] = field(default_factory=dict)  # by column, the rows after them

    @staticmethod
    def numbered(array: np.ndarray, notes: list[str]) -> "Table":
        """From (time,) or (time, column)."""
        columns = list(array.reshape(len(array), -1).T)
        return Table([str(k + 1) for k in range(len(columns))], columns, notes)

    @property
    def is_unnamed(self) -> bool:
        return self.names == [str(k + 1) for k in range(len(self.names))]

    def state_rates(self, rates: list[float]) -> None:
        """Rates that differ by more than rounding leave the file without one."""
        if rates and max(rates) <= min(rates) * (1 + 1e-6):
            self.rate = rates[-1]
        elif rates:
            spelt = " or ".join(dict.fromkeys(f"{rate:g}" for rate in rates))
            self.add_aside(f"The stated rate could be {spelt} Hz, and is not used.")

    def without_rate_row(self, fs: float | None) -> "Table":
        """A first row that may be the rate is so, if the user gives the same."""
        if not (fs and self.rate_or_sample and abs(fs / self.rate_or_sample - 1) < 1e-3):
            return self
        return replace(
            self,
            columns=[column[1:] for column in self.columns],
            lines=None if self.lines is None else self.lines[1:],
            empty=None if self.empty is None else self.empty[1:],
            notes=[*self.notes, "The row below it is the rate, and is not a sample either."],
        )

    def add_aside(self, note: str) -> None:
        self.notes.append(note)
        self.asides.append(note)

    def is_text(self, k: int) -> bool:
        return self.columns[k].dtype.kind == "O"

    def text(self, k: int) -> pd.Series:
        column = pd.Series(self.columns[k], dtype=object)
        return column.mask(column.map(cells.is_missing, "ignore").eq(True))

    def sample(self, k: int) -> list[str]:
        """Some of the filled cells of a column of text."""
        column = self.columns[k][pd.notna(self.columns[k])]
        spread = column[:: len(column) // 50 + 1]
        return [cells.tidy(cell) for cell in spread if not cells.is_missing(cell)]

    def holds_numbers(self, k: int) -> bool:
        if not self.is_text(k):
            return self.columns[k].dtype.kind in "biuf" and not np.isnan(self.columns[k]).all()
        sample = self.sample(k)
        return 2 * sum(map(cells.is_number, sample)) > len(sample)

    def numbers(self, k: int) -> np.ndarray:
        if self.columns[k].dtype.kind in "mM":
            raise ValueError(f"Column {self.names[k]!r} holds times, not data.")
        if k in self.formulas:
            raise ValueError(
                f"Line {self.formulas[k]} has a formula in column {self.names[k]!r}, and the file "
                "stores no value for it. Open the workbook in a spreadsheet, recalculate and save."
            )
        if not self.is_text(k):
            return np.array(self.columns[k], dtype=float)
        column = pd.Series(self.columns[k], dtype=object)
        try:
            return cells.parse_numbers(column, self.stated_decimal, self.usual_decimal)
        except cells.NotANumber as error:
            line = error.row + 1 if self.lines is None else self.lines[error.row]
            raise ValueError(
                f"Line {line} has {error.cell[:40]!r} in column {self.names[k]!r}, which is not a "
                "number. Write numbers as -1234.5, and leave a cell empty for a gap."
            ) from None
