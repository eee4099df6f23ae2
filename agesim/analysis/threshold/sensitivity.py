"""How R0 answers to each parameter: elasticities, and the value at which it is 1.

Both come from values of R0 alone, so a delay or the end of a stay counts like any other parameter.
"""

from collections.abc import Iterator

import numpy as np

from agesim.analysis.equilibrium.disease_free import disease_free
from agesim.analysis.equilibrium.equations import rest_equations
from agesim.analysis.equilibrium.points import many_points
from agesim.analysis.equilibrium.spreading import near_disease_free
from agesim.errors import Place, Problem
from agesim.formula.groups import cells_of
from agesim.numerics.aliases import Array
from agesim.numerics.zeros import find_zeros
from agesim.scenario.elements import part_name
from agesim.scenario.parameters import located
from agesim.solver.case import Case

_STEPS = (2e-3, 1e-4, 5e-6)  # in the logarithm of a parameter
_OFFSETS = np.arange(-4, 5)
# Each pair of rules for the first derivative differs by about the error of the second.
_CENTRAL = np.array([[0, -1, 9, -45, 0, 45, -9, 1, 0], [0, 0, 5, -40, 0, 40, -5, 0, 0]]) / 60
_FORWARD = np.array([[0, 0, 0, 0, -25, 48, -36, 16, -3], [0, 0, 0, 0, -22, 36, -18, 4, 0]]) / 12
_BACKWARD = -_FORWARD[:, ::-1]
_ACCURACY, _NO_EFFECT = 2e-8, 1e-11  # of an elasticity: a fifth of what is promised, and its rounding
_KINK = 0.01  # one-sided differences are cruder, so only this share of the gap between them counts
_VALUE_ROUNDING, _JUMP = 1e-14, 1e-8  # of a critical value; and the excess there that shows a jump
_ZOOMS, _MOST_OTHERS = 10, 5  # toward the end of a parameter's range, sixteenfold each; other values noted
_MOST_ELEMENTS = 20  # of a vector whose elements have elasticities of their own
# Ratios to the present value: close together nearby, then out to 1e±13.
_LADDER = np.exp(np.cumsum(np.minimum(0.05 * 1.25 ** np.arange(28), 2.0)))


def r0_values(case: Case, name: str, trials: Array, at_time: float) -> Array:
    """At these values of one parameter. NaN where they are not allowed, or there is no disease-free state."""
    equations, values = rest_equations(case), np.full(len(trials), np.nan)
    for rows in equations.chunks(len(trials)):
        points = many_points(case, {name: trials[rows]}, at_time)
        if len((free := disease_free(equations, points)).rows):
            values[rows[free.rows]] = near_disease_free(equations, points[free.rows], free.x).r0
        values[rows[list(points.faults)]] = np.nan
    return values


def _value(case: Case, name: str) -> Array:
    whole, offsets = located(case.system.scenario, name)
    return np.asarray(np.asarray(case.values[whole])[offsets])


def _sizes(value: Array) -> Array:
    """Of the elements that scaling changes."""
    return np.asarray(np.abs(value[(value != 0) & np.isfinite(value)]))


def _parts(case: Case) -> Iterator[tuple[str, Place]]:
    """Every parameter, and the elements of those that are short vectors."""
    scenario = case.system.scenario
    for name, formula in scenario.parameters.items():
        yield name, formula.place
        if len(axes := scenario.axes_of(name)) == 1 and 1 < cells_of(axes) <= _MOST_ELEMENTS:
            for k in range(cells_of(axes)):
                yield part_name(name, (k,), axes, scenario.groups), formula.place


def elasticities(case: Case, r0: float, at_time: float) -> tuple[dict[str, float], list[Problem]]:
    """d log R0 / d log p, largest in size first. Derived parameters follow their inputs.

    That of an array is to scaling all its elements.
    """
    found, warnings = {}, []
    for name, place in _parts(case):
        can_scale = len(_sizes(_value(case, name))) > 0
        slope, error = _elasticity(case, name, r0, at_time) if can_scale else (0.0, 0.0)
        if error <= _ACCURACY * max(1.0, abs(slope)):
            found[name] = slope
        else:
            cause = "it cannot change alone" if np.isnan(slope) else "R0 has a kink or a jump there"
            message = f"there is no elasticity to `{name}`: {cause}"
            warnings.append(Problem(message, place))
    return dict(sorted(found.items(), key=lambda item: -round(abs(item[1]), 9))), warnings


