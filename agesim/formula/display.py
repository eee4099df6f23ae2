"""Syntax back to text, for a reader: with the author's names, and only the brackets that it needs."""

import math
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from agesim.formula.parse import PREFIX, Binding, Call, Chain, Label, Name, Number, Prefix, Syntax


class Shown(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM


def greek_name(character: str) -> str | None:
    """`beta` for β and `Gamma` for Γ."""
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", size, "LETTER", name]:
            return name.lower() if size == "SMALL" else name.capitalize()
    return None


def in_quotes(label: str) -> str:
    """As a formula spells it."""
    return f"'{label}'" if '"' in label else f'"{label}"'


class Plain:
    """The notation of scenario files: what it writes, `parse` reads. The other notations build on it.

    `own` are the author's names; as in a scenario, they win over the built-in ones.
    """

    def __init__(self, own: Collection[str] = (), own_functions: Collection[str] = ()) -> None:
        self.own, self.own_functions = own, own_functions

    def formula(self, syntax: Syntax) -> str:
        return self.show(syntax).text

    def remark(self, syntax: Syntax) -> str:
        """Among words, where a comparison is a statement and not a number."""
        return self.formula(syntax)

    def show(self, syntax: Syntax) -> Shown:
        match syntax:
            case Number():
                return self.number(syntax.value)
            case Label():
                return Shown(self.label(syntax.text))
            case Name():
                return Shown(self.subscripted(syntax.name, syntax.subscripts))
            case Call() if syntax.subscripts:
                inside = self.bracketed(", ".join(map(self.formula, syntax.arguments)))
                return Shown(self.subscripted(syntax.name, syntax.subscripts) + inside)
            case Call() if syntax.name == "integral" and syntax.name not in self.own_functions:
                body, *rest = syntax.arguments
                return self.integral(body, *(rest or [Name("a")]))
            case Call():
                return self.call(syntax.name, syntax.arguments)
            case Prefix():
                return self.prefix(syntax.operator, syntax.operand)
        return self.chain(syntax)

    def operand(self, syntax: Syntax, loosest: int) -> str:
        """In brackets, if it binds less tightly than its place demands."""
        text, binding = self.show(syntax)
        return text if binding >= loosest else self.bracketed(text)

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def number(self, value: float) -> Shown:
        if math.isinf(value):
            return Shown(".inf" if "inf" in self.own else "inf")
        return Shown(repr(value).removesuffix(".0").replace("e-0", "e-").replace("e+", "e"))

    def name(self, name: str) -> str:
        return name

    def subscripted(self, name: str, subscripts: Sequence[Syntax]) -> str:
        return self.name(name) + (f"[{', '.join(map(self.formula, subscripts))}]" if subscripts else "")

    def label(self, text: str) -> str:
        return self.words(in_quotes(text))

    def sign(self, operator: str) -> str:
        return operator

    def words(self, text: str) -> str:
        return text

    def call(self, name: str, arguments: Sequence[Syntax]) -> Shown:
        return Shown(self.name(name) + self.bracketed(", ".join(map(self.formula, arguments))))

    def integral(self, body: Syntax, variable: Syntax, *limits: Syntax) -> Shown:
        return self.call("integral", [body, variable, *limits])

    def prefix(self, operator: str, operand: Syntax) -> Shown:
        if operator == "not":
            return Shown(f"not {self.operand(operand, Binding.NOT)}", Binding.NOT)
        return Shown(operator + self.operand(operand, Binding.POWER), PREFIX[operator])

    def chain(self, chain: Chain) -> Shown:
        if chain.binding is Binding.POWER:
            return Shown("^".join(self.operand(part, Binding.ATOM) for part in chain.operands), Binding.POWER)
        return Shown(" ".join(self.terms(chain)), chain.binding)

    def terms(self, chain: Chain) -> list[str]:
        """Each operand with the operator before it. A long line can be broken between them."""
        binding, (first, *rest) = chain.binding, chain.operands
        # (x - y) + z needs no brackets, but (x < y) < z does.
        terms = [self.operand(first, binding + (binding is Binding.COMPARISON))]
        for operator, part in zip(chain.operators, rest, strict=True):
            loosest = Binding.POWER if isinstance(part, Prefix) and binding >= Binding.SUM else binding + 1
            terms.append(f"{self.sign(operator)} {self.operand(part, loosest)}")
        return terms

    def rate_of_change(self, name: Syntax) -> str:
        return f"d{self.formula(name)}/dt"

    def rate_along_characteristics(self, density: Syntax) -> str:
        return f"(d/dt + d/da) {self.formula(density)}"

    def jump(self, quantity: Syntax) -> str:
        return f"jump of {self.formula(quantity)}"


class Ascii(Plain):
    """For a terminal that has nothing else: β becomes \\beta, so that it is not taken for `beta`."""

    def name(self, name: str) -> str:
        spelt = "".join(f"\\{greek}" if (greek := greek_name(letter)) else letter for letter in name)
        return spelt.encode("ascii", "backslashreplace").decode()

    def words(self, text: str) -> str:
        return self.name(text)


class Unicode(Plain):
    def sign(self, operator: str) -> str:
        return {"<=": "≤", ">=": "≥", "!=": "≠"}.get(operator, operator)

    def name(self, name: str) -> str:
        return "∞" if name == "inf" and name not in self.own else name

    def number(self, value: float) -> Shown:
        return Shown("∞") if math.isinf(value) else super().number(value)

    def integral(self, body: Syntax, variable: Syntax, *limits: Syntax) -> Shown:
        span = f"[{', '.join(map(self.formula, limits))}]" if limits else ""
        return Shown(f"∫{span} {self.operand(body, Binding.PRODUCT)} d{self.formula(variable)}", Binding.SIGN)

    def rate_along_characteristics(self, density: Syntax) -> str:
        return f"(∂/∂t + ∂/∂a) {self.formula(density)}"
