"""From compartments and flows to equations."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

from agesim.errors import InputError, Place, Problem
from agesim.formula.separate import summands
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, less, make, rewrite, substitute, total
from agesim.model.equilibrium import write_out
from agesim.model.measures import Measures, Unsupported, with_fixed_switch_points
from agesim.model.stays import Law, law_of
from agesim.model.system import (
    Aged,
    Guard,
    Jump,
    Release,
    Requirement,
    System,
    Transfer,
    moves,
    uses_age,
    uses_state,
)
from agesim.scenario.checked import AGE, COUNT, Compartment, Event, Flow, Formula, Scenario, Share, count
from agesim.scenario.moves import SHARE_TOLERANCE


def build_system(scenario: Scenario) -> System:
    """Raises one `InputError` for all formulas that the solver cannot carry."""
    return _Builder(scenario).system()


def _product(factors: Iterable[Node]) -> Node:
    return math.prod(factors, start=ONE)


def _shortest(lengths: Sequence[Node]) -> Node:
    finite = [length for length in lengths if length is not INFINITY]
    return functools.reduce(lambda x, y: make(Op.MIN, x, y), finite) if finite else INFINITY


def _without_counts(node: Node) -> Node:
    """Counts cannot change a product's sign. Without them a negative rate shows however few there are."""

    def dropped(item: Node) -> Node | None:
        if item.op in (Op.MULTIPLY, Op.DIVIDE):
            return None
        return ONE if item.op is Op.SYMBOL and item.label[0] == COUNT else item

    return rewrite(node, dropped)


