"""SVEIR with vaccination, latency and infection ages, where D is ∂/∂t + ∂/∂a.

S' = Λ − (ν + μ0)S + ∫α v − λS             λ = ∫(K0 + K1) i
D v = −(α + μ)v,  v(t, 0) = νS             D e = −(ε + μ)e,  e(t, 0) = λS
D i = −(γ + μ)i,  i(t, 0) = ∫ε e           R' = ∫γ i − μ0 R
"""

import math

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled

LAMBDA, MU0, NU, K0, K1 = 0.02, 0.02, 0.015, 0.6, 0.15
S_START, R_START = 0.7, 0.01
V_HEIGHT, V_DECAY = 0.01, 0.1
E_HEIGHT, E_DECAY = 0.004, 0.5
I_HEIGHT, I_DECAY = 0.002, 0.3


@compiled
def alpha(a):
    return 0.1 * a * a / (25 + a * a)


@compiled
def epsilon(a):
    return 0.5 * (1 - np.exp(-0.5 * a))


@compiled
def gamma(a):
    return 0.05 + 0.25 * a / (2 + a)


@compiled
def mu(a):
    return MU0 + 0.01 * (1 - np.exp(-0.05 * a))


@compiled
def cumulative_mu(a):
    return (MU0 + 0.01) * a - 0.2 * (1 - np.exp(-0.05 * a))


@compiled
def infectivity(ages):
    """K0(a) + K1(a), with the integral K1 of the two-age contact kernel in closed form."""
    values = np.empty(ages.size)
    for j, a in enumerate(ages):
        between = math.sqrt(5 * math.pi) * math.exp(0.8 - 0.4 * a) * math.erfc(math.sqrt(0.05) * (4 - a))
        values[j] = K0 * a * math.exp(-0.5 * a) + K1 * between
    return values


@compiled
def trapezoid(grid):
    half = grid.step / 2
    v_ages = cv.ages_to(cv.lifetime(V_DECAY, grid), grid)
    e_ages = cv.ages_to(cv.lifetime(E_DECAY, grid), grid)
    i_ages = cv.ages_to(cv.lifetime(I_DECAY, grid), grid)
    deaths, onset_rate = cumulative_mu(v_ages), epsilon(e_ages)
    v_alive = np.exp(-deaths - 0.1 * v_ages + 0.5 * np.arctan(v_ages / 5))
    e_alive = np.exp(-deaths[: e_ages.size] - 0.5 * e_ages + 2 * onset_rate)
    i_alive = np.exp(-deaths[: i_ages.size] - 0.3 * i_ages) * np.sqrt(1 + i_ages / 2)
    v_cohort = cv.exponential_cohort(V_HEIGHT, V_DECAY, v_alive, grid)
    e_cohort = cv.exponential_cohort(E_HEIGHT, E_DECAY, e_alive, grid)
    i_cohort = cv.exponential_cohort(I_HEIGHT, I_DECAY, i_alive, grid)
    values = alpha(v_ages) * v_alive
    waning_kernel, waning_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, v_cohort, grid)
    values = onset_rate * e_alive
    onset_kernel, onset_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, e_cohort, grid)
    values = infectivity(e_ages) * i_alive[: e_ages.size]
    force_kernel, force_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, i_cohort, grid)
    values = gamma(i_ages) * i_alive
    recovery_kernel, recovery_cohort = cv.make_kernel(values, grid), cv.cohort_sums(values, i_cohort, grid)

    S, R = np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], R[0] = S_START, R_START
    waning, force, recovery = waning_cohort[0], force_cohort[0], recovery_cohort[0]
    v_history = cv.make_history(NU * S[0], grid)
    e_history = cv.make_history(force * S[0], grid)
    i_history = cv.make_history(onset_cohort[0], grid)
    for n in range(1, grid.steps + 1):
        S_known = S[n - 1] + half * (2 * LAMBDA + waning - (NU + MU0 + force) * S[n - 1])
        R_known = R[n - 1] + half * (recovery - MU0 * R[n - 1])
        # α and ε vanish at age 0, so in this order every equation is linear in its one unknown.
        waning = waning_cohort[n] + cv.history_sum(waning_kernel, v_history, n)
        onset = onset_cohort[n] + cv.history_sum(onset_kernel, e_history, n)
        force = force_cohort[n] + cv.history_sum(force_kernel, i_history, n) + force_kernel.newest * onset
        recovery = recovery_cohort[n] + cv.history_sum(recovery_kernel, i_history, n)
        recovery += recovery_kernel.newest * onset
        S[n] = (S_known + half * waning) / (1 + half * (NU + MU0 + force))
        R[n] = (R_known + half * recovery) / (1 + half * MU0)
        cv.record(v_history, n, NU * S[n])
        cv.record(e_history, n, force * S[n])
        cv.record(i_history, n, onset)
    v = cv.head_counts(v_alive, v_cohort, v_history, grid)
    e = cv.head_counts(e_alive, e_cohort, e_history, grid)
    i = cv.head_counts(i_alive, i_cohort, i_history, grid)
    return cv.sampled(S, grid), v, e, i, cv.sampled(R, grid)


@compiled
def upwind(grid):
    v_ages, e_ages, i_ages = cv.ages_to(130.0, grid), cv.ages_to(30.0, grid), cv.ages_to(50.0, grid)
    waning_rate, onset_rate, recovery_rate = alpha(v_ages), epsilon(e_ages), gamma(i_ages)
    infecting = infectivity(i_ages)
    v = tr.make_density(V_HEIGHT * np.exp(-V_DECAY * v_ages), waning_rate + mu(v_ages), grid)
    e = tr.make_density(E_HEIGHT * np.exp(-E_DECAY * e_ages), onset_rate + mu(e_ages), grid)
    i = tr.make_density(I_HEIGHT * np.exp(-I_DECAY * i_ages), recovery_rate + mu(i_ages), grid)
    S, R = S_START, R_START
    samples = tr.make_samples(5, grid)
    samples[0] = S, tr.head_count(v, 0), tr.head_count(e, 0), tr.head_count(i, 0), R
    for n in range(grid.steps):
        waning, onset = tr.integral(waning_rate, v, n), tr.integral(onset_rate, e, n)
        infection, recovery = S * tr.integral(infecting, i, n), tr.integral(recovery_rate, i, n)
        tr.advance(v, n, NU * S)
        tr.advance(e, n, infection)
        tr.advance(i, n, onset)
        S += grid.step * (LAMBDA - (NU + MU0) * S + waning - infection)
        R += grid.step * (recovery - MU0 * R)
        if (n + 1) % grid.stride == 0:
            aged = tr.head_count(v, n + 1), tr.head_count(e, n + 1), tr.head_count(i, n + 1)
            samples[(n + 1) // grid.stride] = S, *aged, R
    return samples.T
