"""An equilibrium, as plain data. Importing this loads no compiled code."""

from dataclasses import dataclass

from agesim.numerics.aliases import Array


@dataclass(frozen=True)
class SteadyState:
    counts: dict[str, float]  # infinite for a compartment that only accumulates
    inflows: dict[str, float]  # of aged compartments
    ages: dict[str, Array]
    densities: dict[str, Array]
