"""Every exact solver is held to `dense`, and `dense` to SciPy, over one set of kernels."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from pm_cgpr.solvers import SOLVERS, independent_trials
from pm_cgpr.solvers.autoregression import durbin, fourier, prediction
from pm_cgpr.solvers.choice import choose_solver
from pm_cgpr.solvers.kalman import gap_filling
from pm_cgpr.solvers.kalman.passes import block_length
from pm_cgpr.solvers.kalman.runs import plan
from pm_cgpr.solvers.kalman.solver import state_size
from pm_cgpr.solvers.kernels.kernel import Kernel
from pm_cgpr.solvers.kernels.prior import draw_real_part
from pm_cgpr.solvers.kernels.times import MergedTimes
from tests.helpers import assert_moments, exact_posterior, table_kernel

# Rows are (variance, ls, frequency, kind). The first is the rhythm, the rest its background.
TABLES = {
    "tone": [[1.0, 1.0, 7.0, 0], [0.3, 0.2, 0.0, 1]],
    "matern12": [[1.0, 0.3, 7.0, 1]],
    "matern32": [[1.0, 0.3, 7.0, 2], [0.5, 0.4, 0, 1], [0.3, 0.05, 0, 2], [0.2, 0.04, 15, 2]],
    "matern52": [[2.0, 0.2, 7.0, 3], [0.3, 0.1, 0.0, 3]],
    "expquad": [[1.0, 0.15, 7.0, 4], [0.4, 0.02, 0.0, 4]],
    "wendland": [[1.0, 0.6, 7.0, 5]],
}
KALMAN = SOLVERS["kalman"]
RNG = np.random.default_rng(0)
EVEN = np.arange(150) / 50
SAMPLINGS = {
    "even": (EVEN, np.array([0.09])),
    "gaps": (EVEN[(EVEN < 1) | (EVEN > 1.5)], np.array([0.09])),
    "uneven": (np.sort(np.r_[RNG.uniform(0, 3, 118), 2.0, 2.0]), RNG.uniform(0.05, 0.2, 120)),
}
# On the grid, in the gap, between samples, before the start and past the end.
NEW_TIMES = {"grid": np.array([0.0, 1.2, 1.26, 3.1]), "off": np.array([1.2345, -0.071, 2.0, 3.13])}


def serves(solver, name, sampling):
    """As docs/solvers.md has it. The chooser is held to this, and picks no cases itself."""
    if solver in ("toeplitz", "spectral"):
        return sampling == "even"
    if solver == "kalman":
        return name not in ("expquad", "wendland")
    return solver == "dense" or name != "tone"


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_chooser_refuses_just_what_a_solver_cannot_serve(solver):
    for name, table in TABLES.items():
        for sampling, (t, noise) in SAMPLINGS.items():
            arguments = solver, [int(row[3]) for row in table], t, noise.size == 1
            if serves(solver, name, sampling):
                assert choose_solver(*arguments) == solver
            else:
                with pytest.raises(ValueError, match="Use solver='auto'"):
                    choose_solver(*arguments)


def cases(*solvers):
    every = [(s, name, sampling) for s in solvers for name in TABLES for sampling in SAMPLINGS]
    return pytest.mark.parametrize(("solver", "name", "sampling"), [x for x in every if serves(*x)])


def data_at(t, seed=1):
    y = np.cos(2 * np.pi * 7 * t) + 0.4 * np.random.default_rng(seed).standard_normal(len(t))
    return y - y.mean()


def density(solver, table, noise, offset, t, y, as_column=False):
    kernel = np.array(table, dtype=float)
    if solver == "dense":
        kernel = table_kernel(table, t[:, None] - t).real
    elif as_column:
        kernel = table_kernel(table, t - t[0]).real
    summary = SOLVERS[solver].summarise(t, y)
    return SOLVERS[solver].log_density(kernel, noise, offset, t, y, summary, True)


def table_gradient(table, lags, d_kernel):
    """The chain rule from a matrix or a column to the table, by differences of the kernel."""
    out = np.zeros((len(table), 4))
    for row, column in np.ndindex(len(table), 3):
        term, h = np.array(table[row], dtype=float), 3e-5 * np.eye(4)[column]
        near, far = (
            table_kernel([term + x], lags) - table_kernel([term - x], lags) for x in (h, 2 * h)
        )
        out[row, column] = ((8 * near - far).real * d_kernel).sum() / (12 * 3e-5)
    return out


def assert_same_density(fast, dense, table, lags, rtol=1e-6):
    assert fast.value == pytest.approx(dense.value, rel=1e-9, abs=1e-6)
    expected = [table_gradient(table, lags, dense.d_kernel), *dense[2:]]
    for found, wanted in zip(fast[1:], expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=rtol * (1 + np.abs(wanted).max()), rtol=0)


@cases("dense")
def test_dense_matches_scipy_and_finite_differences(solver, name, sampling):
    (t, noise), table = SAMPLINGS[sampling], np.array(TABLES[name])
    y = data_at(t)

    def exact(table=table, noise=noise, offset=0.2, y=y):
        covariance = table_kernel(table, t[:, None] - t).real + noise * np.eye(len(t))
        return stats.multivariate_normal(np.full(len(t), offset), covariance).logpdf(y)

    found = density(solver, table, noise, 0.2, t, y)
    assert found.value == pytest.approx(exact(), rel=1e-10)
    gradients = {
        "table": (table, table_gradient(table, t[:, None] - t, found.d_kernel), [1, 1, 1, 0]),
        "noise": (noise, found.d_noise, 1),
        "offset": (0.2, found.d_offset, 1),
        "y": (y, found.d_y, 1),
    }
    for key, (at, gradient, free) in gradients.items():
        h = 1e-6 * np.random.default_rng(2).normal(size=np.shape(at)) * free
        change = (exact(**{key: at + h}) - exact(**{key: at - h})) / 2
        assert np.sum(gradient * h) == pytest.approx(change, rel=1e-4, abs=1e-10)


@cases("toeplitz", "kalman", "banded")
def test_value_and_gradient_match_dense(solver, name, sampling):
    (t, noise), table = SAMPLINGS[sampling], TABLES[name]
    fast, dense = (density(s, table, noise, 0.2, t, data_at(t)) for s in (solver, "dense"))
    assert_same_density(fast, dense, table, t[:, None] - t)


def conditioned(solver, name, sampling, new):
    (t, noise), table = SAMPLINGS[sampling], np.array(TABLES[name], dtype=float)
    covariance = table_kernel(table, t[:, None] - t).real + noise * np.eye(len(t))
    moments = exact_posterior(lambda x: table_kernel(table[:1], x), covariance, t, data_at(t), new)
    built = SOLVERS[solver]([Kernel(table[:1]), Kernel(table[1:])], noise, MergedTimes(t, new))
    return built, data_at(t), *moments


@cases(*SOLVERS)
@pytest.mark.parametrize("where", NEW_TIMES)
def test_mean_is_the_exact_one(solver, name, sampling, where):
    built, y, mean, _ = conditioned(solver, name, sampling, NEW_TIMES[where])
    found = built.mean(built.parts[0], np.stack([y, -2 * y]))
    np.testing.assert_allclose(found, np.outer([1, -2], mean[:4] + 1j * mean[4:8]), atol=1e-6)


@cases(*SOLVERS)
def test_a_cosine_gives_plus_sine_and_a_positive_frequency(solver, name, sampling):
    t = SAMPLINGS[sampling][0]
    built, y = conditioned(solver, name, sampling, t[20:40])[0], np.cos(2 * np.pi * 7 * t)
    signal, slope = built.project(built.parts[0], built.solve(y), 2)
    assert np.corrcoef(signal.imag, np.sin(2 * np.pi * 7 * t[20:40]))[0, 1] > 0.97
    assert np.median((slope / signal).imag) / (2 * np.pi) == pytest.approx(7, abs=0.5)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize(
    ("solver", "sampling", "where"),
    [
        ("dense", "uneven", "off"),
        ("toeplitz", "even", "grid"),
        ("spectral", "even", "off"),
        ("auto", "gaps", "grid"),
        ("auto", "uneven", "off"),
    ],
)
@pytest.mark.slow
def test_draws_have_the_exact_moments(solver, name, sampling, where):
    if solver == "auto":
        solver = "kalman" if serves("kalman", name, sampling) else "banded"
    built, y, mean, covariance = conditioned(solver, name, sampling, NEW_TIMES[where])
    rng = np.random.default_rng(3)
    paths = np.array(
        [built.draw([0], y, rng)[0] for _ in range(300 if solver == "dense" else 1000)]
    )
    draws = np.stack([paths.real, paths.imag], axis=2).reshape(len(paths), 16)
    kept = 8 if name == "matern12" else 16
    assert np.isnan(draws[:, kept:]).all()
    assert_moments(draws[:, :kept], mean[:kept], covariance[:kept, :kept])


TERMS = st.tuples(
    st.floats(0.01, 5), st.floats(0.01, 3), st.sampled_from([0, 0.3, 7, 24]), st.integers(0, 3)
)


@given(st.lists(TERMS, min_size=1, max_size=4), st.integers(2, 90), st.floats(-3, 3))
def test_any_sum_of_terms_at_any_length(table, n, offset):
    t, noise = 1e3 + np.arange(n) / 64, np.array([0.05])
    dense = density("dense", table, noise, offset, t, data_at(t))
    for solver in ("toeplitz", "kalman"):
        fast = density(solver, table, noise, offset, t, data_at(t))
        assert_same_density(fast, dense, table, t[:, None] - t, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["matern32", "matern52", "expquad", "wendland"])
def test_early_stop_is_as_good_as_the_whole_recursion(name):
    t, noise, table = np.arange(1500) / 40, np.array([0.09]), np.array(TABLES[name])
    assert len(prediction.predictor(table, 0.09, t[1], len(t))[1]) < 750
    fast, dense = (density(s, table, noise, 0.2, t, data_at(t)) for s in ("toeplitz", "dense"))
    assert_same_density(fast, dense, table, t[:, None] - t)
    column = density("toeplitz", table, noise, 0.2, t, data_at(t), as_column=True)
    assert_same_density(fast, column, table, t)


@pytest.mark.parametrize("n", [500, 900])
@pytest.mark.parametrize("as_column", [False, True])
def test_early_stop_waits_for_a_kernel_that_comes_back(n, as_column):
    # Spikes 200 samples apart, with nothing to predict in between.
    table = [[np.exp(-((k / 12) ** 2)) * (2 - (k == 0)), 900.0, k / 200, 1] for k in range(80)]
    t, noise = np.arange(float(n)), np.array([400.0])
    y = data_at(t / 1400)
    found = density("toeplitz", table, noise, 0.0, t, y, as_column).value
    covariance = linalg.toeplitz(table_kernel(table, t).real) + noise * np.eye(n)
    assert found == pytest.approx(stats.multivariate_normal(None, covariance).logpdf(y), abs=1e-6)


@pytest.mark.parametrize("ls", [0.3, 500.0])
def test_long_recordings_agree_between_toeplitz_and_kalman(ls):
    t, noise = np.arange(30_000) / 100, np.array([0.09])
    table = np.array([[1.0, ls, 7.0, 2], [300.0, 20.0, 0.0, 2]])
    y = draw_real_part("table", table, t, np.random.default_rng(0)) + data_at(t)
    y -= y.mean()
    assert (prediction.predictor(table, 0.09, t[1], len(t))[0] == durbin.TOO_LONG) == (ls == 500)
    fast, kalman = (density(s, table, noise, 0.2, t, y) for s in ("toeplitz", "kalman"))
    assert fast.value == pytest.approx(kalman.value, abs=1e-4)
    np.testing.assert_allclose(fast.d_kernel, kalman.d_kernel, rtol=1e-4, atol=1e-4)
    solved = SOLVERS["toeplitz"]([Kernel(table)], noise, MergedTimes(t, t)).solve(y - 0.2)
    np.testing.assert_allclose(solved, -kalman.d_y, atol=1e-4)


def with_gaps(table, n, spans):
    known = np.ones(n, bool)
    for start, length in spans:
        known[start : start + length] = False
    known[[0, -1]] = True
    t = np.arange(n) / 40
    y = (draw_real_part("table", table, t, np.random.default_rng(0)) + data_at(t))[known]
    return t[known], y - y.mean()


def by_filling(table, noise, t, y, budget=np.inf):
    return gap_filling.log_density(table, noise, 0.2, y, gap_filling.summarise(t, y), True, budget)


def assert_filling_matches_the_filter(table, noise, t, y):
    filtered = SOLVERS["kalman"].log_density(table, noise, 0.2, t, y, np.empty(0), True)
    found = by_filling(table, noise, t, y)
    assert found.value == pytest.approx(filtered.value, abs=1e-4)
    for ours, theirs in zip(found[1:], filtered[1:], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "spans",
    [
        [(700, 1)],
        [(600, 150)],
        [(1, 50), (60, 3), (1400, 70), (1497, 2)],
        [(400, 60), (470, 45), (800, 1), (802, 1), (1100, 41)],
        [(k, 1) for k in range(5, 1495, 11)],
    ],
    ids=["one sample", "one gap", "at the ends", "close together", "scattered"],
)
def test_filling_the_gaps_matches_the_filter(spans):
    table, noise = np.array(TABLES["matern32"]), np.array([0.09])
    t, y = with_gaps(table, 1500, spans)
    assert_filling_matches_the_filter(table, noise, t, y)


@given(
    st.lists(
        st.tuples(st.integers(1, 5990), st.sampled_from([1, 2, 39, 40, 300])),
        min_size=1,
        max_size=9,
    ),
    st.floats(0.05, 0.6),
    st.floats(0.01, 300),
)
def test_filling_any_gaps_on_a_drift_matches_the_filter(spans, ls, drift):
    table, noise = np.array([[1.0, ls, 7.0, 3], [drift, 3.0, 0.0, 2]]), np.array([0.09])
    t, y = with_gaps(table, 6000, spans)
    assert_filling_matches_the_filter(table, noise, t, y)


def test_filling_leaves_to_the_filter_what_it_cannot_do_quicker():
    table, noise = np.array(TABLES["matern32"]), np.array([0.09])
    t, y = with_gaps(table, 9000, [(700, 1)])
    assert by_filling(np.array([[1.0, 500.0, 7.0, 2]]), noise, t, y) is None
    assert by_filling(table, noise, t, y, budget=1e3) is None
    assert not gap_filling.summarise(np.sort(np.r_[t, t[5]]), np.r_[y, 0]).size
    errors = density("kalman", table, noise + 0 * t, 0.2, t, y)
    assert KALMAN.routine(table, noise, len(t), KALMAN.summarise(t, y)).__name__ == "by_runs"
    assert density("kalman", table, noise, 0.2, t, y).value == pytest.approx(errors.value, abs=1e-5)


def test_a_long_recording_with_one_gap_is_filled(monkeypatch):
    table, noise = np.array(TABLES["matern32"]), np.array([0.09])
    t, y = with_gaps(table, 200_000, [(700, 1)])
    errors = density("kalman", table, noise + 0 * t, 0.2, t, y)
    assert KALMAN.routine(table, noise, len(t), KALMAN.summarise(t, y)) is None
    monkeypatch.setattr("pm_cgpr.solvers.arguments.evaluate", lambda *_: pytest.fail("filtered"))
    assert density("kalman", table, noise, 0.2, t, y).value == pytest.approx(errors.value, abs=1e-5)


SPANS = st.lists(
    st.tuples(st.integers(1, 590), st.sampled_from([1, 2, 30])), min_size=1, max_size=12
)
MARKOVIAN = st.sampled_from(["matern12", "matern32", "matern52", "tone"])


def by_runs_and_by_filter(spans, name, variance):
    table, noise = np.array(TABLES[name]), np.array([variance])
    t, y = with_gaps(table, 600, spans)
    summary = KALMAN.summarise(t, y)
    assert KALMAN.routine(table, noise, len(t), summary).__name__ == "by_runs"
    filtered = KALMAN.log_density(table, noise, 0.1, t, y, np.empty(0), True)
    found = KALMAN.log_density(table, noise, 0.1, t, y, summary, True)
    return zip(found, filtered, strict=True)


@given(spans=SPANS, name=MARKOVIAN)
def test_whole_runs_between_gaps_match_the_filter(spans, name):
    for ours, theirs in by_runs_and_by_filter(spans, name, 0.09):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)


@given(spans=SPANS, name=MARKOVIAN, variance=st.sampled_from([1e-4, 1e-9]))
def test_runs_in_little_noise_match_the_filter_or_leave_it_the_work(spans, name, variance):
    for ours, theirs in by_runs_and_by_filter(spans, name, variance):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7 * np.abs(theirs).max())


@given(st.lists(st.integers(2, 3000), min_size=1, max_size=20), st.integers(1, 50))
def test_the_runs_of_a_plan_give_the_times_back(stretches, gap):
    places = np.arange(sum(stretches) + 400) + gap * np.repeat(
        np.arange(len(stretches) + 1), [*stretches, 400]
    )
    runs = plan.make(places / 7)[plan.HEADER :].reshape(-1, plan.COLUMNS).astype(int)
    lengths, gaps = runs[:, plan.LENGTH], runs[:, plan.GAP]
    skipped = np.repeat(np.cumsum(gaps) - gaps, lengths)
    np.testing.assert_array_equal(np.arange(lengths.sum()) + skipped, places)
    assert np.all(np.diff(lengths[runs[:, plan.BY_LENGTH]]) <= 0)


@pytest.mark.parametrize("size", [64, 128, 256, 2048])
def test_the_transform_convolves_as_numpys_does(size):
    x, y = np.random.default_rng(0).standard_normal((2, 2, size))
    expected = np.fft.ifft(np.fft.fft(x[0] + 1j * x[1]) * np.fft.fft(y[0] + 1j * y[1]))
    _convolve(x, y)
    np.testing.assert_allclose(x[0] + 1j * x[1], expected, atol=1e-10)


@numba.njit
def _convolve(x, y):
    roots = fourier.plan(x.shape[1])
    fourier.transform(x, roots, False)
    fourier.transform(y, roots, False)
    fourier.multiply(x, y, 1.0, x)
    fourier.transform(x, roots, True)


@pytest.mark.slow
def test_kalman_checkpoints_change_nothing():
    t = np.sort(np.random.default_rng(0).uniform(0, 30, 2000))
    table, noise = TABLES["matern32"], np.array([0.09])
    assert block_length(len(t), state_size(np.array(table))) < len(t) / 3
    fast, dense = (density(s, table, noise, 0.2, t, data_at(t)) for s in ("kalman", "dense"))
    assert_same_density(fast, dense, table, t[:, None] - t)


@pytest.mark.parametrize("n", [150, 151])
def test_spectral_is_the_gaussian_of_the_nearest_circulant(n):
    t, noise, table = np.arange(n) / 50, np.array([0.09]), np.array(TABLES["matern32"])
    y, lag = data_at(t), np.abs(t[:, None] - t)

    def circulant(table):
        share = lag / (n / 50)
        near, far = table_kernel(table, lag).real, table_kernel(table, n / 50 - lag).real
        return (1 - share) * near + share * far

    found = density("spectral", table, noise, 0.2, t, y)
    dense = SOLVERS["dense"].log_density(circulant(table), noise, 0.2, t, y, None, True)
    for index in (0, 2, 3, 4):
        np.testing.assert_allclose(found[index], dense[index], atol=1e-8)
    h = 1e-6 * np.random.default_rng(0).normal(size=table.shape) * [1, 1, 1, 0]
    change = (circulant(table + h) - circulant(table - h)) / 2
    assert np.sum(found.d_kernel * h) == pytest.approx(np.sum(dense.d_kernel * change), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("n", [50, 700])
@pytest.mark.parametrize(
    "term",
    [[-1, 0.3, 7, 2], [np.nan, 0.3, 7, 2], [np.inf, 0.3, 7, 2], [1, np.nan, 7, 2], [0, 1, 7, 2]],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_broken_factorisation_is_minus_infinity(solver, n, term):
    t = np.arange(n) / 50
    found = density(solver, [term], np.zeros(1), 0.0, t, data_at(t))
    assert found.value == -np.inf
    assert all(np.isfinite(gradient).all() for gradient in found[1:])
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        SOLVERS[solver]([Kernel(np.array([term], dtype=float))], np.zeros(1), MergedTimes(t, t))


@pytest.mark.parametrize(
    ("kinds", "sampling", "expected"),
    [
        ({None, 4}, "even", "toeplitz"),
        ({0, 1, 2, 3}, "gaps", "kalman"),
        ({2}, "uneven", "kalman"),
        ({4, 5}, "uneven", "banded"),
        ({4, 1}, "gaps", "dense"),
        ({None}, "uneven", "dense"),
    ],
)
def test_auto_picks_the_fastest_exact_solver(kinds, sampling, expected):
    t, noise = SAMPLINGS[sampling]
    assert choose_solver("auto", kinds, t, noise.size == 1) == expected


def test_what_no_solver_serves_is_refused_with_the_cure():
    long = np.arange(5000.0) ** 1.1
    with pytest.raises(ValueError, match=r"only the dense solver.*matern32"):
        choose_solver("auto", {4, 1}, long, True)
    with pytest.raises(ValueError, match="needs one noise level"):
        choose_solver("toeplitz", {2}, EVEN, False)
    with pytest.raises(ValueError, match="needs Matérn"):
        choose_solver("kalman", {4}, EVEN, True)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 6))
def test_trials_in_lockstep_match_the_dense_density_and_kalmans_gradient(seed, count):
    rng = np.random.default_rng(seed)
    tables = rng.uniform(0.05, 3, (count, 4, 4))
    tables[..., 3] = rng.integers(4, size=4)
    t, y = rng.uniform(0.01, 0.2, (count, 1)) * np.arange(30), rng.standard_normal((count, 30))
    noise, offsets = rng.uniform(0.01, 1, (count, 1)), rng.standard_normal(count)
    lengths, found = rng.integers(2, 31, count), []
    for solver in (SOLVERS["toeplitz"], SOLVERS["kalman"]):
        summary = independent_trials.summarise(solver, t, y, lengths)
        found.append(
            independent_trials.log_density(solver, tables, noise, offsets, t, y, summary, True)
        )
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)
    expected = 0
    for k, n in enumerate(lengths):
        matrix = table_kernel(tables[k], t[k, :n, None] - t[k, :n]).real + noise[k] * np.eye(n)
        expected += stats.multivariate_normal(cov=matrix).logpdf(y[k, :n] - offsets[k])
    assert found[0].value == pytest.approx(expected, rel=1e-9)
