"""Which moves can bring people to a compartment beyond the end of its fixed stay, so that they pass on."""

from agesim.formula.tree import ONE, Node, Op
from agesim.model.transitions import Transition, Transitions
from agesim.scenario.checked import AtAge, FixedStay, Scenario


def late_arrivals(scenario: Scenario, table: Transitions) -> dict[str, list[Transition]]:
    """By compartment whose fixed stay leads on. It leaves out only those that are plainly in time."""
    late: dict[str, list[Transition]] = {}

    def is_in_time(row: Transition, end: Node) -> bool:
        if isinstance(row.law, AtAge):
            return _is_less(row.law.age.node, end)
        if isinstance(row.law, FixedStay):
            return row.source not in late and _is_less(row.law.length.node, end)
        source = str(row.source)
        return any(
            (own is end and not end.axes) or _is_less(own, end)
            for other, own in _fixed_stays(table, source)
            if other.groups.exists is ONE and other.groups.origin == scenario.axes_of(source)
        )

    def found() -> dict[str, list[Transition]]:
        rows = {
            name: [
                row
                for row in balance.gains
                if not row.keeping.isdisjoint(row.targets_in(name))
                and not all(is_in_time(row, end) for _, end in _fixed_stays(table, name))
            ]
            for name, balance in table.balances.items()
            if any(row.shares for row in balance.losses(FixedStay))
        }
        return {name: own for name, own in rows.items() if own}

    while (more := found()) != late:  # whoever is late in one compartment may be so in the next
        late = more
    return late


def _fixed_stays(table: Transitions, name: str) -> list[tuple[Transition, Node]]:
    rows = table.balances[name].losses(FixedStay)
    return [(row, row.law.length.node) for row in rows if isinstance(row.law, FixedStay)]


def _is_less(first: Node, second: Node) -> bool:
    return first.op is second.op is Op.NUMBER and bool(first.label < second.label)
