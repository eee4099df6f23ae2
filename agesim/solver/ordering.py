"""The order in which an iteration updates the families, so that most read what is already new."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from agesim.formula.tree import Node
from agesim.model.symbols import inflow
from agesim.solver.symbols import variables_in
from agesim.solver.variables import Variables


class Order(NamedTuple):
    loop: list[Node]  # those that feed back
    after: list[Node]  # those that only follow, and are computed once
    guessed: set[Node]  # those that the loop reads before it writes them


def update_order(variables: Variables) -> Order:
    """Formulas and measures come after what they read, and states last, since their guesses are best."""
    families, system = variables.families, variables.system
    reads = {
        own: sorted(variables_in(item.node), key=lambda x: families[x].first)
        for own, item in variables.right_sides.items()
    }
    reads |= {own: [inflow(name)] for name, aged in system.convolved.items() for own in aged.measures}
    reads = {own: [item for item in used if item in reads] for own, used in reads.items()}
    after = _followers(reads)
    looping = reads.keys() - after
    states = [own for own in reads if own in looping and families[own].first < variables.first_formula]
    loop = _inputs_first((own for own in reads if own in looping), reads, set(states)) + states
    place = {own: k for k, own in enumerate(loop)}
    return Order(loop, after, {item for own in loop for item in reads[own] if place[item] >= place[own]})


def _followers(reads: dict[Node, list[Node]]) -> list[Node]:
    readers = Counter(item for used in reads.values() for item in used)
    found = [own for own in reads if not readers[own]]
    for own in found:
        readers.subtract(reads[own])
        found += [item for item in reads[own] if not readers[item]]
    return found[::-1]


def _inputs_first(roots: Iterable[Node], reads: dict[Node, list[Node]], seen: set[Node]) -> list[Node]:
    """Depth first, which cuts each cycle at the root that it is entered by."""
    order: list[Node] = []
    for root in roots:
        path = [] if root in seen else [(root, iter(reads[root]))]
        seen.add(root)
        while path:
            if (item := next((x for x in path[-1][1] if x not in seen), None)) is None:
                order.append(path.pop()[0])
            else:
                seen.add(item)
                path.append((item, iter(reads[item])))
    return order
