"""The observed variable of a modulated process on the Kalman solver, and its Ops."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from pm_cgpr.compat import gradient_method
from pm_cgpr.cov.modulated import Modulated, path_at, steady
from pm_cgpr.cov.table import term_table
from pm_cgpr.gp.observation import Observation
from pm_cgpr.gp.ops import WRAPPER_VERSION, array_type, check_lengths
from pm_cgpr.solvers import Solver
from pm_cgpr.solvers.kernels.modulation import draw_real_part
from pm_cgpr.solvers.modulated import carriers, independent_series


def _log_density(
    table: np.ndarray,
    paths: np.ndarray,
    noise: np.ndarray,
    offset: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
) -> tuple[np.ndarray, ...]:
    if paths.shape[-1] != (count := t.shape[-1]):
        raise ValueError(f"The warp and the gain must give a value for each of {count} times.")
    check_lengths(t, y, noise)
    if y.ndim == 2:
        found = independent_series.log_density(table, paths, noise, offset, t, y)
    else:
        Solver.summarise(t, y)
        found = carriers.log_density(table, paths, noise, float(offset), t, y)
    return tuple(np.asarray(x, dtype=float) for x in found)


def _simulate(seed: int, table: np.ndarray, paths: np.ndarray, t: np.ndarray) -> np.ndarray:
    rng, out = np.random.default_rng(seed), np.empty(t.shape)
    for k in np.ndindex(t.shape[:-1]):
        out[k] = draw_real_part(table[k], paths[k], t[k], rng)
    return out


@gradient_method
class ModulatedLogDensity(Op):
    """(table, paths, noise, offset, t, y) -> a value, and its gradient in all but t.

    For trials, every input and output has a leading axis of them.
    """

    __props__ = ()

    def routine_for(self, *inputs: np.ndarray) -> Callable:
        table, _, _, _, t, _ = inputs
        return (
            independent_series.routine_for(table, t)
            if t.ndim == 2
            else carriers.log_density_routine
        )

    def is_batched(self, node: Apply, routine: Callable) -> bool:
        return bool(node.inputs[-1].ndim == 2) and routine is carriers.log_density_routine

    def make_node(self, *inputs: Any) -> Apply:
        gradients = [x.type() for x in (*inputs[:4], inputs[5])]
        return Apply(self, inputs, [inputs[3].type(), *gradients])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        for output, result in zip(outputs, _log_density(*inputs), strict=True):
            output[0] = result

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        weight, *others = cotangents
        if any(not isinstance(other.type, DisconnectedType) for other in others):
            raise NotImplementedError("ComplexMarginal has first derivatives only.")
        gradients = [pt.shape_padright(weight, x.ndim - weight.ndim) * x for x in outputs[1:]]
        fixed = grad_not_implemented(self, 4, inputs[4], "The sample times cannot be random.")
        return [*gradients[:4], fixed, gradients[4]]


class SimulateModulated(Op):
    """(seed, table, paths, t) -> a prior draw of the real part."""

    __props__ = ()

    def make_node(self, seed: Any, table: Any, paths: Any, t: Any) -> Apply:
        return Apply(self, [seed, table, paths, t], [t.type()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        seed, table, paths, t = inputs
        outputs[0][0] = _simulate(int(seed), table, paths, t)

    def infer_shape(self, *arguments: Any) -> list:
        return [arguments[-1][3]]  # the input shapes come last in every PyTensor


@register_funcify_default_op_cache_key(ModulatedLogDensity)
def _numba_log_density(op: Op, node: Apply, **_: Any) -> tuple[Callable, int]:
    types = numba.types.Tuple([array_type(x.ndim) for x in node.outputs])

    @numba_njit
    def log_density(table: Any, paths: Any, noise: Any, offset: Any, t: Any, y: Any) -> tuple:
        with numba.objmode(out=types):
            out = _log_density(table, paths, noise, offset, t, y)
        return out

    return log_density, 10 * WRAPPER_VERSION + 3 * node.inputs[-1].ndim


@register_funcify_default_op_cache_key(SimulateModulated)
def _numba_simulate(op: Op, node: Apply, **_: Any) -> tuple[Callable, int]:
    array = array_type(node.outputs[0].ndim)

    @numba_njit
    def simulate(seed: Any, table: Any, paths: Any, t: Any) -> np.ndarray:
        number = seed.item()
        with numba.objmode(result=array):
            result = _simulate(number, table, paths, t)
        return result

    return simulate, 10 * WRAPPER_VERSION + array.ndim


def table_and_paths(observation: Observation) -> tuple[TensorVariable, TensorVariable]:
    """Parts with the same warp and gain share one path."""
    covs = observation.signal + observation.background
    known: list[tuple] = []
    paths, numbers = [], []
    for cov in covs:
        if not isinstance(cov, Modulated):
            numbers.append(0)
            continue
        if (cov.warp, cov.gain) not in known:
            known.append((cov.warp, cov.gain))
            paths.append(pt.stack(path_at(cov, observation.t)))
        numbers.append(1 + known.index((cov.warp, cov.gain)))
    return term_table(list(map(steady, covs)), real_part_only=True, paths=numbers), pt.stack(paths)


def modulated_variable(observation: Observation, name: str, **kwargs: Any) -> TensorVariable:
    is_sorted = observation.is_sorted

    def logp(y: Any, table: Any, paths: Any, white: Any, mean: Any, t: Any) -> TensorVariable:
        y, offset = (y - mean, pt.constant(np.float64(0))) if mean.ndim else (y, mean)
        if not is_sorted:
            order = pt.argsort(t)
            t, y, paths = t[order], y[order], paths[:, :, order]
            white = white if white.broadcastable[0] else white[order]
        return ModulatedLogDensity()(table, paths, white, offset, t, y)[0]

    def dist(table: Any, paths: Any, white: Any, mean: Any, t: Any, size: Any) -> TensorVariable:
        seed, order = pm.Uniform.dist(0.0, 2.0**53).astype("int64"), pt.argsort(t)
        smooth = SimulateModulated()(seed, table, paths[:, :, order], t[order])[pt.argsort(order)]
        return pm.Normal.dist(mean + smooth, pt.sqrt(white))

    table, paths = table_and_paths(observation)
    return pm.CustomDist(
        name,
        table,
        paths,
        observation.white,
        observation.mean,
        observation.t,
        dist=dist,
        logp=logp,
        signature=f"(a,b),(p,q,n),(w),{'(n)' if observation.mean.ndim else '()'},(n)->(n)",
        observed=observation.observed,
        **kwargs,
    )
