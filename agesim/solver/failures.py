"""Says why the stepper gave up: when, where in the scenario, and for what cause."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from agesim.errors import Place, Problem
from agesim.formula.groups import Indexed, at, shape_of, with_primes
from agesim.formula.traversal import walk
from agesim.formula.tree import ZERO, Axes, Node, Op, number
from agesim.model.symbols import uses_state
from agesim.model.system import System
from agesim.numerics.aliases import Array
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME
from agesim.solver.history.timeline import LEFT
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.variables import Variables

if TYPE_CHECKING:
    from agesim.solver.cohorts.running import RunningClock

_EXPLOSIVE = 1e7  # growth rate times time: such a count has only moments left
_HUGE = 1e150  # its square overflows
_LAST_STEPS = 8  # over which that rate is taken

_Values = Callable[[Node, Axes], Array]  # by stage and cell


def cause_of_failure(
    status: Status,
    stepper: Stepper,
    variables: Variables,
    bindings: Bindings,
    clocks: "list[RunningClock]",
) -> Problem:
    system, now = variables.system, stepper.timeline.times[stepper.timeline.count]
    for_cell = system.scenario.for_cell
    when = f"at t = {now:#.7g}" if now > stepper.timeline.sliver else "at t = 0"
    if status is Status.NEGATIVE:
        k = int(np.searchsorted(stepper.guards.ends, stepper.culprit, side="right")) - 1
        guard, cell = variables.guards[k], stepper.culprit - stepper.guards.ends[k]
        return Problem(f"{guard.fault} {when}{for_cell(variables.guard_values[k].axes, cell)}", guard.place)
    if status is Status.NEGATIVE_ON_CLOCK:
        return clocks[stepper.culprit].engine.negative(when)
    if status is Status.CHATTER:
        hint = "Smooth the switch, for example with tanh."
        return Problem(f"{when} a switch on the state flips without end", _switch_place(system), hint)
    if (exploding := _exploding(stepper)) is not None:
        name, place = _owner(variables, exploding)
        return Problem(f"{name} grows without bound (a blow-up) {when}", place)
    troubled = [clock for clock in clocks if clock.state.trouble]
    for tallies in (clock.state.variables for clock in troubled):  # they are undefined, but not the cause
        stepper.stages[tallies] = stepper.timeline.rows[stepper.timeline.count, tallies, LEFT, None]
    if undefined := _undefined_flow(_last_values(bindings, stepper, variables), system, when):
        return undefined
    if troubled:
        return troubled[0].engine.fault(when).problems[0]
    name, place = _owner(variables, stepper.culprit)
    subject = f"the equations of {name}" if name else "the equations"
    is_stuck = status is not Status.NOT_FINITE
    cause = "have no solution that can be followed" if is_stuck else "are infinite or not a number (NaN)"
    hint = "Look for a rate that becomes infinite, or an inflow that depends on itself."
    return Problem(f"{when} {subject} {cause}", place, hint)


def _owner(variables: Variables, variable: int) -> tuple[str, Place | None]:
    """The cell of a compartment to which a variable belongs, if any."""
    family, scenario = variables.family_of(variable), variables.system.scenario
    label = family.symbol.label[1]
    if compartment := scenario.compartments.get(label[0] if isinstance(label, tuple) else label):
        return scenario.cell_names(compartment.name)[variable - family.first], compartment.place
    return "", None


def _exploding(stepper: Stepper) -> int | None:
    timeline = stepper.timeline
    first = max(timeline.count - _LAST_STEPS, 0)
    span, now = timeline.times[timeline.count] - timeline.times[first], timeline.times[timeline.count]
    sizes = {}
    for variable in stepper.head_counts.tolist():
        before, last = timeline.rows[[first, timeline.count], variable, LEFT].tolist()
        if last > _HUGE or (before > 0 and (last - before) * now > _EXPLOSIVE * before * span):
            sizes[variable] = last
    return max(sizes, key=sizes.__getitem__, default=None)


def _last_values(bindings: Bindings, stepper: Stepper, variables: Variables) -> _Values:
    """Evaluates at the stages that the last evaluation saw."""
    inputs = [TIME, *(family.element for family in variables.families.values())]
    registers = stepper.machine.registers[stepper.machine.scopes[0].variables]

    def values(node: Node, axes: Axes) -> Array:
        return Routine([[Indexed(node, axes)]], inputs).at(bindings, registers.T)

    return values


def _undefined_cell(values: _Values, node: Node, axes: Axes = ()) -> int | None:
    is_finite = np.asarray(np.isfinite(values(node, axes)).all(axis=0))
    return None if is_finite.all() else int(is_finite.argmin())


def _undefined_flow(values: _Values, system: System, when: str) -> Problem | None:
    for row, whole, arrivals in system.transfers:
        amount, axes = sum(arrivals.values(), whole), row.groups.axes
        if (cell := _undefined_cell(values, amount, axes)) is None:
            continue
        offsets = np.unravel_index(cell, shape_of(axes)) if axes else ()
        amount = at(amount, {axis: number(int(k) + 1) for axis, k in zip(axes, offsets, strict=True)})
        where = system.scenario.for_cell(axes, cell)
        if terms := [system.scenario.for_cell((index,), k) for index, k in _undefined_terms(values, amount)]:
            where += f", because of a sum's term{' and'.join(terms)}"
        hint = "Look for 0/0, or a root or logarithm of a negative number."
        if where:
            hint += " If a group may be empty, write its share as where(N > 0, I / N, 0)."
        return Problem(f"this flow is infinite or not a number (NaN) {when}{where}", row.place, hint)
    return None


def _undefined_terms(values: _Values, node: Node) -> Iterator[tuple[Node, int]]:
    """One empty group spoils every sum over the groups. This follows an undefined value down to it."""
    while any(item.op is Op.SUM for item in walk([node])):
        if node.op is Op.SUM:
            (index,) = node.label
            if (k := _undefined_cell(values, node.args[0], (index,))) is None:
                return
            yield with_primes(index, 0), k
            node = at(node.args[0], {index: number(k + 1)})
        elif node.op is Op.WHERE:
            node = node.args[1 if values(node.args[0], ()).any() else 2]
        else:
            whole = (arg for arg in node.args if not arg.uses_kind("bound"))
            node = next((arg for arg in whole if _undefined_cell(values, arg) is not None), ZERO)


def _switch_place(system: System) -> Place | None:
    def switches(node: Node) -> bool:
        return any(item.op in (Op.LESS, Op.LESS_EQUAL) and uses_state(item) for item in walk([node]))

    return next((item.transition.place for item in system.transfers if switches(item.amount)), None)
