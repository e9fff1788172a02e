"""Numba's cache, in a folder of its own for each version of the package's sources.

Numba looks only at the file that a function is in. After an upgrade it would load a caller whose
file has not changed, with the old code of all that it calls compiled into it. A stamp in its index
is not enough: the index is written first, and if the code then cannot be, it names the old code.
"""

import hashlib
import shutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import Cache, CacheImpl

_PACKAGE = Path(__file__).parents[1]
_PREFIX = f"pm_cgpr-{sys.implementation.cache_tag}-"


@cache
def _source_digest() -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _own_folder(within: str) -> str:
    """Those of other versions are removed."""
    own = Path(within, _PREFIX + _source_digest())
    for stale in set(Path(within).glob(f"{_PREFIX}*")) - {own}:
        shutil.rmtree(stale, ignore_errors=True)
    return str(own)


class _PackageLocator:
    """For our functions, a folder within the one that Numba would choose."""

    @classmethod
    def from_function(cls, function: Callable, path: str) -> object | None:
        if not Path(path).is_relative_to(_PACKAGE):
            return None
        others = (x for x in CacheImpl._locator_classes if x is not cls)
        locator = next(filter(None, (x.from_function(function, path) for x in others)), None)
        if locator is not None:
            folder = _own_folder(locator.get_cache_path())
            locator.get_cache_path, locator.get_source_stamp = lambda: folder, _source_digest
        return locator


def key_on_the_sources() -> None:
    """Other packages' functions are left as they are."""
    CacheImpl._locator_classes.insert(0, _PackageLocator)
    save = Cache.save_overload

    def save_if_there_is_room(cache: Cache, *arguments: Any) -> None:
        try:
            save(cache, *arguments)
        except OSError:  # the code is in memory, and the next run compiles it again
            if not Path(cache.cache_path).name.startswith(_PREFIX):
                raise

    Cache.save_overload = save_if_there_is_room
