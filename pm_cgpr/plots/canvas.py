"""Axes to draw into: the user's, or those of a new figure."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pm_cgpr.plots import WARNING, plain

_MOST_WARNINGS = 4
AnyAxes = Axes | Sequence[Axes] | np.ndarray | None


def users_axes(axes: AnyAxes, rows: Sequence[int], columns: int = 1) -> np.ndarray:
    """As a grid, with any of these numbers of rows."""
    given = np.array(axes, dtype=object)
    if not all(isinstance(ax, Axes) for ax in given.flat):
        raise TypeError("axes must be matplotlib Axes, as from plt.subplots().")
    if given.size not in [count * columns for count in rows]:
        needed = " or ".join(str(count * columns) for count in rows)
        raise ValueError(f"This plot draws into {needed} axes, and axes holds {given.size}.")
    return given.reshape(-1, columns)


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)  # past any subfigure


def panels(
    axes: AnyAxes, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, np.ndarray]:
    """`size`, in inches, and the `options` of `plt.subplots` serve only a new figure."""
    if axes is None:
        _, grid = plt.subplots(
            rows, columns, figsize=size, squeeze=False, layout="constrained", **options
        )
    else:
        grid = users_axes(axes, [rows], columns)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure_of(grid[0, 0]), grid


def add_caption(
    figure: Figure, axes: AnyAxes, warnings: Sequence[str], channel: str | None = None
) -> Figure:
    """The channel's name above, and each warning's first sentence below.

    The user's own `axes` have no room for that, so the first of them only says that there are any.
    """
    style: dict[str, Any] = {"color": WARNING, "size": "small", "ha": "left"}
    if axes is not None:
        if warnings:
            ax = np.array(axes, dtype=object).flat[0]
            note = f"{len(warnings)} warning(s): print the result"
            style["bbox"] = {"color": "white", "alpha": 0.8, "pad": 1}
            ax.text(0.01, 0.99, note, transform=ax.transAxes, va="top", zorder=9, **style)
        return figure
    if channel:
        figure.suptitle(
            "; ".join(filter(None, [plain(channel), figure.get_suptitle()])), size="medium"
        )
    if warnings:
        width, height = figure.get_size_inches()
        firsts = [re.split(r"(?<=[^.][.?]) (?=[A-Za-z])", x)[0] for x in warnings[:_MOST_WARNINGS]]
        lines = [line for x in firsts for line in textwrap.wrap(f"Warning: {x}", int(14 * width))]
        more = f" for {len(warnings) - len(firsts)} more, and" * (len(warnings) > len(firsts))
        lines.append(f"Print the result{more} for what to do.")
        figure.set_size_inches(width, height + 0.15 * len(lines))
        figure.supxlabel(plain("\n".join(lines)), x=0.01, **style)
    return figure
