"""Where a scenario most likely means a shared clock, and does not say so."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from agesim.errors import Problem
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op
from agesim.scenario.checked import AGE, DENSITY, Compartment, Flow
from agesim.scenario.findings import nearest, quoted


def lone_clocks(compartments: Mapping[str, Compartment]) -> Iterator[Problem]:
    users = Counter(item.clock for item in compartments.values() if item.clock is not None)
    for item in compartments.values():
        if item.clock is not None and users[item.clock] == 1:
            close = nearest(item.clock, [name for name in users if name != item.clock])
            hint = "Name it wherever the age is kept on moving, or write `aged: true`."
            message = f"only {quoted(item.name)} names the clock {quoted(item.clock)}, so nothing shares it"
            yield Problem(message, item.place, f"Did you mean {quoted(close)}?" if close else hint)


def restarted_ages(compartments: Mapping[str, Compartment], flows: Sequence[Flow]) -> Iterator[Problem]:
    """Contacts by two ages are nearly always by chronological age."""
    merely_aged = {name for name, item in compartments.items() if item.aged and item.clock is None}
    for flow in flows:
        targets = [x.target for x in flow.shares if x.target in merely_aged and x.target != flow.source]
        if flow.source in merely_aged and targets and flow.rate and two_age_integrals(flow.rate.node):
            message = f"this rate has a kernel in two ages, but {quoted(targets[0])} is entered at age 0"
            hint = "If `a` is the age since birth, write `clock: life` in place of `aged: true` in each."
            yield Problem(f"{message}, as the two share no clock", flow.rate.place, hint)


def two_age_integrals(root: Node) -> list[Node]:
    """Those over a density whose weight or limits use `a` as well."""
    integrals = (node for node in walk([root]) if node.op is Op.INTEGRAL)
    return [node for node in integrals if node.uses(AGE) and node.uses_kind(DENSITY)]
