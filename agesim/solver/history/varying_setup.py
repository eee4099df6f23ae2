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
from agesim.native.views import zero_lanes
from agesim.numerics.panels import empty_panels
from agesim.numerics.routine import Bindings, Routine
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


def varying_routines(aged: Aged, signals: list[Node]) -> list[Routine]:
    """The stretches that `varying_rates` names, and the signature of the moving switches; or nothing."""
    if not signals:
        return []
    parts = {part: symbol("column", k) for k, part in enumerate(age_parts(aged))}

    def taped(node: Node) -> Node:
        return substitute(node, parts | aged.signals) if varies(node) else ZERO

    hazard, weights = taped(aged.varying_hazard), [taped(item.weight) for item in aged.integrals]
    guards = [taped(guard.value) for guard in aged.guards if varies(guard.value)]
    stretches = [[hazard], guards, weights, [hazard, *weights]]
    stretches += [[derivative(x, c) for x in nodes for c in signals] for nodes in ([hazard], weights)]
    switches = [substitute(node, aged.signals) for node in _moving_switches(aged)]
    # With unrelated factors, no two switches can cancel.
    signature = total(math.sqrt(2 + k * math.e) * node for k, node in enumerate(switches))
    return [Routine(stretches, [*parts.values(), *signals]), Routine([[signature]], [AGE, *signals])]


class VaryingSetup:
    """It owns the record `rates`, for one cell."""

    def __init__(self, aged: Aged, signals: list[int], routines: list[Routine]) -> None:
        """`signals` are their places among the stepper's variables."""
        self.guards = [guard for guard in aged.guards if varies(guard.value)]
        self._routines = [routine.twin() for routine in routines]
        room = 64 if signals else 1
        self.rates = VaryingRates(
            signals=integers(signals),
            has_weight=integers([varies(item.weight) for item in aged.integrals]),
            peaks=np.zeros(0),
            carried=empty_panels(1, room),
            spare=empty_panels(1, room),
            guard_sizes=np.zeros(len(self.guards)),
        )
        if signals:
            self._equip(aged)

    def _equip(self, aged: Aged) -> None:
        rates, integrals = self.rates, len(aged.integrals)
        rates.machine, rates.signature = (routine.machine for routine in self._routines)
        rates.part_count, rates.has_signature = len(age_parts(aged)), bool(_moving_switches(aged))
        is_product = separate(aged.varying_hazard, varies, uses_age) is not None
        rates.is_mixed = rates.has_weight.any().item() or not is_product
        rates.ends, rates.peaks = zero_lanes(integrals + 1), np.zeros(integrals + 1)
        slopes = zero_lanes(4, integrals, len(rates.signals))
        rates.thinning_sums, rates.weight_sums, rates.thinning, rates.weighting = slopes

    def bind(self, bindings: Bindings) -> None:
        for routine in self._routines:
            routine.bind(bindings)
        self.rates.guard_sizes.fill(0)
