"""Ranking models of the same data."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pm_cgpr.compat import leave_one_out
from pm_cgpr.contenders import Contender
from pm_cgpr.custom.sampled import Sampled
from pm_cgpr.data.decimation import is_decimated_from
from pm_cgpr.data.recording import Recording
from pm_cgpr.errors import check_choice, warn_of
from pm_cgpr.gp import ComplexMarginal
from pm_cgpr.gp.forecast import Forecasts, Plan
from pm_cgpr.gp.marginal import series_of
from pm_cgpr.gp.pointwise import log_likelihood
from pm_cgpr.gp.posterior import pick_points
from pm_cgpr.io.names import name_index
from pm_cgpr.pipeline import refit
from pm_cgpr.progress import announce
from pm_cgpr.results.fit import Fit, state_of
from pm_cgpr.results.pointwise import observed_data
from pm_cgpr.results.spectral_misfit import spectral_misfits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes

_SCORES = {
    "evidence": "log_evidence",
    "loo": "elpd_loo",
    "loo_trial": "elpd_loo_trial",
    "forecast": "elpd_forecast",
}
_LOO_DRAWS = 1000
# What mending one range would add to a model's log-likelihood. Under that, the priors of a
# further term would cost most of it, and few real recordings are fitted more closely.
_FITS_BADLY = 20.0
_MISFITS_NAMED = 3
_FORECAST_DRAWS, _FORECASTS = (100, 400), 150_000  # the draws are fewer if there are more samples


@dataclass(frozen=True, kw_only=True)
class _Scores:
    """One of each for each model."""

    values: np.ndarray
    errors: np.ndarray
    difference_errors: np.ndarray  # against the best
    reliable: list[bool]
    cure: str

    @staticmethod
    def summed(
        terms: np.ndarray, reliable: list[bool], cure: str, sizes: np.ndarray | None = None
    ) -> "_Scores":
        """From independent (model, term). Terms may be sums of unequal numbers, their `sizes`."""
        values, root = terms.sum(axis=1), np.sqrt(terms.shape[1])
        if sizes is not None:  # a short batch is no surprise
            terms = terms - np.outer(values, sizes / sizes.sum())
        return _Scores(
            values=values,
            errors=root * terms.std(axis=1),
            difference_errors=root * (terms - terms[values.argmax()]).std(axis=1),
            reliable=reliable,
            cure=cure,
        )


def _gain(reference: np.ndarray, other: np.ndarray) -> float | None:
    """a, if other = a × reference + b."""
    if reference.shape != other.shape or np.any(np.isnan(reference) != np.isnan(other)):
        return None
    x, y = (z[~np.isnan(z)] - np.nanmean(z) for z in (reference, other))
    gain = float(x @ y / (x @ x))
    # Single precision may have rounded either, relative to its offset.
    slack = 1e-6 * (np.nanmax(np.abs(other)) + abs(gain) * np.nanmax(np.abs(reference)))
    return gain if gain and np.abs(y - gain * x).max() <= min(slack, 1e-3 * y.std()) else None


def _log_gain(first: tuple[str, Recording], name: str, recording: Recording) -> float:
    """What a sample's log-density gains from being expressed in the first fit's unit."""
    gain = _gain(first[1].y, recording.y)
    if gain is None or _gain(first[1].t, recording.t) is None:
        raise ValueError(
            f"{first[0]!r} and {name!r} are models of different data, so they cannot be compared. "
            "Fit the same samples, with the same gaps, times and filtering. If their bands differ "
            "and print(fit) says that they were decimated, pass decimate=False."
        )
    return float(np.log(abs(gain)))


def _on_the_samples_of(recording: Recording, name: str, fit: Fit) -> Fit:
    """A model that lowered the rate to save time is fitted again, so that the densities compare."""
    state = state_of(fit)
    if not state.model.lowers_the_rate or not is_decimated_from(state.recording, recording):
        return fit
    announce(f"Fitting {name!r} again, at the rate of the others", state.progressbar)
    return refit(state, recording)


def _contenders(fits: Mapping[str, Fit | tuple[ComplexMarginal, Any]]) -> dict[str, Contender]:
    def is_model(entry: object) -> bool:
        return isinstance(entry, Fit) or (isinstance(entry, tuple | list) and len(entry) == 2)

    if not isinstance(fits, Mapping) or not all(map(is_model, fits.values())):
        raise TypeError(
            "compare takes a dict from names to fits or to pairs of a process and its idata, as in "
            "{'default': fit, 'mine': (gp, idata)}."
        )
    if len(fits) < 2:
        raise ValueError("compare needs at least two fits.")
    found, recordings = {}, []
    for name, entry in fits.items():
        if isinstance(entry, Fit):
            state_of(entry).require_comparable()
            recordings.append(state_of(entry).recording)
        else:
            found[name] = Contender.of_own(Sampled.of(series_of(entry[0]), entry[1]))
            recordings.append(found[name].recording)
    finest = max(recordings, key=lambda recording: recording.count)
    for name, entry in fits.items():
        if isinstance(entry, Fit):
            found[name] = Contender.of_fit(_on_the_samples_of(finest, name, entry))
    return {name: found[name] for name in fits}


def _common_warnings(models: Mapping[str, Contender]) -> list[str]:
    messages = []
    if len({"spectral" in model.observation.solvers for model in models.values()}) > 1:
        messages.append(
            "Only some fits use the approximate spectral solver. Use one solver for all."
        )
    cycles = {name: x.settings.span.middle * x.recording.duration for name, x in models.items()}
    # A moving rhythm's band is wide, and may have been found without the user's choosing it.
    of_rhythms = [
        cycles[name] for name, x in models.items() if x.frequency and not x.frequency_moves
    ]
    for name, model in models.items():
        if model.frequency or not model.has_scaled_background or not of_rhythms:
            continue
        if not np.isclose(of_rhythms, cycles[name]).any():
            messages.append(
                f"The background of {name!r} has priors scaled to another band than any rhythm's, "
                "so the two differ in more than the rhythm. Pass it the same band."
            )
    return messages


def _misfit(name: str, model: Contender, is_best: bool) -> tuple[str, list[str]]:
    """Where a model's spectrum is off, and a warning if that casts doubt on the verdict."""
    misfits = spectral_misfits(model.fitted)
    listed = "; ".join(map(str, sorted(misfits[:_MISFITS_NAMED], key=lambda x: x.low)))
    if not is_best:
        # A loser may well lack power that the data have: that is why it lost. But a rhythm with too
        # much has stretched to stand in for something else, so its kernel has had no fair trial.
        misfits = [x for x in misfits if x.is_of_rhythm and x.data_over_model < 1]
    if all(x.gain < _FITS_BADLY for x in misfits):
        return listed, []
    verdict = "wins, but fits badly" if is_best else "fits badly"
    return listed, [
        f"{name!r} {verdict}: it has {listed}. A model that is not among these may beat them all, "
        "and reverse the verdict. Look at plot_spectrum(), and add a term for what is missing."
    ]


