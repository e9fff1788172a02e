"""Reasons to doubt a fit, in plain words."""

import numpy as np
import xarray as xr

from pm_cgpr.compat import az
from pm_cgpr.workflow.settings import Settings

RHYTHM = ("center_frequency", "coherence_time", "scale")
# The background's parts overlap and mix more slowly, and the bands depend only on their sum.
_MAX_R_HAT, _MAX_BACKGROUND_R_HAT = 1.01, 1.05
_MIN_ESS = 200
_MIN_LAPLACE_EFFICIENCY = 0.05


def convergence(posterior: xr.Dataset) -> xr.Dataset | None:
    """R-hat and bulk effective sample size, on a dim `statistic`, for the variables that vary."""
    if posterior.sizes["draw"] < 8:
        return None
    free = posterior[[name for name, draws in posterior.items() if np.ptp(draws.values) > 0]]
    if free.sizes.get("chain") == 1:  # ArviZ wants two chains, so the halves stand in
        half = free.sizes["draw"] // 2
        halves = {k: (x.dims, x.values[0, : 2 * half].reshape(2, half)) for k, x in free.items()}
        free = xr.Dataset(halves, coords={"chain": range(2), "draw": range(half)})
    if not free:
        return None
    table = xr.concat([az.rhat(free), az.ess(free)], "statistic")
    return table.assign_coords(statistic=["r_hat", "ess"])


def sampler_doubts(posterior: xr.Dataset, stats: xr.Dataset) -> list[str]:
    doubts = []
    if count := int(stats["diverging"].sum()):
        doubts.append(
            f"{count} of {stats['diverging'].size} draws diverged: the sampler lost track of the "
            "posterior in places, so the bands may be too narrow. Try a larger tune, firmer "
            "priors or a simpler noise model."
        )
    table = convergence(posterior)
    if table is None:
        return [*doubts, "There are too few distinct draws to tell whether the sampler converged."]
    r_hat, ess = (table.sel(statistic=name) for name in ("r_hat", "ess"))
    poor = [
        f"{name} ({float(value):.3f})"
        for name, value in r_hat.items()
        if not value <= (_MAX_R_HAT if name in RHYTHM else _MAX_BACKGROUND_R_HAT)
    ]
    if poor:
        doubts.append(
            f"The chains have not converged: R-hat is too high for {', '.join(poor)}. Raise tune "
            "and draws."
        )
    elif few := [name for name in RHYTHM if name in ess and ess[name] < _MIN_ESS]:
        doubts.append(
            f"There are under {_MIN_ESS} effective draws of {', '.join(few)}, so their intervals "
            "are rough. Raise draws."
        )
    return doubts


def laplace_doubts(log_weights: np.ndarray) -> list[str]:
    weights = np.exp(np.nan_to_num(log_weights - np.nanmax(log_weights), nan=-np.inf))
    efficiency = weights.mean() ** 2 / np.mean(weights**2)
    if efficiency >= _MIN_LAPLACE_EFFICIENCY:
        return []
    return [
        f"The posterior is far from Gaussian (importance sampling efficiency {efficiency:.0%}), so "
        "the Laplace approximation is rough. Use method='nuts'."
    ]


def mode_doubts(settings: Settings, frequency: np.ndarray, peaks: np.ndarray) -> list[str]:
    """`frequency` is (chain, draw). `peaks` holds the modes that no chain was started in."""
    centers, spread = np.median(frequency, axis=1), np.median(frequency.std(axis=1))
    unit, cure = settings.recording.frequency_unit, "Narrow the band to the one you mean."
    if np.ptp(centers) > 3 * spread:
        listed = ", ".join(f"{center:.5g}" for center in centers)
        return [
            f"The chains are in different modes, with centre frequencies of {listed} {unit}. The "
            f"data allow more than one rhythm, and the draws do not weigh them rightly. {cure}"
        ]
    if missed := [peak for peak in peaks if not frequency.min() <= peak <= frequency.max()]:
        listed = ", ".join(f"{peak:.5g}" for peak in missed)
        return [f"The draws leave out another likely mode, at {listed} {unit}. {cure}"]
    return []


def band_doubts(settings: Settings, frequency: np.ndarray) -> list[str]:
    median, (low, high) = np.median(frequency), settings.band
    for side, edge in (("lower", low), ("upper", high)):
        # Draws piled against a wall have their median about one standard deviation from it.
        if abs(median - edge) < min(1.4 * frequency.std(), 0.15 * (high - low)):
            return [
                f"The centre frequency is pressed against the {side} edge of the band, {edge:g} "
                f"{settings.recording.frequency_unit}. The rhythm may lie outside it: look at "
                "plot_spectrum(), then widen or move the band."
            ]
    return []


def rhythm_doubts(scale: np.ndarray, prominence: float) -> list[str]:
    """`prominence` is the rhythm's spectrum over the background's, at its peak."""
    if prominence > 1 and np.quantile(scale, 0.05) > 0.3 * np.median(scale):
        return []
    return [
        "No clear rhythm stands above the background in this band. Amplitude, phase and frequency "
        "then mostly reflect the prior and the noise."
    ]
