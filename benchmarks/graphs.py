"""Why graphs are not left to PyTensor: a fit's log-density, and the kernel's table of terms."""

import time
from collections.abc import Callable

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import pm_cgpr as cg
from benchmarks.timing import race
from pm_cgpr.cov.numeric import PointFunction
from pm_cgpr.cov.table import term_table
from pm_cgpr.families.spectra import median_point
from pm_cgpr.graph import Evaluator
from pm_cgpr.inference.density import Density
from pm_cgpr.results.fit import state_of

if __name__ == "__main__":
    t = np.arange(320) / 160
    y = np.cos(20 * np.pi * t) + np.random.default_rng(0).normal(0, 0.5, len(t))
    fit = cg.fit(y, 160, band=(8, 13), method="laplace", random_seed=1, progressbar=False)
    model = fit.model
    inputs, logp = model.value_vars, model.logp()
    outputs = [logp, *pt.grad(logp, inputs)]
    point = [np.float64(model.initial_point()[x.name]) for x in inputs]

    def of_inputs(function: Callable) -> Callable:
        return lambda: function(*point)

    def tape() -> Callable:
        density, vector = Density(model), np.array(point)
        return lambda: density(vector)

    makers = {
        "tape, as a fit uses it": tape,
        "PyTensor, interpreted": lambda: of_inputs(
            pytensor.function(inputs, outputs, mode=Mode("py", "merge"))
        ),
        "PyTensor, Numba": lambda: of_inputs(pytensor.function(inputs, outputs, mode="NUMBA")),
    }
    calls, waits = [], []
    for make in makers.values():
        start = time.perf_counter()
        calls.append(make())
        calls[-1]()
        waits.append(time.perf_counter() - start)
    each = race(*calls)
    for name, wait, call in zip(makers, waits, each, strict=True):
        print(
            f"{name:24} first value after {wait:6.2f} s; a call takes {call / each[0]:6.1f} times"
        )

    observation = state_of(fit).model.observation
    table = term_table(observation.signal + observation.background, real_part_only=True)
    typical = median_point(state_of(fit).posterior)
    named = PointFunction([table], typical).inputs
    values = [np.float64(typical[x.name]) for x in named]
    written_out = Evaluator(named, [table])
    plain = pytensor.function(named, [table], mode=Mode("py", "merge"))
    ours, theirs = race(lambda: written_out(*values), lambda: plain(*values))
    print(f"The table, written out as Python: {theirs / ours:.1f} times faster than interpreted")
