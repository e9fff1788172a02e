"""The complex signal given the data, as a PyMC variable."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pm_cgpr.cov.lags import lag_matrix
from pm_cgpr.cov.modulated import between, steady
from pm_cgpr.cov.table import variance
from pm_cgpr.gp.observation import Observation


def _matrix(covs: list[Any], t: TensorVariable, s: TensorVariable) -> list[TensorVariable]:
    lag = lag_matrix(t, s)
    parts = [between(cov, t, s) for cov in covs]
    real = sum((real for real, _ in parts), pt.zeros_like(lag))
    imag = sum((imag for _, imag in parts if imag is not None), pt.zeros_like(lag))
    return [real, imag]


def noise_covariance(observation: Observation, t: TensorVariable) -> TensorVariable:
    """The covariance of fresh noise at new times."""
    if not observation.white.broadcastable[0]:
        raise ValueError("pred_noise needs one sigma for all samples: new times have none.")
    return observation.covariance(t, with_signal=False) + observation.white * pt.eye(t.shape[0])


def conditional_variable(
    name: str,
    observation: Observation,
    covs: list[Any],
    trend: list[Any],
    mean: TensorVariable,
    t: TensorVariable,
    pred_noise: bool,
    jitter: float,
    **kwargs: Any,
) -> TensorVariable:
    """A variable of shape (2, m): the real part with mean and trend, then the imaginary part."""
    m = t.shape[0]
    data = observation.covariance(observation.t)
    factor = pt.linalg.cholesky(data + observation.white * pt.eye(observation.t.shape[0]))
    real, imag = _matrix(covs, t, observation.t)
    cross = pt.concatenate([real + _matrix(trend, t, observation.t)[0], imag])
    whitened = pt.linalg.solve_triangular(factor, cross.T, lower=True)
    residual = pt.linalg.solve_triangular(factor, observation.y - observation.mean, lower=True)
    from_real, from_imag = whitened[:, :m], whitened[:, m:]
    mu = pt.stack([mean + residual @ from_real, residual @ from_imag])

    real, imag = _matrix(covs, t, t)
    upper = real + _matrix(trend, t, t)[0]
    upper = upper + noise_covariance(observation, t) if pred_noise else upper
    prior = pt.concatenate([pt.concatenate(row, axis=1) for row in ([upper, -imag], [imag, real])])
    cov = prior - whitened.T @ whitened + jitter * variance(list(map(steady, covs))) * pt.eye(2 * m)

    def dist(mu: Any, cov: Any, size: Any) -> TensorVariable:
        # In exact quadrature the covariance is singular, which eigenvalues take in their stride.
        values, vectors = pt.linalg.eigh(cov)
        scaled = pt.sqrt(pt.maximum(values, 0)) * pm.Normal.dist(size=values.shape)
        return mu + (vectors @ scaled).reshape(mu.shape)

    def logp(value: Any, mu: Any, cov: Any) -> TensorVariable:
        return pm.logp(pm.MvNormal.dist(mu.ravel(), cov), value.ravel())

    return pm.CustomDist(
        name,
        mu,
        cov,
        dist=dist,
        logp=logp,
        support_point=lambda rv, size, mu, cov: mu,
        signature="(p,m),(k,k)->(p,m)",
        **kwargs,
    )
