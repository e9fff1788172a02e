"""Imports point one way, as docs/development.md says."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pm_cgpr"
# A part may import those before it.
PARTS = ["solvers", "plots", "cov", "polar", "gp", "io", "workflow", "cli"]
WORKFLOW = ["data", "model", "inference", "results", "pipeline", "fitting", "parallel"]


def sources(root, part):
    found = list((root / part).rglob("*.py")) or [root / f"{part}.py"]
    return {path: path.read_text() for path in found}


@pytest.mark.parametrize(("within", "parts"), [("", PARTS), ("workflow", WORKFLOW)])
def test_no_part_imports_a_later_one(within, parts):
    prefix = f"pm_cgpr.{within}".rstrip(".")
    for k, part in enumerate(parts[:-1]):
        later = rf"{prefix}(\.| import .*)\b({'|'.join(parts[k + 1 :])})\b"
        for path, text in sources(PACKAGE / within, part).items():
            assert not re.search(rf"(from|import) {later}", text), path


@pytest.mark.parametrize("part", ["solvers", "io"])
def test_some_parts_know_nothing_of_pymc(part):
    for path, text in sources(PACKAGE, part).items():
        assert not re.search(r"(from|import) (pymc|pytensor)", text), path
