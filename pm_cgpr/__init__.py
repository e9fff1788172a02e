"""Posterior bands for the amplitude, phase and frequency of a rhythm."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pm_cgpr.environment import provide_cache_folders

if TYPE_CHECKING:
    from pm_cgpr import cov
    from pm_cgpr.comparison import compare, plot_compare
    from pm_cgpr.custom.background import background
    from pm_cgpr.custom.checking import check
    from pm_cgpr.custom.sampling import sample
    from pm_cgpr.errors import FitWarning
    from pm_cgpr.fitting import fit
    from pm_cgpr.gp import ComplexLatent, ComplexMarginal
    from pm_cgpr.io.reading import read
    from pm_cgpr.loading import load
    from pm_cgpr.parallel.many import fit_many
    from pm_cgpr.plots.any_bands import plot_bands
    from pm_cgpr.polar import bands
    from pm_cgpr.results.fit import Fit
    from pm_cgpr.spectra.finding import find_rhythms
    from pm_cgpr.studies.fitting import fit_study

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
    "find_rhythms",
    "fit",
    "fit_many",
    "fit_study",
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
    "Fit": "results.fit",
    "FitWarning": "errors",
    "background": "custom.background",
    "bands": "polar",
    "check": "custom.checking",
    "compare": "comparison",
    "find_rhythms": "spectra.finding",
    "fit": "fitting",
    "fit_many": "parallel.many",
    "fit_study": "studies.fitting",
    "load": "loading",
    "plot_bands": "plots.any_bands",
    "plot_compare": "comparison",
    "read": "io.reading",
    "sample": "custom.sampling",
}
_MODULES = ("baselines", "cov", "datasets", "simulate")

provide_cache_folders()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"pm_cgpr.{name}")
    if name in _HOMES:
        return getattr(import_module(f"pm_cgpr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pm_cgpr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"})
