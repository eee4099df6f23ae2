"""An aged compartment's density at t = 0, fitted as its base density."""

import math

import numpy as np

from agesim.errors import InputError, Problem
from agesim.formula.separate import summands
from agesim.formula.tree import (
    ONE,
    ZERO,
    Node,
    bound_variable,
    curve,
    exp,
    integral,
    substitute,
    symbol,
    total,
)
from agesim.model.system import Aged, uses_state
from agesim.numerics.approximation import Ending
from agesim.numerics.fitter import FitError, Fitter
from agesim.numerics.panels import Panels, empty_panels
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, TIME

_FADED = 1e-30  # of the head count; older cohorts are left out
_UNNOTICED = 1e-13
_NO_SURVIVAL = 1e-200
_CUT = symbol("start", "cut")


def hazard_curve(name: str) -> tuple[str, str]:
    return ("cumulative hazard", name)


def start_density(aged: Aged, start: Node) -> Node:
    """The density at t = 0, as a formula in age. That of a history calls `hazard_curve`."""
    if aged.compartment.history is None:
        return start if aged.compartment.initial_density else ZERO
    return _base_of_history(aged, start) * aged.stay


def _base_of_history(aged: Aged, history: Node) -> Node:
    time = bound_variable()
    known = total(term for term in summands(aged.live_hazard) if not uses_state(term))
    exposure = integral(substitute(known, {TIME: time, AGE: AGE + time}), time, -AGE, 0)
    return substitute(history, {TIME: -AGE}) * exp(
        -curve(hazard_curve(aged.compartment.name), AGE) - exposure
    )


def start_base(aged: Aged, start: Node) -> Node:
    if aged.compartment.history is not None:
        return _base_of_history(aged, start)
    return start_density(aged, start) / aged.stay


class Start:
    """After `fit`, column 0 of the panels is the base density, and `overdue` counts those who are too old."""

    def __init__(self, aged: Aged, start: Node) -> None:
        self.aged, self.given = aged, aged.compartment.initial_density or aged.compartment.history
        self.overdue = 0.0
        self.panels: Panels = empty_panels(1, 1)
        if self.given is None:
            return
        density, age = start_density(aged, start), bound_variable()
        self._fitter = Fitter(list(dict.fromkeys([density, start_base(aged, start)])), AGE, Ending.FADED)
        self.panels = self._fitter.panels
        if aged.compartment.initial_density:
            self._beyond = Routine([[integral(substitute(density, {AGE: age}), age, _CUT)]], [_CUT])
            self._stay = Routine([[aged.stay]], [AGE])

    @property
    def extent(self) -> float:
        return float(self.panels.edges[self.panels.count])

    def fit(self, bindings: Bindings, longest: float, reach: float, tolerance: float, sliver: float) -> None:
        """`reach` is as far as a history's survival is known, or else the longest stay."""
        assert self.given is not None
        cut = min(reach, FAR)
        if self.aged.compartment.initial_density:
            if self.aged.stay is not ONE:
                cut = longest = self._last_survivor(bindings, cut)
                if cut < FAR:  # stop short of dividing by zero; the few beyond count as overdue
                    cut = longest = max(cut - max(2.0**-36 * cut, 4 * sliver), 0.0)
            self.overdue = float(self._beyond.at(bindings, [cut])[0, 0]) if cut < FAR else 0.0
        try:
            panels = self._fitter.fit(bindings, cut, tolerance, min(sliver, 2.0**-40), _FADED)
        except FitError as error:
            raise self._fault(f"is infinite or not a number near {self._where(error.at)}") from None
        if not math.isnan(negative := self._fitter.first_negative[0]) or self.overdue < 0:
            raise self._fault(f"is negative at {self._where(cut if math.isnan(negative) else negative)}")
        is_cut_short = self.extent == cut < longest and self._last_share() > _UNNOTICED
        if is_cut_short or not self.overdue < math.inf:
            raise self._fault("has an infinite head count", "It must fade with age, as exp(-a / 10) does.")
        while panels.count and not panels.bounds[panels.count - 1, 0]:
            panels.count -= 1
        if self.aged.stay is not ONE:
            for table in (panels.coefficients, panels.means, panels.bounds):
                table[:, 0] = table[:, -1]

    def _last_share(self) -> float:
        panels = self.panels
        masses = panels.means[: panels.count, 0] * np.diff(panels.edges[: panels.count + 1])
        return float(masses[-1] / masses.sum()) if masses.any() else 0.0

    def _last_survivor(self, bindings: Bindings, high: float) -> float:
        low = 0.0
        while high - low > 2.0**-44 * high:
            ages = np.linspace(low, high, 17)
            alive = int(np.count_nonzero(self._stay.at(bindings, ages[1:-1]) > _NO_SURVIVAL))
            low, high = ages[alive], ages[alive + 1]
        return float(high)

    def _where(self, age: float) -> str:
        return f"t = {-age + 0.0:.6g}" if self.aged.compartment.history else f"a = {age:.6g}"

    def _fault(self, fault: str, hint: str | None = None) -> InputError:
        assert self.given is not None
        return InputError(
            Problem(f"the start of {self.aged.compartment.name} {fault}", self.given.place, hint)
        )
