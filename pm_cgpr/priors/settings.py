"""What model to fit, and the sizes in the data that its priors are scaled to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pm_cgpr.data.band_search import found_band
from pm_cgpr.data.decimation import decimated
from pm_cgpr.data.defects import pass_band, sample_warnings
from pm_cgpr.data.periodogram import Periodogram
from pm_cgpr.data.recording import Recording
from pm_cgpr.priors import likelihoods
from pm_cgpr.request import ModelOptions
from pm_cgpr.solvers.choice import MAX_DENSE_AUTO

# Without a floor on the white noise, the empty stop band of filtered data rules the likelihood.
NOISE_FLOOR = 0.05  # of the data's standard deviation near the band
LOW_PASS_FLOOR = 0.2  # of the spectrum's level near the band, if there is a stop band above it


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    sd: float  # the data's, within an octave of the band: drift does not enter it
    name: str | None = None

    @property
    def middle(self) -> float:
        """A frequency typical of the band."""
        return float(np.sqrt(max(self.low, self.high / 10) * self.high))


def _named_edges(recording: Recording, band: Any) -> dict[Any, tuple[float, float]]:
    if not isinstance(band, Mapping):
        return {} if band is None else {None: recording.check_band(band)}
    if not band or not all(isinstance(name, str) and name for name in band):
        raise ValueError("band must name each rhythm, as in {'alpha': (8, 13), 'beta': (15, 30)}.")
    edges = {name: recording.check_band(pair) for name, pair in band.items()}
    for (below, (_, end)), (above, (start, _)) in pairwise(
        sorted(edges.items(), key=lambda x: x[1])
    ):
        if start < end:
            raise ValueError(
                f"The bands {below!r} and {above!r} overlap, so their rhythms could swap. Let one "
                "end where the other starts, or before."
            )
    return edges


def _working(recording: Recording, likelihood: str) -> Recording:
    if likelihood == "normal":
        return recording
    return replace(recording, y=likelihoods.linearised(likelihood, recording.y)[0])


def _data_warnings(recording: Recording, edges: list[tuple[float, float]]) -> list[str]:
    low, high = min(x for x, _ in edges), max(x for _, x in edges)
    warnings = sample_warnings(recording, (low + high) / 2)
    if passed := pass_band(recording, low, high):
        warnings.append(
            f"The data were filtered to about {passed[0]:.3g} to {passed[1]:.3g} "
            f"{recording.frequency_unit}, or hold no noise. With no background left to learn from, "
            "noise in the band counts as rhythm: the bands describe the filtered signal, and say "
            "nothing of whether there is a rhythm. Pass the recording unfiltered."
        )
    return warnings


def _with_joins_served(recording: Recording, envelope: str, noise: str, solver: str) -> Recording:
    """A join makes the times uneven. If that leaves no solver, it is ignored with a warning."""
    is_dense = envelope in ("expquad", "wendland") and noise != "white" and solver == "auto"
    has_solver = solver not in ("toeplitz", "spectral")
    if not recording.joins or (has_solver and not (is_dense and len(recording.t) > MAX_DENSE_AUTO)):
        return recording
    message = (
        "The recording was joined from several, and this solver or envelope has to take it as one. "
        "The jumps in phase at the joins then shorten the coherence and widen the bands. Leave "
        "solver and envelope out."
    )
    return replace(recording, joins=(), warnings=(*recording.warnings, message))


def _check_pooling(recording: Recording, pooling: str, kernel: str | None) -> None:
    trials = recording.trials
    is_study = trials and (trials.subjects is not None or trials.covariates is not None)
    if is_study and kernel and pooling != "partial":
        raise ValueError(
            f"subject and covariates act on a population, which pooling={pooling!r} does not have. "
            "Leave pooling out."
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    recording: Recording
    edges: dict[Any, tuple[float, float]]  # by the rhythm's name; None if there is only one
    band_was_found: bool
    kernel: str | None
    envelope: str
    noise: str
    solver: str
    pooling: str
    likelihood: str

    @staticmethod
    def build(recording: Recording, options: ModelOptions) -> "Settings":
        band, kernel, likelihood = options.band, options.kernel, options.likelihood
        likelihoods.check_data(likelihood, recording.y)
        if likelihood in likelihoods.LINK_UNITS:
            if recording.yerr is not None:
                raise ValueError(f"The {likelihood} likelihood has its own errors. Leave yerr out.")
            recording = replace(recording, unit=likelihoods.LINK_UNITS[likelihood])
        edges, warnings = _named_edges(recording, band), list[str]()
        if not edges:
            edges[None], warnings = found_band(
                _working(recording, likelihood), kernel == "periodic"
            )
        if likelihood not in likelihoods.LINK_UNITS:
            warnings += _data_warnings(recording, list(edges.values()))
        if warnings:
            recording = replace(recording, warnings=(*recording.warnings, *warnings))
        if options.decimate and likelihood == "normal":
            recording = decimated(recording, max(high for _, high in edges.values()))
        recording = recording.parted_at_long_pauses(min(high for _, high in edges.values()))
        recording = _with_joins_served(recording, options.envelope, options.noise, options.solver)
        _check_pooling(recording, options.pooling, kernel)
        return Settings(
            recording=recording,
            edges=edges,
            band_was_found=band is None,
            kernel=kernel,
            envelope=options.envelope,
            noise=options.noise,
            solver=options.solver,
            pooling=options.pooling if recording.trials and kernel else "complete",
            likelihood=likelihood,
        )

    @cached_property
    def working(self) -> Recording:
        """The recording on the scale of the rhythm, which the priors are scaled to."""
        return _working(self.recording, self.likelihood)

    @property
    def shown(self) -> Recording:
        """What is drawn beside the rhythm: the data, unless they are on another scale."""
        return self.working if self.likelihood in likelihoods.LINK_UNITS else self.recording

    @cached_property
    def periodogram(self) -> Periodogram:
        return Periodogram.of(self.working, 2 * max(high for _, high in self.edges.values()))

    @cached_property
    def sd(self) -> float:
        """Within trials."""
        return float(np.sqrt(np.nanvar(self.working.y, axis=-1).mean()))

    def _band(self, low: float, high: float, name: str | None = None) -> Band:
        near = self.periodogram.sd(low / 2, 2 * high)
        return Band(low, high, float(np.clip(near, 1e-4 * self.sd, self.sd)), name)

    @cached_property
    def bands(self) -> list[Band]:
        return [self._band(*pair, name) for name, pair in self.edges.items()]

    @cached_property
    def span(self) -> Band:
        """All the bands as one. The background is scaled to it."""
        return self._band(min(x.low for x in self.bands), max(x.high for x in self.bands))

    @property
    def top_band(self) -> Band:
        return max(self.bands, key=lambda band: band.high)

    @property
    def has_typical_center(self) -> bool:
        """Whether each background has one centre frequency to keep its bump above."""
        trials = self.recording.trials
        has_subjects = trials is not None and trials.subjects is not None
        return self.kernel is not None and self.pooling != "none" and not has_subjects

    @property
    def rhythm_names(self) -> list[str] | None:
        return None if None in self.edges else list(self.edges)

    @property
    def is_band_passed(self) -> bool:
        return pass_band(self.recording, self.span.low, self.span.high) is not None

    @cached_property
    def time_floor(self) -> float:
        """A background that forgets within a sample is white noise under another name."""
        return min(self.recording.spacing or self.recording.mean_step, 0.25 / self.top_band.middle)

    @cached_property
    def noise_floor(self) -> float:
        low, high, floor = self.span.low, self.span.high, NOISE_FLOOR * self.span.sd
        if self.recording.spacing is None or not self.periodogram.falls_off_above(high):
            return floor
        level = LOW_PASS_FLOOR * self.periodogram.median_level(low / 2, 2 * high)
        return max(floor, float(np.sqrt(level * self.recording.nyquist)))

    @cached_property
    def hum(self) -> list[tuple[float, float]]:
        """The frequency and variance of each strong line of the mains, away from the bands."""
        recording, nyquist = self.recording, self.recording.nyquist
        if recording.time_unit != "s" or not 60 < nyquist < np.inf:
            return []
        reach = max(1.0, 2 / recording.duration)

        def line(frequency: float) -> tuple[float, float] | None:
            seen = abs((frequency + nyquist) % (2 * nyquist) - nyquist)
            near = (x.low - 5 * reach < seen < x.high + 5 * reach for x in self.bands)
            return None if any(near) or seen < 5 * reach else self.periodogram.line(seen, reach)

        mains = max((50, 60), key=lambda frequency: (line(frequency) or (0, 0))[1])
        lines = [line(order * mains) for order in (1, 2, 3)]
        return list(dict.fromkeys(filter(None, lines))) if lines[0] else []
