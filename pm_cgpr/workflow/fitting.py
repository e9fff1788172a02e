"""One call from a recording to a fit."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_cgpr.errors import FitWarning, check_choice, check_count
from pm_cgpr.io.inputs import unpack
from pm_cgpr.options import ENVELOPES, KERNELS, LIKELIHOODS, METHODS, NOISES, POOLINGS, SOLVERS
from pm_cgpr.workflow.data.recording import Recording
from pm_cgpr.workflow.model.likelihoods import LINK_UNITS
from pm_cgpr.workflow.model.settings import Settings

if TYPE_CHECKING:
    from pm_cgpr.workflow.results.fit import Fit


def fit(
    data: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
    kernel: str | None = "harmonic",
    envelope: str = "learned",
    noise: str = "auto",
    yerr: Any = None,
    pooling: str = "partial",
    condition: Any = None,
    likelihood: str = "normal",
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
    picks: Any = None,
    decimate: bool = True,
) -> "Fit":
    """Fit a rhythm and its background to one recording, or to trials.

    Parameters
    ----------
    data : (time,) or (trial, time) array, or a list of trials
        NaN is a gap. pandas, xarray, and MNE's `Raw` and `Epochs` bring their times and units.
    fs, t : float or (time,) array
        The sampling rate or the sample times. Frequencies are in cycles per unit of time.
    band : (low, high), or a dict of them by name, optional
        Bounds on each rhythm's centre frequency. By default, around the most prominent peak.
    kernel : {"harmonic", "periodic", None}
        A sinusoidal rhythm, one with harmonics, or the background alone.
    envelope : {"learned", "matern12", "matern32", "matern52", "expquad", "wendland"}
        How smoothly amplitude and phase drift. By default, a learned mix of Matérn 3/2 and 5/2.
    noise : {"auto", "ou", "white"}
        A flexible coloured background, Ornstein-Uhlenbeck plus white noise, or white noise alone.
    yerr : float or (time,) array, optional
        The known standard error of each sample.
    pooling : {"partial", "complete", "none"}
        Whether the trials' centre frequency, coherence and scale come from a population, are all
        the same, or are unrelated.
    condition : a label for each trial, optional
        Each condition gets its own population and background, and each pair a contrast.
    likelihood : {"normal", "student_t", "bernoulli", "poisson"}
        For data with outliers, of 0 and 1, or of counts. For the last two, the rhythm is in the
        log-odds and in the log of the rate. All three are fitted by expectation propagation.
    priors : dict, optional
        From a name that ``print(fit)`` lists to a distribution, such as ``pm.Normal.dist(10, 1)``,
        or to a number that fixes it. In the units of the data.
    method : {"nuts", "laplace"}
        Sampling, or a Gaussian approximation at the mode that is quicker and rougher.
    solver, draws, tune, chains, random_seed, progressbar
        As in `ComplexMarginal` and `pm.sample`.
    unit, time_unit : str, optional
        Labels for results and plots. With `fs`, time is labelled "s" unless you say otherwise.
    picks : optional
        The channel of an MNE object, or the column of a DataFrame.
    decimate : bool
        Whether to lower a rate of 6 kHz or more, like that of audio, to what the band needs.

    Warns
    -----
    FitWarning
        For each reason to doubt the result. They are kept in `Fit.warnings`.
    """
    result = fit_quietly(**locals())
    for doubt in result.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return result


def check_options(**options: Any) -> None:
    """Those of `fit` that can be checked without the data."""
    choices = {"kernel": KERNELS, "envelope": ENVELOPES, "noise": NOISES, "pooling": POOLINGS}
    choices |= {"method": METHODS, "solver": SOLVERS, "likelihood": LIKELIHOODS}
    for name, value in options.items():
        if name in choices and not (name == "kernel" and value is None):
            check_choice(name, value, choices[name])
        if name in ("draws", "tune", "chains"):
            check_count(name, value)


def fit_quietly(data: Any, **options: Any) -> "Fit":
    """`fit`, with the warnings only kept in the result."""
    bound = inspect.signature(fit).bind(data, **options)
    bound.apply_defaults()
    check_options(**bound.arguments)
    x = SimpleNamespace(**bound.arguments)
    seed = int(np.random.default_rng(x.random_seed).integers(2**63))
    labels = {"condition": x.condition, "unit": x.unit, "time_unit": x.time_unit}
    given = unpack(data, fs=x.fs, t=x.t, picks=x.picks, band=x.band, **labels)
    units, trials = (given.unit, given.time_unit), (given.condition, given.trials)
    events = x.likelihood in LINK_UNITS
    recording = Recording.build(given.values, given.fs, given.t, x.yerr, *units, *trials, events)
    recording = replace(recording, notes=given.notes, clock=given.clock)
    model = x.kernel, x.envelope, x.noise, x.solver, x.pooling
    settings = Settings.build(recording, x.band, *model, x.decimate, x.likelihood)

    from pm_cgpr.workflow.pipeline import run  # PyMC loads only once the input is known to be good

    return run(settings, x.priors, x.method, x.draws, x.tune, x.chains, seed, x.progressbar)