def _by_evidence(models: Mapping[str, Contender], gains: np.ndarray) -> _Scores:
    for name, model in models.items():
        if model.obstacle_to_evidence:
            raise ValueError(
                f"{name!r} {model.obstacle_to_evidence}, so it has no evidence to compare. Give it "
                "proper priors and only these data, or use criterion='forecast' or 'loo'."
            )
    found = [model.evidence() for model in models.values()]
    values = (
        np.array([x.value for x in found]) + next(iter(models.values())).recording.count * gains
    )
    errors, best = np.array([x.error for x in found]), values.argmax()
    return _Scores(
        values=values,
        errors=errors,
        difference_errors=np.hypot(errors, errors[best]) * (np.arange(len(models)) != best),
        reliable=[x.reliable for x in found],
        cure="Sample it with NUTS (method='nuts') and more draws.",
    )


def _by_leaving_out(models: list[Contender], gains: np.ndarray, by: str) -> _Scores:
    pairs = []
    for model in models:
        data = observed_data(model.recording)["y"]
        group = log_likelihood(
            data,
            model.fitted.signal,
            model.fitted.draws,
            by=by,
            draws=_LOO_DRAWS,
            progressbar=False,
        )
        pairs.append(leave_one_out(group))
    counts = 1 if by == "sample" else np.sum(~np.isnan(models[0].recording.y), axis=1)
    return _Scores.summed(
        np.array([terms for terms, _ in pairs]) + gains[:, None] * counts,
        reliable=[flag for _, flag in pairs],
        cure=f"Some {by}s move the posterior too far to be left out by weighting.",
    )


def _one_cycle(models: list[Contender]) -> float:
    """Of the slowest rhythm, in the first model's unit of time."""
    with_rhythm = [x for x in models if x.frequency] or models
    cycles = [(x.frequency or x.settings.span.middle) * x.recording.duration for x in with_rhythm]
    return models[0].recording.duration / min(cycles)


