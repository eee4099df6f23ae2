"""`endemic(...)` and `disease_free(...)` written out, so that formulas need only numbers and curves.

Whoever evaluates them binds `equilibrium_value(kind, s)` for the system's counts and inflows s, and
the curve `hazard_curve(name, kind)` for each aged compartment, or on a clock `steady_curve(name, kind)`.
"""

from collections.abc import Iterable, Mapping
from typing import get_args

from agesim.formula.groups import element, member
from agesim.formula.traversal import rebuild, rewrite
from agesim.formula.tree import ZERO, Node, Op, curve, less
from agesim.model.measures import is_density
from agesim.model.survival import Survival, steady_curve
from agesim.model.symbols import STATE_KINDS, equilibrium_value, inflow
from agesim.scenario.checked import AGE, EQUILIBRIUM, TIME, EquilibriumKind, count

KINDS: tuple[EquilibriumKind, ...] = get_args(EquilibriumKind)


def equilibria_used(nodes: Iterable[Node]) -> list[EquilibriumKind]:
    nodes = list(nodes)
    return [kind for kind in KINDS if any(node.uses_kind(kind) for node in nodes)]


def write_out(root: Node, survivals: Mapping[str, Survival]) -> Node:
    def steady_density(kind: EquilibriumKind, density: Node) -> Node:
        survival = survivals[density.label[1]]
        born = element(equilibrium_value(kind, inflow(survival.name)), survival.axes)
        is_there = less(0, element(equilibrium_value(kind, count(survival.name)), survival.axes))
        on_clock = is_there * curve(steady_curve(survival.name, kind), AGE, member(survival.axes))
        later = on_clock if survival.is_on_clock else born * survival.at_rest(AGE, kind)
        later = survival.is_within_stay(AGE) * later
        return survival.like(density, born if density.args[0] is ZERO else later)

    def at(kind: EquilibriumKind, body: Node) -> Node:
        def steady(node: Node) -> Node | None:
            if node.op is Op.SYMBOL and node.label[0] in STATE_KINDS:
                return equilibrium_value(kind, node)
            if is_density(node):
                return steady_density(kind, rebuild(node, (at(kind, arg) for arg in node.args)))
            return ZERO if node is TIME else outermost(node)

        return rewrite(body, steady)

    def outermost(node: Node) -> Node | None:
        is_call = node.op is Op.APPLY and node.label[0] == EQUILIBRIUM
        return at(node.label[1], node.args[0]) if is_call else None

    return rewrite(root, outermost)
