"""Says why the stepper gave up: when, where in the scenario, and for what cause."""

import numpy as np

from agesim.errors import Place, Problem
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op
from agesim.model.symbols import uses_state
from agesim.model.system import System
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, count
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
    when = f"at t = {now:#.7g}" if now > stepper.timeline.sliver else "at t = 0"
    if status is Status.NEGATIVE:
        guard = variables.guards[stepper.culprit]
        return Problem(f"{guard.fault} {when}", guard.place)
    if status is Status.NEGATIVE_AT_AGE:
        varying = pasts[stepper.culprit].varying
        guard, age = varying.guards[varying.rates.negative_guard], varying.rates.negative_at
        return Problem(f"{guard.fault} {when}, a = {age:.6g}", guard.place)
    if status is Status.CHATTER:
        hint = "Smooth the switch, for example with tanh."
        return Problem(f"{when} a switch on the state flips without end", _switch_place(system), hint)
    if name := _exploding(stepper, variables):
        place = system.scenario.compartments[name].place
        return Problem(f"{name} grows without bound (a blow-up) {when}", place)
    if undefined := _undefined_flow(bindings, stepper, variables):
        hint = "Look for 0/0, or a root or logarithm of a negative number."
        return Problem(f"this flow is infinite or not a number (NaN) {when}", undefined, hint)
    label = variables.symbols[stepper.culprit].label[1]
    compartment = system.scenario.compartments.get(label[0] if isinstance(label, tuple) else label)
    subject = f"the equations of {compartment.name}" if compartment else "the equations"
    is_stuck = status is not Status.NOT_FINITE
    cause = "have no solution that can be followed" if is_stuck else "are infinite or not a number (NaN)"
    hint = "Look for a rate that becomes infinite, or an inflow that depends on itself."
    return Problem(f"{when} {subject} {cause}", compartment.place if compartment else None, hint)


def _exploding(stepper: Stepper, variables: Variables) -> str | None:
    timeline = stepper.timeline
    first = max(timeline.count - _LAST_STEPS, 0)
    span, now = timeline.times[timeline.count] - timeline.times[first], timeline.times[timeline.count]
    sizes = {}
    for name in variables.system.scenario.compartments:
        before, last = timeline.rows[[first, timeline.count], variables.index[count(name)], LEFT].tolist()
        if last > _HUGE or (before > 0 and (last - before) * now > _EXPLOSIVE * before * span):
            sizes[name] = last
    return max(sizes, key=sizes.__getitem__, default=None)


def _undefined_flow(bindings: Bindings, stepper: Stepper, variables: Variables) -> Place | None:
    """Tries the values that the last evaluation saw."""
    amounts = {
        row.place: sum(arrivals.values(), whole) for row, whole, arrivals in variables.system.transfers
    }
    registers = stepper.machine.registers[stepper.machine.scopes[0].variables]
    values = Routine([list(amounts.values())], [TIME, *variables.symbols]).at(bindings, registers.T)
    return next((place for k, place in enumerate(amounts) if not np.isfinite(values[:, k]).all()), None)


def _switch_place(system: System) -> Place | None:
    def switches(node: Node) -> bool:
        return any(item.op in (Op.LESS, Op.LESS_EQUAL) and uses_state(item) for item in walk([node]))

    return next((item.transition.place for item in system.transfers if switches(item.amount)), None)
