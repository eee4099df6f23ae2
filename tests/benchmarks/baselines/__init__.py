"""Rival solvers, each written for one model and independent of agesim.

Problems are named by the stems of their scenario files. `METHODS[method][problem]` lists attempts
from coarse to fine, and `reference(problem)` gives the head counts to measure them against.
"""

from . import delay_equations, erlang_chain, richardson, upwind
from .attempt import Attempt, HeadCounts
from .delay_equations import compile_seconds as jitcdde_compile_seconds
from .problems import PROBLEMS
from .richardson import reference

__all__ = ["METHODS", "SAMPLE_TIMES", "Attempt", "HeadCounts", "jitcdde_compile_seconds", "reference"]

SAMPLE_TIMES = {name: problem.sample_times() for name, problem in PROBLEMS.items()}

METHODS: dict[str, dict[str, list[Attempt]]] = {
    "upwind": {name: upwind.attempts(name) for name in PROBLEMS},
    "richardson": {name: richardson.attempts(name) for name in PROBLEMS},
    "jitcdde": {delay_equations.PROBLEM: delay_equations.attempts()},
    "lsoda": {erlang_chain.PROBLEM: erlang_chain.attempts()},
}
