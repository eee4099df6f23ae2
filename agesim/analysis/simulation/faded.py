"""Densities on a clock under a logarithm or in a ratio, at ages where they have faded.

A run and an equilibrium each end their profile where hardly anybody is left, at different ages, and hold the
last few only to rounding. So x*(a) H(x(a) / x*(a)) would be infinite where x ends first, and would miss
whoever is older than x* goes. A floor under both mends that. Where x* matters, a zero of x is a true one.
"""

from agesim.formula.groups import element, member
from agesim.formula.traversal import rebuild, rewrite, walk
from agesim.formula.tree import ZERO, Node, Op, curve, less, total
from agesim.model.equilibrium import KINDS
from agesim.model.measures import is_density
from agesim.model.survival import steady_curve
from agesim.model.symbols import equilibrium_value
from agesim.model.system import System
from agesim.numerics.unsigned import unsigned
from agesim.scenario.checked import AGE, EquilibriumKind, count

_FLOOR = 1e-100  # the square of a ratio to it is still finite
_FADED = 1e-14  # age times density, as a share of the head count


def with_floors(system: System, root: Node) -> Node:
    """For the compartments whose steady profiles the formula uses."""
    labels = {node.label for node in walk([root]) if node.op is Op.CURVE}
    kinds = {name: [kind for kind in KINDS if steady_curve(name, kind) in labels] for name in system.aged}
    profiles = {steady_curve(name, kind) for name, own in kinds.items() for kind in own}

    def has_faded(name: str, kind: EquilibriumKind) -> Node:
        axes = system.aged[name].axes
        steady = curve(steady_curve(name, kind), AGE, member(axes))
        return less(AGE * steady, _FADED * element(equilibrium_value(kind, count(name)), axes))

    def floored(node: Node) -> Node | None:
        is_steady = node.op is Op.CURVE and node.label in profiles
        if not (is_steady or (is_density(node) and kinds[node.label[1]])):
            return None
        node = rebuild(node, (rewrite(arg, floored) for arg in node.args))
        if is_steady:
            return unsigned(node) + _FLOOR
        aged = system.aged[node.label[1]]
        faded = total(has_faded(aged.name, kind) for kind in kinds[aged.name])
        return node + aged.like(node, _FLOOR * aged.is_within_stay(AGE) * less(ZERO, faded))

    return rewrite(root, floored) if profiles else root
