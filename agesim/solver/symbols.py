"""The symbols that the stepper adds to those of the model, and how a part of a formula becomes one."""

from collections.abc import Callable, Sequence

from agesim.formula.traversal import rebuild, walk
from agesim.formula.tree import Node, Op, array_of, symbol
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
