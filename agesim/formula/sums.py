"""Sums over groups, arranged for evaluation.

A sum that varies is taken apart as  Σ outside × (Σₖ weight × body),  with a constant weight and a body of
as few axes as will do. The inner sum is a contraction. So a contact matrix stays a matrix of plain numbers,
even where a season scales a part of it.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from agesim.formula.evaluate import is_plain
from agesim.formula.groups import at, index_of, is_index
from agesim.formula.separate import Test, largest_parts, split_factor
from agesim.formula.traversal import rebuild, rewrite, walk
from agesim.formula.tree import INDEX, ONE, ZERO, Node, Op, make, number, total, where

Rule = Callable[[Node, Node, Node], Node]  # from the index, the weight and the body
_CONSTANT_KINDS = ("parameter", INDEX, "endemic", "disease_free")
_MOST_PRODUCTS = 32


class _Product(NamedTuple):
    outside: Node = ONE
    factors: tuple[Node, ...] = ()  # constants
    body: Node = ONE

    def times(self, other: "_Product") -> "_Product":
        return _Product(self.outside * other.outside, self.factors + other.factors, self.body * other.body)


def is_constant(node: Node) -> bool:
    """Whether NumPy can evaluate it before a run."""
    return all(kind in _CONSTANT_KINDS for kind, _ in node.symbols) and is_plain(node)


def is_group_constant(node: Node) -> bool:
    """An index, an element or a sum. Derivatives and other rearrangements leave these whole."""
    return (is_index(node) or node.op in (Op.ELEMENT, Op.SUM, Op.SPECTRAL_RADIUS)) and is_constant(node)


def group_constants(nodes: Iterable[Node]) -> list[Node]:
    """All that the formulas take from the groups, when they are evaluated for one cell."""
    return largest_parts((written_out(node) for node in nodes if node.has_groups), is_group_constant)


def written_out(root: Node, test: Test = lambda _: True) -> Node:
    """With the sums that vary, and pass the test, term by term. That is for those which hold an age."""

    def terms(node: Node) -> Node | None:
        if not node.has_groups or is_group_constant(node):
            return node
        if node.op is not Op.SUM or not test(node):
            return None
        (index,) = node.label
        outside, body = split_factor(rewrite(node.args[0], terms), lambda item: item.uses(index))
        if not test(inner := rebuild(node, [body])):  # as in f(a) * C @ y
            return outside * inner
        return outside * total(at(body, {index: number(k + 1)}) for k in range(index_of(index).size))

    return rewrite(root, terms)


def without_sums_in_integrals(root: Node) -> Node:
    """An integral is computed for one cell at a time, so a sum that uses its variable has no cells to add."""
    return written_out(root, lambda node: node.uses_kind("bound"))


def contraction(index: Node, weight: Node, body: Node) -> Node:
    return make(Op.CONTRACTION, body, label=(index, weight))


def contracted(root: Node, varies: Test = lambda _: False, rule: Rule = contraction) -> Node:
    """Inner sums come first. `varies` may name more that cannot be in a weight."""

    def is_weight(node: Node) -> bool:
        return is_constant(node) and not varies(node)

    done: dict[Node, Node] = {}
    for node in walk([root], lambda item: not item.has_groups or is_weight(item)):
        if not node.has_groups or is_weight(node):
            done[node] = node
        elif node.op is Op.SUM:
            done[node] = _contracted(done[node.args[0]], node.label[0], is_weight, rule)
        else:
            done[node] = rebuild(node, (done[arg] for arg in node.args))
    return done[root]


def _contracted(summand: Node, index: Node, is_weight: Test, rule: Rule) -> Node:
    weights: dict[tuple[Node, Node], Node] = {}
    for product in _products(summand, index, is_weight):
        weight, body = _weight_and_body(product)
        weights[product.outside, body] = weights.get((product.outside, body), ZERO) + weight

    def inner(weight: Node, body: Node) -> Node:
        if body is not ONE:
            return rule(index, weight, body)
        return make(Op.SUM, weight, label=(index,)) if weight.uses(index) else weight * index_of(index).size

    return total(outside * inner(weight, body) for (outside, body), weight in weights.items())


def _weight_and_body(product: _Product) -> tuple[Node, Node]:
    """A factor that would give the weight another axis goes with the body, if that has the axis anyway."""
    weight, body = ONE, product.body
    needed = {axis for x in product.factors if not set(x.axes) <= set(body.axes) for axis in x.axes}
    for factor in product.factors:
        if not needed or needed.issuperset(factor.axes):
            weight = weight * factor
        else:
            body = factor * body
    return weight, body


def _products(summand: Node, index: Node, is_weight: Test) -> list[_Product]:
    found: dict[Node, list[_Product]] = {}
    for node in walk([summand], lambda item: not item.uses(index) or is_weight(item)):
        if not node.uses(index):
            found[node] = [_Product(outside=node)]
        elif is_weight(node):
            found[node] = [_Product(factors=(node,))]
        else:
            terms = _multiplied_out(node, [found[arg] for arg in node.args], index, is_weight)
            is_gain = len(terms) == 1 or all(len(term.body.axes) < len(node.axes) for term in terms)
            found[node] = terms if is_gain and 0 < len(terms) <= _MOST_PRODUCTS else [_Product(body=node)]
    return found[summand]


def _multiplied_out(node: Node, parts: list[list[_Product]], index: Node, is_weight: Test) -> list[_Product]:
    """Empty if the operation does not allow that."""

    def scaled(terms: list[_Product], factor: Node) -> list[_Product]:
        inside = _Product(factors=(factor,)) if is_weight(factor) else _Product(body=factor)
        return [term.times(inside if factor.uses(index) else _Product(outside=factor)) for term in terms]

    match node.op:
        case Op.ADD:
            return parts[0] + parts[1]
        case Op.SUBTRACT:
            return parts[0] + scaled(parts[1], -ONE)
        case Op.MULTIPLY if math.prod(map(len, parts)) <= _MOST_PRODUCTS:
            return [left.times(right) for left in parts[0] for right in parts[1]]
        case Op.DIVIDE if node.args[1].uses(index) and not is_weight(node.args[1]):
            return [term._replace(body=term.body / node.args[1]) for term in parts[0]]
        case Op.DIVIDE:
            return scaled(parts[0], 1 / node.args[1])
        case Op.WHERE if any(term.factors for term in parts[1] + parts[2]):
            masks, terms = (where(node.args[0], 1, 0), where(node.args[0], 0, 1)), list[_Product]()
            for branch, part, mask in zip(node.args[1:], parts[1:], masks, strict=True):
                terms += [] if branch is ZERO else scaled([_guarded(x, mask, index) for x in part], mask)
            return terms
    return []


def _guarded(product: _Product, mask: Node, index: Node) -> _Product:
    """A body is computed for all its cells, also where it is 0/0 and its weight is zero."""
    is_safe = product.body is ONE or product.body.op is Op.ELEMENT
    fits = mask.uses(index) and set(mask.axes) <= set(product.body.axes) and is_constant(mask)
    return product._replace(body=mask * product.body) if fits and not is_safe else product
