"""What model to fit, and the sizes in the data that its priors are scaled to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pm_cgpr.errors import check_choice
from pm_cgpr.options import ENVELOPES, KERNELS, NOISES
from pm_cgpr.solvers import SOLVERS
from pm_cgpr.workflow.periodogram import Periodogram
from pm_cgpr.workflow.recording import Recording

MAX_HARMONICS = 8
# Against a coloured background, a rhythm with fewer cycles of coherence explains the background.
MIN_CYCLES = 1.5
# Without a floor on the white noise, the empty stop band of filtered data rules the likelihood.
NOISE_FLOOR = 0.05  # of `band_sd`
LOW_PASS_FLOOR = 0.2  # of the spectrum's level near the band, if there is a stop band above it


@dataclass(frozen=True)
class Settings:
    recording: Recording
    periodogram: Periodogram
    band: tuple[float, float]
    band_was_found: bool
    kernel: str
    envelope: str
    noise: str
    solver: str

    @staticmethod
    def build(
        recording: Recording, band: Any, kernel: str, envelope: str, noise: str, solver: str
    ) -> "Settings":
        check_choice("kernel", kernel, KERNELS)
        check_choice("envelope", envelope, ENVELOPES)
        check_choice("noise", noise, NOISES)
        check_choice("solver", solver, ["auto", *SOLVERS])
        edges = None if band is None else recording.check_band(band)
        periodogram = Periodogram.of(recording, edges and 2 * edges[1])
        edges = edges or periodogram.prominent_band(recording.duration)
        return Settings(
            recording, periodogram, edges, band is None, kernel, envelope, noise, solver
        )

    @property
    def middle(self) -> float:
        """A frequency typical of the band."""
        low, high = self.band
        return float(np.sqrt(max(low, high / 10) * high))

    @property
    def sd(self) -> float:
        return float(self.recording.y.std())

    @property
    def band_sd(self) -> float:
        """The data's standard deviation within an octave of the band: drift does not enter it."""
        near = self.periodogram.sd(self.band[0] / 2, 2 * self.band[1])
        return float(np.clip(near, 1e-4 * self.sd, self.sd))

    @property
    def min_cycles(self) -> float:
        return 0.0 if self.noise == "white" else MIN_CYCLES

    @property
    def time_floor(self) -> float:
        """A background that forgets within a sample is white noise under another name."""
        return min(self.recording.spacing or self.recording.mean_step, 0.25 / self.middle)

    @cached_property
    def noise_floor(self) -> float:
        if self.noise == "white" or self.recording.yerr is not None:
            return 0.0
        (low, high), floor = self.band, NOISE_FLOOR * self.band_sd
        if self.recording.spacing is None or not self.periodogram.falls_off_above(high):
            return floor
        level = LOW_PASS_FLOOR * self.periodogram.median_level(low / 2, 2 * high)
        return max(floor, float(np.sqrt(level * self.recording.nyquist)))

    @property
    def harmonics(self) -> int:
        """How many the periodic kernel has, the fundamental included."""
        return int(np.clip(self.recording.nyquist / self.middle, 2, MAX_HARMONICS))
