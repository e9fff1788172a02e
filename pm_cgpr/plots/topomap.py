"""A value for each channel over the scalp."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pm_cgpr.plots import WARNING
from pm_cgpr.plots.canvas import AnyAxes, panels
from pm_cgpr.plots.units import label_axis


def _bare(name: str) -> str:
    return name.strip(". ").casefold()


def _placed(names: list[str], info: Any) -> Any:
    """An Info of these channels, in this order."""
    import mne

    if info is not None and set(names) <= set(info["ch_names"]):
        own = mne.pick_info(info, [info["ch_names"].index(x) for x in names])
        if all(np.nan_to_num(x["loc"][:3]).any() for x in own["chs"]):
            return own
    montages = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if "colin27_1005" in montages else "standard_1005"
    )
    standard = {_bare(x): x for x in montage.ch_names}
    if unknown := [x for x in names if _bare(x) not in standard]:
        raise ValueError(
            f"The place of {', '.join(unknown[:8])} is unknown. Pass info= with a montage."
        )
    return mne.create_info([standard[_bare(x)] for x in names], 1.0, "eeg").set_montage(montage)


def _one_for_each_place(
    placed: Any, values: np.ndarray, doubted: np.ndarray
) -> tuple[Any, np.ndarray, np.ndarray]:
    """The two planar gradiometers at a place show their mean, and are crossed if either is."""
    import mne

    if len(kinds := placed.get_channel_types(unique=True)) > 1:
        raise ValueError(
            f"A map shows one type of channel, and these are {' and '.join(sorted(kinds))}. Fit "
            f"each type alone, as with picks={kinds[0]!r}."
        )
    if kinds != ["grad"]:
        return placed, values, doubted
    places = np.round([x["loc"][:3] for x in placed["chs"]], 4)
    _, firsts, place = np.unique(places, axis=0, return_index=True, return_inverse=True)
    single, place = mne.pick_info(placed, firsts), place.ravel()
    for channel in single["chs"]:  # MNE would else look for their pairs
        channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T
    return single, np.bincount(place, values) / np.bincount(place), np.bincount(place, doubted) > 0


def plot_topomap(
    *, values: pd.Series, doubted: pd.Series, info: Any, unit: str | None, axes: AnyAxes
) -> Figure:
    import mne

    if len(values) < 3:
        raise ValueError("A map takes at least three channels. Use summary() instead.")
    is_doubted = doubted[values.index].to_numpy()
    placed, shown, is_crossed = _one_for_each_place(
        _placed(list(map(str, values.index)), info), values.to_numpy(), is_doubted
    )
    figure, ((ax,),) = panels(axes, 1, 1, (5, 4.2))
    image, _ = mne.viz.plot_topomap(
        shown,
        placed,
        axes=ax,
        cmap="viridis",
        vlim=(shown.min(), shown.max()),
        contours=0,
        mask=is_crossed,
        mask_params={"marker": "x", "markeredgecolor": WARNING, "markersize": 7, "linewidth": 0},
        show=False,
    )
    label_axis(figure.colorbar(image, ax=ax, shrink=0.7).ax.yaxis, str(values.name), unit)
    if is_crossed.any():
        ax.set_title(
            f"Crossed: {is_doubted.sum()} with a warning. See summary()",
            color=WARNING,
            size="small",
        )
    return figure
