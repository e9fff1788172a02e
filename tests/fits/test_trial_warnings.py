"""A joint fit of trials says where its model does not suit them."""

import numpy as np
import pytest

import pm_cgpr as cg
from benchmarks import data
from benchmarks import study_cases as cases
from benchmarks.events import T
from pm_cgpr import pipeline, simulate
from tests.helpers import quick_fit


def said(y, **options):
    return " ".join(quick_fit(y, **{"fs": None, "t": T, "noise": "ou"} | options).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.5])
def test_complete_pooling_warns_if_the_trials_differ(spread):
    rng = np.random.default_rng(0)
    y = cases.waxing(rng, 2 * rng.lognormal(0, spread, (40, 1)), 40)
    found = said(y, condition=np.arange(40) % 2, pooling="complete", modulation=None)
    assert ("The trials differ in their rhythm" in found) == bool(spread)


@pytest.mark.slow
def test_it_does_so_on_real_trials(recordings):
    options = {"fs": 600, "t": None, "band": (7, 14), "pooling": "complete", "noise": "auto"}
    y = data.meg_trials()["data"]
    assert "trials differ" in said(y, condition=np.arange(200) % 2, modulation=None, **options)


def test_a_locked_response_that_the_model_cannot_follow_is_named():
    rng, frequency = np.random.default_rng(3), np.tile([12, 15], 8)
    y = (T > 0) * np.cos(2 * np.pi * frequency[:, None] * T)
    y += [simulate.power_law_noise(rng, 200, 1) for _ in y]
    options = {"locked": True, "modulation": None, "method": "prior", "draws": 2}
    assert (
        said(y, band=(10, 17), condition=frequency, **options).count("locked response lies at") == 1
    )
    assert "locked=True follows" not in said(y[::2], band=(10, 17), **options)
    assert "broadband evoked" in said(cases.evoked_potential(rng)["data"][:20], **options)


def test_one_trial_has_its_own_change_from_the_baseline():
    rng = np.random.default_rng(0)
    y = cases.steady(rng, 8 - 4 * cases.AFTER, 4)
    fit = quick_fit(y, fs=None, t=T, modulation=None, pooling="complete")
    for found in (
        fit.bands(trial=1, baseline=(-0.8, -0.2)),
        cg.bands(fit.latent(trial=1, baseline=(-0.8, -0.2))),
    ):
        change = found["amplitude_change"].sel(bound="median", time=slice(0.4, 0.8))
        assert change.mean() == pytest.approx(0.5, abs=0.1)
    fit.warnings = ("A first sentence. A second.",)
    assert fit.plot().get_supxlabel().startswith("Warning: A first sentence.\n")


@pytest.mark.slow
def test_a_long_fit_says_so_before_it_starts(monkeypatch, capsys):
    monkeypatch.setattr(pipeline, "_fit", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
    for count in (4, 300):
        with pytest.raises(KeyboardInterrupt):
            cg.fit(
                np.random.default_rng(0).normal(size=(count, 400)),
                100,
                band=(8, 13),
                modulation=None,
            )
        assert ("fit_study" in capsys.readouterr().err) == (count == 300)
