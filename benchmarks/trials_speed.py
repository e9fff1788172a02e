"""The cost of a gradient across trials of 500 samples, in a model of the user's own."""

import numpy as np
import pymc as pm

import pm_cgpr as cg
from benchmarks.timing import race, value_and_gradient

K, T = pm.gp.cov, np.arange(500) / 250


def model(trials: int, partial: bool, ours: bool = True, envelope=K.Matern52) -> pm.Model:
    """A harmonic rhythm, with Ornstein-Uhlenbeck and white noise that the trials share."""
    y = np.cos(20 * np.pi * T) + 0.5 * np.random.default_rng(0).standard_normal((trials, len(T)))
    with pm.Model() as built:
        medians = {"f": 10, "ls": 0.3, "scale": 1, "ou_scale": 0.5, "ou_time": 0.1, "sd": 0.3}
        values = {name: pm.LogNormal(name, np.log(x), 0.1) for name, x in medians.items()}
        for name in list(medians)[: 3 * partial]:
            spread = pm.HalfNormal(f"{name}_spread", 0.2)
            values[name] *= pm.math.exp(spread * pm.Normal(f"{name}_z", shape=trials))
        f, ls, scale, ou_scale, ou_time, sd = values.values()
        noise = ou_scale**2 * K.Matern12(1, ou_time) + K.WhiteNoise(sd)
        if ours:
            gp = cg.ComplexMarginal(cov_func=scale**2 * cg.cov.Harmonic(f) * envelope(1, ls))
            gp.marginal_likelihood("y", X=T[:, None], y=y.squeeze(), sigma=noise, jitter=0)
        for k in range(0 if ours else trials):
            gp = pm.gp.Marginal(cov_func=scale[k] ** 2 * K.Cosine(1, 1 / f[k]) * envelope(1, ls[k]))
            gp.marginal_likelihood(f"y{k}", X=T[:, None], y=y[k], sigma=noise, jitter=0)
    return built


if __name__ == "__main__":
    for envelope in (K.Matern52, K.ExpQuad):
        built = (model(n, False, envelope=envelope) for n in (1, 300))
        one, many = race(*map(value_and_gradient, built))
        print(f"Complete, {envelope.__name__}: 1 trial {one * 1e3:.3f} ms, 300 {many / one:.2f}x")
    counts = (40, 400)
    times = race(*(value_and_gradient(model(count, True)) for count in counts))
    for count, seconds in zip(counts, times, strict=True):
        print(
            f"Partial, {count} trials: {seconds * 1e3:.2f} ms, {seconds / count * 1e6:.1f} µs each"
        )
    # Forty dense models in one graph take Numba too long, so one is compiled and called 40 times.
    ours, peer = value_and_gradient(model(40, True)), value_and_gradient(model(1, True, ours=False))
    fast, slow = race(ours, lambda: [peer() for _ in range(40)], rounds=2)
    print(f"40 pm.gp.Marginal: {slow * 1e3:.0f} ms, {slow / fast:.0f} times ours")
