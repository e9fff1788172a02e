"""One log-density with its gradient, against the same model in `pm.gp.Marginal`."""

import numpy as np
import pymc as pm

import pm_cgpr as cg
from benchmarks.timing import race, value_and_gradient

K = pm.gp.cov


def model(n: int, ours: bool) -> pm.Model:
    """The paper's model at 250 Hz: harmonic × ExpQuad, with Ornstein-Uhlenbeck and white noise."""
    t = np.arange(n) / 250
    y = np.cos(2 * np.pi * 10 * t) + 0.5 * np.random.default_rng(0).standard_normal(n)
    with pm.Model() as built:
        medians = {"f": 10, "ls": 0.3, "scale": 1, "ou_scale": 0.5, "ou_time": 0.1, "sd": 0.3}
        f, ls, scale, ou_scale, ou_time, sd = (
            pm.LogNormal(name, np.log(median), 0.1) for name, median in medians.items()
        )
        carrier = cg.cov.Harmonic(f) if ours else K.Cosine(1, 1 / f)
        gp = (cg.ComplexMarginal if ours else pm.gp.Marginal)(
            cov_func=scale**2 * carrier * K.ExpQuad(1, ls)
        )
        noise = ou_scale**2 * K.Matern12(1, ou_time) + K.WhiteNoise(sd)
        gp.marginal_likelihood("y", X=t[:, None], y=y, sigma=noise, jitter=0)
    return built


if __name__ == "__main__":
    print(f"PyMC {pm.__version__}\n     n  pm.gp.Marginal  pm_cgpr   ratio  gradients differ by")
    for n in (1000, 2400):
        peer, ours = (value_and_gradient(model(n, which)) for which in (False, True))
        error = np.abs(ours()[1] - peer()[1]).max() / np.abs(peer()[1]).max()
        slow, fast = race(peer, ours, rounds=5)
        print(
            f"{n:6}  {slow * 1e3:11.0f} ms  {fast * 1e3:4.2f} ms  {slow / fast:6.0f}  {error:.0e}"
        )
