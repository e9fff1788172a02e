"""The tracker, against the dense posterior and under the faults of a live stream."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core import event

import pm_cgpr as cg
from pm_cgpr import simulate
from pm_cgpr.polar.intervals import wrap
from tests.helpers import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::pm_cgpr.FitWarning")
RNG, T = np.random.default_rng(0), np.arange(2400) / 100
PHASE = 2 * np.pi * 10 * T + np.cumsum(RNG.normal(0, 0.04, len(T)))
Y = 7 + np.cos(PHASE) + 0.4 * simulate.power_law_noise(RNG, len(T), 1)


@pytest.fixture(scope="module")
def fit():
    rng, t = np.random.default_rng(1), np.arange(3000) / 100
    earlier = 7 + np.cos(2 * np.pi * 10 * t + np.cumsum(rng.normal(0, 0.04, len(t))))
    earlier += 0.4 * simulate.power_law_noise(rng, len(t), 1)
    return pickle.loads(pickle.dumps(quick_fit(earlier, noise="ou", modulation=None)))


@pytest.fixture(scope="module")
def tracker(fit):
    return fit.tracker()


def misses_and_widths(found, truth=PHASE):
    lower, median, upper = found["phase"].values
    return np.abs(wrap(median - truth)), upper - lower


@pytest.mark.parametrize("ahead", [0, 0.037])
def test_without_adapting_it_is_the_dense_posterior_given_the_past(ahead):
    fixed = {"center_frequency": 10, "coherence_time": 0.5, "scale": 0.7, "roughness": 0.3}
    fixed |= {"ou_scale": 0.4, "ou_time": 0.2, "noise_sd": 0.3, "offset": 7}
    y, t = Y[:60].copy(), T[:60]
    found = quick_fit(Y[:200], noise="ou", priors=fixed).tracker(adapt=False)
    y[40:44] = np.nan
    found.update(y)
    y, t = y[np.isfinite(y)], t[np.isfinite(y)]

    def kernel(lags):
        a, b = np.sqrt(3) * np.abs(lags) / 0.5, np.sqrt(5) * np.abs(lags) / 0.5
        envelope = 0.3 * (1 + a) * np.exp(-a) + 0.7 * (1 + b + b * b / 3) * np.exp(-b)
        return 0.49 * envelope * np.exp(20j * np.pi * lags)

    lags = t[:, None] - t
    total = kernel(lags).real + 0.16 * np.exp(-np.abs(lags) / 0.2) + 0.09 * np.eye(len(t))
    cross = kernel(t[-1] + ahead - t)
    cross = np.array([cross.real, cross.imag])
    mean = cross @ np.linalg.solve(total, y - 7)
    draws = RNG.multivariate_normal(
        mean, 0.49 * np.eye(2) - cross @ np.linalg.solve(total, cross.T), 100_000
    ) @ [1, 1j]
    then, phase = found.forecast(ahead), np.arctan2(mean[1], mean[0])
    assert then.phase == pytest.approx(phase, abs=1e-5)
    assert then.phase_upper - then.phase == pytest.approx(
        np.quantile(np.abs(wrap(np.angle(draws) - phase)), 0.9), rel=0.03
    )
    expected = np.quantile(np.abs(draws), [0.05, 0.5, 0.95])
    np.testing.assert_allclose(
        [then.amplitude_lower, then.amplitude, then.amplitude_upper], expected, atol=0.02
    )


@given(cuts=st.lists(st.integers(0, 150), max_size=6))
def test_neither_later_samples_nor_the_chunks_change_an_estimate(tracker, cuts):
    whole, done = tracker.replay(Y[:200]), 0
    tracker.reset()
    for chunk in np.split(Y[:150], sorted(cuts)):
        now, done = tracker.update(chunk), done + len(chunk)
        for name in ("phase", "amplitude", "frequency") if done else ():
            assert [now[f"{name}_lower"], now[name], now[f"{name}_upper"]] == list(
                whole[name].values[:, done - 1]
            )


def test_it_follows_the_rhythm_and_says_when_the_trough_comes(tracker):
    misses, widths = misses_and_widths(found := tracker.replay(Y))
    assert misses[800:].mean() < 0.25
    assert 0.75 < np.mean(misses[800:] < widths[800:] / 2) < 0.98  # this phase is rougher than ours
    assert found["frequency"][1, 800:].mean() == pytest.approx(10, abs=0.1)
    tracker.reset()
    tracker.update(Y[:1000])
    wait = tracker.time_to_phase(np.pi)
    assert wait.lower < wait.median < wait.upper
    assert abs(wrap(tracker.forecast(wait.median).phase - np.pi)) < 0.01
    assert abs(wrap(np.interp(T[999] + wait.median, T, PHASE) - np.pi)) < 0.7


SINCE = np.maximum(T - 12, 0)
FAULTS = {
    "gap": np.where((SINCE > 0) & (SINCE < 0.5), np.nan, Y),
    "blink": Y + 40 * np.exp(-(((T - 12.3) / 0.08) ** 2)),
    "stimulation": Y + 1e5 * (np.abs(T - 12.3) < 0.03) * np.cos(300 * T),
    "louder": np.where(SINCE > 0, 5 * Y, Y),
    "quieter": np.where(SINCE > 0, Y / 5, Y),
    "step": Y + 1000 * (SINCE > 0),
    "flat": np.where((SINCE > 0) & (SINCE < 4), 0, Y),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_a_fault_the_band_widens_and_recovers(tracker, fault):
    misses, widths = misses_and_widths(tracker.replay(FAULTS[fault]))
    usual = np.median(widths[800:1200])
    assert widths[1200:1300].max() > 1.02 * usual
    assert np.mean(misses[1200:1600] < widths[1200:1600] / 2) > 0.7
    assert misses[2000:].mean() < 0.3
    assert np.median(widths[2000:]) == pytest.approx(usual, rel=0.35)


def test_a_drifting_offset_does_no_harm(tracker):
    assert misses_and_widths(tracker.replay(Y + 5 * T))[0][800:].mean() < 0.3


def test_a_refused_chunk_leaves_the_state_and_a_pickle_keeps_it(tracker):
    before = tracker.update(Y[:100])
    for chunk in ([1.0, np.inf], np.ones((2, 3)), ["a"]):
        with pytest.raises(ValueError, match="samples"):
            tracker.update(chunk)
    copy = pickle.loads(pickle.dumps(tracker))
    assert copy.update([]) == before
    assert copy.update(Y[103], dropped=3) == tracker.update([np.nan] * 3 + [Y[103]])


def test_nothing_is_compiled_once_it_is_made(fit):
    tracker, frozen = fit.tracker(), Y[:4].copy()
    frozen.flags.writeable = False
    with event.install_recorder("numba:compile") as recorder:
        for chunk in (7, [7, 8], Y[:6:2], Y[:3].astype("f4"), Y[None, :3], frozen):
            tracker.update(chunk)
        tracker.forecast(1), tracker.time_to_phase(0), tracker.replay(Y[:5], 0.05)
    assert not recorder.buffer


@pytest.mark.slow
def test_several_rhythms_with_harmonics():
    y = Y + np.cos(2 * np.pi * 23 * T) + 0.3 * np.cos(2 * PHASE)
    bands = {"slow": (8, 13), "fast": (22, 25)}
    tracker = quick_fit(y[:500], band=bands, kernel="periodic", modulation=None).tracker()
    found = tracker.replay(y[500:1000])
    for name, truth in (("slow", PHASE), ("fast", 2 * np.pi * 23 * T)):
        assert misses_and_widths(found.sel(rhythm=name), truth[500:1000])[0][100:].mean() < 0.35
    assert tracker.update(y[:100]).phase.shape == tracker.time_to_phase(0).median.shape == (2,)


def test_a_decimated_fit_is_tracked_at_the_recordings_own_rate():
    t = np.arange(24_000) / 8000
    y = np.cos(2 * np.pi * 50 * t) + RNG.normal(0, 1, len(t))
    fit = quick_fit(y[:16_000], fs=8000, band=(40, 60))
    assert "Decimated" in str(fit)
    tracker = fit.tracker()
    assert tracker.fs == pytest.approx(8000)
    misses, widths = misses_and_widths(tracker.replay(y[16_000:]), 2 * np.pi * 50 * t[16_000:])
    assert misses[2000:].mean() < widths[2000:].mean() / 2 < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kernel": None}, "no rhythm"),
        ({"envelope": "expquad"}, "Leave envelope out"),
        ({"data": Y[:200].reshape(2, -1), "pooling": "complete"}, "one continuous stretch"),
        ({"t": np.sort(RNG.uniform(0, 2, 200))}, "Fit even samples"),
        ({"method": "prior"}, "draws of the prior"),
    ],
)
def test_a_fit_that_it_cannot_serve_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        quick_fit(**{"data": Y[:200]} | options).tracker()


def test_a_doubtful_or_short_fit_warns():
    with pytest.warns(cg.FitWarning, match="has seen only"):
        quick_fit(Y[:200]).tracker()
    with pytest.warns(cg.FitWarning, match="No clear rhythm"):
        quick_fit(np.random.default_rng(5).standard_normal(300)).tracker()