def _elasticity(case: Case, name: str, r0: float, at_time: float) -> tuple[float, float]:
    """With its error. At the end of the allowed range the difference is one-sided."""
    slope, error = np.nan, np.inf
    for step in _STEPS:
        trials = np.multiply.outer(np.exp(step * _OFFSETS), _value(case, name))
        changes = np.log(r0_values(case, name, trials, at_time) / r0)
        sides = [
            rules[:, rules[0] != 0] @ changes[rules[0] != 0] / step
            for rules in (_CENTRAL, _FORWARD, _BACKWARD)
        ]
        usable = [pair for pair in sides if np.isfinite(pair).all()]
        if usable:
            slope, error = float(usable[0][0]), float(abs(usable[0][0] - usable[0][1]))
            if len(usable) == len(sides):  # a central difference would pass over a kink
                error = max(error, _KINK * abs(sides[1][0] - sides[2][0]))
            if error <= _ACCURACY * max(1.0, abs(slope)):
                break
    return (0.0 if abs(slope) < _NO_EFFECT else slope), error


def critical_value(case: Case, name: str, at_time: float) -> tuple[float | None, list[str]]:
    """The value nearest to the present one, by ratio, at which R0 passes 1; and notes on it.

    The search keeps the parameter's sign, and reaches up to the ends of the allowed range. The elements of an
    array all get the same value.
    """

    def excess(values: Array) -> Array:
        return np.tanh(np.log(r0_values(case, name, values, at_time)) / 4)

    now = _value(case, name)
    present = float(np.copysign(_sizes(now).mean(), now.sum())) if len(_sizes(now)) else float(now.flat[0])
    centre = present if 0 < abs(present) < np.inf else 1.0
    values = np.sort(centre * np.concatenate([[0.0, 1.0], _LADDER, 1 / _LADDER]))
    found = excess(values)
    for k in np.flatnonzero(np.isnan(found[:-1]) != np.isnan(found[1:]))[::-1]:
        inside, outside = (k, k + 1) if np.isnan(found[k + 1]) else (k + 1, k)
        good, bad, at_good = values[inside], values[outside], found[inside]
        for _ in range(_ZOOMS):
            trials = np.linspace(good, bad, 17)
            results = np.concatenate([[at_good], excess(trials[1:-1]), [np.nan]])
            last = int(np.isnan(results).argmax()) - 1
            good, bad, at_good = trials[last], trials[last + 1], results[last]
        values, found = np.insert(values, k + 1, good), np.insert(found, k + 1, at_good)
    k = np.flatnonzero(found[:-1] * found[1:] < 0)
    ends, tolerance = (values[k], values[k + 1]), _VALUE_ROUNDING * np.abs(values[k])
    zeros = find_zeros(lambda _, trials: excess(trials), ends, (found[k], found[k + 1]), tolerance)
    zeros = np.append(zeros[~np.isnan(zeros)], values[found == 0][:1])
    if not len(zeros):
        side = "above" if np.nanmax(found, initial=-1.0) > 0 else "below"
        tried = values[~np.isnan(found)]
        span = f" from {tried[0]:.3g} to {tried[-1]:.3g}" if len(tried) else ""
        return None, [f"No value of {name}{span} makes R0 = 1: it stays {side} 1."]
    best, *others = sorted(zeros.tolist(), key=lambda x: abs(np.log(x / centre)) if present else abs(x))
    notes = [f"R0 also passes 1 at {name} = {other:.9g}." for other in others[:_MOST_OTHERS]]
    if abs(excess(np.array([best]))[0]) > _JUMP:
        notes.append(f"At {name} = {best:.9g}, R0 jumps across 1.")
    return best, notes
