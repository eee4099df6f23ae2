"""The equations that the table of transitions means, in the author's names, to be held against a paper."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from agesim.formula.display import Plain
from agesim.formula.parse import Call, Chain, Name, Syntax, parse
from agesim.formula.tree import ONE
from agesim.model.printed_definitions import band_matrix_in_words, functions_of_cohorts, table_in_words
from agesim.model.printed_indices import Indices
from agesim.model.printed_late import late_arrivals
from agesim.model.printed_placement import PrintedPlacement
from agesim.model.printed_terms import (
    INFINITY,
    ZERO,
    A,
    Equation,
    Phrase,
    T,
    applied,
    balance,
    call,
    negative,
    product,
    with_time,
)
from agesim.model.transitions import Flux, Hazard, Target, Transition, Transitions
from agesim.scenario.checked import (
    AGE,
    Among,
    AtAge,
    Compartment,
    DensityStay,
    Event,
    FixedStay,
    Formula,
    NamedStay,
    Scenario,
)

_WIDEST_TERM = 75  # in characters. Indices make terms long, and a line is only broken between terms


class PrintedEquations:
    """`sections` holds them by title. `names` and `functions` are the author's, and those made up here."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.indices = scenario, Indices(scenario)
        self.aged = {name for name, compartment in scenario.compartments.items() if compartment.aged}
        self.names = {*scenario.parameters, *scenario.definitions, *scenario.compartments, *scenario.outputs}
        self.functions = self.aged | {name for name, item in scenario.definitions.items() if item.arguments}
        self._timed = self.aged | functions_of_cohorts(scenario)
        self._made_up: list[Equation] = []
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._table = Transitions(scenario)
        self._laws: dict[Transition, Syntax] = {}  # a hazard, a flux, the length of a stay or an age
        self._arrivals: dict[Transition, dict[Target, Syntax]] = {}
        self._taken: dict[Transition, Syntax | None] = {}  # the part of those at a gate; None for all
        self._kept: dict[tuple[Transition, Target], list[Syntax]] = {}  # its factors, where the age is kept
        late = late_arrivals(scenario, self._table)
        self._overdue = {name: self._new_name("overdue") for name in late}
        self.functions.update(self._overdue.values())
        for row in self._table.rows:
            self._laws[row] = self._law(row)
            self._arrivals[row] = self._arrivals_of(row)
        self._made_up += [self._late(name, rows) for name, rows in late.items()]
        compartments = scenario.compartments.values()
        self.sections: dict[str, list[Equation]] = {
            "equations": [self._balance(name) for name in scenario.compartments],
            "boundary_conditions": [
                *(self._inflow(item.name) for item in compartments if item.aged),
                *(jump for row in self._taken for jump in self._jumps_in_age(row)),
            ],
            "starts": [self._start(item) for item in compartments],
            "events": [jump for event in scenario.events for jump in self._jumps(event)],
            "definitions": [*self._head_counts(), *self._made_up, *self._definitions()],
            "outputs": [
                Equation(self.indices.declared(name), self._written(item))
                for name, item in scenario.outputs.items()
            ],
            "functionals": list(self._functionals()),
        }

    def _written(self, formula: Formula, shadowed: Sequence[str] = ()) -> Syntax:
        syntax = Indices(self.scenario, shadowed).written_out(parse(formula.text))
        return with_time(syntax, self._timed.difference(shadowed))

    def _new_name(self, stem: str) -> str:
        name = next(name for k in self._numbers[stem] if (name := f"{stem}{k}") not in self.names)
        self.names.add(name)
        return name

    def _indices_in(self, phrase: Iterable[str | Syntax | None]) -> list[str]:
        return self.indices.free(call("", *(part for part in phrase if part and not isinstance(part, str))))

    def _made_up_name(self, stem: str, *formulas: str | Syntax | None) -> Name:
        return Name(self._new_name(stem), subscripts=tuple(map(Name, self._indices_in(formulas))))

    def _define(self, stem: str, right: Syntax | None, *remark: str | Syntax) -> Call:
        """A new function of age."""
        function = applied(self._made_up_name(stem, right, *remark), A)
        self.functions.add(function.name)
        self._made_up.append(Equation(function, right, remark))
        return function

    def _share(self, fraction: Formula) -> Syntax | None:
        return None if fraction.node is ONE else self._written(fraction)

    def _law(self, row: Transition) -> Syntax:
        if isinstance(row.law, NamedStay | DensityStay):
            return self._hazard(row.source, row.law)
        if isinstance(row.law, AtAge):
            return self._written(row.law.age)
        return self._written(row.law.length if isinstance(row.law, FixedStay) else row.law.formula)

    def _at_source(self, row: Transition) -> PrintedPlacement:
        assert row.source is not None
        return PrintedPlacement(self.indices, row.groups, row.source, row.groups.origin)

    def _arrivals_of(self, row: Transition) -> dict[Target, Syntax]:
        """Per unit time; and for those who keep their age also per unit age, without the jumps in age."""
        law = self._laws[row]
        if isinstance(row.law, Flux) or row.source is None:
            return {target: product(self._share(share), law) for target, share in row.shares.items()}
        source = self.indices.element(row.source, row.groups.origin)
        if isinstance(row.law, FixedStay | AtAge):
            return self._at_gate(row, source, law)
        by_age, arrivals = row.rate is None or row.rate.node.uses(AGE), {}
        for target, share in row.shares.items():
            moving = product(self._share(share), law, applied(source, T, A))
            if target in row.keeping:
                arrivals[target] = moving
            elif by_age or share.node.uses(AGE):
                arrivals[target] = call("integral", moving)
            else:
                arrivals[target] = product(self._share(share), law, source)
        return arrivals

    def _placed(self, row: Transition, target: Target, amount: Syntax) -> Syntax:
        return PrintedPlacement(self.indices, row.groups, *target).total(amount)

    def _gains(self, name: str, keep_age: bool = False) -> list[Syntax]:
        return [
            self._placed(row, target, self._arrivals[row][target])
            for row in self._table.balances[name].gains
            for target in row.targets_in(name)
            if (target in row.keeping) == keep_age and target in self._arrivals[row]
        ]

    def _losses(self, name: str, *laws: type) -> list[Syntax]:
        rows = self._table.balances[name].losses(*laws)
        return [self._at_source(row).total(self._laws[row]) for row in rows]

    def _hazard(self, source: str | None, stay: DensityStay | NamedStay) -> Syntax:
        if isinstance(stay, NamedStay):
            remark: list[str | Syntax] = [f"the hazard of a stay in {source}: {stay.distribution}"]
            for key, formula in stay.arguments.items():
                remark += [f", {key} ", self._written(formula)]
            remark += [", cut at ", self._written(stay.until)] if stay.until else []
            return self._define("hazard", None, *remark)
        density = self._written(stay.density)
        if not (isinstance(density, Call) and density.arguments == (A,) and density.name in self.functions):
            density = self._define("density", density)
        s, end = Name("s"), self._written(stay.until) if stay.until else INFINITY
        remaining = call("integral", applied(density, s), s, A, end)
        span = ("for ", Chain(("<",), (A, end))) if stay.until else ()
        return self._define("hazard", Chain(("/",), (density, remaining)), *span)

    def _at_gate(self, row: Transition, source: Name, age: Syntax) -> dict[Target, Syntax]:
        """Of a fixed stay or of `at_age`."""
        overdue = None
        if isinstance(row.law, AtAge):
            part = self._fraction_at(row.law.fraction, age)
        else:
            part = self._weight(row, source, age)
            if source.name in self._overdue:
                overdue = Call(self._overdue[source.name], (T, A), subscripts=source.subscripts)
        self._taken[row], arrivals = part, dict[Target, Syntax]()
        for target, share in row.shares.items():
            factors = [x for x in (part, self._fraction_at(share, age)) if x]
            if target in row.keeping:
                self._kept[row, target] = factors
                arrivals |= {target: product(*factors, overdue)} if overdue else {}
            else:
                there = applied(source, T, age)
                leaving = balance([there, call("integral", overdue)]) if overdue else there
                arrivals[target] = product(*factors, leaving)
        return arrivals

    def _fraction_at(self, fraction: Formula, age: Syntax) -> Syntax | None:
        written = self._share(fraction)
        return applied(self._define("share", written), age) if fraction.node.uses(AGE) else written

    def _weight(self, row: Transition, source: Name, length: Syntax) -> Syntax | None:
        rivals = self._table.balances[source.name].losses(FixedStay)[1:] or self._at_source(row).summed
        if not (rivals and row.shares):
            return None
        weight = self._made_up_name("weight", source, length)
        words = f" is the shortest fixed stay in {source.name} (shared equally in a tie), else 0"
        self._made_up.append(Equation(weight, None, ("1 if ", length, words)))
        return weight

    def _jumps_in_age(self, row: Transition) -> Iterator[Equation]:
        """At the end of a fixed stay the source's equation ends, so it needs no jump."""
        when, density = ("at ", A, " = ", self._laws[row]), self._source_density(row)
        if isinstance(row.law, AtAge):
            leaving = product(self._taken[row], density)
            yield self._jump(row.groups, Target(str(row.source), row.groups.origin), leaving, when, negative)
        for target in (target for target in row.shares if target in row.keeping):
            yield self._jump(row.groups, target, product(*self._kept[row, target], density), when)

    def _source_density(self, row: Transition) -> Syntax:
        return applied(self.indices.element(str(row.source), row.groups.origin), T, A)

    def _late(self, name: str, rows: Sequence[Transition]) -> Equation:
        """Those who arrive beyond the end of a fixed stay, and so leave by it at once."""
        terms = []
        for row in rows:
            for target in (target for target in row.targets_in(name) if target in row.keeping):
                amounts = [self._arrivals[row][target]] if target in self._arrivals[row] else []
                if (row, target) in self._kept:
                    spike = self._dirac(balance([A], [self._laws[row]]))
                    amounts.append(product(*self._kept[row, target], self._source_density(row), spike))
                terms += [self._placed(row, target, amount) for amount in amounts]
        left = Call(self._overdue[name], (T, A), subscripts=self.indices.declared(name).subscripts)
        beyond = Chain((">=",), (A, self._longest_stay(name) or INFINITY))
        return Equation(left, balance(terms), ("for ", beyond, f", else 0: those who reach {name} too late"))

    def _longest_stay(self, name: str) -> Syntax | None:
        fixed = self._table.balances[name].losses(FixedStay)
        stays = [self._at_source(row).shortest(self._laws[row]) for row in fixed]
        return call("min", *stays) if stays[1:] else next(iter(stays), None)

    def _balance(self, name: str) -> Equation:
        count = self.indices.declared(name)
        quantity = applied(count, T, A) if name in self.aged else count
        rates = self._losses(name, Hazard, NamedStay, DensityStay)
        exits = [product(balance(rates), quantity)] if rates else []
        if count.subscripts and exits and len(Plain().formula(exits[0])) > _WIDEST_TERM:
            exits = [product(rate, quantity) for rate in rates]
        if name not in self.aged:
            change = balance(self._gains(name), exits + self._losses(name, Flux))
            return Equation(quantity, change, (), "rate_of_change")
        span = ("for ", Chain(("<",), (A, end))) if (end := self._longest_stay(name)) else ()
        change = balance(self._gains(name, keep_age=True), exits)
        return Equation(quantity, change, span, "rate_along_characteristics")

    def _inflow(self, name: str) -> Equation:
        return Equation(applied(self.indices.declared(name), T, ZERO), balance(self._gains(name)))

    def _start(self, compartment: Compartment) -> Equation:
        count, initial = self.indices.declared(compartment.name), compartment.initial
        if compartment.history:
            past = Chain(("<=",), (T, ZERO))
            return Equation(applied(count, T, ZERO), self._written(compartment.history), ("for ", past))
        if not compartment.aged:
            return Equation(count, self._written(initial) if initial else ZERO, _at(ZERO))
        if initial:
            return Equation(applied(count, ZERO, A), self._at_age_zero(self._written(initial)))
        density = compartment.initial_density
        return Equation(applied(count, ZERO, A), self._written(density) if density else ZERO)

    def _dirac(self, argument: Syntax) -> Syntax:
        name = "Dirac"
        while name in self.names:
            name += "_"
        return call(name, argument)

    def _at_age_zero(self, count: Syntax) -> Syntax:
        return product(count, self._dirac(A))

    def _jump(
        self,
        groups: Among,
        target: Target,
        amount: Syntax,
        when: Phrase,
        finish: Callable[[Syntax], Syntax] = lambda total: total,
    ) -> Equation:
        """Groups that move at times or ages of their own do not add up to one jump."""
        placed = PrintedPlacement(self.indices, groups, *target)
        times = [x if isinstance(x, str) else self.indices.at(x, placed.changes) for x in when]
        apart = [index for index in self._indices_in(times) if index in placed.summed]
        times += [part for index in apart for part in (", for each ", Name(index))]
        count = self.indices.declared(target.compartment)
        quantity = applied(count, T, A) if target.compartment in self.aged else count
        return Equation(quantity, finish(placed.total(amount, apart)), tuple(times), "jump")

    def _jumps(self, event: Event) -> Iterator[Equation]:
        when = ("when ", self._written(event.when)) if event.when else _at(*map(self._written, event.at))
        for word, formula in ((", every ", event.every), (" until ", event.until)):
            when += (word, self._written(formula)) if formula else ()
        moved = leaving = size = self._written(event.size)
        if event.source:
            source = self.indices.element(event.source, event.groups.origin)
            moved = leaving = product(size, source) if event.fraction else size
            if event.source in self.aged:
                part = size if event.fraction else Chain(("/",), (size, source))
                leaving = product(part, applied(source, T, A))
            yield self._jump(event.groups, Target(event.source, event.groups.origin), leaving, when, negative)
        for share in event.shares:
            target, fraction = Target(share.target, share.positions), self._share(share.fraction)
            if self.scenario.keeps_age(event, share):
                yield self._jump(event.groups, target, product(fraction, leaving), when)
                continue
            is_by_age = event.size.node.uses(AGE) or share.fraction.node.uses(AGE)
            amount = call("integral", product(fraction, leaving)) if is_by_age else product(fraction, moved)
            finish = self._at_age_zero if share.target in self.aged else lambda count: count
            yield self._jump(event.groups, target, amount, when, finish)

    def _head_counts(self) -> Iterator[Equation]:
        for name in filter(self.aged.__contains__, self.scenario.compartments):
            count = self.indices.declared(name)
            yield Equation(count, call("integral", applied(count, T, A)))

    def _definitions(self) -> Iterator[Equation]:
        for name, definition in self.scenario.definitions.items():
            arguments, declared = definition.arguments, self.indices.declared(name)
            left = applied(declared, *map(Name, arguments)) if arguments else declared
            if not definition.is_table:
                yield Equation(with_time(left, self._timed), self._written(definition.body, arguments))
            elif len(arguments) == 2:
                yield Equation(left, None, prose=band_matrix_in_words(self.scenario, name))
            else:
                given = self.scenario.tables[self.scenario.cell_names(name)[0]].outside
                outside = self._written(given) if given else "its end values"
                yield Equation(left, None, (f"{table_in_words(self.scenario, name)}; outside, ", outside))

    def _functionals(self) -> Iterator[Equation]:
        for kind, formula in self.scenario.lyapunov.items():
            remark = f"for the {kind.replace('_', '-')} equilibrium"
            yield Equation(Name(self._new_name("V")), self._written(formula), (remark,))


def _at(*times: Syntax) -> Phrase:
    return ("at ", T, " = ", times[0], *(part for time in times[1:] for part in (", ", time)))
