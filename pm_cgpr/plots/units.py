"""Axes that read 25 µV rather than 0.000025 V. What is drawn keeps the data's unit."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, NullFormatter

from pm_cgpr.plots import label

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_POWERS = {prefix: power for power, prefix in _PREFIXES.items()} | {"u": -6, "μ": -6}
_SI = re.compile(r"([fpnuµμmkMG]?)((?:V|T|A|Am|Pa|N|W|m|s|Hz)(?:/\w+²?)?)")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_READABLE = (0.1, 1e4)


def prefixed(unit: str | None, size: float) -> tuple[int, str | None]:
    """A power of ten that makes values of this size readable, and the unit that it stands for."""
    if not 0 < size < np.inf or _READABLE[0] <= size < _READABLE[1]:
        return 0, unit
    power = 3 * int(np.floor(np.log10(size) / 3))
    if (found := _SI.fullmatch(unit or "")) and power + _POWERS[found[1]] in _PREFIXES:
        return power, _PREFIXES[power + _POWERS[found[1]]] + found[2]
    if 1e-3 <= size < 1:  # as easily read as with a power of ten
        return 0, unit
    return power, f"10{str(power).translate(_RAISED)} {unit or ''}".strip()


class _Shifted(Formatter):
    def __init__(self, power: int, logarithmic: bool) -> None:
        self.power, self.logarithmic = power, logarithmic

    def __call__(self, x: float, pos: int | None = None) -> str:
        if self.logarithmic:
            return f"$10^{{{np.log10(x) - self.power:.3g}}}$"
        return self.fix_minus(f"{round(x / 10.0**self.power, 9) + 0.0:.9g}")


def _shift_ticks(axis: Axis, power: int) -> None:
    if power:
        axis.set_major_formatter(_Shifted(power, axis.get_scale() == "log"))
        axis.set_minor_formatter(NullFormatter())


def label_axis(axis: Axis, name: str, unit: str | None, size: float | None = None) -> None:
    """`size` is that of the largest values, by default as the axis now shows them."""
    size = float(np.abs(axis.get_view_interval()).max()) if size is None else size
    power, unit = prefixed(unit, size)
    _shift_ticks(axis, power)
    axis.set_label_text(label(name, unit))


def prefixed_time_or_frequency(unit: str | None, size: float) -> tuple[int, str | None]:
    """As `prefixed`, for ms or kHz. Other units, and long times, stay as they are."""
    has_prefixes = unit == "Hz" or (unit == "s" and size < 1)
    return prefixed(unit, size) if has_prefixes else (0, unit)


def label_time_or_frequency(
    axis: Axis, name: str, unit: str | None, size: float | None = None
) -> None:
    """As `label_axis`. Powers of ten on a logarithmic axis read well enough without a prefix."""
    size = float(np.abs(axis.get_view_interval()).max()) if size is None else size
    if axis.get_scale() != "log":
        power, unit = prefixed_time_or_frequency(unit, size)
        _shift_ticks(axis, power)
    axis.set_label_text(label(name, unit))


def label_times(column: Sequence[Axes], unit: str | None, size: float | None = None) -> None:
    """All these panels get the same ticks, and the last one the label."""
    size = float(np.abs(column[-1].get_xlim()).max()) if size is None else size
    power, unit = prefixed_time_or_frequency(unit, size)
    for ax in column:
        _shift_ticks(ax.xaxis, power)
    column[-1].set_xlabel(label("Time", unit))


def label_squared(axis: Axis, name: str, unit: str | None, size: float, per: str = "") -> None:
    """For the square of a unit. `size` is that of the values before they were squared."""
    power, unit = prefixed(unit, size)
    _shift_ticks(axis, 2 * power)
    unit = unit or "data"
    square = f"{unit}²" if unit.isalpha() else f"({unit})²"
    axis.set_label_text(label(name, f"{square} per {per}" if per else square))
