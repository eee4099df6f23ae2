"""Compartments whose cohorts are followed together, as those that share an age must be.

Along each characteristic their densities y obey a small system, which starts from the inflows at age 0:

    (∂/∂t + ∂/∂a) y = gain − loss · y.

Its formulas may hold three functions of age. `local` is a density. A `field` is an integral over a second
age. And where a fixed stay is over, whoever arrives moves on at once, at the rate `passing`.
At a gate, which is one age, people move in an instant: by the end of a fixed stay, or by `at_age`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from agesim.errors import Place
from agesim.formula.groups import Indexed, element, in_standard_indices
from agesim.formula.separate import Test, largest_parts
from agesim.formula.traversal import substitute, walk
from agesim.formula.tree import INFINITY, ZERO, Axes, Node, Op, array_of, less, symbol
from agesim.model.laws import Guard, Release
from agesim.model.symbols import LOCAL, SIGNAL, uses_cohort, uses_state, varies
from agesim.model.transitions import Target
from agesim.scenario.checked import AGE, Compartment

APART = "apart"  # marks a function of age that is fitted by itself, since its inverse is unbounded
# What an analysis may turn, by cell: a factor on one flow's arrivals that keep their age, under the name
# (transition, target); or a further loss, under (None, target), which discounts what comes later.
WEIGHT = "weight"

_ARITHMETIC = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.WHERE, Op.SUM)


class Counted(IntEnum):
    """Who a tally counts."""

    OVER_AGES = 0  # the integral of its body
    BEFORE_GATE = 1  # the density as it comes to an age
    AT_GATE = 2  # the same, once the fixed stays of that age have ended
    RELEASED = 3  # those whom a fixed stay ends for: at its gate, or beyond


class Tally(NamedTuple):
    """A measure of a clock."""

    symbol: Node
    axes: Axes
    counted: Counted
    body: Node  # ZERO for a density at one age
    owner: Target  # it vanishes with this cell, if it does with any one
    age: Node = ZERO


class AgeField(NamedTuple):
    """field(a) = ∫ kernel(a, b) body(b) db. The kernel's b is OTHER_AGE, and the body's is AGE."""

    axes: Axes
    kernel: Node
    body: Node
    owner: Target
    place: Place


@dataclass(frozen=True, eq=False)
class Member:
    """The formulas are in its own axes."""

    compartment: Compartment
    longest_stay: Node
    loss: Node  # per head
    gain: Node  # without `released`
    released: Node  # what arrives of those who are `passing`
    taken: Node  # the fraction that leaves at a gate of AGE
    brought: Node  # what arrives there
    guards: tuple[Guard, ...]

    @property
    def name(self) -> str:
        return self.compartment.name

    @property
    def axes(self) -> Axes:
        return self.compartment.axes


class GateExit(NamedTuple):
    """A flow at a gate takes its part of what a tally counts there."""

    release: Release
    tally: Node  # by the flow's cell


@dataclass(frozen=True, eq=False)
class Clock:
    members: tuple[Member, ...]
    tallies: tuple[Tally, ...]  # they begin with the head counts
    fields: dict[int, AgeField]
    gates: tuple[Indexed, ...]  # the ages of `at_age`
    exits: tuple[GateExit, ...]
    kernels: tuple[Guard, ...]  # of AGE and OTHER_AGE
    nonlinear: Place | None  # of a flow that is not linear in the densities, which point masses must be

    @property
    def names(self) -> list[str]:
        return [item.name for item in self.members]

    def is_read(self, name: str) -> bool:
        """Whether a rate or a field takes this member's density."""
        nodes = (*(item.loss for item in self.members), *(item.body for item in self.fields.values()))
        return any((LOCAL, name) in node.symbols for node in nodes)

    def may_multiply(self, member: Member) -> bool:
        """Whether infection within a cohort may make many of ever so few."""
        read = {name for item in self.members for kind, name in item.loss.symbols if kind == LOCAL}
        infected = {item.name for item in self.members if item.compartment.infected}
        return member.name in read or (member.name in infected and bool(read & infected))

    @cached_property
    def formulas(self) -> list[Node]:
        """All that is evaluated along a characteristic."""
        own = [x for item in self.members for x in (item.loss, item.gain, item.released)]
        guards = [guard.value for item in self.members for guard in item.guards]
        return [*own, *guards, *(x.body for x in self.tallies), *(x.body for x in self.fields.values())]

    @cached_property
    def signals(self) -> list[Node]:
        """The largest parts of its formulas that vary and use no age."""
        gates = [x for item in self.members for x in (item.taken, item.brought)]

        def varies_alone(node: Node) -> bool:
            if node.uses_kind(WEIGHT):
                return _is_variable(node)
            return varies(node) and not node.uses_kind("age", "bound")

        return smallest_arrays([*self.formulas, *gates], varies_alone)

    @cached_property
    def moving_switches(self) -> list[Node]:
        """For each switch that mixes age with something that varies, a formula that jumps where it does."""
        mixed = (x for x in walk(self.formulas) if x.uses(AGE) and varies(x))
        jumps = (_jump_of(x) for x in mixed if not (uses_cohort(x) or x.uses_kind("bound")))
        return list(dict.fromkeys(filter(None, jumps)))

    @cached_property
    def signal_families(self) -> dict[Node, Node]:
        """Those in standard indices, each with the variable that holds it. A count is its own."""
        standard = (in_standard_indices([node]).nodes[0] for node in self.signals)
        return {x: x if _is_variable(x) else element(symbol(SIGNAL, x), x.axes) for x in standard}


def _jump_of(node: Node) -> Node | None:
    if node.op in (Op.MIN, Op.MAX, Op.ABS):
        return less(node.args[0], ZERO if node.op is Op.ABS else node.args[1])
    return node if node.op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR) else None


def _is_variable(node: Node) -> bool:
    return array_of(node).op is Op.SYMBOL and (uses_state(node) or node.uses_kind(WEIGHT))


def smallest_arrays(roots: Iterable[Node], wanted: Test) -> list[Node]:
    """The largest parts that pass the test; but a matrix times such a part is left a product."""

    def is_whole(node: Node) -> bool:
        is_widened = all(len(arg.axes) < len(node.axes) for arg in node.args if wanted(arg))
        return wanted(node) and not (node.op in _ARITHMETIC and is_widened and any(map(wanted, node.args)))

    return largest_parts(roots, is_whole)


def is_of_age_alone(node: Node) -> bool:
    others = node.uses_kind(APART, WEIGHT, "bound") or varies(node) or uses_cohort(node)
    return node is not AGE and node.uses(AGE) and not others


def within_stay(root: Node, end: Node) -> Node:
    """Beyond a compartment's stay its rates may be anything, but the clock's ages go on."""
    parts = smallest_arrays([root], is_of_age_alone) if end is not INFINITY else []
    return substitute(root, {part: less(AGE, end) * part for part in parts})
