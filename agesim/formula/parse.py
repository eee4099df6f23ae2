"""Text to syntax: a formula as its author wrote it, with no meaning yet given to its names."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum, auto

from agesim import limits
from agesim.formula.tokens import FormulaError, Token, number_value, tokens


class Binding(IntEnum):
    """How tightly an operator binds, loosest first. The order is Python's."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


INFIX = {
    "or": Binding.OR,
    "and": Binding.AND,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), Binding.COMPARISON),
    **dict.fromkeys("+-", Binding.SUM),
    **dict.fromkeys("*/@", Binding.PRODUCT),
    "^": Binding.POWER,
}
PREFIX = {"not": Binding.NOT, "-": Binding.SIGN, "+": Binding.SIGN}


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Label:
    """The name of a group, in quotes."""

    text: str
    offset: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class Name:
    name: str  # that of an index may end in primes
    offset: int = field(default=0, compare=False)
    subscripts: tuple[Syntax, ...] = ()


@dataclass(frozen=True, slots=True)
class Call:
    name: str
    arguments: tuple[Syntax, ...]
    offset: int = field(default=0, compare=False)
    has_comma_between_digits: bool = field(default=False, compare=False)  # a decimal comma, perhaps
    subscripts: tuple[Syntax, ...] = ()


@dataclass(frozen=True, slots=True)
class Prefix:
    operator: str
    operand: Syntax


@dataclass(frozen=True, slots=True)
class Chain:
    """Operands joined by operators that bind equally. It is flat, so that a long sum is not deep."""

    operators: tuple[str, ...]
    operands: tuple[Syntax, ...]
    offsets: tuple[int, ...] = field(default=(), compare=False)  # of the operators, if it was parsed

    @property
    def binding(self) -> Binding:
        return INFIX[self.operators[0]]


Syntax = Number | Label | Name | Call | Prefix | Chain


def parse(formula: str, with_groups: bool = True) -> Syntax:
    """Raises FormulaError at the first fault. Without groups, [ ] @ and quotes are faults."""
    return _Parser(formula, with_groups).whole()


def parts(syntax: Syntax) -> tuple[Syntax, ...]:
    """Subscripts are not among them: a name there is an index or a label, whatever else it names."""
    match syntax:
        case Call():
            return syntax.arguments
        case Prefix():
            return (syntax.operand,)
        case Chain():
            return syntax.operands
    return ()


def size(syntax: Syntax) -> int:
    """About the number of numbers, names and signs."""
    return 1 + sum(1 + size(part) for part in parts(syntax))


def _height(syntax: Syntax) -> int:
    height, level = 0, [syntax]
    while level:
        height, level = height + 1, [part for item in level for part in parts(item)]
    return height


