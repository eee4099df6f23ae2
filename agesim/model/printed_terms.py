"""Putting syntax together for a reader, without the brackets that nesting would bring."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from agesim.formula.parse import Binding, Call, Chain, Name, Number, Prefix, Syntax

A, T, ZERO, INFINITY = Name("a"), Name("t"), Number(0.0), Number(float("inf"))

Phrase = tuple[str | Syntax, ...]  # words and formulas in turn


class Equation(NamedTuple):
    left: Syntax
    right: Syntax | None  # None: the remark says it in words
    remark: Phrase = ()
    # The method of a notation that writes the left side.
    of_left: Literal["formula", "rate_of_change", "rate_along_characteristics", "jump"] = "formula"
    prose: str = ""  # follows the remark, and may be broken between any two words


def call(name: str, *arguments: Syntax) -> Call:
    return Call(name, arguments)


def applied(function: Name | Call, *arguments: Syntax) -> Call:
    return Call(function.name, arguments, subscripts=function.subscripts)


def is_product(syntax: Syntax) -> bool:
    return isinstance(syntax, Chain) and syntax.binding is Binding.PRODUCT


def product(*factors: Syntax | None) -> Syntax:
    operators, operands = list[str](), list[Syntax]()
    for factor in filter(None, factors):
        if isinstance(factor, Chain) and is_product(factor):
            operators, operands = [*operators, "*", *factor.operators], [*operands, *factor.operands]
        else:
            operators, operands = [*operators, "*"], [*operands, factor]
    return chained(operators[1:], operands)


def chained(operators: Sequence[str], operands: Sequence[Syntax]) -> Syntax:
    return Chain(tuple(operators), tuple(operands)) if operands[1:] else operands[0]


def balance(gains: Sequence[Syntax], losses: Sequence[Syntax] = ()) -> Syntax:
    terms = [*gains, *losses] if gains or not losses else [negative(losses[0]), *losses[1:]]
    signs = ["+"] * len(gains) + ["-"] * len(losses)
    return chained(signs[1:], terms) if terms else ZERO


def negative(term: Syntax) -> Syntax:
    if isinstance(term, Chain) and is_product(term):
        return replace(term, operands=(Prefix("-", term.operands[0]), *term.operands[1:]))
    return Prefix("-", term)


def with_parts(syntax: Syntax, change: Callable[[Syntax], Syntax]) -> Syntax:
    match syntax:
        case Call():
            return replace(syntax, arguments=tuple(map(change, syntax.arguments)))
        case Prefix():
            return replace(syntax, operand=change(syntax.operand))
        case Chain():
            return replace(syntax, operands=tuple(map(change, syntax.operands)))
    return syntax


def with_time(syntax: Syntax, aged: set[str]) -> Syntax:
    """A scenario writes the density as i(a), and a paper as i(t, a). An equilibrium has no time."""
    if isinstance(syntax, Call) and syntax.name in ("endemic", "disease_free"):
        return syntax
    syntax = with_parts(syntax, lambda part: with_time(part, aged))
    if isinstance(syntax, Call) and syntax.name in aged and len(syntax.arguments) == 1:
        return applied(syntax, T, *syntax.arguments)
    return syntax
