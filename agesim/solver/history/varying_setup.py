"""Sets up the exit rates and weights of an aged compartment that vary with time or the state."""

import math

import numpy as np

from agesim.formula.derivative import derivative
from agesim.formula.separate import largest_parts, separate
from agesim.formula.traversal import substitute, walk
from agesim.formula.tree import ZERO, Node, Op, less, symbol, total
from agesim.model.symbols import STATE_KINDS, uses_age, varies
from agesim.model.system import Aged
from agesim.native.records import integers
from agesim.native.vectors import WIDTH
from agesim.numerics.fitter import Fitter
from agesim.numerics.panels import empty_panels
from agesim.numerics.routine import Routine
from agesim.scenario.checked import AGE
from agesim.solver.history.state import VaryingRates


def age_parts(aged: Aged) -> list[Node]:
    """The functions of age alone within the varying formulas. They are fitted beforehand."""
    others = ("time", "bound", *STATE_KINDS)
    return largest_parts(aged.varying_formulas, lambda node: uses_age(node) and not node.uses_kind(*others))


def _moving_switches(aged: Aged) -> list[Node]:
    """For each switch that mixes age with something that varies, a formula that jumps where it does."""
    found = []
    for node in walk(aged.varying_formulas):
        if uses_age(node) and varies(node) and not node.uses_kind("bound"):
            if node.op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR):
                found.append(node)
            elif node.op in (Op.MIN, Op.MAX, Op.ABS):
                found.append(less(node.args[0], ZERO if node.op is Op.ABS else node.args[1]))
    return found


class VaryingSetup:
    """It owns the record `rates`. `parts` fits the functions of age in it, if there are any."""

    def __init__(self, aged: Aged, signals: dict[Node, int]) -> None:
        """`signals` gives each one's place among the stepper's variables."""
        self.guards = [guard for guard in aged.guards if varies(guard.value)]
        self.routines: list[Routine] = []
        self.parts: Fitter | None = None
        self.rates = VaryingRates(
            parts=empty_panels(1, 1),
            signals=integers(list(signals.values())),
            has_weight=integers([varies(item.weight) for item in aged.integrals]),
            peaks=np.zeros(0),
            carried=empty_panels(1),
            spare=empty_panels(1),
            guard_sizes=np.zeros(len(self.guards)),
        )
        self.rates.parts.edges[1] = 1.0
        if signals:
            self._tape(aged, list(signals))

    def _tape(self, aged: Aged, signals: list[Node]) -> None:
        rates, parts = self.rates, {part: symbol("column", k) for k, part in enumerate(age_parts(aged))}

        def taped(node: Node) -> Node:
            return substitute(node, parts | aged.signals) if varies(node) else ZERO

        hazard, weights = taped(aged.varying_hazard), [taped(item.weight) for item in aged.integrals]
        stretches = [[hazard], [taped(guard.value) for guard in self.guards], weights, [hazard, *weights]]
        stretches += [[derivative(x, c) for x in nodes for c in signals] for nodes in ([hazard], weights)]
        switches = [substitute(node, aged.signals) for node in _moving_switches(aged)]
        # With unrelated factors, no two switches can cancel.
        signature = total(math.sqrt(2 + k * math.e) * node for k, node in enumerate(switches))
        probe = Routine([[signature]], [AGE, *signals])
        self.routines = [Routine(stretches, [*parts.values(), *signals]), probe]
        self.parts = Fitter(list(parts), AGE) if parts else None
        rates.machine, rates.signature = (routine.machine for routine in self.routines)
        rates.part_count, rates.has_signature = len(parts), bool(switches)
        is_product = separate(aged.varying_hazard, varies, uses_age) is not None
        rates.is_mixed = rates.has_weight.any().item() or not is_product
        rates.ends, rates.peaks = np.zeros((len(weights) + 1, WIDTH)), np.zeros(len(weights) + 1)
        slopes = np.zeros((4, len(weights), len(signals), WIDTH))
        rates.thinning_sums, rates.weight_sums, rates.thinning, rates.weighting = slopes
