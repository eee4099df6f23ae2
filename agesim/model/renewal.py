"""From the table of transitions to the equations that are solved."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence

from agesim.errors import InputError, Place, Problem
from agesim.formula.groups import at, element, placement, summed
from agesim.formula.residues import without_residues
from agesim.formula.separate import summands
from agesim.formula.sums import is_group_constant, written_out
from agesim.formula.traversal import substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, less, make, total, where
from agesim.model.clock import within_stay
from agesim.model.clock_building import ClockBuilder, declared_clocks, hazard_of
from agesim.model.equilibrium import write_out
from agesim.model.guards import Guards
from agesim.model.laws import Jump, Release
from agesim.model.measures import Measures, Unsupported, with_fixed_switch_points
from agesim.model.on_clocks import Lowering, switch_warnings
from agesim.model.stays import Departure, departure_of
from agesim.model.survival import Survival
from agesim.model.symbols import uses_age, uses_cohort, uses_state, varies
from agesim.model.system import Aged, System, Transfer
from agesim.model.tallies import Clocks, NeedsClock, Tallies, joined_clocks
from agesim.model.transitions import Hazard, Target, Transition, Transitions, by_target, keeping_age
from agesim.scenario.checked import (
    AGE,
    DENSITY,
    PARAMETER,
    AtAge,
    Event,
    FixedStay,
    Formula,
    Scenario,
    Stay,
    count,
)


def build_system(scenario: Scenario, all_amounts: bool = False, together: Collection[str] = ()) -> System:
    """Raises one `InputError` for all formulas that the solver cannot carry.

    `all_amounts` is for a system at rest, where a survival says all even if it depends on the state. In a run
    such a compartment gets a clock of its own, and a death has an amount only if named: it costs an integral.
    The compartments `together` are put on one clock, whether or not they need it.
    """
    clocks, varying = joined_clocks(declared_clocks(scenario), frozenset(together)), frozenset[str]()
    while True:
        try:
            system = _Builder(scenario, clocks, varying, all_amounts).system()
        except NeedsClock as more:
            clocks, varying = joined_clocks(clocks, more.names), frozenset()
            continue
        found = {name for name, aged in system.convolved.items() if aged.has_varying_rates}
        if all_amounts or not found:
            return system
        varying |= found


def _product(factors: Iterable[Node]) -> Node:
    return math.prod(factors, start=ONE)


def _shortest(lengths: Sequence[Node]) -> Node:
    finite = [length for length in lengths if length is not INFINITY]
    return functools.reduce(lambda x, y: make(Op.MIN, x, y), finite) if finite else INFINITY


def _is_constant(node: Node) -> bool:
    is_parameter = node.op is Op.SYMBOL and node.label[0] == PARAMETER
    return node.op is Op.NUMBER or is_parameter or (node.has_groups and is_group_constant(node))


def _is_unmixed(node: Node) -> bool:
    """Age must stay apart from time and the state where it can, since that is far cheaper."""
    return not (node.uses_kind("age", "bound") and (varies(node) or node.uses_kind(DENSITY)))


def _in_source(row: Transition, node: Node, elsewhere: Node) -> Node:
    """A formula of a flow's cell, as one of the cell that it leaves."""
    return where(row.leaving.total(row.groups.exists), at(node, row.leaving.solved), elsewhere)


