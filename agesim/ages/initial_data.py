"""An aged compartment's density at t = 0, fitted as its base density."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from agesim.ages.rates import DEPLETED, Rates
from agesim.errors import InputError, Problem
from agesim.formula.separate import split_factor
from agesim.formula.traversal import substitute
from agesim.formula.tree import ONE, ZERO, Node, bound_variable, integral, symbol
from agesim.model.survival import hazard_curve
from agesim.model.system import Aged
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import SLIVER, Ending
from agesim.numerics.fitter import FitError, FitOptions, Fitter, curve_of
from agesim.numerics.panels import Panels
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings, Routine
from agesim.numerics.zeros import last_true
from agesim.scenario.checked import AGE, TIME, Compartment, Formula, Scenario

_LEFT_OUT = 1e-30  # of the head count: the oldest cohorts
_UNNOTICED = 1e-13  # of it, on the last panel; with more, the density has not faded
_NO_SURVIVAL = 1e-200  # dividing by a smaller stay might overflow
_SHORT_OF_THE_END = 2.0**-36  # of a stay that ends in zero; the few beyond count as overdue
_HAZARD_TOLERANCE = 0.01  # of the start's: an absolute error in an exponent is a relative one in the density
_CUT = symbol("start", "cut")


def initial_base(aged: Aged, start: Node) -> Node:
    """The base density at t = 0, as a formula in age."""
    if aged.compartment.history:
        return aged.thinned(start, aged.cumulative_hazard(AGE))
    return (start if aged.compartment.initial_density else ZERO) / aged.stay


def factor_and_shape(start: Node) -> tuple[Node, Node]:
    """A factor by group is kept apart, so that the groups can share the fit of the shape."""
    factor, shape = split_factor(start, lambda node: node.uses(AGE) or node.uses(TIME))
    return (factor, shape) if factor.axes else (ONE, start)


@dataclass
class InitialCohorts:
    panels: Panels  # column 0 is the base density
    overdue: float = 0.0  # how many are past the longest stay


class InitialData:
    """Of a start by `initial_density` or by `history`."""

    def __init__(self, rates: Rates, start: Node, given: Formula) -> None:
        self.aged = aged = rates.aged
        self.given, base, age = given, initial_base(aged, start), bound_variable()
        self._hazard = rates if aged.compartment.history else None
        density = base * aged.stay if self._hazard else start
        self.fitter = Fitter(list(dict.fromkeys([density, base])), AGE, Ending.FADED)
        if not self._hazard:
            self._beyond = Routine([[integral(substitute(start, {AGE: age}), age, _CUT)]], [_CUT])
            self._stay = Routine([[aged.stay]], [AGE])

    def key(self, bindings: Bindings) -> Hashable:
        return self.fitter.routine.key(bindings), self._hazard and self._hazard.fitter.routine.key(bindings)

    def fit(
        self, bindings: Bindings, longest: float, tolerance: float, sliver: float, into: InitialCohorts
    ) -> None:
        cut = min(longest, FAR)
        if self._hazard:
            options = FitOptions(cut, _HAZARD_TOLERANCE * tolerance, sliver, DEPLETED)
            hazard = curve_of(self._hazard.fit_hazard(bindings, options))
            bindings = bindings.extended({}, {hazard_curve(self.aged.name): hazard})
            cut = min(cut, float(hazard.edges[-1]))
        else:
            if self.aged.stay is not ONE:
                _, cut = last_true(lambda ages: self._stay.at(bindings, ages)[:, 0] > _NO_SURVIVAL, cut)
                cut = longest = max(cut - max(_SHORT_OF_THE_END * cut, 4 * sliver), 0.0) if cut < FAR else cut
            into.overdue = float(self._beyond.at(bindings, [cut])[0, 0]) if cut < FAR else 0.0
        try:
            options = FitOptions(cut, tolerance, min(sliver, SLIVER), _LEFT_OUT)
            panels = self.fitter.fit(bindings, options, into.panels)
        except FitError as error:
            raise self._fault(f"is infinite or not a number near {self._where(error.at)}") from None
        if not math.isnan(negative := self.fitter.first_negative[0]) or into.overdue < 0:
            raise self._fault(f"is negative at {self._where(cut if math.isnan(negative) else negative)}")
        if (panels.end == cut < longest and _last_share(panels) > _UNNOTICED) or not into.overdue < math.inf:
            raise self._fault("has an infinite head count", "It must fade with age, as exp(-a / 10) does.")
        while panels.count and not panels.bounds[panels.count - 1, 0]:
            panels.count -= 1
        if self.aged.stay is not ONE:
            for values in (panels.coefficients, panels.means, panels.bounds):
                values[:, 0] = values[:, -1]

    def _where(self, age: float) -> str:
        return f"t = {-age + 0.0:.6g}" if self._hazard else f"a = {age:.6g}"

    def _fault(self, fault: str, hint: str | None = None) -> InputError:
        return InputError(Problem(f"the start of {self.aged.name} {fault}", self.given.place, hint))


def _last_share(panels: Panels) -> float:
    masses = panels.means[: panels.count, 0] * np.diff(panels.edges[: panels.count + 1])
    return float(masses[-1] / masses.sum()) if masses.any() else 0.0


def checked_factors(
    routine: Routine, bindings: Bindings, compartment: Compartment, scenario: Scenario
) -> Array:
    """Of a start, by cell."""
    factors = np.array(routine.constants(bindings))
    for cell in np.flatnonzero(~((factors >= 0) & (factors < math.inf)))[:1]:
        name, given = scenario.cell_names(compartment.name)[cell], compartment.start
        message = f"the start of {name} must be finite and not negative, but has the factor {factors[cell]:g}"
        raise InputError(message, place=given.place if given else None)
    return factors
