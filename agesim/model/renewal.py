"""From the table of transitions to the equations that are solved."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

from agesim.errors import InputError, Place, Problem
from agesim.formula.residues import without_residues
from agesim.formula.separate import summands
from agesim.formula.traversal import rewrite, substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, less, make, total
from agesim.model.equilibrium import write_out
from agesim.model.held_tables import finite_integrals
from agesim.model.measures import Measures, Unsupported, with_fixed_switch_points
from agesim.model.stays import Departure, departure_of
from agesim.model.survival import Survival
from agesim.model.symbols import uses_age, uses_state, varies
from agesim.model.system import Aged, Guard, Jump, Release, Requirement, System, Transfer
from agesim.model.transitions import Hazard, Transition, Transitions
from agesim.scenario.checked import (
    AGE,
    COUNT,
    DENSITY,
    PARAMETER,
    Event,
    FixedStay,
    Formula,
    Scenario,
    Stay,
    count,
)
from agesim.scenario.moves import SHARE_TOLERANCE


def build_system(scenario: Scenario, all_amounts: bool = False) -> System:
    """Raises one `InputError` for all formulas that the solver cannot carry.

    A death from an aged compartment costs an integral, so it has an amount only if named, or asked for.
    """
    return _Builder(scenario, all_amounts).system()


def _product(factors: Iterable[Node]) -> Node:
    return math.prod(factors, start=ONE)


def _shortest(lengths: Sequence[Node]) -> Node:
    finite = [length for length in lengths if length is not INFINITY]
    return functools.reduce(lambda x, y: make(Op.MIN, x, y), finite) if finite else INFINITY


def _is_constant(node: Node) -> bool:
    return node.op is Op.NUMBER or (node.op is Op.SYMBOL and node.label[0] == PARAMETER)


def _is_unmixed(node: Node) -> bool:
    """Age must stay apart from time and the state where it can, since that is far cheaper."""
    return not (node.uses_kind("age", "bound") and (varies(node) or node.uses_kind(DENSITY)))


def _without_counts(node: Node) -> Node:
    """Counts cannot change a product's sign. Without them a negative rate shows however few there are."""

    def dropped(item: Node) -> Node | None:
        if item.op in (Op.MULTIPLY, Op.DIVIDE):
            return None
        return ONE if item.op is Op.SYMBOL and item.label[0] == COUNT else item

    return rewrite(node, dropped)


