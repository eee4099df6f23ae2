"""A scenario as equations. They hold for any values of the parameters.

With plain counts u, inflows B and measures z of the aged compartments, every model reads

    u' = F(t, u, B, z),    B = G(t, u, B, z),    z = ∫ weight(a) ξ(t, a) da.

ξ is the base density: ξ(t, a) = B(t − a) exp(−∫ hazard) for ages below the longest stay, and zero
beyond. The density itself is ξ(t, a) stay(a). A stay that is given by its density stays out of the
hazard, which would be infinite at its end.

With groups, each of u, B and z is an array with the axes of its compartment, and one formula gives all cells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from agesim.errors import Problem
from agesim.formula.separate import largest_parts
from agesim.formula.tree import ZERO, Axes, Node, Op, symbol
from agesim.model.clock import Clock
from agesim.model.laws import Guard, Jump, Release, Requirement
from agesim.model.survival import Survival
from agesim.model.symbols import SIGNAL, uses_state, varies
from agesim.model.transitions import Target, Transition
from agesim.scenario.checked import Scenario


@dataclass(frozen=True)
class Integral:
    """symbol = ∫ weight(a) ξ(t, a) da. The weight may vary with time or the state."""

    symbol: Node
    weight: Node


@dataclass(frozen=True)
class PointDelay:
    """symbol = weight · ξ(t, age), at an age up to and including the longest stay."""

    symbol: Node
    age: Node
    weight: Node


@dataclass(frozen=True, eq=False)
class Aged(Survival):
    inflow: Node  # G; its symbol is inflow(name)
    integrals: tuple[Integral, ...]  # the first is the head count, count(name)
    delays: tuple[PointDelay, ...]  # if there is a fixed stay, the first is the outflow that it causes
    guards: tuple[Guard, ...]  # those that use age

    @property
    def measures(self) -> list[Node]:
        return [*(item.symbol for item in self.integrals), *(item.symbol for item in self.delays)]

    @property
    def has_varying_rates(self) -> bool:
        return self.varying_hazard is not ZERO or any(varies(item.weight) for item in self.integrals)

    @property
    def varying_formulas(self) -> list[Node]:
        guards, weights = (item.value for item in self.guards), (item.weight for item in self.integrals)
        return list(filter(varies, (self.varying_hazard, *guards, *weights)))

    @cached_property
    def signals(self) -> dict[Node, Node]:
        """The largest parts of those that use no age, each with a symbol. A count is its own."""
        parts = largest_parts(self.varying_formulas, lambda x: varies(x) and not x.uses_kind("age", "bound"))
        return {x: x if x.op is Op.SYMBOL and uses_state(x) else symbol(SIGNAL, x) for x in parts}


class Transfer(NamedTuple):
    """What one transition moves per unit time, in each of its cells."""

    transition: Transition
    amount: Node  # ZERO for a death that is not counted; see `build_system`
    arrivals: dict[Target, Node]


@dataclass(frozen=True, eq=False)
class System:
    """Flows use only parameters, tables, `TIME`, and the symbols of counts, inflows and measures.

    Starts and outputs have had `endemic(...)` and `disease_free(...)` written out. An output may
    still hold densities, where it is no linear function of them.
    """

    scenario: Scenario
    plain: dict[str, Node]  # F
    aged: dict[str, Aged]
    clocks: tuple[Clock, ...]  # the measures of their members are theirs
    transfers: tuple[Transfer, ...]
    releases: tuple[Release, ...]
    jumps: tuple[Jump, ...]
    named_flows: dict[str, Node]  # the amount, summed over flows of one name
    flow_axes: dict[str, Axes]
    starts: dict[str, Node]  # whichever kind the compartment has; ZERO for none
    outputs: dict[str, Node]
    forces: dict[str, Node]  # by source: its rate of new infections that keep their age, a formula in age
    infections_by_age: tuple[Node, Node]  # Σ age × those infections, and their number; only with all amounts
    guards: tuple[Guard, ...]  # those that vary and use no age
    requirements: tuple[Requirement, ...]
    warnings: tuple[Problem, ...]

    @cached_property
    def off_clock(self) -> dict[str, Aged]:
        """Those whose density is an inflow times a survival. If that varies, a run gives them own clocks."""
        return {name: aged for name, aged in self.aged.items() if not aged.is_on_clock}

    @cached_property
    def convolved(self) -> dict[str, Aged]:
        """Those whose measures are no tallies."""
        followed = {name for clock in self.clocks for name in clock.names}
        return {name: aged for name, aged in self.aged.items() if name not in followed}
