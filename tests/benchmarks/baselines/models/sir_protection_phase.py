"""SIR with a protection phase p, whose length has the density g and whose inflow is u.

S' = Λ − (γS + h)S − βSI + (1 − α)F        I' = βSI − (γI + μ)I
u = hS + αF                                R' = μI − γR R
F = ∫ exp(−γP a) g(a) u(t − a) da
"""

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled

LAMBDA, BETA, MU, H, ALPHA, TAU0, TAU = 20.0, 0.006, 0.5, 0.3, 0.4, 2.0, 8.0
GAMMA_S, GAMMA_I, GAMMA_P, GAMMA_R = 0.02, 0.05, 0.015, 0.025
S_START, I_START, R_START, PAST_INFLOW = 400.0, 5.0, 0.0, 50.0


@compiled
def stay(a):
    """The density g of the length of protection, and the chance 1 − ∫₀ᵃ g that it is not yet over."""
    x = np.minimum(np.maximum((a - TAU0) / (TAU - TAU0), 0.0), 1.0)
    return 6 * x * (1 - x) / (TAU - TAU0), (1 - x) ** 2 * (1 + 2 * x)


@compiled
def trapezoid(grid):
    half = grid.step / 2
    ages = cv.ages_to(TAU, grid)
    ending, lasting = stay(ages)
    alive = np.exp(-GAMMA_P * ages)
    leaving = ending * alive
    cohort = np.full(ages.size, grid.step * PAST_INFLOW)
    cohort[0] /= 2
    F_kernel, F_cohort = cv.make_kernel(leaving, grid), cv.cohort_sums(leaving, cohort, grid)

    S, I, R = np.empty(grid.steps + 1), np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], I[0], R[0], F = S_START, I_START, R_START, F_cohort[0]
    history = cv.make_history(H * S[0] + ALPHA * F, grid)
    S_loss, I_loss, contact = 1 + half * (GAMMA_S + H), 1 + half * (GAMMA_I + MU), half * BETA
    for n in range(1, grid.steps + 1):
        F_before, F = F, F_cohort[n] + cv.history_sum(F_kernel, history, n)
        infected = contact * S[n - 1] * I[n - 1]
        S_known = (2 - S_loss) * S[n - 1] - infected + half * (2 * LAMBDA + (1 - ALPHA) * (F_before + F))
        I_known = (2 - I_loss) * I[n - 1] + infected
        # The sum of the two implicit equations is linear, which leaves a quadratic for I.
        linear = I_loss * S_loss - contact * (S_known + I_known)
        I[n] = cv.positive_root(contact * I_loss, linear, S_loss * I_known)
        S[n] = (S_known + I_known - I_loss * I[n]) / S_loss
        R[n] = ((1 - half * GAMMA_R) * R[n - 1] + half * MU * (I[n - 1] + I[n])) / (1 + half * GAMMA_R)
        cv.record(history, n, H * S[n] + ALPHA * F)
    p = cv.head_counts(lasting * alive, cohort, history, grid)
    return cv.sampled(S, grid), cv.sampled(I, grid), p, cv.sampled(R, grid)


@compiled
def upwind(grid):
    ages = cv.ages_to(TAU - grid.step, grid)
    ending, lasting = stay(ages)
    # The hazard is unbounded near τ; no cell can lose more than it holds.
    hazard = np.minimum(ending / lasting, 1 / grid.step - GAMMA_P)
    p = tr.make_density(PAST_INFLOW * lasting * np.exp(-GAMMA_P * ages), GAMMA_P + hazard, grid)
    S, I, R = S_START, I_START, R_START
    samples = tr.make_samples(4, grid)
    samples[0] = S, I, tr.head_count(p, 0), R
    for n in range(grid.steps):
        infection, F = BETA * S * I, tr.integral(hazard, p, n)
        tr.advance(p, n, H * S + ALPHA * F)
        S += grid.step * (LAMBDA - (GAMMA_S + H) * S - infection + (1 - ALPHA) * F)
        R += grid.step * (MU * I - GAMMA_R * R)
        I += grid.step * (infection - (GAMMA_I + MU) * I)
        if (n + 1) % grid.stride == 0:
            samples[(n + 1) // grid.stride] = S, I, tr.head_count(p, n + 1), R
    return samples.T
