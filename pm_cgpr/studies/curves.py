"""What stage two works on: each unit's curves, and their logarithms over stretches of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, stats

from pm_cgpr.studies.bins import Bins
from pm_cgpr.studies.design import Design
from pm_cgpr.studies.stage_one import QUANTITIES, Measured

#: The power of each quantity that is an amplitude.
ROOTS = {"band": 1.0, "rhythm": 0.5, "background": 0.5}
FLOOR = 2.0  # standard errors. Below that, a mean's logarithm goes on as a straight line
_LOCKED_BY_CHANCE = 0.05  # at any time, in any one channel
_LEAST_SIZE = 0.3  # of a subject, over its cell's


def _locked_bins(locking: np.ndarray) -> np.ndarray:
    """From (cell, filter, bin): where all cells together, or any one, show a locked response."""
    locking = np.nan_to_num(locking, nan=1)
    chance = _LOCKED_BY_CHANCE / locking[0].size
    together = locking.sum(axis=0) > stats.gamma.isf(chance, len(locking))
    alone = locking.max(axis=0) > -np.log(chance / len(locking))
    return ndimage.binary_dilation((together | alone).any(axis=0), iterations=2)


@dataclass(frozen=True, kw_only=True)
class Logs:
    """Log amplitudes, less the baseline's if there is one."""

    values: np.ndarray  # (unit, cell within it, stretch)
    slopes: np.ndarray  # with the covariate of trials first
    relative_sizes: np.ndarray  # of each unit in the stretch and the baseline, over its cell's


