"""A system as the stepper sees it: numbered variables, in families that each have one smooth formula.

Beside counts, inflows and measures there are signals (what a varying exit rate takes from time and the
state), flags with their switch functions, the conditions of events, and sums: those over groups, and
widely shared ones such as a total.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, cells_of, element
from agesim.formula.sums import without_sums_in_integrals
from agesim.formula.tree import Axes, Node, array_of, symbol
from agesim.model.laws import Guard
from agesim.model.symbols import inflow
from agesim.model.system import System
from agesim.model.transitions import Flux
from agesim.numerics.aliases import Indices
from agesim.numerics.routine import Routine
from agesim.scenario.checked import AGE, TIME, count
from agesim.solver.held_switches import HeldSwitches
from agesim.solver.own_sums import with_own_sums
from agesim.solver.symbols import FLAG, TRIGGER, flow_rate, flow_total, variables_in


class Family(NamedTuple):
    """Consecutive variables, one for each cell."""

    symbol: Node
    axes: Axes
    first: int
    stop: int

    @property
    def kind(self) -> str:
        return str(self.symbol.label[0])

    @property
    def element(self) -> Node:
        return element(self.symbol, self.axes)

    @property
    def cells(self) -> slice:
        return slice(self.first, self.stop)


class Variables:
    """They come in this order: states, formulas, flags, measures. The first two have `right_sides`."""

    def __init__(self, system: System) -> None:
        self.system, axes_of = system, system.scenario.axes_of
        states = {count(name): Indexed(change, axes_of(name)) for name, change in system.plain.items()}
        formulas = {inflow(name): Indexed(aged.inflow, aged.axes) for name, aged in system.aged.items()}
        for name, axes in system.flow_axes.items():
            states[flow_total(name)] = Indexed(element(flow_rate(name), axes), axes)
            formulas[flow_rate(name)] = Indexed(system.named_flows[name], axes)
        for node, own in (item for clock in system.clocks for item in clock.signal_families.items()):
            formulas |= {} if own is node else {array_of(own): Indexed(node, node.axes)}
        for aged in system.off_clock.values():  # their densities are read along these
            formulas |= {
                own: Indexed(part, part.axes) for part, own in aged.signals.items() if own is not part
            }
        flowing = states | formulas
        conditions = (jump.condition for jump in system.jumps if jump.condition)
        self.triggers = {condition: symbol(TRIGGER, condition) for condition in conditions}
        given = flowing | {
            own: Indexed(condition, condition.axes) for condition, own in self.triggers.items()
        }
        overdrafts = _overdraft_guards(system)
        self.guards, self.overdrawn = [*overdrafts, *system.guards], {array_of(x.value) for x in overdrafts}
        self.sources = [*(item.node for item in given.values()), *(guard.value for guard in self.guards)]

        held = HeldSwitches(self.sources)
        self.comparisons, self.under_roots = held.comparisons, held.under_roots
        self.guard_values = [
            Indexed(without_sums_in_integrals(x), x.axes) for x in held.formulas[len(given) :]
        ]
        self.steering = frozenset().union(*(node.symbols for node in held.formulas[: len(flowing)]))
        smooth = {
            own: item._replace(node=x) for (own, item), x in zip(given.items(), held.formulas, strict=False)
        }
        self.right_sides = with_own_sums(smooth | held.functions)

        layout = {own: item.axes for own, item in self.right_sides.items()}
        layout |= {symbol(FLAG, own.label[1]): item.axes for own, item in held.functions.items()}
        layout |= {measure: aged.axes for aged in system.convolved.values() for measure in aged.measures}
        layout |= {item.symbol: item.axes for clock in system.clocks for item in clock.tallies}
        self.families: dict[Node, Family] = {}
        self._numbers: dict[tuple[Node, ...], Indices] = {}
        self.size = 0
        for own, over in layout.items():
            self.families[own] = Family(own, over, self.size, self.size + cells_of(over))
            self.size += cells_of(over)
        self.first_formula = sum(cells_of(item.axes) for item in states.values())
        self.first_flag = sum(cells_of(item.axes) for item in self.right_sides.values())
        self.verified = self.numbers([*map(count, system.scenario.compartments), *map(inflow, system.aged)])

    def numbers(self, symbols: Iterable[Node]) -> Indices:
        """Of all cells of these families."""
        if (key := tuple(symbols)) not in self._numbers:
            self._numbers[key] = np.concatenate(
                [np.arange(0), *(np.arange(*self.families[x][2:]) for x in key)]
            )
        return self._numbers[key]

    def numbers_over(self, variable: Node, axes: Axes) -> Indices:
        """Which variable an element is in each cell of the axes. A bare symbol has its own indices."""
        family = self.families[array_of(variable)]
        return family.first + cell_numbers(family.axes, variable.args[1:] or family.axes, axes)

    def flags(self, test: Callable[[Family], bool]) -> Indices:
        """By variable, 1 where its family passes the test."""
        families = self.families.values()
        return np.repeat(
            [int(test(item)) for item in families], [item.stop - item.first for item in families]
        )

    def family_of(self, number: int) -> Family:
        return next(family for family in self.families.values() if number < family.stop)

    def routine(self, *formulas: Indexed) -> tuple[Routine, list[Node]]:
        """Of time, age and the families that the formulas use; and those families."""
        used = list(dict.fromkeys(variable for item in formulas for variable in variables_in(item.node)))
        return Routine([formulas], [TIME, AGE, *(self.families[own].element for own in used)]), used


def _overdraft_guards(system: System) -> list[Guard]:
    rows = (item.transition for item in system.transfers)
    places = {row.source: row.place for row in rows if row.source and isinstance(row.law, Flux)}
    fault, axes_of = "this flux takes more than {0} holds, so {0} turns negative", system.scenario.axes_of
    return [
        Guard(element(count(name), axes_of(name)), fault.format(name), place)
        for name, place in places.items()
    ]
