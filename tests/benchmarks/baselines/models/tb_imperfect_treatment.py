"""Tuberculosis with latency and relapse ages, where D is ∂/∂t + ∂/∂a.

    S' = Λ − bS − βSI                          D e = −(b + δe + μ + σ) e,  e(t, 0) = βSI + r2 I
    I' = ∫σ e + ∫k r − (r1 + r2 + b + δi) I    D r = −(b + k) r,           r(t, 0) = r1 I + ∫μ e

σ, μ and k are zero before the age τ and constant after it, so the three integrals are multiples of
two: the head counts of e and r that are `ripe`, older than τ.
"""

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled

LAMBDA, B, BETA, DELTA_E, DELTA_I, R1, R2, TAU = 3.0, 0.065, 0.02, 0.01, 0.03, 0.1, 0.2, 1.0
SIGMA, MU, K = 0.3, 0.25, 0.1
S_START, I_START = 30.0, 10.0
HEIGHT, DECAY = 6.0, 0.3  # of both initial densities
E_DEATH, I_EXIT = B + DELTA_E, R1 + R2 + B + DELTA_I


@compiled
def survival(death, ripe_exit, grid):
    ages = cv.ages_to(TAU + cv.lifetime(min(DECAY, death + ripe_exit), grid), grid)
    return np.exp(-death * ages - ripe_exit * np.maximum(ages - TAU, 0.0))


@compiled
def ripe_values(alive, switch):
    """The kernel of the ripe head count. At its jump the trapezoid rule takes the mean of both sides."""
    values = alive.copy()
    values[:switch] = 0.0
    values[switch] /= 2
    return values


@compiled
def meeting_of_jumps(jump, first_inflow, grid):
    """What the mean misses at t = τ, when the kernel's jump meets the density's.

    There the history's last node needs the kernel's left value, and the cohort's first its right.
    """
    return grid.step / 4 * jump * (HEIGHT - first_inflow)


@compiled
def trapezoid(grid):
    half, switch = grid.step / 2, round(TAU / grid.step)
    e_alive, r_alive = survival(E_DEATH, SIGMA + MU, grid), survival(B, K, grid)
    e_cohort = cv.exponential_cohort(HEIGHT, DECAY, e_alive, grid)
    r_cohort = cv.exponential_cohort(HEIGHT, DECAY, r_alive, grid)
    values = ripe_values(e_alive, switch)
    e_kernel, e_ripe_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, e_cohort, grid)
    values = ripe_values(r_alive, switch)
    r_kernel, r_ripe_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, r_cohort, grid)

    S, I = np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], I[0] = S_START, I_START
    e_inflow, r_inflow = (BETA * S[0] + R2) * I[0], R1 * I[0] + MU * e_ripe_cohort[0]
    e_history, r_history = cv.make_history(e_inflow, grid), cv.make_history(r_inflow, grid)
    e_ripe_cohort[switch] += meeting_of_jumps(e_alive[switch], e_inflow, grid)
    r_ripe_cohort[switch] += meeting_of_jumps(r_alive[switch], r_inflow, grid)
    onset = SIGMA * e_ripe_cohort[0] + K * r_ripe_cohort[0]
    for n in range(1, grid.steps + 1):
        S_known = S[n - 1] + half * (2 * LAMBDA - (B + BETA * I[n - 1]) * S[n - 1])
        I_known = I[n - 1] + half * (onset - I_EXIT * I[n - 1])
        e_ripe = e_ripe_cohort[n] + cv.history_sum(e_kernel, e_history, n)
        r_ripe = r_ripe_cohort[n] + cv.history_sum(r_kernel, r_history, n)
        onset = SIGMA * e_ripe + K * r_ripe
        I[n] = (I_known + half * onset) / (1 + half * I_EXIT)
        S[n] = S_known / (1 + half * (B + BETA * I[n]))
        cv.record(e_history, n, (BETA * S[n] + R2) * I[n])
        cv.record(r_history, n, R1 * I[n] + MU * e_ripe)
    e = cv.head_counts(e_alive, e_cohort, e_history, grid)
    r = cv.head_counts(r_alive, r_cohort, r_history, grid)
    return cv.sampled(S, grid), e, cv.sampled(I, grid), r


@compiled
def upwind(grid):
    e_ages, r_ages = cv.ages_to(45.0, grid), cv.ages_to(80.0, grid)
    e_is_ripe, r_is_ripe = 1.0 * (e_ages > TAU - grid.step / 2), 1.0 * (r_ages > TAU - grid.step / 2)
    e = tr.make_density(HEIGHT * np.exp(-DECAY * e_ages), E_DEATH + (SIGMA + MU) * e_is_ripe, grid)
    r = tr.make_density(HEIGHT * np.exp(-DECAY * r_ages), B + K * r_is_ripe, grid)
    S, I = S_START, I_START
    samples = tr.make_samples(4, grid)
    samples[0] = S, tr.head_count(e, 0), I, tr.head_count(r, 0)
    for n in range(grid.steps):
        infection, e_ripe, r_ripe = BETA * S * I, tr.integral(e_is_ripe, e, n), tr.integral(r_is_ripe, r, n)
        tr.advance(e, n, infection + R2 * I)
        tr.advance(r, n, R1 * I + MU * e_ripe)
        S += grid.step * (LAMBDA - B * S - infection)
        I += grid.step * (SIGMA * e_ripe + K * r_ripe - I_EXIT * I)
        if (n + 1) % grid.stride == 0:
            samples[(n + 1) // grid.stride] = S, tr.head_count(e, n + 1), I, tr.head_count(r, n + 1)
    return samples.T
