"""Sets up the exit rates and weights of an aged compartment that move with time or the state."""

import math

import numpy as np

from agesim.formula.derivative import derivative
from agesim.formula.separate import largest_parts, separate
from agesim.formula.tree import ZERO, Node, Op, less, substitute, symbol, total, walk
from agesim.model.system import Aged, moves, uses_age
from agesim.native.records import integers
from agesim.native.vectors import WIDTH
from agesim.numerics.fitter import Fitter
from agesim.numerics.panels import empty_panels
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE
from agesim.solver.radau.state import Live
from agesim.solver.variables import Variables, live_formulas


def age_parts(aged: Aged) -> list[Node]:
    """The functions of age alone within the live formulas. They are fitted beforehand."""
    return largest_parts(
        live_formulas(aged), lambda node: uses_age(node) and not (moves(node) or node.uses_kind("bound"))
    )


def _moving_switches(aged: Aged) -> list[Node]:
    """For each switch that mixes age with something that moves, a formula that jumps where it does."""
    found = []
    for node in walk(live_formulas(aged)):
        if uses_age(node) and moves(node) and not node.uses_kind("bound"):
            if node.op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR):
                found.append(node)
            elif node.op in (Op.MIN, Op.MAX, Op.ABS):
                found.append(less(node.args[0], ZERO if node.op is Op.ABS else node.args[1]))
    return found


class LiveRates:
    def __init__(self, aged: Aged, variables: Variables) -> None:
        self.guards = [guard for guard in aged.guards if moves(guard.value)]
        self.live = live = Live(
            exposure=empty_panels(1), spare=empty_panels(1), guard_sizes=np.zeros(len(self.guards))
        )
        live.has_weight = integers([moves(item.weight) for item in aged.integrals])
        self._routines: list[Routine] = []
        self.signals: list[int] = []
        self._parts: Fitter | None = None
        live.parts = empty_panels(1, 1)
        live.parts.edges[1] = 1.0
        if not aged.is_live:
            live.signals, live.peaks = integers([]), np.zeros(0)
            return
        fitted = {part: symbol("column", k) for k, part in enumerate(age_parts(aged))}
        weights = [item.weight if moves(item.weight) else ZERO for item in aged.integrals]
        hazard, weights = (
            [substitute(node, fitted | variables.signals) for node in group]
            for group in ([aged.live_hazard, *(guard.value for guard in self.guards)], weights)
        )
        signals = [
            item for item in variables.signals.values() if any(node.uses(item) for node in hazard + weights)
        ]
        slopes = [derivative(node, signal) for node in (hazard[0], *weights) for signal in signals]
        switches = _moving_switches(aged)
        signature = total(
            math.sqrt(2 + k * math.e) * variables.with_signals(node) for k, node in enumerate(switches)
        )
        self._routines = [
            Routine([hazard, weights, slopes], [*fitted.values(), *signals]),
            Routine([[signature]], [AGE, *signals]),
        ]
        self.signals = [variables.index[signal] for signal in signals]
        live.machine, live.signature = (routine.machine for routine in self._routines)
        live.signals, live.part_count = integers(self.signals), len(fitted)
        if fitted:
            self._parts = Fitter(list(fitted), AGE)
            live.parts = self._parts.panels
        live.is_mixed = live.has_weight.any().item() or separate(aged.live_hazard, moves, uses_age) is None
        live.has_signature = bool(switches)
        live.ends, live.peaks = np.zeros((len(weights) + 1, WIDTH)), np.zeros(len(weights) + 1)
        live.pulls = np.zeros((len(weights), 2 * len(signals), WIDTH))
        live.effects = live.effect_cells = np.zeros_like(live.pulls)

    def load(self, bindings: Bindings, oldest: float, tolerance: float, sliver: float) -> None:
        if self._parts:
            self._parts.fit(bindings, oldest, tolerance, sliver)
        for routine in self._routines:
            routine.bind(bindings)
        self.live.guard_sizes[:] = 0
