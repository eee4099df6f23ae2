"""`endemic(...)` and `disease_free(...)` written out, so that formulas need only numbers and curves.

Whoever evaluates them binds `equilibrium_value(kind, s)` for the system's counts and inflows s, and
the curve `hazard_curve(kind, name)` for each aged compartment.
"""

from collections.abc import Iterable, Mapping
from typing import get_args

from agesim.formula.tree import INFINITY, ZERO, Node, Op, curve, exp, less, make, rewrite, substitute
from agesim.model.measures import is_density
from agesim.model.system import STATE_KINDS, equilibrium_value, inflow
from agesim.scenario.checked import AGE, EQUILIBRIUM, TIME, EquilibriumKind

KINDS: tuple[EquilibriumKind, ...] = get_args(EquilibriumKind)


def hazard_curve(kind: EquilibriumKind, compartment: str) -> tuple[str, str, str]:
    """The name of the curve ∫₀ᵃ (hazard + live hazard) at that equilibrium."""
    return (kind, "cumulative hazard", compartment)


def equilibria_used(nodes: Iterable[Node]) -> list[EquilibriumKind]:
    nodes = list(nodes)
    return [kind for kind in KINDS if any(node.uses_kind(kind) for node in nodes)]


def write_out(root: Node, stays: Mapping[str, Node], longest_stays: Mapping[str, Node]) -> Node:
    def steady_density(kind: EquilibriumKind, name: str, age: Node) -> Node:
        value = equilibrium_value(kind, inflow(name))
        if age is ZERO:
            return value
        inside = make(Op.LESS_EQUAL, 0, age)
        if longest_stays[name] is not INFINITY:
            inside *= less(age, longest_stays[name])
        return inside * (
            value * exp(-curve(hazard_curve(kind, name), age)) * substitute(stays[name], {AGE: age})
        )

    def at(kind: EquilibriumKind, body: Node) -> Node:
        def steady(node: Node) -> Node | None:
            if node.op is Op.SYMBOL and node.label[0] in STATE_KINDS:
                return equilibrium_value(kind, node)
            if is_density(node):
                return steady_density(kind, node.label[1], at(kind, node.args[0]))
            return ZERO if node is TIME else outermost(node)

        return rewrite(body, steady)

    def outermost(node: Node) -> Node | None:
        is_call = node.op is Op.APPLY and node.label[0] == EQUILIBRIUM
        return at(node.label[1], node.args[0]) if is_call else None

    return rewrite(root, outermost)
