"""The results of `find_rhythms`."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr import polar
from pm_cgpr.io.names import name_index
from pm_cgpr.polar.intervals import check_interval, median_and_bounds
from pm_cgpr.results.base import Report, SavedInGroups, interval
from pm_cgpr.spectra import saved
from pm_cgpr.spectra.analysis import LIKELY, MEASURES, Analysis

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes

_WORTH_SHOWING = 0.1
_WIDTHS, _LEAST_REACH, _MOST_REACH = 1.5, 0.15, 0.4  # of a range on each side; over the centre


def _columns(name: str) -> list[str]:
    return (
        [name, "lower", "upper"]
        if name == "center_frequency"
        else [name, f"{name}_lower", f"{name}_upper"]
    )


class Rhythms(SavedInGroups):
    """The rhythms of one recording, as `find_rhythms` and `load` return them.

    ``print(found)`` shows the count, the rhythms, the aperiodic part and any warning.

    Attributes
    ----------
    warnings : tuple of str
        The reasons to doubt this result, if there are any.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import numpy as np, pm_cgpr as cg
    >>> rng, t = np.random.default_rng(0), np.arange(4000) / 200
    >>> y = np.cos(2 * np.pi * 10 * t + np.cumsum(rng.normal(0, 0.1, 4000)))
    >>> y += 2 * cg.simulate.power_law_noise(rng, 4000, exponent=1)
    >>> found = cg.find_rhythms(y, fs=200, band=(2, 45), random_seed=1)
    >>> found.warnings
    ()
    """

    kind = "rhythms"

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.warnings = analysis, tuple(analysis.warnings)

    @property
    def idata(self) -> Any:
        """Draws from all likely models together, for ArviZ.

        They hold `count`, `exponent`, `offset`, `knee`, `white_floor` and the `slope` between the
        last two; and each peak's `center_frequency`, `width`, `power` and `height`.
        A peak is NaN in the draws that lack it,
        and a knee or floor is zero. `model` numbers the models, from the most probable.

        Examples
        --------
        >>> round(float(found.idata["posterior"]["exponent"].median()))
        1
        """
        return self._idata

    @cached_property
    def model(self) -> "pm.Model":
        """The most probable model in PyMC. Its draws in `idata` are those whose `model` is 0.

        Examples
        --------
        >>> "exponent" in found.model.named_vars
        True
        """
        from pm_cgpr.spectra.model import pymc_model

        return pymc_model(self._analysis.whittle, self._analysis.components[0])

    @property
    def count(self) -> pd.Series:
        """The probability of 0, 1, 2, ... rhythms. Harmonics and mains hum are not counted.

        Examples
        --------
        >>> int(found.count.idxmax())
        1
        """
        return pd.Series(self._analysis.count, name="probability").rename_axis("rhythms")

    def summary(self, prob: float = 0.9, *, all_peaks: bool = False) -> pd.DataFrame:
        """A row for each rhythm that is more likely than not, from the lowest frequency up.

        Parameters
        ----------
        prob : float
            The probability within each interval, given that the rhythm is there.
        all_peaks : bool
            Whether to add the doubtful rhythms, and the harmonics.

        Returns
        -------
        pandas.DataFrame
            By `peak`, as in `idata`:

            - `probability`;
            - `center_frequency`, with `lower` and `upper`. That interval is for this recording. A
              person's alpha frequency, say, varies by more from one minute to the next;
            - `width` at half the height, `power` as a variance, and `height` as a multiple of the
              aperiodic part, each with `_lower` and `_upper`;
            - `harmonic_of`, the centre frequency of the fundamental, or NaN.

        Examples
        --------
        >>> found.summary()["center_frequency"].round().tolist()
        [10.0]
        """
        check_interval(prob, "eti")
        posterior, rows = self._analysis.posterior, {}
        for k, candidate in enumerate(self._analysis.candidates):
            is_listed = candidate.kind == "rhythm" and candidate.probability > LIKELY
            if is_listed or (all_peaks and candidate.kind != "outside"):
                found = [
                    median_and_bounds(posterior[x].values[..., k].ravel(), prob) for x in MEASURES
                ]
                lower = candidate.fundamental
                of = (
                    np.nan
                    if lower is None
                    else np.nanmedian(posterior["center_frequency"][..., lower])
                )
                rows[k] = [candidate.probability, *np.concatenate(found), of]
        columns = ["probability", *(x for name in MEASURES for x in _columns(name)), "harmonic_of"]
        return pd.DataFrame.from_dict(rows, "index", float, columns).rename_axis("peak")

    def aperiodic(self, prob: float = 0.9) -> pd.DataFrame:
        """The aperiodic part, averaged over the models.

        Parameters
        ----------
        prob : float
            The probability within each interval.

        Returns
        -------
        pandas.DataFrame
            With `median`, `lower`, `upper` and the `probability` that the spectrum has it, for:

            - `exponent`: the mean fall of power over the band on log axes, knee and floor included;
            - `offset`: log10 of the power that a line with that slope has at a frequency of one;
            - `knee`, the frequency below which the power levels off, and `white_floor`, a power.
              Their intervals are given that there is one.

        Examples
        --------
        >>> round(float(found.aperiodic().loc["exponent", "median"]))
        1
        """
        check_interval(prob, "eti")
        rows = {}
        for name in ("exponent", "offset", "knee", "white_floor"):
            draws = self._analysis.posterior[name].values
            draws = draws if name in ("exponent", "offset") else np.where(draws > 0, draws, np.nan)
            rows[name] = [*median_and_bounds(draws.ravel(), prob), np.isfinite(draws).mean()]
        return pd.DataFrame.from_dict(
            rows, "index", columns=["median", "lower", "upper", "probability"]
        )

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """A band around each likely rhythm, by name, to pass to `fit` as `band`.

        Examples
        --------
        >>> ((low, high),) = found.ranges.values()
        >>> low < 10 < high
        True
        """
        table, description = self.summary(), self._analysis.description
        centers = table["center_frequency"].to_numpy()
        reach = np.clip(
            _WIDTHS * table["width"].to_numpy(), _LEAST_REACH * centers, _MOST_REACH * centers
        )
        limits = [
            description.band[0],
            *(sum(x) / 2 for x in pairwise(centers)),
            description.band[1],
        ]
        lows, highs = (
            np.maximum(centers - reach, limits[:-1]),
            np.minimum(centers + reach, limits[1:]),
        )
        return {
            f"{center:.3g} {description.frequency_unit}": (
                float(f"{low:.4g}"),
                float(f"{high:.4g}"),
            )
            for center, low, high in zip(centers, lows, highs, strict=True)
        }

    def spectrum(self, prob: float = 0.9) -> xr.Dataset:
        """The fitted spectrum and its two parts, as one-sided power per unit of frequency.

        Parameters
        ----------
        prob : float
            The probability within each band.

        Returns
        -------
        xarray.Dataset
            `total`, `rhythm` and `aperiodic`, over (bound, frequency). The peaks are in `rhythm`,
            and any white floor is in `aperiodic`. Both have passed any filter that was found.

        Examples
        --------
        >>> found.spectrum()["rhythm"].dims
        ('bound', 'frequency')
        """
        whittle, parts = self._analysis.whittle, []
        first, last = whittle.binned.frequency[[0, -1]]
        grid = whittle.binned.grid[(whittle.binned.grid >= first) & (whittle.binned.grid <= last)]
        for component in self._analysis.components:
            values = whittle.values(component.form, component.scores)
            passed = whittle.passed(values, grid)
            rhythm = whittle.peaks(component.form, values, grid).sum(axis=1) * passed
            parts.append([rhythm, whittle.power_law(values, grid) * passed + whittle.floor(values)])
        rhythm, aperiodic = np.concatenate(parts, axis=1)[:, None]
        named = {"total": rhythm + aperiodic, "rhythm": rhythm, "aperiodic": aperiodic}
        draws = xr.Dataset(
            {x: (("chain", "draw", "frequency"), y) for x, y in named.items()}, {"frequency": grid}
        )
        found = polar.bands(draws, prob)
        found["frequency"].attrs["units"] = self._analysis.description.frequency_unit
        return found

    def plot(self, *, prob: float = 0.9, axes: "AnyAxes" = None) -> "Figure":
        """The periodogram, the model with its band, the aperiodic part, and each peak.

        Parameters
        ----------
        prob : float
            The probability within each band.
        axes : matplotlib Axes, optional
            One to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = found.plot()
        """
        from pm_cgpr.plots.rhythms import plot_rhythms

        description, peaks = self._analysis.description, self.summary(prob, all_peaks=True)
        exponent = "{} [{}, {}]".format(*interval(*self.aperiodic(prob).loc["exponent"].iloc[:3]))
        verdict = f"{self._count_in_words()}; exponent {exponent}"
        return plot_rhythms(
            periodogram=self._analysis.shown,
            spectrum=self.spectrum(prob),
            peaks=peaks[peaks["probability"] > _WORTH_SHOWING],
            title=": ".join(filter(None, [description.channel, verdict])),
            unit=description.unit,
            warnings=self.warnings,
            axes=axes,
        )

    def _count_in_words(self) -> str:
        count = int(self.count.idxmax())
        return f"{count or 'no'} rhythm{'s' * (count > 1)} (probability {self.count[count]:.2f})"

    def _report(self) -> Report:
        description = self._analysis.description
        unit, (low, high) = description.frequency_unit, description.band
        heading = [("Data", f"{description.channel or ''}: {description.data}".removeprefix(": "))]
        heading += [("", note) for note in description.notes]
        heading.append(("Range", f"{low:.3g} to {high:.3g} {unit}"))
        counts = ", ".join(f"{k} ({x:.2f})" for k, x in self.count.items() if x >= 0.01)
        heading += [
            ("Rhythms", counts),
            ("", "The intervals are for this recording, and not for others of the same source."),
        ]
        rows = [["", "probability", "median", "5%", "95%", "unit", "width", "height"]]
        peaks = self.summary(all_peaks=True)
        for _, row in peaks[peaks["probability"] > _WORTH_SHOWING].iterrows():
            name = (
                "rhythm"
                if np.isnan(row["harmonic_of"])
                else f"harmonic of {row['harmonic_of']:.3g}"
            )
            center = interval(*row[_columns("center_frequency")])
            rows.append(
                [
                    name,
                    f"{row['probability']:.2f}",
                    *center,
                    unit,
                    f"{row['width']:.2g}",
                    f"{row['height']:.3g}",
                ]
            )
        for name, row in self.aperiodic().query(f"probability > {LIKELY}").iterrows():
            chance = "" if name in ("exponent", "offset") else f"{row['probability']:.2f}"
            rows.append(
                [str(name), chance, *interval(*row.iloc[:3]), unit * (name == "knee"), "", ""]
            )
        return Report(heading=heading, rows=rows)

    def _groups(self) -> dict[str, xr.Dataset]:
        binned = self._analysis.whittle.binned
        observed = xr.Dataset(
            {"power": ("frequency", binned.power)}, {"frequency": binned.frequency}
        )
        return {"posterior": self._analysis.posterior, "observed_data": observed}

    def _contents(self) -> tuple[xr.Dataset, dict[str, Any]]:
        return saved.encode(self._analysis)

    @classmethod
    def _restored(cls, groups: Mapping[str, xr.Dataset], stored: Mapping[str, Any]) -> Self:
        return cls(saved.decode(groups, stored))


class RhythmsByChannel(dict[Any, Rhythms]):
    """Each channel's `Rhythms`, by name. `errors` says why each missing channel failed."""

    errors: dict[Any, str]

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """A row for each likely rhythm of each channel, or one row if it has none.

        It has the columns of `Rhythms.summary`, and the channel's most probable `count`, its
        `exponent` and `offset` with their intervals, and its `warnings`.
        """
        tables = {}
        for name, found in self.items():
            table, aperiodic = (
                found.summary(prob).drop(columns="harmonic_of"),
                found.aperiodic(prob),
            )
            table = table.reset_index(drop=True).reindex(range(max(len(table), 1)))
            table.insert(0, "count", found.count.idxmax())
            for part in ("exponent", "offset"):
                table[_columns(part)] = aperiodic.loc[part].iloc[:3].to_numpy()
            tables[name] = table.assign(warnings=" ".join(found.warnings))
        if not tables:
            return pd.DataFrame()
        channels = name_index(tables, "channel").repeat(list(map(len, tables.values())))
        return pd.concat(tables.values()).set_axis(channels)

    def __repr__(self) -> str:
        if not self:
            return repr(self.errors)
        table = self.summary()
        shown = table[
            ["count", "probability", *_columns("center_frequency"), *_columns("exponent")]
        ]
        shown = shown.assign(warnings=[len(self[x].warnings) or "" for x in table.index])
        return shown.to_string(float_format="{:.3g}".format, na_rep="")
