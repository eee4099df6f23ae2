"""The equations that the table of transitions means, in the author's names, to be held against a paper."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from agesim.formula.display import Plain
from agesim.formula.groups import Positions
from agesim.formula.parse import Call, Chain, Name, Syntax, parse
from agesim.formula.tree import ONE
from agesim.model.printed_indices import Indices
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
        self._made_up: list[Equation] = []
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._table = Transitions(scenario)
        self._laws: dict[Transition, Syntax] = {}  # a hazard, a flux or the length of a stay
        self._arrivals: dict[Transition, dict[Target, Syntax]] = {}
        for row in self._table.rows:
            self._laws[row] = self._law(row)
            self._arrivals[row] = self._arrivals_of(row)
        compartments = scenario.compartments.values()
        self.sections: dict[str, list[Equation]] = {
            "equations": [self._balance(name) for name in scenario.compartments],
            "boundary_conditions": [self._inflow(item.name) for item in compartments if item.aged],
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
        return with_time(syntax, self.aged.difference(shadowed))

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
        return self._written(row.law.length if isinstance(row.law, FixedStay) else row.law.formula)

    def _at_source(self, row: Transition) -> PrintedPlacement:
        assert row.source is not None
        return PrintedPlacement(self.indices, row.groups, row.source, row.groups.origin)

    def _arrivals_of(self, row: Transition) -> dict[Target, Syntax]:
        law = self._laws[row]
        if isinstance(row.law, Flux) or row.source is None:
            return {target: product(self._share(share), law) for target, share in row.shares.items()}
        source = self.indices.element(row.source, row.groups.origin)
        if isinstance(row.law, FixedStay):
            return self._after_fixed_stay(row, source, law)
        by_age = row.rate is None or row.rate.node.uses(AGE)
        return {
            target: call("integral", product(self._share(share), law, applied(source, T, A)))
            if by_age or share.node.uses(AGE)
            else product(self._share(share), law, source)
            for target, share in row.shares.items()
        }

    def _gains(self, name: str) -> list[Syntax]:
        return [
            PrintedPlacement(self.indices, row.groups, *target).total(self._arrivals[row][target])
            for row in self._table.balances[name].gains
            for target in row.targets_in(name)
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

    def _after_fixed_stay(self, row: Transition, source: Name, length: Syntax) -> dict[Target, Syntax]:
        weight, arrivals = None, {}
        rivals = self._table.balances[source.name].losses(FixedStay)[1:] or self._at_source(row).summed
        if rivals and row.shares:
            weight = self._made_up_name("weight", source, length)
            words = f" is the shortest fixed stay in {source.name} (shared equally in a tie), else 0"
            self._made_up.append(Equation(weight, None, ("1 if ", length, words)))
        for target, share in row.shares.items():
            fraction = self._share(share)
            if share.node.uses(AGE):
                fraction = applied(self._define("share", fraction), length)
            arrivals[target] = product(weight, fraction, applied(source, T, length))
        return arrivals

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
        fixed = self._table.balances[name].losses(FixedStay)
        stays = [self._at_source(row).shortest(self._laws[row]) for row in fixed]
        span = ("for ", Chain(("<",), (A, call("min", *stays) if stays[1:] else stays[0]))) if stays else ()
        return Equation(quantity, balance([], exits), span, "rate_along_characteristics")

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

    def _at_age_zero(self, count: Syntax) -> Syntax:
        name = "Dirac"
        while name in self.names:
            name += "_"
        return product(count, call(name, A))

    def _jumps(self, event: Event) -> Iterator[Equation]:
        when = ("when ", self._written(event.when)) if event.when else _at(*map(self._written, event.at))
        for word, formula in ((", every ", event.every), (" until ", event.until)):
            when += (word, self._written(formula)) if formula else ()

        def jump(
            name: str, positions: Positions, amount: Syntax, finish: Callable[[Syntax], Syntax]
        ) -> Equation:
            """Groups that move at times of their own do not add up to one jump."""
            placed = PrintedPlacement(self.indices, event.groups, name, positions)
            times = [x if isinstance(x, str) else self.indices.at(x, placed.changes) for x in when]
            apart = [index for index in self._indices_in(times) if index in placed.summed]
            times += [part for index in apart for part in (", for each ", Name(index))]
            count = self.indices.declared(name)
            quantity = applied(count, T, A) if name in self.aged else count
            return Equation(quantity, finish(placed.total(amount, apart)), tuple(times), "jump")

        moved = leaving = size = self._written(event.size)
        if event.source:
            source = self.indices.element(event.source, event.groups.origin)
            moved = leaving = product(size, source) if event.fraction else size
            if event.source in self.aged:
                part = size if event.fraction else Chain(("/",), (size, source))
                leaving = product(part, applied(source, T, A))
            yield jump(event.source, event.groups.origin, leaving, negative)
        for share in event.shares:
            finish = self._at_age_zero if share.target in self.aged else lambda count: count
            yield jump(share.target, share.positions, product(self._share(share.fraction), moved), finish)

    def _head_counts(self) -> Iterator[Equation]:
        for name in filter(self.aged.__contains__, self.scenario.compartments):
            count = self.indices.declared(name)
            yield Equation(count, call("integral", applied(count, T, A)))

    def _definitions(self) -> Iterator[Equation]:
        for name, definition in self.scenario.definitions.items():
            arguments, declared = definition.arguments, self.indices.declared(name)
            left = applied(declared, *map(Name, arguments)) if arguments else declared
            if not definition.is_table:
                yield Equation(left, self._written(definition.body, arguments))
                continue
            table, *others = tables = [self.scenario.tables[cell] for cell in self.scenario.cell_names(name)]
            low, high = min(item.x[0] for item in tables), max(item.x[-1] for item in tables)
            rows = f"{sum(len(item.x) for item in tables):,} rows"
            rows += f" in {len(tables)} groups" if others else ""
            span = f"{rows} from {low:g} to {high:g}"
            outside = self._written(table.outside) if table.outside else "its end values"
            source = f"{definition.body.text}: {span}, {table.interpolate}"
            yield Equation(left, None, (f"{source}; outside, ", outside))

    def _functionals(self) -> Iterator[Equation]:
        for kind, formula in self.scenario.lyapunov.items():
            remark = f"for the {kind.replace('_', '-')} equilibrium"
            yield Equation(Name(self._new_name("V")), self._written(formula), (remark,))


def _at(*times: Syntax) -> Phrase:
    return ("at ", T, " = ", times[0], *(part for time in times[1:] for part in (", ", time)))
