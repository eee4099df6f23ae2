"""A system as the stepper sees it: numbered variables, each with a smooth formula.

Beside counts, inflows and measures there are signals (what a varying exit rate takes from time and the
state), flags with their switch functions, the conditions of events, and widely shared sums such as a total.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from agesim.formula.conditions import alternatives, is_truth
from agesim.formula.traversal import rebuild, substitute, walk
from agesim.formula.tree import ONE, ZERO, Node, Op, make, symbol
from agesim.model.symbols import INFLOW, SIGNAL, STATE_KINDS, inflow
from agesim.model.system import Aged, Guard, System
from agesim.model.transitions import Flux
from agesim.numerics.routine import Routine
from agesim.scenario.checked import AGE, COUNT, TIME, count

FLAG, FLOW_RATE, FLOW_TOTAL, TRIGGER = "flag", "flow rate", "flow total", "trigger"
VARIABLE_KINDS = (*STATE_KINDS, SIGNAL, FLAG, "switch", "shared", FLOW_RATE, FLOW_TOTAL)
_WIDE = 6  # a shared formula of more variables gets one of its own, which keeps the matrix sparse


def flow_rate(name: str) -> Node:
    return symbol(FLOW_RATE, name)


def flow_total(name: str) -> Node:
    return symbol(FLOW_TOTAL, name)


def variables_in(node: Node) -> list[Node]:
    return [symbol(kind, name) for kind, name in node.symbols if kind in VARIABLE_KINDS]


def state_routine(*nodes: Node) -> tuple[Routine, list[Node]]:
    """Of time, age and the variables that the formulas use; and those variables."""
    used = list(dict.fromkeys(variable for node in nodes for variable in variables_in(node)))
    return Routine([nodes], [TIME, AGE, *used]), used


def _transform(roots: Sequence[Node], rule: Callable[[Node, Node], Node]) -> list[Node]:
    """Bottom up, wherever the state enters: `rule` gets a node, and the same with its arguments replaced."""
    done: dict[Node, Node] = {}
    for node in walk(roots, lambda item: not item.uses_kind(*VARIABLE_KINDS)):
        is_open = node.uses_kind(*VARIABLE_KINDS)
        done[node] = rule(node, rebuild(node, (done[arg] for arg in node.args))) if is_open else node
    return [done[root] for root in roots]


class Variables:
    def __init__(self, system: System) -> None:
        self.system = system
        states = {count(name): change for name, change in system.plain.items()}
        states |= {flow_total(name): flow_rate(name) for name in system.named_flows}
        formulas = {inflow(name): aged.inflow for name, aged in system.aged.items()}
        formulas |= {flow_rate(name): amount for name, amount in system.named_flows.items()}
        for aged in system.aged.values():
            formulas |= {signal: part for part, signal in aged.signals.items() if signal is not part}
        flowing = len(states) + len(formulas)
        self.triggers = {
            jump.condition: symbol(TRIGGER, jump.condition) for jump in system.jumps if jump.condition
        }
        formulas |= {trigger: condition for condition, trigger in self.triggers.items()}
        self.guards = [*_overdraft_guards(system), *system.guards]

        self.comparisons: dict[tuple[Node, Node], int] = {}  # the two sides of each switch
        self.under_roots: set[Node] = set()
        self.sources = [*states.values(), *formulas.values(), *(guard.value for guard in self.guards)]
        held = _transform(self.sources, self._hold)
        equations = len(states) + len(formulas)
        self.guard_values = held[equations:]
        steering = frozenset().union(*(node.symbols for node in held[:flowing]))
        self.can_slide = [(FLAG, k) in steering for k in range(len(self.comparisons))]
        self.switch_functions = [symbol("switch", k) for k in range(len(self.comparisons))]
        right_sides = [*held[:equations], *(left - right for left, right in self.comparisons)]
        self.right_sides, shared = _with_shared_parts(right_sides)

        self.first_formula = len(states)
        self.first_flag = len(self.right_sides)
        self.symbols = [*states, *formulas, *self.switch_functions, *shared]
        self.symbols += [symbol(FLAG, k) for k in range(len(self.comparisons))]
        self.symbols += [measure for aged in system.aged.values() for measure in aged.measures]
        self.index = {variable: k for k, variable in enumerate(self.symbols)}
        verified = (*map(count, system.scenario.compartments), *map(inflow, system.aged))
        self.verified = [self.index[variable] for variable in verified]

    def signals_of(self, aged: Aged) -> dict[Node, int]:
        """Those that its hazard and weights take, with their indices."""
        return {signal: self.index[signal] for signal in aged.signals.values() if aged.has_varying_rates}

    def _flag(self, left: Node, right: Node) -> Node:
        return symbol(FLAG, self.comparisons.setdefault((left, right), len(self.comparisons)))

    def _under_root(self, base: Node) -> Node:
        """A fractional power can empty a compartment in a finite time, and a stage may then overshoot."""
        counts = [variable for variable in variables_in(base) if variable.label[0] in (COUNT, INFLOW)]
        self.under_roots.update(counts)
        return substitute(base, {variable: make(Op.MAX, variable, 0) for variable in counts})

    def _hold(self, original: Node, node: Node) -> Node:
        """Put flags for comparisons. Formulas are made linear in each flag, so that it can slide."""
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


def _overdraft_guards(system: System) -> list[Guard]:
    rows = (item.transition for item in system.transfers)
    places = {row.source: row.place for row in rows if row.source and isinstance(row.law, Flux)}
    fault = "this flux takes more than {0} holds, so {0} turns negative"
    return [Guard(count(source), fault.format(source), place) for source, place in places.items()]


def _with_shared_parts(roots: list[Node]) -> tuple[list[Node], list[Node]]:
    """The formulas followed by those of the new variables, and the new variables."""
    uses = Counter(arg for node in walk(roots) for arg in node.args)
    shared: dict[Node, Node] = {}

    def share(original: Node, node: Node) -> Node:
        if uses[original] < 2 or node.uses_kind("bound") or len(variables_in(node)) <= _WIDE:
            return node
        return shared.setdefault(node, symbol("shared", len(shared)))

    return [*_transform(roots, share), *shared], list(shared.values())
