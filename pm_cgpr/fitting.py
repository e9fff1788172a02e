"""One call from a recording to a fit."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pm_cgpr.data.intake import recording_from
from pm_cgpr.errors import warn_of
from pm_cgpr.priors.settings import Settings
from pm_cgpr.request import Request

if TYPE_CHECKING:
    from pm_cgpr.results.fit import Fit


def fit(
    data: Any,
    fs: float | None = None,
    *,
    t: Any = None,
    band: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
    kernel: str | None = "harmonic",
    envelope: str = "learned",
    modulation: str | None = "auto",
    noise: str = "auto",
    yerr: Any = None,
    pooling: str = "partial",
    condition: Any = None,
    subject: Any = None,
    covariates: Any = None,
    locked: bool = False,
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
    sampler: str | None = None,
) -> "Fit":
    """Fit a rhythm and its background to one recording, or to trials.

    Parameters
    ----------
    data : (time,) or (trial, time) array, or a list of trials
        At least 16 real samples, unfiltered, in any unit. NaN or a masked entry is a gap. pandas,
        xarray, and MNE's `Raw` and `Epochs` bring their times and units. A list or dict of
        `Epochs` holds one for each subject.
    fs : float, optional
        The sampling rate. All frequencies are in its unit: cycles per unit of time.
    t : (time,) array, optional
        The sample times, in place of `fs`. They may be uneven, unsorted or repeated. Times within
        1% of a step from an even grid are taken to be that grid.
    band : (low, high), or a dict of them by name, optional
        Bounds on each rhythm's centre frequency, or on its path if it sweeps. It is not a filter.
        By default it lies around the most prominent peak or sweep.
    kernel : {"harmonic", "periodic", None}
        A sinusoidal rhythm, one with harmonics, or the background alone.
    envelope : {"learned", "matern12", "matern32", "matern52", "expquad", "wendland"}
        How smoothly amplitude and phase drift. By default, a learned mix of Matérn 3/2 and 5/2.
    modulation : {"auto", None, "frequency", "amplitude", "both"}
        Whether the rhythm sweeps or comes in bursts. Its frequency, its amplitude or both then
        follow smooth paths, and `band` bounds the frequency's. None is the stationary model.
        "auto" takes paths if the data need them, and sidebands if the rhythm swings regularly.
        ``print(fit)`` says what it chose.
        Trials share their paths within each condition, as a time course around the event.
    noise : {"auto", "ou", "white"}
        A flexible coloured background, Ornstein-Uhlenbeck plus white noise, or white noise alone.
    yerr : float or (time,) array, optional
        The known standard error of each sample, in the unit of the data.
    pooling : {"partial", "complete", "none"}
        Whether the trials' centre frequency, coherence and scale come from a population, are all
        the same, or are unrelated.
    condition : a label for each trial, optional
        Each condition gets its own population and background, and each pair a contrast.
    subject : a label for each trial, or a name from the Epochs' metadata, optional
        Nests the trials in subjects. Each has a background of its own.
    covariates : table, or names from the Epochs' metadata, optional
        Numbers with a row for each trial, or for each subject. Each gets a slope on the centre
        frequency, the coherence and the scale. A Series, table or dict that is labelled by trial
        or subject is matched by those labels, as are `condition` and `subject`.
    locked : bool
        Whether a condition's trials share a component whose phase is locked to the event.
    likelihood : {"normal", "student_t", "bernoulli", "poisson"}
        For data with outliers, of 0 and 1, or of counts. For the last two, the rhythm is in the
        log-odds and in the log of the rate. All three are fitted by expectation propagation.
    priors : dict, optional
        From a name that ``print(fit)`` lists to a distribution, such as ``pm.Normal.dist(10, 1)``,
        or to a number that fixes it. In the units of the data.
    method : {"nuts", "laplace", "prior"}
        Sampling; a Gaussian approximation at the mode, which is quicker and rougher; or draws of
        the prior, to see which rhythms the model allows before it is fitted.
    solver : str
        As in `ComplexMarginal`.
    draws, tune, chains : int
        The draws that each chain keeps, those that it warms up with, and the number of chains.
    random_seed : int or numpy.random.Generator, optional
        Repeats the fit, its draws and its bands. Other data get unrelated draws from one seed.
    progressbar : bool
        Whether to show progress, on standard error.
    unit, time_unit : str, optional
        Labels for results and plots. With `fs`, time is labelled "s" unless you say otherwise.
        Only times in "s" are searched for mains hum.
    picks : optional
        The channel of an MNE object, or the column of a DataFrame.
    decimate : bool
        Whether to lower a rate that is far more than the band needs, like that of audio.
    sampler : {"nutpie", "pymc"}, optional
        Another NUTS than the package's own, for a second opinion. Both are several times slower.

    Returns
    -------
    Fit

    Warns
    -----
    FitWarning
        For each reason to doubt the result. They are kept in `Fit.warnings`.

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> t = np.arange(400) / 100
    >>> y = 2 * np.cos(2 * np.pi * 10 * t) + np.random.default_rng(0).normal(0, 0.5, 400)
    >>> fit = cg.fit(y, fs=100, band=(8, 13), random_seed=1, progressbar=False)
    >>> fit.bands()["amplitude"].sel(time=2.0).values.round()
    array([2., 2., 2.])
    """
    result = fit_quietly(data, Request.among(locals()))
    warn_of(result.warnings)
    return result


def request_from(**options: Any) -> Request:
    """Some keywords of `fit`, checked, with its defaults for the rest."""
    bound = inspect.signature(fit).bind(None, **options)
    bound.apply_defaults()
    return Request.among(bound.arguments)


def fit_quietly(data: Any, request: Request) -> "Fit":
    """`fit`, with the warnings only kept in the result."""
    settings = Settings.build(recording_from(data, request), request.model)

    from pm_cgpr.pipeline import run  # PyMC loads only once the input is known to be good

    return run(settings, request)
