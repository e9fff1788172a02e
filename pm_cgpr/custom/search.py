"""The search for the modes of a model that the package did not write."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import ancestors
from scipy import signal, stats

from pm_cgpr.custom.density import CustomDensity
from pm_cgpr.custom.model import CustomModel, is_improper
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.errors import check_choice
from pm_cgpr.inference.modes import Ascent, Search, Start, ascend, search_among

_PRIOR_DRAWS, _RANDOM_STARTS = 100, 3
_GRID, _LINES, _PEAKS = 120, 20, 4  # in a scan: even points, the data's lines, and maxima kept
SCANNED_APART = 6  # a longer vector, as of trials, is scanned as one
MOST_VARIABLES = 1000


def _prior_draws(density: CustomDensity) -> np.ndarray:
    """(draws, size). What has a flat prior, or depends on one, scatters around its start."""
    rng, rvs = np.random.default_rng(0), density.model.free_RVs
    flat = set(filter(is_improper, rvs))
    proper = [x for x in rvs if not flat & set(ancestors([x]))]
    values = _named(density, density.start + rng.standard_normal((_PRIOR_DRAWS, density.size)))
    try:
        drawn = (
            pm.draw(proper, _PRIOR_DRAWS, random_seed=rng, mode="FAST_COMPILE") if proper else []
        )
        values |= {rv.name: x for rv, x in zip(proper, drawn, strict=True)}
    except (NotImplementedError, ValueError):  # a density alone, or a parameter out of its range
        pass
    vectors = density.unconstrain(values)
    return np.where(np.isnan(vectors), density.start, vectors)  # as under an ordered transform


def _named(density: CustomDensity, vectors: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(density.names, density.evaluate(density.model.free_RVs, vectors), strict=True))


def _with_values(
    density: CustomDensity, vector: np.ndarray, values: Mapping[str, Any]
) -> np.ndarray:
    """NaN where a value lies outside its support."""
    point = _named(density, vector)
    for name, value in values.items():
        point[name] = np.broadcast_to(value, point[name].shape)
    return density.vector_at(point)


class _Searcher:
    def __init__(self, own: CustomModel) -> None:
        self._own, self._density = own, own.density
        self.prior = _prior_draws(own.density)
        self._spread = stats.iqr(self.prior, axis=0, scale="normal")
        self._spread[~(self._spread > 0)] = 1.0
        # Where a population's spread is free, the density may have no top but a funnel's neck.
        model, self.free = own.series.model, np.ones(own.density.size, bool)
        for name in own.variables_behind([x for rv in model.free_RVs for x in rv.owner.inputs]):
            if model.rvs_to_transforms[model[name]] is pm.distributions.transforms.log:
                self.free[own.density.places[name]] = False

    def with_steps(self, vectors: list[np.ndarray]) -> list[Start]:
        return [(vector, self._steps(vector)) for vector in vectors]

    def _steps(self, start: np.ndarray) -> np.ndarray:
        """The prior's spread, or the likelihood's where that is much less."""
        steps, gradient = self._spread.copy(), self._density(start)[1]
        for k, stride in enumerate(1e-4 * self._spread):
            moved = start.copy()
            moved[k] += stride
            if (curvature := abs(self._density(moved)[1][k] - gradient[k]) / stride) > 0:
                steps[k] = min(steps[k], 5 / np.sqrt(curvature))
        return steps

    def _lines(self, highest: float) -> np.ndarray:
        """The frequencies of the periodogram's peaks, highest first."""
        spectrum = Periodogram.of(self._own.recording, highest)
        return spectrum.frequency[spectrum.peaks(spectrum.power, 0, highest)]

    def _scan(self, start: np.ndarray, entries: np.ndarray) -> list[np.ndarray]:
        """The best places along one variable, across its prior."""

        def at(grid: np.ndarray) -> np.ndarray:
            vectors = np.tile(start, (len(grid), 1))
            vectors[:, entries] = grid[:, None]
            return vectors

        drawn, reach = np.sort(self.prior[:, entries[0]]), 2 * self._spread[entries[0]]
        ends = [drawn[0] - reach, *drawn, drawn[-1] + reach]
        even = np.interp(np.linspace(0, len(ends) - 1, _GRID), np.arange(len(ends)), ends)
        grid, fine = even, np.linspace(ends[0], ends[-1], 10 * _GRID)
        # A steady line is narrower than any grid, so the data say where to look too.
        for frequency in self._density.evaluate(self._own.frequencies, at(fine)):
            if np.isfinite(frequency).all() and np.ptp(frequency) > 0:
                typical = np.quantile(frequency, 0.9)
                lines, order = self._lines(min(frequency.max(), 3 * typical)), frequency.argsort()
                lines = lines[lines > frequency.min()][:_LINES]
                grid = np.union1d(grid, np.interp(lines, frequency[order], fine[order]))
        values = self._density.values(at(grid))
        peaks = signal.find_peaks(np.pad(values, 1, constant_values=-np.inf))[0] - 1
        return list(at(grid[peaks[np.argsort(-values[peaks])[:_PEAKS]]]))

    def scanned(self, start: np.ndarray) -> list[np.ndarray]:
        """Starts at the likeliest frequencies. The best of each scan serves the next, and leads."""
        others: list[np.ndarray] = []
        for name in self._own.variables_behind(self._own.frequencies):
            entries = self._density.entries(name)
            for own in entries[:, None] if len(entries) <= SCANNED_APART else [entries]:
                if self.free[own].all() and (found := self._scan(start, own)):
                    start, others = found[0], others + found[1:]
        return [start, *others]

    def background_starts(self, start: np.ndarray) -> Iterator[np.ndarray]:
        """The default background in each of its roles."""
        if (builder := self._own.background) is None:
            return
        roles, settings = np.array(builder.background.roles), builder.settings
        frequency = np.full(len(roles), settings.top_band.middle)
        values = builder.background.starts(settings, frequency, roles)
        for k in range(len(roles)):
            named = {x: values[own][k] for x, own in self._own.background_variables.items()}
            vector = _with_values(self._density, start, named)
            yield np.where(np.isnan(vector), start, vector)


