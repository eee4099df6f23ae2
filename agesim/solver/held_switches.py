"""Formulas made smooth within a step: each comparison on the state becomes a flag, which is held."""

import math
from collections.abc import Sequence

from agesim.formula.conditions import alternatives, is_truth
from agesim.formula.groups import Indexed, in_standard_indices
from agesim.formula.traversal import substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, array_of, less, make, symbol, where
from agesim.model.symbols import INFLOW
from agesim.scenario.checked import COUNT
from agesim.solver.symbols import FLAG, SWITCH, elements_in, transformed

_JUST_SHORT = 1e-5  # relative; no step has a larger error


class HeldSwitches:
    """Flag k is 1 while its function is negative. Formulas are linear in each flag, so that it can slide."""

    def __init__(self, formulas: Sequence[Node]) -> None:
        self.comparisons: dict[tuple[Node, ...], int] = {}  # the two sides of each switch
        self.functions: dict[Node, Indexed] = {}
        self.under_roots: set[Node] = set()
        self.formulas = transformed(formulas, self._hold)

    def _flag(self, left: Node, right: Node) -> Node:
        standard = in_standard_indices([left, right])
        k = self.comparisons.setdefault(standard.nodes, len(self.comparisons))
        function = standard.nodes[0] - standard.nodes[1]
        if standard.axes:  # it is computed for every cell, also for an empty one that `where` leaves out
            function = where(less(make(Op.ABS, function), INFINITY), function, 1 - 2 * less(function, 0))
        self.functions[symbol(SWITCH, k)] = Indexed(function, standard.axes)
        return standard.element(symbol(FLAG, k))

    def _under_root(self, base: Node) -> Node:
        """A fractional power can empty a compartment in a finite time, and a stage may then overshoot.

        And a switch at I = 50 may leave sqrt(I − 50) just short of it.
        """
        orders = (base.args, base.args[::-1]) if base.op is Op.SUBTRACT else ()
        if any(in_standard_indices(sides).nodes in self.comparisons for sides in orders):
            return where(less(-_JUST_SHORT * make(Op.ABS, base.args[0]), base), make(Op.MAX, base, 0), base)
        counts = [item for item in elements_in(base) if array_of(item).label[0] in (COUNT, INFLOW)]
        self.under_roots.update(map(array_of, counts))
        return substitute(base, {variable: make(Op.MAX, variable, 0) for variable in counts})

    def _hold(self, original: Node, node: Node) -> Node:
        if node.uses_kind("bound") or node.op is not original.op or not node.args:
            return node
        x, y = node.args[0], node.args[-1]
        match node.op:
            case Op.LESS:
                return self._flag(x, y)
            case Op.LESS_EQUAL:
                return 1 - self._flag(y, x)
            case Op.MIN:
                return _blend(self._flag(x, y), x, y)
            case Op.MAX:
                return _blend(self._flag(x, y), y, x)
            case Op.ABS:
                return _blend(self._flag(x, ZERO), -x, x)
            case Op.SQRT:
                return make(Op.SQRT, self._under_root(x))
            case Op.POWER if not (y.op is Op.NUMBER and y.label.is_integer()):
                return self._under_root(x) ** y
            case Op.EQUAL if y is ZERO and is_truth(original.args[0]):
                return 1 - x
            case Op.WHERE if x.uses_kind(FLAG) and all(map(is_truth, alternatives(original.args[0]))):
                is_sum = original.args[0].op is Op.ADD
                either = 1 - math.prod((1 - term for term in alternatives(x)), start=ONE) if is_sum else x
                return _blend(either, node.args[1], y)
        return node


def _blend(flag: Node, then: Node, otherwise: Node) -> Node:
    return flag * then + (1 - flag) * otherwise
