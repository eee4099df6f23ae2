"""An aged compartment's hazard and weights, fitted as functions of age. Each kernel is made of these:

K(a) = weight(a) exp(−H(a)),  where H is the cumulative hazard.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.errors import ComputationError, InputError, Place
from agesim.formula.tree import INFINITY, Node
from agesim.model.laws import Guard
from agesim.model.system import Aged
from agesim.numerics.approximation import Ending, Outcome
from agesim.numerics.fitter import FitError, FitOptions, Fitter
from agesim.numerics.panels import Panels
from agesim.numerics.rounding import EPSILON
from agesim.numerics.routine import Bindings, Routine
from agesim.numerics.zeros import last_true
from agesim.scenario.checked import AGE

ENDLESS = 2.0**100  # stands for an infinite age
DEPLETED = 720.0  # a cumulative hazard: exp(−720) is below the smallest normal number
DEPTHS = (48.0, 768.0, 12288.0)  # the same, to which kernels at rest are fitted as need arises
JUST_PAST = 1e-9  # a formula is tried so far beyond where a fit failed, to find the one at fault


class End(Enum):
    """Why a fit stops."""

    COMPLETE = auto()  # nobody stays longer
    DEPLETED = auto()  # too few are left to matter
    NEVER = auto()  # it reaches `ENDLESS`


class Delays(NamedTuple):
    longest_stay: float
    ages: tuple[float, ...]  # by point delay
    weights: tuple[float, ...]


class Rates:
    """The columns are the hazard, then `others`, then the guards that are not among those, then H."""

    def __init__(
        self, aged: Aged, hazard: Node, others: Sequence[Node] = (), guards: Sequence[Guard] = ()
    ) -> None:
        self.aged, columns = aged, [hazard, *others]
        columns += [guard.value for guard in guards if guard.value not in columns]
        self._guards = [(guard, columns.index(guard.value)) for guard in guards]
        self.fitter = Fitter(columns, AGE, Ending.DEPLETED)

    @cached_property
    def _constants(self) -> Routine:
        delays = self.aged.delays
        return Routine([[self.aged.longest_stay, *(x.age for x in delays), *(x.weight for x in delays)]])

    def delays(self, bindings: Bindings) -> Delays:
        if self.aged.longest_stay is INFINITY and not self.aged.delays:  # most; they need no tape
            return Delays(math.inf, (), ())
        longest, *rest = self._constants.constants(bindings)
        return Delays(longest, tuple(rest[: len(rest) // 2]), tuple(rest[len(rest) // 2 :]))

    def fit(
        self, bindings: Bindings, options: FitOptions, needed: float = math.inf, into: Panels | None = None
    ) -> End:
        """Leaves the panels in the fitter. A fault beyond the cumulative hazard `needed` only ends them."""
        failure, panels = self._try(bindings, options, into), self.fitter.panels
        for guard, column in self._guards:
            if not math.isnan(age := self.fitter.first_negative[column]):
                panels.count = int(np.searchsorted(panels.edges[1 : panels.count + 1], age))
                if hazard_reached(panels) < needed:
                    raise self._negative(bindings, guard, column, age)
        self._require(bindings, failure, needed)
        if panels.end >= min(options.high, ENDLESS):
            return End.NEVER if panels.end >= ENDLESS else End.COMPLETE
        is_wall = failure and hazard_reached(panels) < DEPTHS[0]  # a hazard that becomes infinite
        return End.COMPLETE if is_wall else End.DEPLETED

    def _try(self, bindings: Bindings, options: FitOptions, into: Panels | None = None) -> FitError | None:
        try:
            self.fitter.fit(bindings, options, into)
        except FitError as error:
            return error
        return None

    def fit_hazard(self, bindings: Bindings, options: FitOptions, needed: float = math.inf) -> Panels:
        """For a curve of H: of some length, but no longer than the longest stay. Guards are not heeded."""
        high = min(options.high, self.delays(bindings).longest_stay) or EPSILON
        self._require(bindings, self._try(bindings, options._replace(high=high)), needed)
        return self.fitter.panels

    def _negative(self, bindings: Bindings, guard: Guard, column: int, age: float) -> InputError:
        onset = first_negative_age(self.fitter, bindings, column, age)
        return InputError(f"{guard.fault} at a = {onset:.6g}", place=guard.place)

    def _require(self, bindings: Bindings, error: FitError | None, needed: float) -> None:
        if error is None or hazard_reached(self.fitter.panels) >= needed:
            return
        values = self.fitter.routine.at(bindings, [error.at, error.at * (1 + JUST_PAST) + JUST_PAST])
        places = [guard.place for guard, column in self._guards if not np.isfinite(values[:, column]).all()]
        raise unfitted(self.aged.name, error, places[-1] if places else self.aged.compartment.place)


def unfitted(owner: str, error: FitError, place: Place) -> ComputationError:
    fault = "is infinite or not a number" if error.outcome is Outcome.NOT_FINITE else "varies too wildly"
    hint = "For a stay that must end by some age, use `after` with a `density` and `until`."
    return ComputationError(
        f"a rate or weight of {owner} {fault} near a = {error.at:.6g}", place=place, hint=hint
    )


def hazard_rates(aged: Aged) -> Rates:
    return Rates(aged, aged.hazard)


def hazard_reached(rates: Panels) -> float:
    """The cumulative hazard at the end of the last panel."""
    return float(rates.coefficients[rates.count - 1, -1].sum()) if rates.count else 0.0


def first_negative_age(fitter: Fitter, bindings: Bindings, column: int, age: float) -> float:
    """Given one at which it is."""
    return last_true(lambda ages: fitter.routine.at(bindings, ages)[:, column] >= 0, age)[0]
