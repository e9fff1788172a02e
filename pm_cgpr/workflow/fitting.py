"""One call from a recording to a fit."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_cgpr.errors import FitWarning, check_choice, check_count
from pm_cgpr.options import METHODS
from pm_cgpr.workflow.recording import Recording
from pm_cgpr.workflow.settings import Settings

if TYPE_CHECKING:
    from pm_cgpr.workflow.result import Fit


def fit(
    data: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | None = None,
    kernel: str = "harmonic",
    envelope: str = "matern32",
    noise: str = "auto",
    yerr: Any = None,
    priors: Mapping[str, Any] | None = None,
    method: str = "nuts",
    solver: str = "auto",
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    random_seed: Any = None,
    progressbar: bool = True,
    unit: str | None = None,
    time_unit: str | None = None,
) -> "Fit":
    """Fit a rhythm and its background to one recording.

    Parameters
    ----------
    data : (time,) array
        NaN is a gap.
    fs, t : float or (time,) array
        The sampling rate or the sample times. Frequencies are in cycles per unit of time.
    band : (low, high), optional
        Bounds on the rhythm's centre frequency. By default, around the most prominent peak.
    kernel : {"harmonic", "periodic"}
        A sinusoidal rhythm, or one with harmonics.
    envelope : {"matern32", "matern12", "matern52", "expquad", "wendland"}
        How smoothly amplitude and phase drift.
    noise : {"auto", "ou", "white"}
        A flexible coloured background, Ornstein-Uhlenbeck plus white noise, or white noise alone.
    yerr : float or (time,) array, optional
        The known standard error of each sample.
    priors : dict, optional
        From a name that ``print(fit)`` lists to a distribution, such as ``pm.Normal.dist(10, 1)``,
        or to a number that fixes it. In the units of the data.
    method : {"nuts", "laplace"}
        Sampling, or a Gaussian approximation at the mode that is quicker and rougher.
    solver, draws, tune, chains, random_seed, progressbar
        As in `ComplexMarginal` and `pm.sample`.
    unit, time_unit : str, optional
        Labels for results and plots. With `fs`, time is labelled "s" unless you say otherwise.

    Warns
    -----
    FitWarning
        For each reason to doubt the result. They are kept in `Fit.warnings`.
    """
    check_choice("method", method, METHODS)
    for name, count in (("draws", draws), ("tune", tune), ("chains", chains)):
        check_count(name, count)
    seed = int(np.random.default_rng(random_seed).integers(2**63))
    recording = Recording.build(data, fs, t, yerr, unit, time_unit)
    settings = Settings.build(recording, band, kernel, envelope, noise, solver)

    from pm_cgpr.workflow.pipeline import run  # PyMC loads only once the input is known to be good

    result = run(settings, priors, method, draws, tune, chains, seed, progressbar)
    for doubt in result.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return result
