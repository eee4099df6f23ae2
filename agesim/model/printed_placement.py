"""What a flow or an event among groups does to one cell of a compartment, as a reader would write it."""

from collections.abc import Collection

import numpy as np

from agesim.formula.evaluate import evaluate
from agesim.formula.groups import Positions, at, index_and_shift, index_of, is_index, placement, with_primes
from agesim.formula.parse import Chain, Name, Number, Syntax
from agesim.formula.tree import ONE, ZERO, Node, Op
from agesim.model.printed_indices import Indices, Shifted, shifted, unused_index
from agesim.model.printed_terms import INFINITY, call, chained, product
from agesim.scenario.checked import Among

_SIGNS = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.LESS: "<", Op.LESS_EQUAL: "<=", Op.EQUAL: "=="}


class PrintedPlacement:
    """For the cell at the compartment's own indices, where the move has these positions in it."""

    def __init__(self, indices: Indices, among: Among, compartment: str, positions: Positions) -> None:
        self.indices, axes = indices, indices.scenario.axes_of(compartment)
        solved, reaches, others = placement(among.axes, positions, axes)
        taken, renamed = [index_of(axis).name for axis in axes], dict[Node, Node]()
        for other in others:
            taken.append(unused_index(index_of(other).grouping, taken))
            renamed[other] = with_primes(other, taken[-1].count("'"))
        self.summed = taken[len(axes) :]
        solved = {index: at(position, renamed) for index, position in solved.items()}
        self.changes = {index_of(index).name: _shifted(position) for index, position in solved.items()}
        self.conditions = self._conditions(at(reaches, renamed) * at(among.exists, solved))

    def total(self, amount: Syntax, apart: Collection[str] = ()) -> Syntax:
        """Summed over the indices that the cell leaves open, but for those kept `apart`."""
        amount = product(*self.conditions, self.indices.at(amount, self.changes))
        if self.conditions and isinstance(amount, Chain):
            amount = _without_one(amount, len(self.conditions))
        return self.indices.summed(amount, (index for index in self.summed if index not in apart))

    def shortest(self, length: Syntax) -> Syntax:
        """Where the move does not exist, there is no end to the stay."""
        length = self.indices.at(length, self.changes)
        if conditions := self.conditions:
            length = call("where", chained(["and"] * (len(conditions) - 1), conditions), length, INFINITY)
        others = [Name(index) for index in self.indices.free(length) if index in self.summed]
        return call("min_over", length, *others) if others else length

    def _conditions(self, holds: Node) -> list[Syntax]:
        """Those on one index together, and without those that always hold."""
        by_axes = dict[tuple[Node, ...], list[Node]]()
        for factor in _factors(holds):
            by_axes.setdefault(factor.axes, []).append(factor)
        conditions = list[Syntax]()
        for axes, factors in by_axes.items():
            if len(axes) == 1:
                values = np.prod([np.asarray(evaluate(x, {})) for x in factors], axis=0)
                conditions += self._range(axes[0], values != 0)
            else:
                conditions += [_as_syntax(factor) for factor in dict.fromkeys(factors) if factor is not ONE]
        return conditions

    def _range(self, axis: Node, holds: np.ndarray) -> list[Syntax]:
        name, offsets = Name(index_of(axis).name), np.flatnonzero(holds).tolist()
        if not offsets:
            return [Number(0.0)]
        low, high = offsets[0], offsets[-1] + 1
        if high - low == 1 < len(holds):
            return [Chain(("==",), (name, self.indices.group(axis, low)))]
        conditions: list[Syntax] = [Chain((">",), (name, Number(float(low))))] * (low > 0)
        conditions += [Chain(("<",), (name, Number(high + 1.0)))] * (high < len(holds))
        gaps = (offset for offset in range(low, high) if not holds[offset])
        return conditions + [Chain(("!=",), (name, self.indices.group(axis, offset))) for offset in gaps]


def _shifted(position: Node) -> Shifted:
    index, shift = index_and_shift(position)
    assert index is not None
    return index_of(index).name, shift


def _factors(node: Node) -> list[Node]:
    return [x for arg in node.args for x in _factors(arg)] if node.op is Op.MULTIPLY else [node]


def _without_one(chain: Chain, k: int) -> Syntax:
    """(age > 1) / width, not (age > 1) * 1 / width."""
    if chain.operands[k] != Number(1.0):
        return chain
    return chained(
        chain.operators[: k - 1] + chain.operators[k:], chain.operands[:k] + chain.operands[k + 1 :]
    )


def _as_syntax(node: Node) -> Syntax:
    """Of a formula of indices alone."""
    if node.op is Op.NUMBER or is_index(node):
        return Name(index_of(node).name) if is_index(node) else Number(node.label)
    first, second = node.args
    if node.op is Op.ADD and is_index(first) and second.op is Op.NUMBER:
        return shifted(*_shifted(node))
    if node.op is Op.EQUAL and second is ZERO and all(x.op is Op.EQUAL for x in _factors(first)):
        differences = [Chain(("!=",), tuple(map(_as_syntax, x.args))) for x in _factors(first)]
        return chained(["or"] * (len(differences) - 1), differences)
    operands = _as_syntax(first), _as_syntax(second)
    return Chain((_SIGNS[node.op],), operands) if node.op in _SIGNS else call(node.op.name.lower(), *operands)
