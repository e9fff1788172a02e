"""Stage two: a Gaussian process over time for each cell's change, given the mean of its units.

    ratio to the baseline = 1 + f        f ~ GP(0, change_size² × Matern32(change_time))
    the units' mean ratio ~ Normal(1 + f, the covariance that their scatter shows)

Given its two hyperparameters the posterior of f is normal, and they are summed over a grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import linalg, ndimage, special, stats

from pm_cgpr.priors.scores import ScoredPrior
from pm_cgpr.studies.bins import Bins
from pm_cgpr.studies.curves import FLOOR, ROOTS, Curves
from pm_cgpr.studies.stage_one import QUANTITIES

if TYPE_CHECKING:
    import pymc as pm

CHANGES = {"band": "band_change", "rhythm": "amplitude_change", "background": "background_change"}
_SIZES, _TIMES = np.linspace(-8, 6, 113), np.linspace(-5, 9, 36)  # as normal scores
_NUGGET = 0.03  # of the errors' variance, which keeps their covariance far from singular
_JITTER = 1e-10


def default_priors(bins: Bins) -> dict[str, ScoredPrior]:
    return {
        "change_size": ScoredPrior.log_normal(0.4, 0.4),
        "change_time": ScoredPrior.log_normal(float(np.ptp(bins.edges)) / 15, 0.4),
    }


def _mean_and_residuals(curves: Curves, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (unit, ...): each unit's group mean at the covariates' means, and what is left of it."""
    matrix, flat = curves.design.matrix, values.reshape(len(values), -1)
    coefficients = np.linalg.lstsq(matrix, flat)[0]
    factors = matrix.shape[1] - curves.design.covariates.shape[1]
    means = matrix[:, :factors] @ coefficients[:factors]
    return means.reshape(values.shape), (flat - matrix @ coefficients).reshape(values.shape)


def _error_variance(curves: Curves, residuals: np.ndarray) -> np.ndarray:
    """Of the mean of one group's units. It is widened so that a 90% band is Student's."""
    count, design = len(residuals), curves.design
    freedom = max(count - 1 - design.covariates.shape[1] * count / len(design.groups), 1)
    widening = (stats.t.ppf(0.95, freedom) / stats.norm.ppf(0.95)) ** 2
    return widening * np.sum(residuals**2, axis=0) / (count * freedom)


@dataclass(frozen=True, kw_only=True)
class Observed:
    """Arrays start with (quantity, cell) and run over the bins that are known."""

    t: np.ndarray
    cells: list[str]
    reference: np.ndarray  # the baseline's weights
    has_baseline: bool
    ratios: np.ndarray
    covariances: np.ndarray
    log_level: np.ndarray  # (cell,): the mean over time of the band's amplitude
    log_level_error: np.ndarray

    @staticmethod
    def of(curves: Curves) -> "Observed":
        cells, known = curves.design.cells.values(), curves.is_known
        ratios, covariances = [], []
        for quantity in QUANTITIES if curves.baseline else QUANTITIES[:1]:
            values = curves.scaled(quantity)[0]
            changes = values - (values @ curves.reference)[..., None]
            base, error = curves.in_groups(values @ curves.reference[:, None])
            floored = np.maximum(base, FLOOR * error) + 1e-12
            change = curves.in_groups(changes)[0] / floored
            # To first order, with the error of the baseline that it is divided by.
            own = (changes - change * (values @ curves.reference[:, None] - base)) / floored
            means, residuals = _mean_and_residuals(curves, 1 + own[..., known])
            ratios.append([means[units, place][0] for units, place in cells])
            covariances.append(
                [_covariance(curves, residuals[units, place]) for units, place in cells]
            )
        values, sizes = curves.scaled("band")
        means, residuals = _mean_and_residuals(
            curves, np.log(sizes[..., 0]) + values[..., known].mean(-1) - 1
        )
        variances = [_error_variance(curves, residuals[units, place]) for units, place in cells]
        return Observed(
            t=curves.bins.centers[known],
            cells=list(curves.design.cells),
            reference=curves.reference[known],
            has_baseline=curves.baseline is not None,
            ratios=np.array(ratios),
            covariances=np.array(covariances),
            log_level=np.array([means[units, place][0] for units, place in cells]),
            log_level_error=np.sqrt(variances) + 1e-9,
        )

    @property
    def coords(self) -> dict[str, Any]:
        quantities = list(QUANTITIES[: len(self.ratios)])
        return {"quantity": quantities, "condition": self.cells, "time": self.t}

    def reported(self, ratios: Any, log_level: Any) -> dict[str, Any]:
        """From arrays or tensors with the quantity first, and the condition and time last."""
        ratios = ratios.clip(1e-6, np.inf)
        level = np.e ** log_level[..., None]
        found = {"band_amplitude": level * ratios[0] / ratios[0].mean(axis=-1, keepdims=True)}
        for k, (quantity, name) in enumerate(CHANGES.items() if self.has_baseline else ()):
            found[name] = ratios[k] ** ROOTS[quantity]
        return found


