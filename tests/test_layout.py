"""Imports point one way, as docs/development.md says, and stop at private names."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pm_cgpr"
# Within each folder, a part may import those before it.
ORDERS = {
    "": "environment errors seeds options progress threads scheduling compat baselines "
    "simulate solvers graph polar plots cov gp io datasets request data priors inference families "
    "tracking results spectra studies compiling pipeline fitting custom contenders comparison "
    "parallel loading workflow cli __main__",
    "solvers": "cache jit native simd small innovations grid kernels base arguments autoregression "
    "dense banded kalman toeplitz spectral modulated independent_trials batches choice",
    "families": "parameters spectra base blocks rhythm_warnings swings stationary sidebands "
    "modulated events choice",
}
# PyMC has no public way to the factors of a sum or a product, nor Numba to a structure's value
# or to its cache's key.
FOREIGN_PRIVATE = {"_factor_list", "_replace", "_getvalue", "_locator_classes"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imported(tree):
    """(module, name) for every import, those inside functions and for types included."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in TREES else (node.module, alias.name)


IMPORTS = {name: {module for module, _ in imported(tree)} for name, tree in TREES.items()}


@pytest.mark.parametrize("folder", ORDERS)
def test_no_part_imports_a_later_one(folder):
    order, prefix = ORDERS[folder].split(), module_name(PACKAGE / folder / "__init__.py") + "."

    def parts(modules):
        return {x.removeprefix(prefix).split(".")[0] for x in modules if x.startswith(prefix)}

    assert parts(TREES) == set(order)
    for module, imports in IMPORTS.items():
        for part in parts([module]):
            assert parts(imports) <= set(order[: order.index(part) + 1]), module


def test_there_is_no_import_cycle():
    # The top module loads its names on first use.
    graph = {name: imports & set(TREES) - {"pm_cgpr"} for name, imports in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_module_reaches_into_another():
    for name, tree in TREES.items():
        ours = [x for module, x in imported(tree) if module.startswith("pm_cgpr")]
        assert not list(filter(is_private, ours)), name
        own, used = set(FOREIGN_PRIVATE), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                own.add(node.attr)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                used.add(node.attr)
        assert not list(filter(is_private, used - own)), name


def test_only_the_list_of_families_knows_any_of_them():
    families = "pm_cgpr.families."
    shared = {families + name for name in ("base", "choice", "parameters", "spectra")}
    for name, imports in IMPORTS.items():
        if not name.startswith(families):
            assert {x for x in imports if x.startswith(families)} <= shared, name


@pytest.mark.parametrize("part", ["solvers", "io"])
def test_some_parts_know_nothing_of_pymc(part):
    for name, imports in IMPORTS.items():
        if name.startswith(f"pm_cgpr.{part}"):
            assert not {x.split(".")[0] for x in imports} & {"pymc", "pytensor"}, name
