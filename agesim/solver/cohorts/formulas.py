"""A clock's formulas on tapes. That of the legs has the stages as one more axis, so one run serves all."""

import itertools
from collections.abc import Collection, Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from agesim.formula.derivative import derivative
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Index, Indexed, cells_of, element, in_standard_indices
from agesim.formula.traversal import rewrite, substitute, walk
from agesim.formula.tree import ONE, ZERO, Axes, Node, Op, array_of, make, symbol
from agesim.model.clock import APART, Clock, Member, is_of_age_alone, smallest_arrays
from agesim.model.laws import Guard
from agesim.model.measures import SWITCHES
from agesim.model.symbols import FIELD, LOCAL, PASSING, local, uses_cohort, uses_state, varies
from agesim.model.transitions import Target
from agesim.numerics.aliases import Indices
from agesim.numerics.routine import Routine
from agesim.scenario.checked import AGE
from agesim.solver.cohorts.state import CohortTape, Effect
from agesim.solver.radau.tableau import STAGES

_STAGE = Index(rank=2**31, primes=0, grouping="stage", size=STAGES).node
_KINDS = ("ages", "signals", "locals", "passing", "parts", "fields")
_WAY = symbol("change", "way")
_UNSIGNED = (Op.ADD, Op.MULTIPLY, Op.DIVIDE, Op.MAX, Op.APPLY)
Stretches = list[list[Indexed]]
_NEGATIVE_BODY = "what this flow sums over the other age is negative"


class LaidOut(NamedTuple):
    routine: Routine
    registers: dict[str, int]  # where each kind of variable begins

    def on_own_machine(self) -> tuple[Routine, CohortTape]:
        twin = self.routine.twin()
        return twin, CohortTape(machine=twin.machine, **self.registers)


