"""The symbols that the stepper adds to those of the model, and how a part of a formula becomes one."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from agesim.formula.groups import at, element, in_order, index_and_shift, index_of, is_index, with_primes
from agesim.formula.traversal import rebuild, walk
from agesim.formula.tree import Axes, Node, Op, array_of, symbol
from agesim.model.symbols import SIGNAL, STATE_KINDS

FLAG, FLOW_RATE, FLOW_TOTAL, TRIGGER = "flag", "flow rate", "flow total", "trigger"
SWITCH, SHARED = "switch", "shared"
VARIABLE_KINDS = (*STATE_KINDS, SIGNAL, FLAG, SWITCH, SHARED, FLOW_RATE, FLOW_TOTAL)


def flow_rate(name: str) -> Node:
    return symbol(FLOW_RATE, name)


def flow_total(name: str) -> Node:
    return symbol(FLOW_TOTAL, name)


def variables_in(node: Node) -> list[Node]:
    """Their symbols, which stand for whole families."""
    return [symbol(kind, name) for kind, name in node.symbols if kind in VARIABLE_KINDS]


def elements_in(node: Node) -> list[Node]:
    """The variables as the formula has them: with their positions, if they have any."""
    parts = walk([node], lambda item: item.op is Op.ELEMENT or not item.uses_kind(*VARIABLE_KINDS))
    return [item for item in parts if array_of(item).op is Op.SYMBOL and item.uses_kind(*VARIABLE_KINDS)]


def transformed(roots: Sequence[Node], rule: Callable[[Node, Node], Node]) -> list[Node]:
    """Bottom up, wherever the state enters: `rule` gets a node, and the same with its arguments replaced."""
    done: dict[Node, Node] = {}
    for node in walk(roots, lambda item: not item.uses_kind(*VARIABLE_KINDS)):
        is_open = node.uses_kind(*VARIABLE_KINDS)
        done[node] = rule(node, rebuild(node, (done[arg] for arg in node.args))) if is_open else node
    return [done[root] for root in roots]


class Standard(NamedTuple):
    """Formulas in standard indices, so that I[age] and I[age' - 1] lead to one family."""

    nodes: tuple[Node, ...]
    positions: dict[Node, Node]  # what each of those indices stood for

    @property
    def axes(self) -> Axes:
        return tuple(self.positions)

    def element(self, family: Node) -> Node:
        return element(family, self.axes, tuple(self.positions.values()))


def in_standard_indices(nodes: Sequence[Node], unshifted: Collection[Node] = ()) -> Standard:
    """The order of the axes is kept, and with it that of the cells."""
    uses: dict[Node, set[Node]] = {axis: set() for axis in in_order(x for node in nodes for x in node.axes)}
    for node in walk(nodes, lambda item: item.op is Op.ELEMENT or not item.axes):
        for position in node.args[1:] if node.op is Op.ELEMENT else [node] * is_index(node):
            uses.get(index_and_shift(position)[0] or position, set()).add(position)
    taken, renamed, positions = Counter[str](), {}, {}
    for axis, found in uses.items():
        standard = with_primes(axis, taken[index_of(axis).grouping])
        taken[index_of(axis).grouping] += 1
        positions[standard] = found.pop() if len(found) == 1 and axis not in unshifted else axis
        renamed[axis] = standard + -index_and_shift(positions[standard])[1]
    return Standard(tuple(at(node, renamed) for node in nodes), positions)