def _by_forecasts(models: list[Contender], gains: np.ndarray, horizon: float) -> _Scores:
    plan = Plan.of([t for t, _ in models[0].recording.series()], horizon)
    terms, reliable, errors = [], [], []
    draws = int(np.clip(_FORECASTS // models[0].recording.count, *_FORECAST_DRAWS))
    for model, gain in zip(models, gains, strict=True):
        points = pick_points(model.fitted.draws, draws)[1]
        forecasts = Forecasts(model.observation, model.fitted.signal, list(points[0]), plan)
        scores = forecasts.scores(points)
        terms.append(np.bincount(plan.batches, scores.values + gain))
        errors.append(scores.monte_carlo_error)
        reliable.append(scores.is_reliable and not model.fitted.signal.is_modulated)
    cure = (
        "Its hyperparameters, or its paths, learned too much from the samples that are forecast. "
        "Use the evidence."
    )
    found = _Scores.summed(
        np.array(terms), reliable=reliable, cure=cure, sizes=np.bincount(plan.batches)
    )
    best = found.values.argmax()
    of_differences = np.hypot(errors, errors[best]) * (np.arange(len(models)) != best)
    return replace(
        found,
        errors=np.hypot(found.errors, errors),
        difference_errors=np.hypot(found.difference_errors, of_differences),
    )


def _check_horizon(horizon: object, criterion: str) -> None:
    if horizon is not None and criterion != "forecast":
        raise ValueError("horizon serves only criterion='forecast'. Pass that, or leave it out.")
    if horizon is not None and not (
        isinstance(horizon, numbers.Real) and 0 < float(horizon) < np.inf
    ):
        raise ValueError(f"horizon must be a positive length of time, not {horizon!r}.")


def compare(
    fits: Mapping[str, Fit | tuple[ComplexMarginal, Any]],
    criterion: str = "evidence",
    *,
    horizon: float | None = None,
) -> pd.DataFrame:
    """Rank models of the same data, best first.

    Parameters
    ----------
    fits : dict from a name to a `Fit`, or to ``(gp, idata)``
        A pair is a hand-written model: its `ComplexMarginal`, and the draws of its posterior.
    criterion : {"evidence", "forecast", "loo", "loo_trial"}
        The marginal likelihood; how well each sample is forecast from `horizon` before it; or how
        well each sample, or each trial, is predicted by all the rest.
    horizon : float, optional
        In the first model's unit of time. By default, one cycle of the slowest rhythm.

    Returns
    -------
    pandas.DataFrame
        By name: `rank`; the score, as a natural logarithm, and its standard error `se`; its
        `difference` from the best, with `difference_se`; `warning`, true where it is
        unreliable; and `misfit`, the ranges of frequency where the model's spectrum is far from
        the data's, if any. For the evidence the errors are Monte Carlo errors, `difference` is
        the log Bayes factor, and `probability` is each model's if all were equally likely before.
        For forecasts, the errors include those of Monte Carlo, and ``attrs["horizon"]`` is the
        one that was used.

    Examples
    --------
    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> t = np.arange(100) / 50
    >>> y = np.cos(2 * np.pi * 7 * t) + np.random.default_rng(0).normal(0, 0.5, 100)
    >>> with pm.Model():
    ...     gp = cg.ComplexMarginal(cov_func=cg.cov.Harmonic(pm.Uniform("frequency", 5, 9)))
    ...     _ = gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=0.5)
    >>> none = cg.fit(y, fs=50, band=(5, 9), kernel=None, noise="white", progressbar=False)
    >>> cg.compare({"none": none, "tone": (gp, cg.sample(gp, progressbar=False))}).index[0]
    'tone'
    """
    check_choice("criterion", criterion, _SCORES)
    _check_horizon(horizon, criterion)
    models = _contenders(fits)
    recordings = {name: model.recording for name, model in models.items()}
    first, listed = next(iter(recordings.items())), list(models.values())
    gains = np.array([_log_gain(first, *pair) for pair in recordings.items()])
    if criterion == "evidence":
        scores = _by_evidence(models, gains)
    elif criterion == "forecast":
        horizon = horizon or _one_cycle(listed)
        scores = _by_forecasts(listed, gains, horizon)
    else:
        scores = _by_leaving_out(listed, gains, "sample" if criterion == "loo" else "trial")

    index, values = name_index(models, "name"), scores.values
    table = pd.DataFrame({_SCORES[criterion]: values, "se": scores.errors}, index)
    table["difference"], table["difference_se"] = values - values.max(), scores.difference_errors
    if criterion == "evidence":
        table["probability"] = special.softmax(values)
    table["warning"] = np.logical_not(scores.reliable)
    messages = [f"The score of {x!r} is unreliable. {scores.cure}" for x in index[table["warning"]]]
    misfits = []
    for k, (name, model) in enumerate(models.items()):
        misfit, doubts = _misfit(name, model, is_best=k == values.argmax())
        doubts += [f"The score of {name!r} is unreliable. {x}" for x in model.warnings()]
        if doubts:
            table.iloc[k, -1] = True
        misfits.append(misfit)
        messages += doubts
    table["misfit"] = misfits
    if any(model.settings.is_band_passed for model in listed):
        table["warning"] = True
        messages.append(
            "The verdict is unreliable: the data were filtered to about the band, and filtered "
            "noise is as narrow as a rhythm. Compare fits of the unfiltered recording."
        )
    warn_of(messages + _common_warnings(models))
    table = table.sort_values("difference", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(len(table)))
    if horizon:
        table.attrs["horizon"] = horizon
    return table


def plot_compare(table: pd.DataFrame, *, axes: "AnyAxes" = None) -> "Figure":
    """Each model's distance from the best, with two standard errors.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`.
    axes : matplotlib Axes, optional
        One to draw into.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> y = np.cos(0.6 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.5, 200)
    >>> options = dict(fs=100, band=(8, 13), noise="white", progressbar=False)
    >>> fits = {"rhythm": cg.fit(y, **options), "none": cg.fit(y, kernel=None, **options)}
    >>> figure = cg.plot_compare(cg.compare(fits))
    """
    from pm_cgpr.plots.comparison import plot_comparison

    if not {"difference", "difference_se"} <= set(getattr(table, "columns", ())):
        raise TypeError("plot_compare takes the table that compare returns.")
    return plot_comparison(table, axes)
