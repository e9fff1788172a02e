"""What was released keeps working: its interface, and the files and pickles that it saved."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import pm_cgpr as cg
from tests.fits.saved import results
from tests.fits.saved.kinds import shown
from tests.signatures import RELEASED, flags, signatures

FILES = sorted(Path(__file__).parent.glob("fits/saved/format*/*.nc"))
PICKLES = sorted(Path(__file__).parent.glob("fits/saved/format*/*.pickle"))
RESULTS = sorted(Path(__file__).parent.glob("fits/saved/format*/results/*.[np]*"))


def label(path):
    return f"{path.parent.name}-{path.stem}"


def test_released_calls_still_bind():
    now = signatures()
    for name, old in json.loads(RELEASED.read_text())["signatures"].items():
        positional = [x for x in old if x.startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert set(old) <= set(now[name]), name
        assert all("=" in x for x in set(now[name]) - set(old)), name


def test_released_flags_keep_their_defaults_and_choices():
    now = flags()
    for flag, (default, *choices) in json.loads(RELEASED.read_text())["flags"].items():
        assert now[flag][0] == default, flag
        assert set(choices) <= set(now[flag][1:]), flag


def assert_as_it_was_saved(fit, path):
    then = json.loads(path.with_name("shown.json").read_text("utf-8"))[path.stem]
    now = shown(fit)
    assert (now["text"], now["first_time"]) == (then["text"], then["first_time"])
    assert now["log_density"] == pytest.approx(then["log_density"], rel=1e-7)
    np.testing.assert_allclose(now["amplitude"], then["amplitude"], rtol=1e-5)


@pytest.mark.parametrize("path", FILES, ids=label)
def test_a_saved_fit_is_whole(path):
    assert_as_it_was_saved(cg.load(path, progressbar=False), path)


@pytest.mark.parametrize("path", PICKLES, ids=label)
def test_a_pickled_fit_is_whole_and_saves_again(path):
    fit = pickle.loads(path.read_bytes())
    assert_as_it_was_saved(pickle.loads(pickle.dumps(fit)), path)


@pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
@pytest.mark.parametrize("path", RESULTS, ids=lambda x: f"{x.parents[1].name}-{x.name}")
def test_a_saved_study_or_spectrum_is_whole(path):
    then = json.loads(path.with_name("shown.json").read_text("utf-8"))[path.stem]
    now = results.shown(cg.load(path) if path.suffix == ".nc" else pickle.loads(path.read_bytes()))
    assert now["text"] == then["text"]
    np.testing.assert_allclose(now["numbers"], then["numbers"], rtol=1e-6)


def test_no_format_lacks_its_files():
    from pm_cgpr.io.netcdf import FORMAT

    wanted = {f"format{x}-pymc{y}" for x in range(1, FORMAT + 1) for y in (5, 6)}
    assert {path.parent.name for path in FILES} == wanted
    assert {path.parent.name for path in PICKLES} == wanted
    assert {x.parents[1].name for x in RESULTS} == {x for x in wanted if x >= "format3"}
