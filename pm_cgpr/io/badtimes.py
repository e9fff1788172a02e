"""Times that cannot be right: strays, and numbers with too few digits."""

import numpy as np

_MOST_STRAYS = 0.01  # of the samples
_FEW_STRAYS = 3  # are looked for however few the samples
_FEWEST_SAMPLES = 16
_FAR, _ABSURD = 10, 1000  # times the span of the other samples


def stray_times(t: np.ndarray, shown: np.ndarray) -> tuple[str, bool] | None:
    """Words for a few times far from all others, and whether those times are surely wrong."""
    if len(t) < _FEWEST_SAMPLES:
        return None
    few = max(_FEW_STRAYS, int(_MOST_STRAYS * len(t)))
    low, high = np.partition(t, [few, -few - 1])[[few, -few - 1]]
    if low == high:
        return None
    distance = np.maximum(low - t, t - high) / (high - low)
    is_stray = distance > 1
    if not is_stray.any():
        return None
    # A time that breaks the order of the rows needs less distance to give itself away.
    in_order = np.all(np.diff(t) >= 0) or np.all(np.diff(t) <= 0)
    breaks_order = not in_order and np.all(np.diff(t[~is_stray]) > 0)
    if distance.max() < _FAR and not breaks_order:
        return None
    k = int(distance.argmax())
    message = (
        f"{is_stray.sum()} time(s) lie far from all the others, which run from "
        f"{shown[~is_stray].min()} to {shown[~is_stray].max()}: the time at index {k} is "
        f"{shown[k]}. If the clock was wrong there, correct those times or leave those samples out."
    )
    return message, bool(breaks_order or distance.max() > _ABSURD)


def too_few_digits(t: np.ndarray) -> tuple[str, bool] | None:
    """Words for times that float32 has rounded coarsely, and whether it has merged them."""
    is_narrow = t.dtype.kind == "f" and t.dtype.itemsize < 8
    with np.errstate(over="ignore"):
        narrow = t if is_narrow else t.astype(np.float32)
    # Times that were widened again still hold nothing that float32 cannot.
    if len(t) < 2 or t.dtype.kind != "f" or not np.array_equal(narrow, t):
        return None
    tick, steps = float(np.spacing(np.abs(narrow).max())), np.diff(np.sort(t).astype(float))
    if np.ptp(steps) == 0:
        return None
    merged = np.mean(steps == 0) > 0.1 and steps[steps > 0].min() <= tick
    # Uneven times resolve frequencies far above their mean rate, and so need more digits.
    is_even = np.mean(np.abs(steps - np.median(steps)) <= tick) > 0.5
    is_coarse = tick > (0.25 if is_even else 0.01) * np.median(steps)
    if not (merged or (is_narrow and is_coarse)):
        return None
    message = (
        f"The times have too few digits: {narrow.dtype} rounds numbers near {np.abs(t).max():.7g} "
        f"to {tick:.3g}, which is coarse for this sampling. Go back to their source, and keep "
        "them as float64 or subtract the first time before they are rounded."
    )
    return message, bool(merged)
