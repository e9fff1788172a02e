"""The result of `Fit.tracker`."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from pm_cgpr.data.arrays import real_array
from pm_cgpr.errors import check_count
from pm_cgpr.io.units import length_of_time
from pm_cgpr.polar.intervals import BOUNDS, wrap
from pm_cgpr.tracking import kalman
from pm_cgpr.tracking.state_space import StateSpace

Value = Any  # a float, or an array with one for each of several rhythms
_MOST_DROPPED, _LARGEST = 10**7, 1e100


@dataclass(slots=True)
class Estimate:
    """Each quantity with its band. Phase is zero at a peak, and its bounds may pass ±π."""

    phase: Value
    phase_lower: Value
    phase_upper: Value
    amplitude: Value
    amplitude_lower: Value
    amplitude_upper: Value
    frequency: Value
    frequency_lower: Value
    frequency_upper: Value

    def __getitem__(self, name: str) -> Value:
        return getattr(self, name)


class Wait(NamedTuple):
    """A length of time, with its interval."""

    median: Value
    lower: Value
    upper: Value


def _checked(samples: Any) -> np.ndarray:
    is_plain = type(samples) is np.ndarray and samples.dtype == float
    values = samples if is_plain else real_array(samples, "samples")
    if values.ndim > 1 and values.size != max(values.shape):
        raise ValueError(f"samples must be one channel's, not of shape {values.shape}. Pick one.")
    if (np.abs(values) > _LARGEST).any():
        raise ValueError("samples holds an infinite value. Pass NaN for a sample that is missing.")
    return values.flatten()  # a copy, which is of the one type that the filter is compiled for


class Tracker:
    """Follows a live stream from its past samples alone, as `Fit.tracker` returns it.

    Attributes
    ----------
    fs : float
        The rate at which it expects samples: the recording's own.
    rhythms : list of str or None
        The names of several. Each value of an estimate is then an array in this order.

    Examples
    --------
    >>> import numpy as np, pm_cgpr as cg
    >>> y = np.cos(0.2 * np.pi * np.arange(400)) + np.random.default_rng(0).normal(0, 0.3, 400)
    >>> tracker = cg.fit(y[:300], fs=100, noise="white", progressbar=False).tracker()
    """

    _time_unit: str | None = None  # which a tracker of an earlier release was pickled without

    def __init__(
        self,
        *,
        system: StateSpace,
        step: kalman.Step,
        fs: float,
        usual_level: float,
        prob: float,
        rhythms: Sequence[str] | None,
        time_unit: str | None,
    ) -> None:
        self.fs, self.rhythms, self._time_unit = fs, rhythms, time_unit
        self._system, self._step, self._prob = system, step, prob
        self._now = kalman.View(
            readout=system.readout,
            added=np.zeros((len(system.readout), 4, 4)),
            usual_level=usual_level,
            quantiles=kalman.polar_quantiles(prob),
            z=float(stats.norm.ppf((1 + prob) / 2)),
        )
        self._last_view = 0.0, self._now
        self.reset()
        self._compile()

    def _compile(self) -> None:
        self.forecast(0.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def __repr__(self) -> str:
        names = ", ".join(self.rhythms or ["one rhythm"])
        return f"Tracker of {names}, at {self.fs:g} samples per unit of time"

    def _fresh(self) -> kalman.State:
        covariance = self._system.covariance.copy()
        return kalman.State(
            mean=np.zeros(len(covariance)),
            covariance=covariance,
            level=np.array([self._now.usual_level]),
            echo=np.zeros(len(self._system.paces), complex),
            lag=np.ones(len(self._system.paces)),
        )

    def _view(self, ahead: Any) -> kalman.View:
        ahead = length_of_time(ahead, self._time_unit, "ahead", may_be_zero=True)
        if ahead != self._last_view[0]:
            (transition, noise), readout = self._system.over(float(ahead)), self._system.readout
            view = self._now._replace(
                readout=readout @ transition, added=readout @ noise @ readout.mT
            )
            self._last_view = float(ahead), view
        return self._last_view[1]

    def _estimate(self, view: kalman.View, samples: np.ndarray) -> Estimate:
        """After these samples. One call does both, as each call costs as much as a few samples."""
        out = np.empty((1, len(view.readout), 3, 3))
        kalman.run(self._step, self._state, view, samples, out)
        return Estimate(*(out.reshape(-1, 9).T if self.rhythms else out.ravel().tolist()))

    def reset(self) -> None:
        """Forget all samples so far.

        Examples
        --------
        >>> tracker.reset()
        """
        self._state = self._fresh()

    def update(self, samples: Any, dropped: int = 0) -> Estimate:
        """Take in new samples, and estimate the rhythm at the last of them.

        Parameters
        ----------
        samples : float or (time,) array
            Any number of them, in the recording's unit. NaN is a missing one.
        dropped : int
            How many were lost just before these.

        Returns
        -------
        Estimate
            With `phase`, `amplitude` and `frequency`, and the `_lower` and `_upper` of each.

        Examples
        --------
        >>> tracker.reset()
        >>> now = tracker.update(y[300:351])
        >>> abs(now.phase) < 0.3, now.phase_upper - now.phase_lower < 1
        (True, True)
        """
        values = _checked(samples)
        if dropped:
            check_count("dropped", dropped, most=_MOST_DROPPED)
            values = np.concatenate([np.full(dropped, np.nan), values])
        return self._estimate(self._now, values)

    def forecast(self, ahead: float | timedelta) -> Estimate:
        """The estimate for a time after the last sample.

        Parameters
        ----------
        ahead : float or timedelta
            In the recording's unit of time.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> tracker.reset()
        >>> now = tracker.update(y[300:351])
        >>> round(tracker.forecast(0.025).phase / np.pi, 1)
        0.5
        """
        return self._estimate(self._view(ahead), np.empty(0))

    def time_to_phase(self, phase: float) -> Wait:
        """How long after the last sample the rhythm will next reach a phase.

        Parameters
        ----------
        phase : float
            In radians: 0 for a peak, and π for a trough.

        Returns
        -------
        Wait
            With `median`, `lower` and `upper`. A `lower` of zero means that it may have passed.

        Examples
        --------
        >>> tracker.reset()
        >>> now = tracker.update(y[300:351])
        >>> round(tracker.time_to_phase(np.pi).median, 2)
        0.05
        """
        if not isinstance(phase, numbers.Real) or not np.isfinite(float(phase)):
            raise ValueError(f"phase must be a number of radians, not {phase!r}.")
        found = []
        for k, (now, pace) in enumerate(
            zip(np.atleast_1d(self.forecast(0.0).phase), self._system.paces, strict=True)
        ):
            wait = (phase - now) % (2 * np.pi) / pace
            for _ in range(2):  # the forecast knows better how fast this cycle goes
                then = self.forecast(wait)
                miss = wrap(phase - np.atleast_1d(then.phase)[k])
                wait = max(float(wait + miss / pace), 0.0)
            reach = float(np.atleast_1d(then.phase_upper - then.phase)[k] / pace)
            found.append((wait, max(wait - reach, 0.0), wait + reach))
        return Wait(*(np.transpose(found) if self.rhythms else found[0]))

    def replay(self, samples: Any, ahead: float | timedelta = 0.0) -> xr.Dataset:
        """What a fresh tracker would have said after each sample. This one's state is left alone.

        Parameters
        ----------
        samples : (time,) array
        ahead : float or timedelta
            At each time t, the estimate is for t + `ahead`.

        Returns
        -------
        xarray.Dataset
            `phase`, `amplitude` and `frequency` over (bound, time), as from `Fit.bands`. Time
            counts from the first of these samples.

        Examples
        --------
        >>> tracker.replay(y[300:], ahead=0.05)["phase"].shape
        (3, 100)
        """
        values, view = _checked(samples), self._view(ahead)
        out = np.empty((len(values), len(view.readout), 3, 3))
        kalman.run(self._step, self._fresh(), view, values, out)
        dims, ordered = ("bound", "rhythm", "time"), out[..., [1, 0, 2]].transpose(2, 3, 1, 0)
        variables = {name: (dims, x) for name, x in zip(kalman.QUANTITIES, ordered, strict=True)}
        coords = {"bound": BOUNDS, "time": np.arange(len(values)) / self.fs}
        found = xr.Dataset(variables, coords, {"prob": self._prob, "ahead": self._last_view[0]})
        return found.assign_coords(rhythm=self.rhythms) if self.rhythms else found.squeeze("rhythm")