class _Builder:
    def __init__(self, scenario: Scenario, all_amounts: bool) -> None:
        self.scenario, self.table, self.all_amounts = scenario, Transitions(scenario), all_amounts
        aged = [name for name, compartment in scenario.compartments.items() if compartment.aged]
        self.departures: dict[str, dict[Transition, Departure]] = {name: {} for name in aged}
        for row in self.table.rows:
            if row.source is not None and isinstance(row.law, Stay):
                self.departures[row.source][row] = departure_of(row.law)
        own = {name: items.values() for name, items in self.departures.items()}
        self.stays = {name: _product(item.survival for item in own[name]) for name in aged}
        self.longest = {name: _shortest([item.end for item in own[name]]) for name in aged}
        self.measures = Measures(self.stays, self.longest)
        self.fixed_outflows = {name: self._fixed_outflow(name) for name in aged}
        self.hazards: dict[str, list[Node]] = {name: [] for name in aged}
        self.guards: dict[str | None, dict[Node, Guard]] = {name: {} for name in (None, *aged)}
        self.requirements = finite_integrals(scenario)
        self.releases: list[Release] = []
        self.errors: list[Problem] = []

    def system(self) -> System:
        scenario = self.scenario
        transfers = {row: self._transfer(row) for row in self.table.rows}
        jumps = tuple(map(self._jump, scenario.events))
        survivals = {name: self._survival(name) for name in self.departures}
        outputs = {
            name: self.measures.lower_where_possible(write_out(item.node, survivals))
            for name, item in scenario.outputs.items()
        }
        if self.errors:
            raise InputError(*dict.fromkeys(self.errors))
        changes = {name: self._change(name, transfers) for name in scenario.compartments}
        aged = {name: self._aged(survival, changes.pop(name)) for name, survival in survivals.items()}
        named_flows: dict[str, Node] = {}
        for row, transfer in transfers.items():
            if row.name is not None:
                named_flows[row.name] = named_flows.get(row.name, ZERO) + transfer.amount
        starts = {name: item.start for name, item in scenario.compartments.items()}
        return System(
            scenario=scenario,
            plain=changes,
            aged=aged,
            transfers=tuple(transfers.values()),
            releases=tuple(self.releases),
            jumps=jumps,
            named_flows=named_flows,
            starts={name: write_out(item.node, aged) if item else ZERO for name, item in starts.items()},
            outputs=outputs,
            guards=tuple(self.guards[None].values()),
            requirements=tuple(dict.fromkeys(self.requirements)),
            warnings=tuple(warning for item in aged.values() for warning in _history_warnings(item)),
        )

    def _change(self, name: str, transfers: dict[Transition, Transfer]) -> Node:
        """Of a plain count. An aged compartment loses through its survival, so this is its inflow."""
        change = ZERO
        for row, is_gain in self.table.balances[name].moves:
            if is_gain:
                change += transfers[row].arrivals[name]
            elif name not in self.departures:
                change -= transfers[row].amount
        return change

    def _attempt(self, action: Callable[[], Node], place: Place) -> Node:
        try:
            return action()
        except Unsupported as error:
            self.errors.append(Problem(error.args[0], place, error.args[1]))
            return ZERO

    def _lowered(self, formula: Formula) -> Node:
        node, lower = without_residues(formula.node, _is_constant, _is_unmixed), self.measures.lower
        return self._attempt(lambda: with_fixed_switch_points(lower(node), AGE), formula.place)

    def _guard(self, source: str | None, value: Node, fault: str, place: Place) -> None:
        whole, value = value, _without_counts(value)
        if uses_age(value) or varies(value):
            self.guards[source if uses_age(value) else None].setdefault(value, Guard(value, fault, place))
            return
        fault = f"{fault}: it {'is' if value is whole else 'has the factor'}"
        self.requirements += [
            Requirement(make(Op.LESS_EQUAL, 0, value), value, fault, place),
            Requirement(less(value, INFINITY), value, "this must be finite, but it is", place),
        ]

    def _shares(self, source: str | None, shares: dict[str, Formula]) -> dict[str, Node]:
        fractions = {target: self._lowered(share) for target, share in shares.items()}
        if all(fraction.op is Op.NUMBER for fraction in fractions.values()):
            return fractions
        for target, share in shares.items():
            self._guard(source, fractions[target], "this share is negative", share.place)
        whole, place = total(fractions.values()), next(iter(shares.values())).place
        if uses_age(whole) or varies(whole):
            self._guard(source, 1 + SHARE_TOLERANCE - whole, "these shares sum to more than 1", place)
            self._guard(source, whole - (1 - SHARE_TOLERANCE), "these shares sum to less than 1", place)
        else:
            holds = less(make(Op.ABS, whole - 1), SHARE_TOLERANCE)
            self.requirements.append(Requirement(holds, whole, "these shares do not sum to 1, but to", place))
        return fractions

    def _fixed_outflow(self, name: str) -> Node:
        if not self.table.balances[name].losses(FixedStay):
            return ZERO
        end = self.longest[name]
        return self.measures.delay(name, end, less(end, INFINITY) * substitute(self.stays[name], {AGE: end}))

    def _transfer(self, row: Transition) -> Transfer:
        source, shares = (
            row.source,
            self._shares(row.source, {x.compartment: y for x, y in row.shares.items()}),
        )
        rate = ZERO
        if row.rate:
            rate, word = self._lowered(row.rate), "rate" if isinstance(row.law, Hazard) else "flux"
            self._guard(source, rate, f"this {word} is negative", row.rate.place)
        if source is not None and source in self.departures:
            own = self.departures[source].get(row, Departure(hazard=rate))
            return self._out_of_aged(row, source, own, shares)
        whole = rate * count(source) if isinstance(row.law, Hazard) and source else rate
        return Transfer(row, whole, {target: share * whole for target, share in shares.items()})

    def _out_of_aged(self, row: Transition, source: str, own: Departure, shares: dict[str, Node]) -> Transfer:
        self.hazards[source] += summands(own.hazard)
        self.requirements += own.requirements
        for guard in own.guards:
            self._guard(source, guard.value, guard.fault, guard.place)
        if own.releases:
            self.releases.append(release := self._release(row, source, own.end, shares))
        if isinstance(row.law, FixedStay):
            outflow = release.part * self.fixed_outflows[source]
            return self._split(row, release.shares, lambda share: share * outflow)
        weight, stay = own.hazard, self.stays[source]
        if own.density is not ZERO:
            others = (other.survival for key, other in self.departures[source].items() if key is not row)
            weight, stay = own.density, _product(others)

        def amount_of(share: Node) -> Node:
            return self._attempt(lambda: self.measures.weighted(source, share * weight, stay), row.place)

        return self._split(row, shares, amount_of)

    def _release(self, row: Transition, source: str, length: Node, shares: dict[str, Node]) -> Release:
        """The shortest stay wins, and ties split evenly."""
        end = self.longest[source]
        wins = [make(Op.EQUAL, item.end, end) for item in self.departures[source].values() if item.releases]
        part = ONE if len(wins) == 1 else make(Op.EQUAL, length, end) * (1 / total(wins))
        return Release(row, part, {target: substitute(share, {AGE: end}) for target, share in shares.items()})

    def _split(self, row: Transition, shares: dict[str, Node], amount_of: Callable[[Node], Node]) -> Transfer:
        arrivals = {target: amount_of(share) for target, share in shares.items()}
        is_counted_death = not arrivals and (row.name or self.all_amounts)
        return Transfer(row, amount_of(ONE) if is_counted_death else total(arrivals.values()), arrivals)

    def _jump(self, event: Event) -> Jump:
        shares = {share.target: self._lowered(share.fraction) for share in event.shares}
        return Jump(
            event, self._lowered(event.when) if event.when else None, self._lowered(event.size), shares
        )

    def _survival(self, name: str) -> Survival:
        fixed = total(term for term in self.hazards[name] if not varies(term))
        varying = total(term for term in self.hazards[name] if varies(term))
        compartment = self.scenario.compartments[name]
        return Survival(compartment, fixed, varying, self.stays[name], self.longest[name])

    def _aged(self, survival: Survival, arrivals: Node) -> Aged:
        name, guards = survival.name, tuple(self.guards[survival.name].values())
        integrals, delays = self.measures.integrals(name), self.measures.delays(name)
        return Aged(**vars(survival), inflow=arrivals, integrals=integrals, delays=delays, guards=guards)


def _history_warnings(aged: Aged) -> list[Problem]:
    history = aged.compartment.history
    if history is None or not uses_state(aged.varying_hazard):
        return []
    message = "the state before t = 0 is unknown, so exits that depend on it do not thin this history"
    return [Problem(message, history.place, "Give an `initial_density` to say exactly who is there.")]
