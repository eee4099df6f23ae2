"""Syntax to tree: what the names in a formula mean in its scenario."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from agesim.errors import Problem
from agesim.formula import builtins
from agesim.formula.builtins import CONSTANTS, FUNCTIONS
from agesim.formula.parse import (
    COMMA_IN_DOUBT,
    POINT_OR_SPACE,
    USE_A_POINT,
    Call,
    Chain,
    Name,
    Number,
    Prefix,
    Syntax,
    parts,
)
from agesim.formula.tree import INFINITY, ZERO, Node, bound_variable, integral, number
from agesim.scenario.checked import AGE, TIME, at_equilibrium, count, density, parameter
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, nearest, quoted
from agesim.scenario.vocabulary import FAULT, Vocabulary, argument

Scope = Mapping[str, Node]  # arguments and variables of integration; they shadow every other name

VARIABLES = {"a": AGE, "t": TIME}
_BUILT_IN = [*FUNCTIONS, "integral", "endemic", "disease_free"]
_ADVICE = {
    "e": "Write exp(x) for a power of e.",
    "ln": "The natural logarithm is log(x).",
    "log10": "Write log(x) / log(10).",
    "pow": "Write a power as x^y.",
    "nan": "NaN is not a value that a model can use.",
    "null": "Leave the key out if it has no value.",
    **dict.fromkeys(("if", "ifelse"), "Write a choice as where(condition, x, y)."),
}


class Use(NamedTuple):
    """One name or call in a formula, with what it came to mean."""

    name: str
    offset: int
    node: Node
    at_equilibrium: bool


def definitions_used(syntax: Syntax, vocabulary: Vocabulary, shadowed: frozenset[str]) -> Iterator[str]:
    inner = parts(syntax)
    if isinstance(syntax, Name) and syntax.name in vocabulary.signatures and syntax.name not in shadowed:
        yield syntax.name
    if isinstance(syntax, Call):
        if vocabulary.signatures.get(syntax.name) and syntax.name not in shadowed:
            yield syntax.name
        elif syntax.name == "integral" and inner[1:] and isinstance(inner[1], Name):
            yield from definitions_used(inner[0], vocabulary, shadowed | {inner[1].name})
            inner = inner[2:]
    for part in inner:
        yield from definitions_used(part, vocabulary, shadowed)


class Meaning:
    """Reads one formula. A faulty part is reported and becomes `FAULT`."""

    def __init__(self, text: Scalar, vocabulary: Vocabulary, findings: Findings) -> None:
        self.text, self.vocabulary, self.findings = text, vocabulary, findings
        self.uses: list[Use] = []  # arguments before their calls
        self.mentioned: set[str] = set()  # the parameters and definitions among them
        self.faulty = False
        self._equilibria_open = 0

    def of(self, syntax: Syntax, scope: Scope) -> Node:
        match syntax:
            case Number():
                node = number(syntax.value)
            case Prefix():
                node = builtins.prefix(syntax.operator, self.of(syntax.operand, scope))
            case Chain():
                node = builtins.chain(syntax.operators, [self.of(part, scope) for part in syntax.operands])
            case _:
                assert isinstance(syntax, Name | Call)
                node = self._name(syntax, scope) if isinstance(syntax, Name) else self._call(syntax, scope)
                self.uses.append(Use(syntax.name, syntax.offset, node, self._equilibria_open > 0))
        return self.vocabulary.budget.admit(node)

    def _fault(self, message: str, at: Name | Call, hint: str | None = None) -> Node:
        self.findings.error(message, self.text.place_of(at.offset), hint)
        self.faulty = True
        return FAULT

    def _name(self, syntax: Name, scope: Scope) -> Node:
        name, known = syntax.name, self.vocabulary
        if name in scope:
            return scope[name]
        if name in known.parameters:
            self.mentioned.add(name)
            return parameter(name)
        if name in known.compartments:
            return count(name)
        if name in known.signatures:
            return self._definition(syntax, [], scope)
        if name in _BUILT_IN:
            return self._fault(f"{quoted(name)} is a function", syntax, f"Give its arguments: {name}(...).")
        return VARIABLES.get(name) or CONSTANTS.get(name) or self._unknown("name", syntax, scope)

    def _call(self, call: Call, scope: Scope) -> Node:
        """A name that cannot be called, such as a parameter `min`, leaves the built-in function in force."""
        name, known = call.name, self.vocabulary
        is_defined = name not in scope and known.signatures.get(name, ()) != ()
        is_density = name not in scope and name in known.aged
        if not (is_defined or is_density):
            if name == "integral":
                return self._integral(call, scope)
            if name in ("endemic", "disease_free"):
                return self._equilibrium(call, scope)
        arguments = [self.of(part, scope) for part in call.arguments]
        if is_defined:
            return self._definition(call, arguments, scope)
        if is_density and len(arguments) == 1 and name in _BUILT_IN:
            message = f"{name}(...) could be the built-in function or the density of the compartment"
            return self._fault(message, call, "Rename the compartment.")
        if function := FUNCTIONS.get(name):
            extra = len(arguments) - len(function.arguments)
            # max(x, 0,5) has its commas spaced unevenly; max(x,0,5) may well mean three arguments.
            is_doubtful = call.has_comma_between_digits and ", " in self.text.text
            if extra > 0 and function.takes_more and is_doubtful:
                return self._fault(COMMA_IN_DOUBT, call, POINT_OR_SPACE)
            if extra == 0 or (extra > 0 and function.takes_more):
                return function.build(*arguments)
            return self._miscounted(call, function.arguments, function.takes_more)
        return self._density(call, arguments) if is_density else self._not_callable(call, scope)

    def _density(self, call: Call, arguments: list[Node]) -> Node:
        name = call.name
        if len(arguments) != 1:
            return self._miscounted(call, ("a",))
        if arguments[0] is TIME:  # as a paper would write the head count
            message = f"{name}(t) is the density at the age t, not the head count at the time t"
            hint = f"The head count is just {name}."
            self.findings.warn(Problem(message, self.text.place_of(call.offset), hint))
        return density(name, arguments[0])

    def _definition(self, use: Name | Call, arguments: list[Node], scope: Scope) -> Node:
        self.mentioned.add(use.name)
        names = self.vocabulary.signatures[use.name]
        if names is not None and len(arguments) != len(names):
            return self._miscounted(use, names)
        if not (definition := self.vocabulary.definitions.get(use.name)):  # its own fault has been reported
            self.faulty = True
            return FAULT
        replacements = dict(zip(map(argument, definition.arguments), arguments, strict=True))
        # An `a` or `t` that is not an argument means what it would if it were written at the place of use.
        replacements |= {variable: scope[name] for name, variable in VARIABLES.items() if name in scope}
        return self.vocabulary.instance(definition.body.node, replacements)

    def _integral(self, call: Call, scope: Scope) -> Node:
        if len(call.arguments) not in (1, 2, 4):
            hint = "Write integral(body), integral(body, s) or integral(body, s, low, high)."
            return self._fault(f"'integral' takes 1, 2 or 4 arguments, not {len(call.arguments)}", call, hint)
        body, named, *limits = call.arguments if call.arguments[1:] else (*call.arguments, Name("a"))
        if not isinstance(named, Name):
            hint = "Write integral(body, s) or integral(body, s, low, high)."
            message = "the second argument of 'integral' must be the name of its variable"
            return self._fault(message, call, hint)
        if limits and isinstance(limits[1], Name) and limits[1].name == "inf" and "inf" in self.vocabulary:
            message = "this 'inf' could be infinity, or the 'inf' that the scenario defines"
            return self._fault(message, limits[1], "Write .inf for infinity, or rename the other.")
        low, high = [self.of(limit, scope) for limit in limits] or [ZERO, INFINITY]
        variable = bound_variable(named.name)
        integrand = self.of(body, {**scope, named.name: variable})
        if high is INFINITY and integrand is not ZERO and not integrand.uses(variable) and not self.faulty:
            message = f"this integral is infinite: its body does not depend on {quoted(named.name)}"
            hint = f"An aged compartment's density is written i({named.name}); i alone is its head count."
            return self._fault(message, call, hint)
        return integral(integrand, variable, low, high)

    def _equilibrium(self, call: Call, scope: Scope) -> Node:
        if len(call.arguments) != 1:
            return self._miscounted(call, ("x",))
        self._equilibria_open += 1
        body = self.of(call.arguments[0], scope)
        self._equilibria_open -= 1
        return at_equilibrium("endemic" if call.name == "endemic" else "disease_free", body)

    def _miscounted(self, use: Name | Call, names: tuple[str, ...], or_more: bool = False) -> Node:
        wanted = f"{len(names)}{' or more' * or_more} argument{'s' * (len(names) > 1)}"
        message = f"{quoted(use.name)} takes {wanted}, not {len(parts(use))}"
        hint = f"Write {use.name}({', '.join(names)})."
        if isinstance(use, Call) and use.has_comma_between_digits:
            hint += f" {USE_A_POINT}"
        return self._fault(message, use, hint)

    def _not_callable(self, call: Call, scope: Scope) -> Node:
        name, known = call.name, self.vocabulary
        product = f"For a product, write {name} * (...)."
        if name in known.compartments and name not in scope:
            hint = f"Its head count is just {name}. For a density, give it `aged: true`. {product}"
            return self._fault(f"{quoted(name)} is not an aged compartment, so it has no density", call, hint)
        if name in scope or name in known or name in VARIABLES or name in CONSTANTS:
            return self._fault(f"{quoted(name)} is not a function", call, product)
        return self._unknown("function", call, scope)

    def _unknown(self, what: str, use: Name | Call, scope: Scope) -> Node:
        name, known = use.name, self.vocabulary
        if isinstance(use, Call):
            candidates = [*_BUILT_IN, *known.aged, *filter(known.signatures.get, known.signatures)]
        else:
            declared = [*known.compartments, *known.signatures, *known.parameters]
            candidates = [*CONSTANTS, *VARIABLES, *declared, *scope]
        halves = [(name[:cut], name[cut:]) for cut in range(1, min(len(name), 30))]
        products = (pair for pair in halves if all(half in known or half in VARIABLES for half in pair))
        product = next(products, None)
        close = nearest(name, candidates)
        if name in known.outputs:
            hint = "It is an output, which formulas cannot use. Move its formula to `definitions`."
        elif close and close.casefold() == name.casefold():
            hint = f"Did you mean {quoted(close)}? Letter case matters in names."
        elif name.lower() in _ADVICE:
            hint = _ADVICE[name.lower()]
        elif product:
            hint = f"Did you mean {' * '.join(product)}" + (f", or {quoted(close)}?" if close else "?")
        elif close:
            hint = f"Did you mean {quoted(close)}?"
        else:
            hint = "Add it to `definitions`." if isinstance(use, Call) else "Add it to `parameters`."
        return self._fault(f"unknown {what} {quoted(name)}", use, hint)