def _covariance(curves: Curves, residuals: np.ndarray) -> np.ndarray:
    """With a size for each bin, and a correlation for each lag. A few units cannot show more."""
    variance = ndimage.gaussian_filter1d(_error_variance(curves, residuals), 1.5) + 1e-12
    standard = residuals / np.sqrt(variance)
    products = standard.T @ standard + 1e-30 * np.eye(len(variance))
    correlation = np.array([np.trace(products, lag) for lag in range(len(variance))])
    matrix = linalg.toeplitz(correlation / correlation[0]) + _NUGGET * np.eye(len(variance))
    return matrix * np.sqrt(np.outer(variance, variance))


def _draws_of_a_curve(
    t: np.ndarray,
    change: np.ndarray,
    covariance: np.ndarray,
    priors: Mapping[str, ScoredPrior],
    root: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scores of size and time, and f."""
    variances = (priors["change_size"].value(_SIZES) / root) ** 2
    bases, log_masses = [], []
    for time in priors["change_time"].value(_TIMES):
        distance = np.sqrt(3) * np.abs(t[:, None] - t) / time
        # In this basis the errors are standard, and the prior's covariance is diagonal.
        gains, vectors = linalg.eigh((1 + distance) * np.exp(-distance), covariance)
        prior, seen = np.outer(variances, gains.clip(0)), vectors.T @ change
        log_masses.append(-np.sum(np.log1p(prior) + seen**2 / (1 + prior), axis=1) / 2)
        bases.append((prior / (1 + prior), seen, covariance @ vectors))
    masses = special.softmax(np.array(log_masses) - (_TIMES[:, None] ** 2 + _SIZES**2) / 2)
    times, sizes = np.unravel_index(rng.choice(masses.size, count, p=masses.ravel()), masses.shape)
    f = np.empty((count, len(t)))
    for k in np.unique(times):
        shares, seen, back = bases[k]
        share = shares[sizes[times == k]]
        f[times == k] = (share * seen + np.sqrt(share) * rng.standard_normal(share.shape)) @ back.T
    within = rng.uniform(-0.5, 0.5, (2, count))  # a place within each cell of the grid
    return (
        _SIZES[sizes] + within[0] * (_SIZES[1] - _SIZES[0]),
        _TIMES[times] + within[1] * (_TIMES[1] - _TIMES[0]),
        f,
    )


def posterior(
    observed: Observed, priors: Mapping[str, ScoredPrior], chains: int, draws: int, seed: int
) -> xr.Dataset:
    """The draws are independent."""
    rng, count, shape = np.random.default_rng([seed, 0]), chains * draws, observed.ratios.shape
    sizes, times = np.empty((2, count, *shape[:2]))
    ratios = np.empty((shape[0], count, *shape[1:]))
    for k, cell in np.ndindex(shape[:2]):
        sizes[:, k, cell], times[:, k, cell], f = _draws_of_a_curve(
            t=observed.t,
            change=observed.ratios[k, cell] - 1,
            covariance=observed.covariances[k, cell],
            priors=priors,
            root=ROOTS[QUANTITIES[k]],
            count=count,
            rng=rng,
        )
        ratios[k, :, cell] = 1 + f
    log_level = rng.normal(observed.log_level, observed.log_level_error, (count, shape[1]))
    variables = {
        x: (("condition", "time"), y) for x, y in observed.reported(ratios, log_level).items()
    }
    for name, scores in (("change_size", sizes), ("change_time", times)):
        variables[name] = ("quantity", "condition"), priors[name].value(scores)
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, draws, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        },
        {"chain": np.arange(chains), "draw": np.arange(draws), **observed.coords},
    )


def pymc_model(observed: Observed, priors: Mapping[str, ScoredPrior]) -> "pm.Model":
    import pymc as pm
    import pytensor.tensor as pt

    curve, identity = ("quantity", "condition"), np.eye(len(observed.t))
    roots = np.array([ROOTS[x] for x in observed.coords["quantity"]])[:, None]
    with pm.Model(coords=observed.coords, model=None) as model:
        size = priors["change_size"].variable("change_size", curve) / roots
        time = priors["change_time"].variable("change_time", curve)
        lags = np.sqrt(3) * np.abs(observed.t[:, None] - observed.t) / time[..., None, None]
        errors = observed.covariances
        total = size[..., None, None] ** 2 * (1 + lags) * pt.exp(-lags) + errors
        ones = np.ones(observed.ratios.shape)
        pm.MvNormal("ratio", ones, total, observed=observed.ratios, dims=(*curve, "time"))

        gain = pt.linalg.solve(total, errors)
        mean = observed.ratios - ((observed.ratios - 1)[..., None] * gain).sum(axis=-2)
        spread = pt.linalg.cholesky(errors - pt.matmul(errors, gain) + _JITTER * identity)
        normals = pm.Normal("curve_normals", dims=(*curve, "time"))
        ratios = mean + (spread * normals[..., None, :]).sum(axis=-1)
        normal = pm.Normal("level_normal", dims="condition")
        log_level = observed.log_level + observed.log_level_error * normal
        for name, value in observed.reported(ratios, log_level).items():
            pm.Deterministic(name, value, dims=("condition", "time"))
    return model
