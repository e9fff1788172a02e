"""The filter of `statespace` and its adjoint for four series at once, one in each lane.

It serves even times and envelopes up to Matérn 3/2. The states then come in pairs, each with a
constant transition: the two levels of one chain, or two chains of one level. Every number below is
a row of four.
"""

import numpy as np

from pm_cgpr.solvers.jit import jit_lean
from pm_cgpr.solvers.simd import WIDTH, load, store, zeros

# Offsets within a state's constants. Φ has DECAY on its diagonal, and FEED below where LINK is 1.
DECAY, FEED, LINK, READ, WRITE, CONSTANTS = (k * WIDTH for k in range(6))
# Within a state's record at one step. Its row of S follows.
WAVE, U, Q, F, S_U, S = (k * WIDTH for k in range(6))
# Within a step's numbers: k(t, t) with the noise, and the sample; then d and z.
DIAGONAL, Y, D, Z, STEP = (k * WIDTH for k in range(5))
# Within a state's adjoints. The sums over all steps come first, and its row of the matrix last.
D_VARIANCE, D_RATE, BAR_F, BAR_Q, BAR_S_U, BAR_S = (k * WIDTH for k in range(6))


@jit_lean
def filter_steps(
    constants: np.ndarray, records: np.ndarray, steps: np.ndarray, moved: np.ndarray
) -> None:
    """From a first record of zeros and each later one's WAVE, fill in the rest, with d and z."""
    size, row = records.shape[1], records.shape[2]
    inverse = ratio = zeros()
    for i in range(len(steps)):
        before, now = i * size * row, (i + 1) * size * row
        explained = predicted = zeros()
        for a in range(size):
            at, c = a * row, a * CONSTANTS
            above = at - row * (a % 2)
            decay, feed = load(constants, c + DECAY), load(constants, c + FEED)
            q = decay * load(records, before + at + Q) + feed * load(records, before + above + Q)
            f = decay * load(records, before + at + F) + feed * load(records, before + above + F)
            f += q * ratio
            u = load(constants, c + READ) * load(records, now + at + WAVE)
            store(moved, a * WIDTH, q)
            store(records, now + at + F, f)
            store(records, now + at + U, u)
            predicted += f * u
        for a in range(0, size, 2):
            c, top, bottom = a * CONSTANTS, a * row, (a + 1) * row
            decay0, decay1 = load(constants, c + DECAY), load(constants, c + CONSTANTS + DECAY)
            feed = load(constants, c + CONSTANTS + FEED)
            gain0, gain1 = load(moved, a * WIDTH) * inverse, load(moved, (a + 1) * WIDTH) * inverse
            s_u0 = s_u1 = zeros()
            for b in range(0, size, 2):
                left, right, k = S + b * WIDTH, S + (b + 1) * WIDTH, b * CONSTANTS
                s00, s01 = load(records, before + top + left), load(records, before + top + right)
                s10 = decay1 * load(records, before + bottom + left) + feed * s00
                s11 = decay1 * load(records, before + bottom + right) + feed * s01
                s00, s01 = decay0 * s00, decay0 * s01
                first, second = load(constants, k + DECAY), load(constants, k + CONSTANTS + DECAY)
                between = load(constants, k + CONSTANTS + FEED)
                q0, q1 = load(moved, b * WIDTH), load(moved, (b + 1) * WIDTH)
                s01 = gain0 * q1 + between * s00 + second * s01
                s11 = gain1 * q1 + between * s10 + second * s11
                s00, s10 = gain0 * q0 + first * s00, gain1 * q0 + first * s10
                store(records, now + top + left, s00)
                store(records, now + top + right, s01)
                store(records, now + bottom + left, s10)
                store(records, now + bottom + right, s11)
                u0, u1 = load(records, now + b * row + U), load(records, now + (b + 1) * row + U)
                s_u0 += s00 * u0 + s01 * u1
                s_u1 += s10 * u0 + s11 * u1
            store(records, now + top + S_U, s_u0)
            store(records, now + bottom + S_U, s_u1)
        for a in range(size):
            at = now + a * row
            s_u, v = load(records, at + S_U), load(constants, a * CONSTANTS + WRITE)
            store(records, at + Q, v * load(records, at + WAVE) - s_u)
            explained += s_u * load(records, at + U)
        d, z = load(steps, i * STEP + DIAGONAL) - explained, load(steps, i * STEP + Y) - predicted
        store(steps, i * STEP + D, d)
        store(steps, i * STEP + Z, z)
        inverse = 1.0 / d
        ratio = z * inverse


