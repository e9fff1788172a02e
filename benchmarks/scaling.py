"""Long recordings against celerite2, and many trials against the Hilbert transform."""

import celerite2
import numpy as np
import pymc as pm
from celerite2 import backprop
from scipy import signal

import pm_cgpr as cg
from benchmarks.timing import race, value_and_gradient

K = pm.gp.cov
# One oscillator and one real term: three states, and the same covariance in both packages.
VALUES = {"f": 10.0, "ls": 0.3, "variance": 1.0, "ou_variance": 0.25, "ou_time": 0.1, "sd": 0.3}


def series(t: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * 10 * t) + 0.5 * np.random.default_rng(0).standard_normal(len(t))


def ours(t: np.ndarray):
    with pm.Model() as model:
        f, ls, variance, ou_variance, ou_time, sd = (
            pm.Flat(name, initval=value) for name, value in VALUES.items()
        )
        gp = cg.ComplexMarginal(cov_func=variance * cg.cov.Harmonic(f) * K.Matern12(1, ls))
        noise = ou_variance * K.Matern12(1, ou_time) + K.WhiteNoise(sd)
        gp.marginal_likelihood("y", X=t[:, None], y=series(t), sigma=noise, jitter=0)
    return value_and_gradient(model)


def celerite(t: np.ndarray):
    """(value alone, value with the gradient in celerite2's own matrices).

    The second is its compiled forward and reverse passes. It leaves out the chain rule from those
    matrices to the hyperparameters, and reuses its buffers: both favour celerite2.
    """
    f, ls, variance, ou_variance, ou_time, sd = VALUES.values()
    kernel = celerite2.terms.ComplexTerm(a=variance, b=0.0, c=1 / ls, d=2 * np.pi * f)
    kernel += celerite2.terms.RealTerm(a=ou_variance, c=1 / ou_time)
    gp, y, n = celerite2.GaussianProcess(kernel), series(t), len(t)

    def value() -> float:
        gp.compute(t, diag=sd**2, check_sorted=False)
        return gp.log_likelihood(y)

    shapes = [n, (n, 3), (n, 3, 3), (n, 1), (n, 3, 1), n, 3, (n, 3), (n, 3), (n, 1), n, (n, 3)]
    d, W, S, z, F, bt, bc, bU, bW, by, ba, bV = (np.zeros(shape) for shape in shapes)
    column, diagonal = y[:, None], np.full(n, sd**2)
    c, a, U, V = kernel.get_celerite_matrices(t, diagonal)

    def with_gradient() -> float:
        kernel.get_celerite_matrices(t, diagonal, c=c, a=a, U=U, V=V)
        backprop.factor_fwd(t, c, a, U, V, d, W, S)
        backprop.solve_lower_fwd(t, c, U, W, column, z, F)
        ratio = z[:, 0] / d
        backprop.solve_lower_rev(t, c, U, W, column, z, F, -ratio[:, None], bt, bc, bU, bW, by)
        backprop.factor_rev(t, c, a, U, V, d, W, S, (ratio**2 - 1 / d) / 2, bW, bt, bc, ba, bU, bV)
        return -0.5 * ((ratio * z[:, 0]).sum() + np.log(2 * np.pi * d).sum())

    return value, with_gradient


def even() -> None:
    short, long = (np.arange(n) / 250 for n in (10**5, 10**6))
    calls = ours(short), ours(long), celerite(long)[0]
    small, large, peer = race(*calls)
    print(f"Even, n = 1e6: {large * 1e3:.3f} ms; celerite2's value alone {peer * 1e3:.0f} ms")
    print(f"  {peer / large:.0f} times faster, and {large / small:.2f} times the cost at n = 1e5")
    print(f"  the values differ by {abs(calls[1]()[0] - calls[2]()):.0e}")


def uneven() -> None:
    t = np.sort(np.random.default_rng(1).uniform(0, 400, 10**5))
    calls = ours(t), celerite(t)[1]
    own, peer = race(*calls)
    print(f"Uneven, n = 1e5, with gradient: {own * 1e3:.1f} ms; celerite2 {peer * 1e3:.1f} ms")
    print(
        f"  {own / peer:.2f} times its cost; values differ by {abs(calls[0]()[0] - calls[1]()):.0e}"
    )


def trials() -> None:
    t = np.arange(2400) / 1200
    y = np.cos(2 * np.pi * 10 * t) + np.random.default_rng(0).standard_normal((300, 2400))
    gp = cg.ComplexMarginal(cov_func=cg.cov.QuasiQuadrature(cg.cov.Harmonic(10), K.ExpQuad(1, 0.2)))
    given = {"X": t, "y": y, "sigma": 0.25 * K.Matern12(1, 0.1) + K.WhiteNoise(0.5)}
    own, peer = race(
        lambda: gp.predict(t, given=given, return_cov=False), lambda: signal.hilbert(y)
    )
    print(f"300 trials of 2400 samples, mean: {own * 1e3:.0f} ms; Hilbert {peer * 1e3:.1f} ms")
    print(f"  {own / peer:.1f} times its cost")


if __name__ == "__main__":
    even()
    uneven()
    trials()
