"""Taking formulas apart by what their pieces depend on."""

from collections.abc import Callable, Iterable

from agesim.formula.tree import ONE, ZERO, Node, Op, walk, where

Test = Callable[[Node], bool]
_MOST_TERMS = 64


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
