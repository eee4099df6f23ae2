"""Turns what formulas say of densities into integrals and point delays that the solver can carry."""

from collections.abc import Callable, Collection

from agesim.formula.groups import at, element, index_of, placement, summed
from agesim.formula.separate import largest_parts, linear_terms, separate, split_factor
from agesim.formula.sums import written_out
from agesim.formula.traversal import rebuild, rewrite, substitute, walk
from agesim.formula.tree import (
    COMPARISONS,
    INDEX,
    INFINITY,
    ONE,
    ZERO,
    Axes,
    Node,
    Op,
    integral,
    make,
    number,
    symbol,
    total,
    where,
)
from agesim.model.clock import Counted, within_stay
from agesim.model.symbols import MEASURE, inflow, local, varies
from agesim.model.system import Integral, PointDelay
from agesim.model.tallies import Tallies
from agesim.model.transitions import Target
from agesim.scenario.checked import AGE, DENSITY, PARAMETER, count

SWITCHES = (*COMPARISONS, Op.MIN, Op.MAX, Op.ABS, Op.FLOOR, Op.CURVE)
_MOST_KERNELS = 200
_MOST_CASES = 8  # conditions within one switch; each doubles the formula


class Unsupported(Exception):
    """Holds a message and a hint; the caller knows the place."""


def holds_density(node: Node) -> bool:
    return node.uses_kind(DENSITY)


def is_density(node: Node) -> bool:
    return node.op is Op.APPLY and node.label[0] == DENSITY


def is_between(age: Node, low: Node, high: Node) -> Node:
    """1 within an integral's limits, and −1 if they are the wrong way round."""
    return make(Op.LESS_EQUAL, low, age) - (ZERO if high is INFINITY else make(Op.LESS_EQUAL, high, age))


def with_fixed_switch_points(root: Node, age: Node) -> Node:
    """Write a > where(t < 10, 5, 3) as where(t < 10, a > 5, a > 3), so that its switch points stay put."""

    def is_condition(node: Node) -> bool:
        return node.op in COMPARISONS and varies(node) and not node.uses(age)

    def by_cases(node: Node) -> Node | None:
        if not (node.uses(age) and varies(node)):
            return node
        if node.op not in SWITCHES:
            return None
        node = rebuild(node, (rewrite(arg, by_cases) for arg in node.args))
        conditions = largest_parts([node], is_condition)
        if not 0 < len(conditions) <= _MOST_CASES:
            if node.op is not Op.CURVE:
                return node
            raise Unsupported(
                "the argument of a table here mixes age with time or with the state",
                "Give it an age or a time, as in beta(a) * season(t).",
            )
        cases = (rewrite(substitute(node, {conditions[0]: value}), by_cases) for value in (ONE, ZERO))
        return where(conditions[0], *cases)

    return rewrite(root, by_cases)


