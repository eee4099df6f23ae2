"""Rewrites the bodies of integrals so that exponentials cancel before they are evaluated.

Far out, x(a) and x*(a) both underflow while x*(a) log(x(a) / x*(a)) is still a fair number. So a
formula is carried as Σ factor · exp(exponent): products add exponents, and a logarithm takes one down.
"""

import sys
from collections.abc import Callable

from agesim.formula.switches import LOST_IN_ROUNDING
from agesim.formula.traversal import rebuild, substitute, walk
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, exp, integral, less, log, make, total, where

Exponent = tuple[tuple[Node, float], ...]  # a linear combination, so that equal parts cancel exactly
Terms = dict[Exponent, Node]

_FLOOR = sys.float_info.min
_MOST_TERMS = 32
_ALWAYS = less(ZERO, ONE)


def without_underflow(root: Node, is_decay: Callable[[Node], bool]) -> Node:
    """`is_decay` knows the curves Λ for which ∫ₐ w(s) exp(−Λ(s)) ds fades as exp(−Λ(a)) does."""
    found: dict[Node, Terms] = {}
    for node in walk([root]):
        parts = [found[arg] for arg in node.args]
        if node.op is Op.INTEGRAL:
            terms: Terms | None = _integrated(node, parts, is_decay)
        else:
            terms = _combined(node, parts) if node.uses_kind("bound") else None
        found[node] = terms or {(): rebuild(node, map(_value, parts))}
    return _value(found[root])


def _sum(*scaled: tuple[Exponent, float]) -> Exponent:
    weights: dict[Node, float] = {}
    for exponent, scale in scaled:
        for part, weight in exponent:
            weights[part] = weights.get(part, 0.0) + scale * weight
    return tuple((part, weight) for part, weight in weights.items() if weight)


def _as_exponent(node: Node) -> Exponent:
    found: dict[Node, Exponent] = {}
    for item in walk([node], lambda item: item.op not in (Op.ADD, Op.SUBTRACT)):
        if item.op in (Op.ADD, Op.SUBTRACT):
            sign = 1.0 if item.op is Op.ADD else -1.0
            found[item] = _sum((found[item.args[0]], 1.0), (found[item.args[1]], sign))
        else:
            found[item] = () if item is ZERO else ((item, 1.0),)
    return found[node]


def _written(exponent: Exponent) -> Node:
    return total(weight * part for part, weight in exponent)


def _value(terms: Terms) -> Node:
    return total(factor * exp(_written(key)) if key else factor for key, factor in terms.items())


def _single(terms: Terms) -> tuple[Exponent, Node]:
    """A sum may underflow. It is floored, so that its logarithm is infinite only where it is truly zero."""
    if len(terms) == 1:
        return next(iter(terms.items()))
    return (), _value(terms) + _FLOOR * total(terms.values())


def _holds_curve(exponent: Exponent) -> bool:
    return any(node.op is Op.CURVE for node in walk(part for part, _ in exponent))


def _added(left: Terms, right: Terms, op: Op) -> Terms:
    terms = dict(left)
    for key, factor in right.items():
        terms[key] = make(op, terms.get(key, ZERO), factor)
    if len(terms) <= _MOST_TERMS and (len(terms) == 1 or any(map(_holds_curve, terms))):
        return terms
    if len(terms) == 2 and all(terms):  # as in a start exp(−a) + exp(−2a): the larger one leads
        largest = ((make(Op.MAX, *map(_written, terms)), 1.0),)
        return {largest: _single(_times(terms, _sum((largest, -1.0)), lambda factor: factor))[1]}
    return dict([_single(terms)])


def _times(terms: Terms, exponent: Exponent, change: Callable[[Node], Node]) -> Terms:
    product: Terms = {}
    for key, factor in terms.items():
        merged = _sum((key, 1.0), (exponent, 1.0))
        product[merged] = product.get(merged, ZERO) + change(factor)
    return product


def _combined(node: Node, parts: list[Terms]) -> Terms | None:
    """None where the operation needs the plain values of its arguments."""
    if node.op is Op.EXP:
        return {_as_exponent(_value(parts[0])): ONE}
    if not any(key for terms in parts for key in terms):
        return None
    left, right = parts[0], parts[-1]
    match node.op:
        case Op.ADD | Op.SUBTRACT:
            return _added(left, right, node.op)
        case Op.MULTIPLY:
            left, right = (left, right) if len(left) >= len(right) else (right, left)
            exponent, factor = _single(right)
            return _times(left, exponent, lambda other: other * factor)
        case Op.DIVIDE:
            exponent, factor = _single(right)
            return _times(left, _sum((exponent, -1.0)), lambda other: other / factor)
        case Op.LOG:
            exponent, factor = _single(left)
            return {(): log(factor) + _written(exponent)}
        case Op.POWER | Op.SQRT | Op.ABS:
            exponent, factor = _single(left)
            if node.op is Op.POWER:
                return {_raised(exponent, _value(right)): factor ** _value(right)}
            return {_sum((exponent, 0.5 if node.op is Op.SQRT else 1.0)): make(node.op, factor)}
        case Op.WHERE:
            test, (first, then), (second, otherwise) = _value(left), _single(parts[1]), _single(right)
            chosen = _as_exponent(where(test, _written(first), _written(second)))
            return {chosen: where(test, then, otherwise)}
    return None


def _raised(exponent: Exponent, power: Node) -> Exponent:
    if power.op is Op.NUMBER:
        return _sum((exponent, power.label))
    return _as_exponent(power * _written(exponent))


def _integrated(node: Node, parts: list[Terms], is_decay: Callable[[Node], bool]) -> Terms:
    body, low, high, variable = parts[0], _value(parts[1]), _value(parts[2]), node.label
    decays = {tuple(item for item in key if is_decay(item[0]) and item[1] < 0) for key in body}
    outside: Exponent = ()
    landmarks = []
    if len(decays) == 1 and high is INFINITY and low.uses_kind("bound"):
        (decay,) = decays
        outside = tuple((substitute(part, {variable: low}), weight) for part, weight in decay)
        landmarks = [less(_written(_sum((decay, 1.0), (outside, -1.0))), -LOST_IN_ROUNDING)] if decay else []
    inside = _value(_times(body, _sum((outside, -1.0)), lambda factor: factor))
    # The quadrature cuts its range at landmarks, so they go into a branch that is never taken.
    if landmarks := landmarks + _merged_exponentials(node, inside):
        inside = where(_ALWAYS, inside, total(landmarks))
    return {outside: integral(inside, variable, low, high)}


def _merged_exponentials(original: Node, body: Node) -> list[Node]:
    """Those that the new body has lost. Each may mark a narrow bump."""
    kept = set(walk([body]))
    nodes = walk([original.args[0]], lambda item: item.op is Op.INTEGRAL)
    lost = (node for node in nodes if node.op is Op.EXP and node.uses(original.label) and node not in kept)
    return [node for node in lost if not any(part.op in (Op.CURVE, Op.INTEGRAL) for part in walk([node]))]
