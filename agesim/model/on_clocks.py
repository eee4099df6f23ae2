"""Lowers what only a clock can carry: densities at a cohort's own age, nonlinear bodies and two ages."""

from collections.abc import Collection

from agesim.errors import Place, Problem
from agesim.formula.groups import summed
from agesim.formula.separate import split_factor
from agesim.formula.traversal import rewrite, substitute, walk
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, integral, total
from agesim.model.laws import Guard
from agesim.model.measures import (
    SWITCHES,
    Measures,
    Unsupported,
    holds_density,
    is_between,
    is_density,
    with_fixed_switch_points,
)
from agesim.model.symbols import FIELD, LOCAL, local, uses_cohort
from agesim.model.tallies import at_no_density, is_linear
from agesim.model.two_ages import OTHER_AGE, KernelTerm, kernel_terms, products_of
from agesim.scenario.checked import AGE, Scenario
from agesim.scenario.findings import listed, quoted

_FEW_PRODUCTS = 2  # each is a signal of its own; a kernel of more is cheaper as a field


class Lowering:
    """Formulas of flows and events, without densities. It raises `Unsupported`, or `NeedsClock`."""

    def __init__(self, scenario: Scenario, measures: Measures) -> None:
        self.compartments, self.measures, self.tallies = scenario.compartments, measures, measures.tallies
        self.kernels: dict[tuple[str, Node], Guard] = {}  # by the compartment that it acts on
        self.nonlinear: dict[str, Place] = {}

    def lowered(self, root: Node, source: str | None, place: Place) -> Node:
        """AGE is that of the source."""
        if source is not None and root.uses(AGE):
            root = self._at_own_age(root, source, place)

        def nonlinear(node: Node) -> Node | None:
            is_whole = node.op is Op.INTEGRAL and not node.uses_kind("age", "bound")
            return node if not holds_density(node) else self._nonlinear(node, place) if is_whole else None

        if holds_density(root := rewrite(self.measures.lower(root), nonlinear)):
            raise Unsupported(
                "a flow can use a density only at a fixed age, at its own age, or under an integral",
                "Write i(5), i(a) or integral(weight(a) * i(a)). Outputs may use densities freely.",
            )
        if source is not None and root.uses_kind(LOCAL):
            self.nonlinear.setdefault(source, place)
        return root

    def _at_own_age(self, root: Node, source: str, place: Place) -> Node:
        def own(node: Node) -> Node | None:
            if not (holds_density(node) and node.uses(AGE)):
                return node
            if is_density(node) and node.args[0] is AGE:
                self._require_one_age([source, node.label[1]])
                return local(node.label[1], node.args[1:])
            if node.op is Op.DIVIDE and _owners(node.args[0], AGE):
                return rewrite(node.args[0], own) * (1 / rewrite(node.args[1], own))  # 0 where both vanish
            return self._two_ages(node, source, place) if node.op is Op.INTEGRAL else None

        return rewrite(root, own)

    def _require_one_age(self, names: Collection[str]) -> None:
        ages = {
            (self.compartments[name].clock or "", name * (not self.compartments[name].clock))
            for name in names
        }
        if len(ages) > 1:
            raise Unsupported(
                f"this takes the densities of {listed([quoted(x) for x in dict.fromkeys(names)])} at one age,"
                " but they share no clock",
                "If their ages are the same, give each `clock: life`. Otherwise use separate integrals.",
            )
        self.tallies.require_one_clock(names)

    def _nonlinear(self, node: Node, place: Place) -> Node:
        (body, low, high), variable = node.args, node.label
        if not _owners(body, variable):
            return node
        own, empty = self._in_age(body, variable, place)
        return self.tallies.over_ages(_within(AGE, low, high) * own) + integral(empty, variable, low, high)

    def _in_age(self, body: Node, variable: Node, place: Place) -> tuple[Node, Node]:
        """The body in AGE, less its value where there is nobody; and that value, in the variable."""
        name, before = _owners(body, variable)[0], dict(self.nonlinear)
        lowered = with_fixed_switch_points(self.lowered(substitute(body, {variable: AGE}), name, place), AGE)
        if is_linear(lowered):
            self.nonlinear = before
        if (empty := at_no_density(lowered)).uses_kind(FIELD):
            hint = "Multiply it by a density, or take the part without one out of it."
            raise Unsupported("the body of this double integral does not vanish where there is nobody", hint)
        return lowered - empty, substitute(empty, {AGE: variable})

    def _two_ages(self, node: Node, source: str, place: Place) -> Node | None:
        """None leaves it to the linear lowering, which takes sums of products."""
        (body, low, high), variable = node.args, node.label
        if not _owners(body, variable):
            return None
        terms = kernel_terms(substitute(_within(variable, low, high) * body, {variable: OTHER_AGE}))
        if terms is None:
            hint = "Write it as integral(K(a, b) * f(b), b), with the densities and the time in f or outside."
            raise Unsupported("this integral mixes both ages with the time or the state", hint)
        is_product = all(products_of(term.kernel) is not None for term in terms)
        if is_product and source not in self.tallies.shared:
            return None
        parts = (self._term(term, variable, source, place) for term in terms)
        return total(summed(part, term.indices) for part, term in zip(parts, terms, strict=True))

    def _term(self, term: KernelTerm, variable: Node, source: str, place: Place) -> Node:
        """Its sums apart."""

        def back(node: Node) -> Node:
            return substitute(node, {OTHER_AGE: variable})

        outside, inside = self._at_own_age(term.outside, source, place), back(term.inside)
        names, products = _owners(inside, variable), products_of(term.kernel)
        if not names:
            return outside * integral(back(term.kernel) * inside, variable)
        if term.kernel.uses(AGE):
            self.kernels[source, term.kernel] = Guard(term.kernel, "the kernel of this flow", place)
        is_near = self.tallies.shared.get(source, frozenset()).issuperset(names)
        if products is not None and (len(products) <= _FEW_PRODUCTS or not is_near):
            return outside * total(f * integral(back(g) * inside, variable) for f, g in products.items())
        self.tallies.require_one_clock([source, *names])
        own, empty = self._in_age(inside, variable, place)
        factor, kernel = split_factor(
            term.kernel, lambda node: node.uses_kind("age")
        )  # a sweep keeps the rest
        return outside * (
            factor * self.tallies.field(kernel, own, place) + integral(back(term.kernel) * empty, variable)
        )


def switch_warnings(formulas: list[Node], place: Place) -> list[Problem]:
    """No leg ends at a switch on a density. That is allowed, as it may be a safeguard that never switches."""
    if not any(node.op in SWITCHES and uses_cohort(node) for node in walk(formulas)):
        return []
    message = "this switches on a density, and a run will be very slow if it ever does switch"
    hint = "Smooth it: in place of x > y, write 1 / (1 + exp(20 * (y - x)))."
    return [Problem(message, place, f"{hint} I(a) / N(a) needs no guard against 0/0.")]


def _owners(body: Node, age: Node) -> list[str]:
    """The compartments whose densities it takes at this age."""
    return list(dict.fromkeys(x.label[1] for x in walk([body]) if is_density(x) and x.args[0] is age))


def _within(age: Node, low: Node, high: Node) -> Node:
    return ONE if low is ZERO and high is INFINITY else is_between(age, low, high)
