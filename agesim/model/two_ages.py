"""Takes the body of an integral over a second age apart: what leaves it, a kernel, and what stays inside."""

from typing import NamedTuple

from agesim.formula.separate import separate
from agesim.formula.traversal import walk
from agesim.formula.tree import ONE, ZERO, Axes, Node, Op, symbol, where
from agesim.model.symbols import varies
from agesim.scenario.checked import AGE, DENSITY

OTHER_AGE = symbol("age", "b")
_MOST_TERMS = 64


class KernelTerm(NamedTuple):
    """Σ over the indices of  outside(a) ∫ kernel(a, b) inside(b) db. Only the kernel is free of the state."""

    outside: Node = ONE
    kernel: Node = ONE
    inside: Node = ONE
    indices: Axes = ()

    def times(self, other: "KernelTerm") -> "KernelTerm":
        outside, kernel, inside = (x * y for x, y in zip(self[:3], other[:3], strict=True))
        return KernelTerm(outside, kernel, inside, self.indices + other.indices)


def kernel_terms(body: Node) -> list[KernelTerm] | None:
    """Of a body in AGE and OTHER_AGE. None if it mixes both with the state, beyond sums and products."""
    found: dict[Node, list[KernelTerm] | None] = {}
    for node in walk([body], lambda item: _whole(item) is not None):
        parts = [own for arg in node.args if (own := found.get(arg)) is not None]
        whole = _whole(node)
        found[node] = [whole] if whole else _combined(node, parts) if len(parts) == len(node.args) else None
    return found[body]


def _whole(node: Node) -> KernelTerm | None:
    if not node.uses(OTHER_AGE):
        return KernelTerm(outside=node)
    if not (varies(node) or node.uses_kind(DENSITY)):
        return KernelTerm(kernel=node)
    return None if node.uses(AGE) else KernelTerm(inside=node)


def _combined(node: Node, parts: list[list[KernelTerm]]) -> list[KernelTerm] | None:
    def product(left: list[KernelTerm], right: list[KernelTerm]) -> list[KernelTerm]:
        return [x.times(y) for x in left for y in right]

    first, last = node.args[0], node.args[-1]
    if node.op is Op.ADD:
        terms = parts[0] + parts[1]
    elif node.op is Op.SUBTRACT:
        terms = parts[0] + product([KernelTerm(-ONE)], parts[1])
    elif node.op is Op.MULTIPLY:
        terms = product(*parts)
    elif node.op is Op.DIVIDE and len(parts[1]) == 1 and not parts[1][0].indices:
        outside, kernel, inside, _ = parts[1][0]
        terms = product(parts[0], [KernelTerm(1 / outside, 1 / kernel, 1 / inside)])
    elif (
        node.op is Op.WHERE
        and (then := _whole(where(first, 1, 0)))
        and (otherwise := _whole(where(first, 0, 1)))
    ):
        terms = product([then], parts[1]) + product([otherwise], parts[2]) * (last is not ZERO)
    elif node.op is Op.SUM:
        terms = [term._replace(indices=(*term.indices, *node.label)) for term in parts[0]]
    else:
        return None
    is_sound = all(len(set(term.indices)) == len(term.indices) for term in terms)
    return terms if is_sound and len(terms) <= _MOST_TERMS else None


def products_of(kernel: Node) -> dict[Node, Node] | None:
    """As Σ f(a) g(b), if it is written so."""
    return separate(kernel, lambda node: node.uses(AGE), lambda node: node.uses(OTHER_AGE))
