"""The names that a scenario declares, and what a use of a definition stands for."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from agesim import limits
from agesim.errors import Place
from agesim.formula.builtins import FUNCTIONS
from agesim.formula.tokens import is_name, standard_name
from agesim.formula.traversal import walk
from agesim.formula.tree import Axes, Node, Op, bound_variable, make, symbol
from agesim.scenario.budget import Budget
from agesim.scenario.checked import AGE, TIME, Definition, Grouping
from agesim.scenario.findings import Findings, quoted

ARGUMENT = "argument"
FAULT = symbol("fault", "")  # stands for a part whose error has been reported, so that checking can go on

VARIABLES = {"a": AGE, "t": TIME}
BUILT_IN = (*FUNCTIONS, "integral", "endemic", "disease_free")
_RESERVED = {"a": "the age", "t": "the time", "time": "the time", "not": "negation"}
_NAME_RULE = "A name has letters, digits and _, and does not begin with a digit."


def argument(name: str) -> Node:
    return symbol(ARGUMENT, name)


def declared_name(text: str, place: Place, findings: Findings, may_be_variable: bool = False) -> str | None:
    """The standard spelling of a new name, if it can be one."""
    name = standard_name(text := text.strip())
    if len(name) > limits.NAME_LENGTH:
        findings.error(f"this name is longer than the limit of {limits.NAME_LENGTH} characters", place)
    elif not is_name(text):
        is_pair = re.search("[:=]", text)
        hint = "Put a colon and a space between a name and its value." if is_pair else _NAME_RULE
        findings.error(f"{quoted(text)} cannot be a name", place, hint)
    elif name in _RESERVED and (name == "not" or not may_be_variable):
        findings.error(f"the name {quoted(name)} is reserved for {_RESERVED[name]}", place, "Choose another.")
    else:
        return "t" if name == "time" else name
    return None


def signature(text: str, place: Place, findings: Findings) -> tuple[str, tuple[str, ...] | None]:
    """`K(a, b)` as its name and its arguments, which are None if they are faulty."""
    name, bracket, rest = text.strip().partition("(")
    if not bracket:
        return name, ()
    arguments = [declared_name(part, place, findings, True) for part in rest.removesuffix(")").split(",")]
    if not rest.endswith(")"):
        findings.error("this list of arguments is never closed", place, "Write it like K(a, b).")
    elif None not in arguments and len(set(arguments)) < len(arguments):
        findings.error(f"two arguments of {quoted(name)} have the same name", place, "Rename one.")
    elif None not in arguments:
        return name, tuple(filter(None, arguments))
    return name, None


@dataclass
class Vocabulary:
    parameters: Collection[str] = ()
    compartments: Collection[str] = ()
    refused_compartments: Collection[str] = ()  # their fault is reported, so naming one is no new fault
    aged: set[str] = field(default_factory=set)
    signatures: dict[str, tuple[str, ...] | None] = field(default_factory=dict)  # of every definition
    definitions: dict[str, Definition] = field(default_factory=dict)  # those that have been read so far
    outputs: set[str] = field(default_factory=set)
    groups: dict[str, Grouping] = field(default_factory=dict)
    axes: dict[str, Axes] = field(default_factory=dict)  # of each name that has indices
    refused_axes: set[str] = field(default_factory=set)  # names whose indices have been reported as faulty
    budget: Budget = field(default_factory=Budget)
    _instances: dict[tuple[Node, tuple[tuple[Node, Node], ...]], Node] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.parameters or name in self.compartments or name in self.signatures

    @property
    def built_in(self) -> tuple[str, ...]:
        return (*BUILT_IN, "sum", "spectral_radius") if self.groups else BUILT_IN

    @property
    def may_have_groups(self) -> bool:
        return bool(self.groups or self.refused_axes)

    def axes_of(self, name: str) -> Axes:
        return self.axes.get(name, ())

    def sound_axes(self, name: str) -> Axes | None:
        return None if name in self.refused_axes else self.axes_of(name)

    def instance(self, body: Node, replacements: Mapping[Node, Node]) -> Node:
        """A definition's body with its arguments filled in. The same arguments give the same node."""
        changes = {old: new for old, new in replacements.items() if old is not new and body.uses(old)}
        if not changes:
            return body
        key = body, tuple(changes.items())
        if key not in self._instances:
            self._instances[key] = self._filled(body, changes)
        return self._instances[key]

    def _filled(self, body: Node, changes: Mapping[Node, Node]) -> Node:
        labels = {old.label for old in changes}

        def unchanged(node: Node) -> bool:
            return labels.isdisjoint(node.symbols) and not node.uses_kind("bound")

        nodes = walk([body], unchanged)
        self.budget.spend(len(nodes))
        done = {node: node for node in nodes if unchanged(node)} | dict(changes)
        # New variables of integration, or in F(F(x)) one integral would lie inside another with the same.
        for node in nodes:
            if node.op is Op.INTEGRAL and node not in done:
                done[node.label] = bound_variable(node.label.label[1][0])
        for node in nodes:
            if node not in done:
                label = done[node.label] if node.op is Op.INTEGRAL else node.label
                done[node] = self.budget.admit(make(node.op, *(done[arg] for arg in node.args), label=label))
        return done[body]
