"""Says why the stepper gave up: when, where in the scenario, and for what cause."""

import numpy as np

from agesim.errors import Place, Problem
from agesim.formula.groups import Indexed
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op
from agesim.model.symbols import uses_state
from agesim.model.system import System
from agesim.model.transitions import Transition
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME
from agesim.solver.history.setup import PreparedHistory
from agesim.solver.history.timeline import LEFT
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.variables import Variables

_EXPLOSIVE = 1e7  # growth rate times time: such a count has only moments left
_HUGE = 1e150  # its square overflows
_LAST_STEPS = 8  # over which that rate is taken


def cause_of_failure(
    status: Status, stepper: Stepper, variables: Variables, bindings: Bindings, pasts: list[PreparedHistory]
) -> Problem:
    system, now = variables.system, stepper.timeline.times[stepper.timeline.count]
    for_cell = system.scenario.for_cell
    when = f"at t = {now:#.7g}" if now > stepper.timeline.sliver else "at t = 0"
    if status is Status.NEGATIVE:
        k = int(np.searchsorted(stepper.guards.ends, stepper.culprit, side="right")) - 1
        guard, cell = variables.guards[k], stepper.culprit - stepper.guards.ends[k]
        return Problem(f"{guard.fault} {when}{for_cell(variables.guard_values[k].axes, cell)}", guard.place)
    if status is Status.NEGATIVE_AT_AGE:
        past = pasts[stepper.culprit]
        varying, where = past.varying, for_cell(past.aged.axes, past.members[0])
        guard, age = varying.guards[varying.rates.negative_guard], varying.rates.negative_at
        return Problem(f"{guard.fault} {when}, a = {age:.6g}{where}", guard.place)
    if status is Status.CHATTER:
        hint = "Smooth the switch, for example with tanh."
        return Problem(f"{when} a switch on the state flips without end", _switch_place(system), hint)
    if (exploding := _exploding(stepper)) is not None:
        name, place = _owner(variables, exploding)
        return Problem(f"{name} grows without bound (a blow-up) {when}", place)
    if undefined := _undefined_flow(bindings, stepper, variables):
        hint = "Look for 0/0, or a root or logarithm of a negative number."
        row, cell = undefined
        if row.groups.axes:
            hint += " If a group may be empty, write its share as where(N > 0, I / N, 0)."
        where = for_cell(row.groups.axes, cell)
        return Problem(f"this flow is infinite or not a number (NaN) {when}{where}", row.place, hint)
    name, place = _owner(variables, stepper.culprit)
    subject = f"the equations of {name}" if name else "the equations"
    is_stuck = status is not Status.NOT_FINITE
    cause = "have no solution that can be followed" if is_stuck else "are infinite or not a number (NaN)"
    hint = "Look for a rate that becomes infinite, or an inflow that depends on itself."
    return Problem(f"{when} {subject} {cause}", place, hint)


def _owner(variables: Variables, number: int) -> tuple[str, Place | None]:
    """The cell of a compartment to which a variable belongs, if any."""
    family, scenario = variables.family_of(number), variables.system.scenario
    label = family.symbol.label[1]
    if compartment := scenario.compartments.get(label[0] if isinstance(label, tuple) else label):
        return scenario.cell_names(compartment.name)[number - family.first], compartment.place
    return "", None


def _exploding(stepper: Stepper) -> int | None:
    timeline = stepper.timeline
    first = max(timeline.count - _LAST_STEPS, 0)
    span, now = timeline.times[timeline.count] - timeline.times[first], timeline.times[timeline.count]
    sizes = {}
    for number in stepper.head_counts.tolist():
        before, last = timeline.rows[[first, timeline.count], number, LEFT].tolist()
        if last > _HUGE or (before > 0 and (last - before) * now > _EXPLOSIVE * before * span):
            sizes[number] = last
    return max(sizes, key=sizes.__getitem__, default=None)


def _undefined_flow(
    bindings: Bindings, stepper: Stepper, variables: Variables
) -> tuple[Transition, int] | None:
    """With its cell. Tries the values that the last evaluation saw."""
    transfers = variables.system.transfers
    amounts = [Indexed(sum(arrivals.values(), whole), row.groups.axes) for row, whole, arrivals in transfers]
    routine = Routine([amounts], [TIME, *(family.element for family in variables.families.values())])
    registers = stepper.machine.registers[stepper.machine.scopes[0].variables]
    is_finite = np.asarray(np.isfinite(routine.at(bindings, registers.T)).all(axis=0))
    pairs = zip(transfers, routine.spans, strict=True)
    return next(
        ((x.transition, int(is_finite[own].argmin())) for x, own in pairs if not is_finite[own].all()), None
    )


def _switch_place(system: System) -> Place | None:
    def switches(node: Node) -> bool:
        return any(item.op in (Op.LESS, Op.LESS_EQUAL) and uses_state(item) for item in walk([node]))

    return next((item.transition.place for item in system.transfers if switches(item.amount)), None)
