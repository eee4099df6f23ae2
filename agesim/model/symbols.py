"""The symbols that a model's equations add to those of its scenario, and what a formula depends on."""

from agesim.formula.groups import Positions
from agesim.formula.tree import Node, Op, make, symbol
from agesim.scenario.checked import AGE, COUNT, EquilibriumKind

INFLOW, MEASURE, SIGNAL = "inflow", "measure", "signal"
STATE_KINDS = (COUNT, INFLOW, MEASURE)
LOCAL, PASSING, FIELD = "local", "passing", "field"  # functions of age on a clock; see `model.clock`


def inflow(compartment: str) -> Node:
    return symbol(INFLOW, compartment)


def uses_state(node: Node) -> bool:
    return node.uses_kind(*STATE_KINDS)


def varies(node: Node) -> bool:
    """Whether it depends on time or on the state."""
    return node.uses_kind("time", *STATE_KINDS)


def uses_age(node: Node) -> bool:
    return node.uses(AGE)


def equilibrium_value(kind: EquilibriumKind, state: Node) -> Node:
    """The symbol for a count, an inflow, an integral or a point delay at an equilibrium."""
    return symbol(kind, state)


def local(compartment: str, positions: Positions) -> Node:
    return make(Op.APPLY, AGE, *positions, label=(LOCAL, compartment))


def passing(compartment: str, positions: Positions) -> Node:
    return make(Op.APPLY, AGE, *positions, label=(PASSING, compartment))


def uses_cohort(node: Node) -> bool:
    """Whether it depends on the state by way of a function of age."""
    return node.uses_kind(LOCAL, PASSING, FIELD)
