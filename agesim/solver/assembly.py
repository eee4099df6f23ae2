"""The equations of a step, for any values of the parameters; and a stepper with room to solve them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.formula.derivative import derivative, rounding_scales
from agesim.formula.groups import Indexed
from agesim.formula.sums import contracted
from agesim.formula.traversal import depends_on
from agesim.formula.tree import ZERO, Node, Op, array_of
from agesim.model.symbols import INFLOW, STATE_KINDS
from agesim.model.system import System
from agesim.native.records import integers, table
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Indices
from agesim.numerics.block_lu import Matrix
from agesim.numerics.routine import Routine
from agesim.scenario.checked import TIME, count
from agesim.solver.cohorts.state import ClockState
from agesim.solver.history.setup import FIRST_ROOM
from agesim.solver.history.state import History
from agesim.solver.history.timeline import ROW, Timeline
from agesim.solver.ordering import update_order
from agesim.solver.radau.state import (
    Discontinuities,
    Discontinuity,
    GuardValues,
    Iteration,
    Krylov,
    Leniency,
    Stepper,
    Switches,
    Triggers,
    Update,
)
from agesim.solver.symbols import (
    FLAG,
    FLOW_RATE,
    FLOW_TOTAL,
    SHARED,
    SWITCH,
    VARIABLE_KINDS,
    elements_in,
    variables_in,
)
from agesim.solver.variables import Variables


class Slope(NamedTuple):
    """The derivative of a family's formula by one element in it."""

    formula: Indexed
    rows: Indices
    columns: Indices
    is_shifted: bool  # the element is a neighbour


