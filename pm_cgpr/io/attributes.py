"""Attributes in a saved file, whatever the user has put in them.

netCDF holds text, numbers and lists of either. Every other value is written as text, for other
programs to show. A copy in JSON of all that would not come back as it was is kept beside them.
"""

import json
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pm_cgpr.errors import FitWarning

_OURS, _COPY = "pm_cgpr_", "pm_cgpr_attributes"


def _is_native(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.ndim == 1 and value.size > 1
    if isinstance(value, str):
        return "\0" not in value
    return isinstance(value, numbers.Real) and np.asarray(value).dtype.kind in "iuf"


def _as_json(name: str, value: Any) -> str:
    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray | np.generic) and part.dtype.kind in "biufU":
            return part.tolist()
        message = f"The attribute {name!r} holds a {type(part).__name__}, and is saved as text."
        warnings.warn(message, FitWarning, stacklevel=2)
        return str(part)

    try:
        return json.dumps(value, default=plain)
    except (TypeError, ValueError):  # a dict with keys that JSON has no form for
        return json.dumps(plain(value))


def encoded(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    native, copies = {}, {}
    for key, value in attributes.items():
        if (name := str(key)).startswith(_OURS):
            continue
        if not _is_native(value):
            text = _as_json(name, value)
            value = copies[name] = json.loads(text)
            kinds = set(map(type, value)) if isinstance(value, list) else set()
            value = value if kinds in ({str}, {int}, {float}) else text
        native[name] = value
    return native | ({_COPY: json.dumps(copies)} if copies else {})


def decoded(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    own = {name: value for name, value in attributes.items() if not name.startswith(_OURS)}
    return own | json.loads(attributes.get(_COPY, "{}"))


def converted(group: xr.Dataset, convert: Callable[[Mapping], dict]) -> xr.Dataset:
    """With `encoded` or `decoded` attributes, on the group and on each of its variables."""
    group = group.copy()
    group.attrs = convert(group.attrs)
    for variable in group.variables.values():
        variable.attrs = convert(variable.attrs)
    return group
