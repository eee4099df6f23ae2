"""SEIR whose stays in E and I are gamma distributed with shape 2, from one case of age 0 in E.

The force of infection is R0 / 6 · I / N.
"""

import numpy as np

from .. import convolution as cv
from .. import transport as tr
from ..compiled import compiled

N = 1e6
CONTACT = 3.5 / 6 / N
E_SCALE, I_SCALE = 4.0, 3.0


@compiled
def stay(a, scale):
    """The density of the length of stay, and the survival."""
    x = a / scale
    decay = np.exp(-x)
    return x * decay / scale, (1 + x) * decay


@compiled
def hazard(a, scale):
    return a / (scale * (scale + a))


@compiled
def trapezoid(grid):
    half = grid.step / 2
    ages = cv.ages_to(grid.step * grid.steps, grid)
    E_leaving, E_alive = stay(ages, E_SCALE)
    _, I_alive = stay(ages, I_SCALE)
    onset_kernel, I_kernel = cv.make_kernel(E_leaving, grid), cv.make_kernel(I_alive, grid)

    S, I = np.empty(grid.steps + 1), np.empty(grid.steps + 1)
    S[0], I[0] = N - 1, 0.0
    E_history, I_history = cv.make_history(0.0, grid), cv.make_history(0.0, grid)
    for n in range(1, grid.steps + 1):
        # The first case is a point mass, so its part of the onsets is the kernel itself.
        onset = E_leaving[n] + cv.history_sum(onset_kernel, E_history, n)
        I[n] = cv.history_sum(I_kernel, I_history, n) + I_kernel.newest * onset
        S[n] = S[n - 1] * (1 - half * CONTACT * I[n - 1]) / (1 + half * CONTACT * I[n])
        cv.record(E_history, n, CONTACT * S[n] * I[n])
        cv.record(I_history, n, onset)
    E = cv.head_counts(E_alive, np.ones(1), E_history, grid)
    # N − S − E − I would lose the small early values of R to cancellation.
    R = cv.head_counts(1 - I_alive, np.zeros(1), I_history, grid)
    return cv.sampled(S, grid), E, cv.sampled(I, grid), R


@compiled
def upwind(grid):
    E_ages, I_ages = cv.ages_to(90.0, grid), cv.ages_to(70.0, grid)
    onset_rate, recovery_rate = hazard(E_ages, E_SCALE), hazard(I_ages, I_SCALE)
    E = tr.make_density((E_ages == 0) / grid.step, onset_rate, grid)
    I = tr.make_density(np.zeros(I_ages.size), recovery_rate, grid)
    S, infectious, R = N - 1, 0.0, 0.0
    samples = tr.make_samples(4, grid)
    samples[0] = S, tr.head_count(E, 0), infectious, R
    for n in range(grid.steps):
        infection = CONTACT * S * infectious
        onset, recovery = tr.integral(onset_rate, E, n), tr.integral(recovery_rate, I, n)
        tr.advance(E, n, infection)
        tr.advance(I, n, onset)
        S -= grid.step * infection
        infectious += grid.step * (onset - recovery)
        R += grid.step * recovery
        if (n + 1) % grid.stride == 0:
            samples[(n + 1) // grid.stride] = S, tr.head_count(E, n + 1), infectious, R
    return samples.T
