"""The weak baseline: upwind differences with Euler steps, of first order."""

from .attempt import Attempt, HeadCounts
from .problems import PROBLEMS

# The step 2^−n beyond which a solve takes about two seconds or more. Errors are still above 1e-4 there.
FINEST = {
    "sir-infection-age": 6,
    "sir-protection-phase": 10,
    "seir-latency-relapse": 6,
    "sveir-vaccination-age": 7,
    "tb-imperfect-treatment": 8,
    "gamma-durations": 8,
}


def attempt(name: str, steps_per_time: int) -> Attempt:
    problem = PROBLEMS[name]
    grid = problem.grid(problem.unit * steps_per_time)

    def solve() -> HeadCounts:
        return dict(zip(problem.compartments, problem.model.upwind(grid), strict=True))

    return Attempt(f"step 1/{steps_per_time}", solve)


def attempts(name: str) -> list[Attempt]:
    return [attempt(name, 2**n) for n in range(FINEST[name] - 5, FINEST[name] + 1)]
