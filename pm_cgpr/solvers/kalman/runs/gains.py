"""The filter's gains from the start of a run, by Chandrasekhar's recursion, and their adjoint.

    gain = q / d    κ = hᵀ w / d    q <- q - κ w    w <- Φ (w - κ q)    d <- d (1 - κ²)

At first q = g and w = Φ g. Each step adds w wᵀ / d to C.
"""

import numpy as np

from pm_cgpr.solvers.jit import jit_exact
from pm_cgpr.solvers.kalman.runs.states import READ
from pm_cgpr.solvers.small import add_outer, apply

# Arrays of (step, state), held in one. U is for the caller to fill, and WORK is scratch.
Q, W, GAIN, U, WORK, VECTORS = range(6)
NUDGE = 1e-50  # keeps what decays from becoming denormal, which is slow


@jit_exact
def _reading(levels: np.ndarray, state: np.ndarray) -> float:
    value = 0.0
    for j in range(len(levels)):
        value += levels[j, READ] * state[2 * j]
    return value


@jit_exact
def recur(levels: np.ndarray, phi_t: np.ndarray, vectors: np.ndarray, d: np.ndarray) -> None:
    """From the first q and d. `phi_t` is Φᵀ, and the arrays start as zeros."""
    q, w, unmoved = vectors[Q], vectors[W], vectors[WORK, 0]
    apply(w[0], phi_t, q[0], 1.0, 0.0)
    for k in range(len(d) - 1):
        reading, inverse = _reading(levels, w[k]), 1 / d[k]
        kappa = reading * inverse + NUDGE
        for i in range(len(unmoved)):
            vectors[GAIN, k, i] = q[k, i] * inverse
            q[k + 1, i], unmoved[i] = q[k, i] - kappa * w[k, i], w[k, i] - kappa * q[k, i]
        apply(w[k + 1], phi_t, unmoved, 1.0, 0.0)
        d[k + 1] = d[k] - kappa * reading


@jit_exact
def recur_back(
    levels: np.ndarray,
    phi: np.ndarray,
    vectors: np.ndarray,
    d: np.ndarray,
    d_vectors: np.ndarray,
    d_d: np.ndarray,
    d_generator: np.ndarray,
) -> None:
    """From the gradients in each w, gain and d, to those in G and in the first q and d."""
    q, w, d_q, d_w = vectors[Q], vectors[W], d_vectors[Q], d_vectors[W]
    d_unmoved = d_vectors[WORK, 0]
    for k in range(len(d) - 2, -1, -1):
        reading, inverse = _reading(levels, w[k]), 1 / d[k]
        kappa = reading * inverse
        add_outer(d_generator, d_w[k + 1], w[k + 1], 1.0)
        apply(d_unmoved, phi, d_w[k + 1], 1.0, 0.0)
        d_kappa, d_log_gain = -d_d[k + 1] * reading, 0.0
        for i in range(len(d_unmoved)):
            d_kappa -= d_q[k + 1, i] * w[k, i] + d_unmoved[i] * q[k, i]
            d_log_gain += d_vectors[GAIN, k, i] * vectors[GAIN, k, i]
            d_q[k, i] = d_q[k + 1, i] - kappa * d_unmoved[i] + d_vectors[GAIN, k, i] * inverse
            d_w[k, i] += d_unmoved[i] - kappa * d_q[k + 1, i]
        for j in range(len(levels)):
            d_w[k, 2 * j] += (d_kappa * inverse - d_d[k + 1] * kappa) * levels[j, READ]
        d_d[k] += d_d[k + 1] - (d_kappa * kappa + d_log_gain) * inverse
    add_outer(d_generator, d_w[0], w[0], 1.0)
    apply(d_q[0], phi, d_w[0], 1.0, 1.0)
