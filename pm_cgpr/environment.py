"""What the package needs of the process that it runs in."""

import atexit
import multiprocessing
import os
import shutil
import sys
import tempfile


def can_start_python() -> bool:
    """Whether `sys.executable` is Python. In a program that embeds Python, it is that program."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def can_start_workers() -> bool:
    """A worker of someone's pool starts none. It may not, or would wait for them as it ends."""
    return can_start_python() and multiprocessing.parent_process() is None


def provide_cache_folders() -> None:
    """PyTensor and ArviZ fail on import unless they can write under the home folder.

    Where they cannot, and the user has named no other place, they get one that lasts for this run.
    """
    home, flags = os.path.expanduser("~"), os.environ.get("PYTENSOR_FLAGS", "")
    if os.path.isdir(home) and os.access(home, os.W_OK):
        return
    folder = tempfile.mkdtemp(prefix="pm-cgpr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ.setdefault("XDG_CACHE_HOME", folder)
    settings = os.environ.get("PYTENSORRC") or os.path.isfile(os.path.join(home, ".pytensorrc"))
    if "compiledir=" not in flags and not settings:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
