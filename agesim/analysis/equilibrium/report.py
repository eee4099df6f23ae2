"""An equilibrium, as plain data. Importing this loads no compiled code."""

from dataclasses import dataclass

from agesim.numerics.aliases import Array

Count = float | Array  # with groups, an array of the compartment's shape


@dataclass(frozen=True)
class SteadyState:
    counts: dict[str, Count]  # infinite for a compartment that only accumulates
    inflows: dict[str, Count]  # of aged compartments
    ages: dict[str, Array]
    densities: dict[str, Array]  # by age, then by group
    forces: dict[str, Array]  # the same, of compartments whose new infections keep their age
