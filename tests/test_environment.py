"""Machines and processes that give less than a desktop's Python does."""

import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pm_cgpr import scheduling
from pm_cgpr.data.periodogram import running_median
from pm_cgpr.inference import precompile
from pm_cgpr.inference.other_samplers import sample_by_another


def output_of(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options).strip()


def test_with_nowhere_to_cache_it_compiles_in_memory():
    code = """
import numpy as np
from numba.core import caching

def refuse(self):
    raise PermissionError

caching._CacheLocator.ensure_cache_path = refuse
from pm_cgpr.solvers.kernels import terms
print(terms.is_valid(np.ones((1, 4))))
"""
    assert output_of(code) == "True"


def test_a_quota_limits_the_cores():
    code = """
from loky.backend import context
context._cpu_count_cgroup = lambda cores: 1
from pm_cgpr.threads import usable_cores
print(usable_cores())
"""
    assert output_of(code) == "1"


def test_without_a_writable_home_the_caches_go_elsewhere(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder under it
    settings = {x: y for x, y in os.environ.items() if not x.startswith(("XDG_", "PYTENSOR"))}
    settings |= {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    code = """
import pm_cgpr as cg
cg.cov.Harmonic(1)
import arviz, pytensor
print(pytensor.config.compiledir)
"""
    assert output_of(code, env=settings).startswith(str(tmp_path))
    assert not list(tmp_path.glob("pm-cgpr-*"))


def worker_ids():
    return {x for _, x in scheduling.on_processes(own_id, dict.fromkeys("abc"), 2)}, os.getpid()


def own_id(_):
    return os.getpid()


def test_a_host_program_is_never_started(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/host/bin/qgis")
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr(precompile, "trajectory", Mock(**{"advance.signatures": []}))
    precompile.start()
    assert worker_ids() == ({os.getpid()}, os.getpid())


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["multiprocessing", "concurrent"])
def test_a_pools_worker_does_the_work_itself(pool):
    context = multiprocessing.get_context("spawn")
    if pool == "multiprocessing":
        with context.Pool(1) as workers:
            ids, own = workers.apply(worker_ids)
    else:
        with ProcessPoolExecutor(1, context) as workers:
            ids, own = workers.submit(worker_ids).result()
    assert ids == {own}


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
@pytest.mark.parametrize("tune", [5, 5000])
def test_ctrl_c_stops_another_sampler(sampler, tune):
    calls = itertools.count()

    def density(position):
        if next(calls) == 300:
            os.kill(os.getpid(), signal.SIGINT)
        return -position @ position / 2, -position

    density.size = 2
    mode = Mock(at=lambda x: x, factor=np.eye(2), center=np.zeros(2))
    options = Mock(sampler=sampler, draws=5000, tune=tune, chains=2, progressbar=False)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sample_by_another(Mock(density=density), [mode], options, np.random.default_rng(0))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("size", [3, 7, 33, 101])
def test_running_medians_are_right_for_any_length(size):
    for length in range(1, 2 * size):
        x = np.random.default_rng(length).exponential(size=length)
        for padding, found in (
            ("reflect", running_median(x, size)),
            ("edge", ndimage.median_filter(x, size, mode="nearest")),
        ):
            windows = sliding_window_view(np.pad(x, size // 2, padding), size)
            np.testing.assert_array_equal(found, np.median(windows, axis=1))