class _Builder:
    def __init__(
        self, scenario: Scenario, clocks: Clocks, varying: frozenset[str], all_amounts: bool
    ) -> None:
        self.scenario, self.table, self.all_amounts = scenario, Transitions(scenario), all_amounts
        aged = [name for name, compartment in scenario.compartments.items() if compartment.aged]
        self.departures: dict[str, dict[Transition, Departure]] = {name: {} for name in aged}
        for row in self.table.rows:
            if row.source is not None and isinstance(row.law, Stay):
                self.departures[row.source][row] = departure_of(row.law)
        self.stays = {name: self._stay(name) for name in aged}
        self.longest = {name: _shortest(list(self._ends(name).values())) for name in aged}
        infected = {name for name in aged if scenario.compartments[name].infected}
        tallies = Tallies(clocks, varying, axes := {name: scenario.axes_of(name) for name in aged}, infected)
        self.measures, self.clock_of = Measures(self.stays, self.longest, axes, tallies), tallies.clock_of
        self.shared = tallies.shared
        self.lowering = Lowering(scenario, self.measures)
        self.clocks = ClockBuilder(scenario, tallies, all_amounts)
        self.fixed_outflows = {name: self._fixed_outflow(name) for name in aged}
        self.hazards: dict[str, list[Node]] = {name: [] for name in aged}
        self.guards, self.warnings = Guards(scenario), list[Problem]()
        self.releases: list[Release] = []
        self.forces: dict[str, Node] = {}
        self.infection_ages = self.infections = ZERO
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
        self.clocks.guard_gates(self.guards)
        warnings = list(dict.fromkeys(self.warnings))
        changes = {name: self._change(name, transfers) for name in scenario.compartments}
        aged = {name: self._aged(survival, changes.pop(name)) for name, survival in survivals.items()}
        named_flows: dict[str, Node] = {}
        for row, transfer in transfers.items():
            if row.name is not None:
                named_flows[row.name] = named_flows.get(row.name, ZERO) + transfer.amount
        clocks = dict.fromkeys(self.clock_of[name] for name in aged if name in self.clock_of)
        starts = {name: item.start for name, item in scenario.compartments.items()}
        return System(
            scenario=scenario,
            plain=changes,
            aged=aged,
            clocks=tuple(self.clocks.clock(names, aged, self.lowering) for names in clocks),
            transfers=tuple(transfers.values()),
            releases=tuple(self.releases),
            jumps=jumps,
            named_flows=named_flows,
            flow_axes={row.name: row.groups.axes for row in transfers if row.name is not None},
            starts={name: write_out(item.node, aged) if item else ZERO for name, item in starts.items()},
            outputs=outputs,
            forces=self.forces,
            infections_by_age=(self.infection_ages, self.infections),
            guards=tuple(self.guards.by_source[None].values()),
            requirements=tuple(dict.fromkeys(self.guards.requirements)),
            warnings=(*warnings, *(x for item in aged.values() for x in _history_warnings(item))),
        )

    def _change(self, name: str, transfers: dict[Transition, Transfer]) -> Node:
        """Of a plain count. An aged compartment loses through its survival, so this is its inflow."""
        change = ZERO
        for row, is_gain in self.table.balances[name].moves:
            if is_gain:
                for target in (target for target in row.targets_in(name) if target not in row.keeping):
                    arriving = placement(row.groups.axes, target.positions, self.scenario.axes_of(name))
                    change += arriving.total(transfers[row].arrivals[target])
            elif name not in self.departures:
                change -= row.leaving.total(transfers[row].amount)
        return change

    def _attempt(self, action: Callable[[], Node], place: Place) -> Node:
        try:
            return action()
        except Unsupported as error:
            self.errors.append(Problem(error.args[0], place, error.args[1]))
            return ZERO

    def _lowered(self, formula: Formula, source: str | None = None, age: Node = AGE) -> Node:
        """`a` is the age in the source, and has this value."""
        node = without_residues(substitute(formula.node, {AGE: age}), _is_constant, _is_unmixed)
        lowered = functools.partial(self.lowering.lowered, node, source, formula.place)
        bodies = self.measures.tallies.bodies
        known = len(bodies)
        found = self._attempt(lambda: with_fixed_switch_points(lowered(), AGE), formula.place)
        self.warnings += switch_warnings(bodies[known:], formula.place)
        return found

    def _shares(
        self, shares: dict[Target, Formula], source: str | None = None, age: Node = AGE
    ) -> dict[Target, Node]:
        return {target: self._lowered(share, source, age) for target, share in shares.items()}

    def _stay(self, name: str, without: Transition | None = None) -> Node:
        others = ((row, item) for row, item in self.departures[name].items() if row is not without)
        return _product(_in_source(row, item.survival, ONE) for row, item in others)

    def _ends(self, name: str) -> dict[Transition, Node]:
        releasing = ((row, item) for row, item in self.departures[name].items() if item.releases)
        return {row: _in_source(row, item.end, INFINITY) for row, item in releasing}

    def _at_origin(self, row: Transition, node: Node) -> Node:
        """The reverse of `_in_source`."""
        return at(node, dict(zip(self.scenario.axes_of(row.source or ""), row.groups.origin, strict=True)))

    def _fixed_outflow(self, name: str) -> Node:
        if name in self.clock_of or not self.table.balances[name].losses(FixedStay):
            return ZERO
        end = self.longest[name]
        return self.measures.delay(name, end, less(end, INFINITY) * substitute(self.stays[name], {AGE: end}))

    def _transfer(self, row: Transition) -> Transfer:
        if isinstance(row.law, AtAge):
            return self._at_age(row, row.law)
        source, shares, rate = row.source, self._shares(row.shares, row.source), ZERO
        self.guards.shares(row, shares)
        if row.rate:
            rate, word = self._lowered(row.rate, source), "rate" if isinstance(row.law, Hazard) else "flux"
            self.guards.not_negative(row, rate, f"this {word} is negative", row.rate.place)
        if source is not None and source in self.departures:
            own = self.departures[source].get(row, Departure(hazard=rate))
            return self._out_of_aged(row, source, own, shares)
        whole = row.groups.exists * rate
        if isinstance(row.law, Hazard) and source:
            whole = whole * element(count(source), self.scenario.axes_of(source), row.groups.origin)
        return Transfer(row, whole, {target: share * whole for target, share in shares.items()})

    def _out_of_aged(
        self, row: Transition, source: str, own: Departure, shares: dict[Target, Node]
    ) -> Transfer:
        exists = row.groups.exists
        for term in summands(own.hazard):
            whole = row.leaving.total(exists * term)
            self.hazards[source] += summands(whole if source in self.shared else written_out(whole, uses_age))
        self.guards.require(row, *own.requirements)
        for guard in own.guards:
            self.guards.not_negative(row, guard.value, guard.fault, guard.place)
        if source in self.clock_of:
            return self._on_clock(row, source, own, shares)
        if own.releases:
            self.releases.append(release := self._release(row, source))
        if isinstance(row.law, FixedStay):
            outflow = release.part * self._at_origin(row, self.fixed_outflows[source])
            return self._split(row, lambda target: release.shares[target] * outflow if target else outflow)
        weight, stay = own.hazard, self.stays[source]
        if own.density is not ZERO:
            weight, stay = own.density, self._stay(source, without=row)

        def amount_of(target: Target | None) -> Node:
            origin, share = Target(source, row.groups.origin), shares[target] if target else ONE
            amount = self._attempt(lambda: self.measures.weighted(origin, share * weight, stay), row.place)
            return exists * amount

        return self._split(row, amount_of)

    def _on_clock(self, row: Transition, source: str, own: Departure, shares: dict[Target, Node]) -> Transfer:
        hazard, origin, released = hazard_of(own), Target(source, row.groups.origin), ZERO
        end = self._at_origin(row, self.longest[source])
        self.warnings += switch_warnings(
            [hazard, *shares.values()], row.rate.place if row.rate else row.place
        )
        self.clocks.add_hazard(
            row, within_stay(hazard, end), {x: within_stay(y, end) for x, y in shares.items()}
        )
        if own.releases:
            release = self._release(row, source)
            released = self.clocks.add_release(release, within_stay(hazard, end))

        def amount_of(target: Target | None, is_by_age: bool = False) -> Node:
            share, at_end = (
                (shares[target], release.shares[target] if own.releases else ZERO) if target else (ONE, ONE)
            )
            amount = self._attempt(
                lambda: self.measures.weighted(origin, share * hazard * (AGE if is_by_age else ONE), ONE),
                row.place,
            )
            return row.groups.exists * amount + at_end * released * (end if is_by_age else ONE)

        for target in _infections_on_clock(row):
            force = row.leaving.total(row.groups.exists * shares[target] * hazard)
            self.forces[source] = self.forces.get(source, ZERO) + force
        self._count_infections(row, amount_of)
        return self._split(row, amount_of)

    def _count_infections(self, row: Transition, amount_of: Callable[[Target, bool], Node]) -> None:
        for target in _infections_on_clock(row) if self.all_amounts else ():
            self.infection_ages += summed(amount_of(target, True), row.groups.axes)
            self.infections += summed(amount_of(target, False), row.groups.axes)

    def _at_age(self, row: Transition, law: AtAge) -> Transfer:
        age = law.age.node
        shares, fraction = self._shares(row.shares, age=age), self._lowered(law.fraction, age=age)
        self.guards.shares(row, shares)
        self.guards.not_negative(row, age, "this age is negative", law.age.place)
        self.guards.not_negative(row, fraction, "this fraction is negative", law.fraction.place)
        self.guards.at_most_one(row, fraction, "this fraction is more than 1", law.fraction.place)
        moved = self.clocks.add_gate(Release(row, row.groups.exists * fraction, shares), age)
        self._count_infections(
            row, lambda target, is_by_age: shares[target] * moved * (age if is_by_age else ONE)
        )
        return self._split(row, lambda target: shares[target] * moved if target else moved)

    def _release(self, row: Transition, source: str) -> Release:
        """The shortest stay wins, and ties split evenly."""
        wins = {other: make(Op.EQUAL, end, self.longest[source]) for other, end in self._ends(source).items()}
        part = ONE if len(wins) == 1 else self._at_origin(row, wins[row] * (1 / total(wins.values())))
        end = self._at_origin(row, self.longest[source])
        return Release(row, row.groups.exists * part, self._shares(row.shares, age=end))

    def _split(self, row: Transition, amount_of: Callable[[Target | None], Node]) -> Transfer:
        """None asks for the whole flow. What no equation needs costs no measure."""
        is_counted = bool(row.name or self.all_amounts)
        arrivals = {x: amount_of(x) if is_counted or x not in row.keeping else ZERO for x in row.shares}
        return Transfer(
            row, amount_of(None) if is_counted and not arrivals else total(arrivals.values()), arrivals
        )

    def _jump(self, event: Event) -> Jump:
        shares = self._shares(by_target(event.shares), event.source)
        size = self._lowered(event.size, event.source)
        if any(map(uses_cohort, (size, *shares.values()))):
            message = "an event cannot use the densities at each age, or a kernel in two ages"
            self.errors.append(
                Problem(message, event.place, "It may use `a`, `t`, head counts and integrals.")
            )
        condition = self._lowered(event.when) if event.when else None
        return Jump(event, condition, size, shares, keeping_age(self.scenario, event))

    def _survival(self, name: str) -> Survival:
        fixed = total(term for term in self.hazards[name] if not (varies(term) or uses_cohort(term)))
        varying = total(term for term in self.hazards[name] if varies(term) or uses_cohort(term))
        compartment = self.scenario.compartments[name]
        return Survival(
            compartment, fixed, varying, self.stays[name], self.longest[name], name in self.shared
        )

    def _aged(self, survival: Survival, arrivals: Node) -> Aged:
        name, guards = survival.name, tuple(self.guards.by_source[survival.name].values())
        integrals, delays = self.measures.integrals(name), self.measures.delays(name)
        return Aged(**vars(survival), inflow=arrivals, integrals=integrals, delays=delays, guards=guards)


def _infections_on_clock(row: Transition) -> list[Target]:
    return [target for target in row.shares if target in row.keeping and target.compartment in row.pathways]


def _history_warnings(aged: Aged) -> list[Problem]:
    history = aged.compartment.history
    if history is None or not (uses_state(aged.varying_hazard) or uses_cohort(aged.varying_hazard)):
        return []
    message = "the state before t = 0 is unknown, so exits that depend on it do not thin this history"
    return [Problem(message, history.place, "Give an `initial_density` to say exactly who is there.")]
