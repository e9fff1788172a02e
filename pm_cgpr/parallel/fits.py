"""The result of `fit_many`."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pm_cgpr.errors import check_choice
from pm_cgpr.io.names import name_index

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes
    from pm_cgpr.results.fit import Fit

_RHYTHM = r"^(?:population_|mean_)?(?:center_frequency|coherence_time|scale)(?:_contrast)?(?:\[|$)"


class Fits(dict[Any, "Fit"]):
    """Fits by name, in the order given, as `fit_many` returns them.

    Attributes
    ----------
    errors : dict
        Why each missing channel failed.

    Examples
    --------
    >>> import mne, numpy as np, pm_cgpr as cg
    >>> y = np.cos(0.6 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.5, (3, 200))
    >>> raw = mne.io.RawArray(y, mne.create_info(["O1", "O2", "Fz"], 100, "eeg"), verbose=False)
    >>> fits = cg.fit_many(raw, band=(8, 13), noise="white", method="laplace", progressbar=False)
    """

    errors: dict[Any, str]
    info: Any = None  # MNE's, if the data had one

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """A row for each channel, those that failed included.

        Parameters
        ----------
        prob : float
            The probability within each interval.

        Returns
        -------
        pandas.DataFrame
            The median of each of the rhythm's hyperparameters, with `_lower` and `_upper`; of
            trials, the population's. `warnings` holds the channel's, or why it failed.

        Examples
        --------
        >>> fits.summary()["center_frequency"].round().tolist()
        [10.0, 10.0, 10.0]
        """
        from pm_cgpr.results.fit import summary_without_trials

        rows: dict[Any, dict[str, Any]] = {}
        for name, fit in self.items():
            table = summary_without_trials(fit, prob).filter(regex=_RHYTHM, axis=0)
            rows[name] = {
                str(parameter).removeprefix("population_") + suffix: row[column]
                for parameter, row in table.iterrows()
                for column, suffix in (("median", ""), ("lower", "_lower"), ("upper", "_upper"))
            }
        said = {name: " ".join(fit.warnings) for name, fit in self.items()}
        said |= {name: f"Failed: {message}" for name, message in self.errors.items()}
        table = pd.DataFrame([rows.get(name, {}) for name in said], name_index(said, "channel"))
        return table.assign(warnings=list(said.values()))

    def plot_topomap(
        self, name: str = "scale", *, info: Any = None, axes: "AnyAxes" = None
    ) -> "Figure":
        """One column of `summary` over the scalp, by MNE. Channels with a warning are crossed.

        Parameters
        ----------
        name : str
            The column.
        info : mne.Info, optional
            With the sensors' places. By default the data's own, or else the 10-05 system's.
        axes : matplotlib Axes, optional
            One to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fits.plot_topomap("scale")
        """
        from pm_cgpr.plots.topomap import plot_topomap

        table = self.summary().iloc[: len(self)]  # those that failed come last
        check_choice("name", name, list(table.columns[:-1]))
        units = next(iter(self.values())).summary()["unit"]
        own = units[
            units.index.str.contains(
                name.removesuffix("_lower").removesuffix("_upper").partition("[")[0]
            )
        ]
        return plot_topomap(
            values=table[name].dropna(),
            doubted=table["warnings"] != "",
            info=self.info if info is None else info,
            unit=own.iloc[0] if len(own) else None,
            axes=axes,
        )
