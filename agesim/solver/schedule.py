"""When the events that have a time happen, and in which of their cells."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.errors import InputError
from agesim.formula.evaluate import evaluate, spread_over
from agesim.formula.tree import INFINITY, Axes, Node
from agesim.model.system import System
from agesim.numerics.aliases import Array, Indices
from agesim.scenario.checked import Among, Event, Formula, Scenario
from agesim.solver.history.timeline import JUST_AFTER

Values = Callable[[Node, Axes], Array]  # of a formula of parameters, by cell


class Occurrence(NamedTuple):
    time: float
    jump: int
    cells: Indices


def existing_cells(groups: Among) -> Indices:
    return np.flatnonzero(spread_over(evaluate(groups.exists, {}), groups.exists.axes, groups.axes))


def schedule(system: System, values: Values, end: float) -> deque[Occurrence]:
    """Up to the end. Simultaneous events go in the file's order, and the cells of one go together."""
    found: dict[tuple[float, int, int], Occurrence] = {}
    for number, jump in enumerate(system.jumps):
        for entry, given in enumerate(jump.event.at):
            for (first, every, until), cells in _timings(system.scenario, jump.event, given, values).items():
                span = min(until, end) * JUST_AFTER - first
                if span >= 0 and len(found) + span / every > limits.EVENTS:
                    message = f"events occur more often than the limit of {limits.EVENTS:,}"
                    raise InputError(message, place=jump.event.place)
                for k in range(int(span / every) + 1 if span >= 0 else 0):
                    time = first + k * every if k else first
                    key = float(f"{time:.13g}"), number, entry
                    together = np.append(found[key].cells, cells) if key in found else cells
                    found[key] = Occurrence(time, number, together)
    return deque(found[key] for key in sorted(found))


def _timings(
    scenario: Scenario, event: Event, given: Formula, values: Values
) -> dict[tuple[float, float, float], Indices]:
    """The cells by their first time, their interval and their last time."""
    axes, cells = event.groups.axes, existing_cells(event.groups)
    formulas = (item.node if item else INFINITY for item in (given, event.every, event.until))
    timings = [values(formula, axes)[cells].tolist() for formula in formulas]
    found: dict[tuple[float, float, float], list[int]] = defaultdict(list)
    for cell, first, every, until in zip(cells, *timings, strict=True):
        if event.every and not (every > 0 and until == until):
            message = f"`every` must be positive, but it is {every:g}"
            raise InputError(message + scenario.for_cell(axes, cell), place=event.every.place)
        if not first >= 0:
            message = f"time starts at 0, but this event is at {first:g}"
            raise InputError(message + scenario.for_cell(axes, cell), place=given.place)
        found[first, every, until].append(cell)
    return {timing: np.array(own) for timing, own in found.items()}
