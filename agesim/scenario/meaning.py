"""Syntax to tree: what the names in a formula mean in its scenario."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from agesim.errors import Problem
from agesim.formula import builtins
from agesim.formula.builtins import CONSTANTS, FUNCTIONS
from agesim.formula.groups import Positions, element, in_order, is_index, summed
from agesim.formula.parse import (
    COMMA_IN_DOUBT,
    POINT_OR_SPACE,
    USE_A_POINT,
    Binding,
    Call,
    Chain,
    Label,
    Name,
    Number,
    Prefix,
    Syntax,
    parts,
)
from agesim.formula.tokens import FormulaError
from agesim.formula.tree import INFINITY, ZERO, Axes, Node, bound_variable, integral, number
from agesim.scenario.checked import TIME, Definition, at_equilibrium, count, density, parameter
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.reductions import Span, Spanned, dominant_eigenvalue, matrix_product, without
from agesim.scenario.shifts import definition_at
from agesim.scenario.subscripts import (
    Subscripts,
    find_index,
    indices_among,
    labelled_position,
    named_indices,
    quoted_index,
)
from agesim.scenario.unknown_names import unknown_name_hint
from agesim.scenario.vocabulary import ARGUMENT, BUILT_IN, FAULT, VARIABLES, Vocabulary, argument

Scope = Mapping[str, Node]  # arguments and variables of integration; they shadow every other name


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
        self.summed: set[str] = set()  # the arguments of its own definition that stand inside a sum
        self.faulty = False
        self._span: Span = {}  # of the term that is being read
        self._subscripts = Subscripts(text, vocabulary.groups, findings)
        self._equilibria_open = 0

    def term(self, syntax: Syntax, scope: Scope) -> Spanned:
        """With its free indices, which count in the formula around it only once they are passed on."""
        outer, self._span = self._span, {}
        try:
            return Spanned(self.of(syntax, scope), self._span)
        finally:
            self._span = outer

    def _passed_on(self, term: Spanned) -> Node:
        self._span = term.span | self._span
        return term.node

    def of(self, syntax: Syntax, scope: Scope) -> Node:
        try:
            node = self._node(syntax, scope)
        except FormulaError as error:
            self.findings.error(error.message, self.text.place_of(error.offset), error.hint)
            node, self.faulty = FAULT, True
        return self.vocabulary.budget.admit(node)

    def _node(self, syntax: Syntax, scope: Scope) -> Node:
        match syntax:
            case Number():
                return number(syntax.value)
            case Label():
                hint = 'Compare it with an index, as in age == "child", or put it in brackets after a name.'
                raise FormulaError(f"the label {quoted(syntax.text)} is not a number", syntax.offset, hint)
            case Prefix():
                return builtins.prefix(syntax.operator, self.of(syntax.operand, scope))
            case Chain() if "@" in syntax.operators:
                return self._matrix_products(syntax, scope)
            case Chain() if syntax.binding is Binding.COMPARISON:
                return builtins.chain(syntax.operators, self._compared(syntax, scope))
            case Chain():
                return builtins.chain(syntax.operators, [self.of(part, scope) for part in syntax.operands])
        node = self._name(syntax, scope) if isinstance(syntax, Name) else self._call(syntax, scope)
        self.uses.append(Use(syntax.name, syntax.offset, node, self._equilibria_open > 0))
        return node

    def _compared(self, chain: Chain, scope: Scope) -> list[Node]:
        """A label means its position in the grouping of the index beside it."""
        nodes = [FAULT if isinstance(part, Label) else self.of(part, scope) for part in chain.operands]
        for k, part in enumerate(chain.operands):
            index = next(filter(is_index, [*nodes[k + 1 : k + 2], *nodes[max(k - 1, 0) : k]]), None)
            if isinstance(part, Label) and index:
                nodes[k] = labelled_position(part.text, part.offset, index, self.vocabulary.groups)
            elif isinstance(part, Label) and not self.faulty:
                self.of(part, scope)  # reports it
            elif isinstance(part, Number) and index:
                self._subscripts.warn_of_label(part.value, index, chain.offsets[max(k - 1, 0)])
        return nodes

    def _matrix_products(self, chain: Chain, scope: Scope) -> Node:
        left, *rest = (self.term(part, scope) for part in chain.operands)
        for operator, offset, right in zip(chain.operators, chain.offsets, rest, strict=True):
            if operator != "@":
                left = Spanned(builtins.chain([operator], [left.node, right.node]), right.span | left.span)
            elif not self.faulty:  # a faulty part has lost its indices
                self._note_summed(left.node, right.node)
                left = matrix_product(left, right, offset)
            self.vocabulary.budget.admit(left.node)
        return self._passed_on(left)

    def _reduction(self, call: Call, scope: Scope) -> Node:
        if not call.arguments or (call.name != "sum" and call.arguments[1:]):
            return self._miscounted(call, ("x",), or_more=call.name == "sum")
        body = self.term(call.arguments[0], scope)
        self._note_summed(body.node)
        if call.name != "sum":
            return FAULT if self.faulty else self._passed_on(dominant_eigenvalue(body, call.offset))
        named = named_indices(call.arguments[1:], call.offset, self.vocabulary.groups)
        indices = named or in_order(body.span)
        return self._passed_on(Spanned(summed(body.node, indices), without(body.span, indices)))

    def _note_summed(self, *nodes: Node) -> None:
        self.vocabulary.budget.reindex(*nodes)
        self.summed |= {str(name) for node in nodes for kind, name in node.symbols if kind == ARGUMENT}

    def _positions(self, use: Name | Call, axes: Axes) -> Positions:
        if use.name in self.vocabulary.refused_axes:
            self.faulty = True
            return ()
        positions = self._subscripts.positions(use, axes)
        self._span = dict.fromkeys(indices_among(positions), use) | self._span
        return positions

    def _fault(self, message: str, at: Name | Call, hint: str | None = None) -> Node:
        self.findings.error(message, self.text.place_of(at.offset), hint)
        self.faulty = True
        return FAULT

    def _name(self, syntax: Name, scope: Scope) -> Node:
        name, known = syntax.name, self.vocabulary
        if name not in scope:
            axes = known.axes_of(name)
            if name in known.parameters:
                self.mentioned.add(name)
                return element(parameter(name), axes, self._positions(syntax, axes))
            if name in known.compartments:
                return element(count(name), axes, self._positions(syntax, axes))
            if name in known.signatures:
                return self._definition(syntax, [], scope)
            if name in known.built_in:
                return self._fault(
                    f"{quoted(name)} is a function", syntax, f"Give its arguments: {name}(...)."
                )
        node = scope.get(name) or find_index(name, known.groups) or VARIABLES.get(name) or CONSTANTS.get(name)
        if node is None:
            return self._unknown("name", syntax, scope)
        self._subscripts.positions(syntax, ())
        self._span = dict.fromkeys(node.axes, syntax) | self._span
        return node

    def _call(self, call: Call, scope: Scope) -> Node:
        """A name that cannot be called, such as a parameter `min`, leaves the built-in function in force."""
        name, known = call.name, self.vocabulary
        is_defined = name not in scope and known.signatures.get(name, ()) != ()
        is_density = name not in scope and name in known.aged
        if is_defined:
            return self._definition(call, [self.term(part, scope) for part in call.arguments], scope)
        if not is_density and name in known.built_in:
            self._subscripts.positions(call, ())
            if name in ("sum", "spectral_radius"):
                return self._reduction(call, scope)
            if name == "integral":
                return self._integral(call, scope)
            if name in ("endemic", "disease_free"):
                return self._equilibrium(call, scope)
        arguments = [self.of(part, scope) for part in call.arguments]
        if is_density and call.subscripts:
            return self._density(call, arguments)
        if is_density and len(arguments) == 1 and name in BUILT_IN:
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
        return density(name, arguments[0], self._positions(call, self.vocabulary.axes_of(name)))

    def _definition(self, use: Name | Call, arguments: list[Spanned], scope: Scope) -> Node:
        self.mentioned.add(use.name)
        names = self.vocabulary.signatures[use.name]
        if names is not None and len(arguments) != len(names):
            return self._miscounted(use, names)
        if not (definition := self.vocabulary.definitions.get(use.name)):  # its own fault has been reported
            self.faulty = True
            return FAULT
        axes = self.vocabulary.axes_of(use.name)
        body, positions = definition.body.node, self._positions(use, axes)
        if positions != axes:
            self.vocabulary.budget.reindex(body)
            body = definition_at(body, axes, positions)
        self._check_summed(use, definition, arguments)
        replacements = dict(
            zip(map(argument, definition.arguments), map(self._passed_on, arguments), strict=True)
        )
        # An `a` or `t` that is not an argument means what it would if it were written at the place of use.
        replacements |= {variable: scope[name] for name, variable in VARIABLES.items() if name in scope}
        return self.vocabulary.instance(body, replacements)

    def _check_summed(self, use: Name | Call, definition: Definition, arguments: Sequence[Spanned]) -> None:
        """Whether the sum should take in the argument's indices, or pass them through, would be a guess."""
        for name, term in zip(definition.arguments, arguments, strict=True):
            if name in definition.summed:
                self._note_summed(term.node)
                for index in term.span:
                    message = f"the argument {quoted(name)} of {quoted(use.name)} stands inside a sum"
                    message += f", so it cannot have the index {quoted_index(index)}"
                    raise FormulaError(
                        message, use.offset, "Write the sum out here, or give it a definition."
                    )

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
        if name in scope or name in known or name in known.groups or name in VARIABLES or name in CONSTANTS:
            return self._fault(f"{quoted(name)} is not a function", call, product)
        return self._unknown("function", call, scope)

    def _unknown(self, what: str, use: Name | Call, scope: Scope) -> Node:
        hint = unknown_name_hint(use, self.vocabulary, scope)
        return self._fault(f"unknown {what} {quoted(use.name)}", use, hint)
