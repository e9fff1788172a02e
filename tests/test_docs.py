"""The manual is true: its examples run, and it quotes warnings that exist."""

import ast
import doctest
import inspect
import re
import shlex
import warnings
from functools import cached_property
from pathlib import Path

import pandas as pd
import pytest

import pm_cgpr as cg
from pm_cgpr import baselines, cli, datasets, simulate
from pm_cgpr.cov.base import ComplexCovariance
from pm_cgpr.custom.checking import Check
from pm_cgpr.parallel.fits import Fits
from pm_cgpr.spectra.rhythms import Rhythms
from pm_cgpr.studies.study import Study
from pm_cgpr.tracking.tracker import Tracker
from tests.helpers import NOISY, TIMES

ROOT = Path(__file__).parents[1]
RESULTS = Check, Study, Rhythms, Fits, Tracker
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [x for x in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```" in x.read_text()]


def public_names():
    found = [getattr(module, name) for module in (cg, cg.cov) for name in module.__all__]
    for module in (baselines, datasets, simulate):
        own = [x for x in vars(module).values() if inspect.getmodule(x) is module]
        found += [x for x in own if not x.__name__.startswith("_")]
    return [x for x in [*found, ComplexCovariance, *RESULTS] if not inspect.ismodule(x)]


def with_members(owner):
    """A class comes first, as its example sets up those of its methods."""
    if owner is ComplexCovariance:
        return [owner, owner.imag, owner.power_spectral_density, owner.coherency, owner.plot]
    if not inspect.isclass(owner) or owner.__module__.startswith("pm_cgpr.cov"):
        return [owner]
    members = [x for name, x in inspect.getmembers(owner) if not name.startswith("_")]
    kept = [
        x for x in members if inspect.isfunction(x) or isinstance(x, property | cached_property)
    ]
    return [owner, *kept]


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)
        yield


@pytest.mark.parametrize("owner", public_names(), ids=lambda x: x.__name__)
def test_a_public_name_has_an_example_and_describes_each_parameter(owner):
    for member in with_members(owner):
        text = inspect.getdoc(member)
        assert ">>>" in text, member
        if not callable(member) or member in (cg.Fit, *RESULTS, cg.FitWarning, ComplexCovariance):
            continue
        described = re.findall(r"^([\w*, ]+?)(?: : .*)?$", text, re.MULTILINE)
        names = {name.strip("* ") for line in described for name in line.split(",")}
        assert set(inspect.signature(member).parameters) - {"self"} <= names, member


@pytest.mark.slow
@pytest.mark.parametrize("owner", public_names(), ids=lambda x: x.__name__)
def test_the_examples_of_a_public_name_hold(owner):
    text = "\n\n".join(map(inspect.getdoc, with_members(owner)))
    examples = doctest.DocTestParser().get_doctest(text, {}, owner.__name__, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_on_a_page_run(page):
    table = pd.DataFrame({"time (s)": TIMES, "O1": NOISY, "O2": NOISY[::-1]})
    table[:300].to_csv("recording.csv", index=False)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for command in re.findall(r"^pm-cgpr (.*)", code, re.MULTILINE):
            assert cli.main(shlex.split(command, comments=True)) == 0


def test_the_table_of_warnings_quotes_the_package():
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("pm_cgpr/**/*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    said = "\n".join(str(node.value) for node in nodes).lower()
    page = (ROOT / "docs/hilbert.md").read_text("utf-8")
    quotes = re.findall(r"“(.+?)”", page)
    assert len(quotes) > 40
    assert [x for x in quotes if x.lower() not in said] == []