class _Builder:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        aged = [name for name, compartment in scenario.compartments.items() if compartment.aged]
        # By the flow's position, since two flows may be equal.
        self.laws: dict[str, dict[int, Law]] = {name: {} for name in aged}
        for index, flow in enumerate(scenario.flows):
            if flow.after is not None and flow.source is not None:
                self.laws[flow.source][index] = law_of(flow.after)
        self.stays = {name: _product(law.survival for law in self.laws[name].values()) for name in aged}
        self.longest = {name: _shortest([law.end for law in self.laws[name].values()]) for name in aged}
        self.measures = Measures(self.stays, self.longest)
        self.hazards: dict[str, list[Node]] = {name: [] for name in aged}
        self.guards: dict[str | None, dict[Node, Guard]] = {name: {} for name in (None, *aged)}
        self.requirements: list[Requirement] = []
        self.releases: list[Release] = []
        self.errors: list[Problem] = []

    def system(self) -> System:
        scenario = self.scenario
        fixed_outflows = {name: self._fixed_outflow(name) for name in self.laws}
        transfers = [self._transfer(index, flow, fixed_outflows) for index, flow in enumerate(scenario.flows)]
        jumps = tuple(map(self._jump, scenario.events))
        outputs = {
            name: self.measures.lower_where_possible(self._written_out(item))
            for name, item in scenario.outputs.items()
        }
        if self.errors:
            raise InputError(*dict.fromkeys(self.errors))
        changes = dict.fromkeys(scenario.compartments, ZERO)
        named_flows: dict[str, Node] = {}
        for transfer in transfers:
            flow, amount = transfer.flow, transfer.amount or ZERO
            for target, arrival in transfer.arrivals.items():
                changes[target] += arrival
            if flow.source is not None and flow.source not in self.laws:
                changes[flow.source] -= amount
            if flow.name is not None:
                named_flows[flow.name] = named_flows.get(flow.name, ZERO) + amount
        aged = {name: self._aged(name, changes.pop(name)) for name in self.laws}
        return System(
            scenario=scenario,
            plain=changes,
            aged=aged,
            transfers=tuple(transfers),
            releases=tuple(self.releases),
            jumps=jumps,
            named_flows=named_flows,
            starts={name: self._start(item) for name, item in scenario.compartments.items()},
            outputs=outputs,
            guards=tuple(self.guards[None].values()),
            requirements=tuple(dict.fromkeys(self.requirements)),
            warnings=tuple(warning for item in aged.values() for warning in _history_warnings(item)),
        )

    def _attempt(self, action: Callable[[], Node], place: Place) -> Node:
        try:
            return action()
        except Unsupported as error:
            self.errors.append(Problem(error.args[0], place, error.args[1]))
            return ZERO

    def _lowered(self, formula: Formula) -> Node:
        return self._attempt(
            lambda: with_fixed_switch_points(self.measures.lower(formula.node), AGE), formula.place
        )

    def _written_out(self, formula: Formula) -> Node:
        return write_out(formula.node, self.stays, self.longest)

    def _start(self, compartment: Compartment) -> Node:
        start = compartment.initial or compartment.initial_density or compartment.history
        return self._written_out(start) if start else ZERO

    def _guard(self, source: str | None, value: Node, fault: str, place: Place) -> None:
        whole, value = value, _without_counts(value)
        if uses_age(value) or moves(value):
            self.guards[source if uses_age(value) else None].setdefault(value, Guard(value, fault, place))
        else:
            holds = make(Op.LESS_EQUAL, 0, value)
            self.requirements.append(
                Requirement(
                    holds, value, f"{fault}: it {'is' if value is whole else 'has the factor'}", place
                )
            )
            self.requirements.append(
                Requirement(less(value, INFINITY), value, "this must be finite, but it is", place)
            )

    def _shares(self, source: str | None, shares: Sequence[Share]) -> dict[str, Node]:
        fractions = {share.target: self._lowered(share.fraction) for share in shares}
        if all(fraction.op is Op.NUMBER for fraction in fractions.values()):
            return fractions
        for share in shares:
            self._guard(source, fractions[share.target], "this share is negative", share.fraction.place)
        whole, place = total(fractions.values()), shares[0].fraction.place
        if uses_age(whole) or moves(whole):
            self._guard(source, 1 + SHARE_TOLERANCE - whole, "these shares sum to more than 1", place)
            self._guard(source, whole - (1 - SHARE_TOLERANCE), "these shares sum to less than 1", place)
        else:
            holds = less(make(Op.ABS, whole - 1), SHARE_TOLERANCE)
            self.requirements.append(Requirement(holds, whole, "these shares do not sum to 1, but to", place))
        return fractions

    def _fixed_outflow(self, name: str) -> Node:
        if not any(law.is_fixed for law in self.laws[name].values()):
            return ZERO
        end = self.longest[name]
        return self.measures.tap(name, end, less(end, INFINITY) * substitute(self.stays[name], {AGE: end}))

    def _transfer(self, index: int, flow: Flow, fixed_outflows: dict[str, Node]) -> Transfer:
        source, shares = flow.source, self._shares(flow.source, flow.shares)
        rate = ZERO
        if given := flow.rate or flow.flux:
            rate = self._lowered(given)
            self._guard(source, rate, f"this {'rate' if flow.rate else 'flux'} is negative", given.place)
        if source is None or source not in self.laws:
            whole = rate * count(source) if flow.rate and source else rate
            return self._split(flow, shares, lambda share: share * whole)
        law = self.laws[source].get(index, Law(hazard=rate))
        self.hazards[source] += summands(law.hazard)
        self.requirements += law.requirements
        for guard in law.guards:
            self._guard(source, guard.value, guard.fault, guard.place)
        if law.is_fixed or law.density is not ZERO:
            release = self._release(flow, source, law.end, shares)
            if law.is_fixed:
                outflow = release.part * fixed_outflows[source]
                return self._split(flow, release.shares, lambda share: share * outflow)
        weight, stay = law.hazard, self.stays[source]
        if law.density is not ZERO:
            others = (other.survival for key, other in self.laws[source].items() if key != index)
            weight, stay = law.density, _product(others)
        return self._split(
            flow,
            shares,
            lambda share: self._attempt(
                lambda: self.measures.weighted(source, share * weight, stay), flow.place
            ),
        )

    def _release(self, flow: Flow, source: str, length: Node, shares: dict[str, Node]) -> Release:
        """The shortest stay wins, and ties split evenly."""
        end = self.longest[source]
        laws = (law for law in self.laws[source].values() if law.is_fixed or law.density is not ZERO)
        wins = [make(Op.EQUAL, law.end, end) for law in laws]
        part = ONE if len(wins) == 1 else make(Op.EQUAL, length, end) * (1 / total(wins))
        at_end = {target: substitute(share, {AGE: end}) for target, share in shares.items()}
        self.releases.append(Release(flow, part, at_end))
        return self.releases[-1]

    def _split(self, flow: Flow, shares: dict[str, Node], amount_of: Callable[[Node], Node]) -> Transfer:
        compartments = self.scenario.compartments
        from_infected = flow.source is not None and compartments[flow.source].infected
        counts = not from_infected if flow.new_infection is None else flow.new_infection
        arrivals = {target: amount_of(share) for target, share in shares.items()}
        amount: Node | None
        if flow.source not in self.laws:
            amount = amount_of(ONE)
        else:
            amount = total(arrivals.values()) if arrivals else amount_of(ONE) if flow.name else None
        return Transfer(
            flow, amount, arrivals, {target: counts and compartments[target].infected for target in shares}
        )

    def _jump(self, event: Event) -> Jump:
        size = event.fraction or event.count
        assert size is not None
        return Jump(
            event,
            self._lowered(size),
            {share.target: self._lowered(share.fraction) for share in event.shares},
        )

    def _aged(self, name: str, arrivals: Node) -> Aged:
        return Aged(
            compartment=self.scenario.compartments[name],
            inflow=arrivals,
            hazard=total(term for term in self.hazards[name] if not moves(term)),
            live_hazard=total(term for term in self.hazards[name] if moves(term)),
            stay=self.stays[name],
            longest_stay=self.longest[name],
            integrals=self.measures.integrals(name),
            taps=self.measures.taps(name),
            guards=tuple(self.guards[name].values()),
        )


def _history_warnings(aged: Aged) -> list[Problem]:
    history = aged.compartment.history
    if history is None or not uses_state(aged.live_hazard):
        return []
    message = "the state before t = 0 is unknown, so exits that depend on it do not thin this history"
    return [Problem(message, history.place, "Give an `initial_density` to say exactly who is there.")]
