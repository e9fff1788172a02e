"""The filter's step over one whole run of samples and the gap after it, and the step back."""

import numpy as np

from pm_cgpr.solvers.jit import jit_exact, jit_pasted
from pm_cgpr.solvers.kalman.runs.plan import GAP, KIND
from pm_cgpr.solvers.kalman.runs.states import fill_transition
from pm_cgpr.solvers.small import add, add_outer, apply, invert, product, transpose

A, C, E, E_T, SHARED = range(5)  # what runs of one length share. _T marks a transpose
_S, _N, _M, _E_M, _MATRICES = range(5)  # what is kept of each run
_F, _R, _M_R, _REST, _VECTORS = range(5)  # _REST is f - M r


@jit_exact
def _forward(
    shared: np.ndarray,
    sums: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
    next_s: np.ndarray,
    next_f: np.ndarray,
    work: np.ndarray,
    pivots: np.ndarray,
) -> float:
    """`sums` holds a and c. Returns the run's share of -2 log p, less its samples' sum."""
    size, s, f, r = len(next_f), matrices[_S], vectors[_F], vectors[_R]
    product(work, shared[A], s, -1.0, 0.0)
    for k in range(size):
        work[k, k] += 1
        r[k], next_f[k] = sums[0, k], sums[1, k]
    value = invert(work, pivots)
    transpose(matrices[_N], work)
    product(matrices[_M], work, s, 1.0, 0.0)
    product(matrices[_E_M], shared[E_T], matrices[_M], 1.0, 0.0)
    transpose(work, matrices[_E_M])
    add(next_s, shared[C], 1.0, 0.0)
    product(next_s, work, shared[E_T], 1.0, 1.0)
    apply(r, shared[A], f, -1.0, 1.0)
    apply(vectors[_M_R], matrices[_M], r, 1.0, 0.0)
    for k in range(size):
        value += r[k] * vectors[_M_R, k] - (sums[0, k] + r[k]) * f[k]
        vectors[_REST, k] = f[k] - vectors[_M_R, k]
    apply(next_f, shared[E_T], vectors[_REST], 1.0, 1.0)
    return value


@jit_exact
def _backward(
    shared: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
    d_shared: np.ndarray,
    d_sums: np.ndarray,
    d_s: np.ndarray,
    d_f: np.ndarray,
    work: np.ndarray,
) -> None:
    """Turns `d_s` and `d_f`, the gradients in the next S and f, into those in this run's."""
    size, f, r, m = len(d_f), vectors[_F], vectors[_R], matrices[_M]
    half, d_m, d_rest, d_r = work[0], work[1], work[2, 0], work[2, 1]
    add(d_shared[C], d_s, 1.0, 1.0)
    product(d_shared[E], d_s, matrices[_E_M], 2.0, 1.0)
    add_outer(d_shared[E], d_f, vectors[_REST], 1.0)
    apply(d_rest, shared[E], d_f, 1.0, 0.0)
    apply(d_r, m, d_rest, -1.0, 0.0)
    for k in range(size):
        d_r[k] -= vectors[_M_R, k]
        d_sums[0, k], d_sums[1, k] = f[k] + d_r[k], d_f[k]
        d_f[k] = d_rest[k] + r[k]
    apply(d_f, shared[A], d_r, -1.0, 1.0)

    product(half, d_s, shared[E], 1.0, 0.0)
    product(d_m, shared[E], half, 1.0, 0.0)
    add_outer(d_m, d_rest, r, -0.5)
    add_outer(d_m, r, d_rest, -0.5)
    add_outer(d_m, r, r, -0.5)
    product(half, d_m, m, 1.0, 0.0)
    product(d_shared[A], m, half, 1.0, 1.0)
    add(d_shared[A], m, 0.5, 1.0)
    add_outer(d_shared[A], f, f, -0.5)
    add_outer(d_shared[A], d_r, f, -1.0)
    product(half, d_m, matrices[_N], 1.0, 0.0)
    add(half, shared[A], 0.5, 1.0)
    product(d_s, matrices[_N], half, 1.0, 0.0)


@jit_exact
def _carry(by: np.ndarray, matrix: np.ndarray, vector: np.ndarray, work: np.ndarray) -> None:
    """matrix <- byᵀ matrix by, and vector <- byᵀ vector."""
    product(work, matrix, by, 1.0, 0.0)
    product(matrix, by, work, 1.0, 0.0)
    apply(work[0], by, vector, 1.0, 0.0)
    for k in range(len(vector)):
        vector[k] = work[0, k]


@jit_pasted
def there_and_back(
    table: np.ndarray,
    levels: np.ndarray,
    spacing: float,
    runs: np.ndarray,
    shared: np.ndarray,
    sums: np.ndarray,
    d_shared: np.ndarray,
    d_generator: np.ndarray,
) -> float:
    """-2 log p, but for the sum over the samples. Adds the gradients of log p to those in `d_...`.

    `sums` is (run, a or c, state), and is replaced by the gradient in it.
    """
    count, size = len(runs), shared.shape[2]
    matrices = np.zeros((count + 1, _MATRICES, size, size))
    vectors, work = np.zeros((count + 2, _VECTORS, size)), np.zeros((5, size, size))
    leap, pivots, value = work[4], np.empty(size, np.int64), 0.0
    for k in range(count):
        kind, s, f = int(runs[k, KIND]), matrices[k + 1, _S], vectors[k + 1, _F]
        value += _forward(shared[kind], sums[k], matrices[k], vectors[k], s, f, work[0], pivots)
        if runs[k, GAP]:
            fill_transition(table, levels, runs[k, GAP] * spacing, leap)
            transpose(work[1], leap)
            _carry(work[1], s, f, work[0])
    d_s, d_f = work[3], vectors[count + 1, _F]
    for k in range(count - 1, -1, -1):
        kind, gap = int(runs[k, KIND]), runs[k, GAP]
        if gap:
            product(d_generator, d_s, matrices[k + 1, _S], 2 * gap, 1.0)
            add_outer(d_generator, d_f, vectors[k + 1, _F], gap)
            fill_transition(table, levels, gap * spacing, leap)
            _carry(leap, d_s, d_f, work[0])
        _backward(shared[kind], matrices[k], vectors[k], d_shared[kind], sums[k], d_s, d_f, work)
    return value
