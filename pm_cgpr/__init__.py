"""Posterior bands for the amplitude, phase and frequency of a rhythm."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pm_cgpr import cov
    from pm_cgpr.errors import FitWarning
    from pm_cgpr.gp import ComplexLatent, ComplexMarginal
    from pm_cgpr.io.reading import read
    from pm_cgpr.plots.any_bands import plot_bands
    from pm_cgpr.polar import bands
    from pm_cgpr.workflow.comparison import compare, plot_compare
    from pm_cgpr.workflow.fitting import fit
    from pm_cgpr.workflow.own.background import background
    from pm_cgpr.workflow.own.checking import check
    from pm_cgpr.workflow.own.sampling import sample
    from pm_cgpr.workflow.parallel.many import fit_many
    from pm_cgpr.workflow.results.fit import Fit
    from pm_cgpr.workflow.results.storage import load

__version__ = "0.1.0"
__all__ = [
    "ComplexLatent",
    "ComplexMarginal",
    "Fit",
    "FitWarning",
    "background",
    "bands",
    "check",
    "compare",
    "cov",
    "fit",
    "fit_many",
    "load",
    "plot_bands",
    "plot_compare",
    "read",
    "sample",
]

# Names load on first use: PyMC takes seconds to import, and the command line must not wait.
_HOMES = {
    "ComplexLatent": "gp",
    "ComplexMarginal": "gp",
    "Fit": "workflow.results.fit",
    "FitWarning": "errors",
    "background": "workflow.own.background",
    "bands": "polar",
    "check": "workflow.own.checking",
    "compare": "workflow.comparison",
    "fit": "workflow.fitting",
    "fit_many": "workflow.parallel.many",
    "load": "workflow.results.storage",
    "plot_bands": "plots.any_bands",
    "plot_compare": "workflow.comparison",
    "read": "io.reading",
    "sample": "workflow.own.sampling",
}
_MODULES = ("baselines", "cov", "datasets", "simulate")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"pm_cgpr.{name}")
    if name in _HOMES:
        return getattr(import_module(f"pm_cgpr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pm_cgpr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"})
