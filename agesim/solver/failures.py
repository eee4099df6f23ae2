"""Says why the stepper gave up: when, where in the scenario, and for what cause."""

from collections.abc import Sequence

import numpy as np

from agesim.errors import ComputationError, Place, Problem
from agesim.formula.tree import Node, Op, walk
from agesim.model.system import System, uses_state
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, count
from agesim.solver.history.setup import Ages
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.radau.tableau import LEFT
from agesim.solver.variables import Variables

_EXPLOSIVE = 1e7  # growth rate times time: such a count has only moments left
_HUGE = 1e150


def failure(
    status: Status,
    system: System,
    bindings: Bindings,
    stepper: Stepper,
    variables: Variables,
    ages: Sequence[Ages],
) -> ComputationError:
    now = stepper.timeline.times[stepper.timeline.count]
    when = f"at t = {now:#.7g}" if now > stepper.timeline.sliver else "at t = 0"
    if status is Status.NEGATIVE:
        guard = variables.guards[stepper.culprit]
        return ComputationError(Problem(f"{guard.fault} {when}", guard.place))
    if status is Status.NEGATIVE_AT_AGE:
        live = ages[stepper.culprit].cohorts.live
        guard = ages[stepper.culprit].live_rates.guards[live.broken_guard]
        return ComputationError(Problem(f"{guard.fault} {when}, a = {live.broken_age:.6g}", guard.place))
    if status is Status.CHATTER:
        hint = "Smooth the switch, for example with tanh."
        return ComputationError(
            Problem(f"{when} a switch on the state flips without end", _switch_place(system), hint)
        )
    if name := _exploding(system, stepper, variables):
        place = system.scenario.compartments[name].place
        return ComputationError(Problem(f"{name} grows without bound (a blow-up) {when}", place))
    if undefined := _undefined_flow(system, bindings, stepper, variables):
        hint = "Look for 0/0, or a root or logarithm of a negative number."
        return ComputationError(
            Problem(f"this flow is infinite or not a number (NaN) {when}", undefined, hint)
        )
    label = variables.symbols[stepper.culprit].label[1]
    compartment = system.scenario.compartments.get(label[0] if isinstance(label, tuple) else label)
    subject = f"the equations of {compartment.name}" if compartment else "the equations"
    cause = (
        "are infinite or not a number (NaN)"
        if status is Status.NOT_FINITE
        else "have no solution that can be followed"
    )
    hint = "Look for a rate that becomes infinite, or an inflow that depends on itself."
    return ComputationError(
        Problem(f"{when} {subject} {cause}", compartment.place if compartment else None, hint)
    )


def _exploding(system: System, stepper: Stepper, variables: Variables) -> str | None:
    timeline = stepper.timeline
    first = max(timeline.count - 8, 0)
    span, now = timeline.times[timeline.count] - timeline.times[first], timeline.times[timeline.count]
    sizes = {}
    for name in system.scenario.compartments:
        before, last = timeline.rows[[first, timeline.count], variables.index[count(name)], LEFT].tolist()
        if last > _HUGE or (before > 0 and (last - before) * now > _EXPLOSIVE * before * span):
            sizes[name] = last
    return max(sizes, key=sizes.__getitem__, default=None)


def _undefined_flow(
    system: System, bindings: Bindings, stepper: Stepper, variables: Variables
) -> Place | None:
    """Tries the values that the last evaluation saw."""
    amounts = {
        item.flow.place: sum(item.arrivals.values(), item.amount) for item in system.transfers if item.amount
    }
    registers = stepper.machine.registers[stepper.machine.scopes[0].variables]
    values = Routine([list(amounts.values())], [TIME, *variables.symbols]).at(bindings, registers.T)
    return next(
        (place for place, column in zip(amounts, values.T, strict=True) if not np.isfinite(column).all()),
        None,
    )


def _switch_place(system: System) -> Place | None:
    def switches(node: Node) -> bool:
        return any(item.op in (Op.LESS, Op.LESS_EQUAL) and uses_state(item) for item in walk([node]))

    return next((item.flow.place for item in system.transfers if item.amount and switches(item.amount)), None)
