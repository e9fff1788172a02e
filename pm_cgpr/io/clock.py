"""Between the user's dates or durations and the numbers that the model works with."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

from pm_cgpr.io.dates import parse_dates
from pm_cgpr.io.units import DAY, SECONDS
from pm_cgpr.io.zones import localize

_PER_SECOND = {"us": 10**6, "ns": 10**9}


def _zone_name(index: pd.DatetimeIndex) -> str:
    try:
        pd.Timestamp(0, tz=str(index.tz))
    except (KeyError, ValueError):
        return str(timezone(index[0].utcoffset()))
    return str(index.tz)


def _without_arrow(index: pd.Index) -> pd.Index:
    """pandas keeps Arrow's dates and durations in a plain Index, which knows nothing of time."""
    if not isinstance(index.dtype, pd.ArrowDtype) or index.dtype.kind not in "mM":
        return index
    return pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False))


def is_on_a_model_calendar(times: Any) -> bool:
    """Whether these are cftime's dates. Tells without importing it."""
    is_a_row = isinstance(times, list | tuple) or getattr(times, "ndim", 0) == 1
    return is_a_row and hasattr(next(iter(times), None), "calendar")


def as_stamps(times: Any, zone: str | None = None) -> tuple[np.ndarray | None, str | None]:
    """Dates as datetime64 (UTC if they have a zone) or durations as timedelta64, and their zone.

    Anything else gives None. Dates written without a zone are taken to be in `zone`.
    """
    if not isinstance(times, pd.Index | pd.Series):
        try:
            times = np.asarray(times)
        except ValueError:  # trials of unequal length
            return None, None
        if times.dtype.kind in "mM":
            return times, None
        if times.dtype.kind not in "OU":
            return None, None
    shape, index = times.shape, pd.Index(times.ravel() if times.ndim != 1 else times)
    index = _without_arrow(index)
    written = index.inferred_type in ("string", "date", "datetime")
    if index.inferred_type == "string":
        index = parse_dates(pd.Series(index))[0]
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    elif isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        return index.to_numpy().reshape(shape), None
    if not isinstance(index, pd.DatetimeIndex):
        return None, None
    if index.tz is None and zone and (written or times.dtype.kind == "O"):
        index = localize(index, zone)
    if index.tz is None:
        return index.to_numpy().reshape(shape), None
    return index.tz_convert(None).to_numpy().reshape(shape), _zone_name(index)


def _counts(stamps: np.ndarray, dtype: str, origin: int = 0) -> np.ndarray:
    """Since `origin`. Beyond the range of its integers, NumPy would wrap around in silence."""
    per_second = _PER_SECOND[np.datetime_data(dtype)[0]]
    rough = stamps[~np.isnat(stamps)].astype(f"{stamps.dtype.kind}8[s]").astype(float) * per_second
    if np.abs([rough, rough - origin]).max(initial=0) >= 2.0**63:
        years = 2**63 / per_second / SECONDS["year"]
        raise ValueError(
            f"The times lie beyond the {years:,.0f} years that {dtype} can count. Give the "
            "recording coarser times, or numbers with time_unit."
        )
    return stamps.astype(dtype).astype(np.int64) - origin


