"""What every result shares: its warnings, how it prints, and saving."""

import html
import os
import sys
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import xarray as xr

from pm_cgpr import __version__
from pm_cgpr.compat import group, group_names, inference_data
from pm_cgpr.io.netcdf import pack, unpack, write_atomically

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def interval(median: float, lower: float, upper: float) -> list[str]:
    """The three numbers with enough digits to show the interval's width."""
    digits = 3
    if upper > lower and median:
        digits = int(np.clip(np.ceil(np.log10(abs(median) / (upper - lower))) + 2, 3, 12))
    return [f"{value:#.{digits}g}".rstrip(".") for value in (median, lower, upper)]


def _html_row(cells: Sequence[str], headers: int) -> str:
    """The first `headers` cells are headers."""
    tags = ["th" if k < headers else "td" for k in range(len(cells))]
    pairs = zip(tags, map(html.escape, cells), strict=True)
    return "<tr>" + "".join(f'<{x} style="text-align: left">{y}</{x}>' for x, y in pairs) + "</tr>"


def _for_console(text: str) -> str:
    """With stand-ins for what standard output cannot show."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, plain in (("×", "x"), ("µ", "u"), ("μ", "u")):
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "replace").decode(encoding)


@dataclass(frozen=True, kw_only=True)
class Report:
    heading: Sequence[tuple[str, str]]  # topics and their texts
    rows: Sequence[Sequence[str]]  # of a table, whose first row names the columns


def detached(data: Labelled) -> Labelled:
    """A copy that shares no memory. xarray's own deep copy goes on sharing its times."""
    axes = {x: y for x, y in data.coords.items() if y.dtype.kind in "iufmM"}
    copies = {x: (y.dims, y.values.copy(), dict(y.attrs)) for x, y in axes.items()}
    return data.copy(deep=True).assign_coords(copies)


def handed_out(groups: Mapping[str, xr.Dataset]) -> Any:
    """An idata that shares no memory with the result, so that the user may do anything to it."""
    return inference_data({name: detached(x) for name, x in groups.items()})


def _with_additions(own: xr.Dataset, users: xr.Dataset) -> xr.Dataset:
    """The result's own values, with the attributes and variables that the user has added."""
    if any(x.sizes != users[name].sizes for name, x in own.items() if name in users):
        return users  # it took the place of the whole group
    found = own.copy().assign_attrs(users.attrs)
    for name, variable in users.variables.items():
        if name in found.variables:
            found.variables[name].attrs = variable.attrs
        elif all(found.sizes.get(dim, size) == size for dim, size in variable.sizes.items()):
            (found.coords if name in users.coords else found)[name] = variable
    return found


def groups_to_save(own: Mapping[str, xr.Dataset], idata: Any) -> dict[str, xr.Dataset]:
    users = {name: group(idata, name) for name in group_names(idata)}
    return users | {name: _with_additions(x, users.get(name, x)) for name, x in own.items()}


def restore_additions(idata: Any, groups: Mapping[str, xr.Dataset], attributes: Mapping) -> None:
    """Put back on a loaded result's `idata` what the user had added before saving it."""
    idata.attrs.update(attributes)
    for name, saved in groups.items():
        is_own = name in group_names(idata)
        idata[name] = _with_additions(group(idata, name), detached(saved)) if is_own else saved


class Result(ABC):
    warnings: tuple[str, ...]

    @abstractmethod
    def _report(self) -> Report: ...

    @abstractmethod
    def _to_bytes(self) -> bytes: ...

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF file for `load` and for ArviZ.

        Parameters
        ----------
        path : str or path
            A file of that name is replaced. A crash leaves the old one, or the whole new one.

        Examples
        --------
        >>> cg.find_rhythms(cg.datasets.sunspots()).save("result.nc")
        """
        write_atomically(Path(path).expanduser(), self._to_bytes())

    def __repr__(self) -> str:
        return self._text_of(self._report())

    def _text_of(self, report: Report) -> str:
        lines = [*(f"{topic:12}{text}" for topic, text in report.heading), ""]
        widths = [max(map(len, column)) for column in zip(*report.rows, strict=True)]
        lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in report.rows]
        for message in self.warnings:
            lines += ["", textwrap.fill(f"Warning: {message}", 96)]
        return _for_console("\n".join(lines))

    def _repr_html_(self) -> str:
        """For a notebook, with the warnings first."""
        report = self._report()
        names, *rows = report.rows or [[]]
        warned = (f"<p><strong>Warning:</strong> {html.escape(x)}</p>" for x in self.warnings)
        heading = "".join(_html_row(line, 1) for line in report.heading)
        head, body = _html_row(names, len(names)), "".join(_html_row(row, 1) for row in rows)
        return (
            f"<div>{''.join(warned)}<table>{heading}</table>"
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
        )


class SavedInGroups(Result):
    """A result that is its `idata`, some arrays and a specification."""

    kind: ClassVar[str]  # its name in saved files

    @abstractmethod
    def _groups(self) -> dict[str, xr.Dataset]:
        """Those of its `idata`."""

    @cached_property
    def _idata(self) -> Any:
        return handed_out(self._groups())

    @abstractmethod
    def _contents(self) -> tuple[xr.Dataset, dict[str, Any]]:
        """The arrays, and plain JSON values."""

    @classmethod
    @abstractmethod
    def _restored(cls, groups: Mapping[str, xr.Dataset], stored: Mapping[str, Any]) -> Self:
        """The arrays are in the group `constant_data`."""

    def _to_bytes(self) -> bytes:
        arrays, specification = self._contents()
        groups = groups_to_save(self._groups() | {"constant_data": arrays}, self._idata)
        shared = {"kind": self.kind, "version": __version__, "warnings": self.warnings}
        return pack(groups, specification | shared, self._idata.attrs)

    def __reduce__(self) -> tuple:
        return restored, (type(self), self._to_bytes(), "The result")


def restored(kind: type[SavedInGroups], content: bytes, name: str) -> SavedInGroups:
    groups, header = unpack(content, name)
    try:
        result = kind._restored(groups, header.specification)
    except KeyError as error:
        raise ValueError(f"{name} lacks {error}: it was changed after it was saved.") from None
    constants = groups.pop("constant_data").drop_vars(
        result._contents()[0].variables, errors="ignore"
    )
    groups |= {"constant_data": constants} if constants.data_vars else {}
    restore_additions(result._idata, groups, header.attributes)
    return result
