"""The Kalman filter for a sum of Matérn terms, and its adjoint.

Each term is a chain of up to three states (see `markov`), twice over if it oscillates: once for the
cosine and once for the sine of its phase. For t_i > t_j the covariance is u_iᵀ Φ v_j, where the
transition Φ has three diagonals and knows nothing of the frequency. The filter keeps the part S of
the state's covariance that the past explains, so it needs no process noise:

    S <- Φ (S + q qᵀ / d) Φᵀ    q = v - S u    d = k(0) + noise - uᵀ S u
    f <- Φ (f + q z / d)        z = y - uᵀ f

Each step has a record, a stack of rows as long as the state. Shifted loads read past a row's ends,
where a zero in Φ always cancels them.
"""

import math

import numpy as np

from pm_cgpr.solvers.jit import jit, jit_inner
from pm_cgpr.solvers.kernels import markov, terms
from pm_cgpr.solvers.simd import WIDTH, load, spread, store, total, zeros

# A record's rows. The one before WAVE stays zero; S takes the rest.
PHI0, PHI1, PHI2, WAVE, TURN, U, Q, F, S_U, S = 0, 1, 2, 4, 5, 6, 7, 8, 9, 10
# The rows of a layout, which has a column for each state.
TERM, LEVEL, IS_SINE, READ, WRITE, LINK = range(6)


