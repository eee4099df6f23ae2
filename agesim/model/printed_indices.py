"""Formulas with all their indices in sight: every name has its brackets, and every `@` is a sum."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from agesim.formula.groups import index_and_shift, index_of
from agesim.formula.parse import Binding, Call, Chain, Label, Name, Number, Prefix, Syntax, parts
from agesim.formula.tokens import without_primes
from agesim.formula.tree import Node
from agesim.model.printed_terms import call, chained, product, with_parts
from agesim.scenario.checked import Scenario
from agesim.scenario.tables.labels import find_label

Shifted = tuple[str, int]  # an index, and what is added to it


def shifted(index: str, shift: int) -> Syntax:
    if not shift:
        return Name(index)
    return Chain(("+" if shift > 0 else "-",), (Name(index), Number(float(abs(shift)))))


def unused_index(index: str, taken: Collection[str]) -> str:
    """With as few more primes as can be."""
    return next(name for primes in itertools.count() if (name := index + "'" * primes) not in taken)


class Indices:
    """`shadowed` are arguments and variables of integration: outside brackets, they hide other names."""

    def __init__(self, scenario: Scenario, shadowed: Collection[str] = ()) -> None:
        self.scenario, self.shadowed = scenario, shadowed

    def declared(self, name: str) -> Name:
        return Name(name, subscripts=tuple(Name(index_of(axis).name) for axis in self.scenario.axes_of(name)))

    def element(self, name: str, positions: Iterable[Node]) -> Name:
        return Name(name, subscripts=tuple(map(self.position, positions, self.scenario.axes_of(name))))

    def position(self, position: Node, axis: Node) -> Syntax:
        index, shift = index_and_shift(position)
        return self.group(axis, shift - 1) if index is None else shifted(index_of(index).name, shift)

    def group(self, axis: Node, offset: int) -> Syntax:
        grouping = self.scenario.groups[index_of(axis).grouping]
        return Number(offset + 1.0) if grouping.is_numbered else Label(grouping.labels[offset])

    def written_out(self, syntax: Syntax) -> Syntax:
        if not self.scenario.groups:
            return syntax
        syntax = with_parts(syntax, self._within(syntax).written_out)
        if isinstance(syntax, Chain) and "@" in syntax.operators:
            return self._without_matrix_products(syntax)
        if isinstance(syntax, Call) and self.is_built_in(syntax, "sum") and not syntax.arguments[1:]:
            return self.summed(syntax.arguments[0], self.free(syntax.arguments[0]))
        if isinstance(syntax, Name | Call) and not syntax.subscripts and self.is_own(syntax):
            return replace(syntax, subscripts=self.declared(syntax.name).subscripts)
        return syntax

    def summed(self, body: Syntax, indices: Iterable[str]) -> Syntax:
        names = list(map(Name, indices))
        return call("sum", body, *names) if names else body

    def free(self, syntax: Syntax) -> list[str]:
        """Of a formula that is written out, in the order of the groupings."""
        ranks = {name: rank for rank, name in enumerate(self.scenario.groups)}
        if not ranks:
            return []
        return sorted(self._free(syntax), key=lambda index: (ranks[without_primes(index)], index))

    def at(self, syntax: Syntax, changes: Mapping[str, Shifted]) -> Syntax:
        """With other indices for its free ones, all at once."""
        changes = {index: new for index, new in changes.items() if new != (index, 0)}
        if not changes:
            return syntax
        if bound := self.bound(syntax):
            return self._under_binding(syntax, bound, changes)
        if isinstance(syntax, Name) and self._is_index(syntax):
            return shifted(*changes.get(syntax.name, (syntax.name, 0)))
        if isinstance(syntax, Chain) and any(isinstance(part, Label) for part in syntax.operands):
            syntax = self._with_positions_for_labels(syntax, changes)
        syntax = with_parts(syntax, lambda part: self._within(syntax).at(part, changes))
        if isinstance(syntax, Name | Call):
            return replace(syntax, subscripts=tuple(self._moved(x, changes) for x in syntax.subscripts))
        return syntax

    def index_in(self, subscript: Syntax) -> Shifted | None:
        match subscript:
            case Name() if without_primes(subscript.name) in self.scenario.groups:
                return subscript.name, 0
            case Chain() if subscript.binding is Binding.SUM:
                index, shift = None, 0
                for sign, part in zip(("+", *subscript.operators), subscript.operands, strict=True):
                    if inner := self.index_in(part):
                        index, shift = inner[0], shift + inner[1]
                    elif (value := _whole_number(part)) is not None:
                        shift += value if sign == "+" else -value
                return (index, shift) if index else None
        return None

    def bound(self, syntax: Syntax) -> list[str]:
        """The indices that this very call does away with."""
        if self.is_built_in(syntax, "sum"):
            return [part.name for part in parts(syntax)[1:] if isinstance(part, Name)]
        if self.is_built_in(syntax, "spectral_radius"):
            inner = self.free(parts(syntax)[0])
            return [x for x in inner if sum(without_primes(y) == without_primes(x) for y in inner) > 1]
        return []

    def is_built_in(self, syntax: Syntax, name: str) -> bool:
        return isinstance(syntax, Call) and syntax.name == name and not self.is_own(syntax)

    def is_own(self, use: Name | Call) -> bool:
        """A name that cannot be called, such as a parameter `min`, leaves the built-in function in force."""
        scenario, name = self.scenario, use.name
        if name in self.shadowed or isinstance(use, Name):
            return name not in self.shadowed
        if name in scenario.compartments:
            return scenario.compartments[name].aged and len(use.arguments) == 1
        return name in scenario.definitions and bool(scenario.definitions[name].arguments)

    def _within(self, syntax: Syntax) -> "Indices":
        if self.is_built_in(syntax, "integral") and isinstance(name := (*parts(syntax), None)[1], Name):
            return Indices(self.scenario, {*self.shadowed, name.name})
        return self

    def _is_index(self, name: Name) -> bool:
        is_index = without_primes(name.name) in self.scenario.groups
        return is_index and not name.subscripts and name.name not in self.shadowed

    def _free(self, syntax: Syntax) -> set[str]:
        if isinstance(syntax, Name) and self._is_index(syntax):
            return {syntax.name}
        found = set[str]().union(*map(self._within(syntax)._free, parts(syntax)))
        if isinstance(syntax, Name | Call):
            found |= {position[0] for x in syntax.subscripts if (position := self.index_in(x))}
        return found.difference(self.bound(syntax))

    def _moved(self, subscript: Syntax, changes: Mapping[str, Shifted]) -> Syntax:
        if not (position := self.index_in(subscript)) or position[0] not in changes:
            return subscript
        index, shift = changes[position[0]]
        return shifted(index, shift + position[1])

    def _under_binding(self, syntax: Syntax, bound: list[str], changes: Mapping[str, Shifted]) -> Syntax:
        """A summed index gives way to one that comes in from outside."""
        inner = {index: changes.get(index, (index, 0)) for index in self._free(syntax)}
        incoming = {index for index, _ in inner.values()}
        for index in (index for index in bound if index in incoming):
            taken = {*bound, *(name for name, _ in inner.values())}
            inner[index] = unused_index(index, taken), 0
        return with_parts(syntax, lambda part: self.at(part, inner))

    def _with_positions_for_labels(self, chain: Chain, changes: Mapping[str, Shifted]) -> Chain:
        """`age - 1 == "child"` would be hard to read."""
        moved = [index for index in self._free(chain) if changes.get(index, (index, 0))[1]]
        labels = self.scenario.groups[without_primes(moved[0])].labels if moved else ()

        def position(part: Syntax) -> Syntax:
            offset = find_label(part.text, labels) if isinstance(part, Label) else None
            return part if offset is None else Number(offset + 1.0)

        return replace(chain, operands=tuple(map(position, chain.operands)))

    def _without_matrix_products(self, chain: Chain) -> Syntax:
        operators, operands = list[str](), [chain.operands[0]]
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True):
            if operator == "@":
                operators, operands = self._matrix_product(operators, operands, operand)
            else:
                operators, operands = [*operators, operator], [*operands, operand]
        return chained(operators, operands)

    def _matrix_product(
        self, operators: list[str], factors: list[Syntax], vector: Syntax
    ) -> tuple[list[str], list[Syntax]]:
        """The factors before the matrix stay in front of the sum."""
        primed = [index for index in self.free(chained(operators, factors)) if index.endswith("'")]
        first = next((k for k, x in enumerate(factors) if self._free(x).intersection(primed)), 0)
        first = 0 if operators[first - 1 : first] == ["/"] else first
        vector = self.at(vector, {without_primes(index): (index, 0) for index in primed})
        body = product(chained(operators[first:], factors[first:]), vector)
        return operators[:first], [*factors[:first], self.summed(body, primed)]


def _whole_number(syntax: Syntax) -> int | None:
    if isinstance(syntax, Prefix) and (value := _whole_number(syntax.operand)) is not None:
        return -value if syntax.operator == "-" else value
    return int(syntax.value) if isinstance(syntax, Number) else None