class _Parser:
    """Precedence climbing, with one token of look-ahead."""

    def __init__(self, formula: str, with_groups: bool) -> None:
        self.formula = formula
        self.tokens = tokens(formula, with_groups)
        self.previous = Token("end", "", 0)
        self.next = next(self.tokens)
        self.depth = self.subscripts_open = 0

    def whole(self) -> Syntax:
        if self.next.kind == "end":
            raise FormulaError("the formula is empty", 0, "Give a number or a formula.")
        syntax = self.expression(Binding.OR)
        if self.next.text:
            raise self.unexpected()
        if _height(syntax) > limits.FORMULA_NESTING:
            raise _too_deep(0)
        return syntax

    def take(self) -> Token:
        self.previous, self.next = self.next, next(self.tokens, self.next)
        return self.previous

    def expression(self, loosest: int) -> Syntax:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise _too_deep(self.next.offset)
        left = self.operand(loosest)
        while (binding := INFIX.get(self.next.text, 0)) >= loosest:
            # An exponent takes in any further ^, and may have a sign: 2^-x^2 is 2^(-(x^2)).
            right = Binding.SIGN if binding is Binding.POWER else binding + 1
            signs, operands = [], [left]
            while INFIX.get(self.next.text) is binding:
                signs.append(self.take())
                operands.append(self.expression(right))
            left = Chain(tuple(x.text for x in signs), tuple(operands), tuple(x.offset for x in signs))
        self.depth -= 1
        return left

    def operand(self, loosest: int) -> Syntax:
        if binding := PREFIX.get(self.next.text):
            if binding < loosest:
                raise FormulaError("`not` needs brackets here", self.next.offset, "Write (not x).")
            return Prefix(self.take().text, self.expression(binding))
        atom = self.atom()
        if self.next.kind != "superscript":
            return atom
        raised = self.take()
        exponent = _number(raised.text.lstrip("+-"), raised.offset)
        return Chain(("^",), (atom, Prefix("-", exponent) if raised.text[0] == "-" else exponent))

    def atom(self) -> Syntax:
        before, token = self.previous, self.take()
        if token.kind == "number":
            return _number(token.text, token.offset)
        if token.kind == "label":
            return Label(token.text[1:-1], token.offset)
        if token.kind == "name":
            is_subscript = before.text in ("[", ",") and self.subscripts_open
            name = "t" if token.text == "time" and not is_subscript else token.text
            subscripts = self.subscripts() if self.next.text == "[" else ()
            if self.next.text == "(":
                return self.call(name, token.offset, subscripts)
            return Name(name, token.offset, subscripts)
        if token.text == "[":
            raise FormulaError(_STRAY_BRACKET, token.offset, "Group with round brackets.")
        if token.text == "(":
            inner = self.expression(Binding.OR)
            self.close(token)
            return inner
        where = f"after {before.text!r}" if before.text else "at the start"
        raise FormulaError(f"a number or a name is missing {where}", token.offset)

    def subscripts(self) -> tuple[Syntax, ...]:
        opening = self.next
        self.subscripts_open += 1
        try:
            found: list[Syntax] = []
            while not found or self.next.text == ",":
                self.take()
                found.append(self.expression(Binding.OR))
            if self.next.text not in ("]", ")", ""):
                raise self.unexpected()
        except FormulaError as error:
            raise FormulaError(error.message, error.offset, IN_BRACKETS) from None
        if self.next.text != "]":
            raise FormulaError("this bracket is never closed", opening.offset, "Add the missing ].")
        self.subscripts_open -= 1
        self.take()
        return tuple(found)

    def call(self, name: str, offset: int, subscripts: tuple[Syntax, ...]) -> Call:
        opening, between_digits = self.take(), False
        found = [] if self.next.text == ")" else [self.expression(Binding.OR)]
        while self.next.text == ",":
            between_digits |= self.is_comma_between_digits()
            self.take()
            found.append(self.expression(Binding.OR))
        self.close(opening)
        return Call(name, tuple(found), offset, between_digits, subscripts)

    def is_comma_between_digits(self) -> bool:
        after = self.next.offset + 1
        return self.previous.kind == "number" and self.formula[after : after + 1].isdigit()

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            raise FormulaError("this bracket is never closed", opening.offset, "Add the missing ).")
        if self.next.text != ")":
            raise self.unexpected()
        self.take()

    def unexpected(self) -> FormulaError:
        """Why the next token cannot follow a complete operand."""
        before, token = self.previous, self.next
        if token.text == ")":
            return FormulaError("this bracket was never opened", token.offset, "Remove it, or add a (.")
        if token.text == "]":
            return FormulaError("this bracket was never opened", token.offset, "Remove it, or add a [.")
        if token.text == "[":
            hint = "Write all indices in one pair, before any arguments: C[age, age'], i[age](a)."
            return FormulaError(_STRAY_BRACKET, token.offset, hint)
        if token.text == ",":
            if self.is_comma_between_digits():
                return FormulaError(COMMA_IN_NUMBER, token.offset, USE_A_POINT)
            return FormulaError("a comma belongs between the arguments of a function", token.offset)
        message = f"an operator is missing between {before.text[:40]!r} and {token.text[:40]!r}"
        if token.text in ("if", "else"):
            return FormulaError(message, token.offset, "Write a choice as where(condition, x, y).")
        if before.kind == token.kind == "number":
            return FormulaError(message, token.offset, "Write * for a product, and a number in one piece.")
        return FormulaError(message, token.offset, "Write * for a product, as in 2 * x.")


_STRAY_BRACKET = "square brackets can only follow a name"
IN_BRACKETS = 'Brackets hold an index, age + 1, a position or a label. Quote a label that is no name: "75+".'
COMMA_IN_NUMBER = "a number cannot contain a comma"
USE_A_POINT = "Write a decimal point and no thousands separator: 0.5, 1000."
COMMA_IN_DOUBT = "a comma between digits here could be a decimal mark or a separator"
POINT_OR_SPACE = "Write a decimal point, or a space after every comma."


def _number(text: str, offset: int) -> Number:
    try:
        return Number(number_value(text))
    except ValueError as error:
        raise FormulaError(str(error), offset) from None


def _too_deep(offset: int) -> FormulaError:
    message = f"this formula is nested deeper than the limit of {limits.FORMULA_NESTING} levels"
    return FormulaError(message, offset, "Split it into definitions.")
