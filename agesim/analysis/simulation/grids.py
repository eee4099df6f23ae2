"""The times and ages at which a run is reported. They never steer the solver."""

import math

import numpy as np

from agesim import limits
from agesim.errors import InputError, Place, Problem
from agesim.formula.groups import cells_of
from agesim.numerics.aliases import Array
from agesim.numerics.rounding import EPSILON
from agesim.scenario.checked import Formula, Settings
from agesim.solver.case import Case

_OUTPUT_TIMES = 500  # at least so many, unless `every` is given
_FIRST_PROFILE = 1 / 128  # of the run; by default none comes sooner
_LONGEST = 1e100  # of a time or an age, and its inverse the shortest: their products must stay finite
ROUNDING = 1e-12  # a quotient so near to a whole number is that number
_DECIMALS, _EXACT_UP_TO = 1e6, 1e9  # a step of six decimals has exact multiples up to this end


def settings_of(case: Case) -> Settings:
    if case.system.scenario.simulation is None:
        hint = "Add a line such as `simulation: {end: 100}`."
        raise InputError("the scenario does not say how long to run", hint=hint)
    return case.system.scenario.simulation


def positive(case: Case, given: Formula | None, key: str) -> float | None:
    if given is None:
        return None
    (value,) = case.constants(given.node)
    if not 1 / _LONGEST < value < _LONGEST:
        raise InputError(f"`{key}` must be positive and finite, but it is {value:g}", place=given.place)
    return value


def end_time(case: Case) -> float:
    end = positive(case, settings_of(case).end, "end")
    assert end is not None
    return end


def round_step(span: float, count: int) -> float:
    """The largest of 1, 2 or 5 times a power of ten that cuts the span into at least so many parts."""
    most = span / count * (1 + ROUNDING)
    return max(x for digit in (1, 2, 5) if (x := float(f"{digit}e{math.floor(math.log10(most))}")) <= most)


def check_size(values: float, what: str, place: Place) -> None:
    if values > limits.OUTPUT_VALUES:
        message = f"{what} would hold {values:.3g} values, past the limit of {limits.OUTPUT_VALUES:,}"
        raise InputError(Problem(message, place, "Report less often, or at fewer ages."))


def grid(end: float, step: float) -> Array:
    """From 0 to the end, which is always included. A step of 0.1 gives 0.3, not 0.30000000000000004."""
    multiples = np.arange(math.ceil(end / step * (1 - ROUNDING)), dtype=float)
    numerator = step * _DECIMALS
    is_decimal = abs(numerator - round(numerator)) <= 2 * EPSILON * numerator and end < _EXACT_UP_TO
    return np.append(multiples * round(numerator) / _DECIMALS if is_decimal else multiples * step, end)


def first_reported(case: Case, end: float) -> float:
    """No time between 0 and this one is reported."""
    settings = settings_of(case)
    every = positive(case, settings.every, "every") or round_step(end, _OUTPUT_TIMES)
    return min(every, positive(case, settings.profile_every, "every") or end, end * _FIRST_PROFILE)


def output_times(case: Case) -> Array:
    settings, end, scenario = settings_of(case), end_time(case), case.system.scenario
    every = positive(case, settings.every, "every") or round_step(end, _OUTPUT_TIMES)
    recorded = [*map(scenario.axes_of, (*scenario.compartments, *scenario.outputs))]
    columns = 1 + sum(map(cells_of, recorded + 2 * list(case.system.flow_axes.values())))
    check_size(end / every * columns, "the trajectory", (settings.every or settings.end).place)
    return grid(end, min(every, end))
