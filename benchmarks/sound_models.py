"""How often `sample` and `check` doubt a hand-written model whose data were drawn from it.

    python -m benchmarks.sound_models

The hyperparameters come from the model's priors too. Warnings that ask for more draws are about the
sampler, and are counted apart.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

import pm_cgpr as cg
from benchmarks.study import each_saved

C, K = cg.cov, pm.gp.cov
SEEDS = range(1000, 1003)
OF_THE_SAMPLER = ("draws diverged", "not converged", "effective draws")


def near(name: str, value: float, sigma: float = 0.3, **options: Any) -> Any:
    return pm.LogNormal(name, np.log(value), sigma, **options)


def frequency() -> Any:
    return pm.Uniform("f", 8, 13)


def envelope(kind: Any = K.Matern32, name: str = "time") -> Any:
    return kind(1, near(name, 0.5))


def rhythm(kind: Any = K.Matern32) -> Any:
    return near("scale", 1) ** 2 * C.Harmonic(frequency()) * envelope(kind)


def periodic(constant: bool) -> Any:
    return C.QuadraturePeriodic(frequency(), near("rho", 1), constant=constant) * envelope()


def overtone() -> Any:
    f = frequency()
    return (C.Harmonic(f) + near("ratio", 0.5) ** 2 * C.Harmonic(2 * f)) * envelope()


def sweep() -> Any:
    rate = pm.Normal("rate", 0, 0.01)
    return C.Modulated(C.Harmonic(frequency()), K.Matern32(1, 2), lambda t: t + rate * t**2 / 2)


def ring_down() -> Any:
    decay = near("decay", 0.5)
    return 9 * C.Modulated(
        C.Harmonic(frequency()), K.Matern32(1, 3), gain=lambda t: pm.math.exp(-decay * t)
    )


def spread(name: str, center: Any, size: float, count: int, centred: bool) -> Any:
    sd = pm.HalfNormal(f"{name}_sd", size)
    if centred:
        return pm.Normal(name, center, sd, shape=count)
    return center + sd * pm.Normal(f"{name}_z", shape=count)


def hierarchy(count: int, centred: bool = False, of: str = "frequency scale") -> Any:
    f, log_scale, log_time = frequency(), pm.Normal("a", 0, 0.3), pm.Normal("b", -1, 0.3)
    if "frequency" in of:
        f = spread("fs", f, 0.7, count, centred)
    if "scale" in of:
        log_scale = spread("scales", log_scale, 0.4, count, centred)
    if "time" in of:
        log_time = spread("times", log_time, 0.3, count, centred)
    return pm.math.exp(2 * log_scale) * C.Harmonic(f) * K.Matern32(1, pm.math.exp(log_time))


def regression() -> Any:
    log_scale = pm.Normal("a", 0, 0.3) + pm.Normal("slope", 0, 0.3) * np.linspace(-1, 1, 16)
    return pm.math.exp(2 * log_scale) * C.Harmonic(frequency()) * envelope()


def white(y: np.ndarray) -> Any:
    return near("noise_sd", 0.5)


def coloured(y: np.ndarray) -> Any:
    return near("ou", 0.7) ** 2 * K.Matern12(1, near("ou_time", 0.2)) + K.WhiteNoise(white(y))


def default(y: np.ndarray) -> Any:
    priors = {"noise_sd": pm.LogNormal.dist(-1, 0.3), "smooth_scale": pm.LogNormal.dist(-1, 0.5)}
    return cg.background(y, 100, band=(8, 13), priors=priors)


@dataclass(frozen=True)
class Case:
    kernel: Callable[[], Any]
    sigma: Callable[[np.ndarray], Any] = white
    shape: tuple[int, ...] = (400,)
    is_uneven: bool = False
    mean: Callable[[], Any] = pm.gp.mean.Zero
    likelihood: Callable[[Any, np.ndarray], Any] | None = None  # of a ComplexLatent

    def build(self, t: np.ndarray, y: np.ndarray) -> tuple[pm.Model, Any]:
        with pm.Model() as model:
            if self.likelihood:
                gp = cg.ComplexLatent(cov_func=self.kernel())
                self.likelihood(gp.prior("g", X=t[:, None]), y)
            else:
                gp = cg.ComplexMarginal(cov_func=self.kernel(), mean_func=self.mean())
                gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=self.sigma(y))
        return model, gp


def latent(likelihood: Callable[[Any, np.ndarray], Any]) -> Case:
    def kernel() -> Any:
        return near("scale", 1) ** 2 * C.Harmonic(pm.Normal("f", 10, 0.5)) * K.Matern32(1, 0.3)

    return Case(kernel, shape=(200,), likelihood=likelihood)


CASES = {
    "tone": Case(lambda: 2 * C.Harmonic(frequency())),
    "Matern 1/2": Case(partial(rhythm, K.Matern12)),
    "Matern 3/2": Case(rhythm),
    "Matern 5/2": Case(partial(rhythm, K.Matern52)),
    "ExpQuad": Case(partial(rhythm, K.ExpQuad)),
    "Wendland": Case(partial(rhythm, lambda _, time: C.Wendland(1, 3 * time))),
    "RatQuad": Case(partial(rhythm, lambda _, time: K.RatQuad(1, 2.0, time))),
    "two envelopes": Case(lambda: rhythm() * envelope(K.ExpQuad, "cut")),
    "by period": Case(lambda: C.Harmonic(1 / near("period", 0.1, 0.2)) * envelope()),
    "periodic": Case(partial(periodic, True)),
    "periodic, no constant": Case(partial(periodic, False)),
    "overtone": Case(overtone),
    "two rhythms": Case(
        lambda: rhythm() + C.Harmonic(pm.Uniform("beta", 18, 25)) * envelope(name="brief")
    ),
    "quadrature": Case(lambda: C.Quadrature(K.Cosine(1, 1 / frequency()) * envelope())),
    "quadrature of Periodic": Case(
        lambda: C.Quadrature(K.Periodic(1, 1 / frequency(), 0.5)) * envelope()
    ),
    "shifted quadrature": Case(lambda: C.Harmonic(frequency()) * C.Quadrature(envelope(K.ExpQuad))),
    "real cosine": Case(lambda: K.Cosine(1, 1 / frequency()) * envelope()),
    "constant": Case(lambda: rhythm() + K.Constant(25)),
    "trend": Case(lambda: rhythm() + near("trend", 3) ** 2 * K.Matern52(1, near("slow", 2))),
    "scaled sum": Case(lambda: near("all", 2) ** 2 * (rhythm() + K.ExpQuad(1, 1))),
    "seasonal": Case(lambda: rhythm() + K.Periodic(1, 1.0, 1.0)),
    "linear mean": Case(rhythm, mean=lambda: pm.gp.mean.Linear(pm.Normal("slope", shape=1), 3)),
    "coloured noise": Case(rhythm, coloured),
    "default background": Case(rhythm, default, (800,)),
    "error bars": Case(rhythm, lambda y: np.tile([0.3, 0.9], len(y) // 2)),
    "uneven": Case(rhythm, is_uneven=True),
    "long": Case(rhythm, coloured, (6000,)),
    "short": Case(rhythm, shape=(80,)),
    "sweep": Case(sweep),
    "ring-down": Case(ring_down),
    "pooled trials": Case(rhythm, coloured, (20, 100)),
    "pooled trials, default background": Case(rhythm, default, (10, 150)),
    "regression": Case(regression, shape=(16, 100)),
    "5 trials, non-centred": Case(partial(hierarchy, 5), shape=(5, 150)),
    "30 trials, non-centred": Case(partial(hierarchy, 30), shape=(30, 100)),
    "20 trials, centred": Case(partial(hierarchy, 20, True), shape=(20, 150)),
    "scales and times, non-centred": Case(partial(hierarchy, 15, of="scale time"), shape=(15, 100)),
    "counts": latent(lambda g, y: pm.Poisson("y", pm.math.exp(1 + g), observed=y)),
    "binary": latent(lambda g, y: pm.Bernoulli("y", logit_p=2 * g, observed=y)),
    "Student": latent(lambda g, y: pm.StudentT("y", nu=3, mu=g, sigma=0.4, observed=y)),
}


def one(name: str, seed: int) -> dict:
    case, rng = CASES[name], np.random.default_rng([seed, list(CASES).index(name)])
    t = np.arange(case.shape[-1]) / 100
    t = np.sort(rng.uniform(0, t[-1], len(t))) if case.is_uneven else t
    stand_in = np.zeros(case.shape) if case.likelihood else rng.normal(0, 1.5, case.shape)
    y = pm.draw(case.build(t, stand_in)[0]["y"], random_seed=rng, mode="FAST_COMPILE")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.FitWarning)
        model, gp = case.build(t, y)
        options = {"random_seed": seed, "progressbar": False}
        if case.likelihood:
            cg.check(
                gp, pm.sample(model=model, cores=1, chains=2, nuts_sampler="nutpie", **options)
            )
        else:
            cg.sample(gp, **options)
    said = [str(x.message) for x in caught if issubclass(x.category, cg.FitWarning)]
    doubts = [x for x in said if not any(words in x for words in OF_THE_SAMPLER)]
    return {"model": name, "seed": seed, "doubts": doubts, "of the sampler": said != doubts}


if __name__ == "__main__":
    found = each_saved(one, [(name, seed) for seed in SEEDS for name in CASES], "sound-models")
    doubted = found[found["doubts"].map(bool)]
    for row in doubted.itertuples():
        print(f"{row.model}, seed {row.seed}:", *(x[:150] for x in row.doubts), sep="\n  ")
    print(f"{len(doubted)} of {len(found)} have a warning about the model.")
    print(f"{found['of the sampler'].sum()} have one about the sampler.")