@jit_lean
def adjoint_steps(
    constants: np.ndarray, records: np.ndarray, steps: np.ndarray, bar: np.ndarray
) -> None:
    """The gradient in each U's WAVE replaces that U, and those in DIAGONAL and Y replace them.

    `bar` starts as zeros. Its D_RATE is the gradient in the rate times the step.
    """
    size, row = records.shape[1], records.shape[2]
    for i in range(len(steps) - 1, -1, -1):
        now, inverse = (i + 1) * size * row, 1.0 / load(steps, i * STEP + D)
        q_p_q = g_q = zeros()
        for a in range(size):
            product = zeros()
            for b in range(size):
                product += load(bar, a * row + BAR_S + b * WIDTH) * load(records, now + b * row + Q)
            store(bar, a * row + BAR_Q, product)
            q = load(records, now + a * row + Q)
            q_p_q += product * q
            g_q += load(bar, a * row + BAR_F) * q
        ratio, pull = load(steps, i * STEP + Z) * inverse, g_q * inverse
        bar_z = pull - ratio
        bar_d = (ratio * ratio - inverse) * 0.5 - q_p_q * inverse * inverse - pull * ratio
        store(steps, i * STEP + DIAGONAL, bar_d)
        store(steps, i * STEP + Y, bar_z)
        for a in range(size):
            at = a * row
            u, bar_g = load(records, now + at + U), load(bar, at + BAR_F)
            bar_q = load(bar, at + BAR_Q) * inverse * 2.0 + bar_g * ratio
            store(bar, at + BAR_Q, bar_q)
            store(bar, at + BAR_S_U, (u * bar_d + bar_q) * -0.5)  # half, for each side of S
            store(bar, at + BAR_F, bar_g - u * bar_z)
        for a in range(0, size, 2):
            c, top, bottom = a * CONSTANTS, a * row, (a + 1) * row
            decay0, decay1 = load(constants, c + DECAY), load(constants, c + CONSTANTS + DECAY)
            feed, link = (
                load(constants, c + CONSTANTS + FEED),
                load(constants, c + CONSTANTS + LINK),
            )
            u0, u1 = load(records, now + top + U), load(records, now + bottom + U)
            w0, w1 = load(bar, top + BAR_S_U), load(bar, bottom + BAR_S_U)
            s_w0 = s_w1 = own0 = own1 = fed = zeros()
            for b in range(0, size, 2):
                left, right, k = S + b * WIDTH, S + (b + 1) * WIDTH, b * CONSTANTS
                u, w = load(records, now + b * row + U), load(bar, b * row + BAR_S_U)
                b00 = load(bar, top + left) + w0 * u + u0 * w
                b10 = load(bar, bottom + left) + w1 * u + u1 * w
                s0, s1 = load(records, now + top + left), load(records, now + bottom + left)
                s_w0, s_w1 = s_w0 + s0 * w, s_w1 + s1 * w
                own0, own1, fed = own0 + b00 * s0, own1 + b10 * s1, fed + b10 * s0
                u, w = load(records, now + (b + 1) * row + U), load(bar, (b + 1) * row + BAR_S_U)
                b01 = load(bar, top + right) + w0 * u + u0 * w
                b11 = load(bar, bottom + right) + w1 * u + u1 * w
                s0, s1 = load(records, now + top + right), load(records, now + bottom + right)
                s_w0, s_w1 = s_w0 + s0 * w, s_w1 + s1 * w
                own0, own1, fed = own0 + b01 * s0, own1 + b11 * s1, fed + b11 * s0
                b00, b01 = decay0 * b00 + feed * b10, decay0 * b01 + feed * b11
                b10, b11 = decay1 * b10, decay1 * b11
                first, second = load(constants, k + DECAY), load(constants, k + CONSTANTS + DECAY)
                between = load(constants, k + CONSTANTS + FEED)
                store(bar, top + left, first * b00 + between * b01)
                store(bar, top + right, second * b01)
                store(bar, bottom + left, first * b10 + between * b11)
                store(bar, bottom + right, second * b11)
            f0, f1 = load(records, now + top + F), load(records, now + bottom + F)
            bar_f0, bar_f1 = load(bar, top + BAR_F), load(bar, bottom + BAR_F)
            drift = link * (fed * 2.0 + bar_f1 * f0) - own1 * 2.0 - bar_f1 * f1
            store(bar, top + D_RATE, load(bar, top + D_RATE) - own0 * 2.0 - bar_f0 * f0)
            store(bar, bottom + D_RATE, load(bar, bottom + D_RATE) + drift)
            store(bar, top + BAR_F, decay0 * bar_f0 + feed * bar_f1)
            store(bar, bottom + BAR_F, decay1 * bar_f1)
            store(records, now + top + F, s_w0 * 2.0 - f0 * bar_z)  # on its way to that in u
            store(records, now + bottom + F, s_w1 * 2.0 - f1 * bar_z)
        for a in range(size):
            at, c, bar_q = now + a * row, a * CONSTANTS, load(bar, a * row + BAR_Q)
            bar_u = load(records, at + F) - load(records, at + S_U) * bar_d
            bar_wave = bar_u * load(constants, c + READ) + bar_q * load(constants, c + WRITE)
            store(records, at + U, bar_wave)
            d_variance = load(bar, a * row + D_VARIANCE) + bar_q * load(records, at + WAVE)
            store(bar, a * row + D_VARIANCE, d_variance)