@dataclass(frozen=True)
class Clock:
    """`Clock()` is for times that are plain numbers, and changes nothing."""

    dtype: str | None = None  # datetime64 or timedelta64, in us or ns
    unit: str = "s"  # of the numbers
    origin: int = 0  # the time whose number is zero, as `dtype` counts it
    tick: int = 1  # the user's own times are whole ticks from the origin
    zone: str | None = None

    @staticmethod
    def of(stamps: np.ndarray, unit: str = "s", zone: str | None = None) -> "Clock":
        """Dates count from the earliest, and durations from zero."""
        if np.isnat(stamps).any():
            raise ValueError("The times hold NaT, a missing time. Leave those samples out.")
        kind = "datetime64" if stamps.dtype.kind == "M" else "timedelta64"
        fine = np.datetime_data(stamps.dtype)[0] in ("ns", "ps", "fs", "as")
        fine = fine and (stamps.astype(f"{kind}[us]") != stamps).any()
        dtype = f"{kind}[{'ns' if fine else 'us'}]"
        counts = _counts(stamps, dtype).ravel()
        origin = int(counts.min()) if kind == "datetime64" and counts.size else 0
        since = counts - origin
        if kind == "datetime64" and since.min(initial=0) < 0:  # wrapped, so count from the middle
            tick = int(np.gcd.reduce(since.view(np.uint64)))
            origin += (int(counts.max()) - origin) // (2 * tick) * tick
        return Clock(dtype, unit, origin, int(np.gcd.reduce(counts - origin)) or 1, zone)

    @property
    def _counts_per_unit(self) -> float:
        return SECONDS[self.unit] * _PER_SECOND[np.datetime_data(str(self.dtype))[0]]

    def to_numbers(self, times: Any) -> Any:
        """Numbers pass unchanged."""
        stamps = as_stamps(times, self.zone)[0]
        if stamps is None:
            return times
        if self.dtype is None or stamps.dtype.kind != np.dtype(self.dtype).kind:
            own = "numbers" if self.dtype is None else self.dtype.partition("[")[0]
            raise ValueError(f"The recording's times are {own}, so give such, not {stamps.dtype}.")
        counts = _counts(stamps, self.dtype, self.origin)
        return np.where(np.isnat(stamps), np.nan, counts / self._counts_per_unit)

    def to_user(self, numbers: Any) -> Any:
        if self.dtype is None:
            return numbers
        counts = np.asarray(numbers, dtype=float) * self._counts_per_unit
        missing = ~np.isfinite(counts)
        counts = np.where(missing, 0, counts)
        # Over decades a float cannot hold microseconds, but it can tell which tick is meant.
        ticks = np.rint(counts / self.tick).astype(np.int64) * self.tick
        on_tick = np.abs(counts - ticks) <= 16 * np.spacing(np.abs(counts))
        whole = np.where(on_tick, ticks, np.rint(counts).astype(np.int64)) + self.origin
        return np.where(missing, np.array("NaT", self.dtype), np.asarray(whole).astype(self.dtype))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_dict(fields: Mapping[str, Any]) -> "Clock":
        return Clock(**fields)


def _top_frequencies(band: Any) -> list[float]:
    """A malformed band gives none: `fit` says what is wrong with it."""
    try:
        pairs = band.values() if isinstance(band, Mapping) else [band]
        return [max(float(low), float(high)) for low, high in pairs]
    except (TypeError, ValueError):
        return []


def choose_unit(seconds: np.ndarray, band: Any) -> str:
    """The unit nearest to hand for this sampling step, among those in which `band` makes sense."""
    steps = np.diff(np.unique(seconds))
    if not len(steps):
        return "s"
    step, duration = float(np.median(steps)), float(steps.sum())
    # A rhythm spans several samples, so minutely data suggest hours, and weekly data years.
    bounds = {"s": 30.0, "hour": 1800.0, "day": 5 * DAY, "year": np.inf}
    natural = next(unit for unit, bound in bounds.items() if step < bound)
    common = sorted(
        ("s", "min", "hour", "day", "year"),
        key=lambda unit: abs(np.log(SECONDS[unit] / SECONDS[natural])),
    )
    tops = _top_frequencies(band)
    # Uneven times resolve frequencies above half their mean rate.
    for shortest in (step, float(steps.min()), 0.0):
        for unit in common:
            periods = [SECONDS[unit] / top for top in tops if top > 0]
            if all(2 * shortest * (1 - 1e-9) <= period <= duration for period in periods):
                return unit
        if np.mean(np.abs(steps / step - 1) < 0.15) > 0.5:
            break
    return natural
