"""The chance to be in an aged compartment still, as formulas: in a run, at rest, and before t = 0.

    survival(a) = stay(a) exp(−∫₀ᵃ hazard − ∫ varying hazard),  for ages below the longest stay.

The first integral is a curve, `hazard_curve`, which whoever evaluates the formulas fits and binds.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from agesim.formula.groups import at, member
from agesim.formula.separate import summands
from agesim.formula.traversal import substitute
from agesim.formula.tree import (
    INFINITY,
    ZERO,
    Axes,
    Node,
    Op,
    bound_variable,
    curve,
    exp,
    integral,
    less,
    make,
    total,
    where,
)
from agesim.model.symbols import uses_cohort, uses_state
from agesim.scenario.checked import AGE, TIME, Compartment, EquilibriumKind


def hazard_curve(compartment: str, kind: EquilibriumKind | None = None) -> tuple[str, str, str | None]:
    """The name of the cumulative hazard. At an equilibrium it includes the varying hazard."""
    return ("cumulative hazard", compartment, kind)


def steady_curve(compartment: str, kind: EquilibriumKind) -> tuple[str, str, str]:
    """The name of the density of a compartment on a clock, at an equilibrium."""
    return ("steady density", compartment, kind)


@dataclass(frozen=True, eq=False)
class Survival:
    compartment: Compartment
    hazard: Node  # of age and parameters
    varying_hazard: Node  # the part that depends on time or the state; ZERO in most models
    stay: Node  # of age and parameters; ONE in most models
    longest_stay: Node  # of parameters; may be infinite
    is_on_clock: bool  # then people may arrive at any age, and no survival gives the density

    @property
    def name(self) -> str:
        return self.compartment.name

    @property
    def axes(self) -> Axes:
        return self.compartment.axes

    def like(self, density: Node, formula: Node) -> Node:
        """A formula of AGE and this compartment's axes, at the age and in the cell of a density."""
        age, *positions = density.args
        return substitute(at(formula, dict(zip(self.axes, positions, strict=True))), {AGE: age})

    def cumulative_hazard(self, age: Node, kind: EquilibriumKind | None = None) -> Node:
        return curve(hazard_curve(self.name, kind), age, member(self.axes))

    def at_rest(self, age: Node, kind: EquilibriumKind | None = None) -> Node:
        """Up to and including the longest stay, while the state holds still."""
        return substitute(self.stay, {AGE: age}) * exp(-self.cumulative_hazard(age, kind))

    def is_within_stay(self, age: Node) -> Node:
        is_born = make(Op.LESS_EQUAL, 0, age)
        return is_born if self.longest_stay is INFINITY else is_born * less(age, self.longest_stay)

    def log_in_run(self, signals: Mapping[Node, Node]) -> Node:
        """To AGE at TIME, from birth or from t = 0 if that is later. Leaves out events and the stay.

        `signals` gives the course in TIME of what the varying hazard takes from the state.
        """
        varying = _along_life(substitute(self.varying_hazard, signals), make(Op.MAX, TIME - AGE, 0), TIME)
        before = where(less(TIME, AGE), self.cumulative_hazard(AGE - TIME), 0)
        return before - self.cumulative_hazard(AGE) - varying

    def thinned(self, history: Node, cumulative_hazard: Node) -> Node:
        """What is left at t = 0, by AGE and before the stay, of an inflow in the past.

        Exits that depend on time thin it too. Those that depend on the state cannot, as that is unknown.
        """
        known = total(
            term for term in summands(self.varying_hazard) if not (uses_state(term) or uses_cohort(term))
        )
        return substitute(history, {TIME: -AGE}) * exp(-cumulative_hazard - _along_life(known, -AGE, ZERO))


def _along_life(hazard: Node, since: Node, now: Node) -> Node:
    """Its integral over time, for one who is of AGE now."""
    then = bound_variable()
    return integral(substitute(hazard, {TIME: then, AGE: AGE - now + then}), then, since, now)
