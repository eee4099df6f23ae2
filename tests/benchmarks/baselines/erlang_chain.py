"""SciPy's LSODA on gamma-durations, where each stay of shape 2 is two exponential stages."""

from functools import partial

import numpy as np
from scipy.integrate import odeint

from .attempt import Attempt, HeadCounts
from .compiled import compiled
from .models.gamma_durations import CONTACT, E_SCALE, I_SCALE, N
from .problems import PROBLEMS

PROBLEM = "gamma-durations"
TIMES = PROBLEMS[PROBLEM].sample_times()


@compiled
def slopes(state, _time):
    S, E1, E2, I1, I2, _ = state
    infection = CONTACT * S * (I1 + I2)
    onset, recovery = E2 / E_SCALE, I2 / I_SCALE
    latent, infectious = E1 / E_SCALE, I1 / I_SCALE
    return -infection, infection - latent, latent - onset, onset - infectious, infectious - recovery, recovery


def solve(tolerance: float) -> HeadCounts:
    # odeint keeps the stepping loop compiled; solve_ivp would return to Python at every step.
    start = np.array([N - 1, 1, 0, 0, 0, 0])
    S, E1, E2, I1, I2, R = odeint(slopes, start, TIMES, rtol=tolerance, atol=tolerance / 100).T
    return {"S": S, "E": E1 + E2, "I": I1 + I2, "R": R}


def attempts() -> list[Attempt]:
    tolerances = np.logspace(-4, -13, 28)
    return [Attempt(f"tolerance {tolerance:.1e}", partial(solve, tolerance)) for tolerance in tolerances]
