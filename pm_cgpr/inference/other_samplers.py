"""nutpie and PyMC's NUTS, as a second opinion on the package's own sampler.

They run on the same density, in the coordinates in which a mode is standard. Each chain stays near
the mode that it starts in, since neither jumps between modes.
"""

import logging
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply, Op

from pm_cgpr.compat import gradient_method, group
from pm_cgpr.inference.laplace import Mode, possible_starts
from pm_cgpr.inference.modes import Search
from pm_cgpr.request import SamplerOptions

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_TARGET = 0.9  # of the acceptance. One mass matrix has to serve the whole posterior


@gradient_method
class _LogDensityOp(Op):
    """A vector -> the log-density and its gradient."""

    def __init__(self, log_density: LogDensity) -> None:
        self._log_density = log_density

    def make_node(self, vector: Any) -> Apply:
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        value, outputs[1][0] = self._log_density(inputs[0])
        outputs[0][0] = np.asarray(value)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [cotangents[0] * outputs[1]]


@contextmanager
def _without_pymcs_log() -> Iterator[None]:
    """It would name a variable that the user's model does not have."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


class _Interrupted(BaseException):
    """Ctrl-C, under a name that the samplers do not catch."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Both samplers take a KeyboardInterrupt as a request for the draws so far."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def handler(*arguments: Any) -> None:
        try:
            usual(*arguments)
        except KeyboardInterrupt:
            raise _Interrupted from None

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, usual)


def _by_pymc(
    log_density: LogDensity, starts: np.ndarray, options: SamplerOptions, seed: int
) -> Any:
    with pm.Model(model=None), _without_pymcs_log():
        position = pm.Flat("position", shape=starts.shape[1])
        pm.Potential("density", _LogDensityOp(log_density)(position)[0])
        return pm.sample(
            options.draws,
            tune=options.tune,
            chains=options.chains,
            cores=1,
            nuts_sampler="pymc",
            init="adapt_diag",
            initvals=[{"position": start} for start in starts],
            target_accept=_TARGET,
            random_seed=seed,
            progressbar=options.progressbar,
            compute_convergence_checks=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )


def _by_nutpie(
    log_density: LogDensity, starts: np.ndarray, options: SamplerOptions, seed: int
) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def start(chain_seed: int) -> np.ndarray:
        return np.random.default_rng(chain_seed).choice(starts)

    model = from_pyfunc(
        ndim=starts.shape[1],
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *_: lambda position: {"position": np.array(position)},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[starts.shape[1:]],
        expanded_names=["position"],
        make_initial_point_fn=start,
    )
    return nutpie.sample(
        model,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=1,  # each call holds the interpreter lock
        target_accept=_TARGET,
        seed=seed,
        save_warmup=False,
        progress_bar=options.progressbar,
    )


def sample_by_another(
    search: Search, modes: Sequence[Mode], options: SamplerOptions, rng: np.random.Generator
) -> tuple[np.ndarray, xr.Dataset]:
    """As `sample_around`."""
    mode = modes[0]

    def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = search.density(mode.at(position))
        if not np.isfinite(value + gradient.sum()):
            return -np.inf, np.zeros(len(position))
        return value, mode.factor.T @ gradient

    sample = {"nutpie": _by_nutpie, "pymc": _by_pymc}[str(options.sampler)]
    starts = possible_starts(search.density, mode, options.chains, rng)
    with _interruptible():
        found = sample(log_density, starts, options, int(rng.integers(2**31)))
    stats = group(found, "sample_stats")
    renamed = {"logp": "lp", "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}
    stats = stats.rename({old: new for old, new in renamed.items() if old in stats})
    kept = [
        "diverging",
        "energy",
        "lp",
        "tree_depth",
        "n_steps",
        "step_size",
        renamed["maxdepth_reached"],
    ]
    return mode.at(group(found, "posterior")["position"].values), stats[kept].drop_attrs()
