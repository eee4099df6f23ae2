"""A table holds its last value for ever, unless it has an `outside`. That can make an integral infinite."""

from collections.abc import Iterable, Iterator

from agesim.errors import Problem
from agesim.formula.traversal import substitute, walk
from agesim.formula.tree import INDEX, INFINITY, Node, Op, bound_variable, integral, less, make, number
from agesim.model.laws import Requirement
from agesim.scenario.checked import AGE, PARAMETER, DensityStay, Formula, Scenario, Table

_CAUSE = "an integral over all ages is infinite, since the table `{}` holds its last value for ever:"
_END_IT = "Give it `outside: 0`, if nothing lies beyond its last row."


def held_tables(scenario: Scenario, nodes: Iterable[Node], variable: Node) -> Iterator[tuple[str, Table]]:
    """Those that the formulas apply to the variable. Not a matrix over bands, which takes no `outside`."""
    matrices = [x.body.place for x in scenario.definitions.values() if x.is_table and x.arguments[1:]]
    for name in dict.fromkeys(x.label for x in walk(nodes) if x.op is Op.CURVE and x.uses(variable)):
        if (table := scenario.tables.get(name)) and not (table.outside or table.place in matrices):
            yield name, table


def held_end(name: str, table: Table) -> Problem:
    """Of a weight that never vanishes, or of an exit rate that does."""
    hint = _END_IT if table.y[-1] else "Give it an `outside`: the rate beyond its last row."
    return Problem(f"{_CAUSE.format(name)} {table.y[-1]:.12g}", table.place, hint)


def finite_integrals(scenario: Scenario) -> list[Requirement]:
    """For the integrals of parameters alone. Those over a density are finite in a run."""
    if not scenario.tables:
        return []
    return [
        Requirement(
            less(make(Op.ABS, node), INFINITY),
            number(table.y[-1]),
            _CAUSE.format(name),
            table.place,
            hint=_END_IT,
        )
        for node in walk(_formulas(scenario))
        if node.op is Op.INTEGRAL
        and node.args[2] is INFINITY
        and all(kind in (PARAMETER, INDEX) for kind, _ in node.symbols)
        for name, table in held_tables(scenario, node.args[:1], node.label)
        if table.y[-1]
    ]


def _formulas(scenario: Scenario) -> Iterator[Node]:
    """With the integrals that a start and a stay imply."""
    given: list[Formula | None] = [*scenario.outputs.values()]
    densities = [item.initial_density for item in scenario.compartments.values()]
    given += [item.start for item in scenario.compartments.values()]
    for flow in scenario.flows:
        given += [flow.rate, flow.flux, *(share.fraction for share in flow.shares)]
        if isinstance(flow.after, DensityStay):
            (given if flow.after.until else densities).append(flow.after.density)
    yield from (formula.node for formula in given if formula)
    for density in filter(None, densities):
        yield integral(substitute(density.node, {AGE: (age := bound_variable())}), age)
