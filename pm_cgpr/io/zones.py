"""Time zones, offsets from UTC and daylight saving."""

import numpy as np
import pandas as pd

from pm_cgpr.io.names import listing, option

_ZONES_BY_HOURS = {
    0: "Z UT UTC GMT WET",
    1: "CET MEZ WEST BST",
    2: "CEST MESZ EET",
    3: "EEST MSK",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -4: "EDT",
    -5: "EST CDT",
    -6: "CST MDT",
    -7: "MST PDT",
    -8: "PST",
}
_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
_SHARED = {"BST", "CST"}  # by several countries; only the other season's name tells which
_ZONED = (
    r"^(?P<local>.*?(?:\d:\d\d(?::\d\d)?|T\d{4,6})(?:[.,]\d+)?(?:\s*[AaPp]\.?[Mm]\.?)?)\s*"
    r"(?P<name>Z|(?![AP]M)[A-Z]{2,5})?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?:\([^()]*\)|[A-Z]{3,5})?$"
)
_HOUR = np.timedelta64(3600, "s")
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_SUNDAY = 6


def split_offsets(text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Dates without their zones, and how far each is ahead of UTC, if they say.

    General parsers follow POSIX in taking GMT+1 for an hour behind, which no export means.
    """
    if not text.str.contains(r"[:T]\d.*[A-Z+-]", na=False).any():
        return text, None
    parts = text.str.extract(_ZONED)
    local = parts["local"].where(parts["local"].notna(), text)
    stated = parts["sign"].notna()
    names = set(parts["name"][~stated].dropna())
    unknown = names - set(_HOURS)
    if not stated.any() and len(names) <= 1 and names <= unknown | _SHARED:
        return local, None  # one clock throughout, so the intervals are right as written
    if unknown:
        raise ValueError(
            f"The time zone {listing(sorted(unknown))} is not known. Write the offset from UTC, "
            f"as +01:00, or leave the zone out and pass {option('timezone')}."
        )
    minutes = 60 * parts["hours"].astype(float) + parts["minutes"].astype(float).fillna(0)
    minutes = minutes.where(parts["sign"] != "-", -minutes)
    minutes = minutes.where(stated, 60 * parts["name"].map(_HOURS).astype(float))
    return local, pd.to_timedelta(minutes.fillna(0).astype(np.int64), unit="min")


def check_zone(zone: str) -> None:
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{option('timezone')} {zone!r} is unknown. Give a name such as Europe/Paris or UTC."
        ) from None


def localize(dates: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Their order tells the two passes through a repeated hour apart."""
    summer, winter = (
        dates.tz_localize(zone, ambiguous=np.full(len(dates), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    skipped = summer.isna() & dates.notna()
    if skipped.any():
        raise ValueError(
            f"{dates[skipped][0]} does not exist in {zone}: daylight saving skips it. Check the "
            "zone, or write the offset from UTC, as +01:00."
        )
    twice = (summer != winter) & dates.notna()
    if not twice.any():
        return summer
    known = dates.dropna()
    order = slice(None, None, -1 if known[-1] < known[0] else 1)
    try:
        return dates[order].tz_localize(zone, ambiguous="infer")[order]
    except Exception:  # its type depends on the version of pandas
        raise ValueError(
            f"{dates[twice][0]} comes twice in {zone}, as daylight saving ends. Write the offset "
            "from UTC, as +01:00."
        ) from None


def clock_change(stamps: np.ndarray) -> pd.Timestamp | None:
    """Where dates without a zone jump by an hour, on a night on which clocks are changed."""
    stamps = stamps[~np.isnat(stamps)]
    if len(stamps) < 4:
        return None
    if stamps[-1] < stamps[0]:
        stamps = stamps[::-1]
    steps = np.diff(stamps) / _HOUR
    usual = float(np.median(steps))
    if not 0 <= usual <= 1:
        return None
    message = max(usual / 10, 2 / 3600)
    jumps = np.flatnonzero(np.abs(np.abs(steps - usual) - 1) <= message)
    if len(jumps) > 2 + len(steps) / 100:  # gaps of an hour are common here
        return None
    for jump, before in zip(jumps, pd.DatetimeIndex(stamps[jumps]), strict=True):
        due = before + pd.Timedelta(hours=usual + message)
        on_the_hour = due.floor("h") > before - pd.Timedelta(hours=message)
        at_night = due.day_of_week == _SUNDAY and due.hour <= 4
        if on_the_hour and at_night and due.month in _MONTHS_OF_CHANGE:
            return pd.Timestamp(stamps[jump])
    return None
