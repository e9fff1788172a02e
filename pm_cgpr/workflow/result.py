"""The result of `fit`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pm_cgpr.compat import group
from pm_cgpr.polar.intervals import check_interval
from pm_cgpr.workflow import report
from pm_cgpr.workflow.model import RhythmModel
from pm_cgpr.workflow.periodogram import Periodogram
from pm_cgpr.workflow.rhythm import Rhythm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS = 400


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
        idata: Any,
        rhythm: Rhythm,
        warnings: list[str],
        seed: int,
        progressbar: bool,
    ) -> None:
        self.idata, self.warnings = idata, tuple(warnings)
        self.model: pm.Model = model.model
        self._model, self._rhythm, self._seed, self._progressbar = model, rhythm, seed, progressbar
        self._recording = model.settings.recording
        self._last_bands: dict[tuple, xr.Dataset] = {}

    def latent(self, draws: int = DRAWS, *, t: Any = None, random_seed: Any = None) -> xr.Dataset:
        """Joint draws of the rhythm, each under another draw of the hyperparameters.

        Parameters
        ----------
        draws : int
            The number in all. They keep their chains if it divides among them.
        t : array, optional
            Other times than the recording's.
        random_seed : optional
            The fit's own by default, so that a second call gives the same draws.

        Returns
        -------
        xarray.Dataset
            `amplitude`, `frequency`, `phase`, `real` and `imag` over (chain, draw, time). For the
            periodic kernel these are the fundamental's, and `waveform` has the harmonics too.
        """
        seed = self._seed if random_seed is None else random_seed
        return self._rhythm.latent(draws, t, seed, self._progressbar)

    def bands(
        self,
        prob: float = 0.9,
        *,
        kind: str = "eti",
        t: Any = None,
        draws: int = DRAWS,
        random_seed: Any = None,
    ) -> xr.Dataset:
        """`pm_cgpr.bands` of `latent`, over (bound, time), in bounded memory."""
        check_interval(prob, kind)
        seed = self._seed if random_seed is None else random_seed
        if t is not None or random_seed is not None:
            return self._rhythm.bands(prob, kind, draws, t, seed, self._progressbar)
        if (key := (prob, kind, draws)) not in self._last_bands:  # `plot` asks for them again
            self._last_bands = {key: self._rhythm.bands(*key, t, seed, self._progressbar)}
        return self._last_bands[key].copy(deep=True)

    def summary(self, prob: float = 0.9, *, kind: str = "eti") -> pd.DataFrame:
        """Each hyperparameter's median, interval, unit, diagnostics and prior."""
        posterior, sampled = group(self.idata, "posterior"), hasattr(self.idata, "sample_stats")
        return report.summarise(self._model, posterior, prob, kind, sampled)

    def plot(self, window: tuple[float, float] | None = None, *, prob: float = 0.9) -> "Figure":
        """The data with the rhythm, then amplitude, frequency and phase with their bands.

        `window` is (start, end) in the recording's time. If it holds too many cycles to see, a
        close-up stands beside it.
        """
        from pm_cgpr.plots.bands import plot_bands

        recording = self._recording
        median = group(self.idata, "posterior").median()
        frequency, t = float(median["center_frequency"]), recording.times_to_plot(window)
        return plot_bands(
            recording.t + recording.origin,
            recording.y - float(median["offset"]),
            self.bands(prob, t=t),
            frequency,
            lambda times: self.bands(prob, t=times),
        )

    def plot_spectrum(self, *, prob: float = 0.9) -> "Figure":
        """The fitted spectra of rhythm and background, over the data's periodogram."""
        from pm_cgpr.plots.spectrum import plot_spectrum

        check_interval(prob, "eti")
        settings, recording = self._model.settings, self._recording
        highest = min(
            recording.nyquist, (4 if recording.spacing is None else 12) * settings.band[1]
        )
        data = Periodogram.of(recording, highest)
        shown = data.frequency <= highest
        frequency, spectra = self._rhythm.spectra(highest, 100)
        spectra = np.concatenate([spectra, spectra.sum(axis=0, keepdims=True)])
        quantiles = np.quantile(spectra, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=1)
        return plot_spectrum(
            (data.frequency[shown], data.power[shown]),
            (frequency, quantiles),
            settings.band,
            (recording.unit, recording.frequency_unit),
        )

    def plot_kernel(self) -> "Figure":
        """The rhythm's kernel at the posterior median: real part, imaginary part and spectrum."""
        from pm_cgpr.plots.kernel import plot_kernel

        units = self._recording.time_unit, self._recording.frequency_unit
        return plot_kernel(self._rhythm.kernels()[0], None, *units)

    def __repr__(self) -> str:
        posterior = group(self.idata, "posterior")
        chains, draws = posterior["scale"].shape
        method = f"{posterior.attrs['method']}, {chains} × {draws} draws"
        return report.describe(self._model, self.summary(), method, self.warnings)
