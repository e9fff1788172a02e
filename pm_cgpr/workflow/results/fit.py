"""The result of `fit`."""

import os
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pm_cgpr.compat import inference_data
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.workflow.inference.evidence import Evidence, log_evidence
from pm_cgpr.workflow.model.building import RhythmModel
from pm_cgpr.workflow.results import report
from pm_cgpr.workflow.results.diagnostics import convergence
from pm_cgpr.workflow.results.parameters import columns, reported
from pm_cgpr.workflow.results.pointwise import log_likelihood, observed_data
from pm_cgpr.workflow.results.rhythm import Rhythm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS = 400


def _figures() -> ModuleType:
    from pm_cgpr.workflow.results import figures  # matplotlib loads only when it is needed

    return figures


class Fit:
    """A fitted rhythm. `pm_cgpr.fit` makes it.

    Attributes
    ----------
    idata
        The hyperparameters' draws, in the form that the installed ArviZ expects.
    model : pymc.Model
    warnings : tuple of str
        The reasons to doubt this fit, if there are any.
    """

    def __init__(
        self,
        model: RhythmModel,
        posterior: xr.Dataset,
        stats: xr.Dataset | None,
        seed: int,
        progressbar: bool,
    ) -> None:
        self.model: pm.Model = model.model
        self.warnings: tuple[str, ...] = ()
        self._model, self._seed, self._progressbar = model, seed, progressbar
        self._recording, self._posterior = model.settings.recording, posterior
        self._sampled, self._rhythm = stats is not None, Rhythm(model, posterior)
        self._last_bands: dict[tuple, xr.Dataset] = {}
        self._known_evidence: Evidence | None = None
        groups = {"posterior": posterior, "observed_data": observed_data(self._recording)}
        if stats is not None:
            groups["sample_stats"] = stats
        if model.deviations:
            data = [x for own in model.deviations for x in (own.precision, own.pull)]
            values = {x.name: ("trial", x.get_value()) for x in data}
            groups["constant_data"] = xr.Dataset(values, {"trial": posterior["trial"]})
        self.idata = inference_data(groups)

    def _seed_from(self, random_seed: Any) -> int:
        if random_seed is None:
            return self._seed
        return int(np.random.default_rng(random_seed).integers(2**63))

    def _in_users_time(self, dataset: xr.Dataset) -> xr.Dataset:
        if (clock := self._recording.clock).dtype is None:
            return dataset
        return dataset.assign_coords(time=clock.to_user(dataset["time"].values))

    def latent(
        self, draws: int = DRAWS, *, t: Any = None, trial: Any = None, random_seed: Any = None
    ) -> xr.Dataset:
        """Joint draws of the rhythm, each under another draw of the hyperparameters.

        Parameters
        ----------
        draws : int
            The number in all. They keep their chains if it divides among them.
        t : array, optional
            Other times than the recording's.
        trial : optional
            The label of one trial, or a list. All by default.
        random_seed : optional
            The fit's own by default, so that a second call gives the same draws.

        Returns
        -------
        xarray.Dataset
            `amplitude`, `frequency`, `phase`, `real` and `imag` over (chain, draw, time), with
            `trial` and `rhythm` where there are several. For the periodic kernel these are the
            fundamental's, and `waveform` has the harmonics too. Across the trials of each
            condition there are `mean_amplitude` and `itpc`, the inter-trial phase coherence.
        """
        seed = self._seed_from(random_seed)
        return self._in_users_time(self._rhythm.latent(draws, t, trial, seed, self._progressbar))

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
    ) -> xr.Dataset:
        """`pm_cgpr.bands` of `latent`, with `bound` for chain and draw, in bounded memory."""
        return self._in_users_time(
            self._bands(prob, kind, simultaneous, t, trial, draws, random_seed)
        )

    def _bands(
        self,
        prob: float,
        kind: str = "eti",
        simultaneous: bool = False,
        t: Any = None,
        trial: Any = None,
        draws: int = DRAWS,
        random_seed: Any = None,
    ) -> xr.Dataset:
        check_interval(prob, kind, simultaneous)
        interval: dict[str, Any] = {"prob": prob, "kind": kind, "simultaneous": simultaneous}
        arguments = draws, t, trial, self._seed_from(random_seed), self._progressbar
        if t is not None or trial is not None or random_seed is not None:
            return self._rhythm.bands(*arguments, **interval)
        if (key := (draws, *interval.values())) not in self._last_bands:  # `plot` asks again
            self._last_bands = {key: self._rhythm.bands(*arguments, **interval)}
        return self._last_bands[key].copy(deep=True)

    @cached_property
    def _checks(self) -> pd.DataFrame | None:
        if not self._sampled:
            return None
        names = reported(self._posterior, (name for name, _ in self._model.priors))
        return convergence(columns(self._posterior, names))

    def summary(self, prob: float = 0.9, *, kind: str = "eti") -> pd.DataFrame:
        """Each hyperparameter's median, interval, unit, diagnostics and prior."""
        return report.summarise(self._model, self._posterior, self._checks, prob, kind)

    def compute_log_likelihood(self, by: str = "sample", draws: int | None = None) -> Any:
        """Put a `log_likelihood` group in `idata` for `az.loo` and `az.compare`, and return it.

        Parameters
        ----------
        by : {"sample", "trial"}
            The exact density of each sample given all the others, or that of each trial.
        draws : int, optional
            Fewer than the posterior has, to save time and memory.
        """
        self.idata["log_likelihood"] = self._log_likelihood(by, draws)
        return self.idata

    def _require_normal(self) -> None:
        if self._model.sites:
            raise ValueError(
                f"A fit with likelihood={self._model.settings.likelihood!r} cannot be compared "
                "soundly: its likelihood is approximated for its own kernel, and has no constant "
                "that another shares. Only fits with likelihood='normal' can."
            )

    def _log_likelihood(self, by: str, draws: int | None) -> xr.Dataset:
        self._require_normal()
        arguments = self._recording, self._rhythm.posterior, self._posterior
        return log_likelihood(*arguments, by, draws, self._progressbar)

    def _evidence(self) -> Evidence:
        self._require_normal()
        if self._known_evidence is None:
            self._known_evidence = log_evidence(self._model, self._posterior, self._seed)
        return self._known_evidence

    def plot(self, window: Any = None, *, prob: float = 0.9, trial: Any = None) -> "Figure":
        """The data with the rhythm, then amplitude, frequency and phase with their bands.

        `window` is (start, end) in the recording's time. If it holds too many cycles to see, a
        close-up stands beside it. Of trials, it shows the mean amplitude and the inter-trial phase
        coherence, unless `trial` names one.
        """
        return _figures().bands(self, window, prob, trial)

    def plot_spectrum(self, *, prob: float = 0.9, trial: Any = None) -> "Figure":
        """The fitted spectra of rhythm and background, over the data's periodogram."""
        return _figures().spectrum(self, prob, trial)

    def plot_kernel(self, *, trial: Any = None) -> "Figure":
        """The rhythm's kernel at the posterior median: real part, imaginary part and spectrum."""
        return _figures().kernel(self, trial)

    def plot_trials(self, *, prob: float = 0.9) -> "Figure":
        """Each trial's centre frequency, coherence time and scale beside the population's."""
        return _figures().trial_values(self, prob)

    def plot_density(self, *, trial: Any = None) -> "Figure":
        """The density of amplitude against frequency, over draws, times and trials."""
        return _figures().density(self, trial)

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF file for `pm_cgpr.load` and for ArviZ. It replaces any that is there."""
        from pm_cgpr.io.netcdf import write_atomically
        from pm_cgpr.workflow.results.storage import to_bytes

        write_atomically(Path(path), to_bytes(self))

    def __reduce__(self) -> tuple:
        from pm_cgpr.workflow.results.storage import from_bytes, to_bytes

        return from_bytes, (to_bytes(self), "The fit", self._progressbar)

    def __repr__(self) -> str:
        sizes = self._posterior.sizes
        method = f"{self._posterior.attrs['method']}, {sizes['chain']} × {sizes['draw']} draws"
        table = report.summarise(self._model, self._posterior, self._checks, 0.9, "eti", False)
        return report.describe(self._model, table, method, self.warnings)
