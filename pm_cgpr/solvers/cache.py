"""Numba's cache, keyed on all of the package's sources.

Numba looks only at the file that a function is in. After an upgrade it would load a caller whose
file has not changed, with the old code of all that it calls compiled into it.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

from numba.core.caching import CacheImpl

_PACKAGE = Path(__file__).parents[1]


@cache
def source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageLocator:
    """For our functions, the place that Numba would choose, with our digest as its stamp."""

    @classmethod
    def from_function(cls, function: Callable, path: str) -> object | None:
        if not Path(path).is_relative_to(_PACKAGE):
            return None
        for other in CacheImpl._locator_classes:
            if other is not cls and (locator := other.from_function(function, path)):
                locator.get_source_stamp = source_digest
                return locator
        return None


def key_on_the_sources() -> None:
    """Other packages' functions are left as they are."""
    CacheImpl._locator_classes.insert(0, _PackageLocator)
