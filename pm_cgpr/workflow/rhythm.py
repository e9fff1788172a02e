"""Draws, bands and spectra of the fitted rhythm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from pm_cgpr.cov.numeric import Point
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar import bands
from pm_cgpr.polar.draws import Draws
from pm_cgpr.progress import track
from pm_cgpr.solvers.kernel import Kernel
from pm_cgpr.solvers.spectral import expected_periodogram
from pm_cgpr.workflow.model import RhythmModel
from pm_cgpr.workflow.recording import real_array

# Bands are made a stretch of time at a time, with room for this many draws times samples.
_VALUES_AT_ONCE = 16_000_000
# In a longer recording, a stretch is conditioned on the samples within these margins of it.
_WHOLE_UP_TO = 40_000
_MARGIN_COHERENCE_TIMES, _MARGIN_CYCLES = 12, 30


class Rhythm:
    def __init__(self, model: RhythmModel, posterior: xr.Dataset) -> None:
        self._recording, self._hyperparameters = model.settings.recording, posterior
        signal = model.observation.signal
        self._extra = ("waveform",) if len(signal) > 1 else ()
        self._posterior = Posterior(model.observation, signal, list(map(str, posterior.data_vars)))

    def _times(self, t: Any) -> np.ndarray:
        times = (
            self._recording.all_times if t is None else np.atleast_1d(real_array(t, "t").squeeze())
        )
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise ValueError("t must be a list of finite times, with at least one in it.")
        return times

    def _fill(
        self, store: Draws, points: list[Point], rng: np.random.Generator, samples: slice
    ) -> Iterator[None]:
        def keep(index: int, paths: list[np.ndarray]) -> None:
            extra = {name: np.sum(paths, axis=0)[0].real for name in self._extra}
            store.put(index, paths[0], **extra)

        since = self._recording.since_origin(store.t)
        return self._posterior.draw(points, since, keep, rng, samples)

    def _labelled(self, dataset: xr.Dataset) -> xr.Dataset:
        recording = self._recording
        units = {"frequency": recording.frequency_unit, "phase": "rad", "time": recording.time_unit}
        for name in (*dataset.data_vars, "time"):
            if unit := units.get(str(name), recording.unit):
                dataset[name].attrs["units"] = unit
        return dataset

    def latent(self, draws: int, t: Any, seed: Any, progressbar: bool) -> xr.Dataset:
        chains, points = pick_points(self._hyperparameters, draws)
        store = Draws(draws, self._times(t), self._extra)
        steps = self._fill(store, points, np.random.default_rng(seed), slice(None))
        for _ in track(steps, "Drawing the rhythm", draws, progressbar):
            pass
        return self._labelled(store.dataset(chains))

    def _samples_near(self, times: np.ndarray) -> slice:
        t = self._recording.t
        if len(t) <= _WHOLE_UP_TO:
            return slice(None)
        margin = _MARGIN_COHERENCE_TIMES * float(self._hyperparameters["coherence_time"].max())
        margin += _MARGIN_CYCLES / float(self._hyperparameters["center_frequency"].min())
        first, last = times[[0, -1]] - self._recording.origin
        start, stop = np.searchsorted(t, [first - margin, last + margin])
        return slice(max(start - 16, 0), stop + 16)  # some samples even in a gap or a forecast

    def bands(
        self, prob: float, kind: str, draws: int, t: Any, seed: Any, progressbar: bool
    ) -> xr.Dataset:
        _, points = pick_points(self._hyperparameters, draws)
        times, place = np.unique(self._times(t), return_inverse=True)
        stretches = np.array_split(
            times, min(len(times), 1 + draws * len(times) // _VALUES_AT_ONCE)
        )
        rng, pieces = np.random.default_rng(seed), []

        def steps() -> Iterator[None]:
            for stretch in stretches:
                store = Draws(draws, stretch, self._extra)
                yield from self._fill(store, points, rng, self._samples_near(stretch))
                pieces.append(bands(store.dataset(1), prob, kind))
                del store  # before the next is made

        for _ in track(steps(), "Drawing the bands", draws * len(stretches), progressbar):
            pass
        return self._labelled(xr.concat(pieces, "time").isel(time=place))

    def kernels(self, point: Point | None = None) -> tuple[Kernel, Kernel, float]:
        """The rhythm, the background and the white variance; by default at the median."""
        if point is None:
            point = {str(name): x.values for name, x in self._hyperparameters.median().items()}
        (*rhythm, background), white = self._posterior.kernels(point)
        return Kernel.total(rhythm), background, float(white.mean())

    def spectra(self, highest: float, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and (2, draws, frequencies): the periodograms that rhythm and background
        would give on average. One draw is taken at the posterior median."""
        recording = self._recording
        spacing = recording.spacing or 1 / (8 * highest)
        count = min(round(recording.duration / spacing) + 1, 2**17)
        lags, size = spacing * np.arange(count), fft.next_fast_len(2 * count, real=True)
        points = [None] if draws == 1 else pick_points(self._hyperparameters, draws)[1]
        out = []
        for point in points:
            *kernels, white = self.kernels(point)
            power = [2 * spacing * expected_periodogram(k(lags).real, size) for k in kernels]
            out.append(
                [power[0], power[1] + 2 * white * (recording.spacing or recording.mean_step)]
            )
        frequency = fft.rfftfreq(size, spacing)
        shown = (frequency > 0) & (frequency <= highest)
        return frequency[shown], np.swapaxes(out, 0, 1)[..., shown]
