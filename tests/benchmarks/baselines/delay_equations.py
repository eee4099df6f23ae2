"""jitcdde on the tuberculosis model, reduced to delay equations.

Rates are constant beyond the age τ, so the ripe head counts (those older than τ) obey

    e_ripe' = e(t, τ) − (b + δe + σ + μ) e_ripe,      r_ripe' = r(t, τ) − (b + k) r_ripe.

The density at τ is the inflow at t − τ times the survival, or before t = τ the initial cohort's.
"""

from contextlib import chdir
from functools import cache, partial
from math import exp
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from .attempt import Attempt, HeadCounts
from .models import tb_imperfect_treatment as tb
from .problems import PROBLEMS

PROBLEM = "tb-imperfect-treatment"
TIMES = PROBLEMS[PROBLEM].sample_times()
AGED_START = tb.HEIGHT / tb.DECAY
RIPE_START = AGED_START * exp(-tb.DECAY * tb.TAU)
START = np.array([tb.S_START, AGED_START, tb.I_START, AGED_START, RIPE_START, RIPE_START])


def equations() -> list:
    """The slopes of S, e, I, r, e_ripe and r_ripe."""
    import symengine
    from jitcdde import t, y

    S, e, I, r, e_ripe, r_ripe = (y(index) for index in range(START.size))
    S_then, I_then, e_ripe_then = (y(index, t - tb.TAU) for index in (0, 2, 4))

    def ripening(inflow_then, death):
        cohort = tb.HEIGHT * symengine.exp(-tb.DECAY * (tb.TAU - t) - death * t)
        return symengine.Piecewise((cohort, t < tb.TAU), (inflow_then * exp(-death * tb.TAU), True))

    return [
        tb.LAMBDA - tb.B * S - tb.BETA * S * I,
        (tb.BETA * S + tb.R2) * I - tb.E_DEATH * e - (tb.SIGMA + tb.MU) * e_ripe,
        tb.SIGMA * e_ripe + tb.K * r_ripe - tb.I_EXIT * I,
        tb.R1 * I + tb.MU * e_ripe - tb.B * r - tb.K * r_ripe,
        ripening((tb.BETA * S_then + tb.R2) * I_then, tb.E_DEATH) - (tb.E_DEATH + tb.SIGMA + tb.MU) * e_ripe,
        ripening(tb.R1 * I_then + tb.MU * e_ripe_then, tb.B) - (tb.B + tb.K) * r_ripe,
    ]


@cache
def compile_once():
    """The compiled integrator, the slopes at t = 0, and the seconds that compiling took."""
    from jitcdde import jitcdde, t, y

    began = perf_counter()
    slopes = equations()
    integrator = jitcdde(slopes, delays=[tb.TAU], max_delay=tb.TAU, verbose=False)
    # jitcdde builds with setuptools, which would try to read a pyproject.toml in the current folder.
    with TemporaryDirectory() as folder, chdir(folder):
        integrator.compile_C(simplify=False)
    at_start = {y(index): value for index, value in enumerate(START)}
    first_slopes = np.array([float(slope.subs(at_start).subs({t: 0})) for slope in slopes])
    return integrator, first_slopes, perf_counter() - began


def compile_seconds() -> float:
    """How long jitcdde took to compile the tuberculosis model, which it does once in a process."""
    return compile_once()[2]


def solve(tolerance: float) -> HeadCounts:
    integrator, first_slopes, _ = compile_once()
    integrator.purge_past()
    # No equation reads the past before t = 0, so it only has to end with the right slopes.
    integrator.add_past_points([(-tb.TAU, START, first_slopes), (0.0, START, first_slopes)])
    integrator.initial_discontinuities_handled = True
    # Steps shrink by themselves at the one jump in the slopes. Beyond τ they would need iteration.
    integrator.set_integration_parameters(
        atol=0.0, rtol=tolerance, first_step=tolerance ** (1 / 3), min_step=1e-15, max_step=tb.TAU
    )
    S, e, I, r, _, _ = np.array([START, *map(integrator.integrate, TIMES[1:])]).T
    return {"S": S, "e": e, "I": I, "r": r}


def attempts() -> list[Attempt]:
    tolerances = np.logspace(-4, -12, 25)
    return [Attempt(f"tolerance {tolerance:.1e}", partial(solve, tolerance)) for tolerance in tolerances]