@dataclass(frozen=True, kw_only=True)
class Curves:
    design: Design
    bins: Bins
    baseline: tuple[float, float] | None
    values: np.ndarray  # (quantity, unit, cell within it, bin), with NaN in gaps
    slopes: np.ndarray  # (quantity, covariate of trials, unit, cell within it, bin)
    evoked: np.ndarray  # (channel, bin): the share of the band's power that is locked, if any is
    phasors: np.ndarray  # (unit, cell within it, bin): a trial's, or the mean of a subject's
    phasor_counts: np.ndarray  # likewise: how many trials lie behind each
    trial_counts: np.ndarray  # (unit, cell within it)

    @staticmethod
    def of(
        design: Design,
        bins: Bins,
        baseline: tuple[float, float] | None,
        measured: Sequence[Sequence[Measured]],
        trial_counts: np.ndarray,
    ) -> "Curves":
        """`measured` is by subject and channel.

        Taking a cell's mean waveform off its trials adds noise, so it is done only at the times
        at which something is locked.
        """
        values, slopes, evoked, phasors, phasor_counts = [], [], [], [], []
        for channel in zip(*measured, strict=True):
            is_locked = _locked_bins(np.concatenate([x.locking.swapaxes(0, 1) for x in channel]))
            both = np.stack([x.curves for x in channel], axis=2)
            values.append(np.where(is_locked, *both))
            slopes.append(np.where(is_locked, *np.stack([x.slopes for x in channel], axis=3)))
            phasors.append(np.stack([x.phasors for x in channel]))
            phasor_counts.append(np.stack([x.phasor_counts for x in channel]))
            power = np.nansum(both[:, 1] + both[:, 2], axis=(1, 2))
            share = 1 - power[0] / np.maximum(power[1], 1e-300)
            evoked.append(np.where(is_locked, np.maximum(share, 1e-9), 0))

        def by_unit(each: list[np.ndarray]) -> np.ndarray:
            """From (..., subject, trial or cell, bin) for each channel."""
            stacked = np.stack(each, axis=-2)
            return stacked.reshape(*stacked.shape[:-4], *trial_counts.shape, len(bins.centers))

        return Curves(
            design=design,
            bins=bins,
            baseline=baseline,
            values=by_unit(values),
            slopes=by_unit(slopes),
            evoked=np.array(evoked),
            phasors=by_unit(phasors),
            phasor_counts=by_unit(phasor_counts),
            trial_counts=trial_counts,
        )

    @cached_property
    def is_known(self) -> np.ndarray:
        """The bins in which every cell has two units or more."""
        known = np.isfinite(self.values).all(axis=0)
        counts = [known[own, place].sum(axis=0) for own, place in self.design.cells.values()]
        return np.min(counts, axis=0) > 1

    def weights(self, stretches: np.ndarray) -> np.ndarray:
        """(stretch, bin), from rows of start and end. A row is zero if nothing is known there."""
        weights = self.bins.overlap(*np.transpose(stretches)) * self.is_known
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def reference(self) -> np.ndarray:
        """The weights of the baseline's bins, or else of all."""
        return self.weights(np.array([self.baseline or self.bins.edges[[0, -1]]]))[0]

    def in_groups(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (unit, ...): the mean in each unit's group, and its standard error."""
        means, errors = np.empty((2, *values.shape))
        for group in np.unique(self.design.groups):
            own = self.design.groups == group
            means[own] = values[own].mean(axis=0)
            errors[own] = values[own].std(axis=0, ddof=1) / np.sqrt(own.sum())
        return means, errors

    def _without_gaps(self, values: np.ndarray) -> np.ndarray:
        """A gap takes the mean of its group, whose other units count for that much more."""
        share = np.maximum(self.in_groups(np.isfinite(values))[0], 1e-9)
        mean = self.in_groups(np.nan_to_num(values))[0] / share
        return mean + np.nan_to_num(values - mean) / share

    def scaled(self, quantity: str, each_trial: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The curves over their sizes, and those sizes, which make all subjects count alike.

        Trials take the size of their cell, or with `each_trial` their own.
        """
        index = QUANTITIES.index(quantity)
        # A weak rhythm's own power may be zero or less. It then counts for less than a strong one.
        parts = self.values[1] + self.values[2] if quantity == "rhythm" else self.values[index]
        parts = np.ma.masked_invalid(parts[..., self.is_known])
        sizes = np.ma.filled(parts.mean(axis=-1, keepdims=True), np.nan)
        typical = self.in_groups(self._without_gaps(sizes))[0]
        is_own = np.isfinite(sizes) & (each_trial or bool(self.design.subjects))
        sizes = np.maximum(np.where(is_own, sizes, typical), 1e-300)
        return self._without_gaps(self.values[index] / sizes), sizes

    def _linearised(
        self,
        quantity: str,
        curves: np.ndarray,
        sizes: np.ndarray,
        weights: np.ndarray,
        references: np.ndarray,
    ) -> Logs:
        """The logarithm of one unit's noisy mean would be biased, the more so in a short stretch.

        So it is taken of the cell's mean, and each unit adds its own deviation to first order.
        """
        now, before = curves @ weights.T, curves @ references.T
        (typical, error), (typical_before, error_before) = map(self.in_groups, (now, before))
        floor = FLOOR * np.maximum(error, error_before) + 1e-12
        typical, typical_before = np.maximum(typical, floor), np.maximum(typical_before, floor)
        slopes = np.nan_to_num(self.slopes[QUANTITIES.index(quantity)]) / sizes
        logs, relative = np.log(typical) + now / typical - 1, slopes @ weights.T / typical
        if self.baseline:
            logs -= np.log(typical_before) + before / typical_before - 1
            relative -= slopes @ references.T / typical_before
        else:
            logs += np.log(sizes)
        own = now / typical
        return Logs(
            values=ROOTS[quantity] * logs,
            slopes=ROOTS[quantity] * relative,
            relative_sizes=(own + before / typical_before) / 2 if self.baseline else own,
        )

    def logs_to_test(self, quantity: str, weights: np.ndarray, references: np.ndarray) -> Logs:
        """Rows of `weights` and `references` pair up. No one large trial can outweigh the rest."""
        return self._linearised(
            quantity, *self.scaled(quantity, each_trial=True), weights, references
        )

    def logs_to_estimate(self, quantity: str, weights: np.ndarray) -> Logs:
        """Over one stretch, against the baseline."""
        (curves, sizes), both = self.scaled(quantity), (weights[None], self.reference[None])
        logs = self._linearised(quantity, curves, sizes, *both)
        if not self.design.subjects:
            return logs
        # With its size taken where it is compared, a subject's deviation is nearly its own
        # logarithm. The mean is then that of the log ratios, however much subjects differ.
        own = np.maximum(logs.relative_sizes, _LEAST_SIZE)
        return self._linearised(quantity, curves / own, sizes * own, *both)
