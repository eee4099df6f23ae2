"""What a run finds, as plain data, with the axes of groups last. Importing this loads no compiled code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from agesim.errors import Problem
from agesim.formula.tree import Axes
from agesim.numerics.aliases import Array


@dataclass(frozen=True)
class Profile:
    """An aged compartment over time and age. Point masses are no part of the density."""

    time: Array
    age: Array
    density: Array  # by time and age
    birth: Array
    mass: Array  # by time and point mass; zero before its birth and after it has left
    hazard: Array  # by age: all exits that depend on age alone; NaN beyond the longest stay
    weights: dict[str, Array]  # by age: the definitions of one argument that act on this compartment
    force: Array | None = None  # by time and age: the rate of its new infections that keep their age


@dataclass(frozen=True)
class Run:
    time: Array
    counts: dict[str, Array]
    outputs: dict[str, Array]
    flow_rates: dict[str, Array]  # of named flows
    flow_totals: dict[str, Array]
    find_profiles: Callable[[], dict[str, Profile]]  # they may take longer than the run
    tolerance: float
    steps: int
    error_estimate: float  # the largest relative difference from a tighter solve, up to `trusted_until`
    trusted_until: float | None  # None: to the end
    warnings: tuple[Problem, ...]
    flow_axes: dict[str, Axes] = field(default_factory=dict)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        return self.find_profiles()
