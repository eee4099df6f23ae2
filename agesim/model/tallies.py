"""Collects the measures and the fields of the compartments that are on clocks. Equal ones are shared."""

from collections.abc import Collection, Iterable, Mapping

from agesim.errors import Place
from agesim.formula.groups import at, element, in_standard_indices
from agesim.formula.separate import linear_terms
from agesim.formula.traversal import rewrite, substitute, walk
from agesim.formula.tree import ONE, ZERO, Axes, Node, Op, make, symbol
from agesim.model.clock import AgeField, Counted, Tally
from agesim.model.symbols import FIELD, LOCAL, MEASURE, local, passing
from agesim.model.transitions import Target
from agesim.scenario.checked import AGE, count

Clocks = frozenset[frozenset[str]]  # the compartments of each


class NeedsClock(Exception):
    """These compartments turn out to need following together, so the equations must be built anew."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)


def joined_clocks(clocks: Clocks, names: frozenset[str]) -> Clocks:
    touched = {own for own in clocks if own & names}
    return clocks - touched | {names.union(*touched)}


def is_local(node: Node) -> bool:
    return node.op is Op.APPLY and node.label[0] == LOCAL


def at_no_density(body: Node) -> Node:
    return rewrite(body, lambda node: ZERO if is_local(node) else None)


def is_linear(body: Node) -> bool:
    terms = linear_terms(body, is_local, lambda node: node.uses_kind(LOCAL))
    return terms is not None or _is_linear_in_sums(body)


def _is_linear_in_sums(body: Node) -> bool:
    opened = rewrite(body, lambda x: x.args[0] if x.op is Op.SUM and x.uses_kind(LOCAL) else None)
    return opened is not body and is_linear(opened)


class Tallies:
    """Those that are only `varying` each have a clock too, but unlike the `shared` they keep a survival."""

    def __init__(
        self, clocks: Clocks, varying: Collection[str], axes: Mapping[str, Axes], infected: Collection[str]
    ) -> None:
        self._infected = infected
        self.bodies: list[Node] = []  # of tallies and fields, each time that one is asked for
        self.shared = {name: own for own in clocks for name in own}
        self.clock_of = self.shared | {name: frozenset([name]) for name in varying}
        self._tallies: dict[tuple[Counted, Node, Node, Node], Tally] = {}
        self._fields: dict[tuple[Node, Node], AgeField] = {}
        for name in (name for name in axes if name in self.clock_of):
            body, whole = local(name, axes[name]), Target(name, axes[name])
            tally = Tally(count(name), axes[name], Counted.OVER_AGES, body, whole)
            (standard,) = in_standard_indices([body]).nodes
            self._tallies[Counted.OVER_AGES, standard, ZERO, standard] = tally
        self._axes = axes

    def require_one_clock(self, names: Collection[str]) -> None:
        if not self.shared.get(next(iter(names)), frozenset()).issuperset(names):
            raise NeedsClock(names)

    def of_clock(self, names: Collection[str]) -> tuple[Tally, ...]:
        return tuple(item for item in self._tallies.values() if item.owner.compartment in names)

    def fields_of(self, names: Collection[str]) -> dict[int, AgeField]:
        return {k: x for k, x in enumerate(self._fields.values()) if x.owner.compartment in names}

    def over_ages(self, body: Node) -> Node:
        """The body is in AGE, and vanishes with the densities."""
        self.bodies.append(body)
        if is_local(body):
            return element(count(body.label[1]), self._axes[body.label[1]], body.args[1:])
        return ZERO if body is ZERO else self._tally(Counted.OVER_AGES, body, ZERO, body)

    def at_gate(self, counted: Counted, source: Target, age: Node) -> Node:
        return self._tally(counted, local(*source), age, ZERO)

    def released(self, source: Target, beside: Node) -> Node:
        """Those whom a stay's end releases, and the integral of a further body."""
        return self._tally(Counted.RELEASED, local(*source), ZERO, passing(*source) + beside)

    def _tally(self, counted: Counted, given: Node, age: Node, body: Node) -> Node:
        """Its owner is among the densities in `given`."""
        standard = in_standard_indices([given, age, body])
        given, age, body = standard.nodes
        if (key := (counted, given, age, body)) not in self._tallies:
            owner = self._owner(given)
            name = symbol(MEASURE, (owner.compartment, "tally", len(self._tallies)))
            self._tallies[key] = Tally(name, standard.axes, counted, body, owner, age)
        return standard.element(self._tallies[key].symbol)

    def field(self, kernel: Node, body: Node, place: Place) -> Node:
        self.bodies.append(body)
        standard = in_standard_indices([kernel, body])
        kernel, body = standard.nodes
        self._fields.setdefault(
            (kernel, body), AgeField(standard.axes, kernel, body, self._owner(body), place)
        )
        number = list(self._fields).index((kernel, body))
        return make(Op.APPLY, AGE, *standard.positions.values(), label=(FIELD, number))

    def _owner(self, body: Node) -> Target:
        """The first density without which the body is zero, or else one that is likely to be there."""
        densities = [node for node in walk([body]) if is_local(node)]
        own = min(
            densities,
            key=lambda x: (substitute(body, {x: ZERO}) is not ZERO) * (1 + (x.label[1] in self._infected)),
        )
        summed = {index: ONE for index in own.axes if index not in body.axes}
        return Target(own.label[1], at(own, summed).args[1:])
