"""The result of `fit_study`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr import polar
from pm_cgpr.errors import check_choice, warn_of
from pm_cgpr.io.names import listing
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.priors.scores import ScoredPrior
from pm_cgpr.results.base import Report, SavedInGroups, detached
from pm_cgpr.studies import effects, saved, stage_two, study_warnings
from pm_cgpr.studies.coherence import coherence
from pm_cgpr.studies.curves import Curves
from pm_cgpr.studies.stage_one import QUANTITIES

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes

Window = tuple[float, float]


class Study(SavedInGroups):
    """A fitted study, as `fit_study` and `load` return it.

    ``print(study)`` shows the design, the effects after the baseline, and any warning.

    Attributes
    ----------
    warnings : tuple of str
        The reasons to doubt this study, if there are any.

    Examples
    --------
    The examples of the methods go on from this study, in which the task halves the rhythm.

    >>> import numpy as np, pm_cgpr as cg
    >>> rng, t = np.random.default_rng(0), np.arange(-100, 100) / 100
    >>> amplitude = 2 - np.arange(40)[:, None] % 2 * (t > 0)
    >>> y = amplitude * np.cos(2 * np.pi * (10 * t + rng.uniform(size=(40, 1))))
    >>> y += rng.normal(size=y.shape)
    >>> options = dict(t=t, band=(8, 13), baseline=(-0.9, -0.2), progressbar=False)
    >>> study = cg.fit_study(y, condition=["rest", "task"] * 20, **options)
    >>> study.warnings
    ()
    """

    kind = "study"

    def __init__(
        self,
        *,
        curves: Curves,
        priors: Mapping[str, ScoredPrior],
        description: saved.Description,
        observed: stage_two.Observed,
        posterior: xr.Dataset,
        warnings: Sequence[str],
    ) -> None:
        self._curves, self._priors, self._description = curves, priors, description
        self._observed, self._posterior, self.warnings = observed, posterior, tuple(warnings)
        self._known_tests: dict[tuple[str, Window], dict[str, effects.Test]] = {}

    @property
    def idata(self) -> Any:
        """The draws of each cell's curves and of their hyperparameters, for ArviZ.

        Each cell's draws are independent of the others', so compare cells with `effects`.

        Examples
        --------
        >>> study.idata["posterior"]["band_change"].dims
        ('chain', 'draw', 'condition', 'time')
        """
        return self._idata

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model of stage two. `pm.sample` gives the same posterior as `idata` holds.

        Examples
        --------
        >>> "band_change" in study.model.named_vars
        True
        """
        return stage_two.pymc_model(self._observed, self._priors)

    def bands(self, prob: float = 0.9, *, simultaneous: bool = False) -> xr.Dataset:
        """The median and a band for the population's curves in each cell.

        Parameters
        ----------
        prob : float
            The probability that the band holds the value at any one time.
        simultaneous : bool
            Widen each band but that of `itpc` until it holds the cell's whole curve.

        Returns
        -------
        xarray.Dataset
            Over (bound, condition, time). The times are those of bins, about a cycle long.

            - `band_amplitude`: of all that passes the filter, in the unit of the data;
            - `band_change`: that, over its mean in the baseline;
            - `amplitude_change`: the same for the rhythm alone;
            - `background_change`: the same for the background, from the band's flanks;
            - `itpc`: the inter-trial phase coherence. `itpc_chance`, which has no bounds, is its
              level by chance for the trials that there are at each time.

            Without a baseline there are no changes.

        Examples
        --------
        >>> change = study.bands()["amplitude_change"].sel(bound="median", condition="task")
        >>> round(float(change.sel(time=slice(0.3, 0.8)).mean()), 1)
        0.5
        """
        check_interval(prob, "eti")
        draws = self._posterior
        names = [x for x in ("band_amplitude", *stage_two.CHANGES.values()) if x in draws]
        found = polar.bands(draws[names], prob, simultaneous=simultaneous)
        found = found.assign({x: found[x].clip(0) for x in names}).assign(
            coherence(self._curves, prob)
        )
        for name, unit in (
            ("band_amplitude", self._description.unit),
            ("time", self._description.time_unit),
        ):
            found[name].attrs |= {"units": unit} if unit else {}
        return detached(found)

    def _window(self, window: Any) -> Window:
        curves = self._curves
        first, last = curves.bins.edges[[0, -1]].tolist()
        if window is not None:
            found = curves.bins.stretch(window, "window", self._description.limits)
        elif curves.baseline is None:
            found = first, last
        else:  # before the baseline, if that comes last
            start, end = curves.baseline
            found = (end, last) if last - end > 0.1 * (start - first) else (first, start)
        if not curves.weights(np.array([found])).any():
            raise ValueError("Some cell has no samples in that window. Move or widen it.")
        return found

    def _tests(self, of: str, window: Window) -> dict[str, effects.Test]:
        if (key := (of, window)) not in self._known_tests:
            self._known_tests[key] = effects.tests(self._curves, of, window, self._description.seed)
        return self._known_tests[key]

    def _warnings_of(self, of: str, window: Window) -> list[str]:
        curves, found = self._curves, list[str]()
        if of == "band" and curves.baseline:
            found += study_warnings.unequal_strengths(curves, self._description.seed)
        if of == "rhythm":
            weights = curves.weights(np.array([window]))[0]
            found += study_warnings.faint_rhythm(curves) or study_warnings.vanishing_rhythm(
                curves, weights
            )
        if of != "background":
            found += study_warnings.changing_background(
                curves, of, self._tests("background", window)
            )
        return found + study_warnings.few_units(curves, self._tests(of, window))

    def _effects(self, window: Window, of: str, prob: float) -> pd.DataFrame:
        curves, tests = self._curves, self._tests(of, window)
        logs = curves.logs_to_estimate(of, curves.weights(np.array([window]))[0])
        rows = {
            term.name: [
                *effects.estimate(curves.design, term, logs, prob),
                tests[term.name].log_bayes_factor,
                tests[term.name].p_value,
            ]
            for term in effects.terms_of(curves)
        }
        columns = ["median", "lower", "upper", "log_bayes_factor", "p_value"]
        table = pd.DataFrame.from_dict(rows, "index", float, columns).rename_axis("term")
        table.attrs = {"window": window, "of": of, "prob": prob}
        return table

    def effects(self, window: Any = None, of: str = "band", *, prob: float = 0.9) -> pd.DataFrame:
        """The size of each term's effect over a window, and a test for one at any time in it.

        Parameters
        ----------
        window : (start, end), optional
            By default, all after the baseline.
        of : {"band", "rhythm", "background"}
            All that passes the filter, which is the most sensitive; or one of its two parts.
        prob : float
            The probability within each interval.

        Returns
        -------
        pandas.DataFrame
            With the row "change", for all cells against their baselines, and then a row for each
            factor, interaction and covariate. Without a baseline there is no "change", and the
            terms are those of the amplitude itself.

            `median`, `lower` and `upper` are log ratios of amplitude: the second level less the
            first, the difference of two such differences, or a slope. They are NaN for a term with
            several degrees of freedom. `log_bayes_factor` and `p_value` are the test's. They allow
            for looking at many times, but not at many terms.

        Warns
        -----
        FitWarning
            Where an effect may have another cause than it seems to.

        Examples
        --------
        >>> table = study.effects(window=(0.2, 0.9), of="rhythm")
        >>> round(float(np.exp(table.loc["condition", "median"])), 1)
        0.5
        """
        check_choice("of", of, QUANTITIES)
        check_interval(prob, "eti")
        window = self._window(window)
        warn_of(self._warnings_of(of, window))
        return self._effects(window, of, prob)

    def plot(
        self, window: Any = None, of: str = "band", *, prob: float = 0.9, axes: "AnyAxes" = None
    ) -> "Figure":
        """Each cell's change from its baseline, and below that what `effects` finds, and when.

        Parameters
        ----------
        window, of, prob
            As in `effects`. A term is marked if its `p_value` is under 1 - `prob`.
        axes : matplotlib Axes, optional
            One for each channel, and then one for the effects, to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = study.plot()
        """
        from pm_cgpr.plots.study import plot_study

        check_choice("of", of, QUANTITIES if self._curves.baseline else ["band"])
        curves, description, window = self._curves, self._description, self._window(window)
        name = stage_two.CHANGES[of] if curves.baseline else "band_amplitude"
        of_the_default = self._warnings_of("band", self._window(None))
        warnings = [x for x in self.warnings if x not in of_the_default] + self._warnings_of(
            of, window
        )
        tests = self._tests(of, window)
        return plot_study(
            band=self.bands(prob)[name],
            channels=description.channels,
            effects=self._effects(window, of, prob),
            found={
                x: y.where > y.where.max() / 2 for x, y in tests.items() if y.p_value < 1 - prob
            },
            edges=curves.bins.edges,
            baseline=curves.baseline,
            title=f"{self._band_in_words()}; {self._data_in_words()}",
            warnings=list(dict.fromkeys(warnings)),
            axes=axes,
        )

    def _band_in_words(self) -> str:
        low, high = self._description.band
        return f"{low:g} to {high:g} {self._frequency_unit}"

    @property
    def _frequency_unit(self) -> str:
        unit = self._description.time_unit
        return "Hz" if unit == "s" else f"cycles/{unit or 'time unit'}"

    def _data_in_words(self) -> str:
        trials = f"{self._curves.trial_counts.sum() // len(self._description.channels)} trials"
        subjects = self._curves.design.subjects
        return f"{len(subjects)} subjects, {trials}" if subjects else trials

    def _report(self) -> Report:
        curves, description, window = self._curves, self._description, self._window(None)
        unit, (first, last) = description.time_unit or "", description.limits
        data = f"{self._data_in_words()}, from {first:.4g} to {last:.4g} {unit}"
        heading = [("Data", f"{listing(description.channels)}: {data}".removeprefix(": "))]
        heading += [("", note) for note in description.notes]
        for factor in curves.design.factors:
            place = ", within subjects" if factor.is_within else ", between subjects"
            text = f"{factor.name}: {listing(factor.levels)}{place * bool(curves.design.subjects)}"
            heading.append(("Factor", text))
        centers = " to ".join(dict.fromkeys(f"{x:.3g}" for x in description.centers))
        heading.append(("Band", f"{self._band_in_words()}, with filters centred at {centers}"))
        when = study_warnings.when_locked(curves, description.time_unit)
        removed = (
            f"each cell's mean waveform is removed {when}"
            if when
            else "removed where found, and none was"
        )
        heading.append(("Evoked", removed if description.remove_evoked else "not removed"))
        heading += [("Prior", f"{name}: {x.description}") for name, x in self._priors.items()]
        span = f"{window[0]:.3g} to {window[1]:.3g} {unit}".strip()
        against = " against {:.3g} to {:.3g}".format(*curves.baseline) if curves.baseline else ""
        heading.append(
            (
                "Effects",
                f"log ratios of the band's amplitude, {span}{against}",
            )
        )
        rows = [["", "median", "5%", "95%", "log BF", "p"]]
        for name, row in self._effects(window, "band", 0.9).iterrows():
            sizes = ["" if np.isnan(x) else f"{x:.3g}" for x in row.iloc[:3]]
            rows.append(
                [str(name), *sizes, f"{row['log_bayes_factor']:.1f}", f"{row['p_value']:.2g}"]
            )
        return Report(heading=heading, rows=rows)

    def _groups(self) -> dict[str, xr.Dataset]:
        ratios = ("quantity", "condition", "time"), self._observed.ratios
        observed = xr.Dataset({"ratio": ratios}, self._observed.coords)
        return {"posterior": self._posterior, "observed_data": observed}

    def _contents(self) -> tuple[xr.Dataset, dict[str, Any]]:
        return saved.encode(self._curves, self._priors, self._description)

    @classmethod
    def _restored(cls, groups: Mapping[str, xr.Dataset], stored: Mapping[str, Any]) -> Self:
        curves, priors, description = saved.decode(groups["constant_data"], stored)
        return cls(
            curves=curves,
            priors=priors,
            description=description,
            observed=stage_two.Observed.of(curves),
            posterior=groups["posterior"],
            warnings=stored["warnings"],
        )


def with_its_own_warnings(study: Study) -> Study:
    """Adds those about the effects that it prints."""
    curves, description = study._curves, study._description
    study.warnings += (
        *study_warnings.faint_rhythm(curves),
        *study_warnings.evoked_response(curves, description.remove_evoked, description.time_unit),
        *study._warnings_of("band", study._window(None)),
    )
    return study
