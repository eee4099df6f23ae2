"""What the test of a Lyapunov functional finds, as plain data. Importing this loads no compiled code."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from agesim.errors import Problem
from agesim.numerics.aliases import Array
from agesim.scenario.checked import EquilibriumKind

COUNTEREXAMPLE_MARK = "# A counterexample found by agesim lyapunov"

Counts = Mapping[str, float | Array]  # by compartment; an array for one that has groups


@dataclass(frozen=True)
class Verdict:
    """A functional along one run."""

    value: Array  # at the output times
    error: Array
    rise: float = math.nan  # the largest, of those beyond the numerical error; else 0
    rise_from: float = math.nan  # times; NaN without a rise
    rise_to: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Trial(Verdict):
    """A run from a random start. If it failed, its numbers are NaN."""

    state: Counts  # head counts at t = 0
    approaches: bool = False
    followed_to: float = math.nan  # past the scenario's end, where the approach was slow
    distance: float = math.nan  # from the equilibrium, in the last quarter of that time
    late_infected: float = math.nan  # the fewest infected in that quarter
    failure: str | None = None


@dataclass(frozen=True)
class Lyapunov:
    equilibrium: EquilibriumKind
    r0: float
    time: Array
    own: Verdict  # from the scenario's start
    trials: Sequence[Trial]
    seed: int
    counterexample: str | None  # the text of a scenario
    notes: Sequence[str]
    warnings: Sequence[Problem]
