"""Legends, titles and labels that keep clear of each other, however small the axes are."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

_POINTS_PER_INCH = 72
_SAFE = 0.9  # of the axes' width, since a layout may yet make them narrower
_SHORTEST_LINE = 10  # characters


def _legend(ax: Axes, handles: Sequence, names: Sequence[str], columns: int) -> None:
    legend = ax.legend(
        handles,
        ["line"] * len(handles),  # matplotlib would drop a name that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderpad=0,
        borderaxespad=0.3,
        columnspacing=1.2,
        handlelength=1.5,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def legend_above(ax: Axes, columns: int = 2, lines: Sequence[Artist] | None = None) -> None:
    """Of these lines, or of all that have a label."""
    handles = ax.get_legend_handles_labels()[0] if lines is None else lines
    _legend(ax, handles, [str(x.get_label()) for x in handles], columns)


def _width(*artists: Artist | None) -> float:
    return sum(x.get_window_extent().width for x in artists if x is not None)


def _wrap(text: Text, length: float, room: float) -> None:
    """From its `length` into the `room`. A unit in brackets stays whole."""
    if length <= room:
        return
    words = re.sub(r"\(.*\)$", lambda unit: unit[0].replace(" ", "\0"), text.get_text())
    count = max(int(max(map(len, words.splitlines())) * room / length), _SHORTEST_LINE)
    text.set_text(textwrap.fill(words, count, break_long_words=False).replace("\0", " "))


def _title(ax: Axes, side: str) -> Text | None:
    """Matplotlib hands out only a title's words."""
    words = ax.get_title(side)  # type: ignore[arg-type]
    texts = (x for x in ax.get_children() if isinstance(x, Text) and x not in ax.texts)
    return next((x for x in texts if words and x.get_text() == words), None)


def _fit_headings(ax: Axes) -> None:
    room = _SAFE * _width(ax)
    if legend := ax.get_legend():
        handles, names = legend.legend_handles, [x.get_text() for x in legend.get_texts()]
        for columns in range(len(names) - 1, 0, -1):
            if _width(ax.get_legend()) > room:
                _legend(ax, handles, names, columns)
    left, right, legend = _title(ax, "left"), _title(ax, "right"), ax.get_legend()
    for title in filter(None, (left, right)):
        _wrap(title, _width(title), _width(ax))
    if left and right and _width(left, right) > room:
        left.set_text(left.get_text() + "\n" * (1 + right.get_text().count("\n")))
    if legend and right and _width(legend, right) > room:
        height = legend.get_window_extent().height * _POINTS_PER_INCH / ax.figure.dpi
        style = {"fontproperties": right.get_fontproperties().copy(), "color": right.get_color()}
        ax.set_title(right.get_text(), style, loc="right", pad=height + 9)


def fit_lettering(axes: Iterable[Axes]) -> None:
    """Call it last, once the figure has its size."""
    for ax in axes:
        _fit_headings(ax)
        label = ax.yaxis.label
        _wrap(label, label.get_window_extent().height, 1.1 * ax.get_window_extent().height)
