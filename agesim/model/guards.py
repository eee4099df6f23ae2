"""What must hold of rates and shares: of the parameters before a run, and of the state during it."""

from agesim.errors import Place
from agesim.formula.groups import summed
from agesim.formula.separate import split_factor
from agesim.formula.sums import written_out
from agesim.formula.traversal import rewrite
from agesim.formula.tree import INFINITY, ONE, Node, Op, array_of, less, make, total
from agesim.model.held_tables import finite_integrals
from agesim.model.laws import Guard, Requirement
from agesim.model.symbols import uses_age, varies
from agesim.model.transitions import Target, Transition
from agesim.scenario.checked import COUNT, Scenario
from agesim.scenario.moves import SHARE_TOLERANCE


class Guards:
    """`by_source` holds those that use the age in a compartment, and under None the others that vary."""

    def __init__(self, scenario: Scenario) -> None:
        aged = (name for name, compartment in scenario.compartments.items() if compartment.aged)
        self.by_source: dict[str | None, dict[Node, Guard]] = {name: {} for name in (None, *aged)}
        self.requirements = [item.wherever(ONE) for item in finite_integrals(scenario)]

    def require(self, row: Transition, *requirements: Requirement) -> None:
        self.requirements += [item.wherever(row.groups.exists) for item in requirements]

    def not_negative(self, row: Transition, value: Node, fault: str, place: Place) -> None:
        whole, value = value, _without_counts(value)
        if uses_age(value):
            self._add(row.source, [_by_source(row, value)], fault, place)
        elif varies(value):
            self._add(None, _with_fewest_axes(row.groups.exists * value), fault, place)
        else:
            fault = f"{fault}: it {'is' if value is whole else 'has the factor'}"
            self.require(row, Requirement(make(Op.LESS_EQUAL, 0, value), value, fault, place))
            is_finite = less(value, INFINITY)
            self.require(row, Requirement(is_finite, value, "this must be finite, but it is", place))

    def at_most_one(self, row: Transition, value: Node, fault: str, place: Place) -> None:
        if varies(value):
            self.not_negative(row, 1 - value, fault, place)
        else:
            self.require(row, Requirement(make(Op.LESS_EQUAL, value, 1), value, f"{fault}: it is", place))

    def shares(self, row: Transition, fractions: dict[Target, Node]) -> None:
        if all(fraction.op is Op.NUMBER for fraction in fractions.values()):
            return
        for target, share in row.shares.items():
            self.not_negative(row, fractions[target], "this share is negative", share.place)
        whole, place = total(fractions.values()), next(iter(row.shares.values())).place
        if uses_age(whole) or varies(whole):
            self.not_negative(row, 1 + SHARE_TOLERANCE - whole, "these shares sum to more than 1", place)
            self.not_negative(row, whole - (1 - SHARE_TOLERANCE), "these shares sum to less than 1", place)
        else:
            holds = less(make(Op.ABS, whole - 1), SHARE_TOLERANCE)
            self.require(row, Requirement(holds, whole, "these shares do not sum to 1, but to", place))

    def _add(self, source: str | None, values: list[Node], fault: str, place: Place) -> None:
        for value in values:
            self.by_source[source].setdefault(value, Guard(value, fault, place))


def _without_counts(node: Node) -> Node:
    """Counts cannot change a product's sign. Without them a negative rate shows however few there are."""

    def dropped(item: Node) -> Node | None:
        if item.op in (Op.MULTIPLY, Op.DIVIDE):
            return None
        return ONE if array_of(item).op is Op.SYMBOL and array_of(item).label[0] == COUNT else item

    return rewrite(node, dropped)


def _by_source(row: Transition, value: Node) -> Node:
    """Where several cells of a flow leave one of its source, only their negative parts are added up."""
    value = make(Op.MIN, value, 0) if row.leaving.others else value
    return written_out(row.leaving.total(row.groups.exists * value), uses_age)


def _with_fewest_axes(value: Node) -> list[Node]:
    """A constant matrix times something that varies needs only the signs that the matrix has."""
    factor, rest = split_factor(value, varies)
    if not (extra := [axis for axis in factor.axes if axis not in rest.axes]):
        return [value]
    return [summed(make(side, factor, 0), extra) * rest for side in (Op.MAX, Op.MIN)]