class ClockFormulas:
    """`parts` are its functions of age alone, in standard indices. They are fitted beforehand.

    Threads share it, so each runs its own twin of a routine.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock, sizes = clock, [cells_of(item.axes) for item in clock.members]
        self.cell_count = sum(sizes)
        self.cells = dict(
            zip(clock.names, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )
        guards = [guard for item in clock.members for guard in item.guards]
        self.fixed_guards = [x for x in guards if not (varies(x.value) or uses_cohort(x.value))]
        guards = [x for x in guards if x not in self.fixed_guards]
        guards += [Guard(x.body, _NEGATIVE_BODY, x.place) for x in clock.fields.values()]
        signs = [Guard(_without_people(x.value), x.fault, x.place) for x in guards]
        self.guards = [x for x in signs if x.value is not ONE]
        self.bodies = [Indexed(x.body, x.axes) for x in clock.tallies]
        self.bodies += [Indexed(x.body, x.axes) for x in clock.fields.values()]
        rates = [x for item in clock.members for x in (item.loss, item.gain, item.released)]
        taped = [*rates, *(x.node for x in self.bodies), *(x.value for x in self.guards)]
        self._given_parts = set(found := smallest_arrays(taped, is_of_age_alone))
        self.parts = list(dict.fromkeys(in_standard_indices([node]).nodes[0] for node in found))
        self.order, self.is_direct = _solving_order(clock.members)
        self._families: dict[str, dict[Any, Axes]] = {
            "ages": {AGE: ()},
            "signals": {node: node.axes for node in clock.signal_families},
            "locals": {item.name: item.axes for item in clock.members},
            "passing": {item.name: item.axes for item in clock.members},
            "parts": {node: node.axes for node in self.parts},
            "fields": {number: item.axes for number, item in clock.fields.items()},
        }

    @property
    def has_rough_guards(self) -> bool:
        nodes = walk([guard.value for guard in self.guards])
        return any(uses_cohort(x) or (x.op in SWITCHES and uses_state(x)) for x in nodes)

    def cells_at(self, target: Target, over: Axes) -> Indices:
        axes = next(item.axes for item in self.clock.members if item.name == target.compartment)
        return self.cells[target.compartment][cell_numbers(axes, target.positions, over)]

    @cached_property
    def leg_tape(self) -> LaidOut:
        stretches = [
            [Indexed(x, item.axes) for x in (item.loss, item.gain + item.released)] for item in self.order
        ]
        guards = [Indexed(rewrite(x.value, _at_least_zero), x.value.axes) for x in self.guards]
        return self._tape([*stretches, self.bodies, guards], (_STAGE,), _KINDS)

    @cached_property
    def tangents(self) -> tuple[Routine, Routine]:
        """Along a life, the densities' rates of change and the bodies; and at a gate, as on its tape."""
        change = [
            Indexed(x.gain + x.released - x.loss * local(x.name, x.axes), x.axes) for x in self.clock.members
        ]
        along = self._with_tangents([change, self.bodies], (*_KINDS[:4], "fields"))
        return along, self._with_tangents(self._of_gates(), _KINDS[:4])

    def _with_tangents(self, given: Stretches, kinds: Sequence[str]) -> Routine:
        """It takes the variables and then their changes. It gives the formulas and then theirs."""
        stretches, variables = self._in_variables(given, (), kinds)
        changing = [x for kind in kinds[1:] for x in variables[kind]]
        changes = {array_of(x): symbol("change", array_of(x)) for x in changing}

        def moved(node: Node) -> Node | None:
            return node + _WAY * substitute(node, changes) if array_of(node) in changes else None

        formulas = list(itertools.chain(*stretches))
        slopes = [
            Indexed(substitute(derivative(rewrite(x, moved), _WAY), {_WAY: ZERO}), axes)
            for x, axes in formulas
        ]
        arguments = [*itertools.chain(*variables.values()), *(substitute(x, changes) for x in changing)]
        return Routine([formulas + slopes], arguments)

    @cached_property
    def gate_tape(self) -> LaidOut:
        return self._tape(self._of_gates(), (), _KINDS[:4])

    @cached_property
    def switch_tape(self) -> LaidOut:
        return self._tape([[Indexed(node, node.axes) for node in self.clock.moving_switches]], (), _KINDS[:2])

    def effect_of(self, family: Node) -> Effect:
        """Of a family of signals."""
        own = {x: _WAY for x in self.clock.signals if in_standard_indices([x]).nodes[0] is family}
        member, *others = self.clock.members
        rest = [member.gain, member.released, member.taken, member.brought]
        is_alone = not (others or uses_cohort(member.loss)) and all(node is ZERO for node in rest)
        if not is_alone or any(substitute(x.node, own).uses(_WAY) for x in self.bodies):
            return Effect.OTHER
        if any(substitute(node, own).uses(_WAY) for node in self.clock.moving_switches):
            return Effect.OTHER
        return (
            Effect.COMMON_LOSS if derivative(substitute(member.loss, own), _WAY) is ONE else Effect.THINNING
        )

    def is_unsigned(self, body: Node, signed: Collection[Node]) -> bool:
        """Whether it is made of densities and of parts that are not `signed`, without a difference."""

        def is_leaf(node: Node) -> bool:
            return (
                node in self._given_parts or node is AGE or (node.op is Op.APPLY and node.label[0] != APART)
            )

        def keeps_sign(node: Node) -> bool:
            if node in self._given_parts:
                return in_standard_indices([node]).nodes[0] not in signed
            if node.op is Op.NUMBER:
                return bool(node.label >= 0)
            return node is AGE or (
                node.op in _UNSIGNED and not (node.op is Op.APPLY and node.label[0] == FIELD)
            )

        return all(map(keeps_sign, walk([body], is_leaf)))

    def _of_gates(self) -> Stretches:
        def by_member(name: str) -> list[Indexed]:
            return [Indexed(getattr(item, name), item.axes) for item in self.clock.members]

        return [by_member("released"), by_member("taken") + by_member("brought")]

    def _tape(self, given: Stretches, stage: Axes, kinds: Sequence[str]) -> LaidOut:
        formulas, variables = self._in_variables(given, stage, kinds)
        routine = Routine(formulas, list(itertools.chain(*variables.values())))
        sizes = (sum(cells_of(x.axes) for x in own) for own in variables.values())
        firsts = itertools.accumulate(sizes, initial=routine.tape.scopes[0].variables[0])
        return LaidOut(routine, dict(zip(kinds, firsts, strict=False)))

    def _in_variables(
        self, stretches: Stretches, stage: Axes, kinds: Sequence[str]
    ) -> tuple[Stretches, dict[str, list[Node]]]:
        """The formulas in the variables of a tape, and those by kind."""

        def variable(kind: str, key: Hashable, positions: Sequence[Node]) -> Node:
            return element(symbol(kind, key), (*self._families[kind][key], *stage), (*positions, *stage))

        def replaced(node: Node) -> Node | None:
            if node in signals or ("parts" in kinds and node in self._given_parts):
                (standard,), positions = in_standard_indices([node])
                return variable("signals" if node in signals else "parts", standard, list(positions.values()))
            if node.op is not Op.APPLY:
                return variable("ages", AGE, ()) if node is AGE else None
            if node.label[0] == APART:
                return rewrite(node.args[0], replaced)
            kind = {LOCAL: "locals", PASSING: "passing", FIELD: "fields"}[node.label[0]]
            return variable(kind, node.label[1], node.args[1:])

        signals = set(self.clock.signals)
        variables = {kind: [variable(kind, *item) for item in self._families[kind].items()] for kind in kinds}
        formulas = [[Indexed(rewrite(x, replaced), (*axes, *stage)) for x, axes in own] for own in stretches]
        return formulas, variables


formulas_of = lru_cache(maxsize=8)(ClockFormulas)  # a run, its replay and the lives at rest share them


def _solving_order(members: Sequence[Member]) -> tuple[list[Member], bool]:
    """Each after those that it takes from, as far as possible; and whether that is so for all."""
    needs = {
        item: {
            name
            for x in (item.loss, item.gain, item.released)
            for kind, name in x.symbols
            if kind in (LOCAL, PASSING)
        }
        for item in members
    }
    order, is_direct = list[Member](), True
    while needs:
        order.append(first := min(needs, key=lambda item: len(needs[item])))
        is_direct &= not needs.pop(first)
        for names in needs.values():
            names.discard(first.name)
    return order, is_direct


def _without_people(node: Node) -> Node:
    """Densities, fields and their sums cannot change a product's sign."""

    def dropped(item: Node) -> Node | None:
        if item.op in (Op.MULTIPLY, Op.DIVIDE):
            return None
        return ONE if _counts_people(item) else item

    return rewrite(node, dropped)


def _counts_people(node: Node) -> bool:
    if node.op is Op.ADD:
        return all(map(_counts_people, node.args))
    return node.op is Op.APPLY and node.label[0] in (LOCAL, FIELD)


def _at_least_zero(node: Node) -> Node | None:
    """Where a density or a field is nearly zero, its polynomials dip below. That is no fault of a rate."""
    return make(Op.MAX, node, 0) if node.op is Op.APPLY and node.label[0] in (LOCAL, FIELD) else None
