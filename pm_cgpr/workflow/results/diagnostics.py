"""Reasons to doubt a fit, in plain words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pm_cgpr.compat import az
from pm_cgpr.cov.numeric import Point
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.workflow.data.recording import Recording
from pm_cgpr.workflow.model.building import RhythmModel
from pm_cgpr.workflow.model.priors import RHYTHM
from pm_cgpr.workflow.model.settings import Band, Settings
from pm_cgpr.workflow.results.parameters import base_name, typical
from pm_cgpr.workflow.results.spectra import median_point, prominence

if TYPE_CHECKING:
    from pm_cgpr.workflow.inference.sampling import Sample

# The background's parts overlap and mix more slowly, and the bands depend only on their sum. Among
# the values of many trials, some pass the strict limit by chance.
_MAX_R_HAT, _MAX_OTHER_R_HAT = 1.01, 1.05
_MIN_ESS = 200
_MOST_FROM_OUTLIERS = 0.1  # of the sum of squared residuals
_MIN_LAPLACE_EFFECTIVE = 50


def convergence(draws: xr.DataArray) -> pd.DataFrame | None:
    """R-hat, bulk effective sample size and being `central`, for the `columns` that vary."""
    free = draws[..., np.ptp(draws.values, axis=(0, 1)) > 0]
    if draws.sizes["draw"] < 8 or not free.size:
        return None
    values = free.values
    if len(values) == 1:  # ArviZ wants two chains, so the halves stand in
        values = values[0, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[2])
    coords = {dim: range(size) for dim, size in zip(free.dims, values.shape, strict=True)}
    dataset = xr.Dataset({"x": (free.dims, values)}, coords)
    central = np.isin(list(map(base_name, free["variable"].values)), RHYTHM)
    found = {"r_hat": az.rhat(dataset)["x"].values, "ess": az.ess(dataset)["x"].values}
    found["central"] = central & ~free["of_trial"].values
    return pd.DataFrame(found, free["parameter"].values)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def sampler_doubts(checks: pd.DataFrame | None, stats: xr.Dataset) -> list[str]:
    doubts = []
    if count := int(stats["diverging"].sum()):
        doubts.append(
            f"{count} of {stats['diverging'].size} draws diverged: the sampler lost track of the "
            "posterior in places, so the bands may be too narrow. Try a larger tune, firmer "
            "priors or a simpler noise model."
        )
    if checks is None:
        return [*doubts, "There are too few distinct draws to tell whether the sampler converged."]
    limits = np.where(checks["central"], _MAX_R_HAT, _MAX_OTHER_R_HAT)
    r_hat = checks["r_hat"][~(checks["r_hat"] <= limits)]
    if poor := [f"{name} ({value:.3f})" for name, value in r_hat.items()]:
        doubts.append(
            f"The chains have not converged: R-hat is too high for {_listed(poor)}. Raise tune "
            "and draws."
        )
    elif few := list(checks.index[checks["central"] & (checks["ess"] < _MIN_ESS)]):
        doubts.append(
            f"There are under {_MIN_ESS} effective draws of {_listed(few)}, so their intervals "
            "are rough. Raise draws."
        )
    return doubts


def laplace_doubts(effective: float) -> list[str]:
    if effective >= _MIN_LAPLACE_EFFECTIVE:
        return []
    return [
        f"The posterior is far from Gaussian (importance sampling left {effective:.0f} effective "
        "draws), so the Laplace approximation is rough. Use method='nuts'."
    ]


def mode_doubts(unit: str, frequency: np.ndarray, peaks: np.ndarray) -> list[str]:
    """`frequency` is (chain, draw). `peaks` holds the modes that no chain was started in."""
    centers, spread = np.median(frequency, axis=1), np.median(frequency.std(axis=1))
    cure = "Narrow the band to the one you mean."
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


def band_doubts(band: Band, unit: str, frequency: np.ndarray) -> list[str]:
    median, low, high = np.median(frequency), band.low, band.high
    for side, edge in (("lower", low), ("upper", high)):
        # Draws piled against a wall have their median about one standard deviation from it.
        if abs(median - edge) < min(1.4 * frequency.std(), 0.15 * (high - low)):
            return [
                f"The centre frequency is pressed against the {side} edge of the band, {edge:g} "
                f"{unit}. The rhythm may lie outside it: look at "
                "plot_spectrum(), then widen or move the band."
            ]
    return []


def rhythm_doubts(scale: np.ndarray, height: float) -> list[str]:
    """`height` is the rhythm's spectrum over the background's, at its peak."""
    if height > 1 and np.quantile(scale, 0.05) > 0.3 * np.median(scale):
        return []
    return [
        "No clear rhythm stands above the background in this band. Amplitude, phase and frequency "
        "then mostly reflect the prior and the noise."
    ]


def _parts(settings: Settings) -> Iterator[tuple[Band, np.ndarray, dict[str, Any]]]:
    """Each rhythm in each condition: its band, its trials and its labels."""
    trials, every = settings.recording.trials, settings.recording.pick(None)
    for band in settings.bands if settings.kernel else []:
        at = {"rhythm": band.name} if band.name else {}
        if trials is None or trials.conditions is None:
            yield band, every, at
            continue
        for code, name in enumerate(trials.conditions):
            yield band, every[trials.codes == code], at | {"condition": name}


def outlier_doubts(recording: Recording, posterior: Posterior, point: Point) -> list[str]:
    """From how badly the other samples predict each one."""
    y = recording.y[~np.isnan(recording.y)]
    mean, variance = posterior.predict_each(point, y)
    misfit = np.abs(y - mean) / np.sqrt(variance)
    gross = misfit > max(4, 8 * np.median(misfit) / 0.6745)
    if np.sum(misfit[gross] ** 2) <= _MOST_FROM_OUTLIERS * np.sum(misfit**2):
        return []
    return [
        f"{gross.sum()} of {len(y)} samples are gross outliers, which widen the bands and can pass "
        "for a rhythm. Use likelihood='student_t' against spikes, or set artefacts to NaN."
    ]


def fit_doubts(
    model: RhythmModel,
    draws: xr.Dataset,
    sample: "Sample",
    checks: pd.DataFrame | None,
    posterior: Posterior,
    modes: xr.Dataset | None,
) -> tuple[str, ...]:
    """`modes` holds the hyperparameters at each likely mode, if there are several."""
    settings, recording, point = model.settings, model.settings.recording, median_point(draws)
    doubts, unit = list(recording.doubts), recording.frequency_unit
    for band, trials, at in _parts(settings):
        centers, scale = (typical(draws, x).sel(at).values for x in ("center_frequency", "scale"))
        center = float(np.median(centers))
        found = rhythm_doubts(scale, prominence(recording, posterior, point, trials, center))
        if np.ptp(centers) > 0:
            peaks = np.empty(0) if modes is None else modes["center_frequency"].sel(at).values[0]
            found += band_doubts(band, unit, centers) + mode_doubts(unit, centers, peaks)
        where = ", ".join(map(str, at.values()))
        doubts += [f"{where}: {doubt}" if where else doubt for doubt in found]
    if model.sites is None:
        doubts += outlier_doubts(recording, posterior, point)
    elif not model.sites.settled:
        doubts.append(
            f"The approximation of the {settings.likelihood} likelihood has not settled, so the "
            "bands are rough. Try a simpler noise model, or ComplexLatent, which is exact."
        )
    if sample.stats is not None:
        doubts += sampler_doubts(checks, sample.stats)
    if sample.effective is not None:
        doubts += laplace_doubts(sample.effective)
    return tuple(doubts)
