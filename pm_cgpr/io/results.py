"""Writing a fit's results to a folder."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("bands.csv", "summary.csv", "bands.png")


def prepare_folder(folder: Path, overwrite: bool) -> None:
    """Fail before the fit rather than after it."""
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not overwrite:
        raise ValueError(f"{folder / taken[0]} exists. Pass --overwrite, or another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def write_results(folder: Path, bands: xr.Dataset, summary: pd.DataFrame, figure: "Figure") -> None:
    columns = {"time": bands["time"].values}
    for name in ("amplitude", "frequency", "phase"):
        for bound, suffix in (("median", ""), ("lower", "_lower"), ("upper", "_upper")):
            columns[name + suffix] = bands[name].sel(bound=bound).values
    # Earlier results are replaced only once all the new ones are whole.
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        pd.DataFrame(columns).to_csv(Path(staging, "bands.csv"), index=False)
        summary.to_csv(Path(staging, "summary.csv"))
        figure.savefig(Path(staging, "bands.png"), dpi=130)
        for name in FILES:
            Path(staging, name).replace(folder / name)
