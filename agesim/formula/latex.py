"""Syntax as LaTeX for amsmath. Whatever the author wrote is set as text, and is never a command."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence

from agesim.formula.display import Plain, Shown, greek_name
from agesim.formula.parse import Binding, Call, Chain, Name, Number, Prefix, Syntax

_GREEK = frozenset(
    re.findall(
        r"\w+",
        """alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
        rho sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi
        Sigma Upsilon Phi Psi Omega""",
    )
)
_ESCAPES = {sign: f"\\{sign}" for sign in "{}$&#_%"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SIGNS = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne", "==": "=", "and": r"\land", "or": r"\lor"}
_SIGNS["@"] = r"\mathbin{@}"
_OPERATOR_NAMES = ("exp", "log", "sin", "cos", "tan", "tanh", "min", "max")
_ENCLOSING = {
    "sqrt": r"\sqrt{%s}",
    "abs": r"\left\lvert %s \right\rvert",
    "floor": r"\left\lfloor %s \right\rfloor",
}
_MARKS = {"endemic": "*", "disease_free": "(0)"}  # a bare 0 would be a power


def escaped(text: str) -> str:
    """Text for use outside mathematics, on one line."""
    return "".join(map(_escaped_character, " ".join(text.split())))


def _escaped_character(character: str) -> str:
    if (greek := greek_name(character)) in _GREEK:
        return f"\\ensuremath{{\\{greek}}}"
    return _ESCAPES.get(character, character if character.isprintable() else "?")


def _literal(name: str) -> str:
    return f"\\textit{{{escaped(name)}}}"


def _symbol(name: str) -> str:
    """`gamma_S`, `tau0` and `β` as a paper would set them."""
    if split := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", name):
        return f"{_letter(split[1])}_{{{split[3] or _letter(split[2])}}}"
    return _letter(name)


def _letter(word: str) -> str:
    spelt = greek_name(word) if len(word) == 1 else word
    if spelt in _GREEK:
        return f"\\{spelt}"
    return word if word.isascii() and (len(word) == 1 or word.isdigit()) and word != "_" else _literal(word)


def _is_condition(syntax: Syntax) -> bool:
    if isinstance(syntax, Prefix):
        return syntax.operator == "not"
    return isinstance(syntax, Chain) and syntax.binding <= Binding.COMPARISON


class Latex(Plain):
    def __init__(self, own: Collection[str] = (), own_functions: Collection[str] = ()) -> None:
        super().__init__(own, own_functions)
        self._symbols = Counter(map(_symbol, own))

    def show(self, syntax: Syntax) -> Shown:
        if _is_condition(syntax):
            return Shown(r"\mathbf{1}\left[" + self.condition(syntax) + r"\right]")
        return super().show(syntax)

    def remark(self, syntax: Syntax) -> str:
        return self.condition(syntax) if _is_condition(syntax) else self.formula(syntax)

    def condition(self, syntax: Syntax, loosest: int = Binding.OR) -> str:
        """As a statement, where `show` gives its value, 0 or 1."""
        if not _is_condition(syntax):
            return f"{self.formula(syntax)} \\ne 0"
        if isinstance(syntax, Prefix):
            return rf"\lnot {self.condition(syntax.operand, Binding.ATOM)}"
        assert isinstance(syntax, Chain)
        if syntax.binding is Binding.COMPARISON:
            text = " ".join(self.terms(syntax))
        else:
            parts = (self.condition(part, Binding.NOT) for part in syntax.operands)
            text = f" {self.sign(syntax.operators[0])} ".join(parts)
        return text if syntax.binding >= loosest else self.bracketed(text)

    def bracketed(self, text: str) -> str:
        is_tall = any(command in text for command in (r"\frac", r"\int", r"\sum", r"\begin"))
        return rf"\left({text}\right)" if is_tall else f"({text})"

    def number(self, value: float) -> Shown:
        if math.isinf(value):
            return Shown(r"\infty")
        digits, _, exponent = super().number(value).text.partition("e")
        if not exponent:
            return Shown(digits)
        return Shown(f"{digits} \\times " * (digits != "1") + f"10^{{{exponent}}}", Binding.PRODUCT)

    def name(self, name: str) -> str:
        if name == "inf" and name not in self.own:
            return r"\infty"
        if name.endswith("'"):
            return self.name(name[:-1]) + "'"
        return _literal(name) if self._symbols[_symbol(name)] > 1 else _symbol(name)  # r1 beside r_1

    def subscripted(self, name: str, subscripts: Sequence[Syntax]) -> str:
        head = self.name(name)
        if not subscripts:
            return head
        return (f"{{{head}}}" if "_{" in head else head) + f"_{{{', '.join(map(self.formula, subscripts))}}}"

    def label(self, text: str) -> str:
        return self.words(text)

    def sign(self, operator: str) -> str:
        return _SIGNS.get(operator, operator)

    def words(self, text: str) -> str:
        return "\\text{" + "".join(_escaped_character(" " if c.isspace() else c) for c in text) + "}"

    def call(self, name: str, arguments: Sequence[Syntax]) -> Shown:
        if name in self.own_functions:
            return super().call(name, arguments)
        if name == "where":
            then, otherwise = map(self.formula, arguments[1:])
            condition = self.condition(arguments[0])
            rows = rf"{then} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}}"
            return Shown(rf"\begin{{cases}} {rows} \end{{cases}}", Binding.SUM)
        if name == "sum":
            body, *indices = arguments
            below = f"_{{{', '.join(map(self.formula, indices))}}}" if indices else ""
            return Shown(rf"\sum{below} {self.operand(body, Binding.PRODUCT)}", Binding.SUM)
        if name in _MARKS:
            return self._at_equilibrium(arguments[0], _MARKS[name])
        inside = ", ".join(map(self.formula, arguments))
        if name in _ENCLOSING:
            return Shown(_ENCLOSING[name] % inside)
        head = f"\\{name}" if name in _OPERATOR_NAMES else f"\\operatorname{{{escaped(name)}}}"
        return Shown(head + self.bracketed(inside))

    def _at_equilibrium(self, body: Syntax, mark: str) -> Shown:
        if isinstance(body, Call) and body.name in self.own_functions:
            inside = self.bracketed(", ".join(map(self.formula, body.arguments)))
            return Shown(f"{self.subscripted(body.name, body.subscripts)}^{{{mark}}}{inside}")
        text = self.formula(body)
        return Shown(f"{text if isinstance(body, Name) else self.bracketed(text)}^{{{mark}}}", Binding.POWER)

    def integral(self, body: Syntax, variable: Syntax, *limits: Syntax) -> Shown:
        low, high = map(self.formula, limits or (Number(0.0), Number(math.inf)))
        integrand = self.operand(body, Binding.PRODUCT)
        differential = rf"\mathrm{{d}}{self.formula(variable)}"
        return Shown(rf"\int_{{{low}}}^{{{high}}} {integrand} \, {differential}", Binding.POWER)

    def chain(self, chain: Chain) -> Shown:
        if chain.binding is Binding.POWER:
            base, exponent = chain.operands
            return Shown(f"{self.operand(base, Binding.ATOM)}^{{{self.formula(exponent)}}}", Binding.POWER)
        return self._product(chain) if chain.binding is Binding.PRODUCT else super().chain(chain)

    def _product(self, chain: Chain) -> Shown:
        if "@" in chain.operators[:-1]:  # no factor may pass it on its way into a fraction
            cut = len(chain.operators) - chain.operators[-2::-1].index("@") - 1
            first = Chain(chain.operators[:cut], chain.operands[: cut + 1])
            chain = Chain(chain.operators[cut:], (first, *chain.operands[cut + 1 :]))
        if chain.operators[-1] == "@":
            *before, last = chain.operands
            matrix = Chain(chain.operators[:-1], tuple(before)) if before[1:] else before[0]
            sides = self.operand(matrix, Binding.PRODUCT), self.operand(last, Binding.POWER)
            return Shown(f" {self.sign('@')} ".join(sides), Binding.PRODUCT)
        factors = [("*", chain.operands[0]), *zip(chain.operators, chain.operands[1:], strict=True)]
        above, below = ([part for sign, part in factors if sign == wanted] for wanted in "*/")
        if not below:
            return Shown(self._side_by_side(above), Binding.PRODUCT)
        return Shown(rf"\frac{{{self._side_by_side(above)}}}{{{self._side_by_side(below)}}}", Binding.POWER)

    def _side_by_side(self, factors: list[Syntax]) -> str:
        if len(factors) == 1:
            return self.formula(factors[0])
        pieces = [self.operand(factors[0], Binding.PRODUCT)]
        for before, factor in itertools.pairwise(factors):
            is_apart = isinstance(factor, Prefix) or (isinstance(factor, Chain) and "@" in factor.operators)
            text = self.operand(factor, Binding.POWER if is_apart else Binding.PRODUCT)
            # 2 3 would be read as one number, and i (1 - p) as a density.
            is_callable = isinstance(before, Name) and before.name in self.own_functions
            is_numeric = text[0].isdigit() or text.startswith((r"\frac", r"\mathbf{1}"))
            needs_dot = is_numeric or (is_callable and text.startswith(("(", r"\left(")))
            pieces += [r"\cdot" if needs_dot else r"\,", text]
        return " ".join(pieces)

    def rate_of_change(self, name: Syntax) -> str:
        return rf"\frac{{\mathrm{{d}}{self.formula(name)}}}{{\mathrm{{d}}t}}"

    def rate_along_characteristics(self, density: Syntax) -> str:
        operator = r"\left(\frac{\partial}{\partial t} + \frac{\partial}{\partial a}\right)"
        return f"{operator} {self.formula(density)}"

    def jump(self, quantity: Syntax) -> str:
        return self.words("jump of ") + self.formula(quantity)
