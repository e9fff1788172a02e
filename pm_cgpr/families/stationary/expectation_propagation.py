"""Expectation propagation: a normal stand-in for each sample's likelihood.

Each stand-in is chosen so that, given all the other samples, the latent value has the mean and
variance that the true likelihood would give it. They are matched at the hyperparameters' mode, in
turn with the search for that mode. From then on the fit is an ordinary one of the stand-ins.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from pm_cgpr.cov.numeric import Point
from pm_cgpr.families.stationary.building import Built, Design
from pm_cgpr.families.stationary.search import find_modes
from pm_cgpr.gp.posterior import Posterior
from pm_cgpr.inference.density import Density
from pm_cgpr.priors import likelihoods
from pm_cgpr.priors.hyperpriors import Priors
from pm_cgpr.priors.likelihoods import Sites
from pm_cgpr.priors.settings import Settings
from pm_cgpr.progress import announce

_MOST_ROUNDS, _SWEEPS, _DAMPING = 15, 5, 0.7
_SETTLED = 0.05  # the latent values' move in a round, in their standard deviations
_MOST_FOR_NOISE = 5000  # samples that the noise's two parameters are estimated from


def _student_noise(
    settings: Settings, priors: Priors, sites: Sites, misfit: np.ndarray, variance: np.ndarray
) -> Sites:
    """The scale and degrees of freedom that predict each sample best from the others."""
    fixed = [priors.custom.get((name, None)) for name in ("noise_sd", "nu")]
    some, errors = slice(None, None, 1 + len(misfit) // _MOST_FOR_NOISE), _known_variance(settings)

    def values(logs: np.ndarray) -> list[float]:
        return [float(np.exp(x)) if y is None else y for x, y in zip(logs, fixed, strict=True)]

    def loss(logs: np.ndarray) -> float:
        sd, nu = values(logs)
        tilt = likelihoods.student_tilt(misfit[some], variance[some], sd**2 + errors[some], nu)
        prior = stats.gamma.logpdf(nu, likelihoods.NU_SHAPE, scale=1 / likelihoods.NU_RATE)
        return -tilt.log_mass.sum() - prior - np.log(nu)

    bounds = np.log(np.array([[1e-4 * settings.span.sd, 10 * settings.sd], likelihoods.NU_RANGE]))
    # With a tiny scale the loss is flat, and a search that once strayed there would stay.
    typical = likelihoods.robust_sd(misfit)
    starts = [(sites.noise_sd, sites.nu), (typical / 30, 1.5), (typical / 3, 3)]
    start = min(np.clip(np.log(np.maximum(starts, 1e-300)), *bounds.T), key=loss)
    sd, nu = values(optimize.minimize(loss, start, bounds=bounds, tol=1e-6).x)
    return replace(sites, noise_sd=sd, nu=nu)


def _known_variance(settings: Settings) -> np.ndarray:
    recording = settings.recording
    errors = np.broadcast_to(0.0 if recording.yerr is None else recording.yerr, recording.y.shape)
    return errors[~np.isnan(recording.y)] ** 2


def _match(
    design: Design, model: Built, sites: Sites, point: Point
) -> tuple[Sites, np.ndarray, np.ndarray]:
    """Better stand-ins, and each latent value's mean and variance given the other samples."""
    settings, known = design.settings, ~np.isnan(sites.values)
    posterior, y = Posterior(model.observation, [], point), settings.recording.y[known]
    values, noise = sites.values[known], sites.variances[known]
    for sweep in range(_SWEEPS):
        mean, variance = posterior.predict_each(point, values, noise - sites.variances[known])
        variance = np.maximum(variance - noise, 1e-9 * noise)
        if settings.likelihood == "student_t":
            if sweep % 2 == 0:
                sites = _student_noise(settings, design.priors, sites, y - mean, variance)
            own = sites.noise_sd**2 + _known_variance(settings)
            tilt = likelihoods.student_tilt(y - mean, variance, own, sites.nu)
            # Its tails curve the wrong way. No stand-in may peak past twice the sample's misfit.
            bend = np.fmax(tilt.bend, tilt.slope / np.where(y == mean, np.nan, 2 * (y - mean)))
        else:
            tilt = likelihoods.count_tilt(settings.likelihood, y, mean, variance)
            bend = np.maximum(tilt.bend, 1e-8)
        precision = bend / np.maximum(1 - bend * variance, 1e-9)
        pull = _DAMPING * precision * (mean + tilt.slope / bend) + (1 - _DAMPING) * values / noise
        noise = 1 / (_DAMPING * precision + (1 - _DAMPING) / noise)
        values = pull * noise
    sites = replace(sites, values=sites.values.copy(), variances=sites.variances.copy())
    sites.values[known], sites.variances[known] = values, noise
    return sites, mean, variance


def propagate(design: Design, progressbar: bool) -> Sites:
    settings = design.settings
    announce(f"Matching the {settings.likelihood} likelihood", progressbar)
    values, variance = likelihoods.linearised(settings.likelihood, settings.recording.y)
    sites = Sites(values, np.full(values.shape, variance), np.sqrt(variance), 4.0, settled=False)
    center, last = None, np.array(np.inf)
    for rounds in range(_MOST_ROUNDS):
        model = design.build(sites)
        density = Density(model.pymc)
        if density.names:
            # The first stand-ins are rough, so the second search too starts from everywhere.
            start = center if rounds > 1 and not model.deviations else None
            search = find_modes(design, model.deviations, density, progressbar=False, start=start)
            density, center = search.density, search.modes[0].center
        else:
            center = np.empty(0)
        sites, mean, spread = _match(design, model, sites, density.constrain(center))
        if np.mean((mean - last) ** 2 / spread) < _SETTLED**2:
            return replace(sites, settled=True)
        last = mean
    return sites
