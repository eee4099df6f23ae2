"""What a solve begins with: the head counts, and the discontinuities that are known beforehand."""

import math
from collections.abc import Sequence

import numpy as np

from agesim import limits
from agesim.errors import InputError
from agesim.formula.groups import Indexed
from agesim.formula.separate import largest_parts
from agesim.formula.tree import Axes, Node, Op
from agesim.model.symbols import STATE_KINDS
from agesim.numerics.aliases import Array
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, Compartment
from agesim.solver.history.fits import kinks_of
from agesim.solver.history.state import History
from agesim.solver.radau.state import Discontinuities, Discontinuity
from agesim.solver.variables import Variables


def _clocks(formulas: Sequence[Node]) -> dict[Axes, Routine]:
    """The parts that use time and not the state, by their axes. A matrix with a season is taken apart."""

    def is_clock(node: Node) -> bool:
        is_arithmetic = node.has_groups and node.op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.SUM)
        return node.uses(TIME) and not (node.uses_kind("bound", *STATE_KINDS) or is_arithmetic)

    clocks = largest_parts(formulas, is_clock)
    kinds = dict.fromkeys(node.axes for node in clocks)
    return {
        axes: Routine([[x for x in clocks if x.axes == axes]], [TIME], find_switches=True) for axes in kinds
    }


class Beginning:
    """After `bind`, `head_counts` holds those given by `initial`, by compartment and cell."""

    def __init__(self, variables: Variables) -> None:
        self._scenario, starts = variables.system.scenario, variables.system.starts
        self._counted = [item for item in self._scenario.compartments.values() if item.initial]
        self._starts = Routine([[Indexed(starts[item.name], item.axes) for item in self._counted]])
        self._clocks, self._given = _clocks(variables.sources), list[float]()
        self.head_counts: dict[str, Array] = {}

    def bind(self, bindings: Bindings, end: float) -> None:
        self._switch_times = {
            time
            for axes, clock in self._clocks.items()
            for own in {clock.key(cell): cell for cell in bindings.in_cells(axes)}.values()
            for time in clock.switch_points(own, 0, end)[1:-1].tolist()
        }
        if (given := self._starts.constants(bindings)) != self._given:
            pairs = zip(self._counted, self._starts.spans, strict=True)
            self.head_counts = {
                item.name: self._checked(item, np.array(given[cells])) for item, cells in pairs
            }
            self._given = given

    def _checked(self, compartment: Compartment, counts: Array) -> Array:
        for cell in np.flatnonzero(~((counts >= 0) & (counts < math.inf)))[:1]:
            name = self._scenario.cell_names(compartment.name)[cell]
            message = f"the start of {name} must be finite and not negative, but it is {counts[cell]:g}"
            raise InputError(message, place=(compartment.initial or compartment).place)
        return counts

    def list_discontinuities(self, known: Discontinuities, histories: Sequence[History], end: float) -> None:
        """The switch times; and the kinks of initial data, which are discontinuities before t = 0."""
        stops, past = {Discontinuity(point, 0) for point in self._switch_times}, set[Discontinuity]()
        for initial, fitted in dict.fromkeys((item.initial, item.fitted) for item in histories):
            if initial.count and len(fitted.kinks):
                kinks, sharp = ([*points.tolist(), initial.end] for points in kinks_of(initial))
                past.update(Discontinuity(-age, 0) for age in kinks)
                if len(sharp) * len(fitted.sharp_kinks) <= limits.EVENTS:
                    returns = (kink - age for kink in fitted.sharp_kinks.tolist() for age in sharp)
                    stops.update(Discontinuity(point, 1) for point in returns if 0 < point < end)
        known.stop_count, known.past_count, known.generation = len(stops), len(past), 0
        for name, entries in (("stops", stops), ("past", past)):
            while len(getattr(known, name)) <= len(entries):
                known.enlarge(name)
            if entries:
                getattr(known, name)[: len(entries)] = sorted(entries)
