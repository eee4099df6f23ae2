"""Sums as variables of their own. Then only contractions join distant cells, and they are linear."""

from collections import Counter

from agesim.formula.groups import Indexed, Standard, in_standard_indices
from agesim.formula.sums import contracted, contraction, without_sums_in_integrals
from agesim.formula.traversal import walk
from agesim.formula.tree import Axes, Node, Op, symbol
from agesim.solver.symbols import SHARED, VARIABLE_KINDS, transformed, variables_in

_WIDE = 6  # a shared formula of more variables gets one of its own, which keeps the matrix sparse


def with_own_sums(formulas: dict[Node, Indexed]) -> dict[Node, Indexed]:
    """Followed by those of the new families. The body of a contraction is one family, in its own order."""
    families: dict[Indexed, Node] = {}

    def family(node: Node, axes: Axes) -> Node:
        return families.setdefault(Indexed(node, axes), symbol(SHARED, len(families)))

    def own(node: Node) -> Node:
        standard = in_standard_indices([node], unshifted=node.axes)
        return standard.element(family(standard.nodes[0], standard.axes))

    def share(original: Node, node: Node) -> Node:
        is_wide = uses[original] > 1 and not node.uses_kind("bound") and len(variables_in(node)) > _WIDE
        return own(node) if is_wide else node

    def couple(index: Node, weight: Node, body: Node) -> Node:
        if not body.uses_kind(*VARIABLE_KINDS):
            return contraction(index, weight, body)
        (weight, body), positions = in_standard_indices([weight, body], unshifted=[index])
        summed = next(axis for axis, position in positions.items() if position is index)
        del positions[summed]
        is_whole = body.op is Op.ELEMENT and body.args[1:] == body.axes
        sums = contraction(summed, weight, body if is_whole else own(body))
        return Standard((), positions).element(family(sums, sums.axes))

    def cut(node: Node) -> Node:
        return contracted(without_sums_in_integrals(node), rule=couple)

    roots = [item.node for item in formulas.values()]
    uses = Counter(arg for node in walk(roots) for arg in node.args)
    shared = dict(zip(formulas, transformed(roots, share), strict=True))
    axes = {name: item.axes for name, item in formulas.items()}
    axes |= {name: item.axes for item, name in families.items()}
    shared |= {name: item.node for item, name in families.items()}
    done = {name: Indexed(cut(node), axes[name]) for name, node in shared.items()}
    return done | {name: item for item, name in families.items() if name not in done}