def first_start(density: CustomDensity, initvals: Mapping[str, Any] | None) -> np.ndarray:
    if not isinstance(initvals, Mapping | None):
        raise TypeError("initvals must be a dict from a variable's name to its value.")
    for name in initvals or {}:
        check_choice("variable in initvals", name, density.names)
    start = _with_values(density, density.start, initvals) if initvals else density.start
    if outside := [x for x in density.names if np.isnan(start[density.places[x]]).any()]:
        raise ValueError(f"The initial value of {outside[0]} lies outside its prior. Move it in.")
    return start


def find_modes(own: CustomModel, starts: np.ndarray) -> Search:
    """From these vectors, from each likely frequency, and from draws of the prior."""
    density = own.density
    if density.size > MOST_VARIABLES:
        raise ValueError(
            f"The model has {density.size} free values, and the search for its modes takes at most "
            f"{MOST_VARIABLES}. Use pm.sample and az.compare."
        )
    searcher, telling = _Searcher(own), [density.entries(x) for x in own.frequency_variables]
    usual = next(searcher.background_starts(density.start), density.start)

    def other_roles(best: Ascent) -> list[Start]:
        random = (searcher.prior[:_RANDOM_STARTS] + usual) / 2
        for entries in telling:
            random[:, entries] = best.vector[entries]
        return searcher.with_steps([*searcher.background_starts(best.vector), *random])

    ascents = ascend(
        density,
        starts=searcher.with_steps([*starts, *searcher.scanned(usual)]),
        directions=np.eye(density.size)[:, searcher.free],
        # With the other variables near their values, a scan sees more.
        restarts=[other_roles, lambda best: searcher.with_steps(searcher.scanned(best.vector))],
    )
    places = [int(k) for entries in telling if len(entries) <= SCANNED_APART for k in entries]
    return search_among(density, ascents, places)
