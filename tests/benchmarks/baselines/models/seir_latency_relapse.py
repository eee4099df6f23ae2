"""SEIR with latency age and relapse, where D is ∂/∂t + ∂/∂a.

S' = Π − μS − f(I)S                        D e = −(μ + δ) e
e(t, 0) = f(I)S + (1 − p)σR                I' = ∫δ e + pσR − (μ + α)I
R' = αI − (μ + σ)R
"""

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled, inlined

PI, MU, P, GAMMA, BETA, ALPHA, SIGMA = 1000.0, 0.014, 0.2, 0.5, 0.15e-3, 0.25, 0.075
S_START, I_START, R_START = 50.0, 10.0, 5.0
E_HEIGHT, E_DECAY = 1.0, 1.0


@compiled
def delta(a):
    return 0.015 * (1 + np.sin((a - 10) / 20))


@compiled
def survival(a):
    return np.exp(-(MU + 0.015) * a + 0.3 * (np.cos((a - 10) / 20) - np.cos(0.5)))


@inlined
def force(I):
    return BETA * I / (1 + GAMMA * I)


@compiled
def trapezoid(grid):
    half = grid.step / 2
    ages = cv.ages_to(grid.step * grid.steps + cv.lifetime(E_DECAY, grid), grid)
    alive = survival(ages)
    leaving = delta(ages) * alive
    cohort = cv.exponential_cohort(E_HEIGHT, E_DECAY, alive, grid)
    onset_kernel, onset_cohort = cv.make_kernel(leaving, grid), cv.cohort_sums(leaving, cohort, grid)

    S, I, R = np.empty(grid.steps + 1), np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], I[0], R[0] = S_START, I_START, R_START
    infection, onset = force(I[0]) * S[0], onset_cohort[0]
    history = cv.make_history(infection + (1 - P) * SIGMA * R[0], grid)
    S_loss, I_loss, R_loss = 1 + half * MU, 1 + half * (MU + ALPHA), 1 + half * (MU + SIGMA)
    # What the new I gains within the step from each new infection and each recovered head, and R from I.
    I_per_infection = half * onset_kernel.newest
    I_per_R = SIGMA * (half * P + I_per_infection * (1 - P))
    R_per_I = half * ALPHA / R_loss
    I_net_loss, saturation = I_loss - I_per_R * R_per_I, S_loss * GAMMA + half * BETA
    for n in range(1, grid.steps + 1):
        earlier = onset_cohort[n] + cv.history_sum(onset_kernel, history, n)
        S_known = (2 - S_loss) * S[n - 1] + half * (2 * PI - infection)
        R_known = ((2 - R_loss) * R[n - 1] + half * ALPHA * I[n - 1]) / R_loss
        I_known = (
            (2 - I_loss) * I[n - 1] + half * (onset + P * SIGMA * R[n - 1] + earlier) + I_per_R * R_known
        )
        # Without S, infection = β S_known I / (S_loss + saturation I), which leaves a quadratic for I.
        linear = I_net_loss * S_loss - saturation * I_known - I_per_infection * BETA * S_known
        I[n] = cv.positive_root(I_net_loss * saturation, linear, S_loss * I_known)
        infection = BETA * S_known * I[n] / (S_loss + saturation * I[n])
        S[n] = (S_known - half * infection) / S_loss
        R[n] = R_known + R_per_I * I[n]
        inflow = infection + (1 - P) * SIGMA * R[n]
        onset = earlier + onset_kernel.newest * inflow
        cv.record(history, n, inflow)
    e = cv.head_counts(alive, cohort, history, grid)
    return cv.sampled(S, grid), e, cv.sampled(I, grid), cv.sampled(R, grid)


@compiled
def upwind(grid):
    ages = cv.ages_to(450.0, grid)
    leaving = delta(ages)
    e = tr.make_density(E_HEIGHT * np.exp(-E_DECAY * ages), MU + leaving, grid)
    S, I, R = S_START, I_START, R_START
    samples = tr.make_samples(4, grid)
    samples[0] = S, tr.head_count(e, 0), I, R
    for n in range(grid.steps):
        infection, onset, relapse = force(I) * S, tr.integral(leaving, e, n), SIGMA * R
        tr.advance(e, n, infection + (1 - P) * relapse)
        S += grid.step * (PI - MU * S - infection)
        R += grid.step * (ALPHA * I - MU * R - relapse)
        I += grid.step * (onset + P * relapse - (MU + ALPHA) * I)
        if (n + 1) % grid.stride == 0:
            samples[(n + 1) // grid.stride] = S, tr.head_count(e, n + 1), I, R
    return samples.T
