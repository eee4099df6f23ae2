"""Whether a rate, a share or a count has turned negative within a step."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, where
from agesim.numerics.lanes import maximum, minimum, smallest
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import TINY
from agesim.solver.radau.residual import load_time
from agesim.solver.radau.state import Status, Stepper

_VALUES, _SCALES = range(2)  # the machine's stretches


@compiled
def check_guards(stepper: Stepper) -> Status:
    """A guard counts as zero within the tolerance of its terms, and of the largest that it has been."""
    if len(stepper.guards.sizes) and _is_any_negative(stepper):
        return Status.NEGATIVE
    for index in range(len(stepper.clocks)):
        if stepper.clocks[index].negative_guard != -1:
            stepper.culprit = index
            return Status.NEGATIVE_ON_CLOCK
    return Status.FINE


@compiled
def _is_any_negative(stepper: Stepper) -> bool:
    guards, machine = stepper.guards, stepper.guards.machine
    scope, registers, lowest = machine.scopes[0], machine.registers, spread(0.0)
    first = load_time(stepper, machine)
    for variable in range(len(stepper.stages)):
        values = stepper.stages[variable]
        clipped = where(values < 0.0, 0.0, values)
        registers[first + variable] = clipped if stepper.is_nonnegative[variable] else values
    run(machine, scope.stretches[_VALUES], scope.stretches[_SCALES])
    for guard in range(len(guards.sizes)):
        highest = spread(0.0)
        for cell in range(guards.ends[guard], guards.ends[guard + 1]):
            values = registers[scope.results[_VALUES, cell]]
            lowest, highest = minimum(lowest, values), maximum(highest, values)
        guards.sizes[guard] = max(guards.sizes[guard], min(largest(highest), 1 / TINY))
    if smallest(lowest) >= 0.0:
        return False
    run(machine, scope.stretches[_SCALES], scope.stretches[_SCALES + 1])
    for guard in range(len(guards.sizes)):
        for cell in range(guards.ends[guard], guards.ends[guard + 1]):
            values, terms = registers[scope.results[_VALUES, cell]], registers[scope.results[_SCALES, cell]]
            size = guards.sizes[guard] + where(terms < math.inf, terms, 0.0)
            if smallest(values + (stepper.timeline.tolerance * size + TINY)) < 0.0:
                stepper.culprit = cell
                return True
    return False
