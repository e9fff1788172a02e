"""Writing a fit's results to a folder."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("bands.csv", "summary.csv", "bands.png", "fit.nc")


def prepare_folder(folder: Path, overwrite: bool) -> None:
    """Fail before the fit rather than after it."""
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not overwrite:
        raise ValueError(f"{folder / taken[0]} exists. Pass --overwrite, or another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def write_csv(table: pd.DataFrame, path: Path, index: bool) -> None:
    """Names, units and labels from the user's file stay text."""
    table = table.rename(columns=_as_text, index=_as_text if index else None)
    for name in table.select_dtypes(exclude=["number", "datetime", "timedelta"]):
        table[name] = table[name].map(_as_text)
    table.to_csv(path, index=index)


def _bands_table(bands: xr.Dataset) -> pd.DataFrame:
    """A row for each time, of each trial and rhythm where there are several."""
    columns = {
        name + suffix: bands[name].sel(bound=bound).reset_coords(drop=True)
        for name in ("amplitude", "frequency", "phase")
        for bound, suffix in (("median", ""), ("lower", "_lower"), ("upper", "_upper"))
    }
    order = [*(dim for dim in columns["amplitude"].dims if dim != "time"), "time"]
    return xr.Dataset(columns).to_dataframe(order).reset_index()


def write_report(folder: Path, bands: xr.Dataset, summary: pd.DataFrame, figure: "Figure") -> None:
    write_csv(_bands_table(bands), folder / "bands.csv", index=False)
    write_csv(summary, folder / "summary.csv", index=True)
    figure.savefig(folder / "bands.png", dpi=130)


def replace_results(folder: Path, write: Callable[[Path], None]) -> None:
    """Earlier results are replaced only once `write` has made all the new ones, elsewhere."""
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        write(Path(staging))
        for name in FILES:
            Path(staging, name).replace(folder / name)
