"""Draws and bands of the fitted rhythms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from pm_cgpr.cov.numeric import Point
from pm_cgpr.data.arrays import real_array
from pm_cgpr.errors import MAX_SAMPLES, warn_of
from pm_cgpr.families.base import Model, Refinement
from pm_cgpr.gp.posterior import Posterior, pick_points
from pm_cgpr.polar import bands
from pm_cgpr.polar.draws import Draws
from pm_cgpr.priors.likelihoods import LINK_UNITS
from pm_cgpr.progress import track
from pm_cgpr.results.across import AcrossTrials, baseline_times
from pm_cgpr.results.predictions import new_samples, prediction_warnings
from pm_cgpr.results.query import Plan, Query
from pm_cgpr.results.running_means import RunningMeans
from pm_cgpr.results.stretches import Stretches
from pm_cgpr.seeds import seed_for

# Bands are made a stretch of time at a time, with room for this many draws times samples.
_VALUES_AT_ONCE, _SHARED_VALUES = 16_000_000, 6_600_000
# In a longer recording, a stretch is conditioned on the samples within these margins of it.
_WHOLE_UP_TO = 40_000
_MARGIN_COHERENCE_TIMES, _MARGIN_CYCLES = 12, 30


class Rhythm:
    """Its results have numbers for times."""

    def __init__(
        self,
        model: Model,
        hyperparameters: xr.Dataset,
        *,
        in_batches: bool,
        seed: int,
        progressbar: bool,
    ) -> None:
        self._seed, self._progressbar = seed, progressbar
        self._is_prior = hyperparameters.attrs.get("method") == "prior"
        settings = model.settings
        observation = model.observation.unobserved() if self._is_prior else model.observation
        self._model = model
        self._recording, self._hyperparameters = settings.recording, hyperparameters
        self._has_rhythm, self._trials = model.has_rhythm, settings.recording.trials
        self._extra = ("waveform",) if model.has_overtones else ()
        self._axes = {"rhythm": settings.rhythm_names} if settings.rhythm_names else {}
        names = list(map(str, hyperparameters.data_vars))
        self.posterior = Posterior(observation, observation.signal, names, in_batches)

    def require(self) -> None:
        if not self._has_rhythm:
            raise ValueError(
                "With kernel=None there is no rhythm to show. This fit serves pm_cgpr.compare, "
                "and has summary() and plot_spectrum()."
            )

    def _times(self, t: Any, trial: Any) -> np.ndarray:
        if t is None:
            return self._recording.all_times
        if (count := np.size(t) * len(self._recording.pick(trial))) > MAX_SAMPLES:
            raise ValueError(
                f"t asks for {count:,} values of each quantity, over the limit of "
                f"{MAX_SAMPLES:,}. Ask for fewer times."
            )
        times = np.atleast_1d(real_array(self._recording.clock.to_numbers(t), "t").squeeze())
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise ValueError("t must be a list of finite times, with at least one in it.")
        warn_of(self._model.warnings_at(times - self._recording.origin))
        return times

    @cached_property
    def _refinements(self) -> Sequence[Refinement]:
        if self._is_prior:  # the rough parts are scaled to what the data show
            return ()
        return self._model.refinements(self.posterior, self._hyperparameters)

    def _keeper(self, store: Draws, at: tuple, seed: list[int]) -> Callable[[slice, list], None]:
        """Puts draws of the trial seed[0] into the place `at` of the store."""
        each, refinements = 1 + len(self._extra), self._refinements
        since = self._recording.since_origin(store.t)
        first, last = self._trials.spans[seed[0]] if self._trials else (-np.inf, np.inf)
        ended = np.flatnonzero((store.t < first) | (store.t > last))

        def keep(batch: slice, paths: list[np.ndarray]) -> None:
            for k, refine in enumerate(refinements):
                for row, number in enumerate(range(batch.start, batch.stop)):
                    rng = np.random.default_rng([*seed, 1 + k, number])
                    refine(paths[k * each][:, row], since, rng)
            for path in paths:
                path[..., ended] = complex(np.nan, np.nan)
            shared = {"background": paths.pop()[0].real} if "background" in store.values else {}
            if not paths:  # there is no rhythm, and this stand-in is never read
                paths = [np.ones((2, batch.stop - batch.start, len(store.t)), complex)]
            for k, start in enumerate(range(0, len(paths), each)):
                extra = {x: np.sum(paths[start : start + each], 0)[0].real for x in self._extra}
                store.put(batch, (*at, *[k] * len(self._axes)), paths[start], **extra, **shared)

        return keep

    def _fill(
        self,
        store: Draws,
        at: tuple,
        points: list[Point],
        seed: list[int],
        within: slice = slice(None),
    ) -> Iterator[None]:
        """Draw the trial seed[0]."""
        return self.posterior.draw(
            points,
            t=self._recording.parted(self._recording.since_origin(store.t)),
            keep=self._keeper(store, at, seed),
            rng=np.random.default_rng(seed),
            trial=seed[0],
            within=within,
            with_background="background" in store.values,
        )

    def _with_units(self, dataset: xr.Dataset) -> xr.Dataset:
        recording = self._recording
        units = dict.fromkeys(["frequency", "population_frequency"], recording.frequency_unit)
        units |= {"phase": "rad", "itpc": "", "amplitude_change": ""}
        units |= {"y": ""} if self._model.settings.likelihood in LINK_UNITS else {}
        for name in dataset.data_vars:
            if unit := units.get(str(name), recording.unit):
                dataset[name].attrs["units"] = unit
        if recording.time_unit:
            dataset["time"].attrs["units"] = recording.time_unit
        return dataset.assign_attrs(of="prior") if self._is_prior else dataset

    def _finish(self, dataset: xr.Dataset, picked: np.ndarray, query: Query) -> xr.Dataset:
        dataset = self._with_units(dataset)
        if self._trials and (subjects := self._trials.subjects) is not None:
            names = subjects[self._trials.subject_codes][picked]
            dataset = dataset.assign_coords(trial_subject=("trial", names))
        if self._trials and self._trials.conditions is not None:
            names = self._trials.conditions[self._trials.codes[picked]]
            dataset = dataset.assign_coords(trial_condition=("trial", names))
        return dataset.squeeze("trial") if query.is_of_one_trial else dataset

    def _plan(self, query: Query, needs_a_rhythm: bool = True) -> Plan:
        if needs_a_rhythm:
            self.require()
        recording = self._recording
        picked, baseline = recording.pick(query.trial), baseline_times(recording, query.baseline)
        asked = self._times(query.t, query.trial)
        times = np.union1d(asked, [] if baseline is None else baseline)
        return Plan(
            picked=picked,
            baseline=baseline,
            times=times,
            place=np.searchsorted(times, asked),
            means=RunningMeans.asked_for(self._model.settings, query.average),
            seed=self._seed_of(query),
        )

    def near(self, query: Query, times: np.ndarray, predictive: bool = False) -> xr.Dataset:
        """Of one series, at sorted times. In a long recording, only nearby samples count."""
        (trial,), seed = self._recording.pick(query.trial), self._seed_of(query)
        store = Draws(query.draws, times, self._extra + ("background",) * predictive, self._axes)
        points, number = (
            pick_points(self._hyperparameters, query.draws)[1],
            int(np.searchsorted(self._recording.all_times, times[0])),
        )
        steps = self._fill(store, (), points, [trial, number, seed], self._samples_near(times))
        self._run(steps, "Drawing the rhythm", query.draws, transient=True)
        latent = store.dataset(1)
        return (
            latent.assign(y=self._new_samples(points, latent, [trial, number, seed]))
            if predictive
            else latent
        )

    def _new_samples(
        self, points: list[Point], latent: xr.Dataset, seed: list[int]
    ) -> xr.DataArray:
        rng = np.random.default_rng([*seed, 4, 4])
        return new_samples(self._model.settings, self.posterior, points, latent, seed[0], rng)

    def predictions(self, query: Query, **interval: Any) -> xr.Dataset:
        plan, each = self._plan(query, needs_a_rhythm=False), []
        warn_of(prediction_warnings(self._recording))
        values = query.draws * len(plan.times) * len(self._axes.get("rhythm", [None]))
        stretches = np.array_split(plan.times, min(len(plan.times), 1 + values // _VALUES_AT_ONCE))
        for label in self._trials.labels[plan.picked] if self._trials else [None]:
            own = replace(query, trial=label)
            pieces = [
                bands(self.near(own, x, predictive=True)[["y"]], **interval) for x in stretches
            ]
            each.append(xr.concat(pieces, "time").isel(time=plan.place))
        found = each[0]
        if self._trials:
            found = xr.concat(each, "trial").assign_coords(trial=self._trials.labels[plan.picked])
        return self._finish(found.transpose("bound", ...), plan.picked, query)

    def _seed_of(self, query: Query) -> int:
        seed = query.random_seed
        return self._seed if seed is None else seed_for(self._recording.y, seed)

    def _across(self, plan: Plan, points: list[Point], drawn: np.ndarray) -> AcrossTrials:
        return AcrossTrials(self._model, points, plan.picked, drawn, plan.baseline, plan.seed)

    def _run(self, steps: Iterator[None], title: str, count: int, transient: bool = False) -> None:
        for _ in track(steps, title, count, self._progressbar, transient):
            pass

    def latent(
        self, query: Query, background: bool = False, predictive: bool = False
    ) -> xr.Dataset:
        plan = self._plan(query)
        picked, drawn = plan.picked, plan.to_draw(plan.times)
        axes = {"trial": self._trials.labels[picked]} if self._trials else {}
        background = background or predictive
        names = self._extra + ("background",) * background
        store = Draws(query.draws, drawn, names, axes | self._axes)
        chains, points = pick_points(self._hyperparameters, query.draws)
        steps = (
            step
            for row, k in enumerate(picked)
            for step in self._fill(store, (row,) * len(axes), points, [k, 0, plan.seed])
        )
        self._run(steps, "Drawing the rhythm", query.draws * len(picked))
        latent = store.dataset(chains)
        if predictive:
            warn_of(prediction_warnings(self._recording))
            rows = [latent.isel(trial=row, missing_dims="ignore") for row in range(len(picked))]
            new = [
                self._new_samples(points, x, [k, 0, plan.seed])
                for k, x in zip(picked, rows, strict=True)
            ]
            latent["y"] = (
                xr.concat(new, "trial").transpose("chain", "draw", ...) if self._trials else new[0]
            )
        if background and self._axes:  # the rhythms share it
            latent["background"] = latent["background"].isel(rhythm=0, drop=True)
        if self._trials and not query.is_of_one_trial:
            across = self._across(plan, points, drawn)
            for row, k in enumerate(picked):
                across.add(latent.isel(trial=row), k)
            latent = latent.assign(across.dataset())
        elif self._trials:
            latent = plan.with_own_change(latent)
        latent = plan.averaged(latent, plan.times)
        if query.t is not None:
            latent = latent.isel(time=plan.place)
        return self._finish(latent, picked, query)

    def across(self, query: Query) -> xr.Dataset:
        """What `latent` says across trials, without holding the trials' own draws."""
        plan = self._plan(query)
        _, points = pick_points(self._hyperparameters, query.draws)
        drawn = plan.to_draw(plan.times)
        across = self._across(plan, points, drawn)
        store = Draws(query.draws, drawn, self._extra, self._axes)
        for k in track(plan.picked, "Drawing the bands", len(plan.picked), self._progressbar):
            list(self._fill(store, (), points, [k, 0, plan.seed]))
            across.add(store.dataset(1), k)
        return self._with_units(plan.averaged(across.dataset(), plan.times).isel(time=plan.place))

    @property
    def _margin(self) -> float:
        margin = _MARGIN_COHERENCE_TIMES * float(self._hyperparameters["coherence_time"].max())
        return margin + _MARGIN_CYCLES / float(self._hyperparameters["center_frequency"].min())

    def _samples_near(self, times: np.ndarray) -> slice:
        t = self._recording.t
        if len(t) <= _WHOLE_UP_TO or np.isnan(self._recording.y).any():
            return slice(None)
        first, last = times[[0, -1]] - self._recording.origin
        start, stop = np.searchsorted(t, [first - self._margin, last + self._margin])
        return slice(max(start - 16, 0), stop + 16)  # some samples even in a gap or a forecast

    def _shared_stretch(self, draws: int) -> tuple[int, int] | None:
        """The size and margin of `Stretches`, if the recording is long and even enough for them."""
        recording = self._recording
        is_even = self._model.observation.solver == "toeplitz"
        if self._trials or not (is_even and recording.spacing and self.posterior.in_batches):
            return None
        size = fft.prev_fast_len(1 + _SHARED_VALUES // (draws * self.posterior.signal_count))
        margin = int(self._margin / recording.spacing) + 1
        is_long = len(recording.all_times) == len(recording.t) > max(4 * size, _WHOLE_UP_TO)
        return (size, margin) if is_long and 3 * margin < size else None

    def _long_bands(
        self, points: list[Point], size: int, margin: int, seed: int, **interval: Any
    ) -> xr.Dataset:
        times, pieces, rng = self._recording.all_times, [], np.random.default_rng([1, 1, 1, seed])
        shared = Stretches(self.posterior, points, size=size, margin=margin, rng=rng)
        store = Draws(len(points), times[: shared.length], self._extra, self._axes)
        last = len(times) - margin - shared.length
        firsts = [*range(margin, last, shared.length), last]  # the last two overlap

        def steps() -> Iterator[None]:
            for number, ends in enumerate([times[:margin], times[-margin:]]):
                own = Draws(len(points), ends, self._extra, self._axes)
                yield from self._fill(own, (), points, [0, number, seed], self._samples_near(ends))
                pieces.append(bands(own.dataset(1), **interval))
            for first in firsts:
                yield from shared.draw(first, self._keeper(store, (), [0]))
                piece = bands(store.dataset(1), **interval)
                pieces.insert(-1, piece.assign_coords(time=times[first : first + shared.length]))

        self._run(steps(), "Drawing the bands", len(points) * (len(firsts) + 2))
        pieces[-2] = pieces[-2].isel(time=slice(-(last - firsts[-2]), None))
        return xr.concat(pieces, "time")

    def bands(self, query: Query, **interval: Any) -> xr.Dataset:
        plan, draws = self._plan(query), query.draws
        _, points = pick_points(self._hyperparameters, draws)
        picked, times = plan.picked, plan.times
        is_pointwise = query.t is None and not plan.means and not interval["simultaneous"]
        if is_pointwise and (stretch := self._shared_stretch(draws)):
            found = self._long_bands(points, *stretch, plan.seed, **interval)
            return self._finish(found, picked, query)
        asked, place = np.unique(plan.place, return_inverse=True)
        values = draws * len(plan.to_draw(times)) * len(self._axes.get("rhythm", [None]))
        is_whole = interval["simultaneous"] or plan.baseline is not None
        count = 1 if is_whole else min(len(times), 1 + values // _VALUES_AT_ONCE)
        kept, pieces = slice(None) if len(asked) == len(times) else asked, []

        def summarised(latent: xr.Dataset, stretch: np.ndarray) -> xr.Dataset:
            latent = plan.averaged(latent, stretch)
            return bands(latent.isel(time=kept), **interval).assign_attrs(latent.attrs)

        def steps(number: int, stretch: np.ndarray) -> Iterator[None]:
            drawn = plan.to_draw(stretch)
            store, across, each = Draws(draws, drawn, self._extra, self._axes), None, []
            if self._trials and not query.is_of_one_trial:
                across = self._across(plan, points, drawn)
            for k in picked:
                near = self._samples_near(drawn)
                yield from self._fill(store, (), points, [k, number, plan.seed], near)
                latent = store.dataset(1)
                each.append(summarised(latent if across else plan.with_own_change(latent), stretch))
                if across:
                    across.add(latent, k)
            if self._trials:
                joined = xr.concat(each, "trial").assign_coords(trial=self._trials.labels[picked])
                each = [joined.transpose("bound", ...)]
            if across:
                each = [each[0].assign(summarised(across.dataset(), stretch))]
            pieces.append(each[0])

        every = (x for pair in enumerate(np.array_split(times, count)) for x in steps(*pair))
        self._run(every, "Drawing the bands", draws * count * len(picked))
        return self._finish(xr.concat(pieces, "time").isel(time=place), picked, query)