@jit
def lay_out(table: np.ndarray) -> np.ndarray:
    """The states of a table's terms, padded to whole lanes with states that do nothing."""
    layout, size = np.zeros((6, 6 * len(table) + WIDTH)), 0
    for row in range(len(table)):
        kind = int(table[row, terms.KIND])
        for is_sine in range(1 + (table[row, terms.FREQUENCY] != 0)):
            for level in range(max(kind, 1)):
                layout[TERM, size], layout[LEVEL, size], layout[IS_SINE, size] = row, level, is_sine
                layout[READ, size], layout[LINK, size] = markov.polynomial(kind)[level], level > 0
                layout[WRITE, size] = table[row, terms.VARIANCE] if level == 0 else 0.0
                size += 1
    return layout[:, : (size + WIDTH - 1) // WIDTH * WIDTH].copy()


@jit
def tabulate(table: np.ndarray, t: np.ndarray) -> np.ndarray:
    """(time, term, 3): the decay over the last step, and the cosine and sine of the phase."""
    out, carrier = np.empty((t.size, len(table), 3)), np.empty(t.size, np.complex128)
    for row in range(len(table)):
        markov.fill_carrier(table[row, terms.FREQUENCY], t, carrier)
        rate, known, decay = markov.rate_and_omega(table[row])[0], -1.0, 0.0
        for i in range(t.size):
            step = t[i] - t[i - 1] if i else 0.0
            if abs(step - known) > markov.SAME_STEP * known:
                known, decay = step, math.exp(-rate * step)
            out[i, row, 0], out[i, row, 1], out[i, row, 2] = decay, carrier[i].real, carrier[i].imag
    return out


@jit_inner
def fill_records(
    table: np.ndarray,
    layout: np.ndarray,
    waves: np.ndarray,
    t: np.ndarray,
    start: int,
    stop: int,
    records: np.ndarray,
) -> None:
    """Write Φ, u and the carrier with its slope for steps start to stop, from record 1 on."""
    for state in range(layout.shape[1]):
        row, level, read = int(layout[TERM, state]), layout[LEVEL, state], layout[READ, state]
        is_sine, rate = layout[IS_SINE, state] > 0, markov.rate_and_omega(table[row])[0]
        for k in range(stop - start):
            i = np.uintp(start + k)
            s = rate * (t[i] - t[np.uintp(max(start + k - 1, 0))])
            decay, cosine, sine = waves[i, row, 0], waves[i, row, 1], waves[i, row, 2]
            records[k + 1, PHI0, state] = decay
            if level > 0:
                records[k + 1, PHI1, state] = decay * s
            if level > 1:
                records[k + 1, PHI2, state] = decay * s * s / 2
            wave = sine if is_sine else cosine
            records[k + 1, WAVE, state], records[k + 1, U, state] = wave, read * wave
            records[k + 1, TURN, state] = cosine if is_sine else -sine


@jit_inner
def filter_steps(
    layout: np.ndarray,
    records: np.ndarray,
    diagonal: np.ndarray,
    y: np.ndarray,
    start: int,
    stop: int,
    d: np.ndarray,
    z: np.ndarray,
) -> None:
    """Run the filter on from record 0, which holds step start - 1. Fills `d` and `z`."""
    size, stride = layout.shape[1], records.shape[1] * layout.shape[1]
    moved = np.empty(size)
    inverse, misfit = (1 / d[start - 1], z[start - 1]) if start else (0.0, 0.0)
    for i in range(start, stop):
        now = (i - start + 1) * stride
        before = now - stride
        explained = predicted = zeros()
        for b in range(0, size, WIDTH):
            c0, c1 = load(records, now + b), load(records, now + PHI1 * size + b)
            c2, at = load(records, now + PHI2 * size + b), before + Q * size + b
            q = c0 * load(records, at) + c1 * load(records, at - 1) + c2 * load(records, at - 2)
            at = before + F * size + b
            f = c0 * load(records, at) + c1 * load(records, at - 1) + c2 * load(records, at - 2)
            f += q * (misfit * inverse)
            store(moved, b, q)
            store(records, now + F * size + b, f)
            predicted += f * load(records, now + U * size + b)
        for b in range(0, size, WIDTH):
            c0, c1 = load(records, now + b), load(records, now + PHI1 * size + b)
            c2, gain = load(records, now + PHI2 * size + b), load(moved, b) * inverse
            above = two_above = s_u = zeros()
            for a in range(size):
                at = before + (S + a) * size + b
                row = (
                    c0 * load(records, at) + c1 * load(records, at - 1) + c2 * load(records, at - 2)
                )
                entry = spread(records, now + PHI2 * size + a) * two_above
                entry += spread(records, now + PHI1 * size + a) * above
                entry += spread(records, now + a) * row
                entry += spread(moved, a) * gain
                store(records, at + stride, entry)
                s_u += spread(records, now + U * size + a) * entry
                above, two_above = row, above
            v = load(layout, WRITE * size + b) * load(records, now + WAVE * size + b)
            store(records, now + S_U * size + b, s_u)
            store(records, now + Q * size + b, v - s_u)
            explained += s_u * load(records, now + U * size + b)
        d[i] = diagonal[i if diagonal.size > 1 else 0] - total(explained)
        z[i] = misfit = y[i] - total(predicted)
        inverse = 1 / d[i]


@jit_inner
def adjoint_steps(
    layout: np.ndarray,
    records: np.ndarray,
    t: np.ndarray,
    start: int,
    stop: int,
    d: np.ndarray,
    z: np.ndarray,
    carried: np.ndarray,
    sums: np.ndarray,
    d_diagonal: np.ndarray,
    d_y: np.ndarray,
    d_waves: np.ndarray,
) -> None:
    """Go back over the records of steps start to stop.

    `carried` holds adjoints between calls: of S + q qᵀ / d in its first rows, then of f + q z / d,
    then scratch. `sums` gains each state's share of the gradient in variance, rate and omega.
    `d_waves`, if it has a row for each step, gets the gradient in each state's carrier.
    """
    size, stride = layout.shape[1], records.shape[1] * layout.shape[1]
    g, p_q, bar_su = size * size, (size + 1) * size, (size + 2) * size
    left, right = (size + 3) * size, (size + 4) * size
    for i in range(stop - 1, start - 1, -1):
        now, inverse = (i - start + 1) * stride, 1 / d[i]
        q_p_q = g_q = zeros()
        for b in range(0, size, WIDTH):
            product = zeros()
            for a in range(size):
                product += spread(records, now + Q * size + a) * load(carried, a * size + b)
            store(carried, p_q + b, product)
            q = load(records, now + Q * size + b)
            q_p_q += product * q
            g_q += load(carried, g + b) * q
        ratio, pull = z[i] * inverse, total(g_q) * inverse
        bar_z = d_y[i] = pull - ratio
        bar_d = d_diagonal[i] = (ratio**2 - inverse) / 2 - total(q_p_q) * inverse**2 - pull * ratio
        for b in range(0, size, WIDTH):
            u, bar_g = load(records, now + U * size + b), load(carried, g + b)
            bar_q = load(carried, p_q + b) * (2 * inverse) + bar_g * ratio
            store(carried, p_q + b, bar_q)
            store(carried, bar_su + b, u * -bar_d - bar_q)
            store(carried, g + b, bar_g - u * bar_z)

        step, elapsed = t[i] - t[max(i - 1, 0)], t[i] - t[0]
        for b in range(0, size, WIDTH):
            link, here = load(layout, LINK * size + b), now + b
            product = drift = drift_product = zeros()
            for a in range(size):
                entry = load(records, here + (S + a) * size)
                change = link * load(records, here + (S + a) * size - 1) - entry  # per unit of rate
                weight = spread(carried, bar_su + a)
                product += weight * entry
                drift_product += weight * change
                drift += load(carried, a * size + b) * change
            s_u, f = load(records, here + S_U * size), load(records, here + F * size)
            drift = drift * 2.0 + drift_product * load(records, here + U * size)
            drift += load(carried, bar_su + b) * (link * load(records, here + S_U * size - 1) - s_u)
            drift += load(carried, g + b) * (link * load(records, here + F * size - 1) - f)
            bar_q, bar_u = load(carried, p_q + b), product - s_u * bar_d - f * bar_z
            bar_wave = bar_u * load(layout, READ * size + b) + bar_q * load(
                layout, WRITE * size + b
            )
            if len(d_waves):
                store(d_waves, i * size + b, bar_wave)
            bar_wave = bar_wave * load(records, here + TURN * size)
            store(sums, b, load(sums, b) + bar_q * load(records, here + WAVE * size))
            store(sums, size + b, load(sums, size + b) + drift * step)
            store(sums, 2 * size + b, load(sums, 2 * size + b) + bar_wave * elapsed)

        for b in range(0, size, WIDTH):
            c0, c1 = load(records, now + b), load(records, now + PHI1 * size + b + 1)
            c2 = load(records, now + PHI2 * size + b + 2)
            for source, target in ((bar_su, left), (g, g)):
                at = source + b
                moved = c0 * load(carried, at) + c1 * load(carried, at + 1)
                store(carried, target + b, moved + c2 * load(carried, at + 2))
            at = now + U * size + b
            moved = c0 * load(records, at) + c1 * load(records, at + 1) + c2 * load(records, at + 2)
            store(carried, right + b, moved * 0.5)
        for b in range(0, size, WIDTH):
            c0, c1 = load(records, now + b), load(records, now + PHI1 * size + b + 1)
            c2 = load(records, now + PHI2 * size + b + 2)
            left_b, right_b = load(carried, left + b), load(carried, right + b)
            below = two_below = zeros()
            for a in range(size - 1, -1, -1):
                at = a * size + b
                row = (
                    c0 * load(carried, at) + c1 * load(carried, at + 1) + c2 * load(carried, at + 2)
                )
                entry = spread(records, now + PHI2 * size + a + 2) * two_below
                entry += spread(records, now + PHI1 * size + a + 1) * below
                entry += spread(records, now + a) * row
                entry += spread(carried, left + a) * right_b + spread(carried, right + a) * left_b
                store(carried, at, entry)
                below, two_below = row, below


@jit
def solve(factors: np.ndarray, d: np.ndarray, y: np.ndarray) -> np.ndarray:
    """K⁻¹ y from the rows PHI0 to Q of every step's record."""
    size, stride = factors.shape[2], factors.shape[1] * factors.shape[2]
    state, out = np.zeros(size + 2 * WIDTH), np.empty(y.size)
    for i in range(y.size):
        now, predicted = i * stride, zeros()
        for b in range(size - WIDTH, -1, -WIDTH):
            at = WIDTH + b
            f = load(factors, now + b) * load(state, at)
            f += load(factors, now + PHI1 * size + b) * load(state, at - 1)
            f += load(factors, now + PHI2 * size + b) * load(state, at - 2)
            store(state, at, f)
            predicted += f * load(factors, now + U * size + b)
        out[i] = (y[i] - total(predicted)) / d[i]
        for b in range(0, size, WIDTH):
            store(
                state,
                WIDTH + b,
                load(state, WIDTH + b) + load(factors, now + Q * size + b) * out[i],
            )
    state = np.zeros(size + WIDTH)
    for i in range(y.size - 1, -1, -1):
        now, pull = i * stride, zeros()
        for b in range(0, size, WIDTH):
            pull += load(state, b) * load(factors, now + Q * size + b)
        out[i] -= total(pull) / d[i]
        for b in range(0, size, WIDTH):
            store(state, b, load(state, b) + load(factors, now + U * size + b) * out[i])
        for b in range(0, size, WIDTH):
            g = load(factors, now + b) * load(state, b)
            g += load(factors, now + PHI1 * size + b + 1) * load(state, b + 1)
            store(state, b, g + load(factors, now + PHI2 * size + b + 2) * load(state, b + 2))
    return out
