"""The result of `fit`."""

from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pm_cgpr.compat import group, group_names
from pm_cgpr.errors import warn_of
from pm_cgpr.families.parameters import reported
from pm_cgpr.inference.evidence import Evidence
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.results import cycles, report, saved
from pm_cgpr.results.assigned import warnings_for, with_draws
from pm_cgpr.results.base import Report, Result, groups_to_save, handed_out, restore_additions
from pm_cgpr.results.fitted import Fitted
from pm_cgpr.results.query import DRAWS, Query
from pm_cgpr.results.state import FitState
from pm_cgpr.results.users_model import users_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes
    from pm_cgpr.tracking.tracker import Tracker


def figures_module() -> ModuleType:
    from pm_cgpr.results import figures  # matplotlib loads only when it is needed

    return figures


class Fit(Result):
    """A fitted rhythm, as `fit` and `load` return it.

    ``print(fit)`` shows the model, its priors, the posterior and any warning. A notebook shows them
    as a table. Where the unit of time is an hour or longer, it gives the period in place of the
    frequency. ``print(f"{fit:period}")`` and ``print(f"{fit:frequency}")`` ask for either.

    Attributes
    ----------
    warnings : tuple of str
        The reasons to doubt this fit, if there are any.

    Examples
    --------
    The examples of the methods go on from these two fits.

    >>> import arviz as az, numpy as np, pymc as pm, pm_cgpr as cg
    >>> rng, t = np.random.default_rng(0), np.arange(200) / 100
    >>> y = np.cos(2 * np.pi * (10 * t + rng.uniform(size=(6, 1)))) + rng.normal(0, 0.5, (6, 200))
    >>> options = dict(fs=100, band=(8, 13), noise="white", random_seed=1, progressbar=False)
    >>> fit = cg.fit(y[0], **options)
    >>> study = cg.fit(y, condition=["a", "b"] * 3, **options)
    >>> fit.warnings
    ()
    """

    def __init__(self, state: FitState, warnings: tuple[str, ...]) -> None:
        self.warnings = warnings
        self._model, self._recording = state.model, state.recording
        self._take(state, {})

    def _take(self, state: FitState, other_groups: dict[str, xr.Dataset]) -> None:
        self._state = state
        self._known_evidence: Evidence | None = None
        self._idata = handed_out(other_groups | state.groups())

    @property
    def idata(self) -> Any:
        """The hyperparameters' draws, as the installed ArviZ's DataTree or InferenceData.

        After ``method="prior"`` they are in the group `prior`. It is a copy: changing its values
        leaves the fit as it is, and attributes, variables and groups that you add are saved.
        Assign other draws of `model` to it, and the summary, the bands, the plots, the warnings
        and the saved file all follow.

        Examples
        --------
        >>> thinned = cg.fit(y[0], **options)
        >>> thinned.idata = thinned.idata.sel(draw=slice(None, None, 2))
        >>> thinned.idata["posterior"].sizes["draw"]
        500
        """
        return self._idata

    @idata.setter
    def idata(self, idata: Any) -> None:
        state = with_draws(self._state, idata, vars(self).get("model", self._model.pymc))
        found = warnings_for(state, self.warnings)
        others = set(group_names(idata)) - {"constant_data"}
        self._take(state, {name: group(idata, name) for name in others})
        self._idata.attrs.update(idata.attrs)
        before, self.warnings = self.warnings, found
        warn_of(message for message in found if message not in before)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model. Its data and its predictive draws carry the recording's times.

        Adding to it changes nothing in the fit, until you sample it and assign the draws to
        `idata`. Its variable `t` counts from the first sample, and cannot be set to other times.

        Examples
        --------
        >>> "center_frequency" in fit.model.named_vars
        True
        """
        return users_model(self._model)

    @property
    def var_names(self) -> list[str]:
        """The variables of `idata` that are worth reading, without those that only serve sampling.

        Examples
        --------
        >>> table = az.summary(fit.idata, var_names=fit.var_names)
        """
        posterior = self._state.posterior
        names = reported(posterior, (name for name, _ in self._model.priors))
        return [x for x in names if np.ptp(posterior[x].values, axis=(0, 1)).any()]

    def _in_users_time(self, dataset: xr.Dataset) -> xr.Dataset:
        if (clock := self._recording.clock).dtype is None:
            return dataset
        return dataset.assign_coords(time=clock.to_user(dataset["time"].values))

    def latent(
        self,
        draws: int = DRAWS,
        *,
        t: Any = None,
        trial: Any = None,
        random_seed: Any = None,
        background: bool = False,
        baseline: Any = None,
        average: Any = None,
        reference_period: Any = None,
        predictive: bool = False,
    ) -> xr.Dataset:
        """Joint draws of the rhythm, each under another draw of the hyperparameters.

        Parameters
        ----------
        draws : int
            The number in all. They keep their chains if it divides among them. Past 2 GB in all
            comes an error.
        t : (time,) array, optional
            Any times, in the recording's unit. They keep their order. By default the recording's,
            sorted and distinct, with those of its gaps.
        trial : label or list of labels, optional
            All trials by default.
        random_seed : int, optional
            The fit's own by default, so that a second call gives the same draws.
        background : bool
            Whether to add `background`: the offset and all that is neither rhythm nor white noise.
        baseline : (start, end), optional
            A stretch of the trials' time. It adds `amplitude_change`, the ratio to its mean: the
            population's, or the trial's own if `trial` is one label.
        average : float or timedelta, optional
            A length of time. Every amplitude and frequency is then a running mean over a window
            of that length, centred on its time and cut short at the ends of the recording. Over
            some ten cycles, the data fix such a mean far better than the value at one instant.
        reference_period : float or timedelta, optional
            It adds `phase_lead`: the unwrapped radians by which the rhythm is ahead of a clock of
            that period. The clock peaks at time zero, which for dates is a midnight in UTC. A
            warning says where the draws disagree on the number of cycles.
        predictive : bool
            Whether to add `y`, the draws of `predict`, and `background`.

        Returns
        -------
        xarray.Dataset
            Over (chain, draw, time), with `trial` and `rhythm` where there are several:

            - `amplitude`, `real` and `imag`, in the unit of the data, without the background;
            - `frequency`, in cycles per unit of time;
            - `phase`, in radians. It is zero at a peak, and rises;
            - for the periodic kernel, where those are the fundamental's, `waveform`: the real part
              with its harmonics.

            For trials, over (chain, draw, condition, time), with `condition` only if there are any:

            - `mean_amplitude` and `itpc`, the inter-trial phase coherence, of these very trials;
            - `population_amplitude`, which allows for how trials and subjects vary, and its
              difference `amplitude_contrast`, which has the dim `contrast` for each pair;
            - with ``locked=True``, `evoked`, `evoked_amplitude` and `induced_amplitude`;
            - with a shared path of frequency, `population_frequency`, which allows for the same.

        Examples
        --------
        >>> latent = fit.latent()
        >>> dict(latent.sizes)
        {'chain': 4, 'draw': 100, 'time': 200}
        >>> power = cg.bands((latent["amplitude"] ** 2).mean("time"))
        """
        query = Query(
            draws=draws,
            t=t,
            trial=trial,
            random_seed=random_seed,
            baseline=baseline,
            average=average,
        )
        found = self._state.rhythm.latent(query, background, predictive)
        return self._in_users_time(cycles.with_lead(self._state, found, trial, reference_period))

    def bands(
        self,
        prob: float = 0.9,
        *,
        kind: str = "eti",
        simultaneous: bool = False,
        t: Any = None,
        trial: Any = None,
        draws: int = DRAWS,
        random_seed: Any = None,
        baseline: Any = None,
        average: Any = None,
        reference_period: Any = None,
    ) -> xr.Dataset:
        """The median and a band for each quantity of `latent`, in bounded memory.

        Parameters
        ----------
        prob : float
            The probability that the band holds the value at any one time.
        kind : {"eti", "hdi"}
            Equal-tailed, or highest-density by ArviZ.
        simultaneous : bool
            Widen each band until it holds the whole curve with that probability. This needs all
            draws in memory.
        t, trial, draws, random_seed, baseline, average, reference_period
            As in `latent`.

        Returns
        -------
        xarray.Dataset
            As from `latent`, with `bound` (lower, median, upper) in place of `chain` and `draw`.

        Examples
        --------
        >>> lower, median, upper = fit.bands()["frequency"]
        >>> median.shape
        (200,)
        >>> study.bands(baseline=(0, 0.5))["amplitude_change"].dims
        ('bound', 'condition', 'time')
        """
        query = Query(
            draws=draws,
            t=t,
            trial=trial,
            random_seed=random_seed,
            baseline=baseline,
            average=average,
        )
        found = self._state.bands(query, prob, kind, simultaneous)
        return self._in_users_time(cycles.with_lead(self._state, found, trial, reference_period))

    def cycles(
        self,
        at: str | float = "peak",
        until: Any = None,
        *,
        prob: float = 0.9,
        trial: Any = None,
        draws: int = DRAWS,
        random_seed: Any = None,
    ) -> pd.DataFrame:
        """A row for each cycle: when it peaked, how long it lasted, and how large it was.

        Parameters
        ----------
        at : "peak", "trough" or float
            The point that marks a cycle; a number is a phase in radians. With harmonics, a peak or
            trough is that of the whole waveform.
        until : time, optional
            The end of the table. A time after the recording adds the cycles to come.
        prob : float
            The probability within each interval, given that the cycle is there.
        trial : label, optional
            Needed for trials.
        draws, random_seed
            As in `latent`.

        Returns
        -------
        pandas.DataFrame
            `probability` is the share of the draws that hold the cycle. `time`, `period` and
            `amplitude` are medians, each with `_lower` and `_upper`. The period runs to the next
            such point. Dated input gives dates and durations. Several rhythms add `rhythm`.

        Examples
        --------
        >>> table = fit.cycles()
        >>> len(table), round(float(table["period"].median()), 2)
        (20, 0.1)
        """
        query = Query(draws=draws, trial=trial, random_seed=random_seed)
        found = cycles.table(self._state, query, at, until, prob)
        warn_of(message for message in self.warnings if "No clear rhythm" in message)
        return found

    def predict(
        self,
        t: Any = None,
        prob: float = 0.9,
        *,
        trial: Any = None,
        draws: int = DRAWS,
        random_seed: Any = None,
    ) -> xr.Dataset:
        """New samples of the data, given the recording: rhythm, offset, background and noise.

        Parameters
        ----------
        t : (time,) array, optional
            Any times, in gaps or ahead. By default the recording's.
        prob : float
            The probability that the band holds a new sample.
        trial, draws, random_seed
            As in `latent`, which gives the draws with ``predictive=True``.

        Returns
        -------
        xarray.Dataset
            `y` over (bound, time), in the unit of the data.

        Examples
        --------
        >>> lower, median, upper = fit.predict([2.0, 2.01, 2.02])["y"]
        >>> bool((lower < upper).all())
        True
        """
        check_interval(prob, "eti")
        query = Query(draws=draws, t=t, trial=trial, random_seed=random_seed)
        return self._in_users_time(self._state.rhythm.predictions(query, prob=prob))

    def tracker(self, prob: float = 0.9, *, adapt: bool = True) -> "Tracker":
        """A causal filter that follows this rhythm in new samples, for closed-loop work.

        Parameters
        ----------
        prob : float
            The probability within each of its bands.
        adapt : bool
            Whether it allows for a drifting offset, artefacts and changes of level. If not, it
            gives the exact posterior given the past, at the fit's typical hyperparameters.

        Returns
        -------
        Tracker

        Examples
        --------
        >>> now = fit.tracker().update(y[1, :100])
        >>> now.phase_lower < now.phase < now.phase_upper
        True
        """
        from pm_cgpr.tracking.building import require_trackable, short_fit_warnings, tracker_of

        state, settings = self._state, self._model.settings
        state.rhythm.require()
        state.require_fitted()
        require_trackable(settings, state.rhythm.posterior, prob)
        warn_of(message for message in self.warnings if "No clear rhythm" in message)
        point, residuals = (
            self._model.typical_point(state.posterior),
            state.residuals if adapt else None,
        )
        warn_of(short_fit_warnings(settings, np.ravel(point["center_frequency"])))
        return tracker_of(settings, state.rhythm.posterior, point, residuals, prob)

    def residuals(self) -> xr.DataArray:
        """Each sample's error of prediction from those before it, over its standard deviation.

        If the model suits the data they are independent and standard normal. They are taken at
        typical hyperparameters, and at the samples that were fitted, after any decimation.

        Returns
        -------
        xarray.DataArray
            Over (time), or (trial, time) with NaN where a trial has no sample.

        Examples
        --------
        >>> round(float(fit.residuals().std()))
        1
        """
        return Fitted.of(self._state).labelled_residuals()

    def summary(self, prob: float = 0.9, *, kind: str = "eti") -> pd.DataFrame:
        """A table of the hyperparameters and the period.

        The intervals are for this recording. A person's alpha frequency, say, varies from one
        recording to the next by more than the interval of `center_frequency`.

        Parameters
        ----------
        prob, kind
            As in `bands`.

        Returns
        -------
        pandas.DataFrame
            By parameter: `median`, `lower`, `upper`, `unit` and `prior`. After NUTS also `r_hat`
            and `ess`, the effective number of draws. After Laplace, `ess` is what the importance
            weights are worth, and `pareto_k` says whether they can be trusted: under 0.7 they can.

        Examples
        --------
        >>> round(float(fit.summary().loc["center_frequency", "median"]))
        10
        """
        return report.summarise(
            self._model, self._state.posterior, self._state.checks, prob=prob, kind=kind
        )

    def compute_log_likelihood(
        self, by: str = "sample", draws: int | None = None, *, predictive: bool = False
    ) -> Any:
        """Put what ArviZ's leave-one-out and power-scaling checks need in `idata`, and return it.

        Parameters
        ----------
        by : {"sample", "trial", "recording"}
            For `az.loo` and `az.compare`, the exact density of each sample given all the others,
            or that of each trial. For `az.psense_summary`, the joint density of the recording,
            which also adds the group `log_prior`.
        draws : int, optional
            Fewer than the posterior has, to save time and memory.
        predictive : bool
            Whether to add ``posterior_predictive["y"]``, with each sample drawn given all the
            others. `az.loo_pit`, `az.loo_r2` and `az.loo_metrics` need these draws.

        Returns
        -------
        idata
            `log_likelihood` holds natural logarithms over (chain, draw, time), (chain, draw,
            trial, time), (chain, draw, trial) or (chain, draw). With gaps in trials, the samples
            lie along one dim, `point`.

        Examples
        --------
        >>> loo = az.loo(fit.compute_log_likelihood(draws=400))
        """
        for name, found in self._state.log_likelihood(by, draws, predictive).items():
            self.idata[name] = found
        return self.idata

    def _evidence(self) -> Evidence:
        self._state.require_comparable()
        if self._known_evidence is None:
            self._known_evidence = self._model.evidence(self._state.posterior, self._state.seed)
        return self._known_evidence

    def plot(
        self,
        window: Any = None,
        *,
        prob: float = 0.9,
        trial: Any = None,
        spectrogram: bool | None = None,
        baseline: Any = None,
        average: Any = None,
        reference_period: Any = None,
        period: bool | None = None,
        axes: "AnyAxes" = None,
    ) -> "Figure":
        """The data with the rhythm, then amplitude, frequency and phase with their bands.

        Past 6 cycles, phase is shown as its lead on the centre frequency, and past 45 a close-up is
        added. A band that is thinner than its line is shown about its median. A drift that dwarfs
        the rhythm is taken out of the data shown.

        Of trials it shows the population's amplitude, its change from any `baseline`, the contrasts
        and the inter-trial phase coherence.

        Parameters
        ----------
        window : (start, end), optional
            In the recording's unit of time.
        prob : float
            The probability within each band.
        trial : label or list of labels, optional
            One label shows that trial as a recording. A list makes those trials the population.
        spectrogram : bool, optional
            Whether to draw one behind the frequency. By default, if that follows a path.
        baseline, average, reference_period
            As in `latent`. With the last, phase is shown as its lead on that clock.
        period : bool, optional
            Whether to show the period in place of the frequency. By default, if the unit of time
            is an hour or longer.
        axes : matplotlib Axes, optional
            Four to draw into, with no close-up; a fifth shows the frequency less its median.
            Trials take one for each panel. Each further rhythm takes another column.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot(window=(0.5, 1))
        >>> figure = study.plot(baseline=(0, 0.5))
        """
        if self._recording.trials and (trial is None or np.ndim(trial)) and not spectrogram:
            if reference_period is not None:
                raise ValueError("Each trial has its own lead on a clock. Name one with trial=.")
            figure = figures_module().population(
                self._state, window, prob, trial, baseline, average, axes
            )
            return self._captioned(figure, axes)
        if baseline is not None:
            raise ValueError("baseline belongs to the population's plot, of several trials.")
        figure = figures_module().bands(
            self._state,
            window=window,
            prob=prob,
            trial=trial,
            spectrogram=spectrogram,
            average=average,
            reference_period=reference_period,
            as_period=self._recording.is_slow if period is None else period,
            axes=axes,
        )
        return self._captioned(figure, axes)

    def _captioned(self, figure: "Figure", axes: "AnyAxes") -> "Figure":
        from pm_cgpr.plots.canvas import add_caption

        return add_caption(figure, axes, self.warnings, self._recording.channel)

    def spectrum(self, prob: float = 0.9, *, trial: Any = None) -> xr.Dataset:
        """The fitted spectrum and its two parts, as one-sided power per unit of frequency.

        It is what the recording's periodogram would be on average, so a peak is never narrower
        than the recording can resolve.

        Parameters
        ----------
        prob : float
            The probability within each band.
        trial : label or list of labels, optional
            The mean over all trials by default.

        Returns
        -------
        xarray.Dataset
            `total`, `rhythm` and `background`, over (bound, frequency).

        Examples
        --------
        >>> round(float(fit.spectrum()["rhythm"].sel(bound="median").idxmax()))
        10
        """
        return Fitted.of(self._state).spectrum(prob, trial)

    def plot_spectrum(
        self, *, prob: float = 0.9, trial: Any = None, axes: "AnyAxes" = None
    ) -> "Figure":
        """The fitted spectra of rhythm and background, over the data's periodogram.

        Parameters
        ----------
        prob : float
            The probability within each band.
        trial : label or list of labels, optional
            All trials by default.
        axes : matplotlib Axes, optional
            One for the surroundings of the band, or two for all frequencies too.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_spectrum()
        """
        figure = figures_module().spectrum(Fitted.of(self._state), prob, trial, axes)
        return self._captioned(figure, axes)

    def plot_residuals(self, *, trial: Any = None, axes: "AnyAxes" = None) -> "Figure":
        """The residuals over time, their spectrum and their distribution, beside what to expect.

        Parameters
        ----------
        trial : label or list of labels, optional
            All trials by default.
        axes : matplotlib Axes, optional
            Three to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_residuals()
        """
        figure = figures_module().residuals(Fitted.of(self._state), trial, axes)
        return self._captioned(figure, axes)

    def plot_kernel(self, *, trial: Any = None, axes: "AnyAxes" = None) -> "Figure":
        """The rhythm's kernel at the posterior median: real part, imaginary part and spectrum.

        Parameters
        ----------
        trial : label or list of labels, optional
            All trials by default.
        axes : matplotlib Axes, optional
            Two to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_kernel()
        """
        figure = figures_module().kernel(self._state, trial, axes)
        return self._captioned(figure, axes)

    def plot_trials(self, *, prob: float = 0.9, axes: "AnyAxes" = None) -> "Figure":
        """Each trial's centre frequency, coherence time and scale beside the population's.

        Parameters
        ----------
        prob : float
            The probability within each band.
        axes : matplotlib Axes, optional
            Three rows to draw into, with a column for each rhythm.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = study.plot_trials()
        """
        figure = figures_module().trial_values(self._state, prob, axes)
        return self._captioned(figure, axes)

    def plot_density(self, *, trial: Any = None, axes: "AnyAxes" = None) -> "Figure":
        """The density of amplitude against frequency, over draws, times and trials.

        Parameters
        ----------
        trial : label or list of labels, optional
            All trials by default.
        axes : matplotlib Axes, optional
            A row for each rhythm and a column for each condition.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_density()
        """
        figure = figures_module().density(self._state, trial, axes)
        return self._captioned(figure, axes)

    def _to_bytes(self) -> bytes:
        return to_bytes(self)

    def __reduce__(self) -> tuple:
        return from_bytes, (to_bytes(self), "The fit", self._state.progressbar)

    def _report(self) -> Report:
        return self._report_by(self._state.posterior.attrs.get("shown_by", "frequency"))

    def _report_by(self, quantity: str) -> Report:
        state = self._state
        lengths = cycles.mean_lengths(state) if quantity == "period" else None
        return report.of_fit(
            self._model, state.posterior, state.checks, quantity == "period", lengths
        )

    def __format__(self, quantity: str) -> str:
        if quantity not in ("period", "frequency"):
            return super().__format__(quantity)
        return self._text_of(self._report_by(quantity))


# What the rest of the package needs of a fit. As methods, these would be public for good.


def state_of(fit: Fit) -> FitState:
    return fit._state


def summary_without_trials(fit: Fit, prob: float) -> pd.DataFrame:
    state = fit._state
    return report.summarise(
        state.model, state.posterior, None, prob=prob, kind="eti", with_trials=False
    )


def evidence_of(fit: Fit) -> Evidence:
    return fit._evidence()


def to_bytes(fit: Fit, **extra: Any) -> bytes:
    """The contents of its file. `extra` joins the specification."""
    contents = saved.Contents(
        state=fit._state,
        groups=groups_to_save(fit._state.groups(), fit.idata),
        attributes=fit.idata.attrs,
        warnings=fit.warnings,
        evidence=fit._known_evidence,
    )
    return saved.encode(contents, extra)


def from_bytes(content: bytes, name: str = "The fit", progressbar: bool | None = False) -> Fit:
    contents = saved.decode(content, name, progressbar)
    fit = Fit(contents.state, contents.warnings)
    fit._known_evidence = contents.evidence
    restore_additions(fit.idata, contents.groups, contents.attributes)
    return fit
