"""Figures, from arrays and Datasets."""

RHYTHM, BACKGROUND, DATA, INK = "#0b6aa8", "#d9730d", "#9a9a9a", "#222222"


def label(name: str, unit: str | None) -> str:
    """An axis label in which a user's dollar signs stay text."""
    space = "\n" if len(f"{name}{unit}") > 21 else " "
    return (f"{name}{space}({unit})" if unit else name).replace("$", r"\$")
