"""Switches at an age that moves. A clock's legs end only at fixed ages, and crawl across any other kink."""

from collections.abc import Iterable

from agesim.errors import Place, Problem
from agesim.formula.traversal import walk
from agesim.formula.tree import Node
from agesim.model.measures import SWITCHES
from agesim.model.symbols import uses_age, uses_cohort, varies

_SMOOTH = "Smooth it: in place of x > y, write 1 / (1 + exp(20 * (y - x)))."


class MovingSwitches:
    """One on a density is only warned of, since it may be a safeguard that never switches."""

    def __init__(self) -> None:
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def check(self, formulas: Iterable[Node], place: Place) -> None:
        """Of what a clock evaluates along its characteristics."""
        switches = [node for node in walk(list(formulas)) if node.op in SWITCHES and uses_age(node)]
        if any(varies(node) and not uses_cohort(node) for node in switches):
            message = "this switches at an age that moves with time or the state, which a clock cannot follow"
            self.errors.append(Problem(message, place, _SMOOTH))
        elif any(map(uses_cohort, switches)):
            message = "this switches on a density, and a run will be very slow if it ever does switch"
            hint = f"{_SMOOTH} I(a) / N(a) needs no guard against 0/0."
            self.warnings.append(Problem(message, place, hint))
