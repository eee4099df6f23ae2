"""SIR with infection age and relapse, where D is ∂/∂t + ∂/∂a.

S' = A − μS − f(S, J),  J = ∫β i           D i = −(μ + θ) i
i(t, 0) = f(S, J) + k∫θ i + δR             R' = (1 − k)∫θ i − (μ + δ)R
"""

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled, inlined

A, MU, DELTA, K = 2e-3, 1e-2, 1e-2, 0.9
ALPHA1, ALPHA2, TAU1, TAU2 = 0.1, 0.1, 10.0, 12.0
S_START, R_START = 1e-3, 2e-4
I_HEIGHT, I_DECAY = 8e-4, 0.1


@compiled
def beta(a):
    s = np.maximum(a - TAU1, 0.0)
    return 0.056 * s * s * np.exp(-0.2 * s)


@compiled
def theta(a):
    s = np.maximum(a - TAU2, 0.0)
    return 0.03 * s * s * np.exp(-0.15 * s)


@compiled
def survival(a):
    x = 0.15 * np.maximum(a - TAU2, 0.0)
    return np.exp(-MU * a - 0.03 / 0.15**3 * (2 - (2 + x * (2 + x)) * np.exp(-x)))


@inlined
def incidence(S, J):
    return S * J / (1 + ALPHA1 * S + ALPHA2 * J)


@compiled
def trapezoid(grid):
    half = grid.step / 2
    alive = survival(cv.ages_to(grid.step * grid.steps + cv.lifetime(I_DECAY + MU, grid), grid))
    cohort = cv.exponential_cohort(I_HEIGHT, I_DECAY, alive, grid)
    ages = cv.ages_to(TAU2 + cv.lifetime(0.15, grid), grid)
    infecting, leaving = beta(ages) * alive[: ages.size], theta(ages) * alive[: ages.size]
    J_kernel, J_cohort = cv.make_kernel(infecting, grid), cv.cohort_sums(infecting, cohort, grid)
    removal_kernel, removal_cohort = cv.make_kernel(leaving, grid), cv.cohort_sums(leaving, cohort, grid)

    S, R = np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], R[0] = S_START, R_START
    infection, removal = incidence(S[0], J_cohort[0]), removal_cohort[0]
    history = cv.make_history(infection + K * removal + DELTA * R[0], grid)
    for n in range(1, grid.steps + 1):
        S_known = S[n - 1] + half * (2 * A - MU * S[n - 1] - infection)
        R_known = R[n - 1] + half * ((1 - K) * removal - (MU + DELTA) * R[n - 1])
        # Both kernels vanish at age 0, so only S is implicit, and its equation is a quadratic.
        J = J_cohort[n] + cv.history_sum(J_kernel, history, n)
        removal = removal_cohort[n] + cv.history_sum(removal_kernel, history, n)
        loss, crowding = 1 + half * MU, 1 + ALPHA2 * J
        linear = loss * crowding + half * J - ALPHA1 * S_known
        S[n] = cv.positive_root(loss * ALPHA1, linear, S_known * crowding)
        R[n] = (R_known + half * (1 - K) * removal) / (1 + half * (MU + DELTA))
        infection = incidence(S[n], J)
        cv.record(history, n, infection + K * removal + DELTA * R[n])
    return cv.sampled(S, grid), cv.head_counts(alive, cohort, history, grid), cv.sampled(R, grid)


@compiled
def upwind(grid):
    ages = cv.ages_to(600.0, grid)
    i = tr.make_density(I_HEIGHT * np.exp(-I_DECAY * ages), MU + theta(ages), grid)
    active_ages = cv.ages_to(120.0, grid)
    infecting, leaving = beta(active_ages), theta(active_ages)
    S, R = S_START, R_START
    samples = tr.make_samples(3, grid)
    samples[0] = S, tr.head_count(i, 0), R
    for n in range(grid.steps):
        infection, removal = incidence(S, tr.integral(infecting, i, n)), tr.integral(leaving, i, n)
        tr.advance(i, n, infection + K * removal + DELTA * R)
        S += grid.step * (A - MU * S - infection)
        R += grid.step * ((1 - K) * removal - (MU + DELTA) * R)
        if (n + 1) % grid.stride == 0:
            samples[(n + 1) // grid.stride] = S, tr.head_count(i, n + 1), R
    return samples.T