class Measures:
    """Collects the integrals and point delays of all aged compartments. Equal ones are shared."""

    def __init__(
        self, stays: dict[str, Node], longest_stays: dict[str, Node], axes: dict[str, Axes], tallies: Tallies
    ) -> None:
        self.stays, self.longest_stays, self.axes, self.tallies = stays, longest_stays, axes, tallies
        self._integrals = {name: {stay: count(name)} for name, stay in stays.items()}
        self._delays: dict[str, dict[tuple[Node, Node], Node]] = {name: {} for name in stays}

    def integrals(self, name: str) -> tuple[Integral, ...]:
        return tuple(Integral(found, weight) for weight, found in self._integrals[name].items())

    def delays(self, name: str) -> tuple[PointDelay, ...]:
        return tuple(PointDelay(found, age, weight) for (age, weight), found in self._delays[name].items())

    def delay(self, name: str, age: Node, weight: Node) -> Node:
        """In the compartment's own axes."""
        delays = self._delays[name]
        measure = delays.setdefault((age, weight), symbol(MEASURE, (name, "delay", len(delays))))
        return element(measure, self.axes[name])

    def weighted(
        self, source: Target, weight: Node, stay: Node, age: Node = AGE, allow_varying: bool = True
    ) -> Node:
        """∫ weight·stay·ξ. Factors that use no age go outside, so most weights are fixed kernels.

        The weight goes with the source's positions, and the stay with its compartment's own axes.
        """
        name, positions = source
        own, is_on_clock = placement((), positions, self.axes[name]).solved, name in self.tallies.clock_of

        def is_foreign(node: Node) -> bool:
            ages = {label for label in node.symbols if label[0] in ("age", "bound")}
            return (
                varies(node) or bool(ages - {age.label}) or not (is_on_clock or own.keys() >= set(node.axes))
            )

        weight = weight if is_on_clock else written_out(weight, lambda node: node.uses(age))
        weight = with_fixed_switch_points(weight, age)
        terms = separate(weight, is_foreign, lambda node: node.uses(age))
        if terms is None and not is_on_clock and (index := _foreign_index(weight, own)):
            return _case_by_case(
                index, weight, lambda case: self.weighted(source, case, stay, age, allow_varying)
            )
        if terms is None and (not allow_varying or substitute(weight, {age: ZERO}).uses_kind("age", "bound")):
            raise Unsupported(
                "this integral over a density depends on a second age, and not as a sum of products",
                "Write its weight as f(a) * g(s), or as a sum of such terms.",
            )
        integrals, result = self._integrals[name], ZERO
        for outside, inside in (terms or {ONE: weight}).items():
            factor, rest = split_factor(inside, lambda node: node.uses(age))
            if is_on_clock:
                end = at(self.longest_stays[name], dict(zip(self.axes[name], positions, strict=True)))
                body = within_stay(substitute(rest, {age: AGE}), end) * local(*source)
                result += outside * factor * self.tallies.over_ages(body)
                continue
            kernel = at(substitute(rest, {age: AGE}), own) * stay
            measure = integrals.setdefault(kernel, symbol(MEASURE, (name, "integral", len(integrals))))
            result += outside * factor * element(measure, self.axes[name], positions)
        return result

    def lower(self, root: Node) -> Node:
        """The formula of a flow, as far as it is linear in the densities."""
        return self._lower(root, allow_varying=True)

    def lower_where_possible(self, root: Node) -> Node:
        """An output may keep densities, which are then evaluated from the solution."""
        return self._lower(root, allow_varying=False)

    def _lower(self, root: Node, allow_varying: bool) -> Node:
        done: dict[Node, Node] = {}
        for node in walk([root], lambda item: not holds_density(item)):
            done[node] = node
            if holds_density(node):
                done[node] = new = rebuild(node, (done[arg] for arg in node.args))
                if is_density(new):
                    done[node] = self._at_age(new)
                elif new.op is Op.INTEGRAL and holds_density(new):
                    done[node] = self._under_integral(new, allow_varying)
        return done[root]

    def _at_age(self, node: Node) -> Node:
        name, (age, *positions) = node.label[1], node.args
        axes = self.axes[name]
        if age is ZERO:
            return element(inflow(name), axes, positions)
        if any(kind not in (PARAMETER, INDEX) for kind, _ in age.symbols):
            return node
        if name in self.tallies.clock_of:
            return self.tallies.at_gate(Counted.BEFORE_GATE, Target(name, tuple(positions)), age)
        own = placement((), tuple(positions), axes).solved
        if index := _foreign_index(age, own):
            return _case_by_case(index, age, lambda case: self._at_age(rebuild(node, (case, *positions))))
        age = at(age, own)
        inside = make(Op.LESS_EQUAL, 0, age) * make(Op.LESS_EQUAL, age, self.longest_stays[name])
        delay = self.delay(name, age, inside * substitute(self.stays[name], {AGE: age}))
        return at(delay, dict(zip(axes, positions, strict=True)))

    def _under_integral(self, node: Node, allow_varying: bool) -> Node:
        """Unchanged if it cannot be lowered yet; an integral around it may still do so."""
        (body, low, high), age = node.args, node.label
        inside = ONE if low is ZERO and high is INFINITY else is_between(age, low, high)

        def is_own(item: Node) -> bool:
            return is_density(item) and item.args[0] is age

        def is_inner(item: Node) -> bool:
            parts = walk([item]) if item.op is Op.INTEGRAL else []
            return any(is_density(part) and part.args[0] is item.label for part in parts)

        holding: set[Node] = set()
        for item in walk([body], lambda item: not holds_density(item)):
            if (is_density(item) and item.uses(age)) or is_inner(item) or not holding.isdisjoint(item.args):
                holding.add(item)

        def is_unknown(item: Node) -> bool:
            return is_own(item) or is_inner(item) or (item.op is Op.SUM and item in holding)

        terms = linear_terms(body, is_unknown, holding.__contains__)
        if terms is None or holds_density(inside) or node.uses_kind("endemic", "disease_free"):
            return node

        def lowered(unknown: Node, weight: Node) -> Node:
            if unknown is ONE:
                return integral(weight, age, low, high)
            if is_own(unknown):
                source = Target(name := unknown.label[1], unknown.args[1:])
                return self.weighted(source, weight * inside, self.stays[name], age, allow_varying)
            if unknown.op is Op.SUM:
                return self._summed(
                    integral(weight * unknown.args[0], age, low, high), unknown.label, allow_varying
                )
            return self._swapped(weight * inside, age, unknown, allow_varying)

        try:
            return total(lowered(*term) for term in terms.items())
        except Unsupported:
            if allow_varying and not node.uses_kind("bound"):
                raise
            return node

    def _summed(self, inner: Node, indices: Axes, allow_varying: bool) -> Node:
        """An integral of a sum over groups is the sum of the integrals."""
        return summed(
            self._under_integral(inner, allow_varying) if inner.op is Op.INTEGRAL else inner, indices
        )

    def _swapped(self, weight: Node, age: Node, inner: Node, allow_varying: bool) -> Node:
        """∫ w(a) ∫ K(a, b) x(b) db da = ∫ (∫ w(a) K(a, b) da) x(b) db."""
        (body, low, high), other = inner.args, inner.label
        if low.uses(age) or high.uses(age):
            body, low, high = body * is_between(other, low, high), ZERO, INFINITY
        terms = linear_terms(weight * body, is_density, holds_density)
        if terms is None or any(key is not ONE and key.args[0] is not other for key in terms):
            hint = "Split it into single integrals."
            raise Unsupported("this double integral is not linear in one density", hint)
        swapped = total(key * _integral_of_products(value, age) for key, value in terms.items())
        return self._under_integral(integral(swapped, other, low, high), allow_varying)


def _foreign_index(node: Node, own: Collection[Node]) -> Node | None:
    return next((index for index in node.axes if index not in own), None)


def _case_by_case(index: Node, formula: Node, lowered: Callable[[Node], Node]) -> Node:
    """A measure has only its compartment's axes, so a kernel with one more becomes so many kernels."""
    if (size := index_of(index).size) > _MOST_KERNELS:
        raise Unsupported(
            f"this function of age differs by `{index_of(index).grouping}` in over {_MOST_KERNELS} ways",
            "Write it as a product: a factor for the groups, times a function of age.",
        )
    positions = map(number, range(1, size + 1))
    return total(make(Op.EQUAL, index, k) * lowered(at(formula, {index: k})) for k in positions)


def _integral_of_products(body: Node, variable: Node) -> Node:
    terms = separate(body, varies, lambda node: node.uses_kind("bound"))
    if terms is None:
        raise Unsupported("this double integral mixes both ages with the state", "Move the state outside it.")
    return total(outside * integral(inside, variable) for outside, inside in terms.items())
