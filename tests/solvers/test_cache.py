"""Compiled code on disk never outlives the sources that it was made from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pm_cgpr

CALLEE = "from pm_cgpr.solvers.jit import jit\n@jit\ndef value():\n    return {}\n"
CALLER = """from pm_cgpr.solvers.jit import jit
from pm_cgpr.callee import value
@jit
def twice():
    return 2 * value()
"""
REPORT = "from pm_cgpr.caller import twice; print(twice(), len(twice.stats.cache_hits))"
# There is room for the index, and not for the code.
NEARLY_FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "


def test_a_caller_is_compiled_again_when_only_its_callee_changes(tmp_path):
    package = tmp_path / "pm_cgpr"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pm_cgpr.__file__).parent, package, ignore=ignored)
    (package / "caller.py").write_text(CALLER)

    def result_and_cache_hits(value, first=""):
        (package / "callee.py").write_text(CALLEE.format(value))
        settings = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-B", "-c", first + REPORT]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    assert result_and_cache_hits(1) == ["2", "0"]
    assert result_and_cache_hits(1) == ["2", "1"]
    assert result_and_cache_hits(5) == ["10", "0"]
    assert result_and_cache_hits(7, NEARLY_FULL_DISK) == ["14", "0"]
    assert result_and_cache_hits(7) == ["14", "0"]
    assert len(list(package.glob("__pycache__/pm_cgpr-*"))) == 1
