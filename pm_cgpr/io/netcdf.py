"""The container of a saved fit: netCDF groups, a format version and a JSON specification."""

import io
import json
import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from pm_cgpr.io.attributes import converted, decoded, encoded
from pm_cgpr.io.stamps import DECODERS, with_counts, with_stamps

FORMAT = 4
_VERSION, _SPECIFICATION = "pm_cgpr_format", "pm_cgpr_specification"


class Header(NamedTuple):
    format: int
    specification: dict[str, Any]
    attributes: dict[str, Any]  # the user's, of the whole idata


class DamagedFile(ValueError):
    """It was a saved fit, or may have been, and cannot be read any more."""


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the whole new one, even after a crash."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Make it first.")
    path = path.resolve()  # a link goes on pointing to the result
    staging = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with staging.open("xb") as file:
            keep_mode(path, staging)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)


def keep_mode(old: Path, new: Path) -> None:
    """A private file stays private when it is replaced."""
    with suppress(OSError):  # there may be no such file, or no modes on its file system
        shutil.copymode(old, new)


def pack(
    groups: Mapping[str, xr.Dataset], specification: Mapping[str, Any], attributes: Mapping
) -> bytes:
    buffer, checked = io.BytesIO(), {"fletcher32": True, "zlib": True, "shuffle": True}
    # `to_netcdf` would ask a Dask scheduler for a lock on the buffer, if it ran in a worker.
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[_VERSION], file.attrs[_SPECIFICATION] = FORMAT, json.dumps(specification)
        file.attrs.update(encoded(attributes))
        for name, group in groups.items():
            file.create_group(name)
            large = [x for x, y in group.items() if y.size > 500 and y.dtype.kind == "f"]
            store = xr.backends.H5NetCDFStore(file, name, mode="w")
            with_counts(converted(group, encoded)).dump_to_store(
                store, encoding=dict.fromkeys(large, checked)
            )
    return buffer.getvalue()


def _damaged(name: str, error: Exception) -> DamagedFile:
    return DamagedFile(
        f"{name} is cut off or damaged, so it cannot be loaded ({type(error).__name__}). Copy or "
        "save it again."
    )


def read_header(content: bytes, name: str) -> Header:
    foreign = f"{name} is not a fit that pm_cgpr saved. Those come from a result's save()."
    if not b"\x89HDF\r\n\x1a\n".startswith(content[:8]):
        raise DamagedFile(foreign)
    try:
        with h5netcdf.File(io.BytesIO(content), "r") as file:
            attributes = dict(file.attrs)
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise _damaged(name, error) from error
    if _VERSION not in attributes:
        raise ValueError(foreign)
    if (version := int(np.ravel(attributes[_VERSION])[0])) > FORMAT:
        raise ValueError(
            f"{name} has format {version}, from a newer pm_cgpr. This one reads up to {FORMAT}: "
            "upgrade it."
        )
    try:
        return Header(version, json.loads(attributes[_SPECIFICATION]), decoded(attributes))
    except (KeyError, ValueError) as error:
        raise _damaged(name, error) from error


def unpack(content: bytes, name: str) -> tuple[dict[str, xr.Dataset], Header]:
    header = read_header(content, name)
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", **DECODERS) as tree:
            groups = {
                str(name): converted(
                    with_stamps(group.to_dataset().load().drop_encoding()), decoded
                )
                for name, group in tree.children.items()
            }
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise _damaged(name, error) from error
    return groups, header
