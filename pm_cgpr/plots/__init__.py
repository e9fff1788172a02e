"""Figures, from arrays and Datasets."""

RHYTHM, BACKGROUND, DATA, INK = "#0b6aa8", "#d9730d", "#9a9a9a", "#222222"
WARNING = "#b3261e"
COLORS = [RHYTHM, BACKGROUND, "#2e8b57", "#8e44ad", "#c0392b", "#7f6000", "#17a2b8", "#555555"]


def plain(text: object) -> str:
    """A user's dollar signs stay text."""
    return str(text).replace("$", r"\$")


def label(name: str, unit: str | None) -> str:
    space = "\n" if len(f"{name}{unit}") > 17 and name != "Time" else " "
    return plain(f"{name}{space}({unit})" if unit else name)
