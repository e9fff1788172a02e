"""Figures, from arrays and Datasets."""

RHYTHM, BACKGROUND, DATA, INK = "#0b6aa8", "#d9730d", "#9a9a9a", "#222222"


def plain(text: object) -> str:
    """A user's dollar signs stay text."""
    return str(text).replace("$", r"\$")


def label(name: str, unit: str | None) -> str:
    space = "\n" if len(f"{name}{unit}") > 21 and name != "Time" else " "
    return plain(f"{name}{space}({unit})" if unit else name)
