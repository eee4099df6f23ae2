"""Taking formulas apart by what their pieces depend on."""

from collections import Counter
from collections.abc import Callable, Iterable

from agesim.formula.traversal import rebuild, walk
from agesim.formula.tree import ONE, ZERO, Node, Op, make, where

Test = Callable[[Node], bool]
_MOST_TERMS = 64
_SUMS, _PRODUCTS = (Op.ADD, Op.SUBTRACT), (Op.MULTIPLY, Op.DIVIDE)


def separate(node: Node, first: Test, second: Test) -> dict[Node, Node] | None:
    """Write a formula as Σ f·g, where no f passes `second` and no g passes `first`.

    Gives {f: g}, or None where products and sums do not get there. Constant factors go with g.
    """
    found: dict[Node, dict[Node, Node] | None] = {}

    def pure(item: Node) -> bool:
        return not (first(item) and second(item))

    for item in walk([node], lambda item: not first(item)):
        if not first(item):
            found[item] = {ONE: item}
            continue
        parts = [found[arg] for arg in item.args]
        terms = None
        # A pure sum stays whole: splitting 1 - f(a) would trade a small value for a difference.
        if not pure(item) or item.op in (Op.MULTIPLY, Op.DIVIDE):
            terms = _combine(item, [part for part in parts if part is not None], first, second)
        found[item] = {item: ONE} if terms is None and pure(item) else terms
    return found[node]


def _combine(node: Node, parts: list[dict[Node, Node]], first: Test, second: Test) -> dict[Node, Node] | None:
    if len(parts) < len(node.args) or not parts:
        return None
    left, right = list(parts[0].items()), list(parts[-1].items())
    if node.op is Op.ADD:
        terms = left + right
    elif node.op is Op.SUBTRACT:
        terms = left + [(f, -g) for f, g in right]
    elif node.op is Op.MULTIPLY:
        terms = [(f * h, g * k) for f, g in left for h, k in right]
    elif node.op is Op.DIVIDE and len(right) == 1:
        terms = [(f / right[0][0], g / right[0][1]) for f, g in left]
    elif node.op is Op.WHERE and not first(test := node.args[0]):
        terms = [(f, where(test, g, ZERO)) for f, g in parts[1].items()]
        terms += [(f, where(test, ZERO, g)) for f, g in right]
    elif node.op is Op.WHERE and not second(test := node.args[0]):
        terms = [(where(test, f, ZERO), g) for f, g in parts[1].items()]
        terms += [(where(test, ZERO, f), g) for f, g in right]
    else:
        return None
    merged: dict[Node, Node] = {}
    for f, g in terms:
        if ZERO not in (f, g):
            merged[f] = merged.get(f, ZERO) + g
    return merged if len(merged) <= _MOST_TERMS else None


def largest_parts(roots: Iterable[Node], wanted: Test) -> list[Node]:
    """The outermost subformulas that pass the test."""
    return [node for node in walk(roots, wanted) if wanted(node)]


def linear_terms(root: Node, is_unknown: Test, holds_unknown: Test) -> dict[Node, Node] | None:
    """Write a formula as Σ coefficient·unknown, with the rest under the key ONE. None if it is not linear."""
    found: dict[Node, dict[Node, Node]] = {}
    for node in walk([root], lambda item: is_unknown(item) or not holds_unknown(item)):
        if is_unknown(node):
            found[node] = {node: ONE}
        elif not holds_unknown(node):
            found[node] = {ONE: node}
        else:
            holding = [k for k, arg in enumerate(node.args) if holds_unknown(arg)]
            if not _is_linear(node.op, holding):
                return None
            scaled = (1, 2) if node.op is Op.WHERE else (0, 1) if node.op in _SUMS else holding
            found[node] = {}
            for key in (key for position in scaled for key in found[node.args[position]]):
                args = (found[arg].get(key, ZERO) if k in scaled else arg for k, arg in enumerate(node.args))
                found[node][key] = rebuild(node, args)
    return {key: value for key, value in found[root].items() if value is not ZERO}


def _is_linear(op: Op, holding: list[int]) -> bool:
    if op is Op.WHERE:
        return 0 not in holding
    if op is Op.MULTIPLY:
        return len(holding) == 1
    return op in _SUMS or (op in (Op.DIVIDE, Op.INTEGRAL) and holding == [0])


def split_factor(root: Node, varies: Test) -> tuple[Node, Node]:
    """A factor that does not vary, and the rest."""
    found: dict[Node, tuple[Node, Node]] = {}
    for node in walk([root], lambda item: item.op not in _PRODUCTS or not varies(item)):
        if not varies(node):
            found[node] = node, ONE
        elif node.op in _PRODUCTS:
            left, right = (found[arg] for arg in node.args)
            found[node] = make(node.op, left[0], right[0]), make(node.op, left[1], right[1])
        else:
            found[node] = ONE, node
    return found[root]


def summands(root: Node) -> list[Node]:
    """The terms of a sum. One that occurs several times is listed once, with its factor."""
    nodes, counts = walk([root], lambda node: node.op is not Op.ADD), Counter({root: 1})
    for node in reversed(nodes):
        for arg in node.args if node.op is Op.ADD else ():
            counts[arg] += counts[node]
    return [min(counts[node], 1e308) * node for node in nodes if node.op is not Op.ADD]
