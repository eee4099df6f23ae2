"""The equations that the table of transitions means, in the author's names, to be held against a paper."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from agesim.formula.parse import Binding, Call, Chain, Name, Number, Prefix, Syntax, parse
from agesim.formula.tree import ONE
from agesim.model.transitions import Flux, Hazard, Transition, Transitions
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

A, T, ZERO, INFINITY = Name("a"), Name("t"), Number(0.0), Number(float("inf"))

Phrase = tuple[str | Syntax, ...]  # words and formulas in turn


class Equation(NamedTuple):
    left: Syntax
    right: Syntax | None  # None: the remark says it in words
    remark: Phrase = ()
    # The method of a notation that writes the left side.
    of_left: Literal["formula", "rate_of_change", "rate_along_characteristics", "jump"] = "formula"


def _call(name: str, *arguments: Syntax) -> Call:
    return Call(name, arguments)


def _product(*factors: Syntax | None) -> Syntax:
    operators, operands = list[str](), list[Syntax]()
    for factor in filter(None, factors):
        if isinstance(factor, Chain) and factor.binding is Binding.PRODUCT:
            operators, operands = [*operators, "*", *factor.operators], [*operands, *factor.operands]
        else:
            operators, operands = [*operators, "*"], [*operands, factor]
    return Chain(tuple(operators[1:]), tuple(operands)) if operands[1:] else operands[0]


def _sum(gains: Sequence[Syntax], losses: Sequence[Syntax] = ()) -> Syntax:
    terms = [*gains, *losses] if gains or not losses else [_negative(losses[0]), *losses[1:]]
    signs = ["+"] * len(gains) + ["-"] * len(losses)
    return Chain(tuple(signs[1:]), tuple(terms)) if terms[1:] else terms[0] if terms else ZERO


def _negative(term: Syntax) -> Syntax:
    if isinstance(term, Chain) and term.binding is Binding.PRODUCT:
        return replace(term, operands=(Prefix("-", term.operands[0]), *term.operands[1:]))
    return Prefix("-", term)


class PrintedEquations:
    """`sections` holds them by title. `names` and `functions` are the author's, and those made up here."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.aged = {name for name, compartment in scenario.compartments.items() if compartment.aged}
        self.names = {*scenario.parameters, *scenario.definitions, *scenario.compartments, *scenario.outputs}
        self.functions = self.aged | {name for name, item in scenario.definitions.items() if item.arguments}
        self._made_up: list[Equation] = []
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._table = Transitions(scenario)
        self._laws: dict[Transition, Syntax] = {}  # a hazard, a flux or the length of a stay
        self._arrivals: dict[Transition, dict[str, Syntax]] = {}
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
            "outputs": [Equation(Name(k), self._written(item)) for k, item in scenario.outputs.items()],
            "functionals": list(self._functionals()),
        }

    def _written(self, formula: Formula, shadowed: Sequence[str] = ()) -> Syntax:
        return _with_time(parse(formula.text), self.aged.difference(shadowed))

    def _new_name(self, stem: str) -> str:
        name = next(name for k in self._numbers[stem] if (name := f"{stem}{k}") not in self.names)
        self.names.add(name)
        return name

    def _define(self, stem: str, right: Syntax | None, *remark: str | Syntax) -> Call:
        """A new function of age."""
        self.functions.add(name := self._new_name(stem))
        self._made_up.append(Equation(_call(name, A), right, remark))
        return _call(name, A)

    def _share(self, fraction: Formula) -> Syntax | None:
        return None if fraction.node is ONE else self._written(fraction)

    def _law(self, row: Transition) -> Syntax:
        if isinstance(row.law, NamedStay | DensityStay):
            return self._hazard(row.source, row.law)
        return self._written(row.law.length if isinstance(row.law, FixedStay) else row.law.formula)

    def _arrivals_of(self, row: Transition) -> dict[str, Syntax]:
        law, source = self._laws[row], row.source
        if isinstance(row.law, Flux) or source is None:
            return {
                target.compartment: _product(self._share(share), law) for target, share in row.shares.items()
            }
        if isinstance(row.law, FixedStay):
            return self._after_fixed_stay(source, law, {x.compartment: y for x, y in row.shares.items()})
        by_age = row.rate is None or row.rate.node.uses(AGE)
        return {
            target.compartment: _call("integral", _product(self._share(share), law, _call(source, T, A)))
            if by_age or share.node.uses(AGE)
            else _product(self._share(share), law, Name(source))
            for target, share in row.shares.items()
        }

    def _gains(self, name: str) -> list[Syntax]:
        return [self._arrivals[row][name] for row in self._table.balances[name].gains]

    def _losses(self, name: str, *laws: type) -> list[Syntax]:
        return [self._laws[row] for row in self._table.balances[name].losses(*laws)]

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
        remaining = _call("integral", _call(density.name, s), s, A, end)
        span = ("for ", Chain(("<",), (A, end))) if stay.until else ()
        return self._define("hazard", Chain(("/",), (density, remaining)), *span)

    def _after_fixed_stay(self, source: str, length: Syntax, shares: dict[str, Formula]) -> dict[str, Syntax]:
        weight, arrivals = None, {}
        if self._table.balances[source].losses(FixedStay)[1:] and shares:
            weight = Name(self._new_name("weight"))
            words = f" is the shortest fixed stay in {source} (shared equally in a tie), else 0"
            self._made_up.append(Equation(weight, None, ("1 if ", length, words)))
        for target, share in shares.items():
            fraction = self._share(share)
            if share.node.uses(AGE):
                fraction = _call(self._define("share", fraction).name, length)
            arrivals[target] = _product(weight, fraction, _call(source, T, length))
        return arrivals

    def _balance(self, name: str) -> Equation:
        quantity = _call(name, T, A) if name in self.aged else Name(name)
        rates, stays = self._losses(name, Hazard, NamedStay, DensityStay), self._losses(name, FixedStay)
        exits = [_product(_sum(rates), quantity)] if rates else []
        if name not in self.aged:
            change = _sum(self._gains(name), exits + self._losses(name, Flux))
            return Equation(quantity, change, (), "rate_of_change")
        span = ("for ", Chain(("<",), (A, _call("min", *stays) if stays[1:] else stays[0]))) if stays else ()
        return Equation(quantity, _sum([], exits), span, "rate_along_characteristics")

    def _inflow(self, name: str) -> Equation:
        return Equation(_call(name, T, ZERO), _sum(self._gains(name)))

    def _start(self, compartment: Compartment) -> Equation:
        name, initial = compartment.name, compartment.initial
        if compartment.history:
            past = Chain(("<=",), (T, ZERO))
            return Equation(_call(name, T, ZERO), self._written(compartment.history), ("for ", past))
        if not compartment.aged:
            return Equation(Name(name), self._written(initial) if initial else ZERO, _at(ZERO))
        if initial:
            return Equation(_call(name, ZERO, A), self._at_age_zero(self._written(initial)))
        density = compartment.initial_density
        return Equation(_call(name, ZERO, A), self._written(density) if density else ZERO)

    def _at_age_zero(self, count: Syntax) -> Syntax:
        name = "Dirac"
        while name in self.names:
            name += "_"
        return _product(count, _call(name, A))

    def _jumps(self, event: Event) -> Iterator[Equation]:
        when = ("when ", self._written(event.when)) if event.when else _at(*map(self._written, event.at))
        for word, formula in ((", every ", event.every), (" until ", event.until)):
            when += (word, self._written(formula)) if formula else ()
        source, size = event.source, self._written(event.size)
        moved = _product(size, Name(source)) if source and event.fraction else size
        if source in self.aged:
            part = size if event.fraction else Chain(("/",), (size, Name(source)))
            yield Equation(_call(source, T, A), _negative(_product(part, _call(source, T, A))), when, "jump")
        elif source:
            yield Equation(Name(source), _negative(moved), when, "jump")
        for share in event.shares:
            arrivals = _product(self._share(share.fraction), moved)
            if share.target in self.aged:
                yield Equation(_call(share.target, T, A), self._at_age_zero(arrivals), when, "jump")
            else:
                yield Equation(Name(share.target), arrivals, when, "jump")

    def _head_counts(self) -> Iterator[Equation]:
        for name in filter(self.aged.__contains__, self.scenario.compartments):
            yield Equation(Name(name), _call("integral", _call(name, T, A)))

    def _definitions(self) -> Iterator[Equation]:
        for name, definition in self.scenario.definitions.items():
            arguments = definition.arguments
            left = _call(name, *(Name(text) for text in arguments)) if arguments else Name(name)
            if not definition.is_table:
                yield Equation(left, self._written(definition.body, arguments))
                continue
            table = self.scenario.tables[name]
            span = f"{len(table.x):,} rows from {table.x[0]:g} to {table.x[-1]:g}"
            outside = self._written(table.outside) if table.outside else "its end values"
            source = f"{definition.body.text}: {span}, {table.interpolate}"
            yield Equation(left, None, (f"{source}; outside, ", outside))

    def _functionals(self) -> Iterator[Equation]:
        for kind, formula in self.scenario.lyapunov.items():
            remark = f"for the {kind.replace('_', '-')} equilibrium"
            yield Equation(Name(self._new_name("V")), self._written(formula), (remark,))


def _at(*times: Syntax) -> Phrase:
    return ("at ", T, " = ", times[0], *(part for time in times[1:] for part in (", ", time)))


def _with_time(syntax: Syntax, aged: set[str]) -> Syntax:
    """A scenario writes the density as i(a), and a paper as i(t, a). An equilibrium has no time."""
    match syntax:
        case Call() if syntax.name not in ("endemic", "disease_free"):
            arguments = tuple(_with_time(part, aged) for part in syntax.arguments)
            is_density = syntax.name in aged and len(arguments) == 1
            return replace(syntax, arguments=(T, *arguments) if is_density else arguments)
        case Prefix():
            return replace(syntax, operand=_with_time(syntax.operand, aged))
        case Chain():
            return replace(syntax, operands=tuple(_with_time(part, aged) for part in syntax.operands))
    return syntax
