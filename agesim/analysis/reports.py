"""What a run and a threshold analysis find, as plain data. Importing this loads no compiled code."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from agesim.errors import Problem

Array = NDArray[np.float64]
Progress = Callable[[float], None]  # called now and then with the fraction done


@dataclass(frozen=True)
class Profile:
    """An aged compartment over time and age. Point masses are no part of the density."""

    time: Array
    age: Array
    density: Array  # by time and age
    birth: Array
    mass: Array  # by time and point mass; zero before its birth and after it has left
    hazard: Array  # by age: all exits that depend on age alone; NaN beyond the longest stay
    weights: dict[
        str, Array
    ]  # by age: the scenario's definitions of one argument that act on this compartment


@dataclass(frozen=True)
class Run:
    time: Array
    counts: dict[str, Array]
    outputs: dict[str, Array]
    flow_rates: dict[str, Array]  # of named flows
    flow_totals: dict[str, Array]
    profiles: dict[str, Profile]
    tolerance: float
    steps: int
    error_estimate: float  # the largest relative difference from a tighter solve, up to `trusted_until`
    trusted_until: float | None  # None: to the end
    warnings: tuple[Problem, ...]


@dataclass(frozen=True)
class SteadyState:
    counts: dict[str, float]  # infinite for a compartment that only accumulates
    inflows: dict[str, float]  # of aged compartments
    ages: dict[str, Array]
    densities: dict[str, Array]


@dataclass(frozen=True)
class Threshold:
    r0: float
    pathways: dict[str, float]
    growth_rate: float | None  # None if no real root lies right of the essential spectrum
    generation_time: float | None
    disease_free: SteadyState
    endemic: SteadyState | None  # of several, the leading one
    endemic_count: int
    at_time: float
    notes: tuple[str, ...]  # what was frozen or left out, and why a figure is None
    warnings: tuple[Problem, ...]
    critical: dict[str, float | None] = field(default_factory=dict)  # None: R0 never crosses 1
    elasticities: dict[str, float] = field(default_factory=dict)  # largest in size first
