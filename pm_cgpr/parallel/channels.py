"""What a worker does for one channel of `fit_many`. Only plain data travel to it and back."""

import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pm_cgpr.io.results import FIT_FILE, write_report
from pm_cgpr.threads import limit_cores

_PLOTTING = threading.Lock()  # a worker may run several channels in threads


@dataclass(frozen=True)
class Task:
    data: Any
    options: Mapping[str, Any]
    seed: int
    fingerprint: str
    cores: int
    report: bool  # whether to make the tables and the plot too
    shown: Mapping[str, Any] = field(default_factory=dict)  # keywords of `bands` and `plot`


def run(task: Task) -> dict[str, bytes]:
    """The contents of each result file."""
    from pm_cgpr.fitting import fit_quietly, request_from
    from pm_cgpr.results.cycles import table_of_every_trial
    from pm_cgpr.results.fit import state_of, to_bytes

    with limit_cores(task.cores):
        request = request_from(**task.options, random_seed=task.seed, progressbar=False)
        fit = fit_quietly(task.data, request)
        files = {}
        if task.report:
            import matplotlib.pyplot as plt

            bands, cycles = fit.bands(**task.shown), table_of_every_trial(state_of(fit))
            with _PLOTTING, tempfile.TemporaryDirectory() as folder:
                plt.switch_backend("agg")
                figure = fit.plot(**task.shown)
                write_report(Path(folder), bands, fit.summary(), cycles, figure)
                plt.close(figure)
                files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    return files | {FIT_FILE: to_bytes(fit, fingerprint=task.fingerprint)}
