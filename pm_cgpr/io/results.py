"""Writing a command's results to a folder."""

import itertools
import secrets
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pm_cgpr.io.netcdf import keep_mode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIT_FILE, CYCLES_FILE = "fit.nc", "cycles.csv"
FILES = ("bands.csv", "summary.csv", CYCLES_FILE, "bands.png", FIT_FILE)


def prepare_folder(folder: Path, overwrite: bool, names: Sequence[str] = FILES) -> None:
    """Fail before the fit rather than after it."""
    taken = [name for name in names if (folder / name).exists()]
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


def write_report(
    folder: Path, bands: xr.Dataset, summary: pd.DataFrame, cycles: pd.DataFrame, figure: "Figure"
) -> None:
    write_csv(cycles, folder / CYCLES_FILE, index=False)
    write_csv(_bands_table(bands), folder / "bands.csv", index=False)
    write_csv(summary, folder / "summary.csv", index=True)
    figure.savefig(folder / "bands.png", dpi=130)


def _claim(path: Path) -> bool:
    """Whether this run is the first to make the file. Of several at once, only one is."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def place_results(
    folder: Path, write: Callable[[Path], None], overwrite: bool, names: Sequence[str] = FILES
) -> None:
    """Earlier results are replaced only once `write` has made all the new ones, elsewhere.

    If another run has got there first, the new results are kept in a folder of their own.
    The last of `names` is moved last, and tells whether a run has finished.
    """
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as staging:
        write(made := Path(staging))
        names = [name for name in names if (made / name).exists()]
        is_first = overwrite or _claim(folder / names[-1])
        place = folder if is_first else folder / f"other-run-{secrets.token_hex(4)}"
        place.mkdir(exist_ok=True)
        for name in names:
            keep_mode(place / name, made / name)
            (made / name).replace(place / name)
    if not is_first:
        raise ValueError(
            f"{folder / names[-1]} exists: another run wrote it meanwhile, so these results are in "
            f"{place}. Pass --overwrite, or another --out."
        )


def set_aside(path: Path) -> Path:
    """Under a name that no earlier such file has."""
    names = (path.with_name(f"{path.name}.damaged{k or ''}") for k in itertools.count())
    return path.replace(next(name for name in names if not name.exists()))
