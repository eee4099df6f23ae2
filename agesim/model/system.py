"""A scenario as equations. They hold for any values of the parameters.

With plain counts u, inflows B and measures z of the aged compartments, every model reads

    u' = F(t, u, B, z),    B = G(t, u, B, z),    z = ∫ weight(a) ξ(t, a) da.

ξ is the base density: ξ(t, a) = B(t − a) exp(−∫ hazard) for ages below the longest stay, and zero
beyond. The density itself is ξ(t, a) stay(a). A stay that is given by its density stays out of the
hazard, which would be infinite at its end.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from agesim.errors import Place, Problem
from agesim.formula.tree import ZERO, Node, symbol
from agesim.scenario.checked import AGE, COUNT, Compartment, EquilibriumKind, Event, Flow, Scenario

INFLOW, MEASURE = "inflow", "measure"
STATE_KINDS = (COUNT, INFLOW, MEASURE)
Part = TypeVar("Part")


def inflow(compartment: str) -> Node:
    return symbol(INFLOW, compartment)


def uses_state(node: Node) -> bool:
    return node.uses_kind(*STATE_KINDS)


def moves(node: Node) -> bool:
    """Whether it depends on time or on the state."""
    return node.uses_kind("time", *STATE_KINDS)


def uses_age(node: Node) -> bool:
    return node.uses(AGE)


@dataclass(frozen=True)
class Integral:
    """symbol = ∫ weight(a) ξ(t, a) da. A weight that `moves` is called live."""

    symbol: Node
    weight: Node


@dataclass(frozen=True)
class Tap:
    """symbol = weight · ξ(t, age), at an age up to and including the longest stay."""

    symbol: Node
    age: Node
    weight: Node


@dataclass(frozen=True)
class Guard:
    """A formula that must not be negative. `fault` says what it means if it is."""

    value: Node
    fault: str
    place: Place


@dataclass(frozen=True)
class Requirement:
    """A condition on the parameters. The message ends where the value of `shown` belongs."""

    holds: Node
    shown: Node
    message: str
    place: Place
    is_warning: bool = False


@dataclass(frozen=True)
class Aged:
    compartment: Compartment
    inflow: Node  # G; its symbol is inflow(name)
    hazard: Node  # of age and parameters
    live_hazard: Node  # the part that moves; ZERO in most models
    stay: Node  # of age and parameters; ONE in most models
    longest_stay: Node  # of parameters; may be infinite
    integrals: tuple[Integral, ...]  # the first is the head count, count(name)
    taps: tuple[Tap, ...]  # if there is a fixed stay, the first is the outflow that it causes
    guards: tuple[Guard, ...]  # those that use age

    @property
    def is_live(self) -> bool:
        return self.live_hazard is not ZERO or any(moves(item.weight) for item in self.integrals)


@dataclass(frozen=True)
class Transfer:
    """What one flow moves per unit time. For a death from an aged compartment without a name, nobody
    needs the amount, and it is None."""

    flow: Flow
    amount: Node | None
    arrivals: dict[str, Node]
    is_new_infection: dict[str, bool]  # by target


@dataclass(frozen=True)
class Release:
    """At the end of the longest stay, `part` of a point mass leaves by this flow, split by `shares`."""

    flow: Flow
    part: Node
    shares: dict[str, Node]


@dataclass(frozen=True)
class Jump:
    event: Event
    size: Node  # the fraction or the count
    shares: dict[str, Node]


@dataclass(frozen=True, eq=False)
class System:
    """Flows use only parameters, tables, `TIME`, and the symbols of counts, inflows, integrals and taps.

    Starts and outputs have had `endemic(...)` and `disease_free(...)` written out. An output may
    still hold densities, where it is no linear function of them.
    """

    scenario: Scenario
    plain: dict[str, Node]  # F
    aged: dict[str, Aged]
    transfers: tuple[Transfer, ...]
    releases: tuple[Release, ...]
    jumps: tuple[Jump, ...]
    named_flows: dict[str, Node]  # the amount, summed over flows of one name
    starts: dict[str, Node]  # whichever kind the compartment has; ZERO for none
    outputs: dict[str, Node]
    guards: tuple[Guard, ...]  # those that move and use no age
    requirements: tuple[Requirement, ...]
    warnings: tuple[Problem, ...]
    _parts: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def part(self, build: Callable[..., Part], *arguments: Hashable) -> Part:
        """`build(self, *arguments)`, made once. Parts hold work space, so a system serves one thread."""
        key = (build, arguments)
        if key not in self._parts:
            self._parts[key] = build(self, *arguments)
        found: Part = self._parts[key]
        return found

    def forget_parts(self) -> None:
        """After an interruption, which may have left work space half changed."""
        self._parts.clear()


def equilibrium_value(kind: EquilibriumKind, state: Node) -> Node:
    """The symbol for a count, an inflow, an integral or a tap at an equilibrium."""
    return symbol(kind, state)