class StepEquations:
    """The variables, their formulas with the derivatives, and the order in which they are updated."""

    def __init__(self, system: System) -> None:
        self.variables = variables = Variables(system)
        self.order = update_order(variables)
        self._ordered = [own for own in (*self.order.loop, *self.order.after) if own in variables.right_sides]
        self.sums = {x.node: own for own, x in variables.right_sides.items() if _is_own_sum(own, x.node)}
        self.slopes = [slope for own in variables.right_sides for slope in self._slopes_of(own)]
        self.switch_functions = variables.numbers(x for x in variables.families if x.label[0] == SWITCH)

    @cached_property
    def sums_within_switches(self) -> set[Node]:
        """Those that take a flag, or that a switch's function takes, with no state between."""
        taken = self._inputs(x for x in self.variables.families if x.label[0] == SWITCH)
        sums = self.sums.values()
        return {own for own in sums if own in taken or any(x.label[0] == FLAG for x in self._inputs([own]))}

    def _inputs(self, formulas: Iterable[Node]) -> list[Node]:
        found, variables = list(formulas), self.variables
        for own in found:
            if variables.first_formula <= variables.families[own].first < variables.first_flag:
                found += [x for x in variables_in(variables.right_sides[own].node) if x not in found]
        return found

    def _slopes_of(self, own: Node) -> Iterator[Slope]:
        variables, (formula, axes) = self.variables, self.variables.right_sides[own]
        if self.sums.get(formula) is own:
            return
        for item in sorted(elements_in(formula), key=lambda x: variables.families[array_of(x)].first):
            if (slope := derivative(formula, item)) is not ZERO:
                is_shifted = any(position.op is Op.ADD for position in item.args[1:])
                rows, columns = variables.numbers([own]), variables.numbers_over(item, axes)
                yield Slope(Indexed(slope, axes), rows, columns, is_shifted)

    def routines(self) -> tuple[Routine, Routine]:
        """With the stretches that `radau.residual` and `radau.guards` name."""
        variables = self.variables
        arguments = [TIME, *(family.element for family in variables.families.values())]
        # A held flag is exact, and the side that it shuts off may be huge.
        inexact = [own for own in variables.families if own.label[0] != FLAG]
        noise = _scales(list(variables.right_sides.values()), [TIME, *inexact])
        stretches = [
            [variables.right_sides[own] for own in self._ordered],
            [x.formula for x in self.slopes],
            noise,
        ]
        guards = [Indexed(contracted(item.node), item.axes) for item in variables.guard_values]
        return Routine(stretches, arguments), Routine([guards, _scales(guards, inexact)], arguments)

    def stepper(
        self, routine: Routine, guards: Routine, histories: dict[str, list[History]], clocks: list[ClockState]
    ) -> Stepper:
        variables, system, size = self.variables, self.variables.system, self.variables.size
        flags, reported = len(self.switch_functions), (*STATE_KINDS, FLOW_RATE, FLOW_TOTAL)
        registers = dict(zip(self._ordered, routine.tape.scopes[0].results[0], strict=True))
        triggers = variables.numbers(variables.triggers.values())
        first = routine.tape.scopes[0].variables[0] + 1
        steers = variables.flags(lambda family: family.symbol.label in variables.steering)
        return Stepper(
            timeline=Timeline(times=np.zeros(FIRST_ROOM), rows=np.zeros((FIRST_ROOM, size, ROW))),
            histories=list(itertools.chain(*histories.values())),
            clocks=clocks,
            machine=routine.machine,
            right_sides=np.concatenate([integers([]), *(registers[own] for own in variables.right_sides)]),
            iteration=self._iteration(routine, histories),
            matrix=Matrix(),
            krylov=Krylov(),
            leniency=_leniency(variables),
            guards=GuardValues(
                machine=guards.machine,
                ends=integers([0, *(span.stop for span in guards.spans)]),
                sizes=np.zeros(len(variables.guards)),
            ),
            discontinuities=Discontinuities(
                stops=table(Discontinuity, FIRST_ROOM), past=table(Discontinuity, FIRST_ROOM)
            ),
            switches=Switches(
                functions=self.switch_functions,
                can_slide=steers[variables.first_flag : variables.first_flag + flags],
                sliding=np.zeros(flags, np.int64),
                flips=np.zeros(flags, np.int64),
                residues=np.zeros(flags),
                levels=np.zeros(flags),
                turns=np.zeros(flags),
            ),
            triggers=Triggers(variables=triggers, armed=np.zeros_like(triggers), due=np.zeros_like(triggers)),
            first_formula=variables.first_formula,
            first_flag=variables.first_flag,
            is_nonnegative=variables.flags(
                lambda x: x.kind in STATE_KINDS and x.symbol not in variables.overdrawn
            ),
            head_counts=variables.numbers(map(count, system.scenario.compartments)),
            can_empty=variables.flags(lambda x: x.symbol in variables.under_roots)[: variables.first_formula],
            is_signed=variables.flags(lambda family: family.kind not in reported),
            stages=routine.machine.registers[first : first + size],
            changes=zero_lanes(size),
            jitter=zero_lanes(size),
            lefts=np.zeros(size),
            term_sizes=np.zeros(size),
            growth=np.zeros(size),
        )

    def _iteration(self, routine: Routine, histories: dict[str, list[History]]) -> Iteration:
        variables, order, system = self.variables, self.order, self.variables.system
        taped, first = routine.tape.scopes[0], 0
        ranges = dict(
            zip(self._ordered, itertools.pairwise([taped.stretches[0], *taped.ends[0]]), strict=True)
        )
        numbers: dict[Node, int] = {}
        for name, own in histories.items():
            numbers |= {measure: k for k, measure in enumerate(system.aged[name].measures)}
            ranges |= dict.fromkeys(system.aged[name].measures, (first, first := first + len(own)))
        updates = [
            Update(*variables.families[own][2:], *ranges[own], numbers.get(own, -1), own in order.guessed)
            for own in (*order.loop, *order.after)
        ]
        is_possible = not (variables.comparisons or system.clocks)
        return Iteration(updates=table(Update, updates), loop=len(order.loop), is_possible=is_possible)


def _is_own_sum(own: Node, formula: Node) -> bool:
    return own.label[0] == SHARED and formula.op is Op.CONTRACTION and formula.uses_kind(*VARIABLE_KINDS)


def _scales(formulas: list[Indexed], inexact: Sequence[Node]) -> list[Indexed]:
    scales = rounding_scales([item.node for item in formulas], depends_on(inexact))
    return [item._replace(node=scale) for item, scale in zip(formulas, scales, strict=True)]


def _leniency(variables: Variables) -> Leniency:
    ranges = [family[2:] for family in variables.families.values() if family.stop - family.first > 1]
    return Leniency(
        ranges=integers(ranges).reshape(-1, 2),
        is_inflow=variables.flags(lambda family: family.kind == INFLOW),
        has_arrived=np.zeros(variables.size, np.int64),
    )
